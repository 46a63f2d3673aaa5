"""The loop of a cycle model, and what its steps can do beyond life.py.

A block of people takes each cycle side by side, in records whose every field is a row of the
block. LLVM then turns a step that is written for one person into vector instructions.
"""

from __future__ import annotations

from typing import Any

import numpy as np

from qalyflow.engines.compiler.primitives import (
    copy_back,
    finite,
    lane,
    lowest_bit,
    private_copy,
    require,
)
from qalyflow.engines.python.life import (
    Fields,
    Life,
    add_product,
    begin_life,
    declared,
    do_nothing,
    end_life,
)
from qalyflow.engines.seam import CATEGORIES, LIFE_YEARS, QALYS, UNDISCOUNTED
from qalyflow.tables.lookup import ROUNDING

init = birthday = step = final = (
    do_nothing  # the model's own replace these in a copy of this module
)
LANES = 64
MEASURES = CATEGORIES + 1  # the trace's columns: the base outcomes so far, alive, the measures


def cycle_fields(measures: int) -> Fields:
    return [
        *((name, "f8", None) for name in ("dt", "whole_age", "next_birthday")),
        ("cycle", "i8", None),
        ("measures", "f8", measures),
    ]


def live(life: Life, years: float, utility: float) -> None:
    """Life years at a utility, discounted to the start of this cycle."""
    discounted_years = finite(years) * life.effect_discount
    life.totals[LIFE_YEARS, 0] += discounted_years
    life.totals[LIFE_YEARS + UNDISCOUNTED, 0] += years
    weight = 1.0 if life.unit_utility else finite(utility)
    add_product(life, QALYS, discounted_years, weight)
    add_product(life, QALYS + UNDISCOUNTED, years, weight)


def record(life: Life, measure: int, value: float) -> None:
    """A measure's value for the trace. It holds until it is recorded again."""
    life.measures[declared(measure, len(life.measures), "measure"), 0] = finite(value)


def die(life: Life) -> None:
    """Ends the life after this step."""
    life.alive = 0.0


def run_lives(
    lives: Any,
    people: Any,
    parameters: Any,
    outcomes: np.ndarray,
    clock: np.ndarray,
    trace: np.ndarray,
) -> int:
    """`clock` has for each cycle and for the horizon: the time and the two discount factors."""
    block, p = private_copy(lives[0]), private_copy(parameters[0])
    lanes, dt = block.totals.shape[1], block.dt
    alive_before = np.empty(lanes)
    for number in range(len(people)):
        first = lives[0].index = number * lanes
        count = min(lanes, len(outcomes) - first)
        persons = private_copy(people[number])
        for i in range(count):
            life = lane(block, i)
            begin_life(life, lane(persons, i)._index)
            life.cycle, life.next_birthday = 0, -1.0
            life.whole_age = np.floor(lane(persons, i)._age + ROUNDING)
            for measure in range(len(life.measures)):
                life.measures[measure, 0] = 0.0
            init(life, lane(persons, i), p)
            life.cycle = -1  # the last one lived
        for k in range(len(clock) - 1):
            now = clock[k, 0]
            moment = k, dt, now, clock[k, 1], clock[k, 2]
            living = 0
            due: Any = 0
            for i in range(count):
                alive_before[i] = lane(block, i).alive
                living += alive_before[i] > 0
                due |= np.int64((alive_before[i] > 0) & (lane(block, i).next_birthday <= now)) << i
            if not living and not len(trace):
                break
            while due:  # by the bits of a mask, or LLVM would vectorise it and gather for everyone
                life, person = lane(block, lowest_bit(due)), lane(persons, lowest_bit(due))
                life.whole_age = np.floor(person._age + now + ROUNDING)
                life.next_birthday = life.whole_age + 1 - person._age - ROUNDING
                birthday(_in_cycle(life, moment), person, p)
                due &= due - 1
            if living == count:  # then no vector instruction needs a mask
                for i in range(count):
                    step(_in_cycle(lane(block, i), moment), lane(persons, i), p)
            else:
                for i in range(count if living else 0):
                    if alive_before[i] > 0:
                        step(_in_cycle(lane(block, i), moment), lane(persons, i), p)
            if len(trace):
                _add_to_trace(block, alive_before[:count], trace[k])
        for i in range(count):
            life = lane(block, i)
            require(life, 0 <= life.alive <= 1 + 1e-9, "not a share", life.alive)
            k = life.cycle + 1
            final(
                _in_cycle(life, (k, dt, clock[k, 0], clock[k, 1], clock[k, 2])), lane(persons, i), p
            )
            end_life(life, outcomes, life.index)
    copy_back(p, parameters[0])  # so that a change shows
    return 0


def _in_cycle(life: Life, moment: tuple[int, float, float, float, float]) -> Life:
    life.cycle, life.dt, life.now, life.cost_discount, life.effect_discount = moment
    return life


def _add_to_trace(block: Life, alive: np.ndarray, row: np.ndarray) -> None:
    for i in range(len(alive)):
        for column in range(CATEGORIES):
            row[column] += block.totals[column, i]
        row[CATEGORIES] += alive[i]
        for measure in range(len(block.measures)):
            row[MEASURES + measure] += alive[i] * block.measures[measure, i]

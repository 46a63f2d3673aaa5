"""The loop of an event model: its queue, exact accrual, and what its steps can do."""

from __future__ import annotations

import math
from typing import Any

import numpy as np
from numpy import uint64 as at  # an unsigned index spares the test for a negative one

from qalyflow.engines.compiler.elementary import mean_exp
from qalyflow.engines.compiler.primitives import fail, finite, fma, not_inlined
from qalyflow.engines.python.life import (
    Fields,
    Life,
    Record,
    add_product,
    begin_life,
    counted_cost,
    declared,
    do_nothing,
    end_life,
)
from qalyflow.engines.seam import CATEGORIES, COST, LIFE_YEARS, QALYS, UNDISCOUNTED
from qalyflow.limits import DISCOUNT_STEPS, EVENTS_PER_LIFE, QUEUED_EVENTS

init = final = do_nothing  # the model's own replace these in a copy of this module
handle: Any = None

START, END = -1, -2  # what the log has in place of an event, for `init` and `final`
LOG_ROW = np.dtype(
    [(name, "i4") for name in ("person", "event", "origin", "target")]
    + [(name, "f8") for name in ("time", "cost_rate", "utility", "cost", "qalys")]
)


def event_fields(states: int, events: int) -> Fields:
    counts = "state event handled queued scheduled first_dead discount_step"
    return [
        *(
            (name, "f8", None)
            for name in (
                "previous_time",
                "utility",
                "step_end",
                "cost_discount_rate",
                "effect_discount_rate",
            )
        ),
        *((name, "i8", None) for name in counts.split()),
        ("kinds", "i8", events),  # only its length is read, which compiles to a constant
        ("dead", "i8", states),
        # For each step of discounting: its end, and the continuous rates of costs and effects.
        ("discounting", "f8", 3 * 2 * DISCOUNT_STEPS),
        ("times", "f8", QUEUED_EVENTS),
        ("tickets", "i8", QUEUED_EVENTS),
    ]


# A ticket holds the order of scheduling above the kind of event, so the lower one wins a tie.
KIND_BITS = 16
KIND_MASK = 2**KIND_BITS - 1


def schedule_at(life: Life, time: float, event: int) -> None:
    """Schedules an event for `time` years after the start. An infinite time means never."""
    declared(event, len(life.kinds), "event")
    slot, order = life.queued, life.scheduled
    if not time >= life.now:
        fail("not ahead", event, time)
    if time < math.inf:
        if slot == QUEUED_EVENTS:
            fail("queue full", event)
        life.queued, life.scheduled = slot + 1, order + (1 << KIND_BITS)
        life.times[at(slot), 0], life.tickets[at(slot), 0] = time, order | event


def cancel(life: Life, event: int) -> None:
    """Removes every pending event of this kind."""
    declared(event, len(life.kinds), "event")
    kept = 0
    for slot in range(life.queued):
        time, ticket = life.times[at(slot), 0], life.tickets[at(slot), 0]
        life.times[at(kept), 0], life.tickets[at(kept), 0] = time, ticket
        kept += ticket & KIND_MASK != event
    life.queued = kept


def clear(life: Life) -> None:
    """Removes all pending events."""
    life.queued = 0


def pop(life: Life) -> tuple[float, int]:
    """The earliest event. One person has few, and then a scan is quicker than a heap.

    The later of each pair moves down a slot, so that no address waits for a comparison.
    """
    time, ticket = life.times[0, 0], life.tickets[0, 0]
    life.queued -= 1
    for slot in range(life.queued):
        other, its_ticket = life.times[at(slot + 1), 0], life.tickets[at(slot + 1), 0]
        earlier = (other < time) | ((other == time) & (its_ticket < ticket))
        life.times[at(slot), 0] = time if time > other else other
        life.tickets[at(slot), 0] = ticket if earlier else its_ticket
        time, ticket = other if other < time else time, its_ticket if earlier else ticket
    return time, ticket & KIND_MASK


def set_state(life: Life, state: int) -> None:
    """Enters a state. A dead one ends the life after this step."""
    dead = life.dead[declared(state, len(life.dead), "state"), 0]
    if life.alive == 0 and not dead:
        fail("resurrection")
    life.state, life.alive = state, 1.0 - dead


def die(life: Life) -> None:
    """Enters the first dead state."""
    set_state(life, life.first_dead)


def set_utility(life: Life, utility: float) -> None:
    """The utility from now on. It starts at 1."""
    life.utility = 1.0 if life.unit_utility else finite(utility)


def set_cost_rate(life: Life, category: int, yearly_cost: float) -> None:
    """A category's yearly cost from now on. It starts at 0."""
    declared(category, len(life.cost_rates), "cost category")
    life.cost_rates[at(category), 0] = finite(yearly_cost)


def decay(rate: float, years: float) -> tuple[float, float]:
    """The discount factor after `years` at a continuous rate, and its integral until then."""
    x = -rate * years
    if abs(x) > 1:
        factor = math.exp(x)
        return factor, (1 - factor) / rate
    mean_factor = mean_exp(x)  # as exact, quicker, and in no trouble near the rate 0
    return fma(x, mean_factor, 1.0), years * mean_factor


def begin_discount_step(life: Life, step: int) -> None:
    life.discount_step, life.step_end = step, life.discounting[at(3 * step), 0]
    life.cost_discount_rate = life.discounting[at(3 * step + 1), 0]
    life.effect_discount_rate = life.discounting[at(3 * step + 2), 0]


def accrue_until(life: Life, time: float) -> None:
    life.previous_time = life.now
    if time > life.step_end:
        pass_discount_steps(life, time)
    accrue_within_step(life, time)


@not_inlined
def pass_discount_steps(life: Life, time: float) -> None:
    while time > life.step_end:
        accrue_within_step(life, life.step_end)
        begin_discount_step(life, life.discount_step + 1)


def accrue_within_step(life: Life, until: float) -> None:
    years, life.now = until - life.now, until
    cost_factor, cost_years = effect_factor, effect_years = decay(life.cost_discount_rate, years)
    if life.effect_discount_rate != life.cost_discount_rate:
        effect_factor, effect_years = decay(life.effect_discount_rate, years)
    add_product(life, QALYS, effect_years, life.effect_discount * life.utility)
    add_product(life, QALYS + UNDISCOUNTED, years, life.utility)
    yearly_cost = -0.0  # adding to minus zero compiles to nothing
    for category in range(len(life.cost_rates)):
        rate = life.cost_rates[category, 0]
        add_product(life, CATEGORIES + category, cost_years, life.cost_discount * rate)
        yearly_cost += counted_cost(life, category, rate)
    add_product(life, COST, cost_years, life.cost_discount * yearly_cost)
    add_product(life, COST + UNDISCOUNTED, years, yearly_cost)
    life.cost_discount *= cost_factor
    life.effect_discount *= effect_factor


def count_life_years(life: Life) -> None:
    """From the time of death alone, so that events which change nothing leave no trace in them."""
    start, factor = 0.0, 1.0
    for step in range(0, 3 * life.discount_step + 1, 3):
        end = min(life.now, life.discounting[at(step), 0])
        decayed, years = decay(life.discounting[at(step + 2), 0], end - start)
        life.totals[LIFE_YEARS, 0] += factor * years
        start, factor = end, factor * decayed
    life.totals[LIFE_YEARS + UNDISCOUNTED, 0] = life.now


def run_lives(lives: Any, people: Any, parameters: Any, outcomes: np.ndarray, log: Any) -> int:
    """Returns the count of rows for the log, which it writes as far as there is room.

    `people` and `outcomes` hold one strategy's after another's, in the order of `parameters`.
    """
    life, rows, logging = lives[0], 0, len(log) > 0
    count = len(people) // len(parameters)
    for index in range(count):
        for arm in range(len(parameters)):
            life.arm, row = arm, arm * count + index
            person: Record = people[at(row)]
            p = parameters[arm]
            begin_life(life, index)
            life.previous_time, life.utility, life.event = 0.0, 1.0, START
            life.state = life.handled = life.queued = life.scheduled = 0
            begin_discount_step(life, 0)
            for category in range(len(life.cost_rates)):
                life.cost_rates[category, 0] = 0.0
            init(life, person, p)
            if logging:
                rows = _log(log, rows, life, (-1, 0.0, 0.0))
            while life.alive > 0:
                time, event = pop(life) if life.queued else (math.inf, END)
                accrue_until(life, min(time, life.horizon))
                if time >= life.horizon:
                    break
                life.event = event
                life.handled += 1
                if life.handled > EVENTS_PER_LIFE:
                    fail("endless")
                before = _snapshot(life)
                handle(life, person, p, event)
                if logging:
                    rows = _log(log, rows, life, before)
            life.event = END
            before = _snapshot(life)
            final(life, person, p)
            if logging:
                rows = _log(log, rows, life, before)
            count_life_years(life)
            end_life(life, outcomes, row)
    return rows


def _snapshot(life: Life) -> tuple[int, float, float]:
    return life.state, life.totals[COST + UNDISCOUNTED, 0], life.totals[QALYS + UNDISCOUNTED, 0]


def _log(log: Any, rows: int, life: Life, before: tuple[int, float, float]) -> int:
    if rows < len(log):
        row = log[rows]
        row.person, row.event, row.time = life.index, life.event, life.now
        row.origin, row.target = before[0], life.state
        yearly_cost = 0.0
        for category in range(len(life.cost_rates)):
            yearly_cost += counted_cost(life, category, life.cost_rates[category, 0])
        row.cost_rate, row.utility = yearly_cost, life.utility
        row.cost = life.totals[COST + UNDISCOUNTED, 0] - before[1]
        row.qalys = life.totals[QALYS + UNDISCOUNTED, 0] - before[2]
    return rows + 1

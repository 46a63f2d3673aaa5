"""An event model that does whatever its `mode` says, so that one compilation serves many tests."""

import math

from qalyflow.events import (
    EventModel,
    add_cost,
    age_at_death,
    cancel,
    clear,
    count,
    die,
    exponential,
    gompertz,
    lookup,
    normal,
    schedule_at,
    set_cost_rate,
    set_utility,
    uniform,
    weibull,
)

SAMPLE, ACCRUE, SCRIPT, PAST, NAN, OVERFLOW, ENDLESS, GAP = range(8)

model = EventModel(fields={"steps": int})
KINDS = tuple(model.event(name) for name in ("red", "green", "blue"))
RED = KINDS[0]
FEW, MANY = model.stream("few"), model.stream("many")
CARE = model.cost("care")
SAMPLERS = ("uniform", "exponential", "weibull", "gompertz", "normal", "death", "late")
FIRST_SAMPLE = [model.count(name) for name in SAMPLERS][0]


def init(life, person, p):
    if p.mode == SAMPLE:
        count(life, FIRST_SAMPLE, uniform(life, FEW))
        count(life, FIRST_SAMPLE + 1, exponential(life, MANY, 0.5))
        count(life, FIRST_SAMPLE + 2, weibull(life, MANY, 1.5, 3.0))
        count(life, FIRST_SAMPLE + 3, gompertz(life, MANY, 0.1, 0.02))
        count(life, FIRST_SAMPLE + 4, normal(life, MANY, 2.0, 3.0))
        count(life, FIRST_SAMPLE + 5, age_at_death(life, MANY, p.deaths, 45.5))
        for _ in range(40):
            uniform(life, MANY)
        count(life, FIRST_SAMPLE + 6, exponential(life, MANY, 1.0))
    else:
        set_cost_rate(life, CARE, 100.0)
        schedule_at(life, 2.5, RED)


def handle(life, person, p, event):
    person.steps += 1
    if p.mode == ACCRUE and person.steps == 1:
        add_cost(life, CARE, 1000 * (life.now - life.previous_time))
        set_utility(life, 0.5)
        schedule_at(life, p.death, RED)
    elif p.mode == ACCRUE:
        die(life)
    elif p.mode == SCRIPT:
        for slot in range(3):
            follow(life, int(lookup(life, p.script, 3 * (person.steps - 1) + slot)))
    elif life.person < 2:
        return
    elif p.mode == ENDLESS:
        schedule_at(life, life.now, RED)
    elif p.mode == OVERFLOW:
        for _ in range(1000):
            schedule_at(life, 5.0, KINDS[2])
    elif p.mode == GAP:
        set_utility(life, 1.0 if lookup(life, p.script, -1.0) > 0 else 0.5)
    else:
        schedule_at(life, 1.0 if p.mode == PAST else math.nan, KINDS[1])


def follow(life, order):
    """0 to 8 schedule a kind 0, 1 or 2 years ahead; 9 to 11 cancel one; 12 clears; 13 waits."""
    if order < 9:
        schedule_at(life, life.now + order // 3, order % 3)
    elif order < 12:
        cancel(life, order % 3)
    elif order == 12:
        clear(life)

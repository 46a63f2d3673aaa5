"""The Sick-Sicker model of Krijkamp et al. (2018), in continuous time."""

from typing import Any

import numpy as np

from qalyflow.events import (
    EventModel,
    Life,
    MarkovProcess,
    Record,
    clear,
    exponential,
    rates_from_probabilities,
    schedule_at,
    set_cost_rate,
    set_state,
    set_utility,
)

model = EventModel(probabilities=["p_die", "p_onset", "p_recover", "p_progress"])

HEALTHY = model.state("healthy")
SICK = model.state("sick")
SICKER = model.state("sicker")
DEAD = model.state("dead", dead=True)

# In the order of the states, so that an event's number is that of the state it leads to.
RECOVERY = model.event("recovery")
ONSET = model.event("onset")
PROGRESSION = model.event("progression")
DEATH = model.event("death")

CARE = model.cost("care")
TREATMENT = model.cost("treatment")
MOVES = model.stream("moves")


def prepare(p: Record) -> dict[str, Any]:
    """Yearly rates from the yearly matrix, and each state's rewards."""
    yearly = np.zeros((4, 4))
    yearly[HEALTHY, [SICK, SICKER, DEAD]] = p.p_onset, p.p_onset * p.p_progress, p.p_die
    yearly[SICK, [HEALTHY, SICKER]] = p.p_recover, p.p_progress
    yearly[SICK, DEAD] = 1 - np.exp(-p.hr_sick * p.r_die)
    yearly[SICKER, DEAD] = 1 - np.exp(-p.hr_sicker * p.r_die)
    np.fill_diagonal(yearly, 1 - yearly.sum(axis=1))
    rates, note = rates_from_probabilities(yearly)
    return {
        "rates": rates,
        "note": note,
        "care": np.array([p.c_healthy, p.c_sick, p.c_sicker, 0]),
        "treatment": np.array([0, 1, 1, 0]) * p.treated * p.c_treatment,
        "utilities": np.array([1, p.u_treated if p.treated else p.u_sick, p.u_sicker, 0]),
    }


def init(life: Life, person: Record, p: Record) -> None:
    enter(life, p, HEALTHY)


def handle(life: Life, person: Record, p: Record, event: int) -> None:
    enter(life, p, event)


def enter(life: Life, p: Record, state: int) -> None:
    set_state(life, state)
    set_cost_rate(life, CARE, p.care[state])
    set_cost_rate(life, TREATMENT, p.treatment[state])
    set_utility(life, p.utilities[state])
    clear(life)
    for move in (RECOVERY, ONSET, PROGRESSION, DEATH):
        if p.rates[state, move] > 0:
            schedule_at(life, life.now + exponential(life, MOVES, p.rates[state, move]), move)


def cohort(p: Record) -> MarkovProcess:
    costs = {CARE: p.care, TREATMENT: p.treatment}
    return MarkovProcess(p.rates, initial=[1, 0, 0, 0], utilities=p.utilities, costs=costs)

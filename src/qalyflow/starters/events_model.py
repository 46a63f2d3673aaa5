"""A hip implant may fail and be revised, once, before death. All numbers are made up."""

from qalyflow import events as ev

model = ev.EventModel()
PRIMARY, REVISED = model.state("primary"), model.state("revised")
FAILURE, DEATH = model.event("failure"), model.event("death")
IMPLANT, REVISION = model.cost("implant"), model.cost("revision")
# With a stream of random numbers for each purpose, a person has the same luck in every strategy.
WEAR, MORTALITY = model.stream("wear"), model.stream("mortality")


def init(life, person, p):
    """Starts a life, and schedules its first events. Times are in years."""
    ev.set_state(life, PRIMARY)
    ev.set_utility(life, 0.85)
    ev.add_cost(life, IMPLANT, p.treated * p.c_new)
    failure_rate = p.r_failure * (p.hr_new if p.treated else 1.0)
    ev.schedule_at(life, ev.exponential(life, WEAR, failure_rate), FAILURE)
    ev.schedule_at(life, ev.exponential(life, MORTALITY, p.r_die), DEATH)


def handle(life, person, p, event):
    """Answers each event in turn, at the time `life.now`."""
    if event == FAILURE:
        ev.set_state(life, REVISED)
        ev.set_utility(life, p.u_revised)
        ev.add_cost(life, REVISION, p.c_revision)
    elif event == DEATH:
        ev.die(life)

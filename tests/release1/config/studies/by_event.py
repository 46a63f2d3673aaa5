from qalyflow.events import EventModel, add_cost, die, schedule_at

model = EventModel()
DEATH, CARE = model.event("death"), model.cost("care")


def init(life, person, p):
    schedule_at(life, 4.0, DEATH)


def handle(life, person, p, event):
    add_cost(life, CARE, p.price)
    die(life)

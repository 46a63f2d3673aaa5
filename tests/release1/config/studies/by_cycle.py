from qalyflow.cycles import CycleModel, add_cost, live

model = CycleModel()
DRUG = model.cost("drug")


def step(life, person, p):
    add_cost(life, DRUG, p.price * life.alive * life.dt)
    live(life, life.alive * life.dt, 0.5)
    life.alive *= 0.9

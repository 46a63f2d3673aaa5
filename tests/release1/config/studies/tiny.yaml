format: 1
willingness_to_pay: 20000
discount: {cost: 0, effect: 0}
population: {size: 50}
time: {horizon: 10 years, cycle: 1 year, counting: start}
strategies: {usual: {}}
parameters: {p_die: 0.1}
model:
  initial: well
  states:
    well: {cost: 100, utility: 1, to: {dead: p_die}}
    dead: {dead: true}
analyses:
  probabilistic: {draws: 2}

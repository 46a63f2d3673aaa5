format: 1
title: A study in format 1
currency: EUR
willingness_to_pay: 3e4
seed: 7
time: {horizon: 4 years, cycle: 6 months, counting: simpson}
discount: {cost: {0: 3.5%, 2: 3%}, effect: 0.015, compounding: per_cycle}
strategies:
  usual: {label: Usual care}
  drug: {label: Drug, set: {r_ill: r_ill * 0.6, price: 900}}
parameters:
  price: 0
  r_ill: {value: 0.3, distribution: gamma(se=0.05), label: Rate of illness, source: Made up}
  u_ill: {value: 0.7, distribution: "beta(ci=(0.6, 0.8))", range: [0.5, 0.9]}
  r_recover: {formula: rate(recover)}
  recover: 0.4
  stay: 0.6
joint_distributions:
  - {kind: dirichlet, parameters: [recover, stay], size: 80}
tables:
  deaths: {kind: life_table, file: deaths.csv}
  care: {keys: [years], rows: {0: 5000, 2: 1000}, between: linear, outside: nearest}
population:
  size: 20
  attributes:
    sex: choice(female=0.5, male=0.5)
    age: uniform(low=60, high=70)
model:
  initial: {well: 0.9, ill: 0.1}
  let: {r_die: "deaths(age, sex)"}
  clocks: {unwell: [ill]}
  states:
    well: {cost: {drug: price}, utility: 1, rates: {ill: r_ill, dead: r_die}}
    ill:
      cost: {care: care(unwell)}
      entry_cost: {care: 100 * visits("ill")}
      entry_qalys: -0.01
      utility: u_ill
      to: {well: prob(r_recover), dead: prob(2 * r_die), ill: rest}
    dead: {dead: true, entry_cost: 3000}
analyses:
  cohort: {cycles: [1 year]}
  deterministic: {paths: true}
  probabilistic: {draws: 3, people: 10}
  univariate: {parameters: [u_ill]}
scenarios:
  older: {set: {population.attributes.age: 80}}
  horizon: {sweep: {time.horizon: [1 year, 2 years]}}

format: 1
title: A made-up liver drug
currency: GBP
willingness_to_pay: 30000
seed: 7
time: {horizon: 10 years, cycle: 3 months}
discount: {cost: 0.035, effect: 0.035}
strategies:
  usual: {label: Usual care}
  drug: {label: New drug, set: {treated: 1}}
parameters:
  treated: 0
  r_progress: {value: 0.1, distribution: "uniform(low=0.01, high=0.3)"}
  p_responds: {value: 0.5, distribution: "beta(alpha=10, beta=10)"}
model:
  initial: fibrosis
  states:
    fibrosis:
      cost: {care: 500, drug: 3000 * treated}
      utility: 0.8
      rates: {cirrhosis: r_progress * (1 - treated * p_responds), dead: 0.01}
    cirrhosis: {cost: {care: 6000}, utility: 0.55, rates: {dead: 0.2}}
    dead: {dead: true}
calibration:
  parameters: [r_progress]
  draws: 200
  targets:
    deaths:
      file: made_up_deaths.csv
      likelihood: binomial
      model: share("dead", time=year)
analyses:
  probabilistic: {draws: 200}
  research:
    population: {per_year: 3000, years: 10, delay: 3}
    designs:
      trial: {sizes: [25, 100], observes: {p_responds: binomial}, fixed_cost: 100000, cost_per_person: 1000}
  budget_impact:
    entrants: [9000, 3000]
    without: {usual: 1}
    with: {drug: [0.1, 0.25], usual: rest}

format: 1
title: A made-up test before a made-up disease
currency: EUR
willingness_to_pay: 20000
seed: 7
effect: {of: [yld, yll], label: DALYs, averted: true}
perspective: {label: Payer, excludes: [informal_care]}
time: {horizon: 4 years, cycle: 1 year}
discount: {cost: 0.03, effect: 0.03}
strategies:
  wait: {label: No test}
  test: {label: Test everyone}
parameters:
  prevalence: {value: 0.1, distribution: beta(se=0.01)}
  sensitivity: {value: 0.9, distribution: beta(se=0.03)}
population: {size: 100}
model:
  trees:
    wait:
      branches:
        ill: {probability: prevalence, state: untreated}
        not_ill: {probability: rest, state: well}
    test:
      cost: {test: 50}
      branches:
        found: {probability: prevalence * sensitivity, outcomes: {yld: 0.01}, state: treated}
        missed: {probability: prevalence * (1 - sensitivity), state: untreated}
        not_ill: {probability: rest, state: well}
  states:
    well: {utility: 1}
    treated: {utility: 0.9, cost: {drug: 1000}, outcomes: {yld: 0.1}, to: {dead: 0.1}}
    untreated:
      utility: 0.7
      cost: {informal_care: 900}
      outcomes: {yld: 0.3}
      branches:
        crisis: {probability: 0.3, cost: {hospital: 2000}, state: dead}
        stable: {probability: rest, state: untreated}
    dead: {dead: true, entry_outcomes: {yll: 10}}
scenarios:
  societal: {label: Society's view, set: {perspective.excludes: []}}
report:
  title: A made-up test, by DALYs
  background: Every number is made up.
  funding: There was none.

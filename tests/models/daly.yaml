format: 1
title: DALYs averted in a progressive disease
source: Leech and others, Modeling DALYs for policy and decision analysis (graveja0/dalys)
currency: USD
willingness_to_pay: 100000
effect: {of: [yld, yll], label: DALYs, averted: true}
time: {horizon: 500 years, cycle: 1 year, moves: any}
discount: {cost: exp(r) - 1, effect: exp(r) - 1}
strategies:
  usual: {label: Standard of care}
  a: {label: A, set: {weight_sick: 0.05, c_treatment: 12000}}
  b: {label: B, set: {hr_progress: 0.6, c_treatment: 13000}}
  ab: {label: A and B, set: {weight_sick: 0.05, hr_progress: 0.6, c_treatment: 25000}}
parameters:
  r: {value: 0.03, label: Continuous discount rate}
  weight_sick: 0.25
  weight_sicker: {value: 0.5, distribution: beta(se=0.05)}
  hr_progress: 1
  c_treatment: 0
  r_die: 0.002
  r_onset: {value: 0.15, distribution: gamma(se=0.02)}
  year: {formula: (1 - exp(-r)) / r, label: A year discounted to its start}
tables:
  years_left:
    keys: [age]
    between: linear
    outside: nearest
    rows: {25: 64.14930031, 30: 59.1962771, 35: 54.25261364, 40: 49.31739311, 45: 44.43332057, 50: 39.63473787,
      55: 34.91488095, 60: 30.25343822, 65: 25.68089534, 70: 21.28820012, 75: 17.10351469, 80: 13.23872477,
      85: 9.990181244, 90: 7.617724915, 95: 5.922359078, 112.466: 0}
population: {size: 5000, attributes: {age: 25}}
model:
  initial: healthy
  states:
    healthy: {cost: 2000, rates: {sick: r_onset, dead_other: r_die}}
    sick:
      cost: 4000 + c_treatment
      outcomes: {yld: weight_sick * year}
      rates: {healthy: 0.5, sicker: 0.105 * hr_progress, dead_other: r_die, dead_disease: 2 * r_die}
    sicker:
      cost: 15000 + c_treatment
      outcomes: {yld: weight_sicker * year}
      rates: {dead_other: r_die, dead_disease: 9 * r_die}
    dead_other: {dead: true}
    dead_disease: {dead: true, entry_outcomes: {yll: (1 - exp(-r * years_left(age))) / r}}

format: 1
title: Sick-Sicker in continuous time
description: >-
  Treatment raises the utility of the sick, and is paid for in both illness states.
  The yearly probabilities become rates, and each move happens at its own exact time.
source: Krijkamp et al. 2018, Med Decis Making 38(3). The uncertainty is illustrative.
currency: USD
willingness_to_pay: 100000
seed: 1

time: {horizon: 31 years}
discount: {cost: 0.03, effect: 0.03}

strategies:
  no_treatment: {label: No treatment}
  treatment: {label: Treatment, set: {treated: 1}}

parameters:
  treated: {value: 0, label: Treatment is given}
  p_die: {value: 0.005, label: "Yearly risk of death, healthy", distribution: beta(se=0.001)}
  p_onset: {value: 0.15, label: Yearly risk of falling sick, distribution: "beta(alpha=30, beta=170)"}
  p_recover: {value: 0.5, label: Yearly chance of recovery, distribution: "beta(alpha=60, beta=60)"}
  p_progress: {value: 0.105, label: Yearly risk of getting sicker, distribution: "beta(alpha=84, beta=716)"}
  hr_sick: {value: 3, label: "Mortality ratio, sick", distribution: lognormal(se=0.3)}
  hr_sicker: {value: 10, label: "Mortality ratio, sicker", distribution: lognormal(se=1)}
  r_die: {formula: rate(p_die)}
  c_healthy: {value: 2000, label: "Yearly cost, healthy", distribution: gamma(se=200)}
  c_sick: {value: 4000, label: "Yearly cost, sick", distribution: gamma(se=300)}
  c_sicker: {value: 15000, label: "Yearly cost, sicker", distribution: gamma(se=1000)}
  c_treatment: {value: 12000, label: Yearly cost of treatment, distribution: gamma(se=1400)}
  u_sick: {value: 0.75, label: "Utility, sick", distribution: beta(se=0.03)}
  u_sicker: {value: 0.5, label: "Utility, sicker", distribution: beta(se=0.02)}
  u_treated: {value: 0.95, label: "Utility, sick and treated", distribution: beta(se=0.012)}

population: {size: 100000}

model: {python: qalyflow.models.sick_sicker_events}

analyses:
  probabilistic: {draws: 1000, people: 10000}

scenarios:
  price: {label: Price of treatment, sweep: {c_treatment: {from: 4000, to: 20000, step: 2000}}}
  price_and_benefit:
    label: Price against benefit
    sweep:
      c_treatment: {from: 4000, to: 20000, step: 4000}
      u_treated: [0.8, 0.85, 0.9, 0.95]

format: 1
title: Early detection of a made-up cancer
description: >-
  A natural history is calibrated to a registry and a survey, and then used to judge a screening test.
  The disease, the data and all values are made up, and not for policy use.
source: Made up for teaching.
currency: GBP
willingness_to_pay: 20000
seed: 1

time: {horizon: 45 years, cycle: 2 months}
discount: {cost: 0.035, effect: 0.035}

strategies:
  no_screening: {label: No screening}
  screening: {label: "Screening, 55 to 74", set: {screened: 1}}

parameters:
  screened: {value: 0, label: Screening is offered}
  r_onset: {value: 0.002, label: Yearly rate of onset at 55, distribution: "uniform(low=0.0005, high=0.006)"}
  age_ratio: {value: 1.5, label: Rise of that rate in ten years, distribution: "uniform(low=1, high=3)"}
  r_symptoms: {value: 0.3, label: Yearly rate of symptoms, distribution: "uniform(low=0.1, high=1)"}
  sensitivity: {value: 0.7, label: Sensitivity of the test, distribution: "beta(alpha=21, beta=9)"}
  r_die_early: {value: 0.03, label: "Cancer death rate, found early", distribution: "gamma(shape=9, rate=300)"}
  r_die_late: {value: 0.15, label: "Cancer death rate, found late", distribution: gamma(se=0.015)}
  c_test: {value: 220, label: Cost of a test, distribution: gamma(se=15)}
  c_early: {value: 14000, label: Cost of early treatment, distribution: gamma(se=1400)}
  c_late: {value: 26000, label: Cost of late treatment, distribution: gamma(se=2600)}
  u_early: {value: 0.8, label: "Utility, found early", distribution: beta(se=0.02)}
  u_late: {value: 0.65, label: "Utility, found late", distribution: beta(se=0.04)}

tables:
  mortality: {kind: life_table, file: made_up_life_table.csv, source: Made up}

population:
  size: 50000
  attributes: {age: 55}

model:
  initial: well
  let:
    tests: screened * (age < 75) / 2  # a year
  states:
    well:
      cost: {screening: tests * c_test}
      utility: 0.85
      rates: {hidden: r_onset * age_ratio ** ((age - 55) / 10), dead: mortality(age)}
    hidden:
      label: Hidden cancer
      cost: {screening: tests * c_test}
      utility: 0.85
      rates: {early: tests * sensitivity, late: r_symptoms, dead: mortality(age)}
    early:
      label: Found early
      entry_cost: {treatment: c_early}
      utility: u_early
      rates: {dead: mortality(age) + r_die_early}
    late:
      label: Found late
      entry_cost: {treatment: c_late}
      utility: u_late
      rates: {dead: mortality(age) + r_die_late}
    dead: {dead: true}

calibration:
  parameters: [r_onset, age_ratio, r_symptoms]
  targets:
    incidence:
      label: Diagnoses a year
      file: made_up_registry.csv
      likelihood: poisson
      model: entries("late", age=(age_from, age_to + 1)) / person_years(age=(age_from, age_to + 1))
    prevalence:
      label: Hidden cancer in a survey
      file: made_up_survey.csv
      likelihood: binomial
      model: share("hidden", age=age) / share("well", "hidden", age=age)

analyses:
  research:
    population: {per_year: 600000, years: 10, delay: 3}
    designs:
      accuracy:
        label: Study of the test's accuracy
        sizes: [25, 50, 100, 200, 400, 800]
        observes: {sensitivity: binomial}
        fixed_cost: 500000
        cost_per_person: 8000
      follow_up:
        label: Follow-up of early cancers
        sizes: [250, 500, 1000, 2000, 4000, 8000]
        observes: {r_die_early: poisson}
        fixed_cost: 500000
        cost_per_person: 800
  budget_impact:
    entrants: [600000, 600000, 600000, 600000, 600000]
    without: {no_screening: 1}
    with: {screening: [0.2, 0.35, 0.5, 0.6, 0.65], no_screening: rest}

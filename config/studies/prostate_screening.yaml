format: 1
title: Prostate cancer screening (illustrative)
description: >-
  Ten ways of screening men from age 35 with PSA tests, over one natural history. The study is
  illustrative: its values are plausible but not calibrated, and must not inform policy.
source: Illustrative values. Other-cause mortality is from the Human Mortality Database, Germany, 2017.
currency: EUR
willingness_to_pay: 50000
seed: 1

time: {horizon: 75 years}
discount: {cost: 0.03, effect: 0.03}

strategies:
  no_screening: {label: No screening, set: {screening: 0}}
  once_at_60: {label: Once at 60, set: {start_age: 60, stop_age: 60}}
  four_yearly: {label: "55–69, every 4 years"}
  high_threshold: {label: "55–69, every 4 years, PSA 5", set: {threshold: 5}}
  reminders: {label: "55–69, every 4 years, reminders", set: {attendance: attendance_reminded, c_test: c_test + 15}}
  two_yearly: {label: "55–69, every 2 years", set: {interval: 2}}
  yearly: {label: "50–74, every year", set: {start_age: 50, stop_age: 74, interval: 1}}
  mri_first: {label: "55–69, every 2 years, MRI first", set: {interval: 2, second_test: 1, biopsy_sensitivity: targeted_sensitivity}}
  by_last_psa: {label: "50–69, interval by last PSA", set: {start_age: 50, interval: 2, low_psa: 1.5}}
  by_risk_score: {label: "50–69, interval by genetic risk", set: {start_age: 50, interval: 2, low_risk_score: 0.5}}

parameters:
  screening: {value: 1, label: Men are invited, source: Illustrative, group: Policy}
  start_age: {value: 55, label: Age at the first invitation, source: Illustrative, group: Policy}
  stop_age: {value: 69, label: Last age for an invitation, source: Illustrative, group: Policy}
  interval: {value: 4, label: Years between invitations, source: Illustrative, group: Policy}
  threshold: {value: 3, label: "PSA that leads to work-up, ng/mL", source: Illustrative, group: Policy}
  attendance: {value: 0.75, label: Share who attend, distribution: beta(se=0.05), source: Illustrative, group: Policy}
  attendance_reminded: {value: 0.9, label: Share who attend if reminded, distribution: beta(se=0.03), source: Illustrative, group: Policy}
  second_test: {value: 0, label: MRI comes before biopsy, source: Illustrative, group: Policy}
  low_psa: {value: 0, label: PSA below which the interval is longer, source: Illustrative, group: Policy}
  low_psa_interval: {value: 6, label: Years between invitations after a low PSA, source: Illustrative, group: Policy}
  low_risk_score: {value: -99, label: Risk score below which the interval is longer, source: Illustrative, group: Policy}
  low_risk_interval: {value: 8, label: Years between invitations at low risk, source: Illustrative, group: Policy}

  onset_rate: {value: 0.0009, label: Yearly rate of onset at 35, distribution: gamma(se=0.00015), source: Illustrative, group: Natural history}
  onset_growth: {value: 0.07, label: Yearly growth of the log onset rate, source: Illustrative, group: Natural history}
  risk_gradient: {value: 0.7, label: Log relative risk per unit of risk score, source: Illustrative, group: Natural history}
  metastasis_shape: {value: 1.5, label: Weibull shape of the time to metastasis, source: Illustrative, group: Natural history}
  metastasis_scale: {value: 28, label: "Weibull scale of the time to metastasis, years", distribution: gamma(se=3), source: Illustrative, group: Natural history}
  symptom_rate: {value: 0.025, label: "Rate of diagnosis by symptoms, localised", distribution: gamma(se=0.004), source: Illustrative, group: Natural history}
  metastatic_symptom_rate: {value: 0.6, label: "Further rate of diagnosis, metastatic", source: Illustrative, group: Natural history}
  log_psa_at_35: {value: -0.6, label: Mean log PSA at 35, source: Illustrative, group: Natural history}
  log_psa_sd: {value: 0.5, label: Spread of log PSA at 35, source: Illustrative, group: Natural history}
  psa_slope: {value: 0.025, label: Yearly rise of log PSA, source: Illustrative, group: Natural history}
  psa_slope_sd: {value: 0.01, label: Spread of that rise, source: Illustrative, group: Natural history}
  tumour_slope: {value: 0.16, label: Further yearly rise after onset, distribution: gamma(se=0.02), source: Illustrative, group: Natural history}
  tumour_slope_sd: {value: 0.5, label: Log spread of the further rise, source: Illustrative, group: Natural history}
  psa_noise: {value: 0.25, label: Test noise in log PSA, source: Illustrative, group: Natural history}

  second_test_sensitivity: {value: 0.85, label: Sensitivity of MRI, source: Illustrative, group: Tests and treatment}
  second_test_specificity: {value: 0.75, label: Specificity of MRI, source: Illustrative, group: Tests and treatment}
  biopsy_sensitivity: {value: 0.8, label: Sensitivity of biopsy, distribution: beta(se=0.04), source: Illustrative, group: Tests and treatment}
  targeted_sensitivity: {value: 0.9, label: Sensitivity of biopsy after MRI, distribution: beta(se=0.03), source: Illustrative, group: Tests and treatment}
  cure_localised: {value: 0.8, label: Chance of cure when localised, distribution: beta(se=0.04), source: Illustrative, group: Tests and treatment}
  early_benefit: {value: 0.6, label: Chance that an early find improves treatment, distribution: beta(se=0.08), source: Illustrative, group: Tests and treatment}
  survival_relapsed: {value: 10, label: Median years to death if not cured, source: Illustrative, group: Tests and treatment}
  survival_metastatic: {value: 3.5, label: "Median years to death, metastatic", distribution: gamma(se=0.4), source: Illustrative, group: Tests and treatment}
  palliative_years: {value: 0.75, label: Years of palliative care, source: Illustrative, group: Tests and treatment}

  c_test: {value: 35, label: Cost of a PSA test, distribution: gamma(se=5), source: Illustrative, group: Costs and utilities}
  c_second_test: {value: 400, label: Cost of MRI, source: Illustrative, group: Costs and utilities}
  c_biopsy: {value: 700, label: Cost of a biopsy, distribution: gamma(se=100), source: Illustrative, group: Costs and utilities}
  c_radical: {value: 12000, label: Cost of radical treatment, distribution: gamma(se=1500), source: Illustrative, group: Costs and utilities}
  c_follow_up: {value: 250, label: Yearly cost of follow-up, source: Illustrative, group: Costs and utilities}
  c_metastatic: {value: 9000, label: "Yearly cost, metastatic", distribution: gamma(se=1500), source: Illustrative, group: Costs and utilities}
  c_palliative: {value: 30000, label: "Yearly cost, palliative care", source: Illustrative, group: Costs and utilities}
  loss_biopsy: {value: 0.005, label: QALYs lost to a biopsy, source: Illustrative, group: Costs and utilities}
  loss_radical: {value: 0.1, label: QALYs lost to radical treatment, source: Illustrative, group: Costs and utilities}
  u_localised: {value: 0.97, label: "Utility, after radical treatment", distribution: beta(se=0.01), source: Illustrative, group: Costs and utilities}
  u_metastatic: {value: 0.7, label: "Utility, metastatic", distribution: beta(se=0.05), source: Illustrative, group: Costs and utilities}
  u_palliative: {value: 0.4, label: "Utility, palliative care", source: Illustrative, group: Costs and utilities}

tables:
  mortality: {kind: life_table, file: germany_mortality_2017.csv, source: "Human Mortality Database, Germany, 2017"}

population:
  size: 200000
  attributes:
    age: 35
    risk_score: normal(mean=0, sd=1)

model: {python: qalyflow.models.prostate_screening}

analyses:
  probabilistic:
    draws: 200
    people: 20000
    groups:
      Natural history: [onset_rate, metastasis_scale, symptom_rate, tumour_slope]
      Treatment effect: [cure_localised, early_benefit, survival_metastatic]
  univariate: {people: 30000}
  scenarios: {people: 50000}

scenarios:
  no_benefit: {label: An early find changes no treatment, set: {early_benefit: 0}}
  side_effects: {label: Utility after radical treatment, sweep: {u_localised: [0.94, 0.96, 0.98, 1]}}

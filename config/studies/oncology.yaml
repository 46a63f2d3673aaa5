format: 1
title: A made-up cancer drug
description: >-
  A partitioned survival model. The trial, the life table, the costs and the utilities are all
  made up, so the results say nothing of any real treatment.
source: Made up, to show the method.
currency: GBP
willingness_to_pay: 50000
seed: 1

time: {horizon: 30 years, cycle: 1 month, counting: half_cycle}
discount: {cost: 0.035, effect: 0.035}

strategies:
  chemotherapy: {label: Chemotherapy}
  new_drug:
    label: New drug
    set: {pfs: pfs_drug, os: os_drug, c_treatment: c_drug}

parameters:
  c_treatment: {value: 6000, label: Yearly cost of chemotherapy, range: [4000, 8000], source: Made up}
  c_drug: {value: 14000, label: Yearly cost of the new drug, range: [10000, 18000], source: Made up}
  c_free: {value: 8000, label: Yearly care before progression, distribution: gamma(se=800), source: Made up}
  c_progressed: {value: 18000, label: Yearly care after progression, distribution: gamma(se=1800), source: Made up}
  c_death: {value: 6000, label: Care at the end of life, distribution: gamma(se=600), source: Made up}
  u_free: {value: 0.78, label: Utility before progression, distribution: beta(se=0.02), source: Made up}
  u_progressed: {value: 0.6, label: Utility after progression, distribution: beta(se=0.04), source: Made up}

tables:
  trial_pfs: {kind: survival, file: made_up_trial.csv, where: {endpoint: PFS}, unit: month, label: Progression-free survival in the trial, source: Simulated}
  trial_os: {kind: survival, file: made_up_trial.csv, where: {endpoint: OS}, unit: month, label: Overall survival in the trial, source: Simulated}
  mortality: {kind: life_table, file: made_up_life_table.csv, label: General mortality, source: Made up}

curves:
  pfs:
    label: Progression-free survival
    fit: trial_pfs
    arm: control
    joint: true
    family: spline1
  pfs_drug:
    label: Progression-free survival on the new drug
    fit: trial_pfs
    arm: treatment
    joint: true
    family: spline1
    wanes: {between: [3, 5], to: pfs}
  os:
    label: Overall survival
    fit: trial_os
    arm: control
    joint: true
    family: loglogistic
    floor: mortality(age)
  os_drug:
    label: Overall survival on the new drug
    fit: trial_os
    arm: treatment
    joint: true
    family: loglogistic
    wanes: {between: [3, 5], to: os}
    floor: mortality(age)

population:
  size: 10000
  attributes: {age: 70}

model:
  partition: {progression_free: pfs, progressed: os}
  states:
    progression_free:
      label: Progression-free
      cost: {treatment: c_treatment, care: c_free}
      utility: u_free
    progressed:
      label: Progressed
      cost: {care: c_progressed}
      utility: u_progressed
    dead: {label: Dead, dead: true, entry_cost: {end_of_life: c_death}}

analyses:
  probabilistic: {draws: 2000}
  univariate: {thresholds: {c_drug: [0, 30000]}}

scenarios:
  lasting_effect:
    label: The effect never wanes
    set: {curves.pfs_drug.wanes: null, curves.os_drug.wanes: null}
  early_waning:
    label: The effect wanes from year 2 to year 3
    set: {curves.pfs_drug.wanes.between: [2, 3], curves.os_drug.wanes.between: [2, 3]}

report:
  title: "A made-up cancer drug against chemotherapy: a cost-utility analysis"
  background: >
    Trials of cancer drugs end while many patients are still alive, so an economic evaluation
    must extend their survival curves beyond the data.

    This study shows how that is done, and how far the choice of curve moves the result.
  analysis_plan: There was none. The study is a worked example.
  setting: The setting is no real health system. Costs are in pounds only to give them a unit.
  perspective: The perspective is a payer's, so only the costs of drugs and of care are counted.
  outcome_valuation: The utilities are made up. Nobody was asked to value a health state.
  costs: The costs are made up, and stand for no real tariff.
  engagement: No patients, clinicians or payers took part.
  discussion: >
    Every input is made up, so the results say nothing of any real treatment.

    A partitioned survival model extends progression-free and overall survival separately, so it
    does not tie the risk of death to progression.

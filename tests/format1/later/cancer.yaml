format: 1
title: A made-up cancer drug
currency: EUR
willingness_to_pay: 50000
seed: 7
time: {horizon: 6 years, cycle: 3 months}
discount: {cost: 0.03, effect: 0.03}
tables:
  trial: {kind: survival, file: made_up_trial.csv, where: {endpoint: OS}, unit: month, source: Made up}
curves:
  pfs: {family: weibull, shape: 1.3, scale: 11, unit: month}
  pfs_drug: {base: pfs, hazard_ratio: 0.6, wanes: {between: [2, 3]}}
  os: {fit: trial, arm: control, joint: true, family: weibull}
  os_drug: {fit: trial, arm: treatment, joint: true, family: weibull}
strategies:
  usual: {label: Usual care}
  drug: {label: New drug, set: {pfs: pfs_drug, os: os_drug, c_drug: 12000}}
parameters: {c_drug: 0}
model:
  partition: {progression_free: pfs, progressed: os}
  states:
    progression_free: {cost: 4000 + c_drug, utility: 0.78}
    progressed: {cost: 12000, utility: 0.6}
    dead: {dead: true}

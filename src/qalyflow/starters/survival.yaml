# A partitioned survival model: curves fitted to a trial say who is in each state.
# All numbers are made up, and so are the trial's patients.
format: 1
title: A cancer drug
currency: EUR
willingness_to_pay: 50000 # for one QALY
time: {horizon: 20 years, cycle: 1 month}
discount: {cost: 3%, effect: 3%}

# The file has a row for each patient and endpoint. `event` is 0 where the time is censored.
tables:
  trial_pfs: {kind: survival, file: NAME_made_up_trial.csv, where: {endpoint: PFS}, unit: month, source: Made up}
  trial_os: {kind: survival, file: NAME_made_up_trial.csv, where: {endpoint: OS}, unit: month, source: Made up}

# `joint` fits both arms at once. The survival report compares the families, and the probabilistic
# analysis draws from each fit's errors.
curves:
  pfs: {fit: trial_pfs, arm: control, joint: true, family: weibull}
  pfs_drug: {fit: trial_pfs, arm: treatment, joint: true, family: weibull}
  os: {fit: trial_os, arm: control, joint: true, family: weibull}
  os_drug: {fit: trial_os, arm: treatment, joint: true, family: weibull}

# The first is the comparator. The second swaps both curves, and pays for the drug.
strategies:
  usual_care: {label: Usual care}
  drug: {label: New drug, set: {pfs: pfs_drug, os: os_drug, treated: 1}}

# A distribution is drawn in the probabilistic analysis. It, or a range, gets a bar in the tornado.
parameters:
  treated: 0
  c_drug: {value: 12000, label: Yearly price of the drug, range: [8000, 16000]}
  u_free: {value: 0.78, label: Utility before progression, distribution: beta(se=0.02)}
  u_progressed: {value: 0.6, label: Utility after progression, distribution: beta(se=0.04)}

# Those under `pfs` are free of progression, those between it and `os` have progressed, and the
# rest are dead. Costs and utilities are yearly.
model:
  partition: {progression_free: pfs, progressed: os}
  states:
    progression_free: {cost: {care: 4000, drug: treated * c_drug}, utility: u_free}
    progressed: {cost: {care: 12000}, utility: u_progressed}
    dead: {dead: true}

scenarios:
  half_price: {label: Half the price, set: {c_drug: 6000}}

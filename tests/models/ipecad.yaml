format: 1
title: Lecanemab in early Alzheimer's disease
source: The IPECAD model, v2.3.0 (Handels et al. 2024). It reads the US life table of 2019.
currency: USD
willingness_to_pay: 100000
time: {horizon: 28 years, cycle: 1 year, counting: life_table}
discount: {cost: 3%, effect: 3%}
perspective: {label: Society}
strategies: {usual: {label: Standard of care}, lecanemab: {label: Lecanemab}}
parameters: {hr: 0.69, c_drug: 26500, c_home: 7394 * 12, carers: 1, mci_mild: 0.23, mild_moderate: 0.35, mild_severe: 0.04}
tables:
  life: {kind: life_table, file: lifetable_US_2019_ssa.csv, value: qx}
  stopping: {keys: [year], rows: {0: 0.069, 1: 0}, outside: nearest}
population: {size: 10000, attributes: {age: 71}}
model:
  trees:
    usual: {branches: {mci: {probability: 0.55, state: mci}, mild: {probability: rest, state: mild}}}
    lecanemab:
      cost: {monitoring: 1212.8095}
      qalys: -0.14 * 12 / 52 * 0.035
      branches: {mci: {probability: 0.55, state: mci_on}, mild: {probability: rest, state: mild_on}}
  let:
    r_die: 0.48 * life(age, "male") + 0.52 * life(age, "female")
    mci_mild_on: prob(hr * rate(mci_mild))
    mild_moderate_on: prob(hr * rate(mild_moderate))
    mild_severe_on: prob(hr * rate(mild_severe))
  states:  # Each year one dies, or else may enter a care home, change severity and stop treatment.
    mci_home:
      utility: &u_mci 0.681 - carers * 0.03
      cost: {health_care: 7227.04, informal_care: 12163.27617, care_home: c_home}
      branches:
        dies: &mci_dies {probability: prob(1.82 * r_die), state: dead}
        lives: &mci_home {probability: rest, branches: {same: {probability: rest, state: mci_home}, mild: {probability: mci_mild, state: mild_home}}}
    mild_home:
      utility: 0.661 - carers * 0.05
      cost: {health_care: 10416.04445, informal_care: 19692.09531, care_home: c_home}
      branches:
        dies: &mild_dies {probability: prob(2.92 * r_die), state: dead}
        lives: &mild_home {probability: rest, branches: {mci: {probability: 0.03, state: mci_home}, same: {probability: rest, state: mild_home},
          moderate: {probability: mild_moderate, state: moderate_home}, severe: {probability: mild_severe, state: severe_home}}}
    moderate_home:
      utility: 0.431 - carers * 0.08
      cost: {health_care: 13285.2797, informal_care: 28964.7072, care_home: c_home}
      branches:
        dies: &moderate_dies {probability: prob(3.85 * r_die), state: dead}
        lives: &moderate_home {probability: rest, branches: {mild: {probability: 0.03, state: mild_home},
          same: {probability: rest, state: moderate_home}, severe: {probability: 0.42, state: severe_home}}}
    severe_home:
      utility: 0.261 - carers * 0.1
      cost: {health_care: 13591.06, informal_care: 51073.8624, care_home: c_home}
      branches:
        dies: &severe_dies {probability: prob(9.52 * r_die), state: dead}
        lives: &severe_home {probability: rest, branches: {moderate: {probability: 0.02, state: moderate_home}, same: {probability: rest, state: severe_home}}}
    mci:
      utility: *u_mci
      cost: &c_mci {health_care: 7227.04, informal_care: 27214.32897}
      branches: {dies: *mci_dies, lives: {probability: rest, branches: {admitted: {<<: *mci_home, probability: 0.024},
        not_admitted: {probability: rest, branches: {same: {probability: rest}, mild: {probability: mci_mild, state: mild}}}}}}
    mild:
      utility: &u_mild 0.631 - carers * 0.05
      cost: &c_mild {health_care: 10416.04445, informal_care: 44340.92091}
      branches: {dies: *mild_dies, lives: {probability: rest, branches: {admitted: {<<: *mild_home, probability: 0.038},
        not_admitted: {probability: rest, branches: {mci: {probability: 0.03, state: mci}, same: {probability: rest},
          moderate: {probability: mild_moderate, state: moderate}, severe: {probability: mild_severe, state: severe}}}}}}
    moderate:
      utility: 0.491 - carers * 0.08
      cost: {health_care: 13285.2797, informal_care: 65828.88}
      branches: {dies: *moderate_dies, lives: {probability: rest, branches: {admitted: {<<: *moderate_home, probability: 0.11},
        not_admitted: {probability: rest, branches: {mild: {probability: 0.03, state: mild}, same: {probability: rest}, severe: {probability: 0.42, state: severe}}}}}}
    severe:
      utility: 0.321 - carers * 0.1
      cost: {health_care: 13591.06, informal_care: 116076.96}
      branches: {dies: *severe_dies, lives: {probability: rest, branches: {admitted: {<<: *severe_home, probability: 0.259},
        not_admitted: {probability: rest, branches: {moderate: {probability: 0.02, state: moderate}, same: {probability: rest}}}}}}
    mci_on:
      utility: *u_mci
      cost: {<<: *c_mci, drug: c_drug + 26 * 78.35}
      branches: {dies: *mci_dies, lives: {probability: rest, branches: {
        admitted: {probability: 0.024, branches: {same: {probability: rest, state: mci_home}, mild: {probability: mci_mild_on, state: mild_home}}},
        not_admitted: {probability: rest, branches: {
          same: {probability: rest, branches: &mci_on {stops: {probability: stopping(time), state: mci}, goes_on: {probability: rest, state: mci_on}}},
          mild: {probability: mci_mild_on, branches: &mild_on {stops: {probability: stopping(time), state: mild}, goes_on: {probability: rest, state: mild_on}}}}}}}}
    mild_on:
      utility: *u_mild
      cost: {<<: *c_mild, drug: c_drug + 26 * 78.35}
      branches: {dies: *mild_dies, lives: {probability: rest, branches: {
        admitted: {probability: 0.038, branches: {mci: {probability: 0.03, state: mci_home}, same: {probability: rest, state: mild_home},
          moderate: {probability: mild_moderate_on, state: moderate_home}, severe: {probability: mild_severe_on, state: severe_home}}},
        not_admitted: {probability: rest, branches: {mci: {probability: 0.03, branches: *mci_on}, same: {probability: rest, branches: *mild_on},
          moderate: {probability: mild_moderate_on, state: moderate}, severe: {probability: mild_severe_on, state: severe}}}}}}
    dead: {dead: true}

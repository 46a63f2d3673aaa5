format: 1
title: Sumatriptan for a migraine attack
description: >-
  A decision tree over the day after one attack. A second dose is taken if the headache returns.
  Of those who get no relief, a few go to the emergency room.
source: Evans et al. (1997), as rebuilt in the R package rdecision. The distributions are illustrative.
currency: CAD
willingness_to_pay: 50000
seed: 1

strategies:
  caffeine: {label: Caffeine with ergotamine}
  sumatriptan:
    label: Sumatriptan
    set: {c_dose: c_sumatriptan, p_relief: p_relief + gain, p_lasts: p_lasts_sumatriptan}

parameters:
  c_dose: {value: 1.32, label: A dose of caffeine with ergotamine}
  c_sumatriptan: {value: 16.10, label: A dose of sumatriptan, range: [12, 20]}
  c_emergency: {value: 63.16, label: A visit to the emergency room, distribution: gamma(cv=0.2)}
  c_admission: {value: 1093, label: A stay in hospital, distribution: gamma(cv=0.2)}
  p_relief: {value: 0.379, label: Relief on caffeine, distribution: beta(se=0.03)}
  gain:
    value: 0.179
    label: Added chance of relief on sumatriptan
    distribution: normal(se=0.045)
    range: [0.091, 0.268]
  p_lasts: {value: 0.703, label: Relief lasts on caffeine, distribution: beta(se=0.04)}
  p_lasts_sumatriptan: {value: 0.594, label: Relief lasts on sumatriptan, distribution: beta(se=0.04)}
  p_emergency: {value: 0.08, label: Emergency visit without relief, distribution: beta(se=0.02)}
  p_admission: {value: 0.002, label: Admission after a visit, distribution: beta(se=0.001)}
  day: {value: 1 / 365.25, label: A day in years}

population: {size: 100000}

model:
  tree:
    cost: {drug: c_dose}
    branches:
      relief:
        label: Relief
        probability: p_relief
        branches:
          lasts: {label: It lasts, probability: p_lasts, qalys: day}
          returns: {label: Headache returns, probability: rest, cost: {drug: c_dose}, qalys: 0.9 * day}
      no_relief:
        label: No relief
        probability: rest
        branches:
          endures: {label: Endures the attack, probability: rest, qalys: -0.3 * day}
          emergency:
            label: Emergency room
            probability: p_emergency
            cost: {hospital: c_emergency}
            branches:
              relief: {label: Relieved there, probability: rest, qalys: 0.1 * day}
              admitted: {label: Admitted, probability: p_admission, cost: {hospital: c_admission}, qalys: -0.3 * day}

analyses:
  univariate: {thresholds: {c_sumatriptan: [10, 40]}}

scenarios:
  small_gain: {label: Least gain in relief, set: {gain: 0.091}}
  large_gain: {label: Greatest gain in relief, set: {gain: 0.268}}

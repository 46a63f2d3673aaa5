# A Markov model: people move between states, a cycle at a time. All numbers are made up.
format: 1
title: A drug that slows a disease
currency: EUR
willingness_to_pay: 30000 # for one QALY
time: {horizon: 30 years, cycle: 3 months}
discount: {cost: 3%, effect: 3%}

# The first is the comparator. The others differ from it by the parameters that they set.
strategies:
  usual_care: {label: Usual care}
  drug: {label: New drug, set: {treated: 1}}

# A distribution is drawn in the probabilistic analysis. It, or a range, gets a bar in the tornado.
parameters:
  treated: 0
  r_progress: {value: 0.1, label: Yearly rate of progression, distribution: gamma(se=0.015)}
  hr_drug: {value: 0.7, label: Hazard ratio of the drug, distribution: lognormal(se=0.07)}
  c_drug: {value: 2500, label: Yearly price of the drug, range: [1500, 3500]}
  u_severe: {value: 0.55, label: Utility when severe, distribution: beta(se=0.05)}

# Costs and utilities are yearly, and rates are competing yearly hazards. Each may be a formula.
model:
  initial: mild
  states:
    mild:
      cost: {care: 500, drug: treated * c_drug}
      utility: 0.85
      rates:
        severe: r_progress * (hr_drug if treated else 1)
        dead: 0.02
    severe:
      cost: {care: 6000}
      utility: u_severe
      rates: {dead: 0.12}
    dead: {dead: true}

scenarios:
  half_price: {label: Half the price, set: {c_drug: 1250}}

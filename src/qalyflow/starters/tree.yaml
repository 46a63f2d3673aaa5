# A decision tree: one episode, with no time passing. All numbers are made up.
format: 1
title: A new antibiotic
currency: EUR
willingness_to_pay: 30000 # for one QALY

# The first is the comparator. The others differ from it by the parameters that they set.
strategies:
  usual_care: {label: Usual care}
  drug: {label: New antibiotic, set: {treated: 1}}

# A distribution is drawn in the probabilistic analysis. It, or a range, gets a bar in the tornado.
parameters:
  treated: 0
  p_fails: {value: 0.3, label: Risk that usual care fails, distribution: beta(se=0.03)}
  rr_drug: {value: 0.6, label: Relative risk of the drug, distribution: lognormal(se=0.08)}
  c_drug: {value: 900, label: Price of a course, range: [600, 1200]}
  c_hospital: {value: 8000, label: Cost of a hospital stay, distribution: gamma(se=1000)}

# Amounts add up along a path. A probability is given the branches before it, and `rest` is what
# the others of its fork leave.
model:
  tree:
    cost: {drug: treated * c_drug}
    branches:
      cured: {probability: rest, qalys: 0.9}
      not_cured:
        probability: p_fails * (rr_drug if treated else 1)
        branches:
          hospital: {probability: 0.4, cost: {care: c_hospital}, qalys: 0.6}
          home: {probability: rest, cost: {care: 300}, qalys: 0.8}

scenarios:
  half_price: {label: Half the price, set: {c_drug: 450}}

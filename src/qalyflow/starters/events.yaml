# An event model: each person's events come at their own exact times. All numbers are made up.
format: 1
title: A longer-lasting hip implant
currency: EUR
willingness_to_pay: 30000 # for one QALY
time: {horizon: 40 years}
discount: {cost: 3%, effect: 3%}

# The first is the comparator. The others differ from it by the parameters that they set.
strategies:
  usual_care: {label: Usual implant}
  new_implant: {label: New implant, set: {treated: 1}}

# A distribution is drawn in the probabilistic analysis. It, or a range, gets a bar in the tornado.
parameters:
  treated: 0
  r_failure: {value: 0.03, label: Yearly rate of failure, distribution: gamma(se=0.004)}
  hr_new: {value: 0.6, label: Hazard ratio of the new implant, distribution: lognormal(se=0.08)}
  r_die: {value: 0.05, label: Yearly rate of death}
  c_new: {value: 6000, label: Extra price of the new implant, range: [4000, 8000]}
  c_revision: {value: 15000, label: Cost of a revision, distribution: gamma(se=2000)}
  u_revised: {value: 0.65, label: Utility after a revision, distribution: beta(se=0.04)}

# More people make the Monte Carlo errors smaller.
population: {size: 50000}

# The model is this Python file, which reads the parameters as p.r_die and so on.
model: {python: NAME_model.py}

analyses:
  probabilistic: {draws: 500, people: 10000}

scenarios:
  half_price: {label: Half the extra price, set: {c_new: 3000}}

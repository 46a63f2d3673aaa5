format: 1
title: Gene therapy for haemophilia B
description: >-
  Etranacogene dezaparvovec against weekly prophylaxis with extended half-life factor IX,
  for adults with moderate to severe haemophilia B in Germany, at 2022 prices.
source: Meier, Fuchs, Galactionova, Hermans, Pletscher and Schwenkglenks, HB_CE_microsimulation.
currency: EUR
willingness_to_pay: 50000
seed: 1

time: {horizon: 92 years, cycle: 3 months}
discount: {cost: 0.03, effect: 0.03}

strategies:
  prophylaxis: {label: Factor IX prophylaxis}
  gene_therapy: {label: Etranacogene dezaparvovec, set: {gene_therapy: 1}}

parameters:
  gene_therapy: {value: 0, label: Gene therapy is given, group: Switches}
  switching: {value: 1, label: Prophylaxis resumes when the effect wanes, group: Switches}
  vial_sharing: {value: 1, label: Vials are shared, group: Switches}
  german_utilities: {value: 0, label: Utilities are German norms, group: Switches}
  draw_deaths: {value: 0, label: Deaths are drawn at random, group: Switches}
  surgery_on_crossing: {value: 0, label: A score that jumps the threshold leads to surgery, group: Switches}

  share_female: {value: 1328 / 28385, label: Share of women, distribution: "beta(alpha=1329, beta=27058)", source: WFH Annual Global Survey, group: Population and bleeds}
  mean_untreated_rate: {value: 32.9, label: Yearly bleeds without prophylaxis, distribution: gamma(se=3.48), source: Kavakli 2016, group: Population and bleeds}
  historic_rate: {value: 4.6, label: Yearly bleeds before the model starts, distribution: gamma(se=0.3478609), source: Booth 2018, group: Population and bleeds}
  share_joint: {value: 0.617, label: Share of bleeds in joints, distribution: "beta(alpha=5249.202, beta=3258.798)", source: Stephensen 2009, group: Population and bleeds}
  mortality_ratio: {value: 2.4, label: Mortality ratio at the historic bleed rate, distribution: gamma(se=0.3061224), source: Hassan 2021, group: Population and bleeds}
  bleeds_per_point: {value: 13, label: Joint bleeds per Pettersson point, distribution: gamma(se=1.020408), source: Fischer 2002, group: Population and bleeds}
  max_score: {value: 78, label: Highest Pettersson score, group: Population and bleeds}
  moderate_score: {value: 14, label: Score from which arthropathy is moderate, group: Population and bleeds}
  severe_score: {value: 22, label: Score from which arthropathy is severe, group: Population and bleeds}
  surgery_score: {value: 28, label: Pettersson score at surgery, source: Fischer 2011, group: Population and bleeds}

  prophylaxis_rate: {value: 4.19, label: Yearly bleeds on prophylaxis, distribution: gamma(se=0.5688776), source: Pipe 2023, group: Treatment effects}
  gene_rate: {value: 1.51, label: Yearly bleeds after gene therapy, distribution: gamma(se=0.5127551), source: Pipe 2023, group: Treatment effects}
  prophylaxis_reduction: {formula: 1 - prophylaxis_rate / 32.9, label: Share of bleeds prevented by prophylaxis, group: Treatment effects}
  gene_reduction: {formula: 1 - gene_rate / 32.9, label: Share of bleeds prevented by gene therapy, group: Treatment effects}
  success_probability: {value: 52 / 54, label: Chance that gene therapy works, distribution: "beta(alpha=53, beta=3)", source: Pipe 2023, group: Treatment effects}
  full_effect_years: {value: 10, label: Years of full effect, distribution: "uniform(low=5, high=15)", source: Assumption, group: Treatment effects}
  waning_per_year: {value: 0.1, label: Yearly loss of effect, distribution: "uniform(low=0.05, high=0.15)", source: Assumption, group: Treatment effects}
  switch_rate: {value: 4, label: Yearly bleeds above which prophylaxis resumes, source: Assumption, group: Treatment effects}

  prophylaxis_dose: {value: 40, label: "Weekly dose, IU/kg", source: EMA 2017, group: Resources}
  joint_bleed_dose: {value: 40, label: "Dose for a joint bleed, IU/kg", source: EMA 2017, group: Resources}
  other_bleed_dose: {value: 40, label: "Dose for another bleed, IU/kg", source: EMA 2017, group: Resources}
  vial_size: {value: 500, label: "Vial size, IU", source: EMA 2017, group: Resources}
  share_infused: {value: 148 / 190, label: Share of bleeds infused, distribution: "beta(alpha=149, beta=43)", source: Pipe 2023, group: Resources}
  share_admitted: {value: 50 / 180, label: Share of bleeds admitted, distribution: "beta(alpha=51, beta=131)", source: Burke 2021, group: Resources}
  admission_days: {value: 1.5, label: Days per admission, distribution: gamma(se=0.5207005), source: Burke 2021, group: Resources}
  surgery_days: {value: 27, label: Days in hospital for surgery, source: Ballal 2008, group: Resources}

  # 1.161164 takes 2014 euros to 2022
  price_gene_therapy: {value: 1500000, label: Price of gene therapy, source: Assumption, group: Prices}
  price_per_iu: {value: 1.7, label: Price of one IU of factor IX, source: Burke 2021, group: Prices}
  price_ward_day: {value: 514.29 * 1.161164, label: Price of a ward day, source: O'Hara 2017, group: Prices}
  price_icu_day: {value: 1265 * 1.161164, label: Price of an intensive-care day, source: O'Hara 2017, group: Prices}
  price_surgery: {value: (12.02 + 1719.43) / 2 * 1.161164, label: Price of joint surgery, source: O'Hara 2017, group: Prices}

  u_male: {value: 0.0212126, label: "Utility, men", source: Ara and Brazier 2010, group: Utilities}
  u_age: {value: -0.0002587, label: Utility per year of age, source: Ara and Brazier 2010, group: Utilities}
  u_age_squared: {value: -0.0000332, label: Utility per squared year of age, source: Ara and Brazier 2010, group: Utilities}
  u_intercept: {value: 0.9508566, label: Baseline utility, source: Ara and Brazier 2010, group: Utilities}
  loss_moderate: {value: 0.03, label: "Utility loss, moderate arthropathy", distribution: gamma(se=0.02679503), source: Fischer 2016, group: Utilities}
  loss_severe: {value: 0.07, label: "Further loss, severe arthropathy", distribution: gamma(se=0.02587362), source: Fischer 2016, group: Utilities}
  loss_joint_bleed: {value: 0.2, label: "Utility loss, joint bleed", distribution: gamma(se=0.04606106), source: Neufeld 2012, group: Utilities}
  loss_other_bleed: {value: 0.2, label: "Utility loss, other bleed", distribution: gamma(se=0.04606106), source: Neufeld 2012, group: Utilities}
  bleed_days: {value: 1, label: Days that a bleed lowers utility, source: Neufeld 2012, group: Utilities}
  loss_infusions: {value: 0.0156, label: "Utility loss, weekly infusions", distribution: gamma(se=0.004722633), source: Johnston 2021, group: Utilities}
  loss_surgery: {value: 0.18, label: "Utility loss, surgery", distribution: gamma(se=0.02920748), source: Carroll 2019, group: Utilities}

joint_distributions:
  - kind: normal
    parameters: [u_male, u_age, u_age_squared, u_intercept]
    covariance:
      - [7.1e-6]
      - [-3.8e-8, 1.4e-7]
      - [3.8e-10, -1.5e-9, 1.6e-11]
      - [-2.5e-6, -2.8e-6, 2.8e-8, 6.1e-5]

tables:
  mortality: {kind: life_table, file: germany_mortality_2017.csv, source: "Human Mortality Database, Germany, 2017"}
  weight: {file: germany_weight_2017.csv, keys: [age, sex], value: kg, outside: nearest, source: "Statistisches Bundesamt, Mikrozensus 2017"}
  utility_norms: {file: germany_utility_norms.csv, keys: [age, sex], value: utility, outside: nearest, source: Grochtdreis 2019}

population:
  size: 10000
  attributes:
    sex: choice(female=share_female, male=1 - share_female)
    age: truncated_normal(mean=36.3, sd=15.3, low=18, high=110)
    untreated_bleed_rate: gamma(mean=mean_untreated_rate, sd=17.4)

model: {python: qalyflow.models.haemophilia}

analyses:
  cohort:
    set:
      population.attributes: {sex: choice(male=1), age: 36.3, untreated_bleed_rate: mean_untreated_rate}
      success_probability: 1
    cycles: [1 year, 3 months, 1 month, 1 week]
  probabilistic:
    draws: 2000
    people: 1000
    groups:
      Durability of gene therapy: [full_effect_years, waning_per_year, success_probability]
      Bleed rates: [mean_untreated_rate, historic_rate, prophylaxis_rate, gene_rate]
  univariate:
    thresholds: {price_gene_therapy: [0, 5000000]}

scenarios:
  week_long_bleeds: {label: Bleeds lower utility for 7 days, set: {bleed_days: 7}}
  costly_icu: {label: "Intensive care at 6,000 a day", set: {price_icu_day: 6000}}
  no_switching: {label: No return to prophylaxis, set: {switching: 0}}
  no_vial_sharing: {label: No vial sharing, set: {vial_sharing: 0}}
  cost_minimisation: {label: Costs only, set: {willingness_to_pay: 0}}
  age_18: {label: Treated at 18, set: {population.attributes.age: 18}}
  age_60: {label: Treated at 60, set: {population.attributes.age: 60}}
  german_utilities: {label: German population norms, set: {german_utilities: 1}}
  drawn_deaths: {label: Deaths drawn at random, set: {draw_deaths: 1}}
  scores_as_cited: {label: Joint scores as in their sources, set: {moderate_score: 13, surgery_on_crossing: 1}}
  bleed_reduction: {label: Bleed reduction, sweep: {gene_reduction: {from: 0.1, to: 1, step: 0.1}}}
  duration: {label: Years of full effect, sweep: {full_effect_years: [1, 5, 10, 15, 20, 25, 30]}}
  waning: {label: Yearly loss of effect, sweep: {waning_per_year: {from: 0.05, to: 0.5, step: 0.05}}}
  success: {label: Chance of success, sweep: {success_probability: {from: 0.5, to: 1, step: 0.1}}}
  prices:
    label: Both prices
    sweep:
      price_gene_therapy: {from: 1000000, to: 3000000, step: 500000}
      price_per_iu: {from: 0, to: 3, step: 0.5}

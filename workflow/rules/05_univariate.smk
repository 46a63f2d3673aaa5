# The target univariate, and the jobs run_univariate and report_univariate.
plan.add_rules("univariate")

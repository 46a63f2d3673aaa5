# The target scenarios, and the jobs run_scenarios and report_scenarios.
plan.add_rules("scenarios")

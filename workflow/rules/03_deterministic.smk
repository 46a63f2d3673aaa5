# The target deterministic, and the jobs run_deterministic and report_deterministic.
plan.add_rules("deterministic")

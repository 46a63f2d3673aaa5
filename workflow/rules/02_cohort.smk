# The target cohort, and the jobs run_cohort and report_cohort.
plan.add_rules("cohort")

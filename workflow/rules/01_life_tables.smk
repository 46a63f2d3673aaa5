# The target life_tables, and the jobs run_life_tables and report_life_tables.
plan.add_rules("life_tables")

# The target publication, and the jobs run_publication and report_publication.
plan.add_rules("publication")

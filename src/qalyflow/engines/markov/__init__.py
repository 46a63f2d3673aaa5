"""State models: the cohort solution and the microsimulation of one definition."""

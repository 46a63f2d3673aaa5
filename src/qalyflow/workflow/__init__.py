"""What the Snakemake rules need: the plan, the jobs, and new projects."""

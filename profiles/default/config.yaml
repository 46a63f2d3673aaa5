# Snakemake reads this by itself.

# Carry on after an interruption. The Snakefile takes a lock of its own, which a kill releases.
rerun-incomplete: true
nolock: true

# qalyflow's own records say what has changed, so that moving a project reruns nothing.
rerun-triggers: [mtime]

scheduler: greedy

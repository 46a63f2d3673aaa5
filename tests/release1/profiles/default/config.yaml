# Snakemake reads this by itself.

# Carry on after an interruption. The Snakefile takes a lock of its own, which a kill releases.
rerun-incomplete: true
nolock: true

# Stamp files say what has changed, so neither a moved project nor a new Python reruns anything.
rerun-triggers: [mtime]

scheduler: greedy

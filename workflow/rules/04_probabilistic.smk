rule simulate_shard:
    input:
        needs=lambda w: plan.shard_needs(w.study),
    output:
        "data_deriv/{study}/04_probabilistic/shards/{inputs,[0-9a-f]+}/{draws,[0-9]+-[0-9]+}/outcomes.parquet",
    log:
        "logs/{study}/shard_{draws}_{inputs}.log",
    params:
        command=command,
    priority: 3  # the longest jobs go first, so that short ones fill the cores at the end
    threads: lambda w: plan.threads(w.study, "shards", w.draws)
    resources:
        mem_mb=lambda w, threads: 1000 + 100 * threads,
        runtime=lambda w: plan.minutes(w.study, "shards", w.draws),
    shell:
        run_job("shard {output:q}")


rule run_probabilistic:
    input:
        stamp=lambda w: plan.run_stamp(w.study, "probabilistic"),
        shards=lambda w: plan.shard_files(w.study),
    output:
        plan.tables("probabilistic"),
    log:
        "logs/{study}/run_probabilistic.log",
    params:
        command=command,
    priority: 2
    resources:
        mem_mb=lambda w: plan.merge_megabytes(w.study),
    shell:
        run_job("merge")


# The target probabilistic, and the job report_probabilistic.
plan.add_rules("probabilistic")

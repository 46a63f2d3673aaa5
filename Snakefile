configfile: "config/config.yaml"


include: "workflow/rules/common.smk"


rule all:
    default_target: True
    localrule: True
    input:
        "results/index.html",
        plan.index_inputs(),


include: "workflow/rules/01_life_tables.smk"
include: "workflow/rules/02_cohort.smk"
include: "workflow/rules/03_deterministic.smk"
include: "workflow/rules/04_probabilistic.smk"
include: "workflow/rules/05_univariate.smk"
include: "workflow/rules/06_scenarios.smk"
include: "workflow/rules/07_publication.smk"


rule write_index:
    localrule: True
    input:
        plan.index_inputs(),
    output:
        "results/index.html",
    log:
        "logs/index.log",
    shell:
        "{JOB:q} --log {log:q} index {output:q}"

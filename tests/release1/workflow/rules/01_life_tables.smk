rule life_tables:
    localrule: True
    input:
        plan.targets("life_tables"),


rule run_life_tables:
    input:
        lambda w: plan.run_stamp(w.study, "life_tables"),
    output:
        plan.tables("life_tables"),
    log:
        "logs/{study}/run_life_tables.log",
    params:
        command=command,
    shell:
        run_job("run life_tables")


rule report_life_tables:
    input:
        lambda w: plan.report_inputs(w.study, "life_tables"),
    output:
        plan.reports("life_tables"),
    log:
        "logs/{study}/report_life_tables.log",
    params:
        command=command,
    shell:
        report_job("life_tables")

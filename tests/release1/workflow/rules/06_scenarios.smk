rule scenarios:
    localrule: True
    input:
        plan.targets("scenarios"),


rule run_scenarios:
    input:
        lambda w: plan.run_stamp(w.study, "scenarios"),
    output:
        plan.tables("scenarios"),
    log:
        "logs/{study}/run_scenarios.log",
    params:
        command=command,
    threads: lambda w: plan.threads(w.study, "scenarios")
    resources:
        runtime=lambda w: plan.minutes(w.study, "scenarios"),
    shell:
        run_job("run scenarios")


rule report_scenarios:
    input:
        lambda w: plan.report_inputs(w.study, "scenarios"),
    output:
        plan.reports("scenarios"),
    log:
        "logs/{study}/report_scenarios.log",
    params:
        command=command,
    shell:
        report_job("scenarios")

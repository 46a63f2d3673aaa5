rule univariate:
    localrule: True
    input:
        plan.targets("univariate"),


rule run_univariate:
    input:
        lambda w: plan.run_stamp(w.study, "univariate"),
    output:
        plan.tables("univariate"),
    log:
        "logs/{study}/run_univariate.log",
    params:
        command=command,
    threads: lambda w: plan.threads(w.study, "univariate")
    resources:
        runtime=lambda w: plan.minutes(w.study, "univariate"),
    shell:
        run_job("run univariate")


rule report_univariate:
    input:
        lambda w: plan.report_inputs(w.study, "univariate"),
    output:
        plan.reports("univariate"),
    log:
        "logs/{study}/report_univariate.log",
    params:
        command=command,
    shell:
        report_job("univariate")

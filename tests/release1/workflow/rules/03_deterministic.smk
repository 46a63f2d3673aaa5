rule deterministic:
    localrule: True
    input:
        plan.targets("deterministic"),


rule run_deterministic:
    input:
        lambda w: plan.run_stamp(w.study, "deterministic"),
    output:
        plan.tables("deterministic"),
    log:
        "logs/{study}/run_deterministic.log",
    params:
        command=command,
    threads: lambda w: plan.threads(w.study, "deterministic")
    resources:
        runtime=lambda w: plan.minutes(w.study, "deterministic"),
    shell:
        run_job("run deterministic")


rule report_deterministic:
    input:
        lambda w: plan.report_inputs(w.study, "deterministic"),
    output:
        plan.reports("deterministic"),
    log:
        "logs/{study}/report_deterministic.log",
    params:
        command=command,
    shell:
        report_job("deterministic")

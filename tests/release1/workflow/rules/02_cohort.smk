rule cohort:
    localrule: True
    input:
        plan.targets("cohort"),


rule run_cohort:
    input:
        lambda w: plan.run_stamp(w.study, "cohort"),
    output:
        plan.tables("cohort"),
    log:
        "logs/{study}/run_cohort.log",
    params:
        command=command,
    shell:
        run_job("run cohort")


rule report_cohort:
    input:
        lambda w: plan.report_inputs(w.study, "cohort"),
    output:
        plan.reports("cohort"),
    log:
        "logs/{study}/report_cohort.log",
    params:
        command=command,
    shell:
        report_job("cohort")

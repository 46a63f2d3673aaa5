rule publication:
    localrule: True
    input:
        plan.targets("publication"),


rule run_publication:
    input:
        lambda w: plan.run_stamp(w.study, "publication"),
    output:
        plan.tables("publication"),
    log:
        "logs/{study}/run_publication.log",
    params:
        command=command,
    shell:
        run_job("run publication")


rule report_publication:
    input:
        lambda w: plan.report_inputs(w.study, "publication"),
    output:
        plan.reports("publication"),
    log:
        "logs/{study}/report_publication.log",
    params:
        command=command,
    shell:
        report_job("publication")

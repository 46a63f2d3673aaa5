# The three rules of any stage, for `Plan.add_rules`. Older projects get them too, so they rely on
# nothing in common.smk. Snakemake puts this folder on sys.path: keep modules out of it.


def qalyflow_stage_rules(plan, stage):
    name = stage.name
    job = "{params.command:q} --log {log:q}"
    command = lambda w, output: plan.command(w.study)  # see `command` in common.smk
    sized = {"runtime": lambda w: plan.minutes(w.study, name)} if stage.work else {}

    if not workflow.is_rule(name):

        rule:
            name:
                name
            localrule: True
            input:
                plan.targets(name),

    if not workflow.is_rule(f"run_{name}"):

        rule:
            name:
                f"run_{name}"
            input:
                lambda w: plan.run_stamp(w.study, name),
            output:
                plan.tables(name),
            log:
                "logs/{study}/run_" + name + ".log",
            params:
                command=command,
            priority: 2  # ahead of the reports, which fill the cores at the end
            threads: lambda w: plan.threads(w.study, name)
            resources:
                **sized,
            shell:
                job + " --threads {threads} run " + name

    if not workflow.is_rule(f"report_{name}"):

        rule:
            name:
                f"report_{name}"
            input:
                lambda w: plan.report_inputs(w.study, name),
            output:
                plan.reports(name),
            log:
                "logs/{study}/report_" + name + ".log",
            params:
                command=command,
            priority: int(name in ("deterministic", "probabilistic"))  # the longest
            shell:
                job + " report " + name

"""An optional stage, for studies with the parameter `toll`, and a stage that needs it."""

from dataclasses import replace

from qalyflow.catalogue import STAGES, Stage


def with_toll():
    toll = Stage(
        "01b",
        "toll",
        "Tolls",
        ("doubled",),
        run="made_up:run_toll",
        report="made_up:blocks",
        reads=("parameters", "currency"),
        runs_model=False,
        checks="made_up:checks",
        applies="made_up:applies",
        asked_by="the parameter `toll`",
        in_publication="made_up:blocks",
    )
    bill = replace(
        toll, number="06b", name="bill", title="Bills", run="made_up:run_bill", reads=(), checks=""
    )
    stages = STAGES | {"toll": toll, "bill": replace(bill, needs=("toll",), in_publication="")}
    stages["probabilistic"] = replace(stages["probabilistic"], needs=("toll",))
    return dict(sorted(stages.items(), key=lambda item: item[1].number))


def declare():
    stages = with_toll()
    STAGES.clear()
    STAGES.update(stages)


def applies(study):
    return "toll" in study.spec.parameters


def checks(study):
    from qalyflow.errors import Place

    def check():
        if study.parameters.base["toll"] < 0:
            raise Place("toll").error("the toll is negative", "give 0 or more")

    yield check


def run_toll(run):
    import pandas as pd

    run.write(doubled=pd.DataFrame({"amount": [2.0 * run.study.parameters.base["toll"]]}))


def run_bill(run):
    run.write(doubled=2 * run.earlier("toll")["doubled"])


def blocks(results):
    from qalyflow.reports.document import Paragraph

    yield Paragraph(f"The toll is {results['toll']['doubled']['amount'].item():.0f}.")

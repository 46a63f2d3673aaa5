"""Why the published probabilistic result for gene therapy differs from ours.

In the original's draws, who pays for prophylaxis follows that draw's successes, but who bleeds as
after a success follows those of the first draw of each batch of 20. This runs our model with that
one change, beside the model as it is: `python -m benchmarks published_psa`.
"""

from __future__ import annotations

import tempfile
from pathlib import Path

import qalyflow
from benchmarks.measure import path_of, report
from qalyflow.models import haemophilia

FAULTY_STEPS = """
FIRST_DRAW = model.stream("success in the first draw of the batch")
begin = init


def init(life, person, p):
    begin(life, person, p)
    other = uniform(life, FIRST_DRAW) < 53 / 56 * p.gene_therapy  # the mean chance over draws
    person.bleeds_as_success = person.therapy_works == 1 if life.draw % 20 == 1 else other


def treatment(years, person, p):
    waned = p.waning_per_year * max(0.0, years - p.full_effect_years)
    after_therapy = person.untreated_bleed_rate * (1 - max(0.0, p.gene_reduction - waned))
    on_prophylaxis = person.untreated_bleed_rate * (1 - p.prophylaxis_reduction)
    bleed_rate = after_therapy if person.bleeds_as_success else on_prophylaxis
    if person.therapy_works and bleed_rate > p.switch_rate:
        return after_therapy * (1 - p.prophylaxis_reduction), True
    return bleed_rate, not person.therapy_works
"""


def show(what: str, patch: dict[str, object]) -> None:
    patch |= {"analyses.probabilistic.people": 100}
    tables = qalyflow.run(path_of("haemophilia"), "probabilistic", set=patch)
    row = tables["incremental"].iloc[1]
    for own in tables["summary"].itertuples():
        report(
            f"{what}, {own.strategy}",
            f"{own.cost:,.0f} ({own.cost_se:,.0f}); {own.qalys:.2f} ({own.qalys_se:.3f})",
        )
    increments = (
        f"{row.incremental_cost:,.0f} ({row.incremental_cost_se:,.0f}); {row.incremental_qalys:.2f}"
    )
    report(
        f"{what}, increment",
        f"{increments} ({row.incremental_qalys_se:.3f}); {row.share_dominant:.2%} dominant",
    )


def main() -> None:
    show("as it is", {})
    with tempfile.TemporaryDirectory() as folder:
        source = Path(haemophilia.__file__).read_text()
        source = source.replace("fields={", 'fields={"bleeds_as_success": bool,')
        (Path(folder) / "faulty.py").write_text(source + FAULTY_STEPS)
        show("with the fault", {"model.python": Path(folder) / "faulty.py"})

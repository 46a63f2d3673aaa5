"""Stage 04: uncertainty in all parameters together, in one run or merged from shards."""

from __future__ import annotations

from collections.abc import Sequence
from pathlib import Path

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc

from qalyflow.engines.build import build_model
from qalyflow.engines.sampling import draw_parameters
from qalyflow.running.context import Run
from qalyflow.running.curves import caps
from qalyflow.running.decision import analyse_draws
from qalyflow.running.draws import NOISE, simulate_draws
from qalyflow.running.noise import noise_notes
from qalyflow.running.solvers import COHORT, MICROSIMULATION
from qalyflow.storage import open_table, read_table

MOST_CAP_DRAWS = 2000  # each costs as much as solving it, and these give a share to about 1 point


def run_stage(run: Run) -> None:
    draws = range(run.study.spec.analyses.probabilistic.draws)
    _summarise(run, simulate_draws(run, draws, "people"))


def merge_shards(run: Run, shards: Sequence[Path]) -> None:
    """The last shard may hold more draws than the study now asks for."""
    settings = run.study.spec.analyses.probabilistic
    table = pd.concat(
        [read_table(shard / "outcomes.parquet") for shard in shards], ignore_index=True
    )
    for shard in shards if settings.keep_people else ():
        with open_table(shard / "persons.parquet") as file:
            for batch in file.iter_batches():
                rows = pa.Table.from_batches([batch]).replace_schema_metadata()
                run.out.write("people", rows.filter(pc.field("draw") < settings.draws))
    table.attrs = {}
    _summarise(run, table[table["draw"] < settings.draws])


def _summarise(run: Run, table: pd.DataFrame) -> None:
    study, settings = run.study, run.study.spec.analyses.probabilistic
    drawn = draw_parameters(study, range(settings.draws))
    parameters = pd.DataFrame({"draw": np.arange(settings.draws), **study.parameters.derive(drawn)})
    groups = {
        f"Drawn with {j.names[0]}": list(j.names)
        for j in study.parameters.joints
        if len(j.names) > 1
    }
    if len(study.parameters.posterior) > 1:
        groups["Calibrated"] = list(study.parameters.posterior)
    groups |= settings.groups
    named = [*drawn, *(name for names in groups.values() for name in names)]
    uncertain = parameters[list(dict.fromkeys(named))]
    draws = table.drop(columns=NOISE, errors="ignore")
    run.write(
        parameters=parameters, **analyse_draws(draws, uncertain, groups, study.willingness_to_pay)
    )
    if study.spec.model.partition:
        model, values = build_model(study, run.interpreted), study.parameters.for_strategies(drawn)
        run.write(caps=caps(model, values, min(settings.draws, MOST_CAP_DRAWS), run.threads))
    if NOISE[0] not in table:
        run.write_notes([("solver", COHORT)])
        return
    people = str(study.population.count(settings.people))
    run.write_notes([("solver", MICROSIMULATION), ("people", people), *noise_notes(run, table)])

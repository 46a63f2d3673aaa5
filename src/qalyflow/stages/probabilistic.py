"""Stage 04: uncertainty in all parameters together, in one run or merged from shards."""

from __future__ import annotations

from collections.abc import Sequence
from pathlib import Path

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc

from qalyflow.engines.sampling import draw_parameters
from qalyflow.stages.context import Run
from qalyflow.stages.decision import analyse_draws
from qalyflow.stages.draws import NOISE, simulate_draws
from qalyflow.storage import open_table, read_table
from qalyflow.study.study import Study

NOTABLE_NOISE = 0.1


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
    groups |= settings.groups
    named = [*drawn, *(name for names in groups.values() for name in names)]
    uncertain = parameters[list(dict.fromkeys(named))]
    draws = table.drop(columns=NOISE)
    run.write(
        parameters=parameters, **analyse_draws(draws, uncertain, groups, study.willingness_to_pay)
    )
    run.write_notes(
        [("people", str(study.population.count(settings.people))), *_noise_note(study, table)]
    )


def _noise_note(study: Study, table: pd.DataFrame) -> list[tuple[str, str]]:
    """Chance between people widens every interval and raises EVPI, so say how much there is."""
    price, count = study.willingness_to_pay, len(study.strategies)
    benefit = (price * table["qalys"] - table["cost"]).to_numpy().reshape(-1, count)
    cost, qalys, _, both = (table[name].to_numpy().reshape(-1, count) for name in NOISE)
    noise = (cost + price**2 * qalys - 2 * price * both).mean(axis=0)
    variance = (benefit - (count > 1) * benefit[:, :1]).var(axis=0)
    if not variance.any() or np.isnan(noise).any():
        return []
    share = min(float((noise[variance > 0] / variance[variance > 0]).max()), 1.0)
    text = (
        f"Chance between the people of a draw accounts for up to {share:.1%} of the variance of "
        f"{'incremental ' if count > 1 else ''}net benefit between draws."
    )
    if share > NOTABLE_NOISE:
        text += (
            " That widens the intervals and raises EVPI; more people in each draw would reduce it."
        )
    return [("noise", text)]

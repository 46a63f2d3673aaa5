"""Simulates a range of probabilistic draws: the work of one shard."""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np
import pandas as pd
import pyarrow as pa

from qalyflow.engines.batch import Chunk, run_chunks
from qalyflow.engines.build import build_model
from qalyflow.engines.moments import Moments
from qalyflow.stages.context import Run
from qalyflow.stages.outcomes import people_table
from qalyflow.stages.preflight import DrawnCases

# Of each draw's increments: what its people's luck adds to their variance.
NOISE = ["noise_cost", "noise_qalys", "noise_life_years", "noise_cost_qalys"]


def simulate_draws(run: Run, draws: range, people_name: str) -> pd.DataFrame:
    """Each draw's outcomes. If the study keeps its people, they go to the table `people_name`."""
    study, settings = run.study, run.study.spec.analyses.probabilistic
    model = build_model(study, run.interpreted)
    cases = DrawnCases(model, draws)
    cases.check()

    def digest(chunk: Chunk) -> tuple[Moments, bool, pa.Table | None]:
        rows = people_table(chunk) if settings.keep_people else None
        if rows is not None:
            rows = rows.add_column(0, "draw", pa.repeat(chunk.case.draw - 1, len(rows)))
        return chunk.moments, chunk.is_last, rows

    def results() -> Iterator[np.ndarray]:
        total = None
        with run.progress(
            "probabilistic", len(draws) * study.population.count(settings.people)
        ) as advance:
            for moments, is_last, rows in run_chunks(cases, run.threads, digest):
                total = moments if total is None else total + moments
                if rows is not None:
                    run.out.write(people_name, rows)
                advance(moments.count)
                if is_last:
                    yield np.hstack(
                        [total.means, total.covariances(paired=len(study.strategies) > 1)]
                    )
                    total = None

    table = pd.DataFrame(np.concatenate(list(results())), columns=[*model.layout.columns, *NOISE])
    table.insert(0, "draw", np.repeat(np.arange(draws.start, draws.stop), len(study.strategies)))
    table.insert(1, "strategy", list(study.strategies) * len(draws))
    return table

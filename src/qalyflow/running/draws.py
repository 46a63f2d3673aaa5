"""Solves or simulates a range of probabilistic draws: the work of one shard."""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np
import pandas as pd
import pyarrow as pa

from qalyflow.checks.preflight import DrawnCases
from qalyflow.engines.batch import Chunk, run_chunks
from qalyflow.engines.build import build_model
from qalyflow.engines.exact import Batch, solve_batch
from qalyflow.engines.moments import Moments
from qalyflow.engines.seam import Model
from qalyflow.running.context import Run
from qalyflow.running.outcomes import people_table
from qalyflow.running.solvers import sets_at_once

# What chance within a draw adds to the variance of its outcomes, and of its increments.
_PRODUCTS = ("cost", "qalys", "life_years", "cost_qalys")
OWN_NOISE = [f"own_noise_{name}" for name in _PRODUCTS]
PAIRED_NOISE = [f"noise_{name}" for name in _PRODUCTS]
NOISE = [*OWN_NOISE, *PAIRED_NOISE]


def simulate_draws(run: Run, draws: range, people_name: str) -> pd.DataFrame:
    """Each draw's outcomes. If the study keeps its people, they go to the table `people_name`."""
    study, settings = run.study, run.study.spec.analyses.probabilistic
    model = build_model(study, run.interpreted)
    cases = DrawnCases(model, draws)
    cases.check()
    if at_once := sets_at_once(model, "probabilistic"):
        batch = Batch(model, cases.strategies, len(draws), cases.context)
        means = solve_batch(batch, at_once, run.threads)
        return _table(model, draws, means.reshape(-1, means.shape[2]), [])
    people = study.population.count(settings.people)

    def digest(chunk: Chunk) -> tuple[Moments, bool, pa.Table | None]:
        rows = people_table(chunk) if settings.keep_people else None
        if rows is not None:
            rows = rows.add_column(0, "draw", pa.repeat(chunk.case.draw - 1, len(rows)))
        return chunk.moments, chunk.is_last, rows

    def results() -> Iterator[np.ndarray]:
        total = None
        with run.progress("probabilistic", len(draws) * people) as advance:
            for moments, is_last, rows in run_chunks(cases, run.threads, digest):
                total = moments if total is None else total + moments
                if rows is not None:
                    run.out.write(people_name, rows)
                advance(moments.count)
                if is_last:
                    noise = np.hstack([total.covariances(paired) for paired in (False, True)])
                    if study.population.is_fixed(people) and not total.luck:
                        noise.fill(np.nan)  # not measured in this draw
                    yield np.hstack([total.means, noise])
                    total = None

    return _table(model, draws, np.concatenate(list(results())), NOISE)


def _table(model: Model, draws: range, rows: np.ndarray, noise: list[str]) -> pd.DataFrame:
    study, table = model.study, pd.DataFrame(rows, columns=[*model.layout.columns, *noise])
    table.insert(0, "draw", np.repeat(np.arange(draws.start, draws.stop), len(study.strategies)))
    table.insert(1, "strategy", list(study.strategies) * len(draws))
    return table

"""Stage 03: the microsimulation of the whole population at the base values."""

from __future__ import annotations

import itertools
from collections.abc import Sequence
from dataclasses import dataclass
from functools import partial

import numpy as np
import pandas as pd
import pyarrow as pa

from qalyflow.economics import convergence
from qalyflow.engines.batch import Chunk, moments_of, run_chunks
from qalyflow.engines.moments import Moments
from qalyflow.engines.seam import Model, Tallies
from qalyflow.running import outcomes, people
from qalyflow.running.agreement import add_tallies, agreement, comparable_cohort
from qalyflow.running.context import Run
from qalyflow.running.course import cohort_course, course_tables
from qalyflow.running.curves import curve_tables
from qalyflow.running.tree import tree_tables


@dataclass(frozen=True)
class Digest:
    """All that is kept of a chunk."""

    moments: Moments
    pieces: list[Moments]  # the same people, cut at the checkpoints of convergence
    tallies: Sequence[Tallies]
    sample: people.Sample
    rows: dict[str, pa.Table]


def run_stage(run: Run) -> None:
    study = run.study
    case = outcomes.base_case(study, None, interpreted=run.interpreted)
    model = case.model
    notes = model.rehearse(case.prepared(), case.draw_people(range(1)))
    checkpoints = convergence.checkpoints(case.people)
    moments = running = None
    tallies: Sequence[Tallies] = ()
    history, samples = [], []
    with run.progress("deterministic", case.people) as advance:
        for digest in run_chunks([case], run.threads, partial(_digest, checkpoints), detail=True):
            moments = digest.moments if moments is None else moments + digest.moments
            tallies = add_tallies(tallies, digest.tallies)
            if digest.sample.outcomes.size:
                samples.append(digest.sample)
            for piece in digest.pieces:
                running = piece if running is None else running + piece
                history += [running] if running.count in checkpoints else []
            for name, rows in digest.rows.items():
                run.out.write(name, rows)
            advance(digest.moments.count)
    assert moments is not None

    summary, incremental = outcomes.decision_tables(model, moments)
    means = _running_means(model, history)
    run.write(summary=summary, incremental=incremental, convergence=means)
    step = case.people if case.has_fixed_people else 1
    run.write(precision=convergence.precision(means, study.precision, step))
    run.write(
        **course_tables(model, tallies, case.people), **people.variation_tables(study, samples)
    )
    topics = [("model", note) for note in notes]
    if moments.luck:
        topics.append(("fixed_people", _fixed_people_note(moments.luck)))
    if solutions := comparable_cohort(model):
        course = cohort_course(model, solutions)
        run.write(agreement=agreement(model, moments, solutions), cohort_trace=course["trace"])
        topics.append(("cohort", solutions[0].method))
    run.write(**tree_tables(model), **curve_tables(model))
    run.write_notes(topics)


def _fixed_people_note(luck: Moments) -> str:
    start = "The people come from a file and are the same for every seed"
    if luck.products.any():
        return (
            f"{start}, so the Monte Carlo errors hold only their luck, measured by running them"
            " again. They say nothing of how well the file stands for other people."
        )
    return (
        f"{start}. Running them again with other random numbers changed no outcome, so the Monte"
        " Carlo errors are 0. That says nothing of how well the file stands for other people."
    )


def _digest(checkpoints: list[int], chunk: Chunk) -> Digest:
    first, count = chunk.people[0].first, chunk.people[0].count
    model, values, luck = chunk.case.model, chunk.simulated.outcomes, chunk.luck
    cuts = [0, *(c - first for c in checkpoints if first < c < first + count), count]
    pieces = [chunk.moments]
    if len(cuts) > 2:
        columns = len(model.layout.columns)
        pieces = [
            moments_of(values[:, a:b], columns, None if luck is None else luck[:, a:b])
            for a, b in itertools.pairwise(cuts)
        ]
    settings, rows = model.study.spec.analyses.deterministic, {}
    if settings.keep_people:
        rows["people"] = outcomes.people_table(chunk)
    if settings.paths and chunk.simulated.moves:
        rows["paths"] = _paths(chunk)
    return Digest(chunk.moments, pieces, chunk.simulated.tallies, people.sample_of(chunk), rows)


def _paths(chunk: Chunk) -> pa.Table:
    """Each person's first state, and each change of it."""
    model, parts = chunk.case.model, []
    states = pa.array(list(model.layout.states))
    for strategy, moves in zip(model.study.strategies, chunk.simulated.moves, strict=True):
        order = np.argsort(moves.person, kind="stable")
        columns = {
            "person": chunk.people[0].first + moves.person[order].astype(np.int64),
            "strategy": pa.repeat(strategy, len(order)),
            "time": moves.time[order],
            "state": states.take(moves.target[order]),
        }
        parts.append(pa.table(columns))
    return pa.concat_tables(parts)


def _running_means(model: Model, history: list[Moments]) -> pd.DataFrame:
    rows = [
        (moments.count, strategy, name, mean, error)
        for moments in history
        for name, means, errors in outcomes.measures(moments, model.study.willingness_to_pay)
        for strategy, mean, error in zip(model.study.strategies, means, errors, strict=True)
    ]
    columns = ["count", "strategy", "measure", "mean", "se"]
    return convergence.with_blocks(pd.DataFrame(rows, columns=columns))

"""Report 01: how each file was read, and what it holds."""

from __future__ import annotations

from collections.abc import Iterator
from functools import partial

import pandas as pd

from qalyflow.reports.curves import draw_inputs
from qalyflow.reports.document import (
    Block,
    Column,
    Figure,
    Heading,
    Paragraph,
    Table,
    numbers,
    rounded,
    texts,
)
from qalyflow.reports.sections.results import Results, notes

_MEASURES = {
    "probability": "Yearly probability of death",
    "rate": "Yearly death rate",
    "survival": "Share surviving",
    "life_expectancy": "Life expectancy (years)",
    "stated_life_expectancy": "Life expectancy in the file",
}
MOST_PRINTED = 40


def blocks(results: Results) -> Iterator[Block]:
    tables = results["life_tables"]
    files = tables["files"]
    yield Heading("Files")
    if files.empty:
        yield Paragraph(
            "This study reads no tables: all its inputs are parameters in the study file."
        )
        return
    titles = {"table": "Table", "file": "File", "read_as": "Read as"}
    yield Table(
        "01 Files", "How each input was read.", [texts(t, files[n]) for n, t in titles.items()]
    )
    for kind, show in (("life_tables", _life_table), ("lookups", _lookup), ("matrices", _matrices)):
        for name, rows in tables[kind].groupby("table", sort=False) if len(tables[kind]) else ():
            spec = results.study.spec.tables[name]
            yield Heading(spec.label or name)
            if spec.source:
                yield Paragraph(f"Source: {spec.source}")
            yield from show(results, name, list(results.study.spec.tables).index(name) + 1, rows)


def _each_rounded(title: str, values: pd.Series, digits: int = 4) -> Column:
    return Column(title, [rounded(value, digits) for value in values])


def _life_table(results: Results, name: str, number: int, rows: pd.DataFrame) -> Iterator[Block]:
    rows = rows.dropna(axis=1, how="all")
    beside = [column for column in rows if column not in ("table", "sex", "age", *_MEASURES)]
    panels = {_MEASURES[m]: m for m in ("survival", "probability", "life_expectancy")}
    draw = partial(draw_inputs, rows, "age", "Age", "sex", panels, logarithmic="probability")
    yield Figure(
        f"01_table_{number}", f"Survival, risk of death and life expectancy in {name}.", draw
    )

    def columns(shown: pd.DataFrame) -> list[Column]:
        keys = [texts("Sex", shown["sex"]), _each_rounded("Age", shown["age"])]
        risks = [
            numbers(_MEASURES[m], shown[m], digits=1, least=5)
            for m in ("probability", "rate", "survival")
        ]
        others = [
            numbers(_MEASURES.get(m, m), shown[m], least=1)
            for m in ("life_expectancy", "stated_life_expectancy", *beside)
            if m in shown
        ]
        return [*keys, *risks, *others]

    note = (
        "Survival runs from the table's first age. Life expectancy takes the rate as constant"
        " between ages."
    )
    tens = rows[rows["age"] % 10 == 0] if len(rows) > MOST_PRINTED else rows
    yield Table(
        f"01 Table {number} in short", f"The life table {name}, abridged.", columns(tens), note
    )
    yield Table(f"01 Table {number}", f"The life table {name}.", columns(rows), note, printed=False)


def _lookup(results: Results, name: str, number: int, rows: pd.DataFrame) -> Iterator[Block]:
    table = results.study.inputs.lookups[name]
    assert table is not None
    keys = [_each_rounded(table.key_names[0], rows["key"], 8)] if table.has_numeric_key else []
    if categories := table.key_names[table.has_numeric_key :]:
        keys.insert(0, texts(", ".join(categories), rows["category"]))
    if table.has_numeric_key and len(rows) > 1:
        between = {"step": "in steps", "linear": "interpolated"}.get(
            table.between, "interpolated in logs"
        )
        draw = partial(
            draw_inputs,
            rows,
            "key",
            table.key_names[0],
            "category",
            {table.value_name: "value"},
            logarithmic="value" if table.between == "log_linear" else "",
            steps=table.between == "step",
        )
        yield Figure(f"01_table_{number}", f"The table {name}, read {between}.", draw)
    columns = [*keys, _each_rounded(table.value_name, rows["value"], 6)]
    yield Table(
        f"01 Table {number}", f"The table {name}.", columns, printed=len(rows) <= 2 * MOST_PRINTED
    )


def _matrices(results: Results, name: str, number: int, rows: pd.DataFrame) -> Iterator[Block]:
    yield from map(Paragraph, notes(results["life_tables"], "model"))
    moves = rows[(rows["from"] != rows["to"]) & (rows["probability"] > 0)]
    ranges = (
        moves.groupby(["from", "to"], sort=False)["probability"].agg(["min", "max"]).reset_index()
    )
    ranges = ranges.sort_values(
        "from", key=lambda n: n.map(list(rows["from"].unique()).index), kind="stable"
    )
    yield Table(
        f"01 Table {number} in short",
        f"The moves of {name}, with their least and greatest probability over"
        f" {rows['age'].nunique()} age bands.",
        [texts("From", ranges["from"]), texts("To", ranges["to"])]
        + [
            numbers(title, ranges[end], digits=1, least=5)
            for title, end in (("Least", "min"), ("Greatest", "max"))
        ],
        "Bands in which a move has the probability 0 are left out.",
    )
    columns = [
        _each_rounded("From age", rows["age"]),
        texts("From", rows["from"]),
        texts("To", rows["to"]),
    ]
    columns += [
        numbers("As given", rows["probability"], least=6),
        numbers("Per cycle", rows["per_cycle"], least=6),
    ]
    yield Table(
        f"01 Table {number}", f"The transition probabilities of {name}.", columns, printed=False
    )

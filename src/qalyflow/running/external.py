"""`qalyflow analyse`: the economics of results that were made elsewhere."""

from __future__ import annotations

import math
from pathlib import Path

import pandas as pd

from qalyflow.economics.effect_columns import effect_writer
from qalyflow.economics.frontier import incremental
from qalyflow.errors import Place, quoted
from qalyflow.running.decision import analyse_draws
from qalyflow.running.own_results import with_own_effect
from qalyflow.sources import hash_file, hash_value
from qalyflow.tables.categories import Coding
from qalyflow.tables.results.files import read_results
from qalyflow.tables.results.request import Request, shown

_UNCERTAINTY = ("draws", "parameters", "intervals", "acceptability", "information")


def analyse_files(
    request: Request, willingness_to_pay: float, folder: Path, comparator: str | None
) -> list[str]:
    """Stores the tables, and returns their names."""
    if not 0 <= willingness_to_pay < math.inf:
        raise Place("--wtp").error(
            f"it is {willingness_to_pay:g}", "give the money that one QALY is worth"
        )
    request, effect = with_own_effect(request)
    found, readings = read_results(request)
    table = _comparator_first(found.table, comparator, request.options.coding)
    table = table.assign(qalys=effect.sign * table["qalys"])
    if "draw" in table:
        parameters = found.parameters.reindex(pd.Index(table["draw"].unique(), name="draw"))
        parameters = parameters.sort_index()
        tables = analyse_draws(table, parameters, {}, willingness_to_pay)
        tables["parameters"] = parameters.reset_index()
    else:
        summary = table.reset_index(drop=True)
        tables = {"summary": summary, "incremental": incremental(summary, willingness_to_pay)}
        # Written empty, so that none is left over from an earlier analysis.
        for name in (*_UNCERTAINTY, "partial_information", "convergence"):
            tables[name] = summary[["strategy"]].iloc[:0]
    notes = []
    for reading in readings:
        source = f"{reading.path.name}: " * (len(readings) > 1)
        notes += [("reading", source * (i == 0) + text) for i, text in enumerate(reading.notes)]
        notes += [("caution", text) for text in reading.cautions]
    if not effect.is_qalys:
        notes = [(topic, text.replace("QALYs", effect.label)) for topic, text in notes]
    tables["notes"] = pd.DataFrame(notes, columns=["topic", "text"])
    settings = [request.columns, request.where, request.cost_unit, request.effect_unit]
    inputs = [*map(hash_file, request.files), willingness_to_pay, request.options, settings]
    with effect_writer(folder, None, effect, len(tables["summary"]) > 1) as out:
        out.input_hash = hash_value(inputs)
        for name, rows in tables.items():
            out.write(name, rows)
    return list(tables)


def _comparator_first(table: pd.DataFrame, comparator: str | None, coding: Coding) -> pd.DataFrame:
    names = list(table["strategy"].unique())
    first = names[0] if comparator is None else comparator
    if first not in names:
        alike = [name for name in names if coding.code(name) == coding.code(first)]
        if len(alike) != 1:
            raise Place("--comparator").error(
                f"there is no strategy {quoted(first)}", f"use one of {shown(names)}"
            )
        first = alike[0]
    return table.sort_values("strategy", key=lambda column: column != first, kind="stable")

"""Between the tables that the stages work on and those that are stored.

At work, `qalys` is the study's effect with the sign at which more is better, and any real QALYs
beside another effect are `outcome_qalys`. Stored, `effect` has its natural sign, and `qalys` is
only ever QALYs. An increment is the same in both: positive where it is a gain.
"""

from __future__ import annotations

import json
import re
from dataclasses import asdict
from pathlib import Path

import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc

from qalyflow.storage import StoredTables, TableWriter, open_table
from qalyflow.study.valuation import Effect

_COLUMN = "(incremental_)?{}(_undiscounted|_se)?"
_INPUTS = ("parameters", "posterior", "prior", "lookups")  # their columns have the user's names
# In tables with a `measure`: what changes sign with it, each with the column that it then fills.
_ENDS = (("low", "high"), ("min", "max"), ("p2_5", "p97_5"), ("p25", "p75"))
_MIRRORED = {name: name for name in ("mean", "median", "cohort", "microsimulation", "distance")}
_MIRRORED |= {one: other for ends in _ENDS for one, other in (ends, ends[::-1])}
_BARS = {name: name for name in ("base", "at_low", "at_high")}


def _is(name: str, column: str) -> bool:
    return re.fullmatch(_COLUMN.format(name), column) is not None


def _has_sign(column: str) -> bool:
    return not column.startswith("incremental_") and not column.endswith("_se")


def effect_writer(folder: Path, seed: int | None, effect: Effect, compares: bool) -> TableWriter:
    """Takes tables as they are at work, and stores them."""

    def translate(name: str, rows: pa.Table) -> pa.Table:
        if name in _INPUTS or (
            name.endswith("trace") and "life_years_undiscounted" not in rows.column_names
        ):
            return rows
        if {"cost", "qalys"} <= {*rows.column_names}:
            return _stored_columns(rows, effect)
        if {"strategy", "measure"} <= {*rows.column_names} and len(rows):
            # A tornado's `low` and `high` are a parameter's, and its bars may be increments.
            mirrored = _MIRRORED if name != "tornado" else {} if compares else _BARS
            frame = _stored_rows(rows.to_pandas(), effect, mirrored)
            return pa.Table.from_pandas(frame, rows.schema, preserve_index=False)
        return rows

    metadata = {"effect": json.dumps(asdict(effect))}
    return TableWriter(folder, seed, translate=translate, metadata=metadata)


def effect_in(metadata: str) -> Effect:
    given = json.loads(metadata)
    return Effect(tuple(given["of"]), given["label"], given["averted"])


def _stored_columns(rows: pa.Table, effect: Effect) -> pa.Table:
    columns = dict(zip(rows.column_names, rows.columns, strict=True))
    stored, copies = {}, {}
    for name, values in columns.items():
        if not _is("qalys", name):
            real = _is("outcome_qalys", name)
            stored[name.replace("outcome_", "") if real else name] = values
        elif effect.is_qalys:
            stored[name] = copies[name.replace("qalys", "effect")] = values
        elif effect.of:
            turns = effect.averted and _has_sign(name)
            stored[name.replace("qalys", "effect")] = pc.subtract(0.0, values) if turns else values
    return pa.table(stored | {name: v for name, v in copies.items() if name not in stored})


def _stored_rows(rows: pd.DataFrame, effect: Effect, mirrored: dict[str, str]) -> pd.DataFrame:
    is_effect = rows["measure"].isin(["qalys", "incremental_qalys"])
    renamed = rows.assign(measure=rows["measure"].str.replace("qalys", "effect"))
    if effect.is_qalys:
        return pd.concat([rows, renamed[is_effect]], ignore_index=True)
    if not effect.of:
        return rows[~is_effect]
    turns = (rows["measure"] == "qalys") & effect.averted
    for name in mirrored.keys() & {*rows.columns}:
        renamed.loc[turns, mirrored[name]] = 0.0 - rows.loc[turns, name]
    return renamed


class WorkingTables(StoredTables):
    """Stored tables with the columns of work again. What is named `effect` stays, for printing."""

    def __init__(self, folder: Path, effect: Effect) -> None:
        super().__init__(folder)
        self.effect = effect

    def input_hash(self, name: str) -> str:
        with open_table(self.folder / f"{name}.parquet") as file:
            return str(file.schema_arrow.metadata[b"qalyflow.input_hash"].decode())

    def _load(self, name: str) -> pd.DataFrame:
        rows = super()._load(name)
        rows.attrs = {}  # pandas would copy them at every step, a tenth of a report's work
        return working(name, rows, self.effect)


def working(name: str, rows: pd.DataFrame, effect: Effect) -> pd.DataFrame:
    if effect.is_qalys or name in _INPUTS or not {"strategy", "cost"} <= {*rows.columns}:
        return rows
    real = {c: c.replace("qalys", "outcome_qalys") for c in rows if _is("qalys", str(c))}
    rows = rows.rename(columns=real)
    source = "effect" if effect.of else "cost"
    for column in [c for c in rows.columns if _is(source, c)]:
        factor = bool(effect.of) * (effect.sign if _has_sign(column) else 1.0)
        rows[column.replace(source, "qalys")] = factor * rows[column] + 0.0 if factor else 0.0
    return rows

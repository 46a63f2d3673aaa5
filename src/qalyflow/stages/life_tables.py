"""Stage 01: every input table, checked and in one form."""

from __future__ import annotations

import numpy as np
import pandas as pd

from qalyflow.running.context import Run
from qalyflow.study.study import Study
from qalyflow.tables.life_table import survival_and_expectancy
from qalyflow.tables.lookup import Lookup
from qalyflow.tables.transitions import TransitionTable


def run_stage(run: Run) -> None:
    study = run.study
    lookups = study.inputs.at(study.parameters.base)
    others = [table for table in lookups.values() if not table.is_life_table]
    parts = {
        "life_tables": [
            _life_table(table, others) for table in lookups.values() if table.is_life_table
        ],
        "lookups": [_lookup(table) for table in others],
        "matrices": [_matrices(table, study) for table in study.inputs.transitions.values()],
    }
    run.write(files=_files(study, lookups))
    run.write(
        **{name: pd.concat(tables, ignore_index=True) for name, tables in parts.items() if tables}
    )
    run.write_notes([("model", note) for note in study.model_notes if note != study.timing.note])


def _files(study: Study, lookups: dict[str, Lookup]) -> pd.DataFrame:
    readings = {name: table.readings for name, table in lookups.items()}
    readings |= {name: table.readings for name, table in study.inputs.transitions.items()}
    readings |= study.inputs.trial_readings
    notes = {name: [(r.path.name, r.notes) for r in found] for name, found in readings.items()}
    if study.inputs.coefficients:
        notes["coefficients"] = [(r.path.name, r.notes) for r in study.inputs.coefficients]
    if file := study.population.file:
        noun = "people" if file.weights is None else "kinds of people"
        found = f"{file.size:,} {noun} with {', '.join(file.columns)}"
        notes["population"] = [(file.reading.path.name, [*file.reading.notes, found])]
    rows = [
        (name, file_name, "; ".join(texts))
        for name, files in notes.items()
        for file_name, texts in dict(files or [("", ["written in the study file"])]).items()
    ]
    return pd.DataFrame(rows, columns=["table", "file", "read_as"], dtype=str)


def _life_table(table: Lookup, others: list[Lookup]) -> pd.DataFrame:
    """With every other table by age and sex beside it, such as weight."""
    parts = []
    for series in table.series:
        survival, expectancy = survival_and_expectancy(series)
        columns = {
            "table": table.name,
            "sex": "".join(series.categories) or "all",
            "age": series.keys,
        }
        columns |= {"probability": -np.expm1(-series.values), "rate": series.values}
        columns |= {"survival": survival, "life_expectancy": expectancy}
        if series.stated_expectancy is not None:
            columns["stated_life_expectancy"] = series.stated_expectancy
        for other in others:
            if [key.lower() for key in other.key_names] == list(table.key_names):
                columns.setdefault(other.name, other(series.keys, *series.codes))
        parts.append(pd.DataFrame(columns))
    return pd.concat(parts)


def _lookup(table: Lookup) -> pd.DataFrame:
    return pd.concat(
        pd.DataFrame(
            {
                "table": table.name,
                "key": series.keys if table.has_numeric_key else np.nan,
                "category": ", ".join(series.categories),
                "value": series.values,
            }
        )
        for series in table.series
    )


def _matrices(table: TransitionTable, study: Study) -> pd.DataFrame:
    per_cycle, _ = table.per_cycle(study.timing.cycle)
    band, origin, target = ((table.matrices > 0) | (per_cycle > 0)).nonzero()
    states = np.array(table.states)
    return pd.DataFrame(
        {
            "table": table.name,
            "age": table.band_of_age.series[0].keys[band],
            "from": states[origin],
            "to": states[target],
            "probability": table.matrices[band, origin, target],
            "per_cycle": per_cycle[band, origin, target],
        }
    )

"""R's rds files and Parquet files as rows of cells. The first row holds the names."""

from __future__ import annotations

import datetime
import warnings
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np

from qalyflow.errors import Place
from qalyflow.storage import open_table
from qalyflow.tables.cells import Row, as_cell, tidy

_R_MISSING_INTEGER64 = -(2**63)
_EPOCH = datetime.datetime(1970, 1, 1)


def read_parquet(path: Path, content: bytes) -> list[Row]:
    with open_table(path, content) as file:
        return _rows(file.read().to_pandas())


def read_rds(path: Path, content: bytes) -> list[Row]:
    import pandas as pd
    import rdata

    classes = {
        **rdata.conversion.DEFAULT_CLASS_MAP,
        "integer64": _integer64,
        "Date": lambda days, _: _dates(days, 86_400),
        "POSIXct": lambda seconds, _: _dates(seconds, 1),
    }
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        parsed = rdata.parser.parse_data(content, extension=".rds")
        numbered = _number_names(parsed.object)
        stored = rdata.conversion.convert(parsed, constructor_dict=classes)
    if getattr(stored, "ndim", 0) == 2 and hasattr(stored, "to_pandas"):
        stored = stored.to_pandas()  # a matrix with names
    if not isinstance(stored, pd.DataFrame):
        raise Place(str(path)).error(
            "the R object is neither a data frame nor a matrix with column names",
            "save one with saveRDS(as.data.frame(x), file)",
        )
    if numbered:
        stored.columns = pd.Index([str(name).partition(":")[2] for name in stored.columns])
    return _rows(stored)


def _number_names(frame: Any) -> bool:
    """rdata keeps one column of each name, so each name is given its place as a prefix."""
    pair = frame.attributes if frame.info.type.name == "VEC" else None
    while pair is not None and pair.tag is not None:
        if (pair.tag.referenced_object or pair.tag).value.value == b"names":
            for number, name in enumerate(pair.value[0].value):
                name.value = b"%d:%s" % (number, name.value or b"")
            return True
        pair = pair.value[1]
    return False


def _integer64(doubles: Any, _: Mapping[str, Any]) -> np.ndarray:
    """The package bit64 keeps each integer in the bits of a double."""
    integers = np.ma.getdata(doubles).astype("<f8").view("<i8")
    return np.where(integers == _R_MISSING_INTEGER64, np.nan, integers)


def _dates(counts: Any, seconds_each: int) -> np.ndarray:
    """As text, as from any other kind of file: a count of days since 1970 is nobody's number."""
    seconds: np.ndarray = np.ma.filled(np.ma.asarray(counts, dtype=float), np.nan) * seconds_each
    texts = [str(_EPOCH + datetime.timedelta(seconds=s)) if np.isfinite(s) else "" for s in seconds]
    return np.array(texts, dtype=object)


def _rows(frame: Any) -> list[Row]:
    names = [tidy(str(name)) for name in frame.columns]
    columns = [frame.iloc[:, j] for j in range(len(names))]
    for level, name in enumerate(frame.index.names):
        labels = frame.index.get_level_values(level).to_series()
        named = name is not None and not str(name).startswith("dim_")
        if named or not labels.astype(str).str.isdigit().all():
            names.insert(0, str(name) if named else "")
            columns.insert(0, labels)
    cells = [
        [as_cell(value) for value in column.astype(object).where(column.notna(), None)]
        for column in columns
    ]
    rows: list[Row] = [(0, list(names))]
    rows += enumerate(map(list, zip(*cells, strict=True)), start=1)
    return rows

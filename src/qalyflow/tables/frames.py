"""Files of R, Stata, SAS and Parquet as rows of cells. The first row holds the names."""

from __future__ import annotations

import datetime
import io
import warnings
from collections.abc import Mapping
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from qalyflow.errors import Place
from qalyflow.storage import open_table
from qalyflow.tables.cells import Row, as_cell, tidy

_R_MISSING_INTEGER64 = -(2**63)
SAS_TRANSPORT = b"HEADER RECORD*******LIBRARY"
SAS_TABLE = bytes(12) + b"\xc2\xea\x81\x60"
_EPOCH = datetime.datetime(1970, 1, 1)


def read_frame(
    path: Path, content: bytes, name: str | None, encoding: str | None
) -> tuple[str, list[Row]] | None:
    """The kind of file and its rows, if it is one of these."""
    suffix = path.suffix.lower()
    if content.startswith(b"PAR1"):
        return "Parquet", read_parquet(path, content)
    if suffix in (".rds", ".rdata", ".rda"):
        return "R data", read_r_data(path, content, name)
    if suffix == ".dta" or content.startswith(b"<stata_dta>"):
        return "Stata", read_stata(content)
    if content.startswith((SAS_TRANSPORT, SAS_TABLE)):
        return "SAS", read_sas(content, encoding)
    return None


def read_parquet(path: Path, content: bytes) -> list[Row]:
    with open_table(path, content) as file:
        return _rows(file.read().to_pandas())


def read_stata(content: bytes) -> list[Row]:
    """With value labels in the place of their codes."""
    import pandas as pd

    return _rows(pd.read_stata(io.BytesIO(content)))


def read_sas(content: bytes, encoding: str | None) -> list[Row]:
    import pandas as pd

    is_transport = content.startswith(SAS_TRANSPORT)
    frame = pd.read_sas(
        io.BytesIO(content),
        format="xport" if is_transport else "sas7bdat",
        encoding=encoding or ("ascii" if is_transport else "infer"),
    )
    # pandas reads a transport file's 0 as 16**-65, the least number of IBM's format.
    return _rows(frame.replace(16.0**-65, 0.0))


def read_r_data(path: Path, content: bytes, name: str | None) -> list[Row]:
    """An rds file, or the table called `name` in a saved workspace."""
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
        is_single = path.suffix.lower() == ".rds"
        parsed = rdata.parser.parse_data(content, extension=".rds" if is_single else ".rda")
        objects = {"": parsed.object} if is_single else _workspace(parsed.object)
        tables = {key: one for key, one in objects.items() if is_single or _is_table(one)}
        if not is_single and (name not in tables if name else len(tables) != 1):
            raise Place(str(path)).error(
                f"the file holds the tables {', '.join(tables)}" if tables else "it holds no table",
                f"name one, as in `sheet: {next(iter(tables))}`" if tables else "save a data frame",
            )
        chosen = tables[name if name and not is_single else next(iter(tables))]
        numbered = _number_names(chosen)
        stored = rdata.conversion.convert(replace(parsed, object=chosen), constructor_dict=classes)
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


def _workspace(pair: Any) -> dict[str, Any]:
    """A pair list by its tags: a workspace's objects, or an object's attributes."""
    found = {}
    while pair is not None and pair.tag is not None:
        found[(pair.tag.referenced_object or pair.tag).value.value.decode()] = pair.value[0]
        pair = pair.value[1]
    return found


def _is_table(stored: Any) -> bool:
    return bool({"row.names", "dimnames"} & _workspace(stored.attributes).keys())


def _number_names(frame: Any) -> bool:
    """rdata keeps one column of each name, so each name is given its place as a prefix."""
    names = _workspace(frame.attributes).get("names") if frame.info.type.name == "VEC" else None
    for number, name in enumerate(names.value if names else ()):
        name.value = b"%d:%s" % (number, name.value or b"")
    return names is not None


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

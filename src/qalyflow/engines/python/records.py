"""NumPy records that an interpreted model can use just as a compiled one does."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any

import numpy as np

from qalyflow.engines.python.life import Fields


class MissingField(AttributeError):
    """A model has asked a record for something that it does not hold."""

    def __init__(self, owner: str, field: str) -> None:
        super().__init__(f"{owner} has no '{field}'")
        self.owner, self.field = owner, field


class RecordView:
    """Fields as attributes. NumPy's own record hides those named like its methods, such as size."""

    def __init__(self, record: np.void, owner: str) -> None:
        vars(self).update(_record=record, _owner=owner)
        vars(self).update((name, record[name]) for name in record.dtype.names or ())

    def __getattr__(self, name: str) -> Any:
        raise MissingField(self._owner, name)

    def __setattr__(self, name: str, value: Any) -> None:
        if name not in vars(self):
            raise MissingField(self._owner, name)
        if self._owner == "p":
            raise TypeError("`p` is shared by all people and cannot be changed")
        if self._record[name].dtype.kind == "i" and value != int(value):
            raise TypeError(f"`{name}` holds whole numbers, not {value:g}: declare it as float")
        self._record[name] = value
        vars(self)[name] = self._record[name]


class ArrayView:
    def __init__(self, records: np.ndarray, owner: str) -> None:
        self._records, self._owner = records, owner
        self._views: dict[int, RecordView] = {}

    def __len__(self) -> int:
        return len(self._records)

    def __getitem__(self, index: int) -> RecordView:
        if index not in self._views:
            self._views = {index: RecordView(self._records[index], self._owner)}
        return self._views[index]


def side_by_side(fields: Fields, lanes: int) -> np.dtype:
    """A record with `lanes` people: each field, and each entry of an array, is a row of them."""
    formats = [kind if length is None else (kind, (length, lanes)) for _, kind, length in fields]
    rows = np.cumsum([0, *(1 if length is None else length for _, _, length in fields)])
    offsets = [8 * lanes * int(row) for row in rows]
    names = [name for name, _, _ in fields]
    layout = {"names": names, "formats": formats, "offsets": offsets[:-1], "itemsize": offsets[-1]}
    return np.dtype(layout, align=True)  # type: ignore[call-overload]


def set_field(records: np.ndarray, name: str, lanes: int, values: Any) -> None:
    """Sets a field for all lanes, from values by record, entry and lane."""
    kind, offset = records.dtype.fields[name][:2]  # type: ignore[index]
    rows = records.view(np.uint8).view(kind.base).reshape(len(records), -1, lanes)
    first = offset // (8 * lanes)
    rows[:, first : first + (kind.shape or (1,))[0]] = values


def as_record(fields: Mapping[str, Any]) -> np.ndarray:
    """An array of one record that holds these numbers and arrays."""
    arrays = {name: np.asarray(value) for name, value in fields.items()} or {"_": np.zeros(())}
    dtype = np.dtype(
        [(name, array.dtype, array.shape) for name, array in arrays.items()], align=True
    )
    return np.array([tuple(arrays.values())], dtype)

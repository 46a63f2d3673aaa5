"""What a Python model declares about itself. Each method returns the number that steps use."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass

from numpy.typing import ArrayLike

from qalyflow.catalogue import BASE_COLUMNS
from qalyflow.engines.seam import default_label
from qalyflow.engines.streams import stream_id


def _declare(table: dict[str, str], name: str, label: str, reserved: Sequence[str] = ()) -> int:
    if not isinstance(name, str) or not name or name in table or name in reserved:
        raise ValueError(f"{name!r} is declared twice, or cannot be used as a name here")
    table[name] = label or default_label(name)
    return len(table) - 1


class PythonModel:
    """
    fields: each person's own variables, as name to float, int or bool. They start at 0.
    probabilities: parameters that must lie from 0 to 1.
    non_negative: parameters that must be 0 or more.
    people: what the reports call them.
    """

    def __init__(
        self,
        *,
        fields: Mapping[str, type] | None = None,
        probabilities: Sequence[str] = (),
        non_negative: Sequence[str] = (),
        people: str = "people",
    ) -> None:
        self._fields = dict(fields or {})
        if not set(self._fields.values()) <= {float, int, bool}:
            raise ValueError("each field must be float, int or bool")
        self._ranges = dict.fromkeys(non_negative, float("inf")) | dict.fromkeys(probabilities, 1.0)
        self._people = people
        self._streams: dict[str, str] = {}
        self._costs: dict[str, str] = {}
        self._counts: dict[str, str] = {}
        self._measures: dict[str, str] = {}
        self._events: dict[str, str] = {}
        self._states: dict[str, str] = {}
        self._dead: list[bool] = []
        self._arrows: list[tuple[str, str]] = []

    def stream(self, name: str) -> int:
        """A stream of random numbers. Each decision should have its own."""
        alike = [other for other in self._streams if stream_id(other) == stream_id(name)]
        return _declare(self._streams, name, "", [name] if alike else [])

    def cost(self, name: str, label: str = "") -> int:
        """A category of costs, stored as cost_NAME."""
        return _declare(self._costs, name, label, ["undiscounted", "se"])

    def count(self, name: str, label: str = "") -> int:
        """Something to count for each person, stored as count_NAME."""
        return _declare(self._counts, name, label)


class CycleModel(PythonModel):
    """A model whose `step` runs once for each person and cycle."""

    def measure(self, name: str, label: str = "") -> int:
        """A quantity for the trace, which holds its mean among the living."""
        return _declare(self._measures, name, label, ["strategy", "time", "alive", *BASE_COLUMNS])

    def arrow(self, origin: str, target: str) -> None:
        """An arrow between two boxes of the model's diagram."""
        self._arrows.append((origin, target))


class EventModel(PythonModel):
    """A model in continuous time, whose `handle` answers each event."""

    def event(self, name: str, label: str = "") -> int:
        """A kind of event."""
        return _declare(self._events, name, label, ["start", "end"])

    def state(self, name: str, label: str = "", dead: bool = False) -> int:
        """A state. Everyone starts in the first, and entering a dead one ends the life."""
        if dead and not self._states:
            raise ValueError(
                "the first state is where everyone starts, so declare a living one first"
            )
        self._dead.append(dead)
        return _declare(self._states, name, label, ["strategy", "time"])


@dataclass(frozen=True)
class MarkovProcess:
    """What an event model's `cohort` returns. All is in the order of the declared states.

    rates: yearly, from row to column; the diagonal is ignored.
    costs: each cost category, as `model.cost` returned it, to its yearly amounts.
    """

    rates: ArrayLike
    initial: ArrayLike
    utilities: ArrayLike
    costs: Mapping[int, ArrayLike]

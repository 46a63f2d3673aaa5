"""Which strategies a run leaves in contention, given its Monte Carlo error."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from enum import Enum, auto
from typing import Any

import numpy as np
import pandas as pd

from qalyflow.economics.frontier import ROUNDING, Columns, benefit_rounding, merge_near_ties

# Three standard errors. Two would too often pass a tie for a lead, since a report makes many
# comparisons, and paired differences rest on the few people whose lives part, and so are skewed.
CONFIDENCE = 0.9973


def shortfall_columns(
    table: Columns,
    willingness_to_pay: float,
    gap_errors: Callable[[int], np.ndarray],
    degrees_of_freedom: int,
) -> dict[str, Any]:
    """How far each net benefit falls short of the best, with the error of that very pair.

    `gap_errors` gives the standard errors of the gaps between the strategy in one row and each.
    """
    shortfall = _shortfalls(table)
    errors = gap_errors(int(np.argmin(shortfall)))
    is_tie = errors <= benefit_rounding(table, willingness_to_pay)
    return {
        "shortfall": shortfall,
        "shortfall_se": np.where(is_tie, 0.0, errors),
        "degrees_of_freedom": degrees_of_freedom,
    }


def _shortfalls(rows: Columns) -> np.ndarray:
    benefit = merge_near_ties(rows["net_benefit"])
    # Net benefits near 0 hide the size of their rounding, which their increments have allowed for.
    benefit[np.asarray(rows["incremental_net_benefit"]) == 0] = benefit[0]
    return benefit.max() - benefit


def _gap_errors(rows: pd.DataFrame, best: int) -> np.ndarray:
    if "shortfall_se" in rows:
        return rows["shortfall_se"].to_numpy()
    if "incremental_net_benefit_se" not in rows:
        return np.zeros(len(rows))
    # An earlier release stored only errors against the comparator. Their sum is an upper bound.
    errors = rows["incremental_net_benefit_se"].to_numpy()
    return np.where(np.arange(len(rows)) == best, 0.0, errors + errors[best])


def errors_allowed(rows: pd.DataFrame) -> np.ndarray:
    """How many standard errors a difference must exceed to count."""
    from scipy.special import stdtrit

    freedom = rows.get("degrees_of_freedom", 1e6)
    return np.asarray(stdtrit(np.maximum(freedom, 1), (1 + CONFIDENCE) / 2))


def sign_is_open(rows: pd.DataFrame, measure: str) -> np.ndarray:
    """For each row, whether an increment is within its error of zero, or has an unknown one."""
    if f"incremental_{measure}_se" not in rows:
        return np.zeros(len(rows), bool)
    value, error = (rows[f"incremental_{measure}{end}"].to_numpy() for end in ("", "_se"))
    is_exact = error <= ROUNDING * rows[measure].abs().to_numpy()
    return ~is_exact & ~(np.abs(value) > errors_allowed(rows) * error)


@dataclass(frozen=True)
class Rival:
    strategy: str
    shortfall: float
    error: float  # NaN if one person or one draw leaves it unknown
    is_open: bool  # whether another seed might well put it first


class Shift(Enum):
    """What becomes of a choice in another run."""

    STAYS = auto()
    CHANGES = auto()
    TIE = auto()  # an exact tie is made or broken
    OPEN = auto()  # within Monte Carlo error


@dataclass(frozen=True)
class Choice:
    leaders: tuple[str, ...]  # the best, and those that equal it with no error
    rivals: tuple[Rival, ...]  # all others, the runner-up first

    @classmethod
    def of(cls, rows: pd.DataFrame) -> Choice:
        """From one run's incremental table."""
        keys, shortfall = list(rows["strategy"]), _shortfalls(rows)
        best = int(np.argmin(shortfall))
        errors = _gap_errors(rows, best)
        is_open = (errors != 0) & ~(shortfall > errors_allowed(rows) * errors)
        leads = (shortfall == 0) & (errors == 0)
        leads[best] = True
        order = np.argsort(shortfall, kind="stable")
        return cls(
            tuple(keys[i] for i in order if leads[i]),
            tuple(
                Rival(keys[i], shortfall[i], errors[i], bool(is_open[i]))
                for i in order
                if not leads[i]
            ),
        )

    @property
    def open_rivals(self) -> list[Rival]:
        return [rival for rival in self.rivals if rival.is_open]

    @property
    def contenders(self) -> list[str]:
        return [*self.leaders, *(rival.strategy for rival in self.open_rivals)]

    @property
    def is_settled(self) -> bool:
        return not self.open_rivals

    @property
    def has_error(self) -> bool:
        return any(rival.error != 0 for rival in self.rivals)

    def shift_to(self, other: Choice) -> Shift:
        if not set(self.contenders) & set(other.contenders):
            return Shift.CHANGES
        if not (self.is_settled and other.is_settled):
            return Shift.OPEN
        return Shift.STAYS if self.leaders == other.leaders else Shift.TIE

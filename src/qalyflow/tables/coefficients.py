"""A regression's coefficients: a name, a mean and a row of the covariance in each row."""

from __future__ import annotations

import re
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np

from qalyflow import limits
from qalyflow.errors import quoted
from qalyflow.tables.assembly import read_sheet
from qalyflow.tables.cells import as_text, plain_name
from qalyflow.tables.reading import Reading, ReadOptions
from qalyflow.tables.sheet import Sheet

_NAME = ("name", "parameter", "term", "variable", "covariate", "predictor")
_MEAN = ("mean", "estimate", "coefficient", "coef", "coeff", "beta", "value", "est", "b")
_ERROR = ("se", "std_error", "standard_error", "std_err", "sd")


@dataclass(frozen=True)
class Coefficients:
    names: list[str]  # as formulas write them
    means: list[float]
    covariance: np.ndarray
    reading: Reading


def read_coefficients(path: Path, options: ReadOptions) -> Coefficients:
    sheet = read_sheet(path, [*_NAME, *_MEAN], options)
    own = sheet.find(*_NAME)
    if own is None:
        own = sheet.require("name") if sheet.holds_values(0) else 0
    written = sheet.labels(own)
    if len(written) > limits.COEFFICIENTS:
        raise sheet.place().error(
            f"{len(written):,} rows pass the limit of {limits.COEFFICIENTS} coefficients",
            "keep those that the model reads",
        )
    taken = {plain_name(name) for name in written}  # a coefficient may well be called `beta`
    mean = sheet.require("mean", *(name for name in _MEAN[1:] if name not in taken))
    error = sheet.find(*(name for name in _ERROR if name not in taken))
    columns = _covariance_columns(sheet, written, {own, mean, error})
    covariance = _completed(sheet, columns)
    _check(sheet, columns, covariance, error)
    names = [_as_name(name) for name in written]
    for i, name in enumerate(names):
        if name in names[:i]:
            raise sheet.place(i, own).error(f"{quoted(name)} stands twice", "rename one")
        if name != written[i]:
            sheet.note(f"{written[i]} is the parameter {name}")
    return Coefficients(names, sheet.numbers(mean).tolist(), covariance, sheet.reading)


def _as_name(text: str) -> str:
    """`(Intercept)` becomes `Intercept`, and `age:sex` becomes `age_sex`."""
    return re.sub(r"\W+", "_", text).strip("_") or text


def _covariance_columns(sheet: Sheet, names: list[str], others: set[int | None]) -> list[int]:
    """By their names, in any order; or else all that are left, in the order of the rows."""
    left = [j for j in range(len(sheet.headers)) if j not in others]

    def named(name: str) -> list[int]:
        loose = re.compile(rf"(x_|v_|v?cov_)?{re.escape(plain_name(name))}")
        exact = [j for j in left if sheet.headers[j] == name]
        return exact or [j for j in left if loose.fullmatch(plain_name(sheet.headers[j]))]

    found = [named(name) for name in names]
    if all(len(one) == 1 for one in found) and len({one[0] for one in found}) == len(names):
        return [one[0] for one in found]
    left = [j for j in left if sheet.holds_values(j)]
    is_numbered = all(re.fullmatch(r"[^\d]{0,12}\d+|", sheet.headers[j]) for j in left)
    if len(left) != len(names) or any(found) or not is_numbered:
        headers = ", ".join(sheet.headers[j] for j in left) or "none"
        raise sheet.place().error(
            f"the {len(names)} coefficients need a column of the covariance each, and the other "
            f"columns are {quoted(headers)}",
            f"head each with its coefficient's name, as in {quoted(names[0])}",
        )
    sheet.note("the columns of the covariance are in the order of the rows")
    return left


def _completed(sheet: Sheet, columns: list[int]) -> np.ndarray:
    """Either triangle may be blank."""
    cells = [list(column) for column in sheet.columns]
    for i, own in enumerate(columns):
        for k, other in enumerate(columns):
            if cells[own][k] == "":
                cells[own][k] = sheet.columns[other][i]
    whole = replace(sheet, columns=cells)
    return np.column_stack([whole.numbers(column) for column in columns])


def _check(sheet: Sheet, columns: list[int], matrix: np.ndarray, error: int | None) -> None:
    for i, k in np.argwhere(~np.isclose(matrix, matrix.T, rtol=1e-6, atol=0))[:1]:
        raise sheet.place(i, columns[k]).error(
            f"the covariance is not symmetric: {matrix[i, k]:g} stands opposite {matrix[k, i]:g}",
            "give the covariance itself, not its Cholesky factor, and leave one triangle blank",
        )
    variances = np.diag(matrix)
    if error is not None:
        for i in np.flatnonzero(~np.isclose(sheet.numbers(error) ** 2, variances, rtol=0.2))[:1]:
            raise sheet.place(i, error).error(
                f"{as_text(sheet.columns[error][i])} is not the root of {variances[i]:g}",
                "give covariances, and not correlations",
            )
    elif len(variances) > 1 and (variances == 1).all():
        sheet.caution(
            0, columns[0], "every variance is 1, as in a table of correlations. Give covariances"
        )

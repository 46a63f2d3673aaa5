"""The columns of a file of results that are parameters, for EVPPI."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Collection

import pandas as pd

from qalyflow.tables.results.headings import is_derived, read_heading
from qalyflow.tables.results.request import shown
from qalyflow.tables.sheet import Sheet


def is_result(header: str) -> bool:
    """A result taken for a parameter would seem to be worth all of EVPI."""
    heading = read_heading(header)
    if heading is None:
        return is_derived(header)
    return "incremental" in heading.marks


def read_parameters(sheet: Sheet, draws: pd.Series, used: Collection[int]) -> pd.DataFrame:
    """The other columns of numbers that have one value in each draw."""
    columns, left_out = {}, defaultdict(list)
    for column, header in enumerate(sheet.headers):
        if column in used or not header:
            continue
        if not any(cell != "" for cell in sheet.columns[column]) or not sheet.holds_values(column):
            left_out["holding no numbers"].append(header)
            continue
        sheet.find(header)  # refuses a header that stands twice
        sheet.require_legible(header, None, column)
        by_draw = pd.Series(sheet.numbers(column)).groupby(draws)
        if (by_draw.nunique() > 1).any():
            left_out["differing between the strategies of a draw"].append(header)
        else:
            columns[header] = by_draw.first()
    for reason, headers in left_out.items():
        sheet.note(f"left out as {reason}: {shown(headers)}")
    return pd.DataFrame(columns, index=pd.Index(sorted(set(draws)), name="draw"))

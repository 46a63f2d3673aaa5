"""What the draws allow to be said of further research, in the reports and on the terminal."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any

import pandas as pd

from qalyflow.economics.research import STUDY
from qalyflow.reports import claims
from qalyflow.reports.claims import Tables, notes
from qalyflow.reports.look import Look

NO_POPULATION = (
    "The study gives no `population` under `analyses.research`, so values are per person, and no"
    " size can be weighed against its cost."
)


def withheld(tables: Tables) -> str:
    """Why the draws support no value of research, or nothing."""
    noise = notes(tables, "only_noise", "only_noise_in_choice")[:1]
    return claims.sentences(*(f"{text} So no value of research is claimed." for text in noise))


def findings(look: Look, tables: Tables, labels: Mapping[str, str]) -> list[str]:
    """`labels` are those of the designs."""
    if reason := withheld(tables):
        return [reason]
    samples, whole = tables["sample_information"], tables["population_information"].iloc[0]
    found = [_of_perfect_information(look, whole)]
    for row in tables["decisions"].itertuples():
        sizes = samples["n"][samples["design"] == row.design]
        found.append(f"“{labels.get(row.design, row.design)}”: {_verdict(look, row, sizes)}")
    if int(notes(tables, "draws")[0]) < claims.SMALL_SAMPLE:
        found.append("So few draws give only rough figures.")
    if notes(tables, "much_noise"):
        found.append(claims.sentences(*notes(tables, "noise", "much_noise")))
    return found


def _with_error(look: Look, value: float, error: float) -> str:
    return look.money(value) + f" (standard error {look.money(error)})" * bool(error)


def _of_perfect_information(look: Look, row: pd.Series) -> str:
    has_people = not pd.isna(row["people"])
    if not row["per_person"]:
        text = "No draw favours another strategy, so these draws show no value in more research."
    else:
        each = _with_error(look, row["per_person"], row["per_person_se"])
        text = f"Removing all uncertainty would be worth {each} per person"
        if has_people:
            text += f", or {look.money(row['population'])} for the population"
        text += ". No study can be worth more."
    return claims.sentences(text, NO_POPULATION * (not has_people))


def _verdict(look: Look, row: Any, sizes: pd.Series) -> str:
    net = _with_error(look, row.enbs, row.enbs_se)
    if not row.is_clear:
        lead = f"n = {row.best_n:,}" if row.decision == STUDY else "no study"
        return (
            f"whether it pays is not settled. The estimates favour {lead}, but the highest expected"
            f" net benefit of sampling is {net}, and Monte Carlo error could change the answer."
            " More draws would narrow it."
        )
    if row.decision != STUDY:
        return (
            "no study. None of the sizes tried is worth more than it costs: the highest expected"
            f" net benefit of sampling is {net}."
        )
    near = f"Sizes from {row.n_low:,} to {row.n_high:,} are within Monte Carlo error of it."
    edge = {sizes.min(): "smallest", sizes.max(): "largest"}.get(row.best_n)
    return claims.sentences(
        f"the study pays. Of the sizes tried, n = {row.best_n:,} has the highest expected net"
        f" benefit of sampling, {net}.",
        near * (row.n_low < row.n_high),
        f"It is the {edge} tried, so a size beyond it may be better."
        * bool(edge and len(sizes) > 1),
    )

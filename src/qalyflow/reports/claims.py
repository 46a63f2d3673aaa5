"""What a run's error lets us say about its choice, in the reports and on the terminal."""

from __future__ import annotations

import math
from collections.abc import Iterable, Mapping

import pandas as pd

from qalyflow.catalogue import BASE_COLUMNS
from qalyflow.economics.choice import Choice, Shift, errors_allowed, sign_is_open
from qalyflow.economics.noise import are_identical
from qalyflow.economics.sensitivity import SCAN_POINTS
from qalyflow.economics.uncertainty import Draws
from qalyflow.reports.document import Number, decimals_for, rounded
from qalyflow.reports.look import Look, counted, listed
from qalyflow.study.variants import STANDARD

Tables = Mapping[str, pd.DataFrame]

MOST_LISTED = 4
SMALL_SAMPLE = 30
EXACT = "The solver is the exact cohort solution."
SIMULATED = "The solver is microsimulation."
COHORT = "The solver is the cohort solution."  # stage 02 says itself whether that is exact
NOTHING_UNCERTAIN = (
    "No parameter has a distribution, so there is no probabilistic result: no interval, no chance"
    " of being best and no value of information. Give the uncertain parameters a `distribution`."
)


def notes(tables: Tables, *topics: str) -> list[str]:
    if "notes" not in tables or "topic" not in tables["notes"]:
        return []
    table = tables["notes"]
    return list(table["text"][table["topic"].isin(topics)])


def exact_rows(runs: pd.DataFrame) -> pd.Series:
    """An earlier release stored no solver, and always simulated."""
    return runs["solver"] == "cohort" if "solver" in runs else pd.Series(False, runs.index)


def has_exact_draws(tables: Tables) -> bool:
    return notes(tables, "solver") == ["cohort"]


def solver_of_runs(runs: pd.DataFrame, names: pd.Series, noun: str) -> str:
    """`names` says what each row belongs to."""
    is_exact = exact_rows(runs)
    if is_exact.all() or not is_exact.any():
        return EXACT if is_exact.all() else SIMULATED
    simulated = some(dict.fromkeys(names[~is_exact]), noun)
    return (
        f"The solver is microsimulation for {simulated}, and the exact cohort solution otherwise."
    )


def widest_bars(bars: pd.DataFrame, runs: pd.DataFrame) -> tuple[list[str], list[str]]:
    """The parameters with the widest bar, and the others that are within error of it.

    Two bars share their people. The sum of their errors bounds that of their difference.
    """
    swing, errors = bars["swing"], bars.get("swing_se", 0 * bars["swing"])
    is_widest = swing >= swing.max() * (1 - 1e-9)
    reach = errors_allowed(runs).max() * (errors + errors[is_widest].max())
    is_close = ~is_widest & (swing > 0) & ~(swing.max() - swing > reach)
    return list(bars["parameter"][is_widest]), list(bars["parameter"][is_close])


def ranking_doubt(close: Iterable[str]) -> str:
    if not (names := list(close)):
        return ""
    return (
        f"The widest bar's lead over {some(names, 'other')} is within Monte Carlo error, so which"
        " parameter matters most is not settled."
    )


def sentences(*parts: str) -> str:
    return " ".join(filter(None, parts))


def some(names: Iterable[str], noun: str) -> str:
    """The names if they are few, and else their number."""
    quoted = [f"“{name}”" for name in names]
    return listed(quoted) if len(quoted) <= MOST_LISTED else counted(len(quoted), noun)


def doubt(look: Look, choice: Choice) -> str:
    """Why a run does not settle the choice, or nothing if it does."""
    if choice.is_settled:
        return ""
    rival, *others = choice.open_rivals
    if math.isnan(rival.error):
        return (
            "One person or one draw gives no estimate of Monte Carlo error, so this run does not"
            " settle the choice."
        )
    also = some((look.strategies[other.strategy] for other in others), "other") if others else ""
    return (
        f"The lead of {look.named(choice.leaders[0])} over {look.named(rival.strategy)},"
        f" {look.money(rival.shortfall)} (standard error {look.money(rival.error)}), is within"
        f" Monte Carlo error of zero{also and f', as is that over {also}'}, so this run does not"
        " settle the choice."
    )


def open_signs(look: Look, rows: pd.DataFrame) -> pd.Series:
    """For each row, which increments are within their error of zero, in words."""
    names = [
        " and ".join(["cost"] * bool(cost) + [look.amounts] * bool(qalys))
        for cost, qalys in zip(sign_is_open(rows, "cost"), sign_is_open(rows, "qalys"), strict=True)
    ]
    return pd.Series(names, index=rows.index, dtype=str).mask(rows["quadrant"] == "comparator", "")


def unranked(look: Look) -> str:
    """What follows from an increment whose sign is open."""
    return ", so neither an ICER nor dominance is established" * look.has_effect


def missing_uncertainty(look: Look, tables: Tables, has_distributions: bool = True) -> str:
    """Why the draws support no probabilistic claim at all, or nothing if they do."""
    if not has_distributions:
        return NOTHING_UNCERTAIN
    draws = Draws.from_table(tables["draws"][["draw", "strategy", "cost", "qalys"]])
    withheld = "So no interval, chance of being best or value of information is given."
    if len(draws) == 1:
        return f"There is only one draw, and uncertainty needs many. {withheld}"
    if are_identical(draws):
        what = "costs" + f" and {look.amounts}" * look.has_effect
        return (
            f"All {len(draws):,} draws give the same {what}: no"
            f" uncertainty reaches them. {withheld}"
        )
    return sentences(*(f"{text} {withheld}" for text in notes(tables, "only_noise")))


def missing_choice_uncertainty(tables: Tables) -> str:
    """Why draws that do show uncertainty in the outcomes show none in the choice."""
    withheld = "So no chance of being best or value of information is given."
    return sentences(*(f"{text} {withheld}" for text in notes(tables, "only_noise_in_choice")))


def draws_caveat(tables: Tables) -> str:
    """What weakens the probabilistic claims that are made."""
    few = tables["draws"]["draw"].nunique() < SMALL_SAMPLE
    noise = notes(tables, "noise", "much_noise") if notes(tables, "much_noise") else []
    return sentences("So few draws give only rough figures." * few, *noise)


def unsettled_base(look: Look, base: Choice, analysis: str) -> str:
    if base.is_settled:
        return ""
    between = some((look.strategies[key] for key in base.contenders), "contender")
    return f"The base case of the {analysis} analysis does not settle the choice between {between}."


def shifts_at_bounds(runs: pd.DataFrame) -> tuple[Choice, dict[str, Shift]]:
    """The univariate base case's choice, and what each parameter does to it at its worse bound."""
    groups = runs.groupby(["parameter", "bound"], sort=False)
    choices = {key: Choice.of(rows) for key, rows in groups}
    base, shifts = choices.pop(("", "base")), {}
    for name in dict.fromkeys(name for name, _ in choices):
        ends = {base.shift_to(choices[name, bound]) for bound in ("low", "high")}
        order = (Shift.CHANGES, Shift.OPEN, Shift.TIE, Shift.STAYS)
        shifts[name] = next(shift for shift in order if shift in ends)
    return base, shifts


def bounds_verdict(look: Look, runs: pd.DataFrame, labels: Mapping[str, str]) -> str:
    """What the parameters' bounds do to the choice."""
    base, shifts = shifts_at_bounds(runs)
    if not look.compares or not shifts:
        return ""
    if set(shifts.values()) == {Shift.STAYS}:
        return "No parameter changes the best strategy at either of its bounds."
    said = [unsettled_base(look, base, "univariate")]
    for shift, text in (
        (Shift.CHANGES, "The best strategy changes within the bounds of {}."),
        (Shift.TIE, "A tie for best is made or broken at a bound of {}."),
        (Shift.OPEN, "Monte Carlo error leaves open whether the best strategy changes with {}."),
    ):
        if names := [labels[name] for name, own in shifts.items() if own is shift]:
            said.append(text.format(some(names, "parameter")))
    return sentences(*said)


def threshold_sentence(look: Look, row: pd.Series, label: str) -> str:
    if not look.compares:
        return f"With one strategy there is no decision for “{label}” to change."
    below, above = look.named(row["best_below"]), look.named(row["best_above"])
    # An earlier release did not store these.
    is_clear, has_error = row.get("is_clear", True), row.get("has_error", True)
    if math.isnan(row["threshold"]):
        return (
            f"No threshold was found for “{label}” from {rounded(row['low'], 4)} to"
            f" {rounded(row['high'], 4)}: no strategy beats {below} at any of the {SCAN_POINTS}"
            " values tried."
        ) + " At some of them its lead is within Monte Carlo error, so there may be one." * (
            not is_clear
        )
    where = f"where “{label}” is {rounded(row['threshold'], 4)}"
    if not is_clear and has_error:
        return sentences(
            f"In this run {above} overtakes {below} {where}, but that threshold is not established:"
            " on one side or both, no value tried settles the choice between all strategies.",
            _threshold_error(row),
        )
    if not is_clear:
        return f"{above} overtakes {below} {where}; on one side of that they tie."
    return sentences(
        f"{'In this run the' if has_error else 'The'} decision changes {where}: {below} is best"
        f" just below that, and {above} just above it.",
        _threshold_error(row) if has_error else "",
    )


def _threshold_error(row: pd.Series) -> str:
    error = row.get("threshold_se", math.nan)
    if math.isnan(error):
        return "The run gives no measure of that value's Monte Carlo error."
    if error == 0:
        return ""
    start, stop = row["threshold_from"], row["threshold_to"]
    decimals = decimals_for(error, 2)
    return sentences(
        f"Its Monte Carlo standard error is {Number(error, decimals)}, so it could lie anywhere"
        f" from {Number(start, decimals)} to {Number(stop, decimals)}.",
        f"The base value, {rounded(row['base'], 4)}, is inside that interval, so which side of the"
        " threshold it lies on is not settled." * bool(start <= row["base"] <= stop),
    )


def scenarios_verdict(
    look: Look, base: Choice, choices: Mapping[str, Choice], aside: str = ""
) -> str:
    """`choices` has each scenario's by its label, each at its own willingness to pay."""
    if not look.compares or not choices:
        return ""
    shifts = {label: base.shift_to(choice) for label, choice in choices.items()}
    total = counted(len(choices), "scenario")
    if set(shifts.values()) == {Shift.STAYS}:
        stay = "stays best" if len(base.leaders) == 1 else "stay tied for best"
        where = f"all {total}" if len(choices) > 1 else "the one scenario"
        return f"{look.all_named(base.leaders)} {stay} in {where}{aside}."
    found: dict[str, list[str]] = {}
    for label, choice in choices.items():
        if shifts[label] is Shift.CHANGES:
            outcome = "another strategy is best"
        elif not choice.is_settled:
            outcome = "Monte Carlo error leaves the choice open"
        elif shifts[label] is Shift.STAYS:
            continue
        else:
            are = "is best" if len(choice.leaders) == 1 else "tie for best"
            outcome = f"{look.all_named(choice.leaders)} {are}"
        found.setdefault(outcome, []).append(label)
    parts = "; ".join(f"{outcome} in {some(names, 'scenario')}" for outcome, names in found.items())
    return sentences(unsettled_base(look, base, "scenario"), f"Of {total}{aside}, {parts}.")


def idle_scenarios(runs: pd.DataFrame) -> list[str]:
    """Cautions that only the results can show, as for a Python model's branch that nobody takes."""
    size, idle = runs["strategy"].nunique(), []
    outcomes = [*runs.columns.intersection(BASE_COLUMNS), "wtp"]
    base = runs[outcomes].to_numpy()[:size]
    for name, rows in runs[size:].groupby("scenario", sort=False):
        points = rows[outcomes].to_numpy().reshape(-1, *base.shape)
        if name not in STANDARD and (points == (points[0] if len(points) > 1 else base)).all():
            idle.append(str(name))
    text = "Caution: nothing changes in {}: every cost and effect is the same to the last digit."
    return [text.format(some(idle, "scenario"))] if idle else []

"""Report 05: tornadoes and thresholds."""

from __future__ import annotations

from collections.abc import Callable, Iterator, Mapping
from functools import partial

import pandas as pd

from qalyflow.economics.choice import Shift, errors_allowed
from qalyflow.economics.frontier import best_strategy
from qalyflow.economics.sensitivity import icer_bars
from qalyflow.reports import claims
from qalyflow.reports.canvas import HALF_WIDTH, WIDTH
from qalyflow.reports.document import (
    Block,
    Column,
    Figure,
    Heading,
    Paragraph,
    Table,
    rounded,
    texts,
)
from qalyflow.reports.look import counted, listed
from qalyflow.reports.sections import thresholds
from qalyflow.reports.sections.decision import ERRORS
from qalyflow.reports.sections.results import Results
from qalyflow.reports.tornado import Tornado, draw_tornado

MOST_BARS = 15
MOST_SMALL_BARS = 6
LEAST_SWING = 0.01  # of the widest: a narrower bar hides under the line of the base case
ONE_SIDED = "† Both bounds fall on one side of the base case."
MOST_TORNADOES = 3
_REMARKS = {
    Shift.STAYS: [],
    Shift.CHANGES: ["decision changes"],
    Shift.TIE: ["tie made or broken"],
    Shift.OPEN: ["decision within error"],
}


def blocks(results: Results) -> Iterator[Block]:
    look, table = results.look, results["univariate"]["tornado"]
    yield Heading("Tornado")
    if table.empty:
        which = " of those listed for this analysis" * bool(results.study.parameters.bounds)
        yield Paragraph(
            f"No parameter{which} has a distribution or a range, so there is nothing to vary."
            f" {solver(results)}"
        )
    else:
        yield Paragraph(f"{method(results)} {finding(results)}")
        shown = (
            look.compared if len(look.compared) <= MOST_TORNADOES else [leading_strategy(results)]
        )
        if shown != look.compared:
            yield Paragraph(
                f"The figures show the alternative with the {look.best()}. The workbook has all."
            )
        _, shifts = claims.shifts_at_bounds(results["univariate"]["runs"])
        for strategy in look.compared:
            if strategy in shown:
                yield from tornado_figures(results, strategy, *reversed(look.measures))
            yield bounds_table(results, strategy, shifts, printed=strategy in shown)
    if len(results["univariate"]["thresholds"]):
        yield Heading("Thresholds")
        yield from thresholds.blocks(results)


def solver(results: Results) -> str:
    runs = results["univariate"]["runs"]
    names = runs["parameter"].map(lambda name: results.label(name) if name else "Base case")
    return claims.solver_of_runs(runs, names, "parameter")


def method(results: Results) -> str:
    how = ""
    if not claims.exact_rows(results["univariate"]["runs"]).all():
        people = results.people(results.study.spec.analyses.univariate.people)
        how = f", on {people}, with the same random numbers"
    text = f"Each parameter is set to its two bounds in turn{how}. {solver(results)}"
    runs, parameters = results["univariate"]["runs"], results.study.parameters
    if cut := [
        results.label(name)
        for name in parameters.posterior
        if not runs["value"][runs["parameter"] == name].isin(parameters.bounds[name]).all()
    ]:
        text += (
            f" For {', '.join(cut)} a bound stops short of the posterior's quantile, which is"
            " impossible with the other parameters at their best fit."
        )
    return text


def leading_strategy(results: Results) -> str:
    runs, look = results["univariate"]["runs"], results.look
    base = runs[(runs["bound"] == "base") & runs["strategy"].isin(look.compared)]
    return best_strategy(base, look.willingness_to_pay)


def _bars(results: Results, strategy: str, measure: str) -> pd.DataFrame:
    table = results["univariate"]["tornado"]
    return table[(table["strategy"] == strategy) & (table["measure"] == measure)]


def _has_error(results: Results, strategy: str, measure: str) -> bool:
    runs = results["univariate"]["runs"]
    errors = runs.get(f"{results.look.against(measure)}_se")
    return errors is not None and bool((errors[runs["strategy"] == strategy] != 0).any())


def finding(results: Results) -> str:
    look, strategy = results.look, leading_strategy(results)
    bars = _bars(results, strategy, look.decisive)
    what = f"the {look.name(look.against(look.decisive)).lower()}{_of(results, strategy)}"
    in_run = " in this run" * _has_error(results, strategy, look.decisive)
    runs = results["univariate"]["runs"]
    if bars["swing"].max() > 0:
        names, close = claims.widest_bars(bars, runs)
        who = claims.some(map(results.label, names), "parameter")
        text = f"Varied one at a time, {who} move{'s' * (len(names) == 1)} {what} most{in_run}."
        text = claims.sentences(text, claims.ranking_doubt(map(results.label, close)))
    else:
        text = f"At its bounds, no parameter moves {what}{in_run}."
    return claims.sentences(text, claims.bounds_verdict(look, runs, results.parameter_labels))


def _of(results: Results, strategy: str) -> str:
    look = results.look
    return f" of {look.named(strategy)} against {look.comparator}" if look.compares else ""


def tornado_figures(results: Results, strategy: str, *measures: str) -> Iterator[Block]:
    """The tornado of net benefit is followed by that of the ICER, where there is one."""
    prefix = f"05_tornado_{list(results.look.strategies).index(strategy) + 1}"
    for measure in measures:
        if figure := _tornado(results, strategy, measure, f"{prefix}_{measure}"):
            yield figure
        if measure == "net_benefit" and results.look.compares:
            yield from _icer_blocks(results, strategy, f"{prefix}_icer")


def small_tornado(results: Results, name: str) -> Figure | None:
    """Of the leading strategy, to stand beside another figure."""
    if results["univariate"]["tornado"].empty:
        return None
    return _tornado(results, leading_strategy(results), results.look.decisive, name, is_small=True)


def _tornado(
    results: Results, strategy: str, measure: str, name: str, is_small: bool = False
) -> Figure | None:
    look, every = results.look, _bars(results, strategy, measure)
    bars = _visible(every, MOST_SMALL_BARS if is_small else MOST_BARS)
    if bars.empty:
        return None
    shown = look.against(measure)
    in_money = measure in ("cost", "net_benefit")
    amount = look.money if in_money else lambda value: str(rounded(value))
    turns = look.compares and measure == look.decisive
    tornado = Tornado(
        bars,
        _short_labels(results, bars) if is_small else _labels(results, bars),
        look.colour(strategy),
        look.title(shown),
        amount(bars["base"].iloc[0]),
        (0.0, "Break-even") if turns else None,
    )
    error = "Its base case is simulated, and may differ from the main one." if is_small else ""
    caption = claims.sentences(
        f"Tornado: {look.name(shown)}{_of(results, strategy)}.",
        _left_out(every, bars, amount),
        ONE_SIDED * bool(bars["one_sided"].any() and not is_small),
        (error or _whiskers(bars)) if _has_error(results, strategy, measure) else "",
    )
    return Figure(name, caption, partial(draw_tornado, tornado, HALF_WIDTH if is_small else WIDTH))


def _icer_blocks(results: Results, strategy: str, name: str) -> Iterator[Block]:
    look, runs = results.look, results["univariate"]["runs"]
    runs = runs[runs["strategy"] == strategy]
    base, of = runs[runs["bound"] == "base"].iloc[0], _of(results, strategy)
    if pd.isna(base["pairwise_icer"]):
        return
    every, leaving = icer_bars(runs)
    left = ""
    if leaving:
        left = (
            "Left out, since at a bound the result leaves its quadrant of the plane and the ratio"
            f" changes its meaning: {listed(f'“{results.label(name)}”' for name in leaving)}."
        )
    bars = _visible(every, MOST_BARS)
    if bars.empty:
        if leaving:
            yield Paragraph(f"There is no tornado of the ICER{of}. {left}")
        return
    tornado = Tornado(
        bars,
        _labels(results, bars),
        look.colour(strategy),
        look.in_money("ICER", look.per_effect),
        look.money(base["pairwise_icer"]),
        (look.willingness_to_pay, look.threshold),
    )
    drawn = runs[runs["parameter"].isin(["", *bars["parameter"]])]
    caption = claims.sentences(
        f"Tornado: ICER{of}.",
        "The strategy saves money and does less good, so a higher ratio favours it."
        * bool(base["incremental_qalys"] < 0),
        left,
        _left_out(every, bars, look.money, also=bool(leaving)),
        ONE_SIDED * bool(bars["one_sided"].any()),
        "The ratios have a Monte Carlo error, which is not drawn."
        * _has_error(results, strategy, "net_benefit"),
        "Some are unreliable: a difference in them could be that error alone."
        * bool((claims.open_signs(look, drawn) != "").any()),
    )
    yield Figure(name, caption, partial(draw_tornado, tornado))


def _visible(bars: pd.DataFrame, most: int) -> pd.DataFrame:
    return bars[bars["swing"] > LEAST_SWING * bars["swing"].max()].head(most)


def _left_out(
    every: pd.DataFrame, bars: pd.DataFrame, amount: Callable[[float], str], also: bool = False
) -> str:
    rest = every["swing"].drop(bars.index)
    if rest.empty:
        return ""
    size = f"a swing of at most {amount(rest.max())}" if rest.max() > 0 else "no effect on it"
    return f"{'Also left' if also else 'Left'} out: {counted(len(rest), 'parameter')} with {size}."


def _labels(results: Results, bars: pd.DataFrame) -> list[str]:
    return [
        f"{results.label(bar.parameter)} ({rounded(bar.low)}\u00a0to\u00a0{rounded(bar.high)})"
        + "\u00a0†" * bar.one_sided
        for bar in bars.itertuples()
    ]


def _short_labels(results: Results, bars: pd.DataFrame) -> list[str]:
    """Cut in the middle, since labels that begin alike differ at their ends."""
    labels = map(results.label, bars["parameter"])
    return [text if len(text) <= 62 else f"{text[:34]}… {text[-22:]}" for text in labels]


def _whiskers(bars: pd.DataFrame) -> str:
    if "swing_se" not in bars:
        return "The bars have a Monte Carlo error; run the stage again to see it."
    if bars["swing_se"].isna().all():
        return "The bars have a Monte Carlo error, which one person cannot measure."
    return "Whiskers are 95% Monte Carlo intervals of the ends, which share much of their error."


def bounds_table(
    results: Results, strategy: str, shifts: Mapping[str, Shift], printed: bool
) -> Table:
    look, bars = results.look, _bars(results, strategy, results.look.decisive)
    columns = [texts("Parameter", map(results.label, bars["parameter"]))]
    columns += [
        Column(end.title(), [rounded(value, 4) for value in bars[end]]) for end in ("low", "high")
    ]
    titles = {"at_low": "At low", "at_high": "At high", "swing": "Swing"}
    has_errors = bool(bars.filter(like="_se").to_numpy().any())
    for name, title in titles.items():
        errors = [bars[f"{name}_se"]] if has_errors else []
        columns.append(Column(title, look.column(look.decisive, bars[name], *errors).cells))
    allowed = errors_allowed(results["univariate"]["runs"]).max()
    remarks = [
        ", ".join(
            _REMARKS[shifts[bar.parameter]]
            + ["one-sided"] * bar.one_sided
            + ["no effect"] * (bar.swing == 0)
            + ["swing within error"] * bool(has_errors and 0 < bar.swing <= allowed * bar.swing_se)
        )
        for bar in bars.itertuples()
    ]
    return Table(
        f"05 Bounds {list(look.strategies).index(strategy) + 1}",
        f"{look.title(look.against(look.decisive))}{_of(results, strategy)}, at the bounds of each"
        " parameter.",
        [*columns, *([texts("Remark", remarks)] if any(remarks) else [])],
        f"The base case of this analysis is {look.money(bars['base'].iloc[0])}."
        + f" {ERRORS} That of a swing is paired between its two runs." * has_errors,
        printed,
    )

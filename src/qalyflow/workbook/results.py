"""The sheet of results, and the frontier behind its ICERs."""

from __future__ import annotations

import math
from collections.abc import Mapping, Sequence

import numpy as np
from xlsxwriter.utility import xl_col_to_name

from qalyflow.economics.frontier import (
    DOMINATED,
    EXTENDEDLY_DOMINATED,
    FRONTIER,
    frontier,
    merge_near_ties,
)
from qalyflow.formulas.expressions import Expr
from qalyflow.study.study import Study
from qalyflow.study.valuation import LIFE_YEARS, QALYS
from qalyflow.workbook.algebra import total, written
from qalyflow.workbook.book import Book, Cell, Sheet
from qalyflow.workbook.frames import CHECKS
from qalyflow.workbook.strategy import Account, Strategy
from qalyflow.workbook.writer import Formula


def totals_of(strategy: Strategy, input_faults: Expr) -> dict[str, Formula]:
    """By column of the results. Each is an error once a check has failed."""
    study, writer, top = strategy.study, strategy.writer, strategy.top
    assert study.states
    title = "Must be 0, or every result is an error"
    faults = writer.put(top, CHECKS, title, total([input_faults, *strategy.faults]))
    outcomes = [QALYS] * (study.effect.is_qalys or QALYS in study.states.outcomes) + [LIFE_YEARS]
    counted = [c for c in study.states.categories if c not in study.spec.perspective.excludes]
    columns = {"cost": [Account("cost", name) for name in counted]}
    columns |= {name: [Account("effect", name)] for name in outcomes}
    if study.effect.of and not study.effect.is_qalys:
        columns["effect"] = [Account("effect", name) for name in study.effect.of]
    wanted = [(name, accounts, True) for name, accounts in columns.items()]
    wanted += [(f"{name}_undiscounted", accounts, False) for name, accounts in columns.items()]
    wanted += [(f"cost_{c}", [Account("cost", c)], True) for c in study.states.categories]
    named = (name for name in study.states.outcomes if name != QALYS)
    wanted += [(f"outcome_{name}", [Account("effect", name)], True) for name in named]
    found = {}
    for name, accounts, is_discounted in wanted:
        amount = total(part for one in accounts for part in strategy.parts[one, is_discounted])
        own = writer.put(top, "Totals", name, amount, _style(name))
        found[name] = writer.formula(written("checked(x, faults == 0)", x=own, faults=faults))
    return found


def _style(column: str) -> str:
    return "money" if column.startswith("cost") else "amount"


def write_results(
    book: Book, sheet: Sheet, study: Study, totals: Sequence[Mapping[str, Formula]], price: Formula
) -> None:
    leading = [name for name in ("cost", QALYS, LIFE_YEARS, "effect") if name in totals[0]]

    def stored(name: str) -> list[Cell]:
        return [Cell(own[name].values.item(), own[name].text, _style(name)) for own in totals]

    columns = {"strategy": [Cell(key) for key in study.strategies]}
    columns |= {name: stored(name) for name in leading}
    columns |= _decision(book, study, columns, price)
    columns |= {name: stored(name) for name in totals[0] if name not in leading}
    columns["label"] = [Cell(label) for label in study.strategies.values()]
    sheet.head(0, list(columns))
    sheet.widths = {
        j: max(len(name) + 3, 24 * (name in ("strategy", "status")), 14)
        for j, name in enumerate(columns)
    }
    for j, cells in enumerate(columns.values()):
        sheet.cells |= {(row, j): cell for row, cell in enumerate(cells, start=1)}


def _rounding(cell: str) -> str:
    return f"1E-12*ABS({cell})"


def _unless_rounding(difference: str, cell: str) -> str:
    return f"IF(ABS({difference})>{_rounding(cell)},{difference},0)"


def _decision(
    book: Book, study: Study, before: Mapping[str, list[Cell]], price: Formula
) -> dict[str, list[Cell]]:
    """Increments are against the comparator, and positive where a strategy gains."""
    rows, columns = range(2, len(study.strategies) + 2), dict[str, list[Cell]]()

    def letter(name: str) -> str:
        return xl_col_to_name([*before, *columns].index(name))

    def add(name: str, text: str, values: Sequence[float | str] | np.ndarray, style: str) -> None:
        shown = (
            "" if isinstance(v, float) and math.isnan(v) else v for v in np.array(values).tolist()
        )
        columns[name] = [
            Cell(v, text.replace("§", str(r)), style) for v, r in zip(shown, rows, strict=True)
        ]

    cost = merge_near_ties([cell.value for cell in before["cost"]])
    add("incremental_cost", _unless_rounding("B§-B$2", "B§"), cost - cost[0], "money")
    if not study.effect.of:
        return columns
    name = QALYS if study.effect.is_qalys else "effect"
    own, extra = letter(name), letter("incremental_cost")
    effect = study.effect.sign * merge_near_ties([cell.value for cell in before[name]])
    text = f"{own}$2-{own}§" if study.effect.averted else f"{own}§-{own}$2"
    add(f"incremental_{name}", _unless_rounding(text, f"{own}§"), effect - effect[0], "amount")
    gain, benefit = letter(f"incremental_{name}"), price.values.item() * effect - cost
    add(
        "incremental_net_benefit",
        f"{price.within(3)}*{gain}§-{extra}§",
        benefit - benefit[0],
        "money",
    )
    with np.errstate(all="ignore"):
        ratios = (cost - cost[0]) / (effect - effect[0])
    text = f'IF({extra}§*{gain}§>0,{extra}§/{gain}§,"")'
    add(
        "pairwise_icer", text, np.where(np.isfinite(ratios) & (ratios > 0), ratios, np.nan), "money"
    )
    last = _write_frontier(book, study, cost, effect, extra, gain, own)
    costs, gains = (f"${one}$2:${one}${rows[-1]}" for one in (extra, gain))
    saved, gained = f"{extra}§-{costs}", f"{gains}-{gain}§"
    penny, speck = _rounding("B§"), _rounding(f"{own}§")
    beaten = f"({saved}>=-{penny})*({gained}>=-{speck})*(({saved}>{penny})+({gained}>{speck}))"
    below, above = (f"Frontier!{xl_col_to_name(last + k)}§" for k in (1, 2))
    is_passed = f"IF(COUNT({below},{above})=2,{below}>{above}*(1+1E-12),FALSE)"
    status, icers = frontier(cost, effect)
    undominated = f'IF({is_passed},"{EXTENDEDLY_DOMINATED}","{FRONTIER}")'
    text = f'IF(SUMPRODUCT({beaten})>0,"{DOMINATED}",{undominated})'
    add("status", text, status, "")
    text = f'IF({letter("status")}§="{FRONTIER}",IF(N({below})>0,{below},""),"")'
    add("icer", text, icers, "money")
    return columns


def _write_frontier(
    book: Book,
    study: Study,
    cost: np.ndarray,
    effect: np.ndarray,
    extra: str,
    gain: str,
    whole: str,
) -> int:
    """Returns the last column of its matrix. The two bounds on each strategy's ICER follow."""
    about = (
        "Each strategy's ICER against every less effective one, from which the frontier follows."
    )
    sheet, count = book.add_sheet(Sheet("Frontier", about)), len(cost)
    bounds = ["Highest against a less effective one", "Lowest of a more effective one against it"]
    sheet.widths = {0: 24, count + 1: 42, count + 2: 42}
    sheet.head(0, ["strategy", *study.strategies, *bounds])
    with np.errstate(all="ignore"):
        gaps = effect[:, None] - effect
        ratios = np.where(gaps > 0, (cost[:, None] - cost) / gaps, np.nan)
    for i, key in enumerate(study.strategies):
        sheet.cells[i + 1, 0] = Cell(key)
        for j, ratio in enumerate(ratios[i].tolist()):
            more, dearer = (f"(Results!${c}${i + 2}-Results!${c}${j + 2})" for c in (gain, extra))
            least = _rounding(f"Results!${whole}${i + 2}")
            text = f'IF({more}>{least},{dearer}/{more},"")'
            sheet.cells[i + 1, j + 1] = Cell("" if math.isnan(ratio) else ratio, text, "money")
        own = xl_col_to_name(i + 1)
        spans = f"B{i + 2}:{xl_col_to_name(count)}{i + 2}", f"{own}2:{own}{count + 1}"
        for k, (pick, span, values) in enumerate(
            zip((max, min), spans, (ratios[i], ratios[:, i]), strict=True)
        ):
            text = f'IF(COUNT({span})>0,{pick.__name__.upper()}({span}),"")'
            found = values[~np.isnan(values)].tolist()
            sheet.cells[i + 1, count + 1 + k] = Cell(pick(found) if found else "", text, "money")
    return count

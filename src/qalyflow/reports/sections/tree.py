"""The tree with which a study starts, rolled back: its figures and its paths."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import replace
from functools import partial

import pandas as pd

from qalyflow.reports.document import (
    Block,
    Column,
    Figure,
    Heading,
    Number,
    Paragraph,
    Table,
    decimals_for,
    numbers,
    rounded,
    texts,
)
from qalyflow.reports.look import counted
from qalyflow.reports.sections.results import Results, notes
from qalyflow.reports.sections.tree_figure import MOST_LEVELS, Branch, draw_tree, pages
from qalyflow.reports.sections.tree_methods import START

MOST_LEAVES = 100  # drawn for one strategy
MOST_FIGURES = 24


def blocks(results: Results, stage: str, number: str, level: int = 1) -> Iterator[Block]:
    model = results.study.spec.model
    if not (model.tree or model.trees):
        return
    yield Heading("Decision tree", level)
    if results[stage]["tree"].empty:
        yield Paragraph("The tree cannot be rolled back, as this model has no cohort solution.")
        return
    rows = _described(results, results[stage]["tree"])
    yield Paragraph(
        "Each value is rolled back: it is the expected total of a person who reaches that point,"
        " with all that came before it on the path"
        + ("." if model.is_tree_alone else " and the state model after it.")
    )
    if stage == "deterministic":
        source = "These values are those of the cohort solution, not of the simulated people."
        yield Paragraph(" ".join([source, *notes(results[stage], "cohort")]))
    figures = list(_figures(results, rows, number))
    yield from figures[:MOST_FIGURES]
    if len(figures) > MOST_FIGURES:
        yield Paragraph(
            f"These are the first {MOST_FIGURES} of {len(figures):,} figures. The table of paths"
            " covers the rest."
        )
    yield from _tables(results, rows, number)


def _described(results: Results, rows: pd.DataFrame) -> pd.DataFrame:
    """With labels for names, and each node's route from the start in those labels."""
    states = {name: state.label or name for name, state in results.study.spec.model.states.items()}
    routes: dict[tuple[str, int], list[str]] = {}
    for row in rows.to_dict("records"):
        before = routes.get((row["strategy"], row["parent"]))
        label = row["label"] or row["path"].rpartition(" / ")[2]
        routes[row["strategy"], row["node"]] = [] if before is None else [*before, label]
    return rows.assign(
        label=[route[-1] if route else START for route in routes.values()],
        route=[" → ".join(route) or START for route in routes.values()],
        state=[states.get(name, name) for name in rows["state"]],
    )


def _values(results: Results, rows: pd.DataFrame) -> list[Column]:
    effect = results.study.effect
    columns = [numbers(results.look.title("cost"), rows["cost"], digits=4)]
    if effect.of:
        title = results.look.name("effect")
        columns.append(numbers(title, effect.sign * rows["qalys"], least=3))
    return columns


def _chance(value: float) -> Number:
    """With digits enough to keep a rare branch from 0, and its sibling from 1."""
    if 1e-12 < 1 - value < 0.001:
        return Number(value, decimals_for(1 - value, 1))
    return rounded(value)


def _roots(rows: pd.DataFrame, values: list[Column]) -> dict[str, Branch]:
    below: dict[tuple[str, int], list[Branch]] = {}
    for index, row in reversed(list(enumerate(rows.to_dict("records")))):
        branch = Branch(
            row["label"],
            str(_chance(row["probability"])),
            tuple(str(column.cells[index]) for column in values),
            str(_chance(row["path_probability"])),
            row["state"],
            tuple(reversed(below.pop((row["strategy"], row["node"]), []))),
        )
        below.setdefault((row["strategy"], row["parent"]), []).append(branch)
    return {strategy: root for (strategy, _), (root,) in reversed(below.items())}


def _parts(root: Branch, route: tuple[str, ...] = ()) -> Iterator[tuple[tuple[str, ...], Branch]]:
    """The tree as far as a page is wide, and then what follows each fork at its edge."""
    if len(route) % MOST_LEVELS == 0 and root.branches:
        yield route, root.cut(MOST_LEVELS)
    for branch in root.branches:
        yield from _parts(branch, (*route, branch.label))


def _figures(results: Results, rows: pd.DataFrame, number: str) -> Iterator[Figure]:
    values = _values(results, rows)
    key = (
        " Under each branch are its probability (p) and the rolled-back"
        f" {' | '.join(column.title for column in values)}."
    )
    for index, (strategy, root) in enumerate(_roots(rows, values).items(), 1):
        name, cut = results.look.strategies[strategy], ""
        if root.ends > MOST_LEAVES:
            fitting = [n for n in range(1, MOST_LEVELS + 1) if root.cut(n).ends <= MOST_LEAVES]
            levels, leaves = max(fitting, default=1), root.ends
            cut = f" Of a tree with {leaves:,} leaves, only {counted(levels, 'level')} can be drawn"
            cut += "." if fitting else f", and of that the first {MOST_LEAVES} branches."
            root = root.cut(levels).between(0, MOST_LEAVES)
        if not root.branches:
            root = replace(root, branches=(root,))
        sheets = [
            (route, part.levels, page) for route, part in _parts(root) for page in pages(part)
        ]
        for sheet, (route, levels, page) in enumerate(sheets, 1):
            which = f", part {sheet} of {len(sheets)}" * (len(sheets) > 1)
            caption = f"The tree of {results.look.named(strategy)}{which}."
            caption += f" It goes on from {' → '.join(route)}." * bool(route) + key + cut
            caption += " Branches that are missing here are in another part." * (len(sheets) > 1)
            if root.levels > len(route) + MOST_LEVELS or cut:
                caption += " A cross marks a fork whose branches are not drawn here."
            title = f"{name}, after {route[-1]}" if route else name
            draw = partial(draw_tree, page, levels, f"{title}: {' | '.join(page.values)}")
            yield Figure(f"{number}_tree_{index}_{sheet}", caption, draw)


def _tables(results: Results, rows: pd.DataFrame, number: str) -> Iterator[Block]:
    def columns(shown: pd.DataFrame, chances: dict[str, str]) -> list[Column]:
        return [
            results.look.names(shown["strategy"]),
            texts("Path", shown["route"]),
            *([texts("Starts in", shown["state"])] if shown["state"].ne("").any() else []),
            *(Column(title, [*map(_chance, shown[name])]) for name, title in chances.items()),
            *_values(results, shown),
        ]

    leaves = rows[rows["is_leaf"]]
    yield Table(
        f"{number} Paths",
        "The paths through the tree, with the outcomes of a person who takes each.",
        columns(leaves, {"path_probability": "Probability"}),
        "Weighted by their probabilities, a strategy's paths add up to its cohort solution."
        + " A dash marks a path that nobody takes." * bool(leaves["cost"].isna().any()),
    )
    chances = {"probability": "Probability at its fork", "path_probability": "Whole path"}
    caption = "Every node of the tree, rolled back."
    yield Table(f"{number} Tree", caption, columns(rows, chances), printed=False)

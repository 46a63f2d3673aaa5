"""Trees as the study file states them: at the start, and as the moves of a cycle."""

from __future__ import annotations

from collections.abc import Iterator, Mapping

from qalyflow.reports.document import Block, Table, texts
from qalyflow.reports.sections.results import Results
from qalyflow.study.schema import Node

START = "Start"
Row = tuple[str, str, Node]  # whose tree it is, the route to a node, and that node


def pairs(mapping: Mapping[str, str], sign: str = ": ") -> str:
    return "; ".join(f"{name}{sign}{value}" for name, value in mapping.items())


def blocks(results: Results) -> Iterator[Block]:
    model = results.study.spec.model
    trees = {results.look.strategies[key]: tree for key, tree in model.trees.items()}
    if model.tree:
        trees["Every other" if trees else "All"] = model.tree
    rows = [
        row for owner, tree in trees.items() for row in [(owner, START, tree), *_below(owner, tree)]
    ]
    if rows:
        note = "Amounts add up along a path."
        yield _table("07 Tree formulas", "The tree, with its formulas.", "Strategy", rows, note)
    rows = [
        row
        for name, state in model.states.items()
        for row in _below(state.label or name, Node(branches=state.branches))
    ]
    if rows:
        note = (
            "Each probability is conditional on the branches before it. Amounts are paid once, and"
            " discounted as entry costs are. Those whose path names no state stay where they are."
        )
        yield _table("07 Branches", "What can happen in a cycle, by state.", "State", rows, note)


def _below(owner: str, fork: Node, before: str = "") -> Iterator[Row]:
    for name, node in fork.branches.items():
        route = before + (node.label or name)
        yield owner, route, node
        yield from _below(owner, node, f"{route} → ")


def _amounts(node: Node) -> str:
    parts = {
        "cost, ": pairs(node.cost),
        "QALYs: ": node.qalys,
        "life years: ": node.life_years,
        "": pairs(node.outcomes),
        "discounted to year ": node.time,
        "sets ": pairs(node.set, " = "),
    }
    return "; ".join(f"{lead}{text}" for lead, text in parts.items() if text)


def _table(name: str, caption: str, owner: str, rows: list[Row], note: str) -> Table:
    owners, routes, nodes = zip(*rows, strict=True)
    columns = {
        owner: owners,
        "Branch": routes,
        "Probability": [f"yearly rate {n.rate}" if n.rate else n.probability or "" for n in nodes],
        "Amounts": [_amounts(node) for node in nodes],
        "Leads to": [node.state or "" for node in nodes],
    }
    return Table(
        name, caption, [texts(t, cells) for t, cells in columns.items() if any(cells)], note
    )

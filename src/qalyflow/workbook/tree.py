"""A strategy's tree, with a row for each node."""

from __future__ import annotations

from collections import defaultdict

from qalyflow.engines.exits import LEAST, fork_margin
from qalyflow.formulas.expressions import Expr
from qalyflow.study.model.definition import Node, Tree
from qalyflow.workbook.algebra import ONE, ZERO, times, total, written
from qalyflow.workbook.book import Cell
from qalyflow.workbook.frames import Frame
from qalyflow.workbook.inputs import is_typed
from qalyflow.workbook.strategy import Account, Strategy

_ABOUT = "The tree. A node's amounts fall to all who pass it."


def write_tree(strategy: Strategy, tree: Tree, people: Frame, weight: Expr) -> list[Expr]:
    """Adds its amounts to the strategy's. Returns the share of the cohort that passes each node."""
    writer, translate = strategy.writer, strategy.translate
    accounts = list(dict.fromkeys(map(Account.of, tree.rewards)))
    sheet = strategy.inputs.book.add_sheet(strategy.sheet("tree", _ABOUT))
    titles = ["Node", "Stratum", "Probability", "Share of the cohort", "Time (years)"]
    sheet.head(0, [*titles, *(account.title for account in accounts)])
    sheet.widths = {0: min(max(len(node.path) for node in tree.nodes) + 8, 90)}
    passing: list[Expr] = []
    sums: dict[tuple[Account, bool], list[Expr]] = defaultdict(list)
    faults = [
        written("fails(m >= least)", m=translate(fork_margin(f)), least=LEAST) for f in tree.forks
    ]
    faults = [times(weight, total(faults))]

    def put(number: int, column: int, expr: Expr, style: str, is_input: bool = False) -> Expr:
        def at(lane: int) -> tuple:
            return sheet, 1 + lane * len(tree.nodes) + number, column

        is_input &= people.lanes == 1
        return writer.put(people, "", "", writer.or_zero(expr), style, at=at, is_input=is_input)

    for number, node in enumerate(tree.nodes):
        for lane in range(people.lanes):
            row = 1 + lane * len(tree.nodes) + number
            sheet.cells |= {(row, 0): Cell(node.path or "(everyone)"), (row, 1): Cell(lane + 1)}
        chance = put(number, 2, translate(_own_chance(node, tree)), "share")
        share = put(number, 3, times(passing[node.parent] if number else weight, chance), "share")
        passing.append(share)
        time = translate(node.time.expr)
        if time is not ZERO:
            faults.append(written("share * fails(time >= 0)", share=share, time=time))
            time = put(number, 4, time, "")
        for column, account in enumerate(accounts, start=len(titles)):
            own = [r.term.expr for r in node.rewards if Account.of(r) == account]
            if not own:
                continue
            amount = total(map(translate, own))
            if writer.has_gaps(amount):
                faults.append(written("share * fails(abs(x) >= 0)", share=share, x=amount))
            paid = times(share, put(number, column, amount, account.style, is_typed(amount)))
            sums[account, False].append(paid)
            sums[account, True].append(times(paid, strategy.factor(account.kind, time)))
    for (account, is_discounted), terms in sums.items():
        section = "Tree, discounted" if is_discounted else "Tree, undiscounted"
        own_sum = writer.summed(people, section, account.title, total(terms), account.style)
        strategy.parts[account, is_discounted].append(own_sum)
    strategy.check(people, "Share who meet an impossible value in the tree", total(faults))
    return passing


def _own_chance(node: Node, tree: Tree) -> Expr:
    """A node holds only the product along its path."""
    if node.parent < 0 or tree.nodes[node.parent].reach is ONE:
        return node.reach
    return node.reach.args[1].args[1]

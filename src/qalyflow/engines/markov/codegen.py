"""Writes the source of a model's personal step: its formulas that no table can hold.

The source has only numbered names and indices. No text or number of the study enters it, so
it is safe, and it is the same for any parameter values.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, field

from qalyflow.engines.columns import NOT_AT_ALL, Columns
from qalyflow.engines.exits import Exits, hoist
from qalyflow.engines.markov.kernel import BLOCK, ENTERED, LUCK, NEVER, STRATUM
from qalyflow.engines.markov.plan import Axes, StatePlan
from qalyflow.formulas import expressions as ex
from qalyflow.formulas.expressions import Expr
from qalyflow.formulas.operators import NOT_COMPILED, OPERATORS
from qalyflow.study.model.definition import LUCK as LUCK_NAME
from qalyflow.study.model.definition import ON_ENTRY, ON_MOVE, YEARLY, Reward, StateDefinition
from qalyflow.tables.lookup import MOST_CATEGORIES

# `hoisted` starts with the count of times, then has for each what an amount counts: by when it
# falls, and by how it is discounted.
FACTORS = 9
_INFIX = {"add": "+", "subtract": "-", "multiply": "*", "divide": "/"}
_UNIFORM = f"(block[at({LUCK} + i)] + {-NEVER} + within) * (1 / WORDS)"
_HEAD = """import numpy as np
from numpy import uint64 as at

from qalyflow.engines.exits import is_valid
from qalyflow.engines.compiler.packed import NONE, read
from qalyflow.engines.streams import WORDS, dither
from qalyflow.formulas import operators
from qalyflow.survival import families


def step(state, k, members, block, personal, first, hoisted, offsets, totals, accrual):
    times = int(hoisted[0])
    within = dither(k)
"""
_TAIL = "    return -1\n"


@dataclass
class Program:
    source: str = ""
    slots: list[Expr | str] = field(default_factory=list)  # in `hoisted`: a formula, or a table
    personal: list[Expr] = field(default_factory=list)  # worked out once for each person
    # And these for each person at each time. Their rows follow those, and are counted from the end.
    timed: list[Expr] = field(default_factory=list)
    # With their states. The step adds up each one's amounts in its own entry of `accrual`.
    rewards: list[tuple[int, Reward]] = field(default_factory=list)

    @property
    def reads_luck(self) -> bool:
        return _UNIFORM in self.source


class Writer:
    def __init__(self, definition: StateDefinition, axes: Axes, columns: Columns) -> None:
        self.columns = columns
        self.definition = definition
        self.axes = axes
        self.program = Program()
        self.hoisted: dict[Expr, str] = {}

    def write(self, exits: Sequence[Exits], plans: Sequence[StatePlan]) -> Program:
        lines = []
        for index, (one, plan) in enumerate(zip(exits, plans, strict=True)):
            if plan.is_personal:
                self.state = index
                self.before: list[str] = []
                self.after: list[str] = []
                body = []
                for when in (ON_ENTRY, YEARLY, ON_MOVE):
                    body += self._rewards(
                        [r for r in plan.personal_rewards if r.when == when], when
                    )
                body += [] if plan.tabled_exits else self._exits(one)
                loop = [f"for j in range(members[{BLOCK}]):", "    i = members[at(j)]"]
                lines += [f"if state == {index}:", *_indent(dict.fromkeys(self.before))]
                lines += _indent(loop + _indent(body) + self.after)
        self.program.source = _HEAD + "".join(line + "\n" for line in _indent(lines)) + _TAIL
        return self.program

    def _rewards(self, rewards: list[Reward], when: int) -> list[str]:
        if not rewards:
            return []
        self.before += [
            f"weight{when}{kind} = hoisted[{1 + 3 * when + kind} + {FACTORS} * k]"
            for kind in range(3)
        ]
        lines, results = self._compute([reward.sampled or reward.term.expr for reward in rewards])
        lines += [f"if not np.isfinite({' + '.join(results)}):", "    return i"]
        for reward, result in zip(rewards, results, strict=True):
            number = len(self.program.rewards)
            self.program.rewards.append((self.state, reward))
            self.before.append(f"sum{number} = 0.0")
            self.after.append(f"accrual[{number}] += sum{number}")
            lines.append(f"sum{number} += {result}")
            lines += [
                f"totals[at(i), {column}] {'+' if sign > 0 else '-'}= "
                f"{result} * weight{when}{self.columns.discounted[column]}"
                for column, sign in self.columns.of(reward)
            ]
        counts = f"weight{when}{NOT_AT_ALL} != 0"
        test = f"block[at({ENTERED} + i)] == k" if when == ON_ENTRY else counts
        return [f"if {test}:", *_indent(lines)]

    def _exits(self, exits: Exits) -> list[str]:
        lines, (least, total, *bounds) = self._compute([exits.least, exits.total, *exits.bounds])
        lines += [f"if not is_valid({least}, {total}):", "    return i"]
        passed = " + ".join(["0", *(f"(u >= {bound})" for bound in bounds)])
        lines.append(f"u = {_UNIFORM}")
        lines.append(f"block[at({LUCK} + i)] = {passed}")
        return ["if k < times - 1:", *_indent(lines)]

    def _compute(self, roots: list[Expr]) -> tuple[list[str], list[str]]:
        """Lines that work out the roots, and the variables that then hold them."""
        axes = self.axes

        def is_ahead(node: Expr) -> bool:
            is_tabled = axes.is_per_person(node) or bool(axes.table_shape(node.names))
            return is_tabled or axes.is_per_person_and_time(node)

        roots = hoist(roots, is_ahead, self.hoisted)
        originals = {name: node for node, name in self.hoisted.items()}
        lines: list[str] = []
        variables: dict[Expr, str] = {}
        for node in ex.walk(roots):
            args = [variables[arg] for arg in node.args]
            if node is ex.name(LUCK_NAME):
                code = _UNIFORM
            elif node.op == "name":
                code = self._load(originals[node.value])
            elif node.op == "table":
                slot = _position(self.program.slots, node.value)
                self.before.append(f"table{slot} = hoisted[offsets[{slot}]:]")
                padded = args + ["NONE"] * (MOST_CATEGORIES + 1 - len(args))
                code = f"read(table{slot}, {', '.join(padded)})"
            elif node.op in NOT_COMPILED:
                raise self.definition.states[self.state].place.error(
                    "a curve is read at a time in state or a clock, and its family's parameters"
                    " or its sum over time also read an attribute with many values",
                    "let the attribute act through `hazard_ratio`, in hazard(...), or give it a"
                    " few values with choice(...)",
                )
            elif node.op in _INFIX:
                code = f" {_INFIX[node.op]} ".join(args)
            else:
                function = OPERATORS[node.op]
                is_own = type(function).__name__ == "function"
                module = function.__module__.rpartition(".")[2] if is_own else "np"
                code = f"{module}.{function.__name__}({', '.join(args)})"
            variables[node] = f"v{self.state}_{len(self.hoisted)}_{len(variables)}"
            lines.append(f"{variables[node]} = {code}")
        return lines, [variables[root] for root in roots]

    def _load(self, node: Expr) -> str:
        if self.axes.is_per_person(node):
            return f"personal[{_position(self.program.personal, node)}, at(first + i)]"
        if self.axes.is_per_person_and_time(node):
            ahead = f"len(personal) - {_position(self.program.timed, node) + 1} * times + k"
            return f"personal[at({ahead}), at(first + i)]"
        slot = _position(self.program.slots, node)
        along, by_stratum = self.axes.table_shape(node.names) or ("", False)
        if along in self.definition.clocks and self.state not in self.definition.clocks[along]:
            along = ""  # outside its group a clock reads 0
        start = f"offsets[{slot}]" + (" + k" if along == "time" else "")
        steps = [f"block[at({STRATUM} + i)]"] if by_stratum else []
        if along in self.axes.counters:
            row = ENTERED + BLOCK * self.axes.counters.index(along)
            steps.append(
                ("" if along in self.definition.visited else "k - ") + f"block[at({row} + i)]"
            )
        if not steps:
            self.before.append(f"value{slot} = hoisted[{start}]")
            return f"value{slot}"
        self.before.append(f"start{slot} = {start}")
        return f"hoisted[at({' + '.join([f'start{slot}', *steps])})]"


def _position(items: list, item: object) -> int:
    if item not in items:
        items.append(item)
    return items.index(item)


def _indent(lines: Sequence[str] | dict[str, None]) -> list[str]:
    return ["    " + line for line in lines]

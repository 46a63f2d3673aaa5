"""A strategy's cycles: probabilities, the trace, and what accrues."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Mapping

import numpy as np

from qalyflow.engines.cohort.program import Program
from qalyflow.engines.exits import LEAST, MOST
from qalyflow.formulas import expressions as ex
from qalyflow.formulas.expressions import Expr
from qalyflow.study.model.definition import ON_ENTRY, ON_MOVE, YEARLY
from qalyflow.study.valuation import LIFE_YEARS
from qalyflow.workbook.algebra import ONE, ZERO, times, total, written
from qalyflow.workbook.frames import Frame, Quantity
from qalyflow.workbook.strategy import Account, Strategy
from qalyflow.workbook.translator import counter
from qalyflow.workbook.tunnels import Part, Tunnels

_ABOUT = "A row for each cycle: probabilities, the share in each state, and what accrues."
_HALF = "0.5 if k == 0 or k == n else 1"
_THIRDS = (
    "(1 if k == 0 or k == even else 4 if k - k // 2 * 2 else 2) / 3 * (k <= even and even > 0)"
)
_EIGHTHS = "(3 if k == even or k == n else 9) / 8 * (k >= even and even < n)"
_COUNTING = {
    "half_cycle": _HALF,
    "life_table": _HALF,
    "start": "k < n",
    "end": "k > 0",
    "both": "1",
    "simpson": f"{_THIRDS} + {_EIGHTHS}",
    "simpson_darth": "(1 if k == 0 or k == n else 2 if k - k // 2 * 2 else 4) / 3",
}
_WHEN = {YEARLY: "a year", ON_ENTRY: "on entry", ON_MOVE: "on moving"}
Shares = dict[Part, Expr]


class Trace:
    def __init__(self, strategy: Strategy, program: Program, cohorts: Frame) -> None:
        self.strategy, self.program, self.writer = strategy, program, strategy.writer
        self.states, self.timing = program.definition.states, strategy.study.timing
        self.tunnels = Tunnels(program, strategy.values, strategy.translate.tables)
        self.rows = strategy.frame("trace", _ABOUT, cohorts, steps=self.timing.cycles + 1)
        self.cycle = counter(self.writer, self.rows, "Cycle", "cycle")
        self.time = self._put("Time", "Time (years)", self._years(self.cycle), "amount", "time")
        self.goes_on = written("k < n", k=self.cycle, n=self.timing.cycles)
        self.faults: list[Expr] = []
        self._factors: dict[Expr, Expr] = {}

    def write(self, initial: Mapping[int, Expr]) -> None:
        move = self._partition if self.program.is_partition else self._moves
        self._accrue(*move(initial))
        self.strategy.check(self.rows, "Share who meet an impossible value", total(self.faults))

    def _put(self, section: str, title: str, expr: Expr, style: str, name: str = "") -> Expr:
        return self.writer.put(self.rows, section, title, expr, style, name)

    def _years(self, cycles: Expr) -> Expr:
        cycle = self.timing.cycle
        return written("k * a / b", k=cycles, a=cycle.numerator, b=cycle.denominator)

    def _of(self, part: Part, expr: Expr) -> Expr:
        return self.strategy.translate(self.tunnels.at(part, expr))

    def _values(self, expr: Expr) -> np.ndarray:
        values = self.writer.formula(expr).values_in(self.rows)
        return np.broadcast_to(values, (self.rows.lanes, self.rows.steps))

    def _is_paid_on_entry(self, state: int) -> bool:
        return any(reward.when == ON_ENTRY for reward in self.states[state].rewards)

    def _moves(self, initial: Mapping[int, Expr]) -> tuple[Shares, Shares]:
        """Who is in each part, and who has just entered it."""
        tunnels, writer, exits = self.tunnels, self.writer, self.program.exits
        parts = tunnels.reached(initial)
        self.strategy.inputs.book.require_room(len(parts) * self.rows.lanes * self.rows.steps)
        stated = {p: [self._of(p, chance) for chance in exits[p.state].chances] for p in parts}
        writer.expect(chance for own in stated.values() for chance in own)
        arrivals: dict[Part, list[tuple[Part, Expr]]] = {part: [] for part in parts}
        for part in parts:
            for target, chance in self._chances(part, stated[part]).items():
                # Those who would go beyond the last tunnel do so only after the horizon.
                arrivals.get(tunnels.moved(part, target), []).append((part, chance))
        starts = {tunnels.entered(state): share for state, share in initial.items()}
        course = self._course(parts, starts, arrivals)
        columns = {
            p: self._lagged("Trace", tunnels.title(p), course[p], starts.get(p, ZERO))
            for p in parts
        }
        held = {part: writer.place(column) for part, column in columns.items()}
        entered = {}
        for part, column in columns.items():
            flows = [(origin, times(held[origin], chance)) for origin, chance in arrivals[part]]
            column.texts = [writer.formula(total(flow for _, flow in flows)).text]
            new = total(flow for origin, flow in flows if origin.state != part.state)
            if self._is_paid_on_entry(part.state) and (new is not ZERO or part in starts):
                entered[part] = self._entering(part, new, starts.get(part, ZERO))
        for part in parts:
            own = exits[part.state]
            ends = {"least": self._of(part, own.least), "whole": self._of(part, own.total)}
            if ends["least"] is not ZERO:
                invalid = written("fails(least >= a and whole <= b)", a=LEAST, b=MOST, **ends)
                self.faults.append(times(held[part], invalid))
        self.faults = [times(self.goes_on, total(self.faults))]
        return held, entered

    def _chances(self, part: Part, stated: list[Expr]) -> dict[int, Expr]:
        """By target, staying included. A tunnel's that never change stand once, apart."""
        if not stated:
            return {part.state: ONE}
        writer, title, chances = self.writer, self.tunnels.title(part), {}

        def put(what: str, chance: Expr) -> Expr:
            home = writer.formula(chance).frame if self.program.is_timed[part.state] else self.rows
            return writer.put(home, "Probabilities", f"{title}: {what}", chance, "share")

        for target, chance in zip(self.program.exits[part.state].targets, stated, strict=True):
            chances[target] = put(f"to {self.states[target].label}", writer.or_zero(chance))
        staying = written("max(1 - leaving, 0)", leaving=total(chances.values()))
        return chances | {part.state: put("staying", staying)}

    def _course(
        self, parts: list[Part], starts: Shares, arrivals: Mapping[Part, list[tuple[Part, Expr]]]
    ) -> dict[Part, np.ndarray]:
        index = {part: i for i, part in enumerate(parts)}
        moves = [(index[o], index[t], chance) for t in parts for o, chance in arrivals[t]]
        origins, targets = np.array([move[:2] for move in moves]).T
        chances = np.array([self._values(chance) for _, _, chance in moves])
        course = np.zeros((len(parts), self.rows.lanes, self.rows.steps))
        for part, share in starts.items():
            course[index[part], :, 0] = self._values(share)[:, 0]
        for k in range(self.rows.steps - 1):
            np.add.at(course[..., k + 1], targets, course[origins, :, k] * chances[..., k])
        return dict(zip(parts, course, strict=True))

    def _lagged(self, section: str, title: str, values: np.ndarray, first: Expr) -> Quantity:
        return Quantity(
            self.rows, section, title, [], values, "share", self.writer.formula(first).text
        )

    def _entering(self, part: Part, flow: Expr, first: Expr) -> Expr:
        """`flow` are those who enter in the next row."""
        values = np.hstack([self._values(first)[:, :1], self._values(flow)[:, :-1]])
        column = self._lagged("Entering", self.tunnels.title(part), values, first)
        column.texts = [self.writer.formula(flow).text]
        return self.writer.place(column)

    def _partition(self, initial: Mapping[int, Expr]) -> tuple[Shares, Shares]:
        layers, writer = self.program.definition.partition, self.writer
        order = [
            *(layer.state for layer in layers),
            *(i for i, s in enumerate(self.states) if s.dead),
        ]
        mass, curves = initial.get(order[0], ZERO), []
        own = [self.strategy.translate(layer.survival.expr) for layer in layers]
        writer.expect(own)
        for layer, curve in zip(layers, own, strict=True):
            if writer.has_gaps(curve):
                self.faults.append(written("mass * fails(curve >= 0)", mass=mass, curve=curve))
            curves.append(self._put("Survival", layer.curve, writer.or_zero(curve), "share"))
        for i in range(len(curves) - 2, -1, -1):
            capped = ex.apply("min", curves[i], curves[i + 1])
            curves[i] = self._put("Survival", f"{layers[i].curve}, capped", capped, "share")
        edges, held, entered = [ZERO, *curves, ONE], {}, {}
        later = [edge if edge in (ZERO, ONE) else writer.in_next_row(edge) for edge in edges]
        for j, state in enumerate(order):
            part, start = self.tunnels.entered(state), initial.get(state, ZERO)
            flow, share = ZERO, ZERO
            if j <= len(layers):
                share = written("mass * (b - a)", mass=mass, a=edges[j], b=edges[j + 1])
                text = "mass * max(min(above, b) - a, 0)"
                flow = (
                    written(text, mass=mass, above=edges[j], a=later[j], b=later[j + 1])
                    if j
                    else ZERO
                )
            share = total([share, start if j else ZERO])
            held[part] = self._put("Trace", self.states[state].label, share, "share")
            if self._is_paid_on_entry(state):
                entered[part] = self._entering(part, flow, start)
        return held, entered

    def _accrue(self, held: Shares, entered: Shares) -> None:
        cycles, writer = self.timing.cycles, self.writer
        even = cycles - 3 * (cycles % 2)
        weight = written(_COUNTING[self.timing.counting], k=self.cycle, n=cycles, even=even)
        years = self._put("Weights", "Years counted", times(weight, ex.name("dt")), "amount")
        counts = {YEARLY: years, ON_ENTRY: ONE, ON_MOVE: self.goes_on}
        terms: dict[Account, dict[int, list[Expr]]] = defaultdict(lambda: defaultdict(list))
        for part, share in held.items():
            for reward in self.states[part.state].rewards:
                mass = entered.get(part, ZERO) if reward.when == ON_ENTRY else share
                amount = self._of(part, reward.term.expr) if mass is not ZERO else ZERO
                if writer.has_gaps(amount):
                    text = "mass * counts * fails(abs(x) >= 0)"
                    self.faults.append(
                        written(text, mass=mass, counts=counts[reward.when], x=amount)
                    )
                terms[Account.of(reward)][reward.when].append(times(mass, writer.or_zero(amount)))
        living = [share for part, share in held.items() if not self.states[part.state].dead]
        terms[Account("effect", LIFE_YEARS)][YEARLY] += living
        for account, by_when in terms.items():
            amounts = {
                when: self._put(
                    "Amounts", f"{account.title}, {_WHEN[when]}", total(own), account.style
                )
                for when, own in by_when.items()
            }
            for is_discounted, section in ((False, "Undiscounted"), (True, "Discounted")):
                accrued = total(
                    times(
                        amount,
                        counts[when],
                        self._factor(account.kind, when) if is_discounted else ONE,
                    )
                    for when, amount in amounts.items()
                )
                own_sum = writer.summed(self.rows, section, account.title, accrued, account.style)
                self.strategy.parts[account, is_discounted].append(own_sum)

    def _factor(self, kind: str, when: int) -> Expr:
        """Of discounting."""

        def at(text: str) -> Expr:
            cycle = written(text, k=self.cycle, n=self.timing.cycles)
            return self.strategy.factor(kind, self._years(cycle))

        factor, title = self.strategy.factor(kind, self.time), f"Discount factor, {kind}s"
        if when == ON_MOVE:
            factor, title = at("k + 1"), f"{title}, at the cycle's end"
        elif when == YEARLY and self.timing.counting == "life_table":
            factor = written("(a + b) / 2", a=at("max(k - 1, 0)"), b=at("min(k, n - 1)"))
            title += ", at the starts of this cycle and the last"
        if factor not in self._factors:
            self._factors[factor] = self._put("Weights", title, factor, "share")
        return self._factors[factor]

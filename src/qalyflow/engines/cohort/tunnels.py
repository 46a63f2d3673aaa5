"""A state's people by what they remember: their time in it, or any clocks and counts of visits."""

from __future__ import annotations

from collections.abc import Mapping

import numpy as np

from qalyflow.engines.cohort.program import Program
from qalyflow.engines.cohort.strata import TooLarge

MOST_CELLS = 8_000_000
MOST_CELL_STEPS = 2e9  # for one set
NEGLIGIBLE = 1e-30

Group = tuple[np.ndarray, np.ndarray]  # counters by tunnel; shares by tunnel, stratum and set


class Tunnel:
    """A window that slides back by a row each cycle, so that nobody has to be moved on."""

    def __init__(self, shape: tuple[int, ...], cap: int) -> None:
        self._rows = np.zeros((shape[0] + 1, *shape[1:]))
        self._first, self._length, self._cap = shape[0], 0, cap

    def advance(self, entering: np.ndarray) -> tuple[np.ndarray, slice]:
        """The shares by cycles in the state. The last row holds all who are past the cap."""
        self._first -= 1
        self._rows[self._first] = entering
        if self._length <= self._cap:
            self._length += 1
        else:
            last = self._first + self._cap
            self._rows[last] += self._rows[last + 1]
        return self._rows[self._first :][: self._length], slice(self._length)


class History:
    """Each distinct combination of the counters is a tunnel."""

    def __init__(self, program: Program, caps: Mapping[int | str, int], most_steps: float) -> None:
        self._definition, self._counters = program.definition, program.counters
        self._caps = [
            [caps[state if name == "state_time" else name] for name in self._counters]
            for state in range(len(program.exits))
        ]
        self._most_steps = min(most_steps, MOST_CELL_STEPS)
        self.cell_steps = self.widest = 0

    def start(self, state: int, mass: np.ndarray) -> Group:
        return self.moved(np.zeros((1, len(self._counters)), np.int64), mass[None], -1, state)

    def rows(self, tunnels: np.ndarray) -> dict[str, np.ndarray]:
        return dict(zip(self._counters, tunnels.T, strict=True))

    def moved(self, tunnels: np.ndarray, mass: np.ndarray, origin: int, target: int) -> Group:
        """With the counters one cycle on."""
        definition, tunnels = self._definition, tunnels.copy()
        for column, name in enumerate(self._counters):
            if name in definition.visited:
                tunnels[:, column] += origin != target == definition.visited[name]
            else:
                group = definition.clocks.get(name, [target])
                goes_on = origin in group and target in group
                tunnels[:, column] = tunnels[:, column] + 1 if goes_on else 0
        return np.minimum(tunnels, self._caps[target]), mass

    def merge(self, groups: list[Group]) -> Group:
        tunnels, mass = (np.concatenate(parts) for parts in zip(*groups, strict=True))
        order = np.lexsort(tunnels.T)
        tunnels, mass = tunnels[order], mass[order]
        firsts = np.flatnonzero(np.append(True, (tunnels[1:] != tunnels[:-1]).any(axis=1)))
        if len(firsts) < len(tunnels):
            tunnels, mass = tunnels[firsts], np.add.reduceat(mass, firsts)
        cells = mass[..., 0].size
        self.cell_steps, self.widest = self.cell_steps + cells, max(self.widest, len(mass))
        if cells > MOST_CELLS or self.cell_steps > self._most_steps:
            raise TooLarge("its clocks and visit counts make too many tunnels")
        sizes = mass.max(axis=(1, 2))
        kept = (sizes > NEGLIGIBLE) | (np.arange(len(sizes)) == np.argmax(sizes))
        return (tunnels, mass) if kept.all() else (tunnels[kept], mass[kept])

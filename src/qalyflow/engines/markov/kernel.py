"""The microsimulation's loop, the same for every state model.

People go through in blocks that stay in the cache. In each cycle one vector comparison finds who
moves, and only movers cost more. A state's tabled rewards are credited on entry as if for the
rest of the horizon, and what is left of that is taken back on leaving.

Each person reads a row of thresholds that moves on by one each cycle: `leave` for leaving at all,
`bounds` between the exits. The comparison is with `ceilings`, the highest `leave` of the next few
cycles, which need not be looked up in each. Those who fall below it are then tested exactly.

A state that no table can hold has the thresholds 1, 2, 3 and so on, and the model's personal step
replaces the person's random word with the number of the exit.
"""

from __future__ import annotations

from typing import Any

import numpy as np
from numpy import uint64 as at  # an unsigned index spares the test for a negative one

from qalyflow.engines.compiler.primitives import (
    BOUND_LANES,
    LIST_LANES,
    SUM_LANES,
    add_difference,
    copy_lanes,
    count_at_most,
    list_below,
)
from qalyflow.engines.streams import words

BLOCK = 1024
# An entry of `edges`. Each state has one for starting in it, in order; each state's exits follow.
ORIGIN, TARGET, EXITS, ROW_START, STRATUM_MASK, ALONG_STATE_TIME, GAIN, LOSS, ENTRY = range(9)
# The parts of a strategy's `block`, each with one entry for each person. EDGE is the one by which
# they came, and PLACE is theirs among their state's members. The start of each clock follows
# ENTERED, and then each count of visits.
EDGE, ROW, STRATUM, LIMIT, LUCK, MOVERS, PLACE, ENTERED, COUNTERS = range(0, 9 * BLOCK, BLOCK)
# Random words and their thresholds are shifted into int32. No word is CERTAIN, so all are below.
NEVER, CERTAIN = -(2**31), 2**31 - 1
# The entries of `settings`. For each state follows whether it has a personal step.
SEED, DRAW, FIRST_PERSON, STREAM, CLOCKS, PLAIN, VARYING, ANY_PERSONAL, OWN_LUCK, PERSONAL = range(
    10
)


def simulate(
    personal_step: Any,
    settings: np.ndarray,
    edges: np.ndarray,
    counted: np.ndarray,
    leave: np.ndarray,
    ceilings: np.ndarray,
    changes: np.ndarray,
    bounds: np.ndarray,
    rewards: np.ndarray,
    hoisted: np.ndarray,
    offsets: np.ndarray,
    start: np.ndarray,
    personal: np.ndarray,
    outcomes: np.ndarray,
    accrual: np.ndarray,
    log: np.ndarray,
    blocks: np.ndarray,
    members: np.ndarray,
    luck: np.ndarray,
    status: np.ndarray,
) -> int:
    """Returns -1, or the strategy in which a person met an impossible value.

    For each strategy `status` gets the count of moves and, at a fault, the cycle and the person.
    """
    strategies, people, width = outcomes.shape
    cycles = len(changes)
    for first in range(0, people, BLOCK):
        count = min(BLOCK, people - first)
        for k in range(cycles + 1):
            if k % 4 == 0 and k < cycles:
                fill_words(settings, first, k // 4, luck, count)
            for s in range(strategies):
                block, totals = blocks[s], outcomes[s, first : first + count]
                if k == 0:
                    begin(edges, rewards[s, 0], start[s], first, totals, block, members[s])
                own_luck = luck[k % 4 * BLOCK :]
                if settings[OWN_LUCK]:
                    for i in range(BLOCK):
                        block[LUCK + i] = own_luck[i]
                    own_luck = block[LUCK:]
                if settings[ANY_PERSONAL]:
                    moved = count if k == 0 else status[s, 3]
                    update_history(settings, edges, counted, k, block, members[s], moved)
                    for state in range(members.shape[1]):
                        if members[s, state, BLOCK]:
                            failed = personal_step(
                                state, k, members[s, state], block, personal[s], first,
                                hoisted[s], offsets, totals, accrual[s, k],
                            )  # fmt: skip
                            if failed >= 0:
                                status[s, 1], status[s, 2] = k, first + failed
                                return s
                if k == cycles:
                    continue
                for i in range(count * changes[k]):
                    block[LIMIT + i] = ceilings[s, at(block[ROW + i] + k)]
                moved = list_movers(own_luck, block)
                if settings[VARYING]:
                    moved = keep_leavers(leave[s], k, own_luck, block, moved)
                tables = edges, ceilings[s], bounds[s, k:], rewards[s, k + 1]
                # Constants make the commonest kind of model a loop of its own, a third shorter.
                if settings[PLAIN]:
                    move(tables, k, own_luck, block, totals, moved, BOUND_LANES, SUM_LANES, True)
                else:
                    move(tables, k, own_luck, block, totals, moved, bounds.shape[2], width, False)
                for j in range(min(moved, log.shape[1] - status[s, 0])):
                    i, row = block[MOVERS + j], log[s, at(status[s, 0] + j)]
                    row[0], row[1], row[2] = first + i, k, block[at(EDGE + i)]
                status[s, 0] += moved  # past the log's end too, so that the caller learns its need
                status[s, 3] = moved
    return -1


def begin(
    edges: np.ndarray,
    rewards: np.ndarray,
    start: np.ndarray,
    first: int,
    totals: np.ndarray,
    block: np.ndarray,
    members: np.ndarray,
) -> None:
    count, width = totals.shape
    for i in range(BLOCK):
        block[LIMIT + i], block[MOVERS + i] = NEVER, i
    for state in range(len(members)):
        members[state, BLOCK] = 0  # the last entry holds the count
    for i in range(count):
        edge, stratum = start[0, at(first + i)] * ENTRY, start[1, at(first + i)]
        block[EDGE + i], block[STRATUM + i] = edge, stratum
        block[ROW + i] = edges[at(edge + ROW_START)] + (stratum & edges[at(edge + STRATUM_MASK)])
    for column in range(0, width, SUM_LANES):
        for i in range(count):
            copy_lanes(
                totals, i * width + column, rewards, edges[at(block[EDGE + i] + GAIN)] + column
            )


def fill_words(settings: np.ndarray, first: int, number: int, luck: np.ndarray, count: int) -> None:
    seed, draw, stream = settings[SEED], settings[DRAW], settings[STREAM]
    person = settings[FIRST_PERSON] + first
    for i in range(count):
        a, b, c, d = words(seed, draw, person + i, stream, number)
        luck[i], luck[BLOCK + i] = _shifted(a), _shifted(b)
        luck[2 * BLOCK + i], luck[3 * BLOCK + i] = _shifted(c), _shifted(d)


def _shifted(word: int) -> int:
    return min(np.int32(np.int64(word) + NEVER), np.int32(CERTAIN - 1))  # type: ignore[return-value]


def list_movers(luck: np.ndarray, block: np.ndarray) -> int:
    moving = 0
    for first in range(0, BLOCK, LIST_LANES):
        moving += list_below(luck, first, block, LIMIT + first, MOVERS + moving)
    return moving


def keep_leavers(
    leave: np.ndarray, k: int, luck: np.ndarray, block: np.ndarray, listed: int
) -> int:
    """Drops from the movers those who were below only their ceiling."""
    kept = 0
    for j in range(listed):
        i = block[at(MOVERS + kept)] = block[MOVERS + j]
        kept += luck[at(i)] < leave[at(block[at(ROW + i)] + k)]
    return kept


def move(
    tables: tuple[np.ndarray, ...],
    k: int,
    luck: np.ndarray,
    block: np.ndarray,
    totals: np.ndarray,
    moving: int,
    lanes: int,
    width: int,
    plain: bool,
) -> None:
    """`rewards` are those of the next cycle; `bounds` start at this one."""
    edges, ceilings, bounds, rewards = tables
    for j in range(moving):
        i = block[MOVERS + j]
        row, word = block[at(ROW + i)] * lanes, luck[at(i)]
        passed = more = count_at_most(bounds, row, word)
        while more == BOUND_LANES and passed < lanes:
            more = count_at_most(bounds, row + passed, word)
            passed += more
        block[at(EDGE + i)] = edges[at(block[at(EDGE + i)] + EXITS)] + passed * ENTRY
    for j in range(moving):  # apart, since short chains of work overlap better
        i = block[MOVERS + j]
        edge = block[at(EDGE + i)]
        row = edges[at(edge + ROW_START)]
        if not plain:
            row += block[at(STRATUM + i)] & edges[at(edge + STRATUM_MASK)]
            row -= (k + 1) & edges[at(edge + ALONG_STATE_TIME)]
        block[at(ROW + i)], block[at(LIMIT + i)] = row, ceilings[at(row + k + 1)]
        add_difference(totals, i * width, rewards, edges[at(edge + GAIN)], edges[at(edge + LOSS)])
    for column in range(SUM_LANES, width, SUM_LANES):
        for j in range(moving):
            i = block[MOVERS + j]
            edge = block[at(EDGE + i)]
            gain, loss = edges[at(edge + GAIN)] + column, edges[at(edge + LOSS)] + column
            add_difference(totals, i * width + column, rewards, gain, loss)


def update_history(
    settings: np.ndarray,
    edges: np.ndarray,
    counted: np.ndarray,
    k: int,
    block: np.ndarray,
    members: np.ndarray,
    moved: int,
) -> None:
    """For those who have just entered a state: the lists of members, their clocks and visits."""
    for j in range(moved):
        i = block[MOVERS + j]
        edge = block[at(EDGE + i)]
        origin, target = at(edges[at(edge + ORIGIN)]), at(edges[at(edge + TARGET)])
        if k and settings[at(PERSONAL) + origin]:  # its last member fills the gap
            members[origin, BLOCK] -= 1
            place, last = block[at(PLACE + i)], members[origin, at(members[origin, BLOCK])]
            members[origin, at(place)], block[at(PLACE + last)] = last, place
        if settings[at(PERSONAL) + target]:
            block[at(PLACE + i)] = members[target, BLOCK]
            members[target, at(members[target, BLOCK])] = i
            members[target, BLOCK] += 1
        block[at(ENTERED + i)] = k
        for counter in range(len(counted)):
            stored = at(COUNTERS + counter * BLOCK + i)
            if counter >= settings[CLOCKS]:
                block[stored] = block[stored] * (k > 0) + counted[counter, target]
            elif k == 0 or not counted[counter, origin]:
                block[stored] = k

"""Choosing a map and a rough power for each station, by local search.

A layout is `choice` (n_tx,), a different map for each station, and `share` (n_tx,). The move
switches one station off, or none, and switches on the best map that any idle station may use.
So one move relocates a station, hands its place to another, adds one or removes one.
"""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from bsplan._checks import Array
from bsplan._compiled import compiled
from bsplan.methods.reuse.screening import Goal, Indices, Single, background, value_with

SHARES = (1.0, 0.5, 0.25, 0.1, 0.03, 0.01, 1e-3)
MAX_ROUNDS = 8
TOLERANCE = 1e-5


class Pool(NamedTuple):
    """Maps to choose from, each of a different position.

    Attributes:
        snr: (n_maps, n_rx) at full power.
        usable: (n_maps, n_tx) whether the station may stand there.
        bonus: (n_maps,) added to the objective for each map that is switched on.
    """

    snr: Single
    usable: NDArray[np.bool_]
    bonus: Array


class Layout(NamedTuple):
    choice: Indices
    share: Array


@compiled
def takers(pool: Pool, choice: Indices, share: Array, first: int) -> Indices:
    """Per map: an idle station that can take it, trying them from `first` on; -1 if none can."""
    n_maps, n_tx = pool.usable.shape
    taker = np.full(n_maps, -1)
    for offset in range(n_tx - 1, -1, -1):
        station = (first + offset) % n_tx
        if share[station] == 0:
            for m in range(n_maps):
                if pool.usable[m, station]:
                    taker[m] = station
    for station in range(n_tx):  # an idle station keeps its site, so every station has one
        taker[choice[station]] = station if share[station] == 0 else -1
    return taker


@compiled
def _move(goal: Goal, pool: Pool, choice: Indices, share: Array, station: int) -> bool:
    """Replace `station` by the best that idle stations offer, in place. True if that gained."""
    held, level = choice[station], share[station]
    share[station] = 0.0
    others, taker = background(pool.snr, choice, share), takers(pool, choice, share, station)
    silent = value_with(goal, others, pool.snr[held], 0.0)
    now = value_with(goal, others, pool.snr[held], level) + pool.bonus[held] * (level > 0)

    best, found, trial_level = -np.inf, held, np.sqrt(level) if level > 0 else 1.0
    for m in range(len(taker)):
        if taker[m] >= 0:
            value = value_with(goal, others, pool.snr[m], trial_level) + pool.bonus[m]
            if value > best:
                best, found = value, m
    best, best_map, best_level = silent, held, 0.0
    for m in (held, found):
        for option in SHARES:
            value = value_with(goal, others, pool.snr[m], option) + pool.bonus[m]
            if value > best + TOLERANCE:
                best, best_map, best_level = value, m, option
    if best <= now + TOLERANCE:
        share[station] = level
        return False
    choice[taker[best_map]], share[taker[best_map]] = best_map, best_level
    return True


@compiled
def climb(goal: Goal, pool: Pool, choice: Indices, share: Array, first: int) -> float:
    """Move, from station `first` on and in place, until nothing gains. Returns the value."""
    n_tx, unmoved, tried_adding = len(choice), 0, False
    for turn in range(MAX_ROUNDS * n_tx):
        station = (first + turn) % n_tx
        idle, unmoved = share[station] == 0, unmoved + 1
        if not (idle and tried_adding):  # one idle station's move covers all of them
            if _move(goal, pool, choice, share, station):
                unmoved = 1
            tried_adding = idle
        if unmoved >= n_tx:
            break
    value = value_with(goal, background(pool.snr, choice, share), pool.snr[0], 0.0)
    return value + pool.bonus[choice[share > 0]].sum()


def search(
    goal: Goal, pool: Pool, starts: list[Layout], restarts: int, rng: np.random.Generator
) -> Layout:
    """The best layout from climbing each of `starts`, and then `restarts` upsets of the best."""
    best, best_value = starts[0], -np.inf
    for attempt in range(len(starts) + restarts):
        start = starts[attempt] if attempt < len(starts) else _upset(pool, best, rng)
        layout = Layout(start.choice.copy(), start.share.copy())
        value = climb(goal, pool, *layout, int(rng.integers(len(layout.choice))))
        if value > best_value + TOLERANCE:
            best, best_value = layout, value
    return best


def _upset(pool: Pool, layout: Layout, rng: np.random.Generator) -> Layout:
    """`layout` with a few stations switched off and a few random maps switched on."""
    choice, share = layout.choice.copy(), layout.share.copy()
    on = rng.permutation(np.flatnonzero(share))
    count = int(rng.integers(2, max(3, len(on) + 1)))
    share[on[:count]] = 0.0
    for _ in range(count + int(rng.integers(-1, 2))):
        taker = takers(pool, choice, share, int(rng.integers(len(choice))))
        if len(open_maps := np.flatnonzero(taker >= 0)):
            m = open_maps[rng.integers(len(open_maps))]
            choice[taker[m]], share[taker[m]] = m, 1.0
    return Layout(choice, share)

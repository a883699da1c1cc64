"""Choosing a map and a rough power for each station, by iterated local search.

The one move switches a station off, or none, and switches on the best map that any idle station
may use. So it relocates a station, hands its place to another, adds one or removes one. A station
with a minimum power can only relocate. `plain_search` is the plain version.
"""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from bsplan.checks import Array
from bsplan.jit import compiled
from bsplan_extras.search.screening import (
    Background,
    CompiledObjective,
    Indices,
    Single,
    background,
    try_maps,
)

# Powers are tried as fractions of the station's own maximum: in coarse steps, then in fine ones.
COARSE_STEPS = 4.0 ** -np.arange(7)
FINE_STEPS = 2.0 ** np.array([-1, -0.5, 0.5, 1])
NEWCOMER_SHARES = (1.0, 0.02)  # a large cell and a small one
MAX_ROUNDS = 8
MIN_GAIN = 1e-5


class Pool(NamedTuple):
    """Maps to choose from, each of a different position.

    Attributes:
        snr: (n_maps, n_rx) at full power.
        usable: (n_maps, n_tx) whether the station may stand there.
        bonus: (n_maps,) added to the objective for a map at full power; less at lower power.
        cost: taken from the objective for each station that is on.
        prices: (n_maps,) taken from it besides for each map that is on; empty for none.
    """

    snr: Single
    usable: NDArray[np.bool_]
    bonus: Array
    cost: float = 0.0
    prices: Array = np.empty(0)


class Layout(NamedTuple):
    """`choice` (n_tx,), a different map for each station, and its `share` (n_tx,) of full power."""

    choice: Indices
    share: Array


def search(
    goal: CompiledObjective,
    pool: Pool,
    starts: list[Layout],
    restarts: int,
    rng: np.random.Generator,
) -> Layout:
    """The best of `local_optima`."""
    return local_optima(goal, pool, starts, restarts, rng)[0]


def local_optima(
    goal: CompiledObjective,
    pool: Pool,
    starts: list[Layout],
    restarts: int,
    rng: np.random.Generator,
) -> list[Layout]:
    """Climb from each of `starts`, then from `restarts` perturbed copies of the best so far.

    Returns the layouts reached that differ in which maps are on, best first.
    """
    reached: dict[frozenset[int], tuple[float, Layout]] = {}
    stations = np.arange(pool.usable.shape[1])
    for attempt in range(len(starts) + restarts):
        if attempt < len(starts):
            start = starts[attempt]
        else:
            start = perturb(goal, pool, max(reached.values(), key=lambda pair: pair[0])[1], rng)
        value, layout = climb(goal, pool, start, np.roll(stations, -rng.integers(len(stations))))
        key = frozenset(layout.choice[layout.share > 0].tolist())
        if key not in reached or value > reached[key][0]:
            reached[key] = value, layout
    return [layout for _, layout in sorted(reached.values(), key=lambda pair: -pair[0])]


def climb(
    goal: CompiledObjective, pool: Pool, start: Layout, stations: Indices, rounds: int = MAX_ROUNDS
) -> tuple[float, Layout]:
    """Move each of `stations` in turn until nothing gains: the value and the layout reached."""
    if len(goal.max_share) != len(start.choice):
        raise ValueError(
            "Give CompiledObjective.of bounds with one entry for each station of the layout."
        )
    choice, share = start.choice.copy(), np.clip(start.share, goal.min_share, goal.max_share)
    value = _climb(goal, pool, choice, share, stations, rounds)
    return value, Layout(choice, share)


def perturb(
    goal: CompiledObjective, pool: Pool, layout: Layout, rng: np.random.Generator
) -> Layout:
    """`layout` with some stations switched off, and about as many random maps on."""
    choice, share = layout.choice.copy(), layout.share.copy()
    on = rng.permutation(np.flatnonzero(share))
    removed = on[: rng.integers(2, max(3, len(on) + 1))]
    share[removed] = 0.0
    must_return = removed[goal.min_share[removed] > 0]
    n_others = max(0, len(removed) - len(must_return) + int(rng.integers(-1, 2)))
    for first in (*must_return, *rng.integers(len(choice), size=n_others)):
        taker = takers(goal, pool, choice, share, int(first))
        if len(open_maps := np.flatnonzero(taker >= 0)):
            m = int(open_maps[rng.integers(len(open_maps))])
            level = NEWCOMER_SHARES[rng.random() < 0.4] * goal.max_share[taker[m]]
            _assign(choice, share, int(taker[m]), m, level)
    return Layout(choice, share)


@compiled
def takers(
    goal: CompiledObjective, pool: Pool, choice: Indices, share: Array, first: int
) -> Indices:
    """Per map: the idle station that would take it, or -1 if none can.

    The one with the highest maximum power is preferred, and among equals the next from `first` on.
    If `first` is idle but must not stay so, it alone takes maps. An idle station keeps its site, so
    that every station has one, unless `first` needs that site more and the two can swap.
    """
    n_maps, n_tx = pool.usable.shape
    most, taker = goal.max_share, np.full(n_maps, -1)
    is_alone = share[first] == 0 and goal.min_share[first] > 0
    for offset in range(0 if is_alone else n_tx - 1, -1, -1):
        station = (first + offset) % n_tx
        if share[station] == 0:
            for m in range(n_maps):
                if pool.usable[m, station] and (taker[m] < 0 or most[station] >= most[taker[m]]):
                    taker[m] = station
    for station in range(n_tx):
        m = choice[station]
        can_swap = share[first] == 0 and pool.usable[m, first]
        can_swap = can_swap and pool.usable[choice[first], station]
        if share[station] > 0:
            taker[m] = -1
        elif station == first or (can_swap and (is_alone or most[first] > most[station])):
            taker[m] = first
        else:
            taker[m] = -1 if is_alone else station
    return taker


@compiled
def _assign(choice: Indices, share: Array, station: int, m: int, level: float) -> None:
    """Put `station` on map `m`. An idle station that stood there gets the map that it leaves."""
    for other in range(len(choice)):
        if choice[other] == m:
            choice[other] = choice[station]
    choice[station], share[station] = m, level


@compiled
def _adjustment(pool: Pool, m: int, level: float) -> float:
    cost = pool.cost + pool.prices[m] if len(pool.prices) else pool.cost
    return pool.bonus[m] * np.sqrt(np.sqrt(level)) - cost if level > 0 else 0.0


@compiled
def _best_of(
    goal: CompiledObjective, pool: Pool, others: Background, maps: Indices, shares: Array
) -> tuple[float, int, float]:
    """The value, with bonus and cost, the map and the share of the best of these newcomers."""
    values = try_maps(goal, others, pool.snr, maps, shares)
    best = 0
    for k in range(len(maps)):
        values[k] += _adjustment(pool, maps[k], shares[k])
        best = k if values[k] > values[best] else best
    return values[best], maps[best], shares[best]


@compiled
def _best_power(
    goal: CompiledObjective, pool: Pool, others: Background, m: int, station: int
) -> tuple[float, float]:
    """The best value and share for `station` on map `m`."""
    least, most = goal.min_share[station], goal.max_share[station]
    best, best_share = -np.inf, most
    for is_fine in (False, True):
        steps = FINE_STEPS if is_fine else COARSE_STEPS
        shares, count = np.empty(len(steps)), 0
        for step in steps:
            level = min(max(best_share * step, least), most)
            if not (count and level == shares[count - 1]) and not (is_fine and level == best_share):
                shares[count] = level
                count += 1
        if count:
            value, _, level = _best_of(goal, pool, others, np.full(count, m), shares[:count])
            if value > best:
                best, best_share = value, level
    return best, best_share


@compiled
def _move(goal: CompiledObjective, pool: Pool, choice: Indices, share: Array, station: int) -> bool:
    """Replace `station` by the best that idle stations offer, in place. True if that gained.

    Every open map is tried at one power, or at two if the station was off. The best at each, and
    the map that the station held, then have their power tuned.
    """
    held, level = choice[station], share[station]
    share[station] = 0.0
    others, taker = (
        background(goal, pool.snr, choice, share),
        takers(goal, pool, choice, share, station),
    )
    open_maps = np.flatnonzero(taker >= 0)
    finalists, shares = np.full(3, held), np.empty(len(open_maps))
    for attempt in range(1 if level > 0 else 2):
        for k in range(len(open_maps)):
            most = goal.max_share[taker[open_maps[k]]]
            shares[k] = min(level, most) if level > 0 else NEWCOMER_SHARES[attempt] * most
        finalists[1 + attempt] = _best_of(goal, pool, others, open_maps, shares)[1]

    shares = np.zeros(2)
    shares[1] = level
    when_off, now = try_maps(goal, others, pool.snr, np.full(2, held), shares)
    now += _adjustment(pool, held, level)
    best, best_map, best_share = -np.inf if goal.min_share[station] > 0 else when_off, held, 0.0
    for k in range(3):
        m = finalists[k]
        if k == 0 or (m != held and m != finalists[k - 1]):
            value, tuned_share = _best_power(goal, pool, others, m, taker[m])
            if value > best + MIN_GAIN:
                best, best_map, best_share = value, m, tuned_share
    if best <= now + MIN_GAIN:
        share[station] = level
        return False
    _assign(choice, share, taker[best_map], best_map, best_share)
    return best_map != held or best > now + 100 * MIN_GAIN  # a slight retuning earns no new round


@compiled
def _climb(
    goal: CompiledObjective,
    pool: Pool,
    choice: Indices,
    share: Array,
    stations: Indices,
    rounds: int,
) -> float:
    """`climb`, in place. Returns the value."""
    unmoved, may_add = 0, True
    for turn in range(rounds * len(stations)):
        station = stations[turn % len(stations)]
        is_idle, unmoved = share[station] == 0, unmoved + 1
        may_add |= station == stations[0]
        if may_add or not is_idle:
            moved = _move(goal, pool, choice, share, station)
            unmoved = 0 if moved else unmoved
            may_add = moved if is_idle else may_add  # one idle station's move covers all of them
        if unmoved >= len(stations):
            break
    everyone = background(goal, pool.snr, choice, share)
    value = try_maps(goal, everyone, pool.snr, np.zeros(1, np.int64), np.zeros(1))[0]
    for station in range(len(choice)):
        value += _adjustment(pool, choice[station], share[station])
    return value

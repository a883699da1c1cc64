"""The plain version of `search` and `powers`, which needs nothing of an objective but its value.

It is far slower than the compiled search, and serves a user's own objective. Such an objective
may tell one station from another, so no station stands in for another here. It may also have
variables. Their values then follow the n_tx shares, both in a layout's `share` and in the bounds.
"""

from collections.abc import Callable, Iterable, Iterator

import numpy as np
from numpy.typing import NDArray

from bsplan.checks import Array
from bsplan_extras.search.layouts import COARSE_STEPS, MAX_ROUNDS, NEWCOMER_SHARES, Layout
from bsplan_extras.search.screening import Bounds, Indices

Value = Callable[[Indices, Array], float]  # of a layout's `choice` and `share`
Scored = tuple[float, Layout]
POLISH_STEPS = 0.5 ** np.arange(7)  # of 3 dB, or of half the spacing of a variable's levels
N_LEVELS = 9  # at which a variable is tried
MIN_GAIN = 1e-4  # a smaller gain, as a fraction of the value, earns no new round
NOTHING = -np.inf


def search(
    value: Value,
    usable: NDArray[np.bool_],
    start: Layout,
    bounds: Bounds,
    restarts: int,
    rng: np.random.Generator,
) -> Layout:
    """The best layout that climbing reaches from `start` and from `restarts` perturbed copies.

    `usable` (n_maps, n_tx) says which station may take which map.
    """
    best = _climb(value, usable, Layout(start.choice, np.clip(start.share, *bounds)), bounds, rng)
    for _ in range(restarts):
        layout = best[1]
        n_tx = len(layout.choice)
        for station in rng.permutation(n_tx)[: rng.integers(2, max(3, n_tx + 1))]:
            m = rng.choice(open_maps(usable, layout, station))
            layout = changed(layout, station, m, bounds[1][station])
        best = max(best, _climb(value, usable, layout, bounds, rng), key=lambda pair: pair[0])
    return best[1]


def polish(value: Value, layout: Layout, bounds: Bounds) -> Scored:
    """Nudge each power, all together, and each variable, by ever less: the value and layout."""
    best, n_tx = (value(*layout), layout), len(layout.choice)
    is_power = np.arange(len(layout.share)) < n_tx
    spacing = (bounds[1] - bounds[0]) / (N_LEVELS - 1)
    is_free = (spacing > 0) & (~is_power | (layout.share > 0))
    moves = [*np.eye(len(is_free))[is_free], is_free & is_power]
    for step in POLISH_STEPS:
        for move in moves:
            for sign in (1, -1):
                before, by = best, sign * step * move
                for _ in range(MAX_ROUNDS):
                    last, share = best, best[1].share
                    share = np.where(is_power, share * 2.0**by, share + by * spacing / 2)
                    best = _best(value, best, [Layout(layout.choice, np.clip(share, *bounds))])
                    if best is last:
                        break
                if best is not before:
                    break
    return best


def open_maps(usable: NDArray[np.bool_], layout: Layout, station: int) -> Indices:
    """The maps that `station` may take: free ones, and those of stations that can swap with it."""
    is_open = usable[:, station].copy()
    is_open[layout.choice] &= usable[layout.choice[station]]
    return np.flatnonzero(is_open)


def changed(layout: Layout, station: int, m: int, level: float) -> Layout:
    choice = np.where(layout.choice == m, layout.choice[station], layout.choice)
    share = layout.share.copy()
    choice[station], share[station] = m, level
    return Layout(choice, share)


def _climb(
    value: Value, usable: NDArray[np.bool_], start: Layout, bounds: Bounds, rng: np.random.Generator
) -> Scored:
    """Each station in turn tunes itself on its own map and on the best other, until none gains."""
    best, stations, unmoved = (value(*start), start), rng.permutation(len(start.choice)), 0
    for station in np.tile(stations, MAX_ROUNDS).tolist():
        before = best[0]
        best = _tuned(value, best, station, bounds)
        moves = _relocations(usable, best[1], station, bounds[1][station])
        moved = _best(value, (NOTHING, best[1]), moves)
        if moved[0] > best[0] or (moved[0] > NOTHING and len(start.share) > len(stations)):
            best = max(best, _tuned(value, moved, station, bounds), key=lambda pair: pair[0])
        unmoved = 1 if best[0] > before + MIN_GAIN * abs(before) else unmoved + 1
        if unmoved >= len(stations):
            break
    return best


def _tuned(value: Value, best: Scored, station: int, bounds: Bounds) -> Scored:
    """`best`, once the station has taken the best level of each variable, and then of power."""
    least, most = bounds
    for k in range(station, len(least), len(best[1].choice))[::-1]:
        if k == station:
            levels = np.unique(np.maximum([0, *most[k] * COARSE_STEPS], least[k]))
        else:
            levels = np.linspace(least[k], most[k], N_LEVELS)
        (choice, share), is_tried = best[1], np.arange(len(least)) == k
        best = _best(value, best, (Layout(choice, np.where(is_tried, x, share)) for x in levels))
    return best


def _relocations(
    usable: NDArray[np.bool_], layout: Layout, station: int, most: float
) -> Iterator[Layout]:
    level = layout.share[station]
    for m in open_maps(usable, layout, station):
        for share in [level] if level > 0 else most * np.array(NEWCOMER_SHARES):
            yield changed(layout, station, m, share)


def _best(value: Value, best: Scored, layouts: Iterable[Layout]) -> Scored:
    """`best`, unless one of `layouts` beats it.

    A layout with every station off is not tried, since an objective such as rate per watt has no
    value for it.
    """
    choice, share = best[1]
    for layout in layouts:
        is_same = (layout.share == share).all() and (layout.choice == choice).all()
        if (
            layout.share[: len(choice)].any()
            and not is_same
            and (found := value(*layout)) > best[0]
        ):
            best = found, layout
    return best

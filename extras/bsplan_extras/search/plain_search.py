"""The plain version of `search` and `powers`, which needs nothing of an objective but its value.

It is far slower than the compiled search, and serves a user's own objective. Such an objective
may tell one station from another, so no station stands in for another here.
"""

from collections.abc import Callable, Iterable, Iterator

import numpy as np
from numpy.typing import NDArray

from bsplan.checks import Array
from bsplan_extras.search.layouts import COARSE_STEPS, MAX_ROUNDS, NEWCOMER_SHARES, Layout
from bsplan_extras.search.screening import Bounds, Indices

Value = Callable[[Indices, Array], float]  # of a layout's `choice` and `share`
POLISH_FACTORS = 2.0 ** (0.5 ** np.arange(7))  # from 3 dB down to 0.05 dB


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
            m = rng.choice(_open_maps(usable, layout, station))
            layout = _changed(layout, station, m, bounds[1][station])
        best = max(best, _climb(value, usable, layout, bounds, rng), key=lambda pair: pair[0])
    return best[1]


def polish(value: Value, layout: Layout, bounds: Bounds) -> tuple[float, Layout]:
    """Scale each power, and all together, by ever smaller factors: the value and layout reached."""
    best = value(*layout), layout
    on = np.eye(len(layout.share))[layout.share > 0]
    for factor in POLISH_FACTORS:
        for _ in range(MAX_ROUNDS):
            before = best
            for scaled in (*on, on.sum(axis=0)):
                shares = (best[1].share * factor ** (sign * scaled) for sign in (1, -1))
                layouts = [Layout(layout.choice, np.clip(share, *bounds)) for share in shares]
                best = _best(value, best, layouts)
            if best is before:
                break
    return best


def _climb(
    value: Value, usable: NDArray[np.bool_], start: Layout, bounds: Bounds, rng: np.random.Generator
) -> tuple[float, Layout]:
    """For each station in turn, take its best map and then its best power, until nothing gains."""
    best, stations = (value(*start), start), rng.permutation(len(start.choice))
    for _ in range(MAX_ROUNDS):
        before = best
        for station in stations:
            least, most = bounds[0][station], bounds[1][station]
            best = _best(value, best, _relocations(usable, best[1], station, most))
            layout, levels = best[1], np.unique(np.maximum([0, *most * COARSE_STEPS], least))
            held = layout.choice[station]
            best = _best(value, best, (_changed(layout, station, held, each) for each in levels))
        if best is before:
            break
    return best


def _relocations(
    usable: NDArray[np.bool_], layout: Layout, station: int, most: float
) -> Iterator[Layout]:
    level = layout.share[station]
    for m in _open_maps(usable, layout, station):
        for share in [level] if level > 0 else most * np.array(NEWCOMER_SHARES):
            yield _changed(layout, station, m, share)


def _open_maps(usable: NDArray[np.bool_], layout: Layout, station: int) -> Indices:
    """The maps that `station` may take: free ones, and those of stations that can swap with it."""
    is_open = usable[:, station].copy()
    is_open[layout.choice] &= usable[layout.choice[station]]
    return np.flatnonzero(is_open)


def _changed(layout: Layout, station: int, m: int, level: float) -> Layout:
    choice = np.where(layout.choice == m, layout.choice[station], layout.choice)
    share = layout.share.copy()
    choice[station], share[station] = m, level
    return Layout(choice, share)


def _best(
    value: Value, best: tuple[float, Layout], layouts: Iterable[Layout]
) -> tuple[float, Layout]:
    """`best`, unless one of `layouts` beats it.

    A layout with every station off is not tried, since an objective such as rate per watt has no
    value for it.
    """
    for layout in layouts:
        is_same = all(map(np.array_equal, layout, best[1]))
        if layout.share.any() and not is_same and (found := value(*layout)) > best[0]:
            best = found, layout
    return best

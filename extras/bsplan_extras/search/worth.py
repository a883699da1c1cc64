"""What a map would add to a layout, in the units of `screening`."""

import numpy as np

from bsplan.checks import Array
from bsplan_extras.search.layouts import NEWCOMER_SHARES, Layout, Pool, takers
from bsplan_extras.search.screening import (
    CompiledObjective,
    Indices,
    Single,
    background,
    try_maps,
    value_of,
    values_with,
)

NEGLIGIBLE = 0.01  # of the average station's part in the objective


def as_replacements(goal: CompiledObjective, snr: Single, layout: Layout, maps: Single) -> Array:
    """(stations on, k): the objective if each of `maps` (k, n_rx) replaced that station's map."""
    values = np.empty((np.count_nonzero(layout.share), len(maps)))
    for row, station in enumerate(np.flatnonzero(layout.share).tolist()):
        others = background(goal, snr, layout.choice, _without(layout, station))
        values[row] = values_with(goal, others, maps, layout.share[station])
    return values


def as_newcomers(goal: CompiledObjective, snr: Single, layout: Layout, maps: Single) -> Array:
    """(2, k): the objective if each of `maps` joined the layout, as a large or a small cell."""
    everyone = background(goal, snr, *layout)
    return np.array([values_with(goal, everyone, maps, share) for share in NEWCOMER_SHARES])


def runners_up(
    goal: CompiledObjective, pool: Pool, layout: Layout, station: int, count: int
) -> Indices:
    """The `count` best maps for a move of `station`; as many at each trial power if it is off."""
    share, level = _without(layout, station), layout.share[station]
    others = background(goal, pool.snr, layout.choice, share)
    taker = takers(goal, pool, layout.choice, share, station)
    maps = np.flatnonzero(taker >= 0)
    most, found = goal.max_share[taker[maps]], []
    for shares in [np.minimum(level, most)] if level else np.outer(NEWCOMER_SHARES, most):
        values = try_maps(goal, others, pool.snr, maps, shares)
        found.append(maps[np.argsort(-values, kind="stable")[:count]])
    return np.concatenate(found)


def min_gain(goal: CompiledObjective, snr: Single, layout: Layout) -> float:
    """A gain too small to keep a station from better work: exploring, or replacing another."""
    scale = 1.0 if goal.is_logarithmic else abs(value_of(goal, snr, *layout))
    return NEGLIGIBLE * scale / max(1, int(np.count_nonzero(layout.share)))


def worth_of_money(goal: CompiledObjective, snr: Single, layout: Layout, costs: Array) -> float:
    """What a unit of cost buys in the layout's least thrifty station. `costs` (n_maps,) by map."""
    paid, whole = costs[layout.choice], value_of(goal, snr, *layout)
    rates = [
        (whole - value_of(goal, snr, layout.choice, _without(layout, i))) / paid[i]
        for i in np.flatnonzero((layout.share > 0) & (paid > 0) & np.isfinite(paid)).tolist()
    ]
    return min((rate for rate in rates if rate > 0), default=0.0)


def _without(layout: Layout, station: int) -> Array:
    share = layout.share.copy()
    share[station] = 0.0
    return share

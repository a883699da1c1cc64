"""Where to simulate next: the best design on predicted maps, and the least known positions."""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy.spatial.distance import cdist

from bsplan.checks import Array
from bsplan.radio.objectives import BoundObjective
from bsplan_extras.maps.model import MapModel
from bsplan_extras.maps.receivers import in_3d
from bsplan_extras.reuse.recombine import MANY_STATIONS
from bsplan_extras.search.layouts import Layout, Pool, search
from bsplan_extras.search.screening import CompiledObjective, Indices, Single
from bsplan_extras.search.worth import as_newcomers, as_replacements, min_gain, worth_of_money

MAPS_IN_A_CHECK = 48
RESTARTS = 4
BAN = 1e4  # the price of a position that cannot be afforded, far above any worth


class Options(NamedTuple):
    """Positions to plan with. In the first n_tx of them, the stations stand as the plan begins.

    Attributes:
        positions: (k, n_dims), all different.
        usable: (k, n_tx) whether the station may stand there.
        snr: (k, sample) the predicted maps, at the sampled receivers.
        unknown: (k,) the standard deviation of the predicted map, as a fraction of that of a
            position far from all others; 0 if the position has a map, or one is being made.
    """

    positions: Array
    usable: NDArray[np.bool_]
    snr: Single
    unknown: Array


def best_predicted(
    model: MapModel,
    scorer: BoundObjective,
    options: Options,
    layout: Layout | None,
    optimism: float,
    rng: np.random.Generator,
    costs: Array | None = None,
) -> Layout:
    """The best layout of `options` on their predicted maps. `layout` is the design so far.

    This is an upper confidence bound: a position gets a bonus of `optimism` standard deviations
    of its worth. With `costs` (k,), it is also charged what so much money buys in `layout`.
    """
    goal, snr = CompiledObjective.of(scorer, model.receivers.sample_weights), options.snr
    start = Layout(np.arange(len(goal.max_share)), layout.share if layout else goal.max_share)
    bonus = optimism * worth_deviation(model, goal, layout) if layout and optimism else 0.0
    pool = Pool(snr, options.usable, bonus * options.unknown, min_gain(goal, snr, start))
    if costs is not None:
        rate = worth_of_money(goal, snr, start, costs)
        pool = pool._replace(prices=np.nan_to_num(costs, posinf=0) * rate + BAN * np.isinf(costs))
    restarts = RESTARTS if layout and len(start.choice) < MANY_STATIONS else 0
    return search(goal, pool, [start], restarts, rng)


def worth_deviation(model: MapModel, goal: CompiledObjective, layout: Layout) -> float:
    """By how much a wholly unknown map's worth typically differs from its predicted map's.

    Recent maps are each predicted from the others, and both versions are tried in the layout.
    """
    snr, n_maps = model.sampled, len(model.library)
    if n_maps < 2:
        return 0.0
    recent = np.arange(max(0, n_maps - MAPS_IN_A_CHECK), n_maps)
    predicted, unknown = model.predict(model.library.positions[recent], leave_out=True)
    worth = as_replacements if layout.share.any() else as_newcomers
    real, expected = np.hsplit(worth(goal, snr, layout, np.vstack([snr[recent], predicted])), 2)
    best_use = (real + expected).argmax(axis=0)[None]
    misses = np.take_along_axis(real - expected, best_use, axis=0)
    return float(np.sqrt(np.mean((misses / unknown) ** 2)))


def least_known(model: MapModel, options: Options, taken: Indices) -> Indices:
    """`taken` (n_tx,), rows of `options` or -1, with each -1 filled in where a row has no map.

    Rows are picked in turn by how unknown they would be after those taken before. A map at a
    position whose correlation with another is c leaves 1 - c^2 of that other's variance.
    """
    taken, kernel = taken.copy(), model.kernel
    variance = np.where(options.unknown > 0, options.unknown**2, -np.inf)
    points, usable = kernel.scaled(in_3d(options.positions)), options.usable

    def learn(row: int) -> None:
        distances = np.linalg.norm(points - points[row], axis=1)
        variance[:] *= 1 - (np.exp(-distances) / (1 + kernel.nugget)) ** 2
        variance[row] = -np.inf

    for row in taken[taken >= 0]:
        learn(row)
    while (is_open := usable[:, taken < 0].any(axis=1) & np.isfinite(variance)).any():
        row = int(np.where(is_open, variance, -np.inf).argmax())
        taken[np.flatnonzero(usable[row] & (taken < 0))[0]] = row
        learn(row)
    return taken


def spread_over_demand(model: MapModel, options: Options, taken: Indices) -> Indices:
    """As `least_known`, for when there is no map yet and the least known places are the corners.

    Rows are picked in turn by how much of the variance they remove, summed over the demand.
    """
    taken, receivers, usable = taken.copy(), model.receivers, options.usable.copy()
    distances_m = cdist(options.positions[:, :2], receivers.centres[:, :2])
    removed = np.exp(-2 * distances_m / model.kernel.length_m)
    left = receivers.sample_weights * np.prod(1 - removed[taken[taken >= 0]], axis=0)
    left *= np.prod(1 - removed[options.unknown == 0], axis=0)
    usable[taken[taken >= 0]] = usable[options.unknown == 0] = False
    while (is_open := usable[:, taken < 0].any(axis=1)).any():
        row = int(np.where(is_open, removed @ left, -1.0).argmax())
        taken[np.flatnonzero(usable[row] & (taken < 0))[0]] = row
        usable[row], left = False, left * (1 - removed[row])
    return taken

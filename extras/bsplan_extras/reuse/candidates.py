"""Positions that might be simulated next."""

import numpy as np

from bsplan.checks import Array
from bsplan_extras.maps.library import Library, is_among, usable_by
from bsplan_extras.maps.model import MapModel
from bsplan_extras.reuse.planning import Options
from bsplan_extras.search.screening import Indices

N_ANYWHERE = 256
N_LISTED = 512
N_NEARBY = 16
SHORTEST_STEP, LONGEST_STEP = 0.004, 0.08  # as fractions of the area's diagonal


def options_around(
    model: MapModel,
    standing: Array,
    share: Array,
    rng: np.random.Generator,
    pending: Array | None = None,
) -> Options:
    """The placement `standing` (n_tx, n_dims), followed by other positions that have no map.

    Some are from anywhere, and some from around the stations whose `share` (n_tx,) is not 0. The
    `pending` (n, n_dims) are among them, and count as known.
    """
    library, on = model.library, np.flatnonzero(share)
    pending = standing[:0] if pending is None else pending
    around = _nearby(library, on, standing[on], model.diagonal_m, rng)
    positions = np.vstack([standing, pending, anywhere(library, rng, pending), around])
    positions = positions[np.sort(np.unique(positions, axis=0, return_index=True)[1])]
    usable, is_new = usable_by(library.ground, positions), library.find(positions) < 0
    keep = is_new & usable.any(axis=1)
    keep[: len(standing)] = True
    positions = positions[keep]
    snr, unknown = model.predict(positions)
    if len(pending):
        unknown = model.unknown_after(pending, positions) * ~is_among(positions, pending)
    return Options(positions, usable[keep], snr, unknown * is_new[keep])


def anywhere(library: Library, rng: np.random.Generator, pending: Array) -> Array:
    """(k, n_dims) draws from every box, and listed sites that are neither mapped nor pending."""
    ground = library.ground
    n_tx = ground.scenario.n_tx
    found = [np.empty((0, ground.scenario.n_dims))]
    for station, sites in enumerate(ground.sites):
        if sites is None:
            found.append(ground.sample(station, rng, max(8, N_ANYWHERE // n_tx)))
    lists = {sites.tobytes(): sites for sites in ground.sites if sites is not None}
    for sites in lists.values():
        new = sites[(library.find(sites) < 0) & ~is_among(sites, pending)]
        found.append(rng.permutation(new)[: max(2 * n_tx, N_LISTED // len(lists))])
    return np.vstack(found)


def _nearby(
    library: Library, stations: Indices, centres: Array, diagonal_m: float, rng: np.random.Generator
) -> Array:
    """(k, n_dims) positions around `centres` (len(stations), n_dims), where `stations` stand."""
    ground = library.ground
    found = [np.empty((0, ground.scenario.n_dims))]
    for station, centre in zip(stations, centres, strict=True):
        region, sites = ground.scenario.regions[station], ground.sites[station]
        if sites is not None:
            found.append(sites[np.argsort(np.linalg.norm(sites - centre, axis=1))[:N_NEARBY]])
            continue
        sides_m = region.upper - region.lower
        scale_m = np.array([diagonal_m, diagonal_m, 4 * sides_m[-1]])[: len(centre)] * (sides_m > 0)
        steps = np.exp(rng.uniform(np.log(SHORTEST_STEP), np.log(LONGEST_STEP), (N_NEARBY, 1)))
        moved = centre + steps * scale_m * rng.standard_normal((N_NEARBY, len(centre)))
        inside = np.clip(moved, region.lower, region.upper)
        found += [inside[::2], moved[1::2]]  # the latter may suit a neighbouring station
    return np.vstack(found)

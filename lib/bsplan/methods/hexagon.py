"""The regular baseline's placement."""

import numpy as np

from bsplan._checks import Array
from bsplan.radio.ground import Ground


def lattice(count: int) -> tuple[Array, int]:
    """`count` points (count, 2) of a hexagonal lattice of unit spacing, and the rings used.

    Rings fill from the centre. An incomplete last ring is spread evenly.
    """
    angles = np.pi / 3 * np.arange(7)
    corners = np.column_stack([np.cos(angles), np.sin(angles)])
    points, rings = [np.zeros(2)], 0
    while len(points) < count:
        rings += 1
        taken = min(6 * rings, count - len(points))
        for index in np.arange(taken) * 6 * rings // taken:
            side, along = divmod(index, rings)
            points.append((rings - along) * corners[side] + along * corners[side + 1])
    return np.array(points), rings


def hexagon(ground: Ground, spacing_m: float | None, rng: np.random.Generator) -> Array:
    """(n_tx, n_dims) positions on a lattice centred in the area.

    Boxes are ignored, as in the paper, except that a station takes its box's middle height.
    A station with a list of sites, or whose point is not allowed, takes the nearest open position.
    """
    scenario = ground.scenario
    lower, upper = scenario.footprint
    unit, rings = lattice(scenario.n_tx)
    if spacing_m is None:
        sides_m = upper - lower
        spacing_m = float(sides_m.min() or sides_m.max() or 1.0) / (2 * rings + 2)
    wanted = np.array([(region.lower + region.upper) / 2 for region in scenario.regions])
    wanted[:, :2] = (lower + upper) / 2 + spacing_m * unit

    positions = ground.placements(rng, 1)[0]  # valid now, and after every move below
    for station, target in enumerate(wanted):
        options = ground.sites[station]
        if options is None:
            is_open = ground.allows(station, target[None])[0]
            options = np.vstack([target[None][: int(is_open)], ground.sample(station, rng, 1024)])
        others = np.delete(positions, station, axis=0)
        for option in options[np.argsort(np.linalg.norm(options - target, axis=1), kind="stable")]:
            if not (option == others).all(axis=1).any():
                positions[station] = option
                break
    return positions

"""`read_demand`: a raster of people or traffic, as a weight for each receiver."""

import os
from itertools import product
from pathlib import Path

import numpy as np
from numpy.typing import ArrayLike

from bsplan import checks
from bsplan.checks import Array
from bsplan_extras.io.coordinates.points import show, spacing_m
from bsplan_extras.io.coordinates.projection import check_crs
from bsplan_extras.io.rasters.grid import Raster
from bsplan_extras.io.rasters.opening import open_raster
from bsplan_extras.io.text.decoding import fault

_PIECES = 4  # along each side of a receiver's square, where the raster is turned against it
_MAX_DEMAND = 1e30
_FILLERS = (255, 999, 9999, 32767, 65535, 99999, 999999, 2**31 - 1, 2**32 - 1)


def read_demand(
    path: str | os.PathLike[str],
    receivers: ArrayLike,
    *,
    crs: str | None = None,
    default_weight: float | None = None,
    band: str | None = None,
) -> Array:
    """The demand (n_rx,) around `receivers` (n_rx, 2 or 3), from a GeoTIFF or an ESRI grid.

    A cell's value, such as its number of people, is spread evenly over the cell. Each receiver gets
    what lies in the square around it, whose side is the receivers' usual spacing. A cell without
    data holds no demand. Receivers that stand above one another share their square.

    Args:
        crs: the system of the receivers' metres, such as "EPSG:32756", if the raster's differs.
        default_weight: the demand of a receiver outside the raster. Without it, that is an error.
        band: the description or number of the band, if there are several.
    """
    path, receivers = Path(path), checks.points("receivers", receivers)
    check_crs(crs)
    if default_weight is not None:
        checks.number("default_weight", default_weight, at_least=0)
    xy, place, n_above = np.unique(
        receivers[:, :2], axis=0, return_inverse=True, return_counts=True
    )
    place = place.ravel()
    with open_raster(path, None if band is None else str(band), "band") as raster:
        system = raster.system_for(receivers, crs)
        centres = raster.cells_at(xy, crs, system)
        inside = raster.contains(centres)
        if not inside.any() or (default_weight is None and not inside.all()):
            remedy = "Export a larger area, or set default_weight for the receivers outside."
            raise raster.not_covering(receivers, ~inside[place], crs, remedy)
        side_m = spacing_m(xy) if len(xy) > 1 else 1.0
        sides = [
            raster.cells_at(xy[inside] + step, crs, system) - centres[inside]
            for step in side_m * np.eye(2)
        ]
        demand = np.zeros(len(xy))
        demand[inside] = _in_squares(raster, centres[inside], np.stack(sides, axis=2))
    weights = np.where(inside, demand / n_above, default_weight or 0.0)[place]
    if not weights.any():
        raise fault(path, None, "it holds no demand at any receiver. Check its area and its band.")
    return weights


def _in_squares(raster: Raster, centres: Array, sides: Array) -> Array:
    """(n,) the sum in squares that have `centres` (n, 2) and `sides` (n, 2, 2), all in cells.

    The table of running sums gives the exact sum in any box along the raster's axes. A square that
    is turned against them is cut into pieces, each of which counts as such a box of the same area.
    """
    from scipy.ndimage import map_coordinates  # this would slow every command's start

    extent, size = np.abs(sides).sum(axis=2), np.linalg.norm(sides, axis=2)
    values, origin = raster.around(np.vstack([centres - extent / 2, centres + extent / 2]))
    _check_values(raster, values, origin)
    sums = np.zeros(np.add(values.shape, 1))
    np.cumsum(np.nan_to_num(values, copy=False), axis=0, out=sums[1:, 1:])
    np.cumsum(sums, axis=1, out=sums)

    n = 1 if np.allclose(extent, size, rtol=1e-6) else _PIECES
    demand = np.zeros(len(centres))
    for offset in product((np.arange(n) + 0.5) / n - 0.5, repeat=2):
        middle = centres - origin + sides @ offset
        for signs in product((-1, 1), repeat=2):
            corner = (middle + size * signs / (2 * n))[:, ::-1].T
            demand += np.prod(signs) * map_coordinates(sums, corner, order=1, mode="nearest")
    demand[demand < 1e-13 * sums[-1, -1]] = 0  # what rounding leaves of differences of equal sums
    return demand * np.abs(np.linalg.det(sides)) / size.prod(axis=1)


def _check_values(raster: Raster, values: Array, origin: ArrayLike) -> None:
    unusable = (values < 0) | (values > _MAX_DEMAND)
    if (largest := np.nanmax(values, initial=0)) in _FILLERS:
        # Such a number can be a true count, but then the other cells are not all far below it.
        is_alone = 0 < np.max(values, where=values < largest, initial=0) < largest / 10
        unusable |= is_alone & (values == largest)
    if unusable.any():
        row, column = np.unravel_index(np.argmax(unusable), values.shape)
        centre = raster.transform @ [*np.add(origin, (column + 0.5, row + 0.5)), 1]
        raise fault(
            raster.path,
            None,
            f"the cell at {show(centre)} holds {values[row, column]:g}, which looks like a filler, "
            "not a demand. "
            "If it marks an empty cell, make it the raster's no-data value.",
        )

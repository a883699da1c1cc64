"""Receivers: one for each outdoor cell, made of sloping tiles on which Sionna counts the rays."""

from types import ModuleType

import numpy as np
from numpy.typing import ArrayLike

from bsplan import checks
from bsplan.checks import Array
from bsplan.radio.scenario import grid
from bsplan_extras.sionna.surfaces import MAX_PAVING_M, MAX_SLOPE, Surfaces, mesh

MAX_CELLS = 250_000
TILES = 3  # per side of a cell; odd, so that one tile lies at the centre


class Tiles:
    """The tiles `height_m` above the outdoor ground between two corners, by default the scene's.

    Attributes:
        lower, upper: (2,) the corners of the whole cells.
        receivers: (n_rx, 3) the centres of the outdoor cells; x varies fastest.
        mesh: the tiles, for Sionna.
    """

    def __init__(
        self,
        mi: ModuleType,
        surfaces: Surfaces,
        corners: tuple[ArrayLike | None, ArrayLike | None],
        cell_m: float,
        height_m: float,
    ) -> None:
        self.lower, self.upper = _area(surfaces.bounds, corners, cell_m)
        tile_m = cell_m / TILES
        offsets = tile_m * (grid((0, 0), (TILES, TILES), 1.0) - TILES / 2)
        centres = grid(self.lower, self.upper, cell_m)
        xy = (centres[:, None] + offsets).reshape(-1, 2)
        top_m, slope = surfaces.top(xy)
        if (void := np.isnan(top_m).mean()) > 0.01:
            raise ValueError(
                f"The scene has no ground under {void:.0%} of the area from {self.lower} to "
                f"{self.upper}. Add a ground surface, or set lower and upper, in the scene's "
                "metres, to a part that has one. The scene's z axis must point up."
            )
        outdoors = top_m - surfaces.ground_m(xy) <= MAX_PAVING_M
        outdoors &= np.hypot(*slope.T) <= MAX_SLOPE
        outdoors = outdoors.reshape(len(centres), TILES**2)
        served = outdoors[:, TILES**2 // 2]
        if not served.any():
            raise ValueError(
                "No cell of the area is outdoors: each has a roof over its centre. Widen lower "
                "and upper, or lower cell_m."
            )
        z_m = np.round(top_m + height_m, 2)
        self.receivers = checks.points(
            "receivers", np.column_stack([centres, z_m[TILES**2 // 2 :: TILES**2]])[served]
        )

        tiles = np.flatnonzero(outdoors & served[:, None])
        square = tile_m / 2 * np.array([(-1, -1), (1, -1), (1, 1), (-1, 1)])
        vertices = np.dstack([xy[tiles, None] + square, z_m[tiles, None] + slope[tiles] @ square.T])
        faces = 4 * np.arange(len(tiles))[:, None] + np.array([0, 1, 2, 0, 2, 3])
        self.mesh = mesh(mi, "bsplan-receivers", vertices.reshape(-1, 3), faces.reshape(-1, 3))
        self._receiver_of_face = np.repeat((np.cumsum(served) - 1)[tiles // TILES**2], 2)

    def per_receiver(self, per_face: Array) -> Array:
        """(n_rx,) the mean over each receiver's faces of the mesh."""
        return np.bincount(self._receiver_of_face, per_face) / np.bincount(self._receiver_of_face)


def _area(
    bounds: Array | None, given: tuple[ArrayLike | None, ArrayLike | None], cell_m: float
) -> tuple[Array, Array]:
    corners = []
    for side, (name, corner) in enumerate(zip(("lower", "upper"), given, strict=True)):
        if corner is None:
            if bounds is None:
                raise ValueError("The scene is empty, so it has no area: give lower and upper.")
            corner = np.round(bounds[side, :2], 2)
        corners.append(checks.array(name, corner))
        if corners[side].shape != (2,) or not np.isfinite(corners[side]).all():
            raise ValueError(f"{name} must be (x, y) in metres, not {corner!r}.")
    low, high = corners
    cells = np.floor((high - low) / cell_m + 1e-9)
    if cells.min() < 1:
        raise ValueError(
            f"upper {high} must exceed lower {low} by at least cell_m={cell_m:g} on both axes. "
            "Widen the area or use smaller cells."
        )
    if cells.prod() > MAX_CELLS:
        raise ValueError(
            f"cell_m={cell_m:g} gives {cells.prod():,.0f} cells, and the limit is {MAX_CELLS:,}. "
            "Raise cell_m, or narrow lower and upper."
        )
    return low, low + cells * cell_m

"""An area of any shape, as a station's region or an excluded zone."""

import hashlib
from collections.abc import Sequence
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from bsplan import checks
from bsplan.checks import Array
from bsplan.radio.regions import Box


class Polygon(Box):
    """The positions inside one or more outlines, in metres. `lower` and `upper` bound them.

    Args:
        parts: for each separate piece, its outline (n, 2) and then those of its holes.
        z_m: the (lowest, highest) z, which makes the positions 3-D.

    Example:
        >>> Polygon([[[(0, 0), (10, 0), (0, 10)]]]).contains([(2, 2), (8, 8)]).tolist()
        [True, False]
    """

    def __init__(
        self, parts: Sequence[Sequence[ArrayLike]], z_m: tuple[float, float] | None = None
    ) -> None:
        self.parts = [[closed_ring(ring) for ring in part] for part in parts]
        self._lowers = np.array([part[0].min(axis=0) for part in self.parts])
        self._uppers = np.array([part[0].max(axis=0) for part in self.parts])
        low, high = ((), ()) if z_m is None else (z_m[:1], z_m[1:])
        super().__init__((*self._lowers.min(axis=0), *low), (*self._uppers.max(axis=0), *high))

    def contains(self, positions: ArrayLike) -> NDArray[np.bool_]:
        """(k, 2 or 3) -> (k,). A position on the outline counts for one side only."""
        points = np.asarray(positions, dtype=np.float64)
        in_box = np.asarray(super().contains(points))
        xy = points[in_box][:, :2]
        in_box[in_box] = self._surrounds(xy)
        return in_box

    def _surrounds(self, xy: Array) -> NDArray[np.bool_]:
        # Which points of an edge count decides a stored study's receivers. It hangs on the ring's
        # direction and on rounding, so shapely's test differs there, however a point is nudged.
        from matplotlib.path import Path  # matplotlib is slow to load

        inside, by_x = np.zeros(len(xy), dtype=bool), np.argsort(xy[:, 0])
        firsts = np.searchsorted(xy[by_x, 0], self._lowers[:, 0], "left")
        lasts = np.searchsorted(xy[by_x, 0], self._uppers[:, 0], "right")
        for part in np.flatnonzero(firsts < lasts):  # a layer of buildings has thousands of parts
            near = by_x[firsts[part] : lasts[part]]
            y = xy[near, 1]
            if len(near := near[(y >= self._lowers[part, 1]) & (y <= self._uppers[part, 1])]):
                outline, *holes = self.parts[part]
                found = Path(outline).contains_points(xy[near])
                for hole in holes:
                    found &= ~Path(hole).contains_points(xy[near])
                inside[near[found]] = True
        return inside

    def describe(self) -> dict[str, Any]:
        """What a stored study compares, to see that the region has not changed."""
        digest = hashlib.sha256()
        for part in self.parts:
            digest.update(repr([len(ring) for ring in part]).encode())
            digest.update(np.vstack(part).astype("<f8").tobytes())
        corners = {"lower": self.lower.tolist(), "upper": self.upper.tolist()}
        return corners | {"polygon": digest.hexdigest()}

    def __repr__(self) -> str:
        return f"Polygon(within {self.lower.tolist()} to {self.upper.tolist()})"


def signed_area_m2(ring: Array) -> float:
    """The area inside a closed outline (n, 2); negative if the outline runs clockwise."""
    x, y = (ring - ring[0]).T
    return float(x[:-1] @ y[1:] - x[1:] @ y[:-1]) / 2


def closed_ring(corners: ArrayLike) -> Array:
    """The outline, ending where it starts."""
    ring = checks.points("A polygon's outline", corners)[:, :2]
    if (ring[0] != ring[-1]).any():
        ring = np.vstack([ring, ring[0]])
    if abs(signed_area_m2(ring)) < 1e-6:
        raise ValueError(
            "an outline encloses no area. Give at least three corners, in their order around it."
        )
    return ring

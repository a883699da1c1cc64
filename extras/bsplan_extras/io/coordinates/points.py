"""Points read from a file: their checks, and finding the one at each receiver."""

from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path

import numpy as np
from numpy.typing import NDArray
from scipy.spatial import KDTree

from bsplan.checks import Array
from bsplan_extras.io.text.decoding import fault

IN_DEGREES = (
    'Set crs to the projected system of the receivers\' metres, such as "EPSG:32756", or project '
    "the points to that system."
)
MAX_COORDINATE_M = 1e8
MAX_DEFAULT_TOLERANCE_M = 0.5

_WEIGHTS = (1.0, 2**-0.5, 3**-0.5)  # irrational, so that the points of a grid get different keys


def show(point: Array) -> str:
    return f"({', '.join(f'{round(value, 3):.12g}' for value in point.tolist())})"


def look_like_degrees(points: Array) -> bool:
    """Whether points (n, 2 or 3) differ, yet lie within one unit of a longitude and latitude."""
    xy = points[:, :2]
    return bool(np.abs(xy).max() <= 180 and 0 < np.ptp(xy, axis=0).max() < 1)


def spacing_m(points: Array) -> float:
    """The usual horizontal distance from a point to its neighbour; inf for a single place."""
    xy = np.unique(points[:, 0] + 1j * points[:, 1]).view(np.float64).reshape(-1, 2)
    return float(np.median(KDTree(xy).query(xy[:: 1 + len(xy) // 1000], k=2)[0][:, 1]))


def default_tolerance_m(receivers: Array) -> float:
    """Enough for rounded coordinates, and too little to reach a neighbour."""
    return min(MAX_DEFAULT_TOLERANCE_M, spacing_m(receivers) / 4)


def first_repeat(points: Array) -> tuple[int, int] | None:
    """The rows (earlier, later) of the first point that occurs twice."""
    # Equal points have equal keys, and sorting one key is far quicker than sorting the points.
    keys = sum(column * weight for column, weight in zip(points.T, _WEIGHTS, strict=False))
    in_order = np.sort(keys)
    suspects = np.flatnonzero(np.isin(keys, in_order[1:][in_order[1:] == in_order[:-1]]))
    order = suspects[np.lexsort(points[suspects].T)]
    repeats = np.flatnonzero((points[order[1:]] == points[order[:-1]]).all(axis=1))
    if not len(repeats):
        return None
    first = repeats[np.argmin(order[repeats + 1])]
    return int(order[first]), int(order[first + 1])


def have_several_heights(receivers: Array) -> bool:
    """Whether one of `receivers` (n, 2 or 3) stands above another."""
    return receivers.shape[1] == 3 and bool(first_repeat(np.unique(receivers, axis=0)[:, :2]))


def _tree(points: Array) -> KDTree:
    """Balancing a tree of millions of points takes longer than all the searches in it."""
    is_small = len(points) <= 1_000_000
    return KDTree(points, balanced_tree=is_small, compact_nodes=is_small)


@dataclass(frozen=True)
class Points:
    """`positions` (n, 2 or 3) in metres, finite and all different, and the line of each."""

    path: Path
    positions: Array
    lines: Sequence[int] | NDArray[np.intp]
    were_degrees: bool = False

    def __post_init__(self) -> None:
        unusable = ~(np.abs(self.positions) <= MAX_COORDINATE_M).all(axis=1)
        if unusable.any():
            raise self.fault(
                int(np.argmax(unusable)),
                "a coordinate is missing or beyond any map. Mend it, or remove the row.",
            )
        if repeat := first_repeat(self.positions):
            raise self.fault(
                repeat[1],
                f"the point {show(self.positions[repeat[1]])} is on line {self.lines[repeat[0]]} "
                "too. Give each point once: one transmitter and one time step in a file, with "
                "enough digits to tell the points apart.",
            )

    def fault(self, row: int, message: str) -> ValueError:
        return fault(self.path, int(self.lines[row]), message)

    def rows_at(self, receivers: Array, tolerance_m: float) -> NDArray[np.intp]:
        """(n_rx,) the row nearest to each receiver; -1 where none is within `tolerance_m`."""
        n_dims = min(self.positions.shape[1], receivers.shape[1])
        if n_dims < self.positions.shape[1] and (repeat := first_repeat(self.positions[:, :2])):
            low, high = self.positions[list(repeat), 2]
            raise self.fault(
                repeat[1],
                f"the map has several heights, such as {low:g} and {high:g} m, and the receivers "
                "have none. Give the receivers a height, or export one height.",
            )
        if n_dims < receivers.shape[1] and have_several_heights(receivers):
            raise self.fault(
                0, "the receivers stand at several heights, and the map has no z. Export z too."
            )
        distance_m, rows = _tree(self.positions[:, :n_dims]).query(receivers[:, :n_dims])
        return np.where(distance_m <= tolerance_m, rows, -1)

    def near_misses(self, receivers: Array, rows: NDArray[np.intp]) -> NDArray[np.bool_]:
        """(n_rx,) the receivers that `rows_at` gave no row, although the map has no gap there.

        Where a simulator left a point out, the nearest one is a whole step of the map away. A point
        much closer than that shows rounded coordinates, another grid or another height instead.
        """
        has_floors = self.positions.shape[1] == 3 and first_repeat(self.positions[:, :2])
        n_dims = 3 if has_floors else 2
        positions, tree = self.positions[:, :n_dims], _tree(self.positions[:, :n_dims])
        distance_m, nearest = tree.query(receivers[:, :n_dims])
        step_m = tree.query(positions[np.unique(nearest)], k=2)[0][:, 1].min()
        is_close = (rows < 0) & (distance_m < 0.75 * step_m)
        if 10 <= (rows >= 0).sum() <= is_close.sum():  # a coarser grid, or a floor is missing
            return is_close
        return is_close & (distance_m < spacing_m(receivers) / 2) & ~np.isin(nearest, rows)

    def not_covering(
        self,
        receivers: Array,
        uncovered: NDArray[np.bool_],
        tolerance_m: float,
        *,
        crs: str | None = None,
        are_near_misses: bool = False,
    ) -> ValueError:
        """The error for receivers that have no point, with the likeliest cause."""
        receiver = receivers[np.argmax(uncovered)]
        distance_m = np.linalg.norm(self.positions[:, :2] - receiver[:2], axis=1)
        row = int(np.argmin(distance_m))
        if look_like_degrees(self.positions) and not self.were_degrees:
            remedy = "Its coordinates look like latitudes and longitudes. " + (
                "Head their columns lat and lon." if crs else IN_DEGREES
            )
        elif distance_m[row] <= tolerance_m:
            remedy = "Only the height differs. " + (
                "Export the map at the receivers' height."
                if first_repeat(self.positions[:, :2])
                else "If the map's z includes the terrain, leave the height out of the receivers: "
                "give them only x and y, or remove height_m from the plan's [receivers]. "
                "Otherwise export the map at the receivers' height."
            )
        elif uncovered.all() and (elsewhere := self._elsewhere(receivers[:, :2], crs)):
            remedy = elsewhere
        elif uncovered.all() or are_near_misses:
            remedy = (
                "Export it at the receivers, with the same origin, axes and unit. To take the "
                "nearest points of another grid, or rounded ones, raise tolerance_m."
            )
        else:
            remedy = (
                "If the file was cut short or its area is too small, export it again. If the "
                'simulator leaves out points that no path reaches, set missing="no_path".'
            )
        return fault(
            self.path,
            None,
            f"the map does not cover {uncovered.sum()} of the {len(receivers)} receivers, such as "
            f"{show(receiver)}: the nearest point is {show(self.positions[row])} on line "
            f"{self.lines[row]}, and tolerance_m is {tolerance_m:g}. {remedy}",
        )

    def _elsewhere(self, xy: Array, crs: str | None) -> str | None:
        """Why the map misses all receivers `xy`, unless it is only on another grid."""
        own = self.positions[:: 1 + len(self.positions) // 1000, :2]
        if not self.were_degrees:
            slips = {
                "Its x and y seem swapped. Swap their headings, or the columns.": own[:, ::-1],
                "Its coordinates seem to be in feet. Convert them to metres.": own * 0.3048,
                "Its coordinates seem to be in kilometres. Convert them to metres.": own * 1e3,
            }
            for cause, other in slips.items():
                if np.median(_tree(xy).query(other)[0]) < min(0.05, spacing_m(xy) / 100):
                    return cause
        lower, upper = self.positions[:, :2].min(axis=0), self.positions[:, :2].max(axis=0)
        gap_m = np.hypot(*(xy - np.clip(xy, lower, upper)).T).min()
        if gap_m <= max(100.0, np.ptp(xy, axis=0).max()):
            return None
        far = f"It lies {gap_m / 1e3:,.1f} km away. Check that it is the right file"
        if self.were_degrees:
            return f"{far}, and that the receivers' metres are those of {crs}."
        if np.hypot(*(xy[:, ::-1] - np.clip(xy[:, ::-1], lower, upper)).T).min() < gap_m / 100:
            return next(iter(slips))
        return f"{far}, and export it in the receivers' coordinate system and from their origin."

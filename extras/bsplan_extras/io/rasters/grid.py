"""A raster, whatever its format: where receivers fall in it, and its true values."""

from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path

import numpy as np
from numpy.typing import NDArray

from bsplan.checks import Array
from bsplan_extras.io.coordinates import projection
from bsplan_extras.io.coordinates.points import show
from bsplan_extras.io.rasters.sidecars import Metadata
from bsplan_extras.io.text.decoding import Text, fault

MAX_CELLS = 25_000_000

_NUDGE_M = 1e-6
_EDGE = 1e-3  # in cells: a receiver on the raster's outer edge is inside, in spite of rounding
_SET_CRS = (
    'Set crs to the projected system of the receivers\' metres, such as "EPSG:32756", or save the '
    "raster in that system."
)


def check_size(path: Path, n_rows: int, n_columns: int, what: str, remedy: str) -> None:
    if n_rows * n_columns > MAX_CELLS:
        raise fault(
            path,
            None,
            f"{what} {n_columns:,} by {n_rows:,} cells, and the limit is {MAX_CELLS:,} cells. "
            + remedy,
        )


@dataclass(frozen=True)
class Raster:
    """One band of `shape` (rows, columns).

    Attributes:
        read: gives the stored values in a slice of rows and one of columns, as a new array.
        text: the file's lines, if it is text.
    """

    path: Path
    shape: tuple[int, int]
    metadata: Metadata
    read: Callable[[slice, slice], Array]
    text: Text | None = None

    @property
    def transform(self) -> Array:
        found = self.metadata.transform
        if found is None:
            raise fault(
                self.path,
                None,
                "this TIFF has no georeferencing: nothing says where its cells lie. Export it as a "
                f"GeoTIFF, or put its world file, {self.path.stem}.tfw, beside it.",
            )
        if not (np.abs(found) < 1e12).all() or not abs(np.linalg.det(found[:, :2])) > 1e-24:
            raise fault(self.path, None, "its corner or cell size is unusable. Export it again.")
        return found

    @property
    def corners(self) -> Array:
        """(4, 2) in the raster's own coordinates."""
        n_rows, n_columns = self.shape
        return [[c, r, 1] for c in (0, n_columns) for r in (0, n_rows)] @ self.transform.T

    def system_for(self, receivers: Array, crs: str | None) -> str | None:
        """The raster's coordinate system, or None if its coordinates are the receivers' own."""
        system = self.metadata.system
        if system is None or projection.is_local(system):
            is_far = not projection.could_be_degrees(receivers[:, :2])
            return projection.WGS84 if crs and is_far and self._looks_like_degrees() else None
        if crs is None and (unit := projection.other_unit(system)):
            raise fault(self.path, None, f"its coordinates are in {unit}, not metres. {_SET_CRS}")
        return system if crs else None

    def cells_at(self, xy: Array, crs: str | None, system: str | None) -> Array:
        """(n, 2) the column and row, with their fractions, of points in the receivers' metres."""
        if crs and system:
            xy = projection.convert(self.path, xy, crs, system)
            xy = np.where(np.isfinite(xy), xy, np.nan)
            if projection.is_geographic(system):  # longitudes may run from 0 to 360
                xy[:, 0] += 360 * np.round((self.corners[:, 0].mean() - xy[:, 0]) / 360)
        return (xy - self.transform[:, 2]) @ np.linalg.inv(self.transform[:, :2]).T

    def contains(self, cells: Array) -> NDArray[np.bool_]:
        within = (cells >= -_EDGE) & (cells <= np.add(self.shape[::-1], _EDGE))
        return within[:, 0] & within[:, 1]

    def values_at(self, xy: Array, crs: str | None) -> tuple[Array, Array]:
        """(n,) the value of the cell under each point, or NaN, and the points' `cells_at`.

        A point on the border of two cells takes the eastern or northern one, in any row order.
        """
        system = self.system_for(xy, crs)
        cells, values = self.cells_at(xy + _NUDGE_M, crs, system), np.full(len(xy), np.nan)
        if (inside := self.contains(cells)).any():
            box, origin = self.around(cells[inside])
            index = np.clip(cells[inside] - origin, 0, np.subtract(box.shape[::-1], 1)).astype(int)
            values[inside] = box[index[:, 1], index[:, 0]]
        return values, cells

    def around(self, cells: Array) -> tuple[Array, NDArray[np.intp]]:
        """The true values in the box around `cells` (n, 2), and its first (column, row).

        A cell without data is NaN. The box ends where the raster does.
        """
        last = np.subtract(self.shape[::-1], 1)
        lower, upper = (np.clip(x, 0, last).astype(np.intp) for x in (cells.min(0), cells.max(0)))
        n_columns, n_rows = (upper - lower + 1).tolist()
        check_size(self.path, n_rows, n_columns, "the receivers span", "Export larger cells.")
        values = self.read(slice(lower[1], upper[1] + 1), slice(lower[0], upper[0] + 1))
        stated = self.metadata
        scale, offset = 1.0 if stated.scale is None else stated.scale, stated.offset or 0.0
        if not (0 < abs(scale) < 1e100 and abs(offset) < 1e100):
            raise fault(self.path, None, "its scale or offset is unusable. Export it again.")
        if (no_data := stated.no_data) is not None:
            # A header may give a single-precision value with fewer or more digits than the cells.
            margin = abs(no_data) * 1e-6 if 1e30 < abs(no_data) < np.inf else 0
            values[(values >= no_data - margin) & (values <= no_data + margin)] = np.nan
        with np.errstate(over="ignore"):
            values *= scale
        values += offset
        return values, lower

    def not_covering(
        self, receivers: Array, outside: NDArray[np.bool_], crs: str | None, remedy: str
    ) -> ValueError:
        """The error for receivers that are `outside`. `remedy` is for too small a raster."""
        if outside.all() and crs is None and self._looks_like_degrees():
            remedy = f"Its coordinates look like degrees. {_SET_CRS}"
        elif outside.all() and crs is None and self.metadata.system:
            remedy = f"It may be in another coordinate system than the receivers. {_SET_CRS}"
        elif outside.all() and crs and (system := self.system_for(receivers, crs)):
            remedy = f"Check that it is the right file, and that the receivers are in {crs}."
            if projection.is_geographic(system):
                degrees = projection.convert(self.path, receivers[:, :2], crs, system)
                remedy = projection.find_slip(self.corners, degrees, in_table=False) or remedy
        elif outside.all():
            remedy = (
                "Check that it is the right file. If it is in another coordinate system than the "
                f"receivers, it must state that system, as in {self.path.stem}.prj"
                + ("." if crs else ", and crs must name the receivers' own.")
            )
        return fault(
            self.path,
            None,
            f"the raster does not cover {outside.sum()} of the {len(receivers)} receivers, such as "
            f"{show(receivers[np.argmax(outside)])}. In its own coordinates it spans "
            f"{show(self.corners.min(axis=0))} to {show(self.corners.max(axis=0))}. {remedy}",
        )

    def _looks_like_degrees(self) -> bool:
        return (
            projection.could_be_degrees(self.corners) and np.abs(self.transform[:, :2]).max() < 0.1
        )

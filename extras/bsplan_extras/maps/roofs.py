"""What the buildings between a station and a receiver say of their link."""

from collections.abc import Callable
from typing import Any, Self

import numpy as np
from numpy.typing import ArrayLike, NDArray

from bsplan import checks
from bsplan.checks import Array
from bsplan.jit import compiled
from bsplan.radio.scenario import Scenario
from bsplan_extras.search.screening import Single

LIGHT_M_PER_S = 299_792_458.0
HANDSET_M = 1.5  # the height of a receiver that has no z
NO_ROOF_M = -1e6
# A step along a path is one cell, or this fraction of the way to the nearer end if that is longer.
STEP = 0.1
FINEST_CELL_M, MOST_CELLS, STRIPS = 2.0, 1_000_000, 8  # of a raster that `Roofs.over` samples


class Roofs:
    """A prior for `reuse`: a raster of the roofs, from which it learns what buildings do.

    Args:
        height_m: (ny, nx) the z of the roof in each cell, or of the ground where there is none, in
            the frame of the stations' z. Row 0 is the southern one. Cells that are NaN, and all
            beyond the raster, block nothing.
        lower: the (x, y) of the raster's south-west corner.
        cell_m: the side of a cell.
        frequency_hz: that of the maps. It sets how much an edge is first assumed to cost.
        mast_m: how far above the raster a station stands if it has no z.

    Example:
        >>> import bsplan
        >>> height_m = np.zeros((50, 50))
        >>> height_m[20:30, 10:40] = 25  # a long block
        >>> roofs = bsplan.Roofs(height_m, lower=(0, 0), cell_m=20)
        >>> bsplan.Study(bsplan.Scenario.paper(n_tx=3), prior=roofs).ask().shape
        (3, 2)
    """

    def __init__(
        self,
        height_m: ArrayLike,
        lower: ArrayLike,
        cell_m: float,
        *,
        frequency_hz: float = 3.5e9,
        mast_m: float = 5.0,
    ) -> None:
        heights_m, self.lower = checks.array("height_m", height_m), checks.array("lower", lower)
        if heights_m.ndim != 2 or not np.isfinite(heights_m).any() or np.isinf(heights_m).any():
            raise ValueError(
                "height_m must be a raster (ny, nx) of heights in metres, with NaN only where one "
                f"is unknown. It has shape {heights_m.shape}, and "
                f"{np.sum(~np.isfinite(heights_m))} cells that are no finite number."
            )
        if self.lower.shape != (2,) or not np.isfinite(self.lower).all():
            raise ValueError(f"lower must be the (x, y) of the south-west corner, not {lower!r}.")
        self.height_m = checks.read_only(heights_m)
        self.cell_m = checks.number("cell_m", cell_m, above=0)
        self.frequency_hz = checks.number("frequency_hz", frequency_hz, at_least=1e6)
        self.mast_m = checks.number("mast_m", mast_m, at_least=0)
        self.upper = self.lower + self.cell_m * np.array(heights_m.shape[::-1])
        # A border of empty cells stands for all that lies beyond the raster.
        known_m = np.nan_to_num(heights_m, nan=NO_ROOF_M).astype(np.float32)
        self._bordered_m = np.pad(known_m, 1, constant_values=NO_ROOF_M)

    @classmethod
    def over(cls, scenario: Scenario, roof_m: Callable[[Array], Array], **options: float) -> Self:
        """Sample `roof_m`, from points (k, 2) to z (k,), over the scenario's area.

        The cells are 2 m wide, or as much wider as keeps them to about a million.
        """
        lower, upper = scenario.footprint
        cell_m = max(FINEST_CELL_M, float(np.sqrt(np.prod(upper - lower) / MOST_CELLS)))
        x, y = (np.arange(a, b + cell_m / 2, cell_m) for a, b in zip(lower, upper, strict=True))
        xy = np.stack(np.meshgrid(x, y), axis=-1).reshape(-1, 2)
        # In strips, so that a fine file of a large area is never in memory as a whole.
        strips = np.array_split(xy, -(-len(xy) * STRIPS // MOST_CELLS))
        height_m = np.concatenate(list(map(roof_m, strips))).reshape(len(y), len(x))
        return cls(height_m, lower - cell_m / 2, cell_m, **options)

    def check_covers(self, receivers: Array) -> None:
        """Raise unless some of `receivers` (n, 2 or 3) lie on the raster."""
        xy = receivers[:, :2]
        if not ((xy >= self.lower) & (xy <= self.upper)).all(axis=1).any():
            raise ValueError(
                f"The roofs span {self.lower} to {self.upper}, and the receivers {xy.min(axis=0)} "
                f"to {xy.max(axis=0)}. Give lower and cell_m in the receivers' metres."
            )

    def clues(self, positions: Array, receivers: Array) -> list[NDArray[Any]]:
        """Ten arrays (k, n), for `positions` (k, 2 or 3) and `receivers` (n, 2 or 3).

        The first clue is a guess of the gain in dB: free space, less the loss at one knife edge.
        That edge stands where the lines from both ends over their highest obstacles meet, which is
        Bullington's construction. The others have no unit; the real maps give them their weights.
        """
        stations = self._in_cells(positions, self.mast_m)
        points = np.ascontiguousarray(self._in_cells(receivers, HANDSET_M).T)
        across_m, drop_m, from_station, from_receiver, blocked_m, n_obstacles = _profiles(
            self._bordered_m, self.cell_m, stations, points
        )
        distance_m = np.maximum(np.hypot(across_m, drop_m), 1)
        wavelength_m, is_clear = LIGHT_M_PER_S / self.frequency_hz, n_obstacles == 0
        # Fresnel's parameter of the edge, and its loss as in ITU-R P.526.
        v = np.sqrt(2 * distance_m * from_station * from_receiver / wavelength_m) - 0.1
        edge_db = np.where(is_clear, 0, 6.9 + 20 * np.log10(np.hypot(v, 1) + v))
        free_db = -20 * np.log10(4 * np.pi * distance_m / wavelength_m)
        shadow_m, far = from_station * across_m, np.log(distance_m)  # how deep the receiver lies
        return [
            free_db - edge_db,
            is_clear,
            is_clear * far,
            n_obstacles == 1,
            np.log1p(n_obstacles),
            np.log1p(blocked_m / 10),
            np.tanh(shadow_m / 30),
            np.tanh(shadow_m / 30) * far,
            np.arctan(from_receiver),
            np.arctan(5 * drop_m / distance_m),
        ]

    def _in_cells(self, points: Array, above_m: float) -> Single:
        """(n, 3) the column and row in the bordered raster, with their fractions, and z."""
        cells = (points[:, :2] - self.lower) / self.cell_m + 1
        if points.shape[1] == 3:
            return np.column_stack([cells, points[:, 2]]).astype(np.float32)
        column, row = np.clip(cells, 0, np.subtract(self._bordered_m.shape[::-1], 1)).astype(int).T
        top_m = self._bordered_m[row, column]
        top_m[top_m == NO_ROOF_M] = np.nanmin(self.height_m)
        return np.column_stack([cells, top_m + above_m]).astype(np.float32)


@compiled
def _profiles(height_m: Single, cell_m: float, stations: Single, receivers: Single) -> Single:
    """(6, k, n) for `stations` (k, 3) and `receivers` (3, n), whose x and y count in cells.

    They are the distance across and the drop; the steepest slope above the direct line to a roof
    from the station and from the receiver, or 0; the length of the line that runs under roofs, and
    the number of such stretches.
    """
    found = np.zeros((6, len(stations), receivers.shape[1]), np.float32)
    last_row, last_column = height_m.shape[0] - 1, height_m.shape[1] - 1
    for i in range(len(stations)):
        x, y, z = stations[i, 0], stations[i, 1], stations[i, 2]
        for r in range(receivers.shape[1]):
            dx, dy, dz = receivers[0, r] - x, receivers[1, r] - y, receivers[2, r] - z
            length = max(np.sqrt(dx * dx + dy * dy), 1e-3)
            dx, dy, slope = dx / length, dy / length, dz / length
            ahead = behind = blocked = count = 0.0
            along, was_blocked = 1.0, False
            while along < length - 0.5:
                step = max(1.0, STEP * min(along, length - along))
                row = min(max(int(y + dy * along), 0), last_row)
                column = min(max(int(x + dx * along), 0), last_column)
                excess_m = height_m[row, column] - z - slope * along
                is_blocked = excess_m > 0
                if is_blocked:
                    ahead = max(ahead, excess_m / along)
                    behind = max(behind, excess_m / (length - along))
                    blocked += step
                    count += 0.0 if was_blocked else 1.0
                along += step
                was_blocked = is_blocked
            found[0, i, r], found[1, i, r] = length * cell_m, -dz
            found[2, i, r], found[3, i, r] = ahead / cell_m, behind / cell_m
            found[4, i, r], found[5, i, r] = blocked * cell_m, count
    return found

"""Many aimed maps at once, from tables of the pattern. `Network.antenna_db` is the plain version.

Angles are rounded to the tables' steps, which moves 3GPP's pattern by less than 1 dB.
These maps only rank aims: whatever is reported is scored on the pattern itself.
"""

import functools
import itertools

import numpy as np

from bsplan.checks import Array
from bsplan_extras.antennas.patterns import Pattern, directions_deg
from bsplan_extras.antennas.sectors import Cell
from bsplan_extras.search.screening import Single, as_single

N_BEARINGS = 360
STEPS_PER_DEGREE_DOWN = 5  # finer, for a beam is much wider than it is high


@functools.lru_cache(128)
def _table(pattern: Pattern, tilt_deg: float) -> Single:
    """The linear gain of a panel that faces north, by depression and then by bearing."""
    depression_deg = np.linspace(-90, 90, 180 * STEPS_PER_DEGREE_DOWN + 1)[:, None]
    gain_dbi = pattern.aimed_dbi(0, tilt_deg, np.arange(N_BEARINGS), depression_deg)
    return (10 ** (gain_dbi / 10)).astype(np.float32).ravel()


class AimedMaps:
    """The SNR `snr` (n,) of an isotropic antenna at `position`, at some `receivers` (n, 2 or 3)."""

    def __init__(self, position: Array, receivers: Array, snr: Array) -> None:
        self.snr, self._position, self._receivers = as_single(snr), position, receivers
        self._directions: dict[tuple[float, ...], tuple[np.ndarray, np.ndarray]] = {}
        self._every_aim: dict[Cell, Single] = {}

    def aimed(self, cell: Cell, aim: int) -> Single:
        """(n,) the SNR of `cell` at full power, with the aim of that number."""
        if cell.pattern is None:
            return self.snr
        azimuth_deg, tilt_deg = cell.aim(aim)
        table = _table(cell.pattern_of(aim), tilt_deg)
        return self.snr * table.take(self._entries(cell, azimuth_deg))

    def every_aim(self, cell: Cell) -> Single:
        """(n_aims, n) the same for all of the cell's aims."""
        if cell.pattern is None:
            return self.snr[None]
        if cell not in self._every_aim:
            entries = np.array([self._entries(cell, each) for each in cell.azimuths_deg])
            tilts = itertools.product(cell.patterns, cell.tilts_deg)
            gains = [_table(pattern, tilt_deg).take(entries) for pattern, tilt_deg in tilts]
            self._every_aim[cell] = np.concatenate(gains) * self.snr
        return self._every_aim[cell]

    def _entries(self, cell: Cell, azimuth_deg: float) -> np.ndarray:
        """(n,) where a table has the direction of each receiver from the cell's antenna."""
        if cell.offset_m not in self._directions:
            bearing_deg, depression_deg = directions_deg(cell.at(self._position), self._receivers)
            rows = np.rint((depression_deg + 90) * STEPS_PER_DEGREE_DOWN).astype(np.int32)
            bearing = np.rint(bearing_deg).astype(np.int32)
            self._directions[cell.offset_m] = rows * N_BEARINGS, bearing
        row_start, bearing = self._directions[cell.offset_m]
        return row_start + (bearing - round(azimuth_deg)) % N_BEARINGS


Site = AimedMaps  # its name in version 0.2

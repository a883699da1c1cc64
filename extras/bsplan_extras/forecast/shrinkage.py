"""The best guess of the true maps, given simulated ones and the size of their error.

Write a link's simulated gain in dB as

    simulated = trend + terrain + error,   with trend = a + b log10(distance).

Let the terrain's part and the error be independent and normal, with variances T and E. Only their
sum, the departure from the trend, can be seen. Given that sum, the true gain is normal with

    mean = trend + k (simulated - trend)   and   variance = k E,   where k = T / (T + E).

The user states E. The maps give a, b and T + E, and so k.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from bsplan.checks import Array
from bsplan.methods.maps import Map
from bsplan_extras.forecast.trend import TrendFit, fit_trend, log_distances
from bsplan_extras.maps.library import Library
from bsplan_extras.maps.model import REFIT_GROWTH

LEAST_KEPT = 0.1  # of a departure, even if the stated error would explain all of it


class Shrinkage(NamedTuple):
    """The trend's a and b, the variance T + E about it, and the stated error's variance E."""

    intercept_db: float
    slope_db: float
    total_db2: float
    error_db2: float

    @classmethod
    def of(cls, fit: TrendFit, error_db: float) -> "Shrinkage":
        return cls(fit.intercept_db, fit.slope_db, fit.variance_db2, error_db**2)

    @property
    def kept(self) -> float:
        """k: the part of a departure from the trend that is taken to be real."""
        return max(LEAST_KEPT, 1 - self.error_db2 / max(self.total_db2, 1e-12))

    @property
    def unknown_db(self) -> float:
        """The standard deviation of the true gain about the best guess."""
        return float(np.sqrt(self.kept * self.error_db2))

    def departure_db(self, log_distance: Array, gain_db: Array) -> Array:
        """Simulated gains minus the trend; 0 where there is no path."""
        departure_db = gain_db - self.intercept_db - self.slope_db * log_distance
        return np.where(np.isfinite(gain_db), departure_db, 0.0)

    def correction_db(self, log_distance: Array, gain_db: Array) -> Array:
        """What to add to simulated gains to get the best guess. No path stays no path."""
        return (self.kept - 1) * self.departure_db(log_distance, gain_db)


class ShrunkLibrary(Library):
    """A library that holds the best guess of each map, and renews them all as maps accumulate.

    Attributes:
        simulated: the library of the maps as they came, with the same entries.
    """

    def __init__(self, simulated: Library, error_db: float) -> None:
        super().__init__(simulated.ground)
        self.simulated, self.error_db, self._fitted_maps = simulated, error_db, 0

    def extend(self, maps: Sequence[Map], sources: Sequence[tuple[int, int]]) -> bool:
        simulated, first_stale = self.simulated, len(self)
        simulated.extend(maps, sources)
        super().extend(maps, sources)
        if is_renewed := len(self) >= REFIT_GROWTH * self._fitted_maps:
            self._fitted_maps, first_stale = len(self), 0
            self._shrinkage = Shrinkage.of(fit_trend(simulated), self.error_db)
        for entry in range(first_stale, len(self)):
            self.gain_db[entry] = self._shrunk(entry, simulated.gain_db[entry])
        self.repeats = [(entry, self._shrunk(entry, again)) for entry, again in simulated.repeats]
        return is_renewed

    def _shrunk(self, entry: int, gain_db: Array) -> Array:
        (x,) = log_distances(self.positions[entry, None], self.ground.scenario.receivers)
        return gain_db + self._shrinkage.correction_db(x, gain_db)

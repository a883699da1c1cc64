"""The trend of a map: a straight line in dB against the logarithm of distance."""

from typing import NamedTuple

import numpy as np

from bsplan.checks import Array
from bsplan.jit import compiled
from bsplan_extras.search.screening import Single, log


class Trend(NamedTuple):
    """intercept_db + slope_db ln(distance in metres)."""

    intercept_db: float
    slope_db: float

    @classmethod
    def fitted(cls, positions: Array, points: Array, maps_db: Array) -> "Trend":
        """The least-squares line through maps (k, n) of `positions` (k, 3) at `points` (n, 3)."""
        x = log_distances(positions, np.ascontiguousarray(points.T), 0.0).astype(float)
        centred = x - x.mean()
        slope_db = float(np.vdot(centred, maps_db) / (np.vdot(centred, centred) + 1e-6))
        return cls(float(maps_db.mean() - slope_db * x.mean()), slope_db)

    def __call__(self, positions: Array, points: Array, blur_m: float = 0.0) -> Single:
        """(k, n) in dB, from `positions` (k, 3) to `points` (n, 3)."""
        trend_db = log_distances(positions, np.ascontiguousarray(points.T), blur_m)
        trend_db *= np.float32(self.slope_db)
        trend_db += np.float32(self.intercept_db)
        return trend_db


@compiled
def log_distances(positions: Array, points: Array, blur_m: float) -> Single:
    """(k, 3) and (3, n) -> (k, n) ln of the distance in metres, widened by `blur_m`; at least 0."""
    result = np.empty((len(positions), points.shape[1]), np.float32)
    for i in range(len(positions)):
        x, y, z = positions[i, 0], positions[i, 1], positions[i, 2]
        for r in range(points.shape[1]):
            squared = (points[0, r] - x) ** 2 + (points[1, r] - y) ** 2 + (points[2, r] - z) ** 2
            squared += blur_m**2
            result[i, r] = np.float32(0.5) * log(np.float32(squared if squared > 1 else 1.0))
    return result

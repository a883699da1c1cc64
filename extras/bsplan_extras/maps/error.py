"""Simulation error: how large it is, and how to average it out across receivers."""

import numpy as np
from scipy import sparse, stats

from bsplan.checks import Array
from bsplan_extras.maps.receivers import Receivers
from bsplan_extras.search.screening import Indices

NEGLIGIBLE_DB = 0.5
SMOOTHING_SIZES = (5, 9, 21, 37)  # whole rings of a square grid
LEAST_PATCHES = 200


def error_from_repeats(first_db: Array, again_db: Array) -> float:
    """The error's standard deviation, from maps (k, n_rx) of the same positions."""
    both = np.isfinite(first_db) & np.isfinite(again_db)
    return (
        float(np.sqrt(np.mean((first_db[both] - again_db[both]) ** 2) / 2)) if both.any() else 0.0
    )


def roughness_db(residual_db: Array, patches: Indices, size: int, quantile: float) -> float:
    """The white noise that would make a `quantile` of patches of `size` receivers this smooth.

    `residual_db` (k, n_rx) is NaN where there is no path. The result is NaN if patches are few.
    """
    if patches.shape[1] < size:
        return np.nan
    variances = residual_db[:, patches[:, :size]].var(axis=2, ddof=1).ravel()
    variances = variances[np.isfinite(variances)]
    if len(variances) < LEAST_PATCHES:
        return np.nan
    expected = stats.chi2.ppf(quantile, size - 1) / (size - 1)
    return float(np.sqrt(np.quantile(variances, quantile) / expected))


def error_from_roughness(residual_db: Array, patches: Indices) -> float:
    """The error's standard deviation when no map was repeated; 0 unless it is plainly error.

    Error is as rough in small patches as in large ones, and everywhere alike, and lies on top of
    something smoother. Buildings, fading between far-apart receivers and shadowing are not.
    """
    smoothest = roughness_db(residual_db, patches, 5, 0.05)
    typical = roughness_db(residual_db, patches, 13, 0.5)
    is_error = smoothest > 0.85 * typical and typical < 0.97 * np.nanstd(residual_db)
    return smoothest if is_error else 0.0


def smoother(residual_db: Array, receivers: Receivers, error_db: float) -> sparse.csr_array:
    """(n_rx, n_rx) weights that estimate a map's error-free residual from its noisy one.

    The patch is the one that best predicts a receiver from its neighbours alone. The receiver's
    own value then counts by the part of that prediction's miss that error does not explain.
    """
    some, n_rx = receivers.patches, len(receivers.points)
    most = some.shape[1]
    if most == 1:
        return sparse.eye_array(1, format="csr")
    misses = {
        size: np.mean((residual_db[:, some[:, 1:size]].mean(2) - residual_db[:, some[:, 0]]) ** 2)
        for size in {min(size, most) for size in SMOOTHING_SIZES}
    }
    size = min(sorted(misses), key=misses.__getitem__)
    own = max(1 / size, 1 - error_db**2 / max(misses[size], error_db**2))
    weights = np.tile([own] + [(1 - own) / (size - 1)] * (size - 1), n_rx).astype(np.float32)
    starts = size * np.arange(n_rx + 1)
    return sparse.csr_array(
        (weights, receivers.neighbours(size).ravel(), starts), shape=(n_rx, n_rx)
    )

"""The law of distance that the maps follow: gain in dB = a + b log10(distance in metres).

A search simulates many positions close to those that look best, so a plain fit would inherit their
luck. Generalised least squares does not: it knows that neighbouring links are alike, and counts
each only for what it adds. The correlation of two links is taken as

    exp(-(distance between their stations + distance between their receivers) / L),

with the length L found from the maps.
"""

from typing import NamedTuple

import numpy as np
from scipy import linalg
from scipy.spatial.distance import cdist

from bsplan.checks import Array
from bsplan.seeds import generator
from bsplan_extras.maps.library import Library
from bsplan_extras.maps.receivers import in_3d

MOST_MAPS, MOST_RECEIVERS = 256, 400  # in a fit
LENGTHS = np.geomspace(0.01, 1, 25)  # as fractions of the area's diagonal
# Variance that is peculiar to one station or one receiver, as a fraction of the correlated part.
STATION_NUGGET, RECEIVER_NUGGET = 0.05, 0.2


class TrendFit(NamedTuple):
    """The law's a and b, and how the maps depart from it.

    Attributes:
        variance_db2: of a link's departure.
        correlation_m: the length L.
        covariance: (2, 2) the uncertainty of a and b.
        n_independent: how many independent links would tell `variance_db2` equally well.
        n_links: how many links the fit used.
    """

    intercept_db: float
    slope_db: float
    variance_db2: float
    correlation_m: float
    covariance: Array
    n_independent: float
    n_links: int

    def redrawn(self, rng: np.random.Generator) -> "TrendFit":
        """Another law and variance that the maps allow."""
        law = rng.multivariate_normal(self[:2], self.covariance, check_valid="ignore")
        ratio = rng.chisquare(self.n_independent) / self.n_independent
        return TrendFit(law[0], law[1], self.variance_db2 / ratio, *self[3:])


def log_distances(positions: Array, receivers: Array) -> Array:
    """(k, n_rx) log10 of the distances in metres; at least 0."""
    return np.log10(np.maximum(cdist(in_3d(positions), in_3d(receivers)), 1.0))


def fit_trend(library: Library) -> TrendFit:
    """The fit to a sample of the library's links that have a path."""
    scenario = library.ground.scenario
    diagonal_m = max(1.0, float(np.linalg.norm(np.subtract(*scenario.footprint))))
    entries = range(0, len(library), -(-len(library) // MOST_MAPS))
    order = generator(0, "receivers in a trend").permutation(scenario.n_rx)
    is_reached = np.logical_or.reduce([np.isfinite(library.gain_db[m]) for m in entries])
    sample = order[is_reached[order]][:MOST_RECEIVERS]
    if not len(sample):
        return TrendFit(0.0, 0.0, 0.0, diagonal_m, np.zeros((2, 2)), 1e6, 0)
    stations, receivers = library.positions[entries], scenario.receivers[sample]
    gain_db = np.array([library.gain_db[m][sample] for m in entries])
    has_path = np.isfinite(gain_db)
    terms = np.array([has_path, has_path * log_distances(stations, receivers)])
    gain_db[~has_path] = 0.0  # as the terms are, so such a link drops out of every sum

    law = np.linalg.lstsq(terms.reshape(2, -1).T, gain_db.ravel())[0]
    correlation_m = _correlation_m(gain_db - np.tensordot(law, terms, 1), stations, diagonal_m)
    left, right = (np.exp(-cdist(p, p) / correlation_m) for p in (stations, receivers))
    weighted = _inverse(left, STATION_NUGGET) @ terms @ _inverse(right, RECEIVER_NUGGET)
    covariance = np.linalg.pinv(np.tensordot(weighted, terms, ((1, 2), (1, 2))), rtol=1e-10)
    law = covariance @ np.tensordot(weighted, gain_db)

    votes = has_path / left.sum(axis=1)[:, None]  # maps that are alike share one vote
    variance_db2 = float(np.average((gain_db - np.tensordot(law, terms, 1)) ** 2, weights=votes))
    n_independent = np.sum(1 / (left**2).sum(axis=1)) * np.sum(1 / (right**2).sum(axis=1))
    counts = max(3.0, n_independent), int(has_path.sum())
    return TrendFit(law[0], law[1], variance_db2, correlation_m, variance_db2 * covariance, *counts)


def _correlation_m(departure_db: Array, stations: Array, diagonal_m: float) -> float:
    """The L for which exp(-d / L) best fits the correlation of maps whose stations are d apart."""
    if len(stations) == 1:
        return float(np.median(LENGTHS) * diagonal_m)
    rows = departure_db / (np.linalg.norm(departure_db, axis=1, keepdims=True) + 1e-12)
    seen, apart_m = rows @ rows.T, cdist(stations, stations)
    return min(LENGTHS * diagonal_m, key=lambda m: np.sum((np.exp(-apart_m / m) - seen) ** 2))


def _inverse(correlation: Array, nugget: float) -> Array:
    return (1 + nugget) * linalg.inv(correlation + nugget * np.eye(len(correlation)))

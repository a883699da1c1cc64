"""What the simulator gets wrong everywhere, fitted to readings.

    measured = simulated + a + b log10(distance) + c simulated + d sin(angle) + e log10(cos(angle))
               + the site's own gain + residual

The angle is the link's to the horizon, for antennas are seldom as they were simulated.
A link is *dark* if the simulator finds no path that matters. Dark links have an a and a b of their
own. The sites' gains are random effects, so a site that reads high does not bend b or c. A reading
at its floor is censored: the fit alternates with drawing a value below that floor (stochastic EM).
"""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy import special

from bsplan.checks import Array

PRIOR_SD = np.array([30.0, 15.0, 0.5, 30.0, 15.0, 10.0, 20.0])  # of the coefficients, about 0
USUAL_ERROR_DB, USUAL_GAIN_DB = 8.0, 6.0  # the first guesses of the two standard deviations
LEAST_ERROR_DB = 0.3
ROUNDS = 40


class Links(NamedTuple):
    """Readings, each (n,). `simulated_db` and `read_db` are raised to the level of dark links."""

    site: NDArray[np.int64]
    receiver: NDArray[np.int64]
    log_distance: Array
    sine: Array
    simulated_db: Array
    read_db: Array
    is_floor: NDArray[np.bool_]


class Law:
    """The fit to `links` of `n_sites` sites. A simulated gain of `dark_db` marks a dark link.

    Attributes:
        site_gain_db: (n_sites,).
        error_db: the standard deviation of the residual.
        drawn_db: (n,) the readings, with a draw in place of each that is at its floor.
        left_out_db: (n,) what a fit to the other sites predicts of each reading.
    """

    def __init__(
        self, links: Links, n_sites: int, dark_db: float, rng: np.random.Generator
    ) -> None:
        site, _, log_distance, sine, simulated_db, read_db, is_floor = links
        self.dark_db, is_lit = dark_db, simulated_db > dark_db
        self._spans = [
            (each.min(), each.mean(), each.max()) if len(each) else (0, 0, 0)
            for each in (log_distance, sine, simulated_db[is_lit])
        ]
        terms = np.column_stack(self._terms(log_distance, sine, simulated_db))
        of_site = [terms[site == s] for s in range(n_sites)]
        squares = np.array([each.T @ each for each in of_site])
        lit = squares[:, 0]  # the first term is 1 on the links that the site's gain applies to
        uniform = rng.uniform(1e-9, 1, is_floor.sum())
        self.drawn_db, self.error_db, gain_db = read_db.copy(), USUAL_ERROR_DB, USUAL_GAIN_DB
        for _ in range(ROUNDS):
            miss_db = self.drawn_db - simulated_db
            sums = np.column_stack([np.bincount(site, t * miss_db, n_sites) for t in terms.T])
            pull = 1 / (lit[:, 0] + (self.error_db / gain_db) ** 2)
            left = squares - pull[:, None, None] * lit[:, :, None] * lit[:, None]
            right = sums - (pull * sums[:, 0])[:, None] * lit
            all_left = left.sum(axis=0) + np.diag((self.error_db / PRIOR_SD) ** 2)
            self.coefficients = np.linalg.solve(all_left, right.sum(axis=0))
            self.site_gain_db = pull * (sums[:, 0] - lit @ self.coefficients)
            mean_db = simulated_db + terms @ self.coefficients + is_lit * self.site_gain_db[site]
            share = special.log_ndtr((read_db - mean_db)[is_floor] / self.error_db)
            below = special.ndtri_exp(share + np.log(uniform))
            self.drawn_db[is_floor] = mean_db[is_floor] + self.error_db * below
            self.error_db = _spread((self.drawn_db - mean_db)[is_lit], USUAL_ERROR_DB)
            gain_db = _spread(self.site_gain_db, USUAL_GAIN_DB)
        without = np.linalg.solve(all_left - left, (right.sum(axis=0) - right)[..., None])[..., 0]
        self.left_out_db = simulated_db + np.sum(terms * without[site], axis=1)

    def __call__(
        self, log_distance: Array, sine: Array, simulated_db: Array, site: int | None = None
    ) -> Array:
        """The gains to expect, with the own gain of a measured `site`."""
        terms = self._terms(log_distance, sine, simulated_db)
        own_db = 0.0 if site is None else self.site_gain_db[site]
        return np.asarray(simulated_db + self.coefficients @ terms + own_db * terms[0])

    def expected_db(self, mean_db: Array, read_db: Array, is_floor: NDArray[np.bool_]) -> Array:
        """The readings, with the mean below the floor in place of each that is at its floor."""
        z = (read_db - mean_db) / self.error_db
        below = np.sqrt(2 / np.pi) / special.erfcx(-z / np.sqrt(2))
        return np.where(is_floor, mean_db - self.error_db * below, read_db)

    def _terms(self, log_distance: Array, sine: Array, simulated_db: Array) -> list[Array]:
        """Beyond the ranges that were measured, the correction stays as it is."""
        far, steep, strong = (
            np.clip(values, low, high) - middle
            for values, (low, middle, high) in zip(
                (log_distance, sine, simulated_db), self._spans, strict=True
            )
        )
        lit = (simulated_db > self.dark_db).astype(float)
        level = np.log10(np.maximum(1 - (steep + self._spans[1][1]) ** 2, 0.01)) / 2
        return [lit, lit * far, lit * strong, 1 - lit, (1 - lit) * far, lit * steep, lit * level]


def _spread(values_db: Array, usual_db: float) -> float:
    """Their root mean square, with the usual one counted as one more value."""
    variance_db2 = float(values_db @ values_db + usual_db**2) / (len(values_db) + 1)
    return float(max(LEAST_ERROR_DB, variance_db2**0.5))

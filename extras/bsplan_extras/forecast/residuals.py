"""What the law leaves unexplained, carried to other receivers and to other sites.

Along the receivers of one site, residuals are kriged. From site to site, the residual at a
receiver is a weighted mean of the measured sites' residuals there, shrunk towards 0.
"""

import itertools

import numpy as np
from scipy import linalg, special, stats
from scipy.spatial import KDTree
from scipy.spatial.distance import cdist, pdist

from bsplan.checks import Array
from bsplan_extras.search.screening import Indices, Single

ANCHORS_OF_ONE_SITE = 2400  # kriging takes the cube of their number, for each site
SITES_IN_A_FIT, READINGS_IN_A_FIT = 12, 250  # of the correlation along receivers
LENGTHS = np.geomspace(0.005, 0.3, 10)  # as fractions of the area's diagonal
COMMON, NEAR = (0, 0.03, 0.1, 0.3, 1, 3), (0, 0.3, 1, 3, 10, 30)


def normal_scores(values: Array) -> Array:
    return np.asarray(special.ndtri(stats.rankdata(values) / (len(values) + 1)))


class AlongReceivers:
    """A correlation of `smooth` exp(-distance / L), fitted to the residuals of some readings.

    Each of the `points` (n_rx, 3) is stood for by the nearest of a sample of them, its anchor.
    """

    def __init__(
        self, points: Array, site: Indices, at: Indices, residual: Array, rng: np.random.Generator
    ) -> None:
        scores, sites = normal_scores(residual), rng.permutation(np.unique(site))
        some = [rng.permutation(np.flatnonzero(site == s))[:READINGS_IN_A_FIT] for s in sites]
        some = sorted(some, key=len)[-SITES_IN_A_FIT:]
        apart_m = np.concatenate([[], *(pdist(points[at[each]]) for each in some)])
        products = (np.outer(scores[i], scores[i])[np.triu_indices(len(i), 1)] for i in some)
        seen = np.concatenate([[], *products])
        self.diagonal_m = max(1.0, float(np.linalg.norm(np.ptp(points, axis=0))))
        fits = []
        for length_m in LENGTHS * self.diagonal_m:
            shape = np.exp(-apart_m / length_m)
            smooth = float(np.clip((shape @ seen + 0.5) / (shape @ shape + 1), 0.01, 0.95))
            fits.append((np.sum((smooth * shape - seen) ** 2), -length_m, smooth))
        _, minus_length_m, self.smooth = min(fits)
        count = int(ANCHORS_OF_ONE_SITE / max(4, len(sites)) ** (1 / 3))
        anchors = points[rng.permutation(len(points))[:count]]
        self._anchor = KDTree(anchors).query(points)[1]
        self._alike = self.smooth * np.exp(cdist(anchors, anchors) / minus_length_m)

    def kriged(self, at: Indices, residual_db: Array) -> tuple[Array, Array]:
        """From one site's residuals `at` some receivers: all (n_rx,), and the share explained."""
        used, which, counts = np.unique(self._anchor[at], return_inverse=True, return_counts=True)
        gram = self._alike[np.ix_(used, used)] + np.diag((1 - self.smooth) / counts)
        wanted = np.column_stack([self._alike[used], np.bincount(which, residual_db) / counts])
        solved = linalg.solve_triangular(np.linalg.cholesky(gram), wanted, lower=True)
        all_db = (solved[:, -1] @ solved)[self._anchor]
        explained = np.sum(solved**2, axis=0)[self._anchor]
        all_db[at], explained[at] = residual_db, 1.0
        return all_db, explained

    def shapes(self, count: int, rng: np.random.Generator) -> Single:
        """(count, n_rx) random fields with this correlation."""
        factor = np.linalg.cholesky(self._alike + 1e-8 * np.eye(len(self._alike)))
        fields = (rng.standard_normal((count, len(factor))) @ factor.T)[:, self._anchor]
        fields += np.sqrt(1 - self.smooth) * rng.standard_normal(fields.shape)
        return np.asarray(fields / np.linalg.norm(fields, axis=0), np.float32)


class AcrossSites:
    """A site's weight is `common` + `near` exp(-distance / `length_m`), and that of 0 is 1.

    The three are those that best predict the `residual_db` (n,) of each `site` from the others.

    Attributes:
        all_db, explained: (n_sites, n_rx) from `AlongReceivers.kriged`.
        left_out_db: (n,) that prediction.
    """

    def __init__(
        self,
        positions: Array,
        kriged: tuple[Single, Single],
        readings: tuple[Indices, Indices, Array],
        diagonal_m: float,
    ) -> None:
        self.positions, (self.all_db, self.explained) = positions, kriged
        site, at, residual_db = readings
        is_other = np.arange(len(positions))[:, None] != site
        both = np.array([is_other * each[:, at] for each in kriged])
        totals, least = both.sum(axis=1), np.inf
        for length_m in LENGTHS[3::2] * diagonal_m:
            alike = np.exp(-cdist(positions, positions) / length_m).astype(np.float32)
            nearby = np.einsum("isn,sn->in", both, alike[:, site])
            for common, near in itertools.product(COMMON, NEAR):
                total_db, weight = common * totals + near * nearby
                guess_db = total_db / (1 + weight)
                if (miss := np.sum((guess_db - residual_db) ** 2)) < least:
                    least, self.left_out_db = miss, guess_db
                    self.common, self.near, self.length_m = common, near, length_m

    def weights(self, positions: Array, others: Array) -> Array:
        return np.asarray(
            self.common + self.near * np.exp(-cdist(positions, others) / self.length_m)
        )

    def __call__(self, positions: Array) -> Single:
        """(k, n_rx) the residuals to expect at `positions` (k, 3), from the other sites alone."""
        weights = self.weights(positions, self.positions) * (cdist(positions, self.positions) > 0)
        # Row by row, so that a map's correction does not depend on which maps came with it.
        rows = weights.astype(np.float32)
        return np.array([row @ self.all_db / (1 + row @ self.explained) for row in rows])

    def correlation(self, positions: Array) -> Array:
        """(k, k) of what is still unknown, at one receiver, of the maps of `positions` (k, 3)."""
        left = (1 + self.weights(positions, self.positions) @ self.explained.mean(axis=1)) ** -0.5
        shared = self.weights(positions, positions) * np.outer(left, left) + np.eye(len(left))
        return np.asarray(shared / np.sqrt(np.outer(shared.diagonal(), shared.diagonal())))

"""A Gaussian process over transmitter position, shared by all receivers.

Each prediction uses only the nearest simulated positions, so its cost does not grow with them.
"""

import itertools
from dataclasses import dataclass

import numpy as np
from scipy import sparse
from scipy.spatial import KDTree
from scipy.spatial.distance import cdist

from bsplan.checks import Array
from bsplan.jit import compiled
from bsplan_extras.search.screening import Indices, Single

N_NEAREST = 10
LENGTHS = (0.05, 0.1, 0.2, 0.4, 0.8)  # as fractions of the area's diagonal
NUGGETS = (0.001, 0.03, 0.15, 0.6)
STRETCHES = (1.0, 4.0, 12.0)
LEAST_MAPS_IN_A_FIT = 16  # fewer lie too far apart to show how alike neighbouring maps are


@dataclass(frozen=True)
class Kernel:
    """exp(-distance / length_m), plus `nugget` for what is peculiar to one position.

    A metre of height counts as `stretch` metres. `noise` is the part of the nugget that is error.
    """

    length_m: float
    nugget: float = NUGGETS[0]
    stretch: float = 1.0
    noise: float = 0.0

    def scaled(self, positions: Array) -> Array:
        return positions * np.array([1.0, 1.0, self.stretch]) / self.length_m

    def weights(
        self, known: Array, wanted: Array, *, leave_out: bool = False
    ) -> tuple[sparse.csr_array, Array]:
        """Weights (k, n) on `known` (n, 3) that predict `wanted` (k, 3), and what is left unknown.

        That is a standard deviation (k,), as a fraction of the prior's. With `leave_out`, each
        wanted position is a known one, predicted from the others.
        """
        return self.weights_on(self.nearest(known, wanted, leave_out), known, wanted)

    def nearest(self, known: Array, wanted: Array, leave_out: bool) -> Indices:
        """(k, at most `N_NEAREST`) the rows of `known` that predict each of `wanted`."""
        ranks = range(1 + leave_out, min(N_NEAREST + leave_out, len(known)) + 1)
        return KDTree(self.scaled(known)).query(self.scaled(wanted), ranks)[1]

    def weights_on(
        self, nearest: Indices, known: Array, wanted: Array
    ) -> tuple[sparse.csr_array, Array]:
        known, wanted = self.scaled(known), self.scaled(wanted)
        weights, variance = _solve(known, wanted, nearest, self.nugget, self.noise)
        starts = nearest.shape[1] * np.arange(len(wanted) + 1)
        matrix = sparse.csr_array(
            (weights.ravel().astype(np.float32), nearest.ravel(), starts),
            shape=(len(wanted), len(known)),
        )
        return matrix, np.sqrt(np.maximum(variance, 1e-12) / (1 + self.nugget))


def default_kernel(diagonal_m: float, noise: float = 0.0) -> Kernel:
    return Kernel(0.2 * diagonal_m, NUGGETS[1] + noise, noise=noise)


def fit_kernel(known: Array, residual_db: Single, diagonal_m: float, noise: float) -> Kernel:
    """The kernel that best predicts the latest rows of `residual_db` (n, n_rx) from the others."""
    if len(known) < LEAST_MAPS_IN_A_FIT:
        return default_kernel(diagonal_m, noise)
    stretches = STRETCHES if np.ptp(known[:, 2]) > 0 else STRETCHES[:1]
    kernels = [
        Kernel(length * diagonal_m, nugget + noise, stretch, noise)
        for length, nugget, stretch in itertools.product(LENGTHS, NUGGETS, stretches)
    ]
    tested = slice(None, None, max(1, len(known) // 64))
    nearest = {s: Kernel(1.0, stretch=s).nearest(known, known[tested], True) for s in stretches}

    def miss(kernel: Kernel) -> float:
        weights, _ = kernel.weights_on(nearest[kernel.stretch], known, known[tested])
        return float(np.mean((weights @ residual_db - residual_db[tested]) ** 2))

    return min(kernels, key=miss)


def plain_weights(kernel: Kernel, known: Array, wanted: Array) -> tuple[Array, Array]:
    """The plain version of `Kernel.weights`, on all known positions: weights = k K^-1."""
    known, wanted = kernel.scaled(known), kernel.scaled(wanted)
    gram = np.exp(-cdist(known, known)) + kernel.nugget * np.eye(len(known))
    distances = cdist(wanted, known)
    cross = np.exp(-distances) + (kernel.nugget - kernel.noise) * (distances == 0)
    weights = np.linalg.solve(gram, cross.T).T
    variance = 1 + kernel.nugget - kernel.noise - (weights * cross).sum(axis=1)
    return weights, np.sqrt(np.maximum(variance, 1e-12) / (1 + kernel.nugget))


@compiled
def _solve(
    known: Array, wanted: Array, nearest: Indices, nugget: float, noise: float
) -> tuple[Array, Array]:
    """Per wanted point: K^-1 k on its `nearest` known points, and the posterior variance."""
    count, n = nearest.shape
    weights, variance, factor = np.zeros((count, n)), np.empty(count), np.zeros((n, n))
    for c in range(count):
        w, variance[c] = weights[c], 1 + nugget - noise
        for i in range(n):  # a row of K's Cholesky factor, and of the forward substitution
            for j in range(i + 1):
                entry = _correlation(known, nearest[c, i], known, nearest[c, j], nugget)
                for k in range(j):
                    entry -= factor[i, k] * factor[j, k]
                factor[i, j] = np.sqrt(entry) if i == j else entry / factor[j, j]
            entry = _correlation(known, nearest[c, i], wanted, c, nugget - noise)
            for k in range(i):
                entry -= factor[i, k] * w[k]
            w[i] = entry / factor[i, i]
            variance[c] -= w[i] ** 2
        for i in range(n - 1, -1, -1):
            for k in range(i + 1, n):
                w[i] -= factor[k, i] * w[k]
            w[i] /= factor[i, i]
    return weights, variance


@compiled
def _correlation(left: Array, i: int, right: Array, j: int, nugget: float) -> float:
    squared = 0.0
    for axis in range(3):
        squared += (left[i, axis] - right[j, axis]) ** 2
    return np.exp(-np.sqrt(squared)) if squared > 0 else 1 + nugget

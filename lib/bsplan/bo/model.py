"""The GP that both engines implement.

Outputs are standardised and the prior mean is zero. The parameters are the logarithms of the
length scale(s), the noise variance and, for `scaled_rbf` only, the kernel's variance, in that
order. They minimise the loss -(log marginal likelihood + log noise prior) / n.
"""

import functools
import math
from collections.abc import Callable
from typing import Any, Protocol

import numpy as np

from bsplan.checks import Array
from bsplan.jit import compiled

KERNELS = ("rbf", "scaled_rbf", "matern52")
Kernel = str | Callable[[int], Any]  # one of those, or a function from n_dims to a GPyTorch kernel
NOISE_SHAPE, NOISE_RATE = 1.1, 0.05  # BoTorch 0.9.2's Gamma prior on the noise variance
MIN_VARIANCE = 1e-12  # of the posterior; BoTorch's floor

# (start, lowest, highest). The starts are BoTorch 0.9.2's: softplus(0), and the prior's mode.
_LENGTHSCALE = (math.log(2), 1e-3, 1e3)
_NOISE_VARIANCE = (2.0, 1e-4, 1e2)
_KERNEL_VARIANCE = (math.log(2), 1e-4, 1e4)


class Guide(Protocol):
    """Says how promising a point of the unit cube is: an acquisition function on a fitted GP."""

    def score(self, points: Array) -> Array:
        """(m, d) -> (m,), where higher is more promising."""

    def climb(self, point: Array, lower: Array, upper: Array) -> Array:
        """A local maximum (d,) of the score between the bounds, from `point`."""


class Surrogate(Guide, Protocol):
    """A GP on x (n, d) and standardised y (n,). All its outputs are in standardised units.

    Its `score` is `log_ei`, the paper's acquisition function.
    """

    @property
    def log_parameters(self) -> Array:
        """(n_parameters,) as fitted, or as given."""

    def loss_and_gradient(self) -> tuple[float, Array]:
        """The loss at `log_parameters`, and its gradient in them."""

    def posterior(self, points: Array) -> tuple[Array, Array]:
        """(m, d) -> mean (m,) and variance (m,) of the function, without noise."""

    def log_ei(self, points: Array) -> Array:
        """(m, d) -> (m,) log EI over the best y. EI itself underflows far from the optimum."""


@functools.cache
def parameter_table(kernel: str, n_lengthscales: int) -> Array:
    """(3, n_parameters): the log parameters' starts, lower bounds and upper bounds."""
    rows = [_LENGTHSCALE] * n_lengthscales + [_NOISE_VARIANCE]
    if kernel == "scaled_rbf":
        rows.append(_KERNEL_VARIANCE)
    return np.ascontiguousarray(np.log(rows).T)


@compiled
def standardise(y: Array) -> Array:
    """Zero mean and unit sample variance; zeros if the observations are constant."""
    centred = y - y.mean()
    spread = np.sqrt((centred**2).sum() / max(1, len(y) - 1))
    return centred / spread if spread > 1e-12 * abs(y.mean()) else np.zeros(len(y))

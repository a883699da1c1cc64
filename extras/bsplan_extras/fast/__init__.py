"""The `fast` engine: the model of `bo.model` with analytic gradients, compiled by Numba.

This is the tuned version. `bo.reference` is the plain one, and the tests hold the two equal.
"""

import numpy as np

from bsplan.bo import Engine, Surrogate
from bsplan.bo.model import Kernel, parameter_table
from bsplan.checks import Array
from bsplan_extras.fast import acquisition, likelihood


class Fast(Engine):
    """The engine named "fast". It supplies the model, and Algorithm 1 does the rest."""

    def fit(
        self, x: Array, y: Array, kernel: Kernel, n_lengthscales: int, log_parameters: Array | None
    ) -> Surrogate:
        return FastGP(x, y, str(kernel), n_lengthscales, log_parameters)


class FastGP:
    """See `bo.model.Surrogate`."""

    def __init__(
        self, x: Array, y: Array, kernel: str, n_lengthscales: int, log_parameters: Array | None
    ) -> None:
        table = parameter_table(kernel, n_lengthscales)
        self._data = (x, y, kernel == "matern52", n_lengthscales)
        if log_parameters is None:
            log_parameters = likelihood.fit(*self._data, table)
        self.log_parameters = np.asarray(log_parameters, dtype=float)
        self._model = likelihood.condition(*self._data, self.log_parameters)

    def loss_and_gradient(self) -> tuple[float, Array]:
        return likelihood.loss_and_gradient(*self._data, self.log_parameters)

    def posterior(self, points: Array) -> tuple[Array, Array]:
        return acquisition.posterior(self._model, np.ascontiguousarray(points, dtype=float))

    def log_ei(self, points: Array) -> Array:
        return acquisition.log_ei(self._model, np.ascontiguousarray(points, dtype=float))

    score = log_ei

    def climb(self, point: Array, lower: Array, upper: Array) -> Array:
        return acquisition.climb(self._model, point, lower, upper)

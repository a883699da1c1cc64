"""The GP's loss, its analytic gradient, and the fit."""

import math
from typing import Any

import numpy as np

from bsplan.bo.model import NOISE_RATE, NOISE_SHAPE
from bsplan.checks import Array
from bsplan.jit import compiled
from bsplan_extras.fast.arithmetic import (
    combine,
    dot,
    invert_factor,
    padded,
    padded_transpose,
    squared_distances,
)
from bsplan_extras.fast.kernels import kernel_and_slope
from bsplan_extras.fast.lbfgs import minimiser

# matern, kernel variance, 1 / lengthscale (d,), scaled x^T (d, padded n), L^-1 (n, padded n),
# K^-1 y (padded n,), best y
Model = tuple[bool, float, Array, Array, Array, Array, float]

_LOG_PRIOR_CONSTANT = NOISE_SHAPE * math.log(NOISE_RATE) - math.lgamma(NOISE_SHAPE)


@compiled
def _set_distances(x: Array, scale: Array, out: Array) -> None:
    columns = padded_transpose(x, scale)
    squared_distances(columns, len(x), columns, out)
    for i in range(len(x)):
        out[i, i] = 0.0


@compiled
def _workspace(x: Array, y: Array, matern: bool, n_lengthscales: int) -> Any:
    """The data, and the matrices that every evaluation of the loss reuses."""
    shape = (len(x), padded(len(x)))
    squared, matrix, slope = np.empty(shape), np.empty(shape), np.empty(shape)
    inverse, vectors = np.zeros(shape), np.zeros((2, shape[1]))
    if n_lengthscales == 1:
        _set_distances(x, np.ones(x.shape[1]), squared)
    return x, y, matern, n_lengthscales, squared, matrix, slope, inverse, vectors


@compiled
def _loss(log_parameters: Array, gradient: Array, workspace: Any) -> float:
    """The loss. Sets `gradient`, and leaves L^-1 and alpha = K^-1 y in the workspace.

    d loss / d theta = sum_ij (K^-1 - alpha alpha^T)_ij dK_ij / d theta / 2n, plus the prior's part.
    """
    x, y, matern, n_lengthscales, squared, matrix, slope, inverse, vectors = workspace
    n, width = matrix.shape
    noise = math.exp(log_parameters[n_lengthscales])
    is_scaled = len(log_parameters) > n_lengthscales + 1
    variance = math.exp(log_parameters[-1]) if is_scaled else 1.0
    scale = math.exp(-2 * log_parameters[0])
    if n_lengthscales > 1:
        _set_distances(x, np.exp(-log_parameters[:n_lengthscales]), squared)
        scale = 1.0
    kernel_and_slope(matern, variance, squared.ravel(), scale, matrix.ravel(), slope.ravel())
    for i in range(n):
        matrix[i, i] += noise
    log_determinant = invert_factor(matrix, inverse)

    for i in range(n):  # matrix = K^-1
        combine(matrix, i, inverse, i, width, inverse, i, n, 0, width)
    combine(vectors, 0, y, 0, 1, matrix, 0, n, 0, width)
    alpha = vectors[0]
    misfit, trace = dot(y, alpha), 0.0
    for i in range(n):
        trace += matrix[i, i] - alpha[i] ** 2

    if n_lengthscales == 1:
        total = 0.0
        for i in range(n):
            for j in range(width):
                total += (matrix[i, j] - alpha[i] * alpha[j]) * slope[i, j] * squared[i, j]
        gradient[0] = -total * scale / n
    else:
        columns = padded_transpose(x, np.exp(-log_parameters[:n_lengthscales]))
        for i in range(n):
            for j in range(width):
                slope[i, j] *= matrix[i, j] - alpha[i] * alpha[j]
        for k in range(n_lengthscales):
            total = 0.0
            for i in range(n):
                for j in range(width):
                    total += slope[i, j] * (columns[k, i] - columns[k, j]) ** 2
            gradient[k] = -total / n
    gradient[n_lengthscales] = (noise * trace / 2 - (NOISE_SHAPE - 1) + NOISE_RATE * noise) / n
    if is_scaled:  # dK = K - noise I
        gradient[-1] = (n - misfit - noise * trace) / (2 * n)

    log_prior = _LOG_PRIOR_CONSTANT + (NOISE_SHAPE - 1) * math.log(noise) - NOISE_RATE * noise
    return ((misfit + log_determinant + n * math.log(2 * math.pi)) / 2 - log_prior) / n


_minimise_loss = minimiser(_loss)


@compiled
def loss_and_gradient(
    x: Array, y: Array, matern: bool, n_lengthscales: int, log_parameters: Array
) -> tuple[float, Array]:
    gradient = np.zeros(len(log_parameters))
    return _loss(log_parameters, gradient, _workspace(x, y, matern, n_lengthscales)), gradient


@compiled
def fit(x: Array, y: Array, matern: bool, n_lengthscales: int, table: Array) -> Array:
    """The log parameters of least loss, from the start and within the bounds of `table`."""
    return _minimise_loss(table[0], table[1], table[2], _workspace(x, y, matern, n_lengthscales))


@compiled
def condition(
    x: Array, y: Array, matern: bool, n_lengthscales: int, log_parameters: Array
) -> Model:
    """All that prediction needs."""
    workspace = _workspace(x, y, matern, n_lengthscales)
    _loss(log_parameters, np.zeros(len(log_parameters)), workspace)
    variance = math.exp(log_parameters[-1]) if len(log_parameters) > n_lengthscales + 1 else 1.0
    scale = np.empty(x.shape[1])
    for k in range(len(scale)):
        scale[k] = math.exp(-log_parameters[min(k, n_lengthscales - 1)])
    inverse, alpha = workspace[-2], workspace[-1][0]
    return matern, variance, scale, padded_transpose(x, scale), inverse, alpha, y.max()

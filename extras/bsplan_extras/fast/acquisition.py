"""The posterior, expected improvement, and its climb by analytic gradient."""

import math
from typing import Any

import numpy as np

from bsplan.bo.model import MIN_VARIANCE
from bsplan.checks import Array
from bsplan.jit import compiled
from bsplan_extras.fast.arithmetic import combine, dot, padded_transpose, squared_distances
from bsplan_extras.fast.kernels import kernel_and_slope, kernel_in_place
from bsplan_extras.fast.lbfgs import minimiser
from bsplan_extras.fast.likelihood import Model

BATCH = 64  # points whose covariances fit the first-level cache


@compiled
def posterior(model: Model, points: Array) -> tuple[Array, Array]:
    matern, prior_variance, scale, columns, inverse, alpha, _ = model
    n, width = inverse.shape
    mean, variance = np.empty(len(points)), np.empty(len(points))
    for start in range(0, len(points), BATCH):
        batch = padded_transpose(points[start : start + BATCH], scale)
        m = batch.shape[1]
        covariance, row, explained = np.empty((n, m)), np.empty((1, m)), np.zeros(m)
        squared_distances(columns, n, batch, covariance)
        kernel_in_place(matern, prior_variance, covariance.ravel())
        for i in range(n):
            combine(row, 0, inverse, i * width, 1, covariance, 0, i + 1, 0, m)
            for j in range(m):
                explained[j] += row[0, j] ** 2
        combine(row, 0, alpha, 0, 1, covariance, 0, n, 0, m)
        for j in range(min(BATCH, len(points) - start)):
            mean[start + j] = row[0, j]
            variance[start + j] = max(prior_variance - explained[j], MIN_VARIANCE)
    return mean, variance


@compiled
def _log_improvement(z: float, deviation: float) -> tuple[float, float]:
    """log(deviation * h(z)) and h'(z) / h(z), where h(z) = pdf(z) + z cdf(z)."""
    if z > -25:
        cdf = math.erfc(-z / math.sqrt(2)) / 2
        h = math.exp(-z * z / 2) / math.sqrt(2 * math.pi) + z * cdf
        return math.log(deviation * h), cdf / h
    u = 1 / (z * z)  # h / pdf and cdf / pdf by their asymptotic series
    h = u * (1 - u * (3 - u * (15 - 105 * u)))
    cdf = -(1 - u * (1 - u * (3 - 15 * u))) / z
    return math.log(deviation * h / math.sqrt(2 * math.pi)) - z * z / 2, cdf / h


@compiled
def log_ei(model: Model, points: Array) -> Array:
    result, variance = posterior(model, points)
    for j in range(len(points)):
        deviation = math.sqrt(variance[j])
        result[j] = _log_improvement((result[j] - model[-1]) / deviation, deviation)[0]
    return result


@compiled
def _workspace(model: Model) -> Any:
    inverse = model[4]
    transposed = padded_transpose(inverse, np.ones(inverse.shape[1]))
    width = inverse.shape[1]
    vectors = np.zeros(width), np.zeros(width), np.zeros(width)
    return model, transposed, np.zeros((1, width)), np.zeros((1, width)), vectors


@compiled
def _minus_log_ei(point: Array, gradient: Array, workspace: Any) -> float:
    model, transposed, whitened, solved, (squared, covariance, slope) = workspace
    matern, prior_variance, scale, columns, inverse, alpha, best = model
    n, width = inverse.shape
    for j in range(width):
        squared[j] = 0.0
    for k in range(len(point)):
        coordinate = point[k] * scale[k]
        for j in range(width):
            squared[j] += (columns[k, j] - coordinate) ** 2
    kernel_and_slope(matern, prior_variance, squared, 1.0, covariance, slope)
    combine(whitened, 0, covariance, 0, 1, transposed, 0, n, 0, width)
    combine(solved, 0, whitened, 0, 1, inverse, 0, n, 0, width)

    variance = prior_variance
    for j in range(width):
        variance -= whitened[0, j] ** 2
    deviation = math.sqrt(max(variance, MIN_VARIANCE))
    z = (dot(alpha, covariance) - best) / deviation
    value, ratio = _log_improvement(z, deviation)
    by_mean = ratio / deviation
    by_variance = (1 - z * ratio) / (2 * variance) if variance > MIN_VARIANCE else 0.0
    for j in range(width):
        slope[j] *= by_mean * alpha[j] - 2 * by_variance * solved[0, j]
    for k in range(len(point)):
        coordinate, total = point[k] * scale[k], 0.0
        for j in range(width):
            total += slope[j] * (columns[k, j] - coordinate)
        gradient[k] = 2 * scale[k] * total
    return -value


_minimise = minimiser(_minus_log_ei)


@compiled
def log_ei_and_gradient(model: Model, point: Array) -> tuple[float, Array]:
    gradient = np.zeros(len(point))
    return -_minus_log_ei(point, gradient, _workspace(model)), -gradient


@compiled
def climb(model: Model, point: Array, lower: Array, upper: Array) -> Array:
    return _minimise(point, lower, upper, _workspace(model))

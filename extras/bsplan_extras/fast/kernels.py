"""The kernels as functions of q = |x - x'|^2 / lengthscale^2, over flat arrays."""

import math

from bsplan.checks import Array
from bsplan.jit import compiled


@compiled
def _decay(a: float) -> float:
    """exp(-a) for a >= 0, to 1e-13 and floored at exp(-64). Unlike `math.exp`, it vectorises."""
    t = (a if a < 64 else 64.0) * (-1 / 256)
    high = 1 / 720 + t * (1 / 5040 + t * (1 / 40320 + t * (1 / 362880 + t * (1 / 3628800))))
    e = 1 + t * (1 + t * (1 / 2 + t * (1 / 6 + t * (1 / 24 + t * (1 / 120 + t * high)))))
    for _ in range(8):
        e *= e
    return e


@compiled
def kernel_in_place(matern: bool, variance: float, q: Array) -> None:
    """Replace each q by k(q)."""
    if matern:
        for i in range(len(q)):
            a = math.sqrt(5 * q[i])
            q[i] = variance * (1 + a + a * a / 3) * _decay(a)
    else:
        for i in range(len(q)):
            q[i] = variance * _decay(q[i] / 2)


@compiled
def kernel_and_slope(
    matern: bool, variance: float, squared: Array, scale: float, value: Array, slope: Array
) -> None:
    """Set `value` to k(q) and `slope` to dk/dq, for q = scale * squared."""
    if matern:
        for i in range(len(squared)):
            a = math.sqrt(5 * scale * squared[i])
            decay = variance * _decay(a)
            value[i], slope[i] = (1 + a + a * a / 3) * decay, -5 / 6 * (1 + a) * decay
    else:
        for i in range(len(squared)):
            decay = variance * _decay(scale * squared[i] / 2)
            value[i], slope[i] = decay, -decay / 2

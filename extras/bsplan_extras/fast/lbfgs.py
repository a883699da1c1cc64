"""Bounded L-BFGS, compiled. SciPy's L-BFGS-B spends more per iteration than a whole GP fit.

Variables held at a bound are dropped from the recursion, and steps are projected on the box.
This replaces L-BFGS-B's Cauchy point; its memory and its stopping rules are the same.
"""

from collections.abc import Callable
from typing import Any

import numba
import numpy as np

from bsplan.checks import Array
from bsplan.jit import OPTIONS, compiled
from bsplan_extras.fast.arithmetic import dot

MEMORY = 10
MAX_ITERATIONS = 200
VALUE_TOLERANCE = 2.2e-9  # SciPy's defaults
GRADIENT_TOLERANCE = 1e-5


@compiled
def _descent(
    direction: Array, gradient: Array, free: Array, steps: Array, changes: Array, stored: int
) -> None:
    """The two-loop recursion over the free variables."""
    n, used = len(gradient), min(stored, MEMORY)
    weight, reciprocal, scale = np.zeros(MEMORY), np.zeros(MEMORY), 0.0
    for i in range(n):
        direction[i] = -gradient[i] * free[i]
    for age in range(used):
        m = (stored - 1 - age) % MEMORY
        curvature = change = along = 0.0
        for i in range(n):
            curvature += steps[m, i] * changes[m, i] * free[i]
            change += changes[m, i] ** 2 * free[i]
            along += steps[m, i] * direction[i]
        if curvature > 1e-10 * change and curvature > 1e-100:
            reciprocal[m], weight[m] = 1 / curvature, along / curvature
            scale = scale or curvature / change
            for i in range(n):
                direction[i] -= along / curvature * changes[m, i] * free[i]
    scale = scale or 1 / max(1.0, np.sqrt(dot(direction, direction)))
    for i in range(n):
        direction[i] *= scale
    for age in range(used - 1, -1, -1):
        m = (stored - 1 - age) % MEMORY
        along = 0.0
        for i in range(n):
            along += changes[m, i] * direction[i]
        correction = weight[m] - reciprocal[m] * along
        for i in range(n):
            direction[i] += correction * steps[m, i] * free[i]


def minimiser(
    function: Callable[[Array, Array, Any], float],
) -> Callable[[Array, Array, Array, Any], Array]:
    """Compile `minimise(start, lower, upper, data)` for `function(x, gradient_out, data)`.

    The result is never worse than the start. A step to where the function is NaN is shortened.
    """

    @numba.njit(**OPTIONS)
    def minimise(start: Array, lower: Array, upper: Array, data: Any) -> Array:
        n = len(start)
        x, gradient, trial, trial_gradient = start.copy(), np.zeros(n), np.zeros(n), np.zeros(n)
        direction, free, base, base_gradient = np.zeros(n), np.zeros(n), np.zeros(n), np.zeros(n)
        steps, changes, stored = np.zeros((MEMORY, n)), np.zeros((MEMORY, n)), 0
        value = function(x, gradient, data)
        for _ in range(MAX_ITERATIONS):
            steepest = 0.0
            for i in range(n):
                base[i], base_gradient[i] = x[i], gradient[i]
                room = x[i] - lower[i] if gradient[i] > 0 else upper[i] - x[i]
                free[i] = room > 0
                steepest = max(steepest, min(room, abs(gradient[i])))
            if not steepest > GRADIENT_TOLERANCE:
                break
            _descent(direction, gradient, free, steps, changes, stored)

            base_value, length, moved = value, 1.0, False
            for _ in range(20):  # shorten until the value falls; lengthen while it falls fast
                promised = remaining = 0.0
                for i in range(n):
                    trial[i] = min(max(base[i] + length * direction[i], lower[i]), upper[i])
                    promised += base_gradient[i] * (trial[i] - base[i])
                trial_value = function(trial, trial_gradient, data) if promised < 0 else np.nan
                if trial_value < min(value, base_value + 1e-4 * promised):
                    value, moved = trial_value, True
                    for i in range(n):
                        x[i], gradient[i] = trial[i], trial_gradient[i]
                        remaining += gradient[i] * (x[i] - base[i])
                    if length < 1 or remaining > 0.9 * promised:
                        break
                    length *= 4
                elif moved:
                    break
                else:
                    parabola = promised / (2 * (promised + base_value - trial_value))
                    length *= min(parabola, 0.5) if parabola > 0.1 else 0.1

            if base_value - value <= VALUE_TOLERANCE * max(abs(value), 1.0):
                if moved or stored == 0:
                    break
                stored = 0  # the curvature estimate misled: try once more without it
                continue
            for i in range(n):
                steps[stored % MEMORY, i] = x[i] - base[i]
                changes[stored % MEMORY, i] = gradient[i] - base_gradient[i]
            stored += 1
        return x

    return minimise

"""Small dense matrices at the speed of the vector units.

At the 8 to 58 rows of a BO step, LAPACK's calls and compiled loops' remainders cost more than
the arithmetic. So rows are padded to whole vectors, and every product is built from `combine`.
"""

import math
from typing import Any

import numpy as np
from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic

from bsplan.checks import Array
from bsplan.jit import compiled


def _block(lanes: int) -> Any:
    """Machine code for `lanes` columns of `combine`, summed in registers."""

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> None:
        vector = ir.VectorType(ir.DoubleType(), lanes)
        out, at, factors, factor_at, factor_step, rows, row_at, row_step, count = values
        out, factors, rows = (
            context.make_array(signature.args[i])(context, builder, values[i]).data
            for i in (0, 2, 5)
        )
        zeros = ir.Constant(vector, None)
        first_lane = ir.Constant(ir.VectorType(ir.IntType(32), lanes), None)
        total = cgutils.alloca_once(builder, vector)
        builder.store(zeros, total)
        with cgutils.for_range(builder, count) as loop:
            offset = builder.add(factor_at, builder.mul(loop.index, factor_step))
            factor = builder.load(builder.gep(factors, [offset]))
            factor = builder.insert_element(zeros, factor, ir.IntType(32)(0))
            factor = builder.shuffle_vector(factor, zeros, first_lane)
            offset = builder.add(row_at, builder.mul(loop.index, row_step))
            row = builder.bitcast(builder.gep(rows, [offset]), vector.as_pointer())
            term = builder.fmul(factor, builder.load(row, align=8), flags=["contract"])
            builder.store(builder.fadd(builder.load(total), term, flags=["contract"]), total)
        target = builder.bitcast(builder.gep(out, [at]), vector.as_pointer())
        builder.store(builder.load(total), target, align=8)

    @intrinsic
    def block(
        _: Any, out: Any, a: Any, factors: Any, b: Any, c: Any, rows: Any, d: Any, e: Any, f: Any
    ) -> Any:
        index = types.intp
        return types.void(out, index, factors, index, index, rows, index, index, index), generate

    return block


_wide, _half, _narrow = _block(32), _block(16), _block(8)


@compiled
def padded(n: int) -> int:
    return (n + 7) // 8 * 8


@compiled
def combine(
    out: Array, row: int, factors: Array, at: int, step: int, rows: Array,
    first: int, last: int, begin: int, end: int,
) -> None:  # fmt: skip
    """out[row, begin:end] = sum of factors.flat[at + k * step] * rows[k, begin:end].

    k runs over range(first, last). `begin` and `end` are multiples of 8, and the arrays are
    C-ordered. Nothing is checked.
    """
    width, count = rows.shape[1], last - first
    target, source, at = row * out.shape[1], first * width, at + first * step
    while begin + 32 <= end:
        _wide(out, target + begin, factors, at, step, rows, source + begin, width, count)
        begin += 32
    if begin + 16 <= end:
        _half(out, target + begin, factors, at, step, rows, source + begin, width, count)
        begin += 16
    if begin < end:
        _narrow(out, target + begin, factors, at, step, rows, source + begin, width, count)


@compiled
def padded_transpose(points: Array, scale: Array) -> Array:
    """(m, d) and (d,) -> (d, padded m) holding (points * scale).T."""
    result = np.zeros((points.shape[1], padded(len(points))))
    for i in range(len(points)):
        for k in range(points.shape[1]):
            result[k, i] = points[i, k] * scale[k]
    return result


@compiled
def squared_distances(left: Array, n: int, right: Array, out: Array) -> None:
    """out (n, m) = squared distances from `left`'s first n columns to `right`'s (d, m)."""
    n_dims, m = right.shape
    norms = np.zeros(m)
    for k in range(n_dims):
        for j in range(m):
            norms[j] += right[k, j] ** 2
    for i in range(n):
        norm = 0.0
        for k in range(n_dims):
            norm += left[k, i] ** 2
        combine(out, i, left, i, left.shape[1], right, 0, n_dims, 0, m)
        for j in range(m):
            squared = norm + norms[j] - 2 * out[i, j]
            out[i, j] = squared if squared > 0 else 0.0


@compiled
def invert_factor(matrix: Array, inverse: Array) -> float:
    """For `matrix` (n, padded n) = L L^T, set `inverse` to L^-1 and return log det(matrix).

    `matrix` is overwritten, and `inverse` must be zero above its diagonal. Returns NaN if the
    matrix is not positive definite.
    """
    n, width = matrix.shape
    factors, reciprocal = np.empty(n), np.empty(n)
    log_determinant, product = 0.0, 1.0
    for j in range(n):  # Gaussian elimination of [matrix | identity], a row at a time
        for k in range(j):
            factors[k] = -matrix[k, j] * reciprocal[k]
        factors[j] = 1.0
        combine(matrix, j, factors, 0, 1, matrix, 0, j + 1, j // 8 * 8, width)
        combine(inverse, j, factors, 0, 1, inverse, 0, j, 0, padded(j + 1))
        inverse[j, j] = 1.0
        if not matrix[j, j] > 0:
            return np.nan
        reciprocal[j] = 1 / matrix[j, j]
        product *= matrix[j, j]
        if j % 16 == 15:
            log_determinant, product = log_determinant + math.log(product), 1.0
    for j in range(n):
        scale = math.sqrt(reciprocal[j])
        for k in range(width):
            inverse[j, k] *= scale
    return log_determinant + math.log(product)


@compiled
def dot(left: Array, right: Array) -> float:
    total = 0.0
    for i in range(len(left)):
        total += left[i] * right[i]
    return total

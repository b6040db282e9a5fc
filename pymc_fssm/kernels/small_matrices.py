"""Dense algebra on matrices so small that a call to LAPACK would cost more than the work."""

import math

from pymc_fssm.arrays import Array
from pymc_fssm.kernels.jit import routine
from pymc_fssm.kernels.lanes import where


@routine
def cholesky(matrix: Array, size: int) -> None:
    """Replace the leading block of `matrix` by its lower factor; NaN if it has none."""
    for i in range(size):
        for j in range(size):
            total = matrix[i, j]
            for k in range(min(i, j)):
                total -= matrix[i, k] * matrix[j, k]
            if j < i:
                matrix[i, j] = total / matrix[j, j]
            else:
                matrix[i, j] = 0.0 if j > i else math.sqrt(where(total > 0.0, total, math.nan))


@routine
def invert_lower(lower: Array, out: Array, size: int) -> None:
    """Write the inverse of a lower triangular block into `out`."""
    for j in range(size):
        for i in range(size):
            total = 1.0 if i == j else 0.0
            for k in range(j, i):
                total -= lower[i, k] * out[k, j]
            out[i, j] = total / lower[i, i]


@routine
def multiply(left: Array, right: Array, out: Array, size: int, transposed: bool) -> None:
    """Write the product of two blocks into `out`, with the `left` one perhaps `transposed`."""
    for i in range(size):
        for j in range(size):
            total = 0.0
            for k in range(size):
                total += (left[k, i] if transposed else left[i, k]) * right[k, j]
            out[i, j] = total

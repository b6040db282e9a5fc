"""Cholesky factors of block tridiagonal matrices, and what their gradients need.

A symmetric matrix or its lower factor is held as `rows` (T, d, 2 d): for each period, the block
left of the diagonal and then the block on it. Entries above the diagonal are never read.
"""

import math

import numpy as np

from pymc_fssm.arrays import Array
from pymc_fssm.kernels.jit import kernel, routine


@routine
def _partner(t: int, column: int, size: int) -> tuple[int, int, int]:
    """Return the period and row whose diagonal is in this column, and that row's offset."""
    return (t - 1, column, size) if column < size else (t, column - size, 0)


@kernel
def factorise(rows: Array) -> Array:
    """Return the lower Cholesky factor; NaN from where the matrix is not positive definite."""
    root = np.zeros(rows.shape)
    size = rows.shape[1]
    for t in range(rows.shape[0]):
        for i in range(size):
            for c in range(0 if t else size, size + i + 1):
                s, j, offset = _partner(t, c, size)
                rest = rows[t, i, c]
                for m in range(c):
                    rest -= root[t, i, m] * root[s, j, offset + m]
                root[t, i, c] = math.sqrt(rest) if c == size + i else rest / root[s, j, offset + c]
    return root


@kernel
def factorise_pullback(cotangent: Array, root: Array) -> Array:
    """Carry a gradient with respect to the factor `root` back to the matrix."""
    back = cotangent.copy()
    size = root.shape[1]
    found = np.zeros(root.shape)
    for t in range(root.shape[0] - 1, -1, -1):
        for i in range(size - 1, -1, -1):
            for c in range(size + i, -1 if t else size - 1, -1):
                s, j, offset = _partner(t, c, size)
                rest = back[t, i, c] / root[s, j, offset + c]
                if c == size + i:
                    rest /= 2
                else:
                    back[s, j, offset + c] -= rest * root[t, i, c]
                found[t, i, c] = rest
                for m in range(c):
                    back[t, i, m] -= rest * root[s, j, offset + m]
                    back[s, j, offset + m] -= rest * root[t, i, m]
    return found


@kernel
def solve_lower(paths: Array, root: Array) -> Array:
    """Multiply each of `paths` (n, T, d) by the inverse of the factor."""
    solved = paths.copy()
    size = root.shape[1]
    for t in range(root.shape[0]):
        for i in range(size):
            for n in range(paths.shape[0]):
                for c in range(0 if t else size, size + i):
                    s, j, _ = _partner(t, c, size)
                    solved[n, t, i] -= root[t, i, c] * solved[n, s, j]
                solved[n, t, i] /= root[t, i, size + i]
    return solved


@kernel
def solve_upper(paths: Array, root: Array) -> Array:
    """Multiply each of `paths` (n, T, d) by the inverse of the factor's transpose."""
    solved = paths.copy()
    size = root.shape[1]
    for t in range(root.shape[0] - 1, -1, -1):
        for i in range(size - 1, -1, -1):
            for n in range(paths.shape[0]):
                solved[n, t, i] /= root[t, i, size + i]
                for c in range(0 if t else size, size + i):
                    s, j, _ = _partner(t, c, size)
                    solved[n, s, j] -= root[t, i, c] * solved[n, t, i]
    return solved


@kernel
def outer_rows(root: Array, left: Array, right: Array) -> Array:
    """Sum the outer products of pairs of paths (n, T, d), where `root` has its entries."""
    found = np.zeros(root.shape)
    size = root.shape[1]
    for t in range(root.shape[0]):
        for i in range(size):
            for c in range(0 if t else size, size + i + 1):
                s, j, _ = _partner(t, c, size)
                for n in range(left.shape[0]):
                    found[t, i, c] += left[n, t, i] * right[n, s, j]
    return found

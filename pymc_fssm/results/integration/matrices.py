"""Cholesky factors of S small matrices (d, d, S), and their triangular systems."""

import numpy as np

from pymc_fssm.arrays import Array

# Assumed. Rounding can leave no pivot, and a proposal is valid whatever its precision is.
_LEAST_PIVOT = 1e-14


def draws_last(array: Array) -> Array:
    """Turn (S, ...) into a contiguous (..., S)."""
    return np.ascontiguousarray(np.moveaxis(array, 0, -1))


def squared_length(vectors: Array) -> Array:
    """Return the squared lengths (..., S) of `vectors` (..., d, S)."""
    return np.einsum("...is,...is->...s", vectors, vectors)


def cholesky(matrix: Array) -> Array:
    """Return the lower factor of a positive definite `matrix`."""
    root = np.zeros(matrix.shape)
    for j in range(len(matrix)):
        column = matrix[j:, j] - np.einsum("iks,ks->is", root[j:, :j], root[j, :j])
        column[0] = np.maximum(column[0], _LEAST_PIVOT * matrix[j, j])
        root[j:, j] = column / np.sqrt(column[0])
    return root


def log_determinant(root: Array) -> Array:
    """Return the log determinants (S,) of a triangular `root`."""
    return np.log(np.einsum("iis->is", root)).sum(axis=0)


def solve_lower(root: Array, vector: Array) -> Array:
    """Return root^-1 vector, for a `vector` (d, S)."""
    solved = np.empty(vector.shape)
    for i in range(len(root)):
        solved[i] = (vector[i] - np.einsum("ks,ks->s", root[i, :i], solved[:i])) / root[i, i]
    return solved


def solve_upper(root: Array, vectors: Array) -> Array:
    """Return root'^-1 vectors, for `vectors` (..., d, S)."""
    solved = vectors.copy()
    for i in reversed(range(len(root))):
        for k in range(i + 1, len(root)):
            solved[..., i, :] -= root[k, i] * solved[..., k, :]
        solved[..., i, :] /= root[i, i]
    return solved


def times_upper(root: Array, vectors: Array) -> Array:
    """Return root' vectors, for `vectors` (..., d, S)."""
    return np.einsum("kis,...ks->...is", root, vectors)


def log_sum(logs: Array) -> Array:
    """Sum exp(`logs`) over the first axis, on the log scale; SciPy's takes five times as long."""
    peak = np.nan_to_num(logs.max(axis=0), neginf=0.0)
    return peak + np.log(np.exp(logs - peak).sum(axis=0))

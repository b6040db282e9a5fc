"""The distribution of a curve's departure from its basis, given the gap between data and basis.

With a departure d ~ N(0, nu^2 D) and a gap g = d + r, for an error r ~ N(0, nu^2 E),

    d | g ~ N(P^-1 E^-1 g, nu^2 P^-1),    P = D^-1 + E^-1.

A missing cell has an error of infinite variance.
"""

import math

import numpy as np

from pymc_fssm.arrays import Array, Integers
from pymc_fssm.kernels.jit import kernel, routine
from pymc_fssm.kernels.small_matrices import cholesky, invert_lower, multiply

# The three matrices of a pattern: P^-1 E^-1; the lower factor F of P = F F'; and its inverse.
GAIN, FACTOR, ROOT = range(3)


@routine
def _has_same_cells(one: Array, other: Array) -> bool:
    for k in range(one.size):  # noqa: SIM110, since numba has no generators here
        if math.isnan(one[k]) != math.isnan(other[k]):
            return False
    return True


@kernel
def find_patterns(values: Array, errors: Array) -> Integers:
    """Number the periods (T,), so that those with the same cells and the same errors share one."""
    patterns = np.empty(values.shape[0], np.int64)
    count = 0
    for t in range(patterns.size):
        patterns[t] = count
        for earlier in range(t if errors.shape[0] == 1 else 0):
            if _has_same_cells(values[earlier], values[t]):
                patterns[t] = patterns[earlier]
                break
        count = max(count, patterns[t] + 1)
    return patterns


@kernel
def by_pattern(vectors: Array, matrices: Array, patterns: Integers) -> Array:
    """Multiply `vectors` (S, T, K) by their periods' `matrices` (P, K, K), from the left."""
    products = np.empty(vectors.shape)
    for s in range(vectors.shape[0]):
        for t in range(vectors.shape[1]):
            for i in range(vectors.shape[2]):
                total = 0.0
                for k in range(vectors.shape[2]):
                    total += matrices[patterns[t], i, k] * vectors[s, t, k]
                products[s, t, i] = total
    return products


@kernel
def conditional_departure(values: Array, errors: Array, prior_precision: Array) -> Array:
    """Condition departures of `prior_precision` (K, K) on the cells of `values` that are not NaN.

    `values` are (T, K), and their `errors` have covariances (T, K, K), or one for all (1, K, K).
    Returns (P, 3, K, K), for the P patterns.
    """
    periods, points = values.shape
    patterns = find_patterns(values, errors)
    matrices = np.empty((patterns.max() + 1, 3, points, points))
    error = np.empty((points, points))
    inverse = np.empty((points, points))
    information = np.empty((points, points))
    done = 0
    for t in range(periods):
        if patterns[t] < done:
            continue
        gain = matrices[done, GAIN]
        factor = matrices[done, FACTOR]
        root = matrices[done, ROOT]
        covariance = errors[min(t, errors.shape[0] - 1)]
        done += 1
        for i in range(points):
            for k in range(points):
                missing = math.isnan(values[t, i]) or math.isnan(values[t, k])
                error[i, k] = (math.inf if i == k else 0.0) if missing else covariance[i, k]
        cholesky(error, points)
        invert_lower(error, inverse, points)
        multiply(inverse, inverse, information, points, True)
        for i in range(points):
            for k in range(points):
                factor[i, k] = prior_precision[i, k] + information[i, k]
        cholesky(factor, points)
        invert_lower(factor, root, points)
        multiply(root, information, inverse, points, False)
        multiply(root, inverse, gain, points, True)
    return matrices

"""A quadratic in each period's weights that stands for a user's terms.

It is -w' E w / 2. The weights sum to 1, so that form holds a linear term too. Its slope and
curvature come from the terms' gradient at a path, and at that path with each component nudged.
"""

import math

import numpy as np

from pymc_fssm.arrays import Array
from pymc_fssm.kernels.jit import kernel, routine

# Assumed, and the chain is exact whatever they are.
NUDGE = 1e-3  # of a state
_NEGLIGIBLE = 1e-8  # a curvature, beside the largest one of its period


@routine
def _fill_weights(state: Array, weights: Array) -> float:
    """Write the `weights` (D,) of all curves but the first, and return the first's."""
    total = 1.0
    for j in range(state.size):
        weights[j] = math.exp(state[j])
        total += weights[j]
    for j in range(state.size):
        weights[j] /= total
    return 1.0 / total


@routine
def _fill_slope(gradient: Array, weights: Array, first: float, slope: Array) -> None:
    """Turn a `gradient` (D,) in the states into the `slope` (D,) in the weights but the first."""
    total = 0.0
    for j in range(gradient.size):
        total += gradient[j]
    for j in range(gradient.size):
        slope[j] = gradient[j] / weights[j] + total / first


@routine
def _fill_curvature(slopes: Array, weights: Array, first: float, curvature: Array) -> None:
    """Write minus the Hessian (D, D) in the weights, from the `slopes` (D + 1, D) of the nudges.

    Nudging state j takes the weights a known way towards curve j alone.
    """
    growth = math.expm1(NUDGE)
    for i in range(weights.size):
        common = 0.0
        for j in range(weights.size):
            way = weights[j] * growth / (1.0 + weights[j] * growth)
            curvature[j, i] = (slopes[0, i] - slopes[j + 1, i]) / way
            common += weights[j] * curvature[j, i] / first
        for j in range(weights.size):
            curvature[j, i] += common
    for i in range(weights.size):
        for j in range(i):
            curvature[i, j] = curvature[j, i] = 0.5 * (curvature[i, j] + curvature[j, i])


@routine
def _add_positive_part(matrix: Array, column: Array, total: Array) -> None:
    """Add to `total` (D, D) what Cholesky's method, largest pivot first, takes out of `matrix`.

    That is all of it if it has no negative eigenvalue. `matrix` and `column` (D,) are work space.
    """
    least = 0.0
    for _ in range(column.size):
        pivot = 0
        for j in range(column.size):
            if matrix[j, j] > matrix[pivot, pivot]:
                pivot = j
        if not matrix[pivot, pivot] > least:
            return
        least = max(least, _NEGLIGIBLE * matrix[pivot, pivot])
        root = math.sqrt(matrix[pivot, pivot])
        for j in range(column.size):  # only a negative eigenvalue takes an entry past the root
            column[j] = min(max(matrix[j, pivot] / root, -root), root)
        for i in range(column.size):
            for j in range(column.size):
                matrix[i, j] -= column[i] * column[j]
                total[i, j] += column[i] * column[j]


@kernel
def fit_quadratic(paths: Array, gradients: Array) -> Array:
    """Return E (T, L, L), from the terms' `gradients` (L, T, D) at `paths` of that shape.

    The first path is the place of the fit, and path j + 1 has `NUDGE` added to its component j.
    A period in which they are not finite gets zeros.
    """
    curves, periods, components = paths.shape
    quadratic = np.zeros((periods, curves, curves))
    weights = np.empty(components)
    column = np.empty(components)
    slopes = np.empty((curves, components))
    curvature = np.empty((components, components))
    first = 1.0
    for t in range(periods):
        for nudged in range(components, -1, -1):  # which ends with the weights of the first path
            first = _fill_weights(paths[nudged, t], weights)
            _fill_slope(gradients[nudged, t], weights, first, slopes[nudged])
        _fill_curvature(slopes, weights, first, curvature)
        if not math.isfinite(curvature.sum()):
            continue
        _add_positive_part(curvature, column, quadratic[t, 1:, 1:])
        for i in range(components):
            column[i] = slopes[0, i]
            for j in range(components):
                column[i] += quadratic[t, i + 1, j + 1] * weights[j]
        for i in range(components):
            for j in range(curves):
                quadratic[t, i + 1, j] -= column[i]
                quadratic[t, j, i + 1] -= column[i]
    return quadratic

"""The distribution of a curve's departure from its basis, given the gap between data and basis.

With a departure d ~ N(0, nu^2 D) and a gap g = d + r, for an error r ~ N(0, nu^2 E),

    d | g ~ N(P^-1 E^-1 g, nu^2 P^-1),    P = D^-1 + E^-1.

A missing cell has an error of infinite variance.
"""

import math

import numpy as np

from pymc_fssm.arrays import Array
from pymc_fssm.kernels.jit import kernel
from pymc_fssm.kernels.small_matrices import cholesky, invert_lower, multiply

# The three matrices of a period: P^-1 E^-1; the lower factor F of P = F F'; and its inverse.
GAIN, FACTOR, ROOT = range(3)


@kernel
def conditional_departure(values: Array, errors: Array, prior_precision: Array) -> Array:
    """Condition departures of `prior_precision` (K, K) on the cells of `values` that are not NaN.

    `values` are (T, K), and their `errors` have covariances (T, K, K). Returns (T, 3, K, K).
    """
    periods, points = values.shape
    matrices = np.empty((periods, 3, points, points))
    error = np.empty((points, points))
    inverse = np.empty((points, points))
    information = np.empty((points, points))
    for t in range(periods):
        gain = matrices[t, GAIN]
        factor = matrices[t, FACTOR]
        root = matrices[t, ROOT]
        for i in range(points):
            for k in range(points):
                missing = math.isnan(values[t, i]) or math.isnan(values[t, k])
                error[i, k] = (math.inf if i == k else 0.0) if missing else errors[t, i, k]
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

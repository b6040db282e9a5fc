"""The prior of a path that follows a stationary vector autoregression.

The last 2 D rows of its parameter table are the unconstrained transition A and then the loadings,
of which only the cells below the diagonal count. `components.dynamics.vector` defines them, and the
matrices B and C. With deviations d from the mean, the standard normals behind the path are

    e_1 = B^-1 C^-1 d_1,    e_t = C^-1 d_t - A B^-1 C^-1 d_{t-1}.
"""

import math

from pymc_fssm.arrays import Array
from pymc_fssm.kernels.autoregression import SIGMA
from pymc_fssm.kernels.jit import Size, routine, scratch
from pymc_fssm.kernels.small_matrices import cholesky, invert_lower, multiply


@routine
def fill_vector_precision(parameters: Array, diagonal: Array, lower: Array, size: Size) -> float:
    """Write the precision's blocks [t, t] and [t, t - 1], (T, D, D); return half its log det."""
    count = len(size)
    periods = diagonal.shape[0]
    unconstrained = parameters[-2 * count : -count]
    loading = parameters[-count:]
    root = scratch(size, lower)  # C
    spread = scratch(size, lower)  # B
    for i in range(count):
        for j in range(count):
            identity = 1.0 if i == j else 0.0
            root[i, j] = parameters[SIGMA, i] * (loading[i, j] if j < i else identity)
            spread[i, j] = identity
            for k in range(count):
                spread[i, j] += unconstrained[i, k] * unconstrained[j, k]
    cholesky(spread, count)
    # An innovation is standard(t) - carried(t - 1), and the first state's is start(0).
    standard = scratch(size, lower)
    start = scratch(size, lower)
    carried = scratch(size, lower)
    inverse = scratch(size, lower)
    invert_lower(root, standard, count)
    invert_lower(spread, inverse, count)
    multiply(inverse, standard, start, count, False)
    multiply(unconstrained, start, carried, count, False)
    later = scratch(size, lower)
    first = scratch(size, lower)
    onward = scratch(size, lower)
    link = scratch(size, lower)
    multiply(standard, standard, later, count, True)
    multiply(start, start, first, count, True)
    multiply(carried, carried, onward, count, True)
    multiply(standard, carried, link, count, True)
    for t in range(periods):
        for i in range(count):
            for j in range(count):
                diagonal[t, i, j] = later[i, j] if t else first[i, j]
                diagonal[t, i, j] += onward[i, j] if t + 1 < periods else 0.0
                lower[t, i, j] = -link[i, j]
    log_root = 0.0
    for i in range(count):
        log_root -= periods * math.log(root[i, i]) + math.log(spread[i, i])
    return log_root

"""The prior of a path that follows a stationary vector autoregression.

The last 2 D rows of its parameter table are the lift A and then the loadings, of which only the
cells below the diagonal count. `components.dynamics.vector` says what they mean.
"""

import math

from pymc_fssm.arrays import Array
from pymc_fssm.kernels.autoregression import SCALE
from pymc_fssm.kernels.jit import Size, routine, scratch
from pymc_fssm.kernels.small_matrices import cholesky, invert_lower, multiply


@routine
def fill_vector_precision(parameters: Array, diagonal: Array, lower: Array, size: Size) -> float:
    """Write the precision's blocks [t, t] and [t, t - 1], (T, D, D); return half its log det."""
    count, periods = len(size), diagonal.shape[0]
    lift, loading = parameters[-2 * count : -count], parameters[-count:]
    root, spread = scratch(size, lower), scratch(size, lower)  # C and B
    for i in range(count):
        for j in range(count):
            root[i, j] = parameters[SCALE, i] * (loading[i, j] if j < i else 1.0 if j == i else 0.0)
            spread[i, j] = 1.0 if i == j else 0.0
            for k in range(count):
                spread[i, j] += lift[i, k] * lift[j, k]
    cholesky(spread, count)
    # An innovation is standard(t) - carried(t - 1), and the first state's is start(0).
    standard, start = scratch(size, lower), scratch(size, lower)
    carried, inverse = scratch(size, lower), scratch(size, lower)
    invert_lower(root, standard, count)
    invert_lower(spread, inverse, count)
    multiply(inverse, standard, start, count, False)
    multiply(lift, start, carried, count, False)
    own, first = scratch(size, lower), scratch(size, lower)
    onward, link = scratch(size, lower), scratch(size, lower)
    multiply(standard, standard, own, count, True)
    multiply(start, start, first, count, True)
    multiply(carried, carried, onward, count, True)
    multiply(standard, carried, link, count, True)
    for t in range(periods):
        for i in range(count):
            for j in range(count):
                diagonal[t, i, j] = own[i, j] if t else first[i, j]
                diagonal[t, i, j] += onward[i, j] if t + 1 < periods else 0.0
                lower[t, i, j] = -link[i, j]
    log_root = 0.0
    for i in range(count):
        log_root -= periods * math.log(root[i, i]) + math.log(spread[i, i])
    return log_root

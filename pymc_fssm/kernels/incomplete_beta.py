"""The regularised incomplete beta function together with its partial derivatives."""

import math

import numpy as np

from pymc_fssm.arrays import Array
from pymc_fssm.kernels.jit import kernel, routine

_MOST_TERMS = 100_000  # assumed: enough for shapes in the thousands, beyond which it gives NaN


@routine
def _lower_tail(z: float, a: float, b: float, log_beta: float) -> tuple[float, float, float]:
    """Sum the hypergeometric series, whose terms are positive; also differentiate by a and b."""
    term = math.exp(a * math.log(z) + b * math.log1p(-z) - log_beta) / a
    by_a = math.log(z) - 1 / a  # of the term's logarithm
    by_b = math.log1p(-z)  # of the term's logarithm
    total = total_a = total_b = 0.0
    for n in range(_MOST_TERMS):
        total = total + term
        total_a = total_a + term * by_a
        total_b = total_b + term * by_b
        if not term > 1e-16 * total:
            return total, total_a, total_b
        above = 1 / (a + b + n)
        below = 1 / (a + 1 + n)
        term = term * z * (a + b + n) * below
        by_a = by_a + above - below
        by_b = by_b + above
    return math.nan, math.nan, math.nan


@kernel
def incomplete_beta(z: Array, a: Array, b: Array, log_beta: Array) -> Array:
    """Return I_z(a, b) and its derivatives by each of the four inputs, as (5, T, K).

    `z` is (T, K) and the others are (T,). The log beta function counts as an input of its own,
    which leaves its digammas to the caller.
    """
    found = np.full((5, z.shape[0], z.shape[1]), np.nan)
    for t in range(z.shape[0]):
        for k in range(z.shape[1]):
            at = z[t, k]
            if not (a[t] > 0 and b[t] > 0 and 0 < at < 1):
                continue
            if at < (a[t] + 1) / (a[t] + b[t] + 2):
                part, by_a, by_b = _lower_tail(at, a[t], b[t], log_beta[t])
                value = part
            else:
                part, by_b, by_a = _lower_tail(1 - at, b[t], a[t], log_beta[t])
                value = 1 - part
                part = -part
                by_a = -by_a
                by_b = -by_b
            log_density = (a[t] - 1) * math.log(at) + (b[t] - 1) * math.log1p(-at) - log_beta[t]
            found[0, t, k] = value
            found[1, t, k] = math.exp(log_density)
            found[2, t, k] = by_a
            found[3, t, k] = by_b
            found[4, t, k] = -part
    return found

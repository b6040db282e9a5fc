"""Latent counts that make the likelihood of one state component binomial.

The data enter through `gram` (T, L, L): with weights w, a period's standardised sum of
squared residuals is w' gram w / noise**2.
"""

import math

import numpy as np

from pymc_fssm.arrays import Array
from pymc_fssm.kernels.jit import kernel


@kernel
def softmax_weights(path: Array) -> Array:
    """Turn states (T, D) into weights (T, D + 1); the first curve is the reference."""
    periods, components = path.shape
    weights = np.empty((periods, components + 1))
    for t in range(periods):
        peak = 0.0
        for j in range(components):
            peak = max(peak, path[t, j])
        total = weights[t, 0] = math.exp(-peak)
        for j in range(components):
            weights[t, j + 1] = math.exp(path[t, j] - peak)
            total += weights[t, j + 1]
        for j in range(components + 1):
            weights[t, j] /= total
    return weights


@kernel
def residual_sum_of_squares(path: Array, gram: Array) -> float:
    """Sum w' gram w over the periods of `path` (T, D)."""
    weights, total = softmax_weights(path), 0.0
    for t in range(weights.shape[0]):
        for i in range(weights.shape[1]):
            for k in range(weights.shape[1]):
                total += weights[t, i] * gram[t, i, k] * weights[t, k]
    return max(total, 0.0)  # an exact fit can round below zero


@kernel
def draw_counts(
    path: Array, j: int, gram: Array, noise: float, rng: np.random.Generator
) -> tuple[Array, Array, Array]:
    """Draw both Poisson counts for component `j`, as the binomial that they imply.

    Returns trials, successes minus half the trials, and the log odds of curve j + 1 against
    all the others, each (T,).
    """
    weights = softmax_weights(path)
    periods, curves = weights.shape
    trials, excess, log_odds = np.empty(periods), np.empty(periods), np.empty(periods)
    own, unit = j + 1, 0.5 / (noise * noise)
    for t in range(periods):
        rest, cross, others = 0.0, 0.0, 0.0
        for i in range(curves):
            if i != own:
                rest += weights[t, i]
                cross += gram[t, own, i] * weights[t, i]
                for k in range(curves):
                    if k != own:
                        others += weights[t, i] * gram[t, i, k] * weights[t, k]
        alone, cross, others = gram[t, own, own], cross / rest, others / (rest * rest)
        share = weights[t, own] if alone < others else rest
        first = rng.poisson(unit * abs(alone - others) * share * share)
        # Cauchy-Schwarz makes the difference non-negative, up to rounding.
        spread = max(max(alone, others) - cross, 0.0)
        second = rng.poisson(2.0 * unit * spread * weights[t, own] * rest)
        trials[t] = 2.0 * (first + second)
        excess[t] = first if alone < others else -first
        log_odds[t] = math.log(weights[t, own] / rest)
    return trials, excess, log_odds

"""Draws of one Gaussian Markov path, in information form so that no precision need be positive."""

import math

import numpy as np

from pymc_fssm.arrays import Array
from pymc_fssm.kernels.autoregression import PERSISTENCE, SCALE, Dynamics, fill_mean, start_factor
from pymc_fssm.kernels.jit import kernel


@kernel
def draw_tridiagonal(diagonal: Array, lower: Array, information: Array, noise: Array) -> Array:
    """Filter forward and sample backward from N(P^-1 information, P^-1).

    All arguments are (T,). ``lower[t]`` is P[t, t - 1], and `noise` is standard normal.
    """
    periods = diagonal.size
    variance, path = np.empty(periods), np.empty(periods)
    variance[0] = 1.0 / diagonal[0]
    path[0] = information[0] * variance[0]
    for t in range(1, periods):
        variance[t] = 1.0 / (diagonal[t] - lower[t] * lower[t] * variance[t - 1])
        path[t] = (information[t] - lower[t] * path[t - 1]) * variance[t]
    for t in range(periods - 1, -1, -1):
        path[t] += math.sqrt(variance[t]) * noise[t]
        if t + 1 < periods:
            path[t] -= variance[t] * lower[t + 1] * path[t + 1]
    return path


@kernel
def draw_component(
    path: Array, j: int, precision: Array, information: Array, dynamics: Dynamics,
    parameters: Array, noise: Array,
) -> None:  # fmt: skip
    """Redraw column `j` of `path` (T, D) from its AR(1) prior and Gaussian evidence.

    The evidence is exp(information * u - precision * u**2 / 2); both are (T,), like `noise`.
    """
    periods = path.shape[0]
    mean = np.empty_like(path)
    fill_mean(dynamics, parameters, mean)
    persistence, scale = parameters[PERSISTENCE, j], parameters[SCALE, j]
    diagonal, lower, centred = np.empty(periods), np.empty(periods), np.empty(periods)
    for t in range(periods):
        prior = dynamics.precision[t, j] / (dynamics.shocks[t] * scale * scale)
        diagonal[t] = precision[t] + (prior if t else prior * start_factor(persistence))
        lower[t] = -persistence * prior
        centred[t] = information[t] - precision[t] * mean[t, j]
        if t:
            diagonal[t - 1] += persistence * persistence * prior
    deviation = draw_tridiagonal(diagonal, lower, centred, noise)
    for t in range(periods):
        path[t, j] = mean[t, j] + deviation[t]


@kernel
def recurse(innovations: Array, persistence: Array) -> Array:
    """Return x (T, N) with x[t] = persistence * x[t - 1] + innovations[t], from x[-1] = 0."""
    path = np.empty(innovations.shape)
    for j in range(innovations.shape[1]):
        value = 0.0
        for t in range(innovations.shape[0]):
            value = path[t, j] = persistence[j] * value + innovations[t, j]
    return path

"""Draws of one Gaussian Markov path, in information form so that no precision need be positive.

For a tridiagonal precision P and information h, the forward pass is

    v_t = 1 / (P_tt - P_{t,t-1}^2 v_{t-1}),    m_t = v_t (h_t - P_{t,t-1} m_{t-1}),

and the backward pass draws u_t ~ N(m_t - v_t P_{t+1,t} u_{t+1}, v_t). This is forward filtering,
backward sampling (Carter and Kohn 1994; Frühwirth-Schnatter 1994).
"""

import math

import numpy as np

from pymc_fssm.arrays import Array
from pymc_fssm.kernels.autoregression import PHI, SIGMA, Dynamics, fill_mean, start_factor
from pymc_fssm.kernels.jit import kernel


@kernel
def draw_tridiagonal(diagonal: Array, lower: Array, information: Array, noise: Array) -> Array:
    """Filter forward and sample backward from N(P^-1 information, P^-1).

    All arguments are (T,). ``lower[t]`` is P[t, t - 1], and `noise` is standard normal.
    """
    periods = diagonal.size
    variance = np.empty(periods)
    path = np.empty(periods)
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
    path: Array, j: int, stretch: tuple[int, int], precision: Array, information: Array,
    dynamics: Dynamics, parameters: Array, noise: Array,
) -> None:  # fmt: skip
    """Redraw a `stretch` of column `j` of `path` (T, D), from its AR(1) prior and normal evidence.

    The evidence is exp(information * u - precision * u**2 / 2); both are (T,). `noise` is standard
    normal, with the length of the stretch.
    """
    periods = path.shape[0]
    mean = np.empty_like(path)
    fill_mean(dynamics, parameters, mean)
    persistence = parameters[PHI, j]
    scale = parameters[SIGMA, j]
    diagonal = np.empty(periods)
    lower = np.empty(periods)
    centred = np.empty(periods)
    for t in range(periods):
        prior = dynamics.precision[t, j] / (dynamics.variance_scales[t] * scale * scale)
        diagonal[t] = precision[t] + (prior if t else prior * start_factor(persistence))
        lower[t] = -persistence * prior
        centred[t] = information[t] - precision[t] * mean[t, j]
        if t:
            diagonal[t - 1] += persistence * persistence * prior
    first, end = stretch
    if first > 0:
        centred[first] -= lower[first] * (path[first - 1, j] - mean[first - 1, j])
    if end < periods:
        centred[end - 1] -= lower[end] * (path[end, j] - mean[end, j])
    deviation = draw_tridiagonal(diagonal[first:end], lower[first:end], centred[first:end], noise)
    for t in range(first, end):
        path[t, j] = mean[t, j] + deviation[t - first]


@kernel
def recurse(innovations: Array, persistence: Array) -> Array:
    """Return x (T, N) with x[t] = persistence * x[t - 1] + innovations[t], from x[-1] = 0."""
    path = np.empty(innovations.shape)
    for j in range(innovations.shape[1]):
        value = 0.0
        for t in range(innovations.shape[0]):
            value = path[t, j] = persistence[j] * value + innovations[t, j]
    return path

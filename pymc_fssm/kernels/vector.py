"""The prior of a path that follows a stationary vector autoregression."""

import numpy as np

from pymc_fssm.arrays import Array


def stationary_covariance(transition: Array, covariance: Array) -> Array:
    """Solve S = transition S transition' + covariance, for matrices (..., D, D)."""
    batch, cells = transition.shape[:-2], transition.shape[-1] ** 2
    pairs = np.einsum("...ij,...kl->...ikjl", transition, transition).reshape(*batch, cells, cells)
    flat = np.linalg.solve(np.eye(cells) - pairs, covariance.reshape(*batch, cells, 1))
    return flat.reshape(covariance.shape)


def precision_bands(transition: Array, covariance: Array, periods: int) -> Array:
    """Return the blocks [t, t] and [t, t - 1] of the path's precision, as (2, T, D, D)."""
    precision = np.linalg.inv(covariance)
    bands = np.zeros((2, periods, *precision.shape))
    diagonal, lower = bands
    diagonal[0] = np.linalg.inv(stationary_covariance(transition, covariance))
    diagonal[1:] = precision
    diagonal[:-1] += transition.T @ precision @ transition
    lower[1:] = -precision @ transition
    return bands

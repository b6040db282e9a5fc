"""What one period's data say of its state: their density, and a linear model near a state."""

import math
from typing import Protocol

import numpy as np
from scipy import linalg

from pymc_fssm.arrays import Array
from pymc_fssm.components.observations.normal import NormalObserver
from pymc_fssm.components.state_space import Observer
from pymc_fssm.components.weights import WeightedBasis
from pymc_fssm.results.integration import standard
from pymc_fssm.results.integration.matrices import draws_last, squared_length

_DIFFERENCE = 1e-6  # of a state; assumed, and it affects only the proposal


class Evidence(Protocol):
    """One period's observed cells."""

    def log_density(self, states: Array) -> Array:
        """Return their log density (N, S) under `states` (N, d, S)."""

    def expand(self, state: Array) -> tuple[Array, Array]:
        """Return its gradient (d, S) and Gauss-Newton curvature (d, d, S); NaN if there is none."""


def evidence_of(observer: Observer, t: int, y: Array, near: Array) -> Evidence:
    """Return the evidence of period t's `y` (K,), for states `near` these (S, d)."""
    if isinstance(observer, NormalObserver) and isinstance(observer.mean, WeightedBasis):
        pattern, sd = observer.at(t)
        profile = sd / sd[:, :1]
        if len(pattern) == 1 and np.ptp(profile, axis=0).max() < 1e-12:
            covariance = profile[0, :, None] * pattern[0] * profile[0]
            return _OfWeightedBasis(y, observer.mean.values, covariance, sd[:, 0])
    return _OfAnyObserver(observer, t, y, near)


class _OfAnyObserver:
    """Takes the slopes of the observer's mean by differences, once for all draws.

    They and the covariance are those at the most central of the states `near` (S, d).
    """

    def __init__(self, observer: Observer, t: int, y: Array, near: Array) -> None:
        self.observer = observer
        self.t = t
        self.y = y
        self.seen = np.isfinite(y)
        central = near[None, np.abs(near - near.mean(axis=0)).sum(axis=1).argmin()]
        nudges = _DIFFERENCE * np.eye(near.shape[1] + 1, near.shape[1], -1)
        means = observer.mean(central + nudges[:, None])[..., self.seen]
        slopes = np.moveaxis(means[1:] - means[0], 0, 2) / _DIFFERENCE  # (1 or S, K, d)
        covariance = observer.covariance(central, t)[:, self.seen][..., self.seen]
        shape = (len(near), *slopes.shape[1:])
        self.weighted = np.broadcast_to(np.linalg.solve(covariance, slopes), shape)
        self.curvature = draws_last(slopes.mT @ self.weighted)

    def log_density(self, states: Array) -> Array:
        return self.observer.log_density(np.ascontiguousarray(states.mT), self.t, self.y)

    def expand(self, state: Array) -> tuple[Array, Array]:
        misses = (self.y - self.observer.mean(state.T))[:, self.seen]
        return np.einsum("ski,sk->is", self.weighted, misses), self.curvature.copy()


class _OfWeightedBasis:
    """Normal errors around the `basis` (K, L), whose covariance is `size` (S,) squared times one.

    The draws then share their gaps to the basis, which shrink to at most L rows.
    """

    def __init__(self, y: Array, basis: Array, covariance: Array, size: Array) -> None:
        seen = np.isfinite(y)
        root = np.linalg.cholesky(covariance[np.ix_(seen, seen)])
        standard_gaps = linalg.solve_triangular(root, y[seen, None] - basis[seen], lower=True)
        self.gaps = np.linalg.qr(standard_gaps, mode="r")
        self.size = size
        self.cells = len(root)
        self.log_scale = np.log(np.diag(root)).sum() + self.cells * np.log(size)

    def _weights_and_misses(self, states: Array) -> tuple[Array, Array]:
        """Return the weights (..., d, S) of all curves but the first, and the data's misses."""
        peak = np.maximum(states.max(axis=-2, keepdims=True), 0)
        odds = np.exp(states - peak)
        first = np.exp(-peak)
        weights = odds / (first + odds.sum(axis=-2, keepdims=True))
        return weights, self.gaps[:, :1] + (self.gaps[:, 1:] - self.gaps[:, :1]) @ weights

    def log_density(self, states: Array) -> Array:
        squares = squared_length(self._weights_and_misses(states)[1]) / self.size**2
        return standard.log_density(squares, self.cells, math.inf) - self.log_scale

    def expand(self, state: Array) -> tuple[Array, Array]:
        weights, misses = self._weights_and_misses(state)
        slopes = (misses[:, None] - self.gaps[:, 1:, None]) * (weights / self.size)
        gradient = np.einsum("mis,ms->is", slopes, misses / self.size)
        return gradient, np.einsum("mis,mks->iks", slopes, slopes)

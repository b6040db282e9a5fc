"""How states become observations, in NumPy: the counterpart of `models.observations`.

States have shape (..., S, d), with any leading axes before the S posterior draws.
"""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Protocol

import numpy as np
from scipy import special

from pymc_fssm.arrays import Array
from pymc_fssm.curves.bounds import with_ends
from pymc_fssm.curves.families import NUMPY, Family


def diagonal(values: Array) -> Array:
    """Turn (..., d) into diagonal matrices (..., d, d)."""
    return values[..., None] * np.eye(values.shape[-1])


def normal_log_density(gap: Array, covariance: Array) -> Array:
    """Return the log density (..., S) of `gap` (..., S, d) under `covariance` (S, d, d)."""
    inverse_root = np.linalg.inv(np.linalg.cholesky(covariance))
    standard = np.einsum("...ij,...j->...i", inverse_root, gap)
    log_scale = np.log(np.einsum("...ii->...i", inverse_root) / np.sqrt(2 * np.pi))
    return (log_scale - 0.5 * standard**2).sum(axis=-1)


class Observer(Protocol):
    """The distribution of one period's cumulative shares, given its state."""

    def mean(self, state: Array) -> Array:
        """Return the mean, (..., S, K)."""

    def covariance(self, state: Array, t: int) -> Array:
        """Return the covariance, (S, K, K), for a state (S, d)."""

    def log_density(self, state: Array, t: int, y: Array) -> Array:
        """Return the log density (..., S) of the observed cells of `y` (K,)."""

    def draw(self, state: Array, t: int, rng: np.random.Generator) -> Array:
        """Draw new data (S, K) for a state (S, d)."""


@dataclass
class Normal:
    """Normal errors with covariance sd * pattern * sd; axes of length 1 broadcast."""

    mean: Callable[[Array], Array]
    pattern: Array  # (S, T, K, K)
    sd: Array  # (S, T, K)

    def _at(self, t: int) -> list[Array]:
        return [array[:, min(t, array.shape[1] - 1)] for array in (self.pattern, self.sd)]

    def covariance(self, state: Array, t: int) -> Array:
        pattern, sd = self._at(t)
        return sd[..., None] * pattern * sd[..., None, :]

    def log_density(self, state: Array, t: int, y: Array) -> Array:
        seen, (pattern, sd) = np.isfinite(y), self._at(t)
        sd = (sd + np.zeros(len(y)))[:, seen]
        standard = (y - self.mean(state))[..., seen] / sd
        return normal_log_density(standard, pattern[:, seen][..., seen]) - np.log(sd).sum(axis=-1)

    def draw(self, state: Array, t: int, rng: np.random.Generator) -> Array:
        mean, (pattern, sd) = self.mean(state), self._at(t)
        noise = np.linalg.cholesky(pattern) @ rng.standard_normal((*mean.shape, 1))
        return mean + sd * noise[..., 0]


@dataclass
class Mixture:
    """Each cell drawn around one of the basis `values` (K, L), with that curve's `sd` (S, L)."""

    weights: Callable[[Array], Array]
    values: Array
    sd: Array

    def mean(self, state: Array) -> Array:
        return self.weights(state) @ self.values.T

    def covariance(self, state: Array, t: int) -> Array:
        weights = self.weights(state)
        second = weights @ self.values.T**2 + (weights * self.sd**2).sum(axis=-1, keepdims=True)
        return diagonal(second - self.mean(state) ** 2)

    def log_density(self, state: Array, t: int, y: Array) -> Array:
        seen, sd = np.isfinite(y), self.sd[:, None]
        cells = -0.5 * ((y[seen, None] - self.values[seen]) / sd) ** 2 - np.log(
            sd * np.sqrt(2 * np.pi)
        )
        peak = cells.max(axis=-1)
        mixed = np.einsum("...sl,skl->...sk", self.weights(state), np.exp(cells - peak[..., None]))
        return (peak + np.log(mixed)).sum(axis=-1)

    def draw(self, state: Array, t: int, rng: np.random.Generator) -> Array:
        race = np.log(self.weights(state))[:, None] + rng.gumbel(
            size=(len(state), *self.values.shape)
        )
        labels = race.argmax(axis=-1)
        means = self.values[np.arange(len(self.values)), labels]
        return rng.normal(means, np.take_along_axis(self.sd, labels, axis=1))


@dataclass
class Dirichlet:
    """Dirichlet shares around a family's curve at `x` (K,), with `precision` (S, T)."""

    family: Family
    x: Array
    precision: Array

    def mean(self, state: Array) -> Array:
        return self.family.curve(NUMPY, state, self.x)

    def covariance(self, state: Array, t: int) -> Array:
        rows, columns = self.mean(state)[..., None], self.mean(state)[..., None, :]
        return (np.minimum(rows, columns) - rows * columns) / (self.precision[:, t, None, None] + 1)

    def log_density(self, state: Array, t: int, y: Array) -> Array:
        seen, precision = np.isfinite(y), self.precision[:, t]
        alpha = precision[:, None] * np.diff(with_ends(self.mean(state)[..., seen]))
        terms = (alpha - 1) * np.log(np.diff(with_ends(y[seen]))) - special.gammaln(alpha)
        total = special.gammaln(precision) + terms.sum(axis=-1)
        return np.where((alpha > 0).all(axis=-1), total, -np.inf)

    def draw(self, state: Array, t: int, rng: np.random.Generator) -> Array:
        alpha = self.precision[:, t, None] * np.diff(with_ends(self.mean(state)))
        amounts = rng.standard_gamma(np.where(alpha > 0, alpha, np.nan)).cumsum(axis=-1)
        return amounts[:, :-1] / amounts[:, -1:]

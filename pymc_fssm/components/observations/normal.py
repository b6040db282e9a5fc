"""Normal errors around a curve."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property

import numpy as np
import pymc as pm
import pytensor.tensor as pt
from pymc.distributions.dist_math import check_parameters
from pytensor.tensor import TensorVariable
from scipy.linalg import blas

from pymc_fssm.arrays import Array, Tensor
from pymc_fssm.components.dynamics.distributions import LOG_ROOT_TWO_PI
from pymc_fssm.components.observations.missing import split_missing
from pymc_fssm.components.ops import SolveLower, factorise_blocks, log_diagonal
from pymc_fssm.components.state_space import StateSpace
from pymc_fssm.kernels.normals import standard_normals


def independent_normal(name: str, mean: Tensor, sd: Tensor, **kwargs: object) -> TensorVariable:
    """Observe `mean` (T, K) with independent errors; `sd` broadcasts to it."""

    def log_density(value: Tensor, mean: Tensor, sd: Tensor) -> Tensor:
        seen, value = split_missing(value)
        cells = -0.5 * ((value - mean) / sd) ** 2 - pt.log(sd) - LOG_ROOT_TWO_PI
        return check_parameters(pt.switch(seen, cells, 0).sum(axis=-1), sd > 0, msg="noise > 0")

    return pm.CustomDist(
        name,
        mean,
        sd + pt.zeros_like(mean),
        dist=lambda mean, sd, size: pm.Normal.dist(mean, sd),
        logp=log_density,
        signature="(k),(k)->(k)",
        class_name="Normal",
        **kwargs,
    )


def correlated_log_density(value: Tensor, mean: Tensor, covariance: Tensor) -> Tensor:
    """Return each period's normal log density (T,) of the cells of `value` (T, K) that are seen."""
    seen, value = split_missing(value)
    both = seen[..., :, None] & seen[..., None, :]
    points = value.shape[-1]
    # As one block diagonal matrix, which is far quicker than a LAPACK call a period.
    blocks = pt.switch(both, covariance, pt.eye(points)).reshape((-1, points, points))
    root = factorise_blocks(blocks)
    gaps = seen * (value - mean)
    standard = SolveLower()(gaps.reshape((1, -1, points)), root)[0]
    cells = (0.5 * standard**2 + log_diagonal(root, points)).reshape(gaps.shape)
    return -pt.sum(cells + seen * LOG_ROOT_TWO_PI, axis=-1)


def correlated_normal(
    name: str, mean: Tensor, covariance: Tensor, **kwargs: object
) -> TensorVariable:
    """Observe `mean` (T, K) with errors whose `covariance` is (K, K) or (T, K, K)."""

    def draw(mean: Tensor, covariance: Tensor, size: Tensor) -> Tensor:
        noise = pm.Normal.dist(pt.zeros_like(mean), 1)
        return mean + (pt.linalg.cholesky(covariance) * noise[..., None, :]).sum(axis=-1)

    return pm.CustomDist(
        name,
        mean,
        covariance,
        dist=draw,
        logp=correlated_log_density,
        signature="(k),(k,k)->(k)",
        class_name="MvNormal",
        **kwargs,
    )


def times_triangle(vectors: Array, triangle: Array, lower: bool = False) -> Array:
    """Return ``vectors @ triangle`` for `vectors` (S, K), in half of that product's time."""
    return blas.dtrmm(1.0, triangle.T, vectors.T, lower=not lower).T


def normal_log_density(gap: Array, covariance: Array) -> Array:
    """Return the log density (..., S) of `gap` (..., S, d) under `covariance` (S, d, d)."""
    inverse_root = np.linalg.inv(np.linalg.cholesky(covariance))
    standard = np.einsum("...ij,...j->...i", inverse_root, gap)
    log_scale = np.log(np.einsum("...ii->...i", inverse_root) / np.sqrt(2 * np.pi))
    return (log_scale - 0.5 * standard**2).sum(axis=-1)


@dataclass
class NormalObserver:
    """Normal errors with covariance sd * pattern * sd; axes of length 1 broadcast."""

    mean: Callable[[Array], Array]
    pattern: Array  # (S, T, K, K)
    sd: Array  # (S, T, K)

    def at(self, t: int) -> list[Array]:
        """Return period t's pattern and sd."""
        return [array[:, min(t, array.shape[1] - 1)] for array in (self.pattern, self.sd)]

    def covariance(self, state: Array, t: int) -> Array:
        pattern, sd = self.at(t)
        return sd[..., None] * pattern * sd[..., None, :]

    def average_covariance(self, t: int) -> Array:
        """Return the mean (K, K) of period t's covariances, without holding them all."""
        pattern, sd = self.at(t)
        if len(pattern) > 1:
            return (sd[..., None] * pattern * sd[..., None, :]).mean(axis=0)
        return pattern[0] * (sd.T @ sd) / len(sd)

    def log_density(self, state: Array, t: int, y: Array) -> Array:
        seen = np.isfinite(y)
        pattern, sd = self.at(t)
        sd = (sd + np.zeros(len(y)))[:, seen]
        standard = (y - self.mean(state))[..., seen] / sd
        return normal_log_density(standard, pattern[:, seen][..., seen]) - np.log(sd).sum(axis=-1)

    def draw(self, state: Array, t: int, rng: np.random.Generator) -> Array:
        mean = self.mean(state)
        pattern, sd = self.at(t)
        normals = standard_normals(mean.shape, rng)
        if self.pattern.shape[:2] == (1, 1):
            return mean + sd * times_triangle(normals, self._common_root.T)
        return mean + sd * (np.linalg.cholesky(pattern) @ normals[..., None])[..., 0]

    @cached_property
    def _common_root(self) -> Array:
        return np.linalg.cholesky(self.pattern[0, 0])


def average_covariance(space: StateSpace, t: int) -> Array:
    """Return the covariance (K, K) of period t's data given its state, averaged over the draws."""
    if isinstance(space.observer, NormalObserver):
        return space.observer.average_covariance(t)
    return space.observer.covariance(space.path.state[:, t], t).mean(axis=0)

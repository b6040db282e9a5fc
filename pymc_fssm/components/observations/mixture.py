"""Cells that are each drawn around one basis curve.

    p(y_tk) = sum_l w_tl N(y_tk | h_l(x_k), nu_l^2)

(Hiraki et al. 2024, equation 4).
"""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
import pymc as pm
import pytensor.tensor as pt
from pytensor.gradient import disconnected_grad
from pytensor.tensor import TensorVariable

from pymc_fssm.arrays import Array, Tensor
from pymc_fssm.components.dynamics.distributions import LOG_ROOT_TWO_PI
from pymc_fssm.components.observations.missing import split_missing
from pymc_fssm.components.state_space import diagonal


def normal_mixture(
    name: str, weights: Tensor, means: Tensor, sd: Tensor, **kwargs: object
) -> TensorVariable:
    """Draw each cell around one of `means` (K, L), by `weights` (T, L), with that curve's `sd`."""

    def draw(weights: Tensor, means: Tensor, sd: Tensor, size: Tensor) -> Tensor:
        zeros = pt.zeros_like(weights[..., None, :] * means)
        race = pm.Gumbel.dist(zeros + pt.log(weights)[..., None, :], 1)
        chosen = pt.eq(race, race.max(axis=-1, keepdims=True))
        return (chosen * pm.Normal.dist(zeros + means, sd[..., None, :])).sum(axis=-1)

    def log_density(value: Tensor, weights: Tensor, means: Tensor, sd: Tensor) -> Tensor:
        seen, value = split_missing(value)
        terms = -0.5 * ((value[..., None] - means) / sd[..., None, :]) ** 2 - LOG_ROOT_TWO_PI
        terms += pt.log(weights / sd)[..., None, :]
        peak = disconnected_grad(terms.max(axis=-1))
        cells = peak + pt.log(pt.exp(terms - peak[..., None]).sum(axis=-1))
        return pt.switch(seen, cells, 0).sum(axis=-1)

    return pm.CustomDist(
        name,
        weights,
        means,
        sd,
        dist=draw,
        logp=log_density,
        signature="(l),(k,l),(l)->(k)",
        class_name="NormalMixture",
        **kwargs,
    )


@dataclass
class MixtureObserver:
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
        seen = np.isfinite(y)
        sd = self.sd[:, None]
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

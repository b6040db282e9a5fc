"""Shares that are Dirichlet around a curve.

The groups' shares q_t of period t, for a curve L_t and a precision lambda_t, are

    q_t ~ Dirichlet(lambda_t (L_t(x_k) - L_t(x_{k-1})))

(Chotikapanich and Griffiths 2002).
"""

from dataclasses import dataclass

import numpy as np
import pymc as pm
import pytensor.tensor as pt
from pytensor.tensor import TensorVariable
from scipy import special

from pymc_fssm.arrays import Array, Tensor
from pymc_fssm.components.observations.missing import split_missing
from pymc_fssm.curves.bounds import with_ends
from pymc_fssm.curves.families import NUMPY, Family


def _increments(cumulative: Tensor, previous: Tensor) -> Tensor:
    """Return the shares (T, K + 1) between each point, or the end, and its `previous` one."""
    ends = pt.ones_like(cumulative[..., :1])
    padded = pt.concatenate([0 * ends, cumulative, ends], axis=-1)
    return padded[..., 1:] - (previous * padded[..., None, :-1]).sum(axis=-1)


def cumulative_dirichlet(
    name: str, curve: Tensor, precision: Tensor, **kwargs: object
) -> TensorVariable:
    """Observe cumulative sums of Dirichlet shares around `curve` (T, K), with `precision` (T,).

    A missing point merges the groups on both sides of it, which is again a Dirichlet.
    """

    def draw(curve: Tensor, precision: Tensor, size: Tensor) -> Tensor:
        shares = _increments(curve, pt.eye(curve.shape[-1] + 1))
        amounts = pt.cumsum(pm.Gamma.dist(precision[..., None] * shares, 1), axis=-1)
        return amounts[..., :-1] / amounts[..., -1:]

    def log_density(value: Tensor, curve: Tensor, precision: Tensor) -> Tensor:
        seen, value = split_missing(value)
        edge = pt.ones_like(seen[..., :1])
        opens = pt.concatenate([edge, seen], -1)
        closes = pt.concatenate([seen, edge], -1)
        count = pt.cumsum(opens.astype("int64"), axis=-1)
        previous = opens[..., None, :] & pt.eq(count[..., :, None], count[..., None, :])
        shares = pt.switch(closes, _increments(value, previous), 1)
        alpha = pt.switch(closes, precision[..., None] * _increments(curve, previous), 1)
        total = pt.gammaln(precision) + pt.sum((alpha - 1) * pt.log(shares) - pt.gammaln(alpha), -1)
        return pt.switch(pt.all(alpha > 0, axis=-1), total * seen.any(axis=-1), float("-inf"))

    return pm.CustomDist(
        name,
        curve,
        precision,
        dist=draw,
        logp=log_density,
        signature="(k),()->(k)",
        class_name="Dirichlet",
        **kwargs,
    )


def log_prior_over_posterior(psi: Array, prior_mean: float, prior_sd: float) -> Array:
    """Return log p(psi) - log q(psi) for each period's own log precision `psi` (S, T).

    With it p(y | psi) becomes p(y), if q is the posterior (Chib 1995). For any other q the
    reciprocal is still unbiased (Gelfand and Dey 1994), which is what leave-one-out needs. Here q
    is a gamma distribution of the precision, fitted by Minka's (2002) approximation. It is cut to
    the range of the draws, since mass where no draw goes would bias the result (Geweke 1999).
    """
    if len(psi) < 2:
        return np.full_like(psi, np.nan)  # a lone draw says nothing of q
    log_mean = special.logsumexp(psi, axis=0) - np.log(len(psi))
    spread = log_mean - psi.mean(axis=0)
    shape = (3 - spread + np.sqrt((spread - 3) ** 2 + 24 * spread)) / (12 * spread)
    standard = psi - log_mean + np.log(shape)
    mass = np.ptp(special.gammainc(shape, np.exp(standard)), axis=0)
    log_posterior = shape * standard - np.exp(standard) - special.gammaln(shape) - np.log(mass)
    log_prior = -0.5 * ((psi - prior_mean) / prior_sd) ** 2 - np.log(prior_sd * np.sqrt(2 * np.pi))
    return log_prior - log_posterior


@dataclass
class DirichletObserver:
    """Dirichlet shares around a family's curve at `x` (K,), with `precision` (S, T)."""

    family: Family
    x: Array
    precision: Array

    def mean(self, state: Array) -> Array:
        return self.family.curve(NUMPY, state, self.x)

    def covariance(self, state: Array, t: int) -> Array:
        mean = self.mean(state)
        rows = mean[..., None]
        columns = mean[..., None, :]
        return (np.minimum(rows, columns) - rows * columns) / (self.precision[:, t, None, None] + 1)

    def log_density(self, state: Array, t: int, y: Array) -> Array:
        seen = np.isfinite(y)
        precision = self.precision[:, t]
        alpha = precision[:, None] * np.diff(with_ends(self.mean(state)[..., seen]))
        terms = (alpha - 1) * np.log(np.diff(with_ends(y[seen]))) - special.gammaln(alpha)
        total = special.gammaln(precision) + terms.sum(axis=-1)
        return np.where((alpha > 0).all(axis=-1), total, -np.inf)

    def draw(self, state: Array, t: int, rng: np.random.Generator) -> Array:
        alpha = self.precision[:, t, None] * np.diff(with_ends(self.mean(state)))
        amounts = rng.standard_gamma(np.where(alpha > 0, alpha, np.nan)).cumsum(axis=-1)
        return amounts[:, :-1] / amounts[:, -1:]

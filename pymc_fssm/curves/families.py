"""Parametric Lorenz curves, written once for NumPy and for PyTensor.

Each function takes `ops`, a namespace with ``exp``, ``expit``, ``ndtr``, ``gammaln``
and ``betainc``, and the parameters in the order of `Family.names`.
"""

from collections.abc import Callable, Sequence
from types import SimpleNamespace
from typing import NamedTuple

import numpy as np
from scipy import special

from pymc_fssm.arrays import Array, Tensor
from pymc_fssm.curves.bases.primitives import log_rest

NUMPY = SimpleNamespace(
    exp=np.exp,
    expit=special.expit,
    ndtr=special.ndtr,
    gammaln=special.gammaln,
    betainc=special.betainc,
)


class Family(NamedTuple):
    """A family's formulas. `slope` takes p and 1 - p, and is for NumPy only."""

    names: tuple[str, ...]
    links: tuple[str, ...]  # "positive", "unit" or "above one"
    start: tuple[float, ...]  # states that give a typical income distribution
    lorenz: Callable[..., Tensor]
    gini: Callable[..., Tensor]
    slope: Callable[..., Array]
    bottom_order: Callable[..., Tensor]  # c, where incomes fall like p**c; NaN if below zero

    def parameters(self, ops: SimpleNamespace, state: Tensor) -> Sequence[Tensor]:
        """Map unconstrained states (..., d) to d parameters, each (...)."""
        return [
            ops.expit(state[..., j])
            if link == "unit"
            else ops.exp(state[..., j]) + float(link == "above one")
            for j, link in enumerate(self.links)
        ]

    def curve(self, ops: SimpleNamespace, state: Tensor, p: Array) -> Tensor:
        """Evaluate the curves of states (..., d) at `p` (K,) inside (0, 1); returns (..., K)."""
        return self.lorenz(ops, p, *(value[..., None] for value in self.parameters(ops, state)))


def _gamma_ratio(ops: SimpleNamespace, above: Sequence[Tensor], below: Sequence[Tensor]) -> Tensor:
    return ops.exp(sum(map(ops.gammaln, above)) - sum(map(ops.gammaln, below)))


def _beta(ops: SimpleNamespace, a: Tensor, b: Tensor) -> Tensor:
    return _gamma_ratio(ops, [a, b], [a + b])


def _lognormal_slope(p: Array, rest: Array, sigma: Array) -> Array:
    normal = np.where(p < 0.5, special.ndtri(p), -special.ndtri(rest))
    return np.exp(sigma * normal - sigma**2 / 2)


def _singh_maddala_slope(p: Array, rest: Array, alpha: Array, gamma: Array) -> Array:
    power = -log_rest(p, rest) / gamma
    mean = gamma * special.beta(1 + 1 / alpha, gamma - 1 / alpha)
    return np.exp((power + np.log(-np.expm1(-power))) / alpha) / mean


def _dagum_slope(p: Array, rest: Array, alpha: Array, kappa: Array) -> Array:
    power = -log_rest(rest, p) / kappa
    mean = kappa * special.beta(kappa + 1 / alpha, 1 - 1 / alpha)
    return np.exp(-(power + np.log(-np.expm1(-power))) / alpha) / mean


def _ortega_slope(p: Array, rest: Array, alpha: Array, delta: Array) -> Array:
    pareto = -np.expm1(delta * log_rest(p, rest))
    return p**alpha * (alpha * pareto / p + delta * rest ** (delta - 1))


def _rasche_slope(p: Array, rest: Array, delta: Array, gamma: Array) -> Array:
    pareto = -np.expm1(delta * log_rest(p, rest))
    return gamma * delta * pareto ** (gamma - 1) * rest ** (delta - 1)


FAMILIES = {
    "lognormal": Family(
        ("sigma",),
        ("positive",),
        (-0.4,),
        lorenz=lambda ops, p, sigma: ops.ndtr(special.ndtri(p) - sigma),
        gini=lambda ops, sigma: 2 * ops.ndtr(sigma / np.sqrt(2)) - 1,
        slope=_lognormal_slope,
        bottom_order=lambda sigma: 0 * sigma,
    ),
    # The mean exists only for alpha * gamma > 1; beyond that the curve is NaN.
    "singh_maddala": Family(
        ("alpha", "gamma"),
        ("positive", "positive"),
        (0.8, 0.5),
        lorenz=lambda ops, p, alpha, gamma: ops.betainc(
            1 + 1 / alpha, gamma - 1 / alpha, 1 - (1 - p) ** (1 / gamma)
        ),
        gini=lambda ops, alpha, gamma: (
            1 - _gamma_ratio(ops, [gamma, 2 * gamma - 1 / alpha], [gamma - 1 / alpha, 2 * gamma])
        ),
        slope=_singh_maddala_slope,
        bottom_order=lambda alpha, gamma: 1 / alpha,
    ),
    "dagum": Family(
        ("alpha", "kappa"),
        ("above one", "positive"),
        (0.7, -0.3),
        lorenz=lambda ops, p, alpha, kappa: ops.betainc(
            kappa + 1 / alpha, 1 - 1 / alpha, p ** (1 / kappa)
        ),
        gini=lambda ops, alpha, kappa: (
            _gamma_ratio(ops, [kappa, 2 * kappa + 1 / alpha], [kappa + 1 / alpha, 2 * kappa]) - 1
        ),
        slope=_dagum_slope,
        bottom_order=lambda alpha, kappa: 1 / (alpha * kappa),
    ),
    "kakwani": Family(
        ("nu", "xi", "delta"),
        ("positive", "unit", "unit"),
        (-0.4, 4.0, 0.2),
        lorenz=lambda ops, p, nu, xi, delta: p - nu * p**xi * (1 - p) ** delta,
        gini=lambda ops, nu, xi, delta: 2 * nu * _beta(ops, 1 + xi, 1 + delta),
        slope=lambda p, rest, nu, xi, delta: (
            1 - nu * p ** (xi - 1) * rest ** (delta - 1) * (xi * rest - delta * p)
        ),
        bottom_order=lambda nu, xi, delta: np.nan * nu,
    ),
    "ortega": Family(
        ("alpha", "delta"),
        ("positive", "unit"),
        (-0.7, 0.4),
        lorenz=lambda ops, p, alpha, delta: p**alpha * (1 - (1 - p) ** delta),
        gini=lambda ops, alpha, delta: (
            (alpha - 1) / (alpha + 1) + 2 * _beta(ops, alpha + 1, delta + 1)
        ),
        slope=_ortega_slope,
        bottom_order=lambda alpha, delta: alpha,
    ),
    "rasche": Family(
        ("delta", "gamma"),
        ("unit", "above one"),
        (0.7, -0.7),
        lorenz=lambda ops, p, delta, gamma: (1 - (1 - p) ** delta) ** gamma,
        gini=lambda ops, delta, gamma: 1 - 2 * _beta(ops, 1 / delta, gamma + 1) / delta,
        slope=_rasche_slope,
        bottom_order=lambda delta, gamma: gamma - 1,
    ),
}

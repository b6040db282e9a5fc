"""Predictive scores with a period's own state integrated out.

Given its state a period is predicted far too well, so dropping it moves the posterior too far
for importance sampling. Given only its neighbours' states it is not.

For each draw of the parameters and of the other states, the score of period t is

    p(y_t | u_{t-1}, u_{t+1}) = integral of p(y_t | u) p(u | u_{t-1}, u_{t+1}) du,

by importance sampling around a Laplace approximation (Vehtari, Mononen, Tolvanen, Sivula and
Winther 2016, on integrated leave-one-out).
"""

import numpy as np
from scipy import special

from pymc_fssm.arrays import Array
from pymc_fssm.components.observations.normal import normal_log_density
from pymc_fssm.components.state_space import StateSpace

# Assumed: their error is far below that of leaving a period out.
_PAIRS = 12  # antithetic importance draws around each Laplace approximation
_NEWTON_STEPS = 5  # towards its centre


def _times(matrix: Array, vector: Array) -> Array:
    return np.einsum("...ij,...j->...i", matrix, vector)


def integrate_state(
    space: StateSpace, t: int, y: Array, mean: Array, covariance: Array, start: Array,
    rng: np.random.Generator,
) -> Array:  # fmt: skip
    """Return log p(y) (S,) for period t's shares `y` (K,), with its state N(`mean`, `covariance`).

    Gauss-Newton from `start` (S, d) finds a proposal that is exact for a linear Gaussian model;
    importance sampling corrects it for the others.
    """
    observer = space.observer
    seen = np.isfinite(y)
    identity = np.eye(mean.shape[1])
    prior = np.linalg.inv(covariance)
    centre = start
    noise = np.linalg.inv(observer.covariance(start, t)[:, seen][..., seen])
    with np.errstate(all="ignore"):
        for _ in range(_NEWTON_STEPS):
            fitted = observer.mean(centre)[:, seen]
            moved = observer.mean(centre + 1e-6 * identity[:, None])[..., seen]
            slopes = np.moveaxis(moved - fitted, 0, 1) / 1e-6
            precision = prior + slopes @ noise @ slopes.mT
            pull = _times(slopes @ noise, y[seen] - fitted) + _times(prior, mean - centre)
            step = np.linalg.solve(precision, pull[..., None])[..., 0]
            step /= np.maximum(1, np.abs(step).max(axis=1, keepdims=True))
            valid = np.isfinite(observer.mean(centre + step)).all(axis=1, keepdims=True)
            centre = np.where(valid, centre + step, centre)
        proposal = np.linalg.inv(precision)
        offsets = _times(np.linalg.cholesky(proposal), rng.standard_normal((_PAIRS, *mean.shape)))
        offsets = np.concatenate([offsets, -offsets])
        log_weights = observer.log_density(centre + offsets, t, y)
    log_weights += normal_log_density(centre + offsets - mean, covariance)
    log_weights -= normal_log_density(offsets, proposal)
    return log_mean(log_weights)


def log_mean(logs: Array) -> Array:
    """Average exp(`logs`) over the first axis, on the log scale."""
    return special.logsumexp(logs, axis=0) - np.log(len(logs))


def given_neighbours(space: StateSpace, t: int, y: Array, rng: np.random.Generator) -> Array:
    """Return log p(y | the other periods' states, parameters) (S,), for period t's `y` (K,)."""
    mean, covariance = space.path.between_neighbours(t)
    return integrate_state(space, t, y, mean, covariance, space.path.state[:, t], rng)


def forecast_scores(
    space: StateSpace, values: Array, first: int, rng: np.random.Generator
) -> Array:
    """Score `values` (H, K) as periods `first` onwards, from a fit that did not see them."""
    mean = space.path.state[:, first - 1]
    covariance = np.zeros_like(space.path.transition)
    scores = np.full(len(values), np.nan)
    for t, y in enumerate(values, first):
        mean = space.path.predict(mean, t)
        covariance = (
            space.path.transition @ covariance @ space.path.transition.mT + space.path.innovation(t)
        )
        if np.isfinite(y).any():
            draws = integrate_state(
                space, t, y, mean, covariance, space.path.state[:, first - 1], rng
            )
            scores[t - first] = log_mean(draws)
    return scores


def predictive_loss(space: StateSpace, values: Array, shares: bool = False) -> tuple[float, float]:
    """Return the summed posterior predictive variance and squared bias over the observed cells.

    The cells are the cumulative shares or, if `shares`, the groups' shares between them.
    """
    variance = bias = 0.0
    for t, y in enumerate(values):
        seen = np.isfinite(y)
        cells = np.eye(len(y))[seen]
        if shares and seen.any():
            cells = np.diff(cells, axis=0, prepend=0, append=0)
        means = space.observer.mean(space.path.state[:, t]) @ cells.T
        noise = space.observer.covariance(space.path.state[:, t], t).mean(axis=0)
        variance += means.var(axis=0).sum() + np.trace(cells @ noise @ cells.T)
        bias += ((means.mean(axis=0) - cells @ np.nan_to_num(y)) ** 2).sum()
    return variance, bias

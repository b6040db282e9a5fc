"""Normal approximations to the Dirichlet and mixture likelihoods, around a plausible path."""

from typing import NamedTuple

import numpy as np
from scipy import optimize

from pymc_fssm.arrays import Array, Flags
from pymc_fssm.components.priors import Priors
from pymc_fssm.curves.bounds import with_ends
from pymc_fssm.curves.families import NUMPY, Family
from pymc_fssm.data.lorenz_data import LorenzData
from pymc_fssm.kernels.augmentation import softmax_weights
from pymc_fssm.kernels.mixture import cell_densities
from pymc_fssm.kernels.tridiagonal import factorise, solve_lower, solve_upper

# Assumed; NUTS is exact however rough the approximation is.
_ROUNDS = 6  # estimates of the variances
_NEWTON_STEPS = 8  # after each


class Linearisation(NamedTuple):
    """The log-likelihood near a path; for the Dirichlet model, at exp(psi) = 1."""

    around: Array  # (T, d)
    information: Array  # (T, d, d)
    gradient: Array  # (T, d)
    misfit: float  # the sum of squared standardised residuals


def _expand(family: Family, data: LorenzData, sizes: Array, state: Array) -> Linearisation:
    """Linearise the observed cumulative shares, whose covariance is a Brownian bridge's."""
    curve = family.curve(NUMPY, state, data.x)
    seen = np.isfinite(data.cumulative)
    moved = family.curve(NUMPY, state + 1e-6 * np.eye(state.shape[1])[:, None], data.x)
    slopes = np.moveaxis(moved - curve, 0, -1) / 1e-6
    columns = np.dstack([slopes, np.nan_to_num(data.cumulative) - curve]) * seen[..., None]
    bridge = np.minimum(curve[:, None], curve[..., None]) - curve[:, None] * curve[..., None]
    bridge = np.where(seen[:, None] & seen[..., None], bridge, np.eye(len(data.x)))
    gram = sizes[:, None, None] * columns.mT @ np.linalg.solve(bridge, columns)
    return Linearisation(state, gram[:, :-1, :-1], gram[:, :-1, -1], gram[:, -1, -1].sum())


def _newton_step(
    near: Linearisation, precision: float, mean: Array, persistence: float, weights: Array
) -> tuple[Array, float]:
    """Return the step to the posterior mode, and the log evidence less a term in `precision`.

    The prior is an AR(1) whose innovations have the precisions `weights` (T, d).
    """
    innovations = near.around - mean
    size = weights.shape[1]
    innovations[1:] = innovations[1:] - persistence * innovations[:-1]
    diagonal = weights.copy()
    pull = weights * innovations
    diagonal[:-1] += persistence**2 * weights[1:]
    pull[:-1] = pull[:-1] - persistence * pull[1:]
    left, middle = (part[..., None] * np.eye(size) for part in (-persistence * weights, diagonal))
    root = factorise(np.dstack([left, middle + precision * near.information]))
    solved = solve_lower((precision * near.gradient - pull)[None], root)
    evidence = np.sum(solved**2 - weights * innovations**2 + np.log(weights))
    evidence -= 2 * np.log(root.diagonal(size, 1, 2)).sum() + precision * near.misfit
    return solve_upper(solved, root)[0], evidence / 2


def _valid(family: Family, state: Array, x: Array) -> Flags:
    """Say which periods (T, 1) have positive shares, with room for the slopes' differences."""
    nearby = state + 1e-5 * np.vstack([np.eye(state.shape[1]), np.zeros(state.shape[1])])[:, None]
    return (np.diff(with_ends(family.curve(NUMPY, nearby, x))) > 0).all(axis=(0, 2))[:, None]


def _pooled(family: Family, data: LorenzData) -> Array:
    """Fit one state (d,) to all the periods."""
    seen = np.isfinite(data.cumulative)

    def misfit(state: Array) -> Array:
        gaps = np.where(seen, family.curve(NUMPY, state, data.x) - data.cumulative, 0)
        return np.append(100 * gaps.mean(axis=0), 0.1 * (state - family.start))

    state = optimize.least_squares(misfit, family.start).x
    return state if _valid(family, state[None], data.x).all() else np.array(family.start)


def linearise_dirichlet(
    family: Family, data: LorenzData, sizes: Array, priors: dict[str, tuple], smooth: bool
) -> tuple[Linearisation, float]:
    """Find the path, `smooth` or not, at the likeliest variances; also return psi there."""
    size = len(family.names)
    cells = np.isfinite(data.cumulative).sum()
    (mean, spread), (shape, scale), (centre, sd) = (
        np.broadcast_arrays(*priors[name]) for name in ("mu", "tau2", "psi")
    )
    walks = smooth & (np.arange(len(sizes)) > 0)[:, None]  # the walk starts from the prior on mu

    def solve(logs: Array) -> tuple[Array, float]:
        """Return the step, and minus the log posterior, at psi and the logs of tau."""
        psi = logs[0]
        log_tau = logs[1:]
        weights = np.where(walks, np.exp(log_tau), spread) ** -2.0
        step, evidence = _newton_step(near, np.exp(psi), mean, float(smooth), weights)
        evidence += cells * psi / 2 - np.mean((psi - centre) ** 2 / np.square(sd)) / 2
        return step, np.sum(2 * shape * log_tau + scale * np.exp(-2 * log_tau)) - evidence

    with np.errstate(all="ignore"):
        near = _expand(family, data, sizes, np.tile(_pooled(family, data), (len(sizes), 1)))
        # Past a precision of e^20, rounding errors would pass for information.
        limits = [(None, 20 - np.log(sizes.max())), *[(-10, 3)] * size]
        logs = np.append(np.log((cells + 1) / (near.misfit + 1e-6 * sizes.sum())), [-3.0] * size)
        for _ in range(_ROUNDS):
            logs = optimize.minimize(lambda logs: solve(logs)[1], logs, bounds=limits).x
            for _ in range(_NEWTON_STEPS):
                moved = near.around + 0.5 * np.clip(solve(logs)[0], -0.3, 0.3)
                state = np.where(_valid(family, moved, data.x), moved, near.around)
                near = _expand(family, data, sizes, state)
    return near, float(logs[0])


def linearise_mixture(gaps: Array, priors: Priors) -> tuple[Linearisation, float, Array]:
    """Climb to a mode, given the `gaps` (T, K, L) to the curves; also return sigma and nu2 (L,)."""
    seen = np.isfinite(gaps)
    squares = np.nan_to_num(gaps) ** 2
    shape, scale = priors.nu2 or (1, 1)
    level, spread = np.broadcast_arrays(*priors.mu)
    state = np.zeros((len(gaps), gaps.shape[2] - 1))
    labels = seen / gaps.shape[2]
    innovation = np.divide(priors.sigma2[1], np.add(priors.sigma2[0], 1))
    weights = np.ones(state.shape) / innovation
    weights[0] = spread**-2.0  # a walk from the prior on mu stands in for the AR(1)
    for _ in range(200):
        variance = (scale + (labels * squares).sum((0, 1)) / 2) / (shape + labels.sum((0, 1)) / 2)
        shares = softmax_weights(state)[:, None]
        labels = shares * cell_densities(gaps, np.sqrt(variance))
        labels *= seen / labels.sum(axis=2, keepdims=True)
        scores = (labels - seen * shares)[..., 1:]
        hessian = _spread(seen * shares) - _spread(labels)
        values, vectors = np.linalg.eigh(hessian)
        information = vectors * np.maximum(values, 0)[:, None] @ vectors.mT
        near = Linearisation(state, information, scores.sum(axis=1), 0.0)
        state = state + 0.5 * np.clip(_newton_step(near, 1, level, 1, weights)[0], -1, 1)
    return near, float(np.sqrt(innovation).mean()), variance


def _spread(probabilities: Array) -> Array:
    """Sum the covariances (T, D, D) of labels with these probabilities (T, K, D + 1)."""
    free = probabilities[..., 1:]
    return free.sum(axis=1)[..., None] * np.eye(free.shape[2]) - free.mT @ free

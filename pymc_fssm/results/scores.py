"""Predictive scores, with a period's own latent values integrated out.

Given its state a period is predicted far too well, so dropping it moves the posterior too far for
importance sampling. Given only the states of the nearest other periods with data, a and b, it is
not. So for each draw the score of period t is

    p(y_t | u_a, u_b) = integral of p(y_t | u) p(u | u_a, u_b) du

(Vehtari, Mononen, Tolvanen, Sivula and Winther 2016, on integrated leave-one-out). Under heavy
tails the variance scales on either side of t are integrated out too.
"""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np
from scipy import special

from pymc_fssm.arrays import Array
from pymc_fssm.components.observations.normal import average_covariance
from pymc_fssm.components.state_space import Path, StateSpace
from pymc_fssm.results.integration import neighbours
from pymc_fssm.results.integration.evidence import evidence_of
from pymc_fssm.results.integration.marginal import Integrator


def log_mean(logs: Array) -> Array:
    """Average exp(`logs`) over the first axis, on the log scale."""
    return special.logsumexp(logs, axis=0) - np.log(len(logs))


def integrated(
    space: StateSpace, values: Array, scored: Sequence[int], seen: Sequence[int],
    rng: np.random.Generator,
) -> Array:  # fmt: skip
    """Return the log densities (S, N) of the N `scored` periods of `values` (T, K).

    `seen` lists the periods that the posterior was given. Each score is given the others of those.
    """
    path = _draws_innermost(space.path)
    draws, _, size = path.state.shape
    states = np.moveaxis(path.state, 0, -1)
    integrator = Integrator(size, draws, rng)
    scores = np.empty((len(scored), draws))
    for row, t in enumerate(scored):
        earlier = int(np.searchsorted(seen, t))
        later = int(np.searchsorted(seen, t, "right"))
        before = seen[earlier - 1] if earlier else None
        after = seen[later] if later < len(seen) else None
        scores[row] = integrator.log_marginal(
            prior=neighbours.between(path, t, before, after),
            evidence=evidence_of(space.observer, t, values[t], path.state[:, t]),
            guess=_guess(states, t, before, after),
            state=states[t],
            has_seen=later > earlier,
        )
    return scores.T


def _draws_innermost(path: Path) -> Path:
    """Return the same path, laid out in memory so that one period's draws are quick to read."""
    path = replace(path, state=np.asfortranarray(path.state), scale=np.asfortranarray(path.scale))
    if path.variance_scales is None:
        return path
    return replace(path, variance_scales=np.asfortranarray(path.variance_scales))


def _guess(states: Array, t: int, before: int | None, after: int | None) -> Array:
    """Predict period t's `states` (T, d, S) from its neighbours', by a regression across draws."""
    mean = states[t].mean(axis=1, keepdims=True)
    given = [period for period in (before, after) if period is not None]
    design = states[given].reshape(-1, states.shape[2])
    design -= design.mean(axis=1, keepdims=True)
    return mean + np.linalg.lstsq(design @ design.T, design @ states[t].T)[0].T @ design


def conditional(space: StateSpace, values: Array, scored: Sequence[int]) -> Array:
    """Return the same log densities, each given its own period's state."""
    scores = np.empty((len(scored), len(space.path.state)))
    for row, t in enumerate(scored):
        scores[row] = space.observer.log_density(space.path.state[:, t], t, values[t])
    return scores.T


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
        noise = average_covariance(space, t)
        variance += means.var(axis=0).sum() + np.trace(cells @ noise @ cells.T)
        bias += ((means.mean(axis=0) - cells @ np.nan_to_num(y)) ** 2).sum()
    return variance, bias

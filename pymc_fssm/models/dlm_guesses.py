"""The DLM's prior guesses of its two covariances, taken from the table's changes.

With noise covariance R and innovation covariance Q, the change d_i between two surveys that are
g_i periods apart has

    Var(d_i) = g_i Q + 2 R,    Cov(d_i, d_{i-1}) = -R.

Cumulative shares move together, thousands of times more in some directions than in others. One
guess for all directions is far too low in the first, where an inverse-Wishart prior then makes two
modes: one with a flat level, and one without noise. The curve's second differences, which are the
steps in mean income from group to group, move much more independently. So each has its own guess.
"""

from typing import NamedTuple

import numpy as np
from scipy import linalg, special

from pymc_fssm.arrays import Array, Integers
from pymc_fssm.components.whitening.gaussian import interpolated
from pymc_fssm.curves.bounds import with_ends
from pymc_fssm.data.lorenz_data import LorenzData

# All three are assumed.
_LEAST_SD = 1e-5  # below the rounding of any published share
_USUAL_SD = 1e-3  # one published digit, for tables too short or too still to guess from
# Values of Q / R, from a level that is nearly constant to noise that hardly shows.
_SIGNAL_TO_NOISE = np.geomspace(1e-3, 1e2, 26)


class Guesses(NamedTuple):
    """Roots (K, K) of the guessed covariances. Their columns are the changes' principal axes."""

    noise: Array
    level: Array


def guess_covariances(
    data: LorenzData, noise_sd: float | None = None, level_sd: float | None = None
) -> Guesses:
    """Guess R and Q. An sd that is given is taken for every direction."""
    surveys = data.observed_periods
    changes = np.diff(interpolated(data)[surveys], axis=0)
    axes = _principal_axes(changes)
    if len(changes) < 2 or not changes.any():
        guessed = Guesses(_USUAL_SD * axes, _USUAL_SD * axes)
    else:
        guessed = _from_changes(changes, np.diff(surveys), data.x)
    return Guesses(
        noise=noise_sd * axes if noise_sd else guessed.noise,
        level=level_sd * axes if level_sd else guessed.level,
    )


def guess_noise_sd(data: LorenzData) -> float:
    """Guess one sd of the noise for all directions, from second differences over time."""
    curves = interpolated(data)[data.observed_periods]
    differences = np.diff(curves, 2, axis=0)
    if not differences.any():
        return _USUAL_SD
    return max(float(np.sqrt(np.mean(differences**2) / 6)), _LEAST_SD)


def _from_changes(changes: Array, gaps: Integers, x: Array) -> Guesses:
    """Split the variance of `changes` (n, K), over `gaps` (n,), between the noise and the level."""
    to_shares = np.diff(np.eye(len(x)), axis=0, prepend=0, append=0)
    to_steps = np.diff(to_shares / np.diff(with_ends(x))[:, None], axis=0)
    steps = changes @ to_steps.T
    least = _LEAST_SD * np.linalg.norm(to_steps, axis=1)
    sd = np.maximum(np.sqrt(np.mean(steps**2, axis=0)), least)
    standardised = steps / sd
    root = np.linalg.solve(to_steps, sd[:, None] * _principal_axes(standardised))
    ratio = _signal_to_noise(standardised[:, standardised.any(axis=0)], gaps)
    noise = root / np.sqrt(2 + ratio * gaps.mean())
    return Guesses(noise, np.sqrt(ratio) * noise)


def _principal_axes(rows: Array) -> Array:
    return np.linalg.eigh(rows.T @ rows)[1][:, ::-1]


def _signal_to_noise(changes: Array, gaps: Integers) -> float:
    """Estimate one Q / R for the columns of `changes` (n, K), which span `gaps` (n,).

    Each column gives the posterior mean of the ratio's logarithm, with R integrated out, so a short
    series stays away from the ends of the range. The columns' estimates are averaged.
    """
    count = len(changes)
    log_likelihoods = []
    for ratio in _SIGNAL_TO_NOISE:
        bands = np.stack([np.full(count, -1.0), 2 + ratio * gaps])
        root = linalg.cholesky_banded(bands)
        squares = (changes * linalg.cho_solve_banded((root, False), changes)).sum(axis=0)
        log_likelihoods.append(-np.log(root[1]).sum() - 0.5 * count * np.log(squares))
    probabilities = special.softmax(log_likelihoods, axis=0)
    return float(np.exp(np.mean(np.log(_SIGNAL_TO_NOISE) @ probabilities)))

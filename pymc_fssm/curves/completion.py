"""Fill in a Lorenz curve between its observed points.

The log quantile function gets a Gaussian prior: mostly one typical shape, stretched, plus
smaller smooth departures. The completion is the mode given the observed cumulative shares.
"""

from typing import NamedTuple

import numpy as np
from scipy import special

from pymc_fssm.arrays import Array


class ShapePrior(NamedTuple):
    """The prior's constants. `examples/calibrate.py` fits and cross-validates them."""

    top_slope: float = 0.92  # of the typical shape in the far top, against log odds
    top_onset: float = 0.0  # the log odds where that slope sets in
    bottom_slope: float = 4.0
    bottom_onset: float = 4.2
    tilt: float = 0.04  # sd of each tail's own slope
    wiggle: float = 0.017  # sd of local departures
    width: float = 0.75  # their reach, in log odds
    far_slope: float = 0.05  # added to the typical shape among the very richest
    far_onset: float = 7.5
    far_tilt: float = 0.4  # sd of that slope


# Cells are narrow in the body, where most of the Gini is; the top reaches far enough
# for wealth.
_EDGES = special.expit([-np.inf, *(0.8 * np.sinh(np.arange(-66, 76) / 20)), np.inf])
_ITERATIONS = 30


class Completion(NamedTuple):
    """Completed curves, with incomes constant within each of C cells."""

    edges: Array  # (C + 1,), population fractions
    log_income: Array  # (T, C), up to a constant in each period

    def shares(self) -> Array:
        """Return each cell's share of income, (T, C)."""
        return special.softmax(self.log_income + np.log(np.diff(self.edges)), axis=-1)

    def below(self, points: Array) -> Array:
        """Return how much of each cell lies below each point, (C, P)."""
        return np.clip((points - self.edges[:-1, None]) / np.diff(self.edges)[:, None], 0, 1)

    def lorenz(self, points: Array) -> Array:
        """Evaluate the curves at `points` (P,); returns (T, P)."""
        return self.shares() @ self.below(points)

    def gini(self) -> Array:
        """Return the Gini coefficients, (T,)."""
        return self.shares() @ (self.edges[1:] + self.edges[:-1]) - 1


def _features(centres: Array, prior: ShapePrior) -> Array:
    """Return functions (C, F) whose standard normal combination is the log quantile."""
    odds = special.logit(centres)
    typical = special.ndtri(centres)
    typical += prior.top_slope * np.logaddexp(0, odds - prior.top_onset)
    typical -= prior.bottom_slope * np.logaddexp(0, -odds - prior.bottom_onset)
    far = np.logaddexp(0, odds - prior.far_onset) - np.logaddexp(0, odds - prior.far_onset - 4)
    typical += prior.far_slope * far
    tails = np.logaddexp(0, [odds, -odds])
    bumps = np.exp(-(((odds - np.arange(-7.0, 9.0, 0.75)[:, None]) / prior.width) ** 2))
    return np.vstack([typical, prior.tilt * tails, prior.far_tilt * far, prior.wiggle * bumps]).T


def complete(
    cumulative: Array, x: Array, noise: float, prior: ShapePrior = ShapePrior()
) -> Completion:
    """Complete each row of `cumulative` (T, K), observed at `x` (K,) with sd `noise`."""
    distinct = np.abs(_EDGES[:, None] - x).min(axis=1) > 1e-9
    edges = np.union1d(_EDGES[distinct], [0, *x, 1])
    features = _features((edges[1:] + edges[:-1]) / 2, prior)
    periods, size = len(cumulative), features.shape[1]
    seen, coefficients = np.isfinite(cumulative), np.zeros((periods, size))
    last_cell = np.searchsorted(edges, x) - 1
    for iteration in range(_ITERATIONS):
        shares = Completion(edges, coefficients @ features.T).shares()
        fitted = shares.cumsum(axis=1)[:, last_cell]
        moments = (shares[:, :, None] * features).cumsum(axis=1)
        # Tightening the fit by degrees keeps Gauss-Newton from leaping into the tails.
        scale = seen / max(noise, 0.1 * 0.3**iteration)
        jacobian = (moments[:, last_cell] - fitted[..., None] * moments[:, -1:]) * scale[..., None]
        residual = np.nan_to_num(cumulative - fitted) * scale
        transposed = jacobian.transpose(0, 2, 1)
        # The prior gives way, as a heavy-tailed one would, to shapes far from the typical.
        stiffness = 1 / np.maximum(1, (coefficients**2).mean(axis=1))[:, None, None]
        gradient = transposed @ residual[..., None] - stiffness * coefficients[..., None]
        step = np.linalg.solve(transposed @ jacobian + stiffness * np.eye(size), gradient)[..., 0]
        change = np.sqrt((shares * (step @ features.T) ** 2).sum(axis=1, keepdims=True))
        coefficients += step / np.maximum(1, change / 0.5)
        if 0.1 * 0.3**iteration < noise and change.max() < 1e-4:
            break
    log_income = coefficients @ features.T
    # A row that no smooth curve passes so near, such as a dented one, sends the iteration astray.
    astray = np.abs(np.nan_to_num(cumulative - fitted)).max(axis=1) > 0.02 + 5 * noise
    if astray.any():
        log_income[astray] = complete(cumulative[astray], x, 10 * noise, prior).log_income
    return Completion(edges, log_income)


def ordinate_covariance(completion: Completion, x: Array, households: Array) -> Array:
    """Return the sampling covariance (T, K, K) of Lorenz ordinates at `x` (K,).

    It is the variance of their influence functions over `households` (T,).
    """
    widths = np.diff(completion.edges)
    income = np.maximum.accumulate(completion.shares() / widths, axis=1)
    # Incomes too rare to turn up in a sample would make the variance infinite, not typical.
    rarest = np.searchsorted(completion.edges, 1 - 0.1 / households) - 1
    income = np.minimum(income, np.take_along_axis(income, rarest[:, None], axis=1))
    above = np.searchsorted(completion.edges, x)
    quantile = (income[:, above - 1] + income[:, above])[:, None] / 2
    influence = np.minimum(income[..., None] - quantile, 0)
    influence -= completion.lorenz(x)[:, None] * income[..., None]
    influence -= (widths @ influence)[:, None]
    return (influence.transpose(0, 2, 1) * widths) @ influence / households[:, None, None]

"""How a period's curve scatters around its typical one, and how it moves with the points.

Let J be the slopes of the contrasts in the log increments, C the prior covariance of those, and
G = C J' (J C J')^-1. The figures' true values scatter around the typical ones by their rounding,
r. Given them, the log increments are drawn in the directions that leave them unchanged:

    e = (I - G J) loadings S^(1/2) z + G r,

for the covariance S of the latent values given the figures.
"""

from typing import NamedTuple

import numpy as np
from scipy import special

from pymc_fssm.arrays import Array
from pymc_fssm.curves.interpolation.batches import Batch
from pymc_fssm.curves.interpolation.contrasts import Contrasts, figure_weights, rise_weights
from pymc_fssm.curves.prior.reference import reference
from pymc_fssm.kernels.increments import FEATURE_OFFSET

# All are assumed.
ROUNDING_NORMALS = 24  # the main directions of a period's rounding; the others are left out
_LEAST_ERROR = 1e-5  # of a log contrast, where figures repeat one another
_FEATURE_ERROR = 0.02  # of a feature, so that a group with next to nothing does not answer to noise
_WATCHED = special.logit([0.01, 0.05, 0.15, 0.5, 0.85, 0.95, 0.99])


class Errors(NamedTuple):
    """Of a layout's n increments and then F contrasts, relative to the typical ones."""

    root: Array  # (N, n + F)
    slopes: Array  # (K + 2, n), of the increments alone, on the features of the points
    scales: Array  # (T,), by which each period's errors are multiplied
    effects: Array  # (N, 1 + watched), of each normal on the Gini and on some relative incomes


def symmetric_root(covariance: Array) -> Array:
    """Return the symmetric root of a covariance, which varies smoothly from period to period."""
    values, vectors = np.linalg.eigh(covariance)
    return vectors * np.sqrt(values.clip(0)) @ vectors.T


class _Linear:
    """A batch's prior, made linear at its average typical curve."""

    def __init__(self, batch: Batch) -> None:
        self.layout = batch.layout
        self.has_debts = batch.layout.figures.has_debts
        self.increments = batch.typical.mean(axis=0)
        self.latent_prior, self.cell_prior = batch.blend.prior_covariance()
        ends = self.layout.curves.nodes[[0, -1], None]
        self.of_mean = self.slopes_of(*ends)[0]
        self.mean = self.of_mean.sum()

    def slopes_of(self, low: Array, high: Array) -> Array:
        """Return the slopes (J, n) of figures between these log odds; a row sums to its figure."""
        return figure_weights(self.layout.curves, low, high, self.has_debts) * self.increments

    def cross(self, slopes: Array) -> Array:
        """Return C J', (n, F), for J = `slopes`."""
        loadings = self.layout.loadings
        shared = loadings @ (self.latent_prior @ (slopes @ loadings).T)
        return shared + self.cell_prior[:, None] * slopes.T

    def covariance(self, slopes: Array) -> Array:
        """Return J C J', (F, F), for J = `slopes`."""
        return self.layout.covariance(slopes, self.latent_prior, self.cell_prior)

    def watched(self) -> Array:
        """Return the slopes (1 + watched, n) of the Gini and of some relative incomes."""
        of_gini = self.layout.curves.gini_weights * self.increments
        slopes = np.vstack([of_gini, self.slopes_of(_WATCHED, _WATCHED)]) / self.mean
        return slopes - np.outer(slopes.sum(axis=1), self.of_mean / self.mean)


def _rounding_root(prior: Array, noise: Array) -> Array:
    """Return a root (F, ROUNDING_NORMALS) of the covariance of figures that were seen in noise."""
    values, vectors = np.linalg.eigh(prior @ np.linalg.solve(prior + noise, noise))
    root = (vectors * np.sqrt(values.clip(0)))[:, ::-1][:, :ROUNDING_NORMALS]
    return np.pad(root, ((0, 0), (0, ROUNDING_NORMALS - root.shape[1])))


def root_of_points(batch: Batch) -> Array:
    """Return a root (K, N) of the true points' covariance, given one period's rounded shares."""
    layout = batch.layout
    linear = _Linear(batch)
    slopes = linear.slopes_of(layout.low, layout.high)
    of_means = _rounding_root(linear.covariance(slopes), layout.figures.errors)
    widths = layout.figures.high - layout.figures.low
    return (widths[:, None] * of_means).cumsum(axis=0)[:-1, : len(widths) - 1]


def _response(linear: _Linear, x: Array, share_errors: Array | None) -> Array:
    """Return the slopes (n, K + 2) of the log increments on the features of points at `x`.

    `share_errors` (K + 1, K + 1) is the covariance of the rounding of the groups' means.
    """
    groups = len(x) + 1
    # The poorest group's mean is not a feature where it may be negative, and the richest's is.
    used = np.arange(groups) + linear.has_debts
    to_rises = Contrasts(used.clip(max=groups - 1), np.where(used < groups, used - 1, -1))
    slopes = rise_weights(linear.layout.curves, x, linear.has_debts) * linear.increments
    slopes /= linear.mean
    units = slopes.sum(axis=1, keepdims=True) + FEATURE_OFFSET
    noise = _FEATURE_ERROR**2 * np.eye(groups)
    if share_errors is not None:
        noise += to_rises.covariance(share_errors) / (units * units.T)
    response = np.zeros((len(linear.increments), groups + 1))
    slopes /= units
    spread = linear.covariance(slopes) + noise
    response[:, used] = np.linalg.solve(spread, linear.cross(slopes).T).T
    return response


def find_errors(batch: Batch, x: Array) -> Errors:
    """Return the errors of a batch whose curves are followed at the points `x` (K,)."""
    layout = batch.layout
    evidence = batch.blend.evidence
    linear = _Linear(batch)
    raw = layout.rows * linear.increments
    contrasts = raw.sum(axis=1, keepdims=True)
    units = contrasts + evidence.offsets[:, None]
    slopes = raw / units
    cross = linear.cross(slopes)
    prior = linear.covariance(slopes)
    spread = prior + _LEAST_ERROR**2 * np.eye(len(slopes))
    free = layout.loadings - cross @ np.linalg.solve(spread, slopes @ layout.loadings)
    root = reference().constants["spread"] * free @ symmetric_root(batch.latent_covariance)
    response = _response(linear, x, None if batch.points is None else layout.figures.errors)
    # Contrasts that the points give have no errors of their own.
    of_contrasts = np.zeros((len(slopes), root.shape[1]))
    if batch.points is None:
        rounding = _rounding_root(prior, evidence.noise)
        root = np.hstack([root, cross @ np.linalg.solve(spread, rounding)])
        of_contrasts = np.hstack([of_contrasts, rounding * units / contrasts])

    # The last normal is left to the very poorest.
    root, of_contrasts = (np.pad(part, ((0, 0), (0, 1))) for part in (root, of_contrasts))
    watched = linear.watched()
    variances = batch.blend.variances(watched[0] @ free).clip(1e-300)
    return Errors(
        root=np.vstack([root, of_contrasts]).T,
        slopes=response.T,
        scales=np.sqrt(variances / variances.mean()),
        effects=(watched @ root).T,
    )

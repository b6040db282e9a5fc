"""Divide a table's movement into random walks along some directions, and noise.

    y_t = mean + directions' a_t + e_t,    a_t = a_{t-1} + N(0, steps),
    e_t ~ N(0, known + sum_i s_i^2 pattern_i).

If the table's sample size is given, two more patterns are its sampling error, whose s_i^2 is a
design effect, and the rare very rich household that takes a part of every other's share.

The covariance `steps` and the sizes s are set at the mode of their posterior, with the walks
integrated out.
"""

from typing import NamedTuple

import numpy as np
from scipy import optimize

from pymc_fssm.arrays import Array, Flags, Integers
from pymc_fssm.curves.bounds import rounding_pattern
from pymc_fssm.curves.interpolation.typical import average_curve
from pymc_fssm.curves.noise.sampling_error import covariance_of
from pymc_fssm.data.lorenz_data import LorenzData

# All are assumed. A series of some length outweighs these priors.
_LATEST_PERIODS = 200  # more add time and no accuracy
_MOST_COLUMNS = 128  # likewise
_PAIRS = 32
# The noise has four patterns of its own. These are their usual sizes, at which the prior centres:
# the scatter of a sample of so many households, with and without its richest; a roughness like that
# of rounding to this unit; and independent errors of this sd.
_KINDS = 6
_HOUSEHOLDS = 1e4
_ROUGHNESS = 3e-4
_ERROR = 1e-4
_FEW = 5  # a sample this small is taken to reach no further than the top 2%, like a top-coded one
# Most of that scatter is usually sampling error. Where that is given, this part of it is left.
_LEFT_BESIDE_SAMPLING = 0.03
_RICHEST = 0.2  # the variance from a very rich household, over the top share's sampling variance
# Noise in amounts makes the shares that they imply rougher than the sample's own, by this part of
# each point's sampling sd.
_IMPLIED = 0.03
_LOG_SD = 1.0  # the prior's, of each log sd
_LOG_DESIGN_SD = 0.2  # the same of the sampling error's
_LINK_SD = 0.7  # the prior's, of one walk's standardised loading on another
_LEAST_ERROR = 3e-7  # the sd of an unrounded share's error; none at all would leave no density
_SEARCHED = (-6, 8)  # the range of each unknown, far beyond where its prior has mass


class Scatter(NamedTuple):
    """The likeliest covariances."""

    smooth: Array  # (K, K), of the noise that any set of incomes could have
    independent: Array  # (K, K), of errors at single points
    design_effect: float  # by which the sampling covariance is multiplied
    richest: Array  # (K, K), added to it, for each unit of the top share's sampling variance
    steps: Array  # (D, D), of the walks' innovations, in units of the directions

    def errors(self, rounding: Array, sampling: Array) -> Array:
        """Return the covariances (T, K, K) of all that is no feature of the population."""
        of_samples = self.design_effect * sampling + self.richest * sampling[..., -1:, -1:]
        return rounding + self.independent + of_samples


def rounding_errors(data: LorenzData, average: Array) -> Array:
    """Return the covariances (T, K, K) that rounding gives points like `average` (K,).

    If all periods have the same, there is only one.
    """
    # Beside amounts, the errors of shares are weighed with all the other figures of their period.
    units = data.units * (data.amounts is None)
    units = units if np.ptp(units) else units[:1]
    least = _LEAST_ERROR**2 * np.eye(len(data.x))
    return units[:, None, None] ** 2 * rounding_pattern(average) + least


def _some_pairs(columns: Flags) -> Flags:
    """Thin too many `columns` (K,) to pairs of neighbours, which still show how rough they are."""
    places = np.flatnonzero(columns)
    if len(places) <= _MOST_COLUMNS:
        return columns
    firsts = np.linspace(0, len(places) - 2, _PAIRS).round().astype(int)
    return np.isin(np.arange(len(columns)), places[[firsts, firsts + 1]])


def _independent_rows(values: Array) -> tuple[Flags, Array, Array]:
    """Turn the commonest kind of row into independent ones, by the modes of a random walk.

    Returns which columns they hold, the rows, and the walk's variance in each.
    """
    seen = np.isfinite(values)
    if not seen.any():
        return np.ones(values.shape[1], bool), values[:0], np.zeros(0)
    kinds, counts = np.unique(seen[seen.any(axis=1)], axis=0, return_counts=True)
    columns = _some_pairs(kinds[(counts * kinds.sum(axis=1)).argmax()])
    times = np.flatnonzero(seen[:, columns].all(axis=1))[-_LATEST_PERIODS:]
    centring = np.eye(len(times)) - 1 / len(times)
    spans, modes = np.linalg.eigh(centring @ np.minimum.outer(times, times) @ centring)
    return columns, modes[:, 1:].T @ values[times][:, columns], spans[1:]


class _Unknowns(NamedTuple):
    """What is fitted. The optimiser holds them as one vector, in this order."""

    log_sizes: Array  # (_KINDS,), the log sds s
    log_scales: Array  # (D,), of the walks
    loadings: Array  # of each walk on the earlier ones, if they are linked

    @classmethod
    def split(cls, vector: Array, walks: int) -> "_Unknowns":
        return cls(*np.split(vector, [_KINDS, _KINDS + walks]))

    def joined(self) -> Array:
        return np.concatenate(self)

    def root(self, links: tuple[Integers, ...]) -> Array:
        """Return the root (D, D) of the walks' covariance; `links` are the loadings' cells."""
        unit = np.eye(len(self.log_scales))
        unit[links] = self.loadings
        return np.exp(self.log_scales)[:, None] * unit


def _richest_pattern(average: Array) -> Array:
    return _RICHEST * np.outer(average, average) / max(average[-1] ** 2, _ERROR)


def _noise_patterns(data: LorenzData, average: Array, noisy: bool, given: Array | None) -> Array:
    """Return the covariances (_KINDS, K, K) of the kinds of noise, at their usual sizes."""
    sizes = np.array([_HOUSEHOLDS, _FEW])
    sampling, of_few = covariance_of(average_curve(data, average), data.x, sizes)
    without_the_richest = of_few * _FEW / _HOUSEHOLDS
    rough = _ROUGHNESS**2 * rounding_pattern(average)
    independent = noisy * (_ERROR**2 * np.eye(len(data.x)))
    patterns = np.zeros((_KINDS, *rough.shape))
    patterns[:4] = sampling, without_the_richest, rough, independent
    if given is not None:
        patterns[:2] *= _LEFT_BESIDE_SAMPLING
        if data.amounts is not None:
            patterns[3] += _IMPLIED**2 * np.diag(np.diag(given))
        patterns[4:] = _richest_pattern(average) * given[-1, -1], given
    return patterns


def fit_scatter(
    data: LorenzData, average: Array, directions: Array, known: Array | float = 0.0,
    noisy: bool = True, linked: bool = False, sampling: Array | None = None,
) -> Scatter:  # fmt: skip
    """Fit a table, whose `average` is (K,), by the mode of a normal likelihood.

    `directions` (D, K) are the walks' usual steps; if `linked`, they may be correlated. The noise
    has a `known` part (K, K), a part like `sampling` (K, K), and if `noisy` also independent
    errors.
    """
    patterns = _noise_patterns(data, average, noisy, sampling)
    count = len(directions)
    links = np.nonzero(np.tri(count, k=-1) * linked)
    prior_sd = _Unknowns(
        log_sizes=np.append(np.full(_KINDS - 1, _LOG_SD), _LOG_DESIGN_SD),
        log_scales=np.full(count, _LOG_SD),
        loadings=np.full(len(links[0]), _LINK_SD),
    ).joined()
    columns, rows, spans = _independent_rows(data.cumulative)
    among = np.ix_(columns, columns)
    parts = patterns[:, among[0], among[1]]
    steps = directions[:, columns]
    known = np.broadcast_to(known, patterns.shape[1:])[among]

    def loss(vector: Array) -> tuple[float, Array]:
        """Return minus twice the log posterior, and its gradient."""
        unknowns = _Unknowns.split(vector, count)
        variances = np.exp(2 * unknowns.log_sizes)
        root = unknowns.root(links)
        walks = steps.T @ root @ root.T @ steps
        covariance = known + np.tensordot(variances, parts, 1) + spans[:, None, None] * walks
        # The search may try walks so large that the noise is lost in rounding.
        covariance += 1e-13 * covariance * np.eye(len(known))
        precision = np.linalg.inv(covariance)
        pulls = (precision @ rows[..., None])[..., 0]
        deviance = np.linalg.slogdet(covariance)[1].sum() + (pulls * rows).sum()

        on_covariance = precision - pulls[..., None] * pulls[:, None]
        on_root = 2 * steps @ np.tensordot(spans, on_covariance, 1) @ steps.T @ root
        gradient = _Unknowns(
            log_sizes=2 * variances * np.tensordot(parts, on_covariance.sum(axis=0)),
            log_scales=(on_root * root).sum(axis=1),
            loadings=(on_root * np.exp(unknowns.log_scales)[:, None])[links],
        ).joined()
        return deviance + ((vector / prior_sd) ** 2).sum(), gradient + 2 * vector / prior_sd**2

    limits = [_SEARCHED] * len(prior_sd)
    if sampling is not None:
        # A table that is smoother than its samples should be has dependent ones, not larger ones.
        limits[_KINDS - 1] = (0, _SEARCHED[1])
    best = np.zeros_like(prior_sd)  # the prior's mode
    if len(rows):
        best = optimize.minimize(loss, best, jac=True, bounds=limits, tol=1e-6).x
    unknowns = _Unknowns.split(best, count)
    variances = np.exp(2 * unknowns.log_sizes)
    root = unknowns.root(links)
    return Scatter(
        smooth=np.tensordot(variances[:3], patterns[:3], 1),
        independent=variances[3] * patterns[3],
        richest=variances[4] * _richest_pattern(average),
        design_effect=float(variances[5]),
        steps=root @ root.T,
    )

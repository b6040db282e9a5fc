"""Shares that were computed from a household survey, and scatter around the population's.

    y_t ~ N(f_t, nu^2 (V(y~_t) / n_t + R_t)),

for n_t households, the covariance V of `curves.noise.sampling_error`, the table y~ smoothed over
time, and the covariance R_t of rounding.
"""

from dataclasses import dataclass

import numpy as np
from scipy import ndimage

from pymc_fssm.arrays import Array, ByPeriod, TableLike, Tensor
from pymc_fssm.components.fitted import Fitted
from pymc_fssm.components.observations.noise import Noise, Observation, add_size
from pymc_fssm.components.observations.normal import NormalObserver, correlated_normal
from pymc_fssm.components.priors import Hyper
from pymc_fssm.components.recorder import Recorder
from pymc_fssm.components.stand_ins import NOISE
from pymc_fssm.components.state_space import Observer
from pymc_fssm.components.weights import WeightedBasis
from pymc_fssm.curves.bounds import rounding_pattern
from pymc_fssm.curves.interpolation.typical import filled
from pymc_fssm.curves.noise.sampling_error import ordinate_covariance
from pymc_fssm.data.alignment import by_period
from pymc_fssm.data.errors import DataError
from pymc_fssm.data.lorenz_data import LorenzData
from pymc_fssm.data.missing import as_numbers
from pymc_fssm.data.shares import Table

# Assumed. The covariance is evaluated at a curve smoothed over this many periods (one sd), so that
# a sample that happens to miss the rich is not also taken to be precise.
_SMOOTHING = 4.0


def sample_sizes(sample_size: ByPeriod, data: LorenzData) -> Array:
    """Return the households (T,) behind each period; periods without data get the median."""
    sizes = by_period("sample_size", sample_size, data.time, data.observed_periods).reshape(
        len(data.time), 1
    )
    has_data = np.isfinite(data.cumulative).any(axis=1, keepdims=True)
    valid = np.isfinite(sizes) & (sizes >= 1)
    Table(sizes, list(data.time), ["all"]).refuse(
        has_data & ~valid, "sample_size is {value}; give the number of households, at least 1."
    )
    return np.where(valid, sizes, np.median(sizes[valid]) if valid.any() else 1)[:, 0]


def smoothed_curves(data: LorenzData) -> Array:
    """Return the table (T, K) smoothed over time, with its gaps filled."""
    observed = data.observed_periods
    if not observed:
        raise DataError("Survey noise depends on the shares, and none is observed.")
    curves = filled(data.cumulative[observed], data.x, data.debt > 0)
    curves = ndimage.gaussian_filter1d(curves, _SMOOTHING, axis=0)
    times = np.arange(len(data.time))
    return np.stack([np.interp(times, observed, column) for column in curves.T], axis=1)


def equivalent_sizes(standard_errors: TableLike, data: LorenzData) -> Array:
    """Return the sample sizes (T,) that give the groups' shares this total variance.

    A period whose errors are all unknown gets a size between its neighbours'.
    """
    periods, points = data.cumulative.shape
    if np.ndim(standard_errors) == 1:
        standard_errors = np.tile(as_numbers(standard_errors), (periods, 1))
    errors = by_period("standard_errors", standard_errors, data.time, data.observed_periods)
    if errors.shape != (periods, points + 1) or not 0 < np.nanmax(errors, initial=0) < 0.1:
        raise DataError(
            f"standard_errors must give the {points + 1} groups' shares' errors as fractions "
            "(0.002 for 0.2 points), with NaN where unknown."
        )
    nominal = 1e4  # any size does; it only sets how far into the tail a sample reaches
    covariance = ordinate_covariance(
        smoothed_curves(data), data.x, np.full(periods, nominal), data.debt > 0
    )
    difference = np.eye(points + 1, points) - np.eye(points + 1, points, -1)
    variances = np.einsum("gk,tkl,gl->tg", difference, covariance, difference)
    with np.errstate(invalid="ignore", divide="ignore"):
        ratio = (variances * np.isfinite(errors)).sum(axis=1) / np.nansum(errors**2, axis=1)
    known = np.flatnonzero(np.isfinite(ratio) & (ratio > 0))
    return nominal * np.exp(np.interp(np.arange(periods), known, np.log(ratio[known])))


def survey_covariance(data: LorenzData, sizes: Array) -> Array:
    """Return the covariance (T, K, K) of shares from samples of `sizes` (T,), once rounded."""
    curves = smoothed_curves(data)
    rounding = data.units[:, None, None] ** 2 * rounding_pattern(curves.mean(axis=0))
    return ordinate_covariance(curves, data.x, sizes, data.debt > 0) + rounding


@dataclass(frozen=True)
class SurveyNoise(Noise):
    """The sampling error of shares from so many households, `sizes` (T,), times `nu`."""

    sizes: Array

    def add(self, recorder: Recorder, combined: Tensor, prior: Hyper | None) -> Observation:
        # Assumed: nu is a design effect's root, near 1 and within about a third of it.
        prior = prior or (10, 10)
        size = add_size(recorder, prior)
        covariance = survey_covariance(recorder.data, self.sizes)
        recorder.add_dim("other_point", recorder.data.x)
        recorder.constant("survey_covariance", covariance, "time", "point", "other_point")
        observed = recorder.observe(correlated_normal, combined, size**2 * covariance)
        return Observation(observed, prior, covariance)

    def read(self, fitted: Fitted, combined: WeightedBasis) -> Observer:
        covariance = fitted.constant("survey_covariance")
        return NormalObserver(combined, covariance[None], NOISE.read(fitted))

"""The sampling covariance of shares that were computed from a household survey."""

from dataclasses import dataclass

import numpy as np
import pandas as pd
from pytensor.tensor import TensorVariable
from scipy import ndimage

from pymc_fssm.arrays import Array, ByPeriod, TableLike, Tensor
from pymc_fssm.components.fitted import Fitted
from pymc_fssm.components.observations.noise import CurveOfState, add_correlated
from pymc_fssm.components.observations.normal import NormalObserver
from pymc_fssm.components.priors import Hyper
from pymc_fssm.components.recorder import Recorder
from pymc_fssm.components.stand_ins import NOISE
from pymc_fssm.components.state_space import Observer
from pymc_fssm.curves.completion import complete, ordinate_covariance
from pymc_fssm.data.errors import DataError
from pymc_fssm.data.lorenz_data import LorenzData, on_calendar
from pymc_fssm.data.shares import Table

# The covariance is evaluated at a curve smoothed over this many periods (one sd), so that a
# sample that happens to miss the rich is not also taken to be precise.
_SMOOTHING = 4.0


def by_period(option: str, values: TableLike, data: LorenzData) -> Array:
    """Spread a number, or rows for all periods or for those with data, over the calendar."""
    periods, observed = len(data.time), data.observed_periods
    if isinstance(values, pd.Series | pd.DataFrame) and len(values) != periods:
        values = on_calendar(values.to_numpy(float), list(values.index))
    given = np.asarray(values, dtype=float)
    if given.ndim == 0:
        return np.full(periods, given)
    if len(given) not in (periods, len(observed)):
        raise DataError(
            f"{option} has {len(given)} rows; give one for each of the {periods} periods."
        )
    spread = np.full((periods, *given.shape[1:]), np.nan)
    spread[observed if len(given) < periods else slice(None)] = given
    return spread


def sample_sizes(sample_size: ByPeriod, data: LorenzData) -> Array:
    """Return the households (T,) behind each period; periods without data get the median."""
    sizes = by_period("sample_size", sample_size, data).reshape(len(data.time), 1)
    has_data = np.isfinite(data.cumulative).any(axis=1, keepdims=True)
    valid = np.isfinite(sizes) & (sizes >= 1)
    Table(sizes, list(data.time), ["all"]).refuse(
        has_data & ~valid, "sample_size is {value}; give the number of households, at least 1."
    )
    return np.where(valid, sizes, np.median(sizes[valid]) if valid.any() else 1)[:, 0]


def _smoothed_curves(data: LorenzData) -> Array:
    observed = data.observed_periods
    if not observed:
        raise DataError("Survey noise depends on the shares, and none is observed.")
    curves = complete(data.cumulative[observed], data.x, 1e-3).lorenz(data.x)
    curves = ndimage.gaussian_filter1d(curves, _SMOOTHING, axis=0)
    times = np.arange(len(data.time))
    return np.stack([np.interp(times, observed, column) for column in curves.T], axis=1)


def _sampling_covariance(data: LorenzData, sizes: Array) -> Array:
    return ordinate_covariance(complete(_smoothed_curves(data), data.x, 5e-4), data.x, sizes)


def equivalent_sizes(standard_errors: TableLike, data: LorenzData) -> Array:
    """Return the sample sizes (T,) that give the groups' shares this total variance."""
    periods, points = data.cumulative.shape
    if np.ndim(standard_errors) == 1:
        standard_errors = np.tile(standard_errors, (periods, 1))
    errors = by_period("standard_errors", standard_errors, data)
    if errors.shape != (periods, points + 1) or not 0 < np.nanmax(errors, initial=0) < 0.1:
        raise DataError(
            f"standard_errors must give the {points + 1} groups' shares' errors as fractions "
            "(0.002 for 0.2 points), with NaN where unknown."
        )
    nominal = 1e4  # any size does; it only sets how far into the tail a sample reaches
    covariance = _sampling_covariance(data, np.full(periods, nominal))
    difference = np.eye(points + 1, points) - np.eye(points + 1, points, -1)
    variances = np.einsum("gk,tkl,gl->tg", difference, covariance, difference)
    with np.errstate(invalid="ignore", divide="ignore"):
        ratio = (variances * np.isfinite(errors)).sum(axis=1) / np.nansum(errors**2, axis=1)
    return nominal * ratio


def survey_covariance(data: LorenzData, sizes: Array) -> Array:
    """Return the covariance (T, K, K) of shares from samples of `sizes` (T,), once rounded."""
    # Independent rounding errors in the groups, accumulated and then rescaled to sum to 1.
    rescaled = np.tri(len(data.x), len(data.x) + 1) - data.x[:, None]
    return _sampling_covariance(data, sizes) + data.rounding**2 / 12 * rescaled @ rescaled.T


@dataclass(frozen=True)
class SurveyNoise:
    """The sampling error of shares from so many households, `sizes` (T,), times `nu`."""

    sizes: Array

    def add(self, recorder: Recorder, curve: Tensor, prior: Hyper) -> tuple[TensorVariable, Array]:
        covariance = survey_covariance(recorder.data, self.sizes)
        return add_correlated(recorder, curve, prior, "survey_covariance", covariance), covariance

    def read(self, fitted: Fitted, curve: CurveOfState) -> Observer:
        return NormalObserver(curve, fitted.constant("survey_covariance")[None], NOISE.read(fitted))

"""The sampling covariance of shares that were computed from a household survey."""

from typing import Any

import numpy as np
import pandas as pd
from scipy import ndimage

from pymc_fssm.arrays import Array
from pymc_fssm.curves.completion import complete, ordinate_covariance
from pymc_fssm.data.errors import DataError
from pymc_fssm.data.lorenz_data import LorenzData, on_calendar
from pymc_fssm.data.shares import Table

# The covariance is evaluated at a curve smoothed over this many periods (one sd), so that a
# sample that happens to miss the rich is not also taken to be precise.
_SMOOTHING = 4.0


def by_period(option: str, values: Any, data: LorenzData) -> Array:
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


def sample_sizes(sample_size: Any, data: LorenzData) -> Array:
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


def survey_covariance(
    data: LorenzData, sample_size: Any, standard_errors: Any
) -> tuple[Array, Array]:
    """Return the covariance (T, K, K) of the cumulative shares, and the sample sizes (T,).

    Standard errors of the groups' shares (T, K + 1) are turned into the sample size that gives
    the same total variance. The rounding of the published shares is added.
    """
    if sample_size is not None and standard_errors is not None:
        raise DataError("Give sample_size or standard_errors, not both.")
    completion = complete(_smoothed_curves(data), data.x, 5e-4)
    periods, points = data.cumulative.shape
    if standard_errors is not None:
        errors = np.asarray(standard_errors, dtype=float)
        if errors.ndim == 1:
            standard_errors = np.tile(errors, (periods, 1))
        errors = by_period("standard_errors", standard_errors, data)
        if errors.shape != (periods, points + 1) or not 0 < np.nanmax(errors, initial=0) < 0.1:
            raise DataError(
                f"standard_errors must give the {points + 1} groups' shares' errors as fractions "
                "(0.002 for 0.2 points), with NaN where unknown."
            )
        nominal = 1e4  # any size does; it only sets how far into the tail a sample reaches
        covariance = ordinate_covariance(completion, data.x, np.full(periods, nominal))
        difference = np.eye(points + 1, points) - np.eye(points + 1, points, -1)
        variances = np.einsum("gk,tkl,gl->tg", difference, covariance, difference)
        with np.errstate(invalid="ignore", divide="ignore"):
            ratio = (variances * np.isfinite(errors)).sum(axis=1) / np.nansum(errors**2, axis=1)
        sample_size = nominal * ratio
    sizes = sample_sizes(sample_size, data)
    # Independent rounding errors in the groups, accumulated and then rescaled to sum to 1.
    rescaled = np.tri(points, points + 1) - data.x[:, None]
    rounding = data.rounding**2 / 12 * rescaled @ rescaled.T
    return ordinate_covariance(completion, data.x, sizes) + rounding, sizes

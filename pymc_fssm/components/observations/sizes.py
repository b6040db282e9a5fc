"""The size of each period's sample, from the options that give it or imply it.

Standard errors stand for the simple random sample whose figures have the same total variance.
"""

import numpy as np

from pymc_fssm.arrays import Array, ByPeriod, TableLike
from pymc_fssm.curves.interpolation.typical import typical_means
from pymc_fssm.curves.noise.samples import Samples, smoothed_curves
from pymc_fssm.curves.noise.sampling_error import ordinate_covariance
from pymc_fssm.data.alignment import by_period
from pymc_fssm.data.calendar import show
from pymc_fssm.data.errors import DataError
from pymc_fssm.data.lorenz_data import LorenzData
from pymc_fssm.data.missing import as_numbers

_NOMINAL = 1e4  # any size does; it only sets how far into the tail a sample reaches
_LARGEST_ERROR = 0.1  # assumed, of a fraction; a larger one is in percent


def sample_sizes(sample_size: ByPeriod, data: LorenzData) -> Array:
    """Return the households (T,) behind each period; periods without data get the median."""
    wanted = f"sample_size must be a number of households, or {len(data.time)} such: one a period."
    is_word = isinstance(sample_size, str) and not sample_size[:1].isdigit()
    if is_word or isinstance(sample_size, bool):
        raise DataError(wanted)
    sizes = by_period("sample_size", sample_size, data.time, data.observed_periods)
    if sizes.size != len(data.time):
        raise DataError(wanted)
    sizes = sizes.ravel()
    valid = np.isfinite(sizes) & (sizes >= 1)
    for t in data.observed_periods:
        if np.isnan(sizes[t]):
            raise DataError(
                f"Period {show(data.time[t])}: sample_size is missing. Give the number of "
                "households. If the period had no sample, give the whole population's."
            )
        if not valid[t]:
            raise DataError(
                f"Period {show(data.time[t])}: sample_size is {sizes[t]:g}; give the number of "
                "households, at least 1."
            )
    return np.where(valid, sizes, np.median(sizes[valid]) if valid.any() else 1)


def with_unknown_sizes(sizes: Array) -> Array:
    """Give each period whose size (T,) is not known one between its neighbours'."""
    known = np.flatnonzero(np.isfinite(sizes) & (sizes > 0))
    return np.exp(np.interp(np.arange(len(sizes)), known, np.log(sizes[known])))


def _of_shares(data: LorenzData) -> Array:
    """Return the variances (T, K + 1) of the groups' shares, in a sample of one."""
    periods, points = data.cumulative.shape
    sizes = np.full(periods, _NOMINAL)
    covariance = ordinate_covariance(smoothed_curves(data), data.x, sizes, data.debt > 0)
    difference = np.eye(points + 1, points) - np.eye(points + 1, points, -1)
    return _NOMINAL * np.einsum("gk,tkl,gl->tg", difference, covariance, difference)


def _of_brackets(below: Array) -> Array:
    """Return the same (T, B) of brackets' fractions of people, from those `below` the limits."""
    fractions = np.diff(below, prepend=0, append=1)
    return fractions * (1 - fractions)


def _of_thresholds(data: LorenzData, ranks: Array) -> Array:
    """Return the same (T, J) of the incomes at `ranks`, relative to the mean."""
    samples = Samples(data, np.full(len(data.time), _NOMINAL))
    variances = np.full(ranks.shape, np.nan)
    for t in data.observed_periods:
        seen = np.isfinite(ranks[t])
        influences = samples.influences(t, ranks[t, seen])
        on_figures = influences.on_figures(ranks[t, seen], ranks[t, seen])
        variances[t, seen] = _NOMINAL * np.diag(influences.covariance(on_figures))
    return variances


def _variances(errors: Array, data: LorenzData) -> tuple[Array, Array]:
    """Return the variances that `errors` (T, J) state, and those of a sample of one."""
    groups = len(data.x) + 1
    are_fractions = np.nanmax(errors) < _LARGEST_ERROR
    wanted = f"the {groups} groups' shares' errors as fractions (0.002 for 0.2 points)"
    if data.amounts and np.isnan(data.published).all():
        below = data.amounts.low[:, data.amounts.is_limit.any(axis=0)]
        if below.size:
            wanted = f"the errors of the {below.shape[1] + 1} brackets' fractions of all people"
            if are_fractions and errors.shape[1] == below.shape[1] + 1:
                return errors**2, _of_brackets(below)
        else:
            wanted = f"the errors of the {data.amounts.low.shape[1]} incomes, in their unit"
            if errors.shape == data.amounts.low.shape:
                relative = errors / typical_means(data)[:, None]
                return relative**2, _of_thresholds(data, data.amounts.low)
    if are_fractions and errors.shape[1] == groups:
        return errors**2, _of_shares(data)
    raise DataError(f"standard_errors must give {wanted}, with NaN where unknown.")


def equivalent_sizes(standard_errors: TableLike, data: LorenzData) -> Array:
    """Return the sample sizes (T,) that give the table's figures these errors."""
    if np.ndim(standard_errors) == 1:
        standard_errors = np.tile(as_numbers(standard_errors), (len(data.time), 1))
    errors = by_period("standard_errors", standard_errors, data.time, data.observed_periods)
    if errors.ndim != 2 or not np.nanmax(errors, initial=0) > 0:
        raise DataError(
            "standard_errors must give an error for each figure of a period, with NaN where "
            "unknown, and some must be positive."
        )
    stated, of_one = _variances(errors, data)
    is_known = np.isfinite(stated + of_one)
    with np.errstate(invalid="ignore", divide="ignore"):
        sizes = of_one.sum(axis=1, where=is_known) / stated.sum(axis=1, where=is_known)
    if not np.isfinite(sizes).any():
        raise DataError("standard_errors has no error for any period that has data.")
    return with_unknown_sizes(sizes)

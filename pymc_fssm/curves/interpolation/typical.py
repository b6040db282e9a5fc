"""Each period's typical curve, without its errors, for what must be chosen before sampling."""

from dataclasses import replace
from functools import lru_cache

import numpy as np

from pymc_fssm.arrays import Array
from pymc_fssm.curves.bounds import with_ends
from pymc_fssm.curves.drawn import PeriodCurves
from pymc_fssm.curves.interpolation.batches import figure_batches, keep_batches, share_batches
from pymc_fssm.data.lorenz_data import LorenzData

_SAME_POINTS = 10  # decimals, beyond which averages differ only by the order of their sums


def typical_curves(points: Array, x: Array, at: Array, has_debts: bool = False) -> Array:
    """Return the curves (T, P) at `at` that pass through what is observed of `points` (T, K).

    Every row must have a point. Where noise has dented a row, the curve is dented too.
    """
    curves = np.empty((len(points), len(at)))
    patterns, which = np.unique(np.isfinite(points), axis=0, return_inverse=True)
    for number, seen in enumerate(patterns):
        rows = np.flatnonzero(which.ravel() == number)
        published = points[np.ix_(rows, seen)]
        for batch in share_batches(published, x[seen], has_debts):
            typical = batch.typical_curves()
            dents = np.pad(published[batch.positions] - typical.value(x[seen]), ((0, 0), (1, 1)))
            between = [np.interp(at, with_ends(x[seen]), dent) for dent in dents]
            curves[rows[batch.positions]] = typical.value(at) + between
    return curves


def average_curve(data: LorenzData, average: Array) -> PeriodCurves:
    """Return the typical curve through a table's `average` points (K,)."""
    if data.amounts is not None and len(data.observed_periods) == 1:
        return figure_batches(data)[0].typical_curves()
    return _curve_through(tuple(average.round(_SAME_POINTS)), tuple(data.x), data.debt > 0)


@lru_cache(1)  # the basis and the noise each ask for it, twice
def _curve_through(
    points: tuple[float, ...], x: tuple[float, ...], has_debts: bool
) -> PeriodCurves:
    (batch,) = share_batches(np.array([points]), np.array(x), has_debts)
    return batch.typical_curves()


def filled(points: Array, x: Array, has_debts: bool = False) -> Array:
    """Fill the missing cells of `points` (T, K) from the same row's others; gaps stay NaN."""
    seen = np.isfinite(points)
    result = points.copy()
    partial = seen.any(axis=1) & ~seen.all(axis=1)
    result[partial] = typical_curves(points[partial], x, x, has_debts)
    return result


def observed_rows(data: LorenzData) -> Array:
    """Return the points (N, K) of the periods that have data, with their missing cells filled."""
    return filled(data.cumulative[data.observed_periods], data.x, data.debt > 0)


def with_implied_shares(data: LorenzData) -> LorenzData:
    """Fill the empty cells of the periods with data, if the table has amounts that imply them."""
    if data.amounts is None or data.implied is not None:
        return data
    cumulative = data.published
    batches = figure_batches(data)
    for batch in batches:
        implied = batch.typical_curves().value(data.x)
        published = cumulative[batch.positions]
        cumulative[batch.positions] = np.where(np.isnan(published), implied, published)
    cells = np.isnan(data.published) & np.isfinite(cumulative)
    table = replace(data, cumulative=cumulative, implied=cells)
    keep_batches(table, batches)
    return table


def typical_means(data: LorenzData) -> Array:
    """Return each period's mean income (T,): the published one, or else what its amounts imply."""
    means = np.full(len(data.time), np.nan)
    for batch in figure_batches(data) if data.amounts else ():
        if data.amounts and data.amounts.known[batch.positions].all():
            means[batch.positions] = batch.typical_curves().mean_income
    if data.mean_income is None:
        return means
    return np.where(np.isnan(data.mean_income), means, data.mean_income)

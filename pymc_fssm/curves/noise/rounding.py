"""The part of a table's rounding that lasts through its periods.

A share that moves by less than its unit is rounded the same way in every period, so the table's
average keeps that error. Only the prior on shape can tell it from a real feature: it knows that
incomes rise smoothly from group to group, where rounded shares tie and then jump.
"""

from typing import NamedTuple

import numpy as np

from pymc_fssm.arrays import Array, Flags
from pymc_fssm.curves.bounds import with_ends
from pymc_fssm.curves.interpolation.batches import batches_of
from pymc_fssm.curves.interpolation.errors import root_of_points
from pymc_fssm.curves.interpolation.figures import has_rounded_zeros, share_figures
from pymc_fssm.curves.interpolation.typical import observed_rows
from pymc_fssm.data.lorenz_data import LorenzData

# Assumed, as a part of the usual rise from share to share. Finer rounding matters little beside the
# shape within the groups.
_FINE_UNIT = 0.03


class AverageError(NamedTuple):
    """The distribution of the rounding errors in a table's average points."""

    mean: Array  # (K,)
    root: Array  # (K, N), of their covariance


def _unit(data: LorenzData) -> float:
    return float(data.units[data.observed_periods].mean())


def _lasting_parts(rows: Array, unit: float) -> Array:
    """Return the part (K + 1,) of each share's rounding variance that the average of `rows` keeps.

    A share's errors are taken as equal while its published value is, and else as independent. With
    an sd of s units, about 1 / sqrt(1 + 4 pi s^2) of the pairs of periods have the same value.
    """
    moves = np.diff(with_ends(rows)).std(axis=0) / unit
    return np.maximum(1 / np.sqrt(1 + 4 * np.pi * moves**2), 1 / len(rows))


def has_lasting_rounding(data: LorenzData) -> bool:
    """Say whether the average of a table of shares is rounded coarsely enough to matter."""
    if data.noisy or data.amounts is not None or not data.observed_periods:
        return False
    if has_rounded_zeros(data):
        return True
    unit = _unit(data)
    usual_rise = 1 / (len(data.x) + 1) ** 2
    fine = _FINE_UNIT * usual_rise
    if unit <= fine:
        return False
    return bool(unit**2 * _lasting_parts(observed_rows(data), unit).mean() > fine**2)


def average_error(data: LorenzData) -> AverageError:
    """Condition the prior on shape on a table's average, and return what it takes for rounding."""
    rows = observed_rows(data)
    unit = _unit(data)
    average = rows.mean(axis=0)
    (batch,) = batches_of({0: share_figures(average, data.x, unit, _lasting_parts(rows, unit))})
    typical = batch.typical_curves().value(data.x)[0]
    return AverageError(average - typical, root_of_points(batch))


def periods_by_digits(data: LorenzData) -> list[Flags]:
    """Split the periods with data into sets (T,) that were rounded to one unit."""
    has_data = np.isin(np.arange(len(data.time)), data.observed_periods)
    return [has_data & (data.units == unit) for unit in np.unique(data.units[has_data])]


def unrounded(points: Array, x: Array, units: Array) -> Array:
    """Return `points` (T, K) as they probably were before rounding to `units` (T,); gaps stay."""
    known = np.flatnonzero(np.isfinite(points).all(axis=1)).tolist()
    result = points.copy()
    for batch in batches_of({t: share_figures(points[t], x, units[t]) for t in known}):
        result[batch.positions] = batch.typical_curves().value(x)
    return result

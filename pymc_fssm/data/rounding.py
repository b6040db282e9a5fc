"""How finely each period of a table was published, in the form that `LorenzData` keeps."""

from typing import TypedDict

import numpy as np

from pymc_fssm.arrays import Array
from pymc_fssm.data.digits import (
    COARSEST_AMOUNT,
    COARSEST_MEAN,
    common_step,
    money_units,
    period_units,
    power_of_ten,
    share_units,
)
from pymc_fssm.data.shares import Table
from pymc_fssm.data.side_figures import on_calendar


class Rounding(TypedDict):
    """The two fields of `LorenzData` whose product is each period's unit."""

    rounding: float
    coarser: Array | None


def rounding_of_periods(units: Array) -> Rounding:
    """Split the periods' `units` (T,), as fractions of income; a NaN gets the finest."""
    is_rounded = units > 0
    if not is_rounded.any():
        return Rounding(rounding=0.0, coarser=None)
    finest = float(units[is_rounded].min())
    multiples = np.nan_to_num(units / finest, nan=1)
    return Rounding(rounding=finest, coarser=None if (multiples == 1).all() else multiples)


def _rounding_of_cells(table: Table, units: Array) -> Rounding:
    by_period = period_units(np.where(np.isfinite(table.values), units, np.nan))
    return rounding_of_periods(on_calendar(by_period, table.periods))


def rounding_of_shares(table: Table, whole: float) -> Rounding:
    """Read the digits of a `table` of shares, in which a share of 1 is written as `whole`."""
    return _rounding_of_cells(table, share_units(table.values, whole))


def rounding_of_money(table: Table, worth: Array, doubts: list[str]) -> Rounding:
    """Read the digits of the groups' money, of which 1 is `worth` (T, G or 1) such a share.

    If they are rounder than any rounding that the model allows for, that is added to `doubts`.
    """
    step = common_step(table.values)
    coarsest = COARSEST_MEAN * np.nanmean(np.abs(table.values))
    if step <= coarsest:
        return _rounding_of_cells(table, worth * money_units(table.values, are_means=True))
    doubts.append(
        f"The groups' incomes are multiples of {step:,.10g}, which is over a tenth of their "
        "average. They are taken as rounded to that tenth. If they were rounded further, the "
        "intervals are too narrow: give them with more digits."
    )
    return _rounding_of_cells(table, worth * coarsest)


def check_round_means(means: Array) -> list[str]:
    """Return a doubt if the overall `means` (T,) beside amounts are too round to be trusted.

    Such a mean decides how rich the richest are, so its error goes straight into the Gini.
    """
    known = means[np.isfinite(means)]
    if not known.size or (unit := power_of_ten(known)) <= COARSEST_AMOUNT * np.median(known):
        return []
    return [
        f"The mean is a multiple of {unit:,.10g}, and is taken as exact. If it was rounded, the "
        "intervals are too narrow: give it with more digits, or leave it out."
    ]

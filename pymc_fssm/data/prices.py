"""The factors that put each period's money into the prices of one period."""

import warnings
from collections.abc import Sequence

import numpy as np

from pymc_fssm.arrays import Array, ByPeriod, Flags, Label
from pymc_fssm.data.alignment import as_index_series, as_pandas, by_period, position
from pymc_fssm.data.calendar import show
from pymc_fssm.data.errors import DataError

# Assumed. Prices do not fall to less than the first part; below the second, the unit has changed.
_STEEPEST_FALL = 0.75
_NEW_CURRENCY = 0.15


def _base_price(prices: ByPeriod, index: Array, base: Label, time: Sequence[Label]) -> float:
    labelled = as_pandas(prices)
    try:
        return index[position(base, time)]
    except DataError:
        if labelled is None:
            raise
    try:
        return labelled.iloc[position(base, list(labelled.index))]
    except DataError:
        return np.nan


def deflators(
    prices: ByPeriod, base: Label | None, time: Sequence[Label], has_money: Flags
) -> tuple[Array, str]:
    """Return the factors (T,) for the periods that have money, and a note on what they do."""
    if not has_money.any():
        raise DataError("The table has no money to deflate. Shares do not change with prices.")
    needed = np.flatnonzero(has_money).tolist()
    prices = as_index_series("prices", prices, time)
    index = by_period("prices", prices, time, needed)
    if index.ndim != 1:
        raise DataError(f"prices has shape {index.shape}; give one number for each period.")
    for t in needed:
        if np.isnan(index[t]):
            raise DataError(f"{show(time[t])} has money, and no price index. Give it one.")
        if not 0 < index[t] < np.inf:
            raise DataError(
                f"{show(time[t])}: the price index is {index[t]:g}. Give a positive level, and not "
                "a rate of inflation, for every period that has money."
            )
    ratios = index[needed][1:] / index[needed][:-1]
    for step in np.flatnonzero((ratios > _NEW_CURRENCY) & (ratios < _STEEPEST_FALL))[:1].tolist():
        warnings.warn(
            f"prices fall by {1 - ratios[step]:.0%} into {show(time[needed[step + 1]])}. They "
            "should be levels, and not rates of inflation.",
            stacklevel=3,
        )
    base = time[needed[-1]] if base is None else base
    price = _base_price(prices, index, base, time)
    if not 0 < price < np.inf:
        raise DataError(f"prices has no positive value for the base, {show(base)}. Name another.")
    return price / np.where(has_money, index, price), f"Money is in the prices of {show(base)}."

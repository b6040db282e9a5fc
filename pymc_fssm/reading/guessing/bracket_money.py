"""Tell by their values whether figures are brackets' means or totals, and in what unit."""

import numpy as np

from pymc_fssm.arrays import Array
from pymc_fssm.data.shares import middle
from pymc_fssm.reading.guessing.meaning import Series

# Assumed.
_UNITS = (1, 1e3, 1e6, 1e-3, 1e4, 1e9, 1e-6)  # in which totals and counts are printed
_SLACK = 0.02  # by which rounding may put a mean outside its bracket
_MOST_INSIDE = 0.9  # of the means; the reader then names any that are not


def lie_in_brackets(means: Array, series: Series) -> bool:
    """Say whether figures (T, B) lie in their brackets, and are more than limits or midpoints."""
    low, high = np.array(series.groups.placed).T
    is_judged = np.isfinite(means) & (series.table.values > 0) & (high > 0)
    is_closed = is_judged & np.isfinite(high)
    if is_closed.any(axis=0).sum() < 2:
        return False
    is_inside = (means >= low - _SLACK * np.abs(low)) & (means <= (1 + _SLACK) * high)
    marks = (low, high, (low.clip(0) + high) / 2)
    is_mark = np.any([np.abs(means - mark) <= 1e-4 * high for mark in marks], axis=0)
    return is_inside[is_judged].mean() >= _MOST_INSIDE and is_mark[is_closed].mean() <= 0.5


def unit_in_brackets(values: Array, series: Series, kind: str, given: float = 1) -> float | None:
    """Return the unit that puts "bracket_means" or "bracket_totals" (T, B) in their brackets.

    It is relative to that of the limits; `given` is the user's unit, which may be of either.
    """
    units = [1, given, 1 / given]
    if kind == "bracket_totals":
        values = values / series.table.values
        units += _UNITS
    return next((unit for unit in units if lie_in_brackets(unit * values, series)), None)


def unit_of_overall(values: Array, series: Series, given: float) -> float:
    """Return the unit, relative to that of the limits, that suits a mean or a median (T,)."""
    limits = np.array([high for _, high in series.groups.placed])
    ratio = middle(values) / middle(limits[limits > 1])
    return min((1, given, 1 / given), key=lambda unit: abs(np.log(abs(unit * ratio))))

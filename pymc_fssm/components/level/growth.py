"""An index of real growth, such as GDP per head, laid on a table's calendar."""

import warnings
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
import pandas as pd

from pymc_fssm.arrays import Array, ByPeriod, Label
from pymc_fssm.data.alignment import as_index_series, as_pandas, by_label, by_period
from pymc_fssm.data.calendar import Calendar, make_calendar, read_spelling, show
from pymc_fssm.data.errors import DataError, listed
from pymc_fssm.data.lorenz_data import LorenzData
from pymc_fssm.data.missing import as_numbers

_DAYS_A_YEAR = 365.25
# Assumed: output per head hardly ever changes by this factor in a year, and percentages often do.
_WILDEST_GROWTH = 1.5


def years_a_period(calendar: Calendar) -> float:
    """Return the length of a period in years; 1 if the labels do not say."""
    if calendar.per_year:
        return 1 / calendar.per_year
    first, second = calendar.label_at(0), calendar.label_at(1)
    if isinstance(first, np.datetime64):
        return float((second - first) / np.timedelta64(1, "D")) / _DAYS_A_YEAR
    readings = [read_spelling(show(label)) for label in (first, second)]
    if not all(readings):
        return 1.0
    (per_year, start, _), (_, end, _) = (reading[0] for reading in readings)
    return (end - start) / per_year


def _checked(index: Array, labels: Sequence[Label], years: float) -> Array:
    if index.ndim != 1:
        raise DataError(f"growth_index has shape {index.shape}; give one number for each period.")
    known = np.flatnonzero(~np.isnan(index))
    for t in known[~((index[known] > 0) & np.isfinite(index[known]))]:
        raise DataError(
            f"{show(labels[t])}: growth_index is {index[t]:g}. Give levels, such as GDP per head "
            "in constant prices, and not rates of growth."
        )
    yearly = np.abs(np.diff(np.log(index[known]))) / np.maximum(years * np.diff(known), 1)
    for step in np.flatnonzero(yearly > np.log(_WILDEST_GROWTH))[:1]:
        before, after = known[step : step + 2]
        warnings.warn(
            f"growth_index goes from {index[before]:g} in {show(labels[before])} to "
            f"{index[after]:g} in {show(labels[after])}. It should hold levels in constant prices, "
            "and not rates of growth.",
            stacklevel=2,
        )
    return index


def _filled_inside(index: Array, labels: Sequence[Label]) -> Array:
    known = np.flatnonzero(np.isfinite(index))
    inside = np.arange(known[0], known[-1] + 1)
    if holes := [show(labels[t]) for t in inside[np.isnan(index[inside])]]:
        warnings.warn(f"growth_index has gaps, filled in logs: {listed(holes)}.", stacklevel=2)
    filled = index.copy()
    filled[inside] = np.exp(np.interp(inside, known, np.log(index[known])))
    return filled


def index_by_period(values: "ByPeriod | str", data: LorenzData) -> Array:
    """Return the index for the table's periods, and for any that follow; NaN where it is unknown.

    Text names one of the table's `columns`.
    """
    calendar = make_calendar(data.time)
    periods = len(data.time)
    if isinstance(values, str):
        if values not in data.columns:
            raise DataError(f"growth_index={values!r} is no column that was kept with the table.")
        values = data.columns[values]
    values = as_index_series("growth_index", values, data.time)
    labelled = as_pandas(values)
    count = np.size(values) if labelled is None else len(labelled)
    if labelled is None or labelled.index.equals(pd.RangeIndex(count)):
        index = as_numbers(values)
        if count < periods:
            index = by_period("growth_index", index, data.time, data.observed_periods)
        labels = [*data.time, *calendar.following(len(index) - periods)]
    else:
        labels = [*data.time, *calendar.following(count)]
        index = by_label("growth_index", labelled, labels)
        if len(index) < periods:  # its labels are no periods
            index = by_period("growth_index", index, data.time, data.observed_periods)
    known = np.flatnonzero(np.isfinite(_checked(index, labels, years_a_period(calendar))))
    if len(known) < 2:
        raise DataError(
            f"growth_index has fewer than two values from {show(data.time[0])} on, so it shows no "
            "growth. Label it as the table is."
        )
    return _filled_inside(index[: max(known[-1] + 1, periods)], labels)


def with_scenario(index: Array, scenario: ByPeriod, calendar: Calendar, ahead: int) -> Array:
    """Replace the future of an `index` by a `scenario` for so many periods `ahead`.

    A scenario that has the last period too may be in a unit of its own.
    """
    periods = len(calendar.labels)
    labels = [calendar.labels[-1], *calendar.following(ahead)]
    scenario = as_index_series("growth_index", scenario, labels)
    labelled = as_pandas(scenario)
    if labelled is None or labelled.index.equals(pd.RangeIndex(len(labelled))):
        future = np.atleast_1d(as_numbers(scenario))
    else:
        future = by_label("growth_index", labelled, labels)
    if len(future) not in (ahead, ahead + 1) or np.isnan(future[-ahead:]).all():
        raise DataError(
            f"growth_index needs values for {show(labels[1])} to {show(labels[-1])}. Label them, "
            f"or give {ahead} numbers."
        )
    future = np.append([np.nan] * (ahead + 1 - len(future)), future)
    last = index[periods - 1]
    if future[0] > 0 and np.isfinite(last):
        future *= last / future[0]
    joined = np.concatenate(
        [index[: periods - 1], [future[0] if np.isnan(last) else last], future[1:]]
    )
    whole = [*calendar.labels, *labels[1:]]
    return _filled_inside(_checked(joined, whole, years_a_period(calendar)), whole)


class Growth(NamedTuple):
    """The index's log growth into each of T periods. Where it is unknown, it is the average."""

    steps: Array  # (T,); the first is 0
    variances: Array  # (T,), 0 where the step is known

    @classmethod
    def of(cls, index: Array | None, periods: int) -> "Growth":
        """Describe an `index`, which may be shorter or longer than so many `periods`."""
        if index is None:
            return cls(np.zeros(periods), np.zeros(periods))
        changes = np.diff(np.log(index))
        steps = np.pad(changes, (1, max(periods - len(index), 0)), constant_values=np.nan)[:periods]
        is_unknown = np.isnan(steps)
        steps[is_unknown] = np.nanmean(changes)
        steps[0] = 0
        is_unknown[0] = False
        return cls(steps, is_unknown * np.nanvar(changes))


def warn_of_unknown_growth(growth: Growth, labels: Sequence[Label]) -> None:
    """Warn of the periods, with these `labels`, into which the index gives no growth."""
    if unknown := [show(labels[t]) for t in np.flatnonzero(growth.variances > 0).tolist()]:
        warnings.warn(
            f"growth_index does not give the growth into {listed(unknown)}. It is taken to be like "
            "the index's average, with its uncertainty. Its values between the table's periods are "
            "used only if the table has empty rows for them.",
            stacklevel=2,
        )

"""Lay a regression's rows on their calendar, so that a lag is always the period before."""

import re

import numpy as np
import pandas as pd

from pymc_fssm.data.calendar import make_calendar, names_periods, show
from pymc_fssm.data.errors import DataError
from pymc_fssm.lags.limits import MOST_ROWS

_YEAR = re.compile(r"(?<!\d)(?:1\d|2[01])\d\d(?!\d)")
_EARLIEST_YEAR = 1000
_LABELS_PARSED = 400  # enough to see which way dates run; parsing free text is slow


def on_calendar(table: pd.DataFrame) -> pd.DataFrame:
    """Insert empty rows for absent periods, and refuse periods that do not run oldest first."""
    index = table.index
    if isinstance(index, pd.RangeIndex):
        if not _are_reversed_row_numbers(index):
            _require_increasing(index, index)
        return table
    if _is_on_business_days(index):
        return table.reindex(pd.bdate_range(index[0], index[-1]))

    labels = list(index)
    calendar = make_calendar(labels, most_periods=MOST_ROWS)
    if len(calendar.labels) > len(table):
        filled = table.set_axis(calendar.positions).reindex(range(len(calendar.labels)))
        return filled.set_axis(list(calendar.labels))
    if names_periods(labels):
        return table
    if isinstance(index, pd.PeriodIndex | pd.TimedeltaIndex):
        return _on_even_steps(table)
    _require_increasing(index, _apparent_times(index))
    return table


def note_on_order(index: pd.Index) -> list[str]:
    """Say so if the rows were taken by position against the order of their numbers."""
    if not _are_reversed_row_numbers(index):
        return []
    return [
        f"The index counts down from {index[0]} to {index[-1]}. It names no periods, so the first "
        "row is taken as the oldest. If it is the newest, use sort_index(); if not, "
        "reset_index(drop=True)."
    ]


def _are_reversed_row_numbers(index: pd.Index) -> bool:
    """Recognise what ``table[::-1]`` leaves, the usual way to put a file's oldest row first."""
    return (
        isinstance(index, pd.RangeIndex)
        and index.name is None
        and len(index) > 1
        and 0 <= index[-1] < min(index[0], _EARLIEST_YEAR)
    )


def _is_on_business_days(index: pd.Index) -> bool:
    """Recognise daily data without weekends, as markets have."""
    return (
        isinstance(index, pd.DatetimeIndex)
        and index.is_monotonic_increasing
        and len(index) > 5
        and (index[1:] - index[:-1]).min() == pd.Timedelta(days=1)
        and index.dayofweek.max() < 5
        and index.is_normalized
    )


def _require_increasing(index: pd.Index, times: pd.Index | None) -> None:
    """Raise where the `times`, one for each label of `index`, go backwards."""
    if times is None or times.is_monotonic_increasing:
        return
    row = next(row for row in range(len(times) - 1) if times[row + 1] < times[row])
    raise DataError(
        f"{show(index[row + 1])} comes after {show(index[row])}. Sort the periods in order, "
        "oldest first."
    )


def _on_even_steps(table: pd.DataFrame) -> pd.DataFrame:
    """Fill the gaps among weeks, hours or durations, which pandas holds as whole numbers."""
    index = table.index
    _require_increasing(index, index)
    elapsed = index.asi8 - index.asi8[0]
    step = max(int(np.gcd.reduce(elapsed)), 1)
    count = int(elapsed[-1]) // step + 1
    if count > MOST_ROWS:
        raise DataError(
            f"From {show(index[0])} to {show(index[-1])} there are {count:,} even steps, and the "
            f"limit is {MOST_ROWS:,}. Round the labels, or pass arrays to count only the rows."
        )
    numbers = index.asi8[0] + step * np.arange(count)
    if isinstance(index, pd.PeriodIndex):
        return table.reindex(pd.PeriodIndex.from_ordinals(numbers, freq=index.freq))
    return table.reindex(pd.Index(numbers.astype(index.dtype)))


def _apparent_times(index: pd.Index) -> pd.Index | None:
    """Find an order in labels that no calendar holds, such as (2020, 4) or "31/12/2020"."""
    if isinstance(index, pd.IntervalIndex):
        return index.left
    if isinstance(index, pd.MultiIndex):
        # A level of text, such as a country's name, has no order in time.
        levels = [index.get_level_values(level) for level in range(index.nlevels)]
        timed = [level for level in levels if _is_ordered(level)]
        # A year outranks a quarter or a month, wherever it stands.
        timed.sort(key=lambda level: _years(level) is None)
        if timed:
            return pd.Index(list(zip(*timed, strict=True)), tupleize_cols=False)
    years = _years(index)
    if years is not None and not years.is_monotonic_increasing:
        return years
    for day_first in (False, True):
        dates = pd.to_datetime(
            index[:_LABELS_PARSED].map(str),
            errors="coerce",
            dayfirst=day_first,
            format="mixed",
            utc=True,
        )
        if len(dates) > 2 and dates.is_monotonic_decreasing and dates.is_unique:
            return dates
    return None


def _is_ordered(level: pd.Index) -> bool:
    return level.dtype.kind in "iufmM" or isinstance(level, pd.PeriodIndex)


def _years(index: pd.Index) -> pd.Index | None:
    """Return the first year in each label; None unless every label has one."""
    matches = [_YEAR.search(show(label)) for label in index]
    years = [int(match[0]) for match in matches if match]
    return pd.Index(years) if len(years) == len(index) else None

"""Match an input to a table's periods: by label if it has any, and otherwise by position."""

import warnings
from collections.abc import Hashable, Mapping, Sequence

import numpy as np
import pandas as pd

from pymc_fssm.arrays import Array, ByPeriod, Label
from pymc_fssm.data.calendar import read_spelling, show
from pymc_fssm.data.errors import DataError, listed
from pymc_fssm.data.missing import as_numbers


def _key(label: Label) -> Hashable:
    """Make 2001, 2001.0 and "2001" one label, and likewise "2001Q1" and "2001-Q1"."""
    whole = isinstance(label, float | np.floating) and float(label).is_integer()
    text = show(int(label) if whole else label)  # type: ignore[call-overload]
    readings = read_spelling(text)
    return readings[0][:2] if len(readings) == 1 else text


def position(label: Label, periods: Sequence[Label]) -> int:
    """Return where a label stands among `periods`."""
    keys = [_key(period) for period in periods]
    if _key(label) not in keys:
        raise DataError(
            f"{show(label)} is not a period of the data, {show(periods[0])} to {show(periods[-1])}."
        )
    return keys.index(_key(label))


def as_pandas(values: object) -> "pd.Series | pd.DataFrame | None":
    """Return a Series, DataFrame or DataArray as pandas holds it, time first; else None."""
    if hasattr(values, "dims") and hasattr(values, "to_pandas"):  # importing xarray is slow
        in_time = [dim for dim in values.dims if str(dim).endswith("time")]
        array = values.transpose(*in_time[:1], ...)  # type: ignore[attr-defined]
        values = array.to_pandas() if len(values.dims) else None
    return values if isinstance(values, pd.Series | pd.DataFrame) else None


def names_any(index: pd.Index, periods: Sequence[Label]) -> bool:
    """Say whether an index labels some of the `periods`, and does not just number its rows."""
    is_disjoint = set(map(_key, index)).isdisjoint(map(_key, periods))
    return not (is_disjoint or _holds_row_numbers(index, periods))


def _holds_row_numbers(index: pd.Index, periods: Sequence[Label]) -> bool:
    """Say whether an index numbers a frame's rows, though some of its numbers may be periods."""
    if index.equals(pd.RangeIndex(len(index))):
        return True
    # A filtered frame keeps its row numbers, which may overlap periods that are merely counted.
    are_counted = not any(read_spelling(show(period)) for period in periods)
    is_numbered = index.name is None and index.dtype.kind in "iu"
    return are_counted and is_numbered and len(index) == len(periods)


def _check_other_periods(option: str, index: pd.Index, periods: Sequence[Label]) -> None:
    """Check an index that has none of the `periods`, in case it holds periods all the same."""
    if isinstance(index, pd.DatetimeIndex | pd.PeriodIndex):
        in_time = index
    elif all(read_spelling(show(label)) for label in index):
        in_time = pd.Index([read_spelling(show(label))[0][1] for label in index])
    else:
        return
    found = (
        f"The index of {option} ({listed(map(show, index), 3)}) has none of the periods "
        f"{show(periods[0])} to {show(periods[-1])}"
    )
    cure = "Label it as the table is, or pass an array."
    if not in_time.is_monotonic_increasing:
        raise DataError(f"{found}, and does not run oldest first. {cure}")
    warnings.warn(f"{found}, so its rows are taken in their order. {cure}", stacklevel=2)


def by_label(option: str, values: "pd.Series | pd.DataFrame", periods: Sequence[Label]) -> Array:
    """Return the rows for `periods`, NaN where there is none.

    An index that names no period is no label, and its rows come back as they are.
    """
    try:
        rows = values.to_numpy(float, na_value=np.nan)
    except (TypeError, ValueError):
        raise DataError(f"{option} holds text where it needs numbers, or NaN if unknown.") from None
    wanted = [_key(period) for period in periods]
    given = pd.Index(map(_key, values.index), tupleize_cols=False)
    if _holds_row_numbers(values.index, periods) and not set(given) <= set(wanted):
        counts_from_zero = values.index.equals(pd.RangeIndex(len(rows)))
        if not (counts_from_zero or set(given).isdisjoint(wanted)):
            warnings.warn(
                f"The index of {option} ({listed(map(show, values.index), 3)}) has only some of "
                "the periods, and looks like row numbers, so its rows are taken in their order. "
                "Give the index a name to match it by label, or pass an array.",
                stacklevel=2,
            )
        return rows
    if wanted and set(given).isdisjoint(wanted):
        _check_other_periods(option, values.index, periods)
        return rows
    if given.has_duplicates:
        twice = show(values.index[given.duplicated()][0])
        raise DataError(f"The index of {option} has {twice} twice. Keep one of its rows.")
    places = dict(zip(given, range(len(given)), strict=True))
    found = np.array([places.get(key, -1) for key in wanted], int)
    spread = rows[found].copy()
    spread[found < 0] = np.nan
    return spread


def by_period(
    option: str, values: object, periods: Sequence[Label], observed: Sequence[int] | None = None
) -> Array:
    """Return a row (T, ...) for each period.

    `values` is a number, is labelled, or has a row for each period or for each `observed` one.
    """
    labelled = as_pandas(values)
    rows = as_numbers(values) if labelled is None else by_label(option, labelled, periods)
    if rows.ndim == 0:
        return np.full(len(periods), rows)
    if len(rows) == len(periods):
        return rows
    if observed is None or len(rows) != len(observed):
        raise DataError(
            f"{option} has {len(rows)} rows for the {len(periods)} periods {show(periods[0])} to "
            f"{show(periods[-1])}. Give a row for each, gaps included, or index them by period."
        )
    spread = np.full((len(periods), *rows.shape[1:]), np.nan)
    spread[list(observed)] = rows
    return spread


def as_index_series(option: str, values: ByPeriod, periods: Sequence[Label]) -> ByPeriod:
    """Prepare an index of prices or growth, which usually spans other periods than the table.

    So its labels are never taken by position. Dates a year apart stand for their years.
    """
    labelled = pd.Series(values) if isinstance(values, Mapping) else as_pandas(values)
    if labelled is None:
        return values
    index = labelled.index
    wanted = set(map(_key, periods))
    is_dated = isinstance(index, pd.DatetimeIndex | pd.PeriodIndex)
    if is_dated and index.year.is_unique and wanted & set(map(_key, index.year)):
        return labelled.set_axis(index.year)
    has_periods = is_dated or all(read_spelling(show(label)) for label in index)
    if has_periods and wanted.isdisjoint(map(_key, index)):
        raise DataError(
            f"The index of {option} ({listed(map(show, index), 3)}) has none of the periods "
            f"{show(periods[0])} to {show(periods[-1])}. Label it as the table is."
        )
    return labelled


def by_cell(option: str, values: object, periods: Sequence[Label], groups: Sequence[str]) -> Array:
    """Return an input with a column a group, as (G,) or (T, G); both kinds of label are heeded."""
    labelled = as_pandas(values)
    if labelled is None:
        return as_numbers(values)
    labelled = labelled.rename(columns=str) if labelled.ndim == 2 else labelled.rename(index=str)
    if sorted(labelled.axes[-1]) == sorted(groups):
        labelled = labelled[list(groups)]
    return by_period(option, labelled, periods) if labelled.ndim == 2 else labelled.to_numpy(float)

"""The figures of two tables of one population, merged on one calendar and one set of points."""

from typing import NamedTuple

import numpy as np

from pymc_fssm.arrays import Array, Integers, Label
from pymc_fssm.data.amounts import Amounts, refuse_too_many
from pymc_fssm.data.calendar import make_calendar, period_numbers, show
from pymc_fssm.data.errors import MOST_POINTS, DataError

# Assumed: how far rounding may set two tables apart.
_MEANS_APART = 0.01  # relative
_UNITS_APART = 3  # of a cumulative share, which sums several rounded ones
_LEAST_APART = 1e-4  # for shares whose rounding does not show


class Figures(NamedTuple):
    """What a table of T periods and K points publishes."""

    time: tuple[Label, ...]
    x: Array  # (K,)
    cumulative: Array  # (T, K)
    units: Array  # (T,), of the shares' rounding
    mean_income: Array | None  # (T,)
    amounts: Amounts | None
    standard_errors: Array | None  # (T, K + 1)
    households: Array | None  # (T,)

    @property
    def has_shares(self) -> bool:
        """Whether any share is published."""
        return bool(np.isfinite(self.cumulative).any())


def merge(first: Figures, second: Figures) -> Figures:
    """Merge two tables' figures, and refuse them where they disagree."""
    time, rows = _common_calendar(first.time, second.time)
    with_shares = [table for table in (first, second) if table.has_shares] or [first]
    x = np.unique(np.concatenate([table.x for table in with_shares]))
    if len(x) > MOST_POINTS:
        raise DataError(
            f"Together the tables have {len(x):,} different points, and the limit is "
            f"{MOST_POINTS:,}. Give them the same groups, or merge groups."
        )
    has_errors = first.standard_errors is not None or second.standard_errors is not None
    if has_errors and len(with_shares) > 1:
        raise DataError("Standard errors cannot follow shares from two tables. Give sample_size.")
    one = _spread(first, rows[0], time, x)
    other = _spread(second, rows[1], time, x)
    assert one.mean_income is not None and other.mean_income is not None, "NaN stands for none"

    units = np.nan_to_num(np.fmax(one.units, other.units))
    slack = _UNITS_APART * units[:, None] + _LEAST_APART
    cumulative = _agreed("a cumulative share", one.cumulative, other.cumulative, slack, time)
    slack = _MEANS_APART * one.mean_income
    mean = _agreed("the mean", one.mean_income, other.mean_income, slack, time)
    assert one.households is not None and other.households is not None, "NaN stands for none"
    households = np.fmin(one.households, other.households)
    amounts = one.amounts or other.amounts
    if one.amounts and other.amounts:
        amounts = one.amounts + other.amounts
    if amounts:
        refuse_too_many(amounts, time)
    return Figures(
        time=time,
        x=x,
        cumulative=cumulative,
        units=units,
        mean_income=mean if np.isfinite(mean).any() else None,
        amounts=amounts,
        standard_errors=(one if with_shares[0] is first else other).standard_errors,
        households=households if np.isfinite(households).any() else None,
    )


def _common_calendar(
    first: tuple[Label, ...], second: tuple[Label, ...]
) -> tuple[tuple[Label, ...], list[Integers]]:
    """Return the periods that cover both tables, and where each table's lie among them."""
    labels = [*first, *second]
    numbers = period_numbers(labels)
    by_number = dict(sorted(zip(numbers, labels, strict=True), key=lambda pair: pair[0]))
    calendar = make_calendar(list(by_number.values()))
    positions = calendar.positions[np.searchsorted(list(by_number), numbers)]
    return calendar.labels, np.split(positions, [len(first)])


def _spread(table: Figures, rows: Integers, time: tuple[Label, ...], x: Array) -> Figures:
    """Lay a table on these periods, of which it has the `rows`, and on these points."""

    def on_calendar(values: Array | float) -> Array:
        whole = np.full((len(time), *np.shape(values)[1:]), np.nan)
        whole[rows] = values
        return whole

    cumulative = np.full((len(rows), len(x)), np.nan)
    if table.has_shares:
        cumulative[:, np.searchsorted(x, table.x)] = table.cumulative
    units = np.where(np.isfinite(cumulative).any(axis=1), table.units, np.nan)
    errors = table.standard_errors
    return Figures(
        time=time,
        x=x,
        cumulative=on_calendar(cumulative),
        units=on_calendar(units),
        mean_income=on_calendar(np.nan if table.mean_income is None else table.mean_income),
        amounts=table.amounts.spread(rows, len(time)) if table.amounts else None,
        standard_errors=None if errors is None else on_calendar(errors),
        households=on_calendar(np.nan if table.households is None else table.households),
    )


def _agreed(what: str, first: Array, second: Array, slack: Array, time: tuple[Label, ...]) -> Array:
    """Take values (T, ...) from the first table or else the second; both must agree."""
    apart = np.abs(first - second) > slack
    if apart.any():
        cell = tuple(np.argwhere(apart)[0])
        raise DataError(
            f"{show(time[cell[0]])}: the two tables give {what} as {first[cell]:.6g} and "
            f"{second[cell]:.6g}. Join only tables of one population, in one unit."
        )
    return np.where(np.isnan(first), second, first)

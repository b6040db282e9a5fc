"""Grouped income data over time, checked and laid on an even calendar."""

from __future__ import annotations

import warnings
from collections.abc import Sequence
from dataclasses import dataclass, field, replace

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from pymc_fssm.arrays import Array, Label, TableLike
from pymc_fssm.data import shares
from pymc_fssm.data.calendar import make_calendar, show
from pymc_fssm.data.errors import MOST_POINTS, DataError, listed
from pymc_fssm.data.shares import Table


@dataclass(frozen=True, eq=False)
class LorenzData:
    """Points on T Lorenz curves. Build it with a class method, or with `read_shares`.

    Attributes
    ----------
    cumulative : ndarray (T, K)
        Shares of income held below each point; NaN where not observed.
    x : ndarray (K,)
        Population fractions, strictly between 0 and 1.
    time : tuple
        The T period labels, with gaps in the calendar filled in.
    notes : tuple of str
        How the input was understood.
    rounding : float
        The unit to which shares were published, as a fraction; 0 if they were not rounded.
    mean_income : ndarray (T,) or None
        Known when the table held group means.
    columns : DataFrame
        Other columns of the file that were asked for, by period.
    standard_errors : ndarray (T, K + 1) or None
        Of the groups' shares, as fractions, if they were read from the file.
    """

    cumulative: Array
    x: Array
    time: tuple[Label, ...]
    notes: tuple[str, ...] = ()
    rounding: float = 0.0
    mean_income: Array | None = None
    columns: pd.DataFrame = field(default_factory=pd.DataFrame)
    standard_errors: Array | None = None

    @classmethod
    def from_shares(
        cls, table: TableLike, population: ArrayLike | None = None, *, merge_bottom: int = 1
    ) -> LorenzData:
        """Check a table of each group's share of income, in percent or as fractions.

        Parameters
        ----------
        table : DataFrame, DataArray or array (T, G)
            A row a period, oldest first; poorest group first; NaN where not observed.
        population : array (G,) or (T, G), optional
            The groups' sizes, in any unit. Equal by default.
        merge_bottom : int
            Treat this many bottom groups as one, for tables with negative wealth.
        """
        checked = shares.as_table(table)
        checked, sizes = _merge(checked, shares.group_sizes(population, checked), merge_bottom)
        cumulative, whole, notes = shares.accumulate(checked)
        rounding = shares.resolution(checked.values) / whole
        points = Table(cumulative, checked.periods, checked.groups[:-1])
        data = _assemble(points, sizes.cumsum(axis=1)[:, :-1], notes)
        return replace(data, rounding=rounding)

    @classmethod
    def from_means(
        cls, table: TableLike, population: ArrayLike | None = None, *, merge_bottom: int = 1
    ) -> LorenzData:
        """Check a table (T, G) of each group's mean income; arguments as in `from_shares`."""
        checked = shares.as_table(table)
        sizes = shares.group_sizes(population, checked)
        if merge_bottom == 1:
            shares.refuse_negative(checked)
        amounts = checked.values * sizes
        means = amounts.sum(axis=1)
        checked.refuse(
            (means <= 0)[:, None], "the period's total is not positive. Use NaN if it is unknown."
        )
        fractions = checked._replace(values=amounts / means[:, None])
        data = cls.from_shares(fractions, sizes, merge_bottom=merge_bottom)
        notes = data.notes
        partial = np.flatnonzero(np.isnan(means) & np.isfinite(amounts).any(axis=1))
        if partial.size:
            periods = listed(show(checked.periods[row]) for row in partial)
            notes += (f"A missing group leaves the total, and so every share, unknown: {periods}.",)
            warnings.warn(notes[-1], stacklevel=2)
        mean_income = on_calendar(means, checked.periods)
        return replace(data, notes=notes, rounding=0.0, mean_income=mean_income)

    @classmethod
    def from_cumulative(cls, table: TableLike, population: ArrayLike | None = None) -> LorenzData:
        """Check a table of cumulative shares, with or without the points (0, 0) and (1, 1).

        Parameters
        ----------
        table : DataFrame, DataArray or array (T, K)
            In percent or as fractions; otherwise as in `from_shares`.
        population : array (K,) or (T, K), optional
            The cumulative population at each column, in percent or as fractions. By default
            the column labels if they are such fractions, or else equal groups.
        """
        checked = shares.as_table(table)
        shares.refuse_negative(checked)
        highest = np.nanmax(checked.values, axis=1, initial=0)
        whole = 100.0 if highest.any() and np.median(highest[highest > 0]) > 1.5 else 1.0
        values = checked.values / whole
        x = _cumulative_population(population, checked._replace(values=values))
        checked.refuse(
            ((x == 0) & (values > 0)) | ((x == 1) & (np.abs(values - 1) > shares.LEAST_SLACK)),
            f"the value is {{value}}, but the curve must run from 0 to {whole:g}. If the table "
            "stops short of the whole population, give the fractions as population.",
        )
        if whole == 100:
            checked.refuse(
                ((highest > 0) & (highest <= 1))[:, None] & (x > 0.5) & (values > 0),
                "{value} looks like a fraction, and other periods are in percent. Use one unit.",
            )
        totals = np.where((x[:, -1] == 1) & np.isfinite(values[:, -1]), values[:, -1], 1)
        inner = ((x > 0) & (x < 1)).any(axis=0)
        values = np.where((x > 0) & (x < 1), values / totals[:, None], np.nan)[:, inner]
        groups = [name for name, keep in zip(checked.groups, inner, strict=True) if keep]
        data = _assemble(Table(values, checked.periods, groups), x[:, inner], [])
        return replace(data, rounding=shares.resolution(checked.values) / whole)

    @property
    def observed_periods(self) -> list[int]:
        """The positions of the periods that have data."""
        return np.flatnonzero(np.isfinite(self.cumulative).any(axis=1)).tolist()

    def to_frame(self) -> pd.DataFrame:
        """Return the cumulative shares (T, K), indexed by time, with `x` as columns."""
        return pd.DataFrame(self.cumulative, pd.Index(self.time, name="time"), self.x)

    def __repr__(self) -> str:
        return (
            f"LorenzData({len(self.time)} periods, {show(self.time[0])} to {show(self.time[-1])}; "
            f"points {listed((f'{point:g}' for point in self.x), 10)})"
        )


def on_calendar(values: Array, periods: Sequence[Label]) -> Array:
    """Spread rows of `values`, one for each label, over their calendar; gaps are NaN."""
    calendar = make_calendar(periods)
    filled = np.full((len(calendar.labels), *values.shape[1:]), np.nan)
    filled[calendar.positions] = values
    return filled


def _merge(table: Table, sizes: Array, count: int) -> tuple[Table, Array]:
    if not 1 <= count < len(table.groups):
        raise DataError(f"merge_bottom must be from 1 to {len(table.groups) - 1}, not {count}.")
    starts = [0, *range(count, len(table.groups))]
    groups = [" + ".join(table.groups[:count]), *table.groups[count:]]
    merged = Table(np.add.reduceat(table.values, starts, axis=1), table.periods, groups)
    return merged, np.add.reduceat(sizes, starts, axis=1)


def _cumulative_population(population: ArrayLike | None, table: Table) -> Array:
    """Return the population fraction (T, K) at each cell of a cumulative table."""
    shape = table.values.shape
    if population is None:
        labels = pd.to_numeric(pd.Series(table.groups), errors="coerce").to_numpy(float)
        # Column numbers 0, 1, 2, ... are not percentages.
        if np.isfinite(labels).all() and 0 < labels[-1] <= 100 and not (np.diff(labels) == 1).all():
            population = labels
        else:
            first, last = (column[np.isfinite(column)] for column in table.values.T[[0, -1]])
            opens = bool(first.size and not first.any())
            closes = bool(last.size and np.median(last) > 1 - shares.LEAST_SLACK)
            population = (np.arange(shape[1]) + (not opens)) / (shape[1] + 1 - opens - closes)
    x = np.asarray(population, dtype=float)
    if x.shape[-1:] == (shape[1] + 1,) and np.isin(x[..., -1], (1, 100)).all():
        x = (x / x[..., -1:])[..., :-1]
    if x.shape not in (shape, shape[1:]):
        raise DataError(
            f"population has shape {x.shape}, but the table is {shape}. Give one cumulative "
            "fraction for each column."
        )
    x = np.broadcast_to(x / (100 if np.nanmax(x) > 1.5 else 1), shape).round(10)
    table._replace(values=x).refuse(
        ~((np.diff(x, prepend=-1) > 0) & (x >= 0) & (x <= 1)),
        "the cumulative population is {value}; it must increase from column to column, within "
        "0 and 1.",
    )
    return x


def _assemble(table: Table, x: Array, notes: list[str]) -> LorenzData:
    """Check cumulative shares at `x` (T, K), and put them on one grid and one calendar."""
    calendar = make_calendar(table.periods)
    x = x.round(10)  # so that 0.2 + 0.4 and 0.6 are one point
    inner = (x > 0) & (x < 1)
    grid = np.unique(x[inner])
    if not 0 < len(grid) <= MOST_POINTS:
        raise DataError(
            f"The table has {len(grid):,} different points inside the curve; from 1 to "
            f"{MOST_POINTS:,} are allowed. Round the population sizes, or merge groups."
        )
    dents = shares.check_curves(table, x)
    for note in dents:
        warnings.warn(note, stacklevel=3)
    cumulative = np.full((len(calendar.labels), len(grid)), np.nan)
    rows = np.broadcast_to(calendar.positions[:, None], x.shape)
    cumulative[rows[inner], np.searchsorted(grid, x[inner])] = table.values[inner]
    empty = np.flatnonzero(np.isnan(cumulative).all(axis=1))
    if empty.size:
        periods = listed(show(calendar.labels[row]) for row in empty)
        notes = [*notes, f"No data, so estimated from their neighbours: {periods}."]
    return LorenzData(cumulative, grid, calendar.labels, (*notes, *dents))


def as_curves(values: TableLike, x: ArrayLike | None) -> LorenzData:
    """Lay noisy observations (T, K) of any curve at `x` (K,) or (T, K) on a calendar."""
    table = shares.as_table(values)
    if x is None:
        raise DataError(
            "x is missing: give the point at which each column was observed, or make the table "
            "a LorenzData with from_shares, from_cumulative or from_means."
        )
    points = np.asarray(x, dtype=float)
    if points.shape not in (table.values.shape, table.values.shape[1:]):
        raise DataError(f"x has shape {points.shape}, but the table is {table.values.shape}.")
    points = np.broadcast_to(points, table.values.shape)
    table._replace(values=points).refuse(
        ~(np.isfinite(points) & (np.diff(points, prepend=-np.inf) > 0)),
        "x is {value}; it must be finite and increase from column to column.",
    )
    grid = np.unique(points)
    if len(grid) > MOST_POINTS:
        raise DataError(f"x has {len(grid):,} points; the limit is {MOST_POINTS:,}. Thin them.")
    spread = np.full((len(points), len(grid)), np.nan)
    np.put_along_axis(spread, np.searchsorted(grid, points), table.values, axis=1)
    return LorenzData(on_calendar(spread, table.periods), grid, make_calendar(table.periods).labels)


def as_lorenz_data(data: LorenzData | TableLike, x: ArrayLike | None = None) -> LorenzData:
    """Accept `LorenzData`, or cumulative shares (T, K) at `x` that noise may have bent."""
    if isinstance(data, LorenzData):
        if x is not None:
            raise DataError("LorenzData has its own points; leave x out.")
        return data
    curves = as_curves(data, x)
    if curves.x[0] < 0 or curves.x[-1] > 1:
        raise DataError("x must be population fractions from 0 to 1; divide percentages by 100.")
    table = Table(curves.cumulative, list(curves.time), [f"{point:g}" for point in curves.x])
    inner = (curves.x > 0) & (curves.x < 1)
    # Half the total is far beyond noise.
    allowed = np.where(
        inner, np.abs(table.values - 0.5) - 1, np.abs(table.values - curves.x) - 0.05
    )
    table.refuse(
        allowed > 0,
        "{value} is not a cumulative share. Give fractions, or use LorenzData.from_cumulative.",
    )
    if not inner.any():
        raise DataError("x has no point strictly between 0 and 1, so the data say nothing.")
    return replace(curves, cumulative=curves.cumulative[:, inner], x=curves.x[inner])

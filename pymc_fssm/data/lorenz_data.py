"""Grouped income data over time, checked and laid on an even calendar."""

from __future__ import annotations

import html
import warnings
from dataclasses import dataclass, field, replace

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from pymc_fssm.arrays import Array, ByPeriod, Flags, Json, Label, TableLike
from pymc_fssm.data import shares
from pymc_fssm.data.amounts import (
    Amounts,
    bracket_amounts,
    bracket_places,
    check_percentages,
    check_rounded_zeros,
    households_of_margins,
    quantile_amounts,
    refuse_too_few,
    refuse_too_many,
)
from pymc_fssm.data.bracket_order import check_bracket_order
from pymc_fssm.data.calendar import make_calendar, show
from pymc_fssm.data.codes import check_codes
from pymc_fssm.data.consistency import check_figures
from pymc_fssm.data.cumulative import inner_points
from pymc_fssm.data.errors import DataError, listed
from pymc_fssm.data.grid import on_grid
from pymc_fssm.data.joining import Figures, merge
from pymc_fssm.data.prices import deflators
from pymc_fssm.data.rounding import (
    check_round_means,
    rounding_of_money,
    rounding_of_periods,
    rounding_of_shares,
)
from pymc_fssm.data.shares import Table
from pymc_fssm.data.side_figures import (
    cell_figures,
    means_of_brackets,
    on_calendar,
    row_figures,
    with_means_of_gaps,
)

# Where the curves of a table without shares are followed through time. Assumed: the quintiles and
# the top 5%, which agencies most often publish.
_POINTS_OF_AMOUNTS = np.array([0.2, 0.4, 0.6, 0.8, 0.95])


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
        The mean of the whole population, where it is known.
    columns : DataFrame
        Other columns of the file that were asked for, by period.
    standard_errors : ndarray (T, K + 1) or None
        Of the groups' shares, as fractions, if they were read from the file.
    coarser : ndarray (T,) or None
        How many times `rounding` each period's own unit is, if some have fewer digits.
    noisy : bool
        Whether the values came unchecked, or are dented, and so may hold errors of any size.
    amounts : Amounts or None
        Incomes at percentiles, and the means of brackets.
    implied : ndarray (T, K) or None
        In a fit's data, the cells of `cumulative` that were estimated from `amounts`.
    recipe : dict or None
        Which cells of its file it was read from, as `read_shares` takes it.
    households : ndarray (T,) or None
        The sample sizes that the margins of error imply, if it has any; NaN where unknown.
    """

    cumulative: Array
    x: Array
    time: tuple[Label, ...]
    notes: tuple[str, ...] = ()
    rounding: float = 0.0
    mean_income: Array | None = None
    columns: pd.DataFrame = field(default_factory=pd.DataFrame)
    standard_errors: Array | None = None
    coarser: Array | None = None
    noisy: bool = False
    amounts: Amounts | None = None
    implied: Flags | None = None
    recipe: Json | None = None
    households: Array | None = None

    @classmethod
    def from_shares(
        cls,
        table: TableLike,
        population: ArrayLike | None = None,
        *,
        mean: ByPeriod | None = None,
        merge_bottom: int = 1,
    ) -> LorenzData:
        """Check a table of each group's share of income, in percent or as fractions.

        Parameters
        ----------
        table : DataFrame, DataArray or array (T, G)
            A row a period, oldest first; poorest group first; NaN where not observed. The bottom
            groups may be negative, as in net wealth.
        population : array (G,) or (T, G), optional
            The groups' sizes, in any unit. Equal by default.
        mean : float, array (T,) or Series, optional
            The mean income, which gives the results in money too.
        merge_bottom : int
            Treat this many bottom groups as one.
        """
        checked = shares.as_table(table)
        checked, sizes = shares.merge_bottom(
            checked, shares.group_sizes(population, checked), merge_bottom
        )
        cumulative, whole, notes = shares.accumulate(checked)
        points = Table(cumulative, checked.periods, checked.groups[:-1])
        data = assemble(points, sizes.cumsum(axis=1)[:, :-1], notes)
        data = with_doubts(data, shares.check_coarseness(checked, whole))
        data = replace(data, **rounding_of_shares(checked, whole))
        return _with_mean(data, mean, checked)

    @classmethod
    def from_means(
        cls, table: TableLike, population: ArrayLike | None = None, *, merge_bottom: int = 1
    ) -> LorenzData:
        """Check a table (T, G) of each group's mean income; arguments as in `from_shares`."""
        checked = shares.as_table(table)
        doubts = check_codes(checked, "mean")
        sizes = shares.group_sizes(population, checked)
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
        data = replace(data, **rounding_of_money(checked, sizes / means[:, None], doubts))
        return with_doubts(replace(data, notes=notes, mean_income=mean_income), doubts)

    @classmethod
    def from_cumulative(
        cls, table: TableLike, population: ArrayLike | None = None, *, mean: ByPeriod | None = None
    ) -> LorenzData:
        """Check a table of cumulative shares, with or without the points (0, 0) and (1, 1).

        Parameters
        ----------
        table : DataFrame, DataArray or array (T, K)
            In percent or as fractions; otherwise as in `from_shares`.
        population : array (K,) or (T, K), optional
            The cumulative population at each column, in percent or as fractions. By default
            the column labels if they are such fractions, or else equal groups.
        mean : float, array (T,) or Series, optional
            As in `from_shares`.
        """
        checked = shares.as_table(table)
        inner = inner_points(checked, population)
        data = assemble(inner.table, inner.x, inner.notes)
        data = replace(data, **rounding_of_shares(checked, inner.whole))
        return _with_mean(data, mean, checked)

    @classmethod
    def from_brackets(
        cls,
        counts: TableLike,
        limits: ArrayLike,
        *,
        mean: ByPeriod | None = None,
        median: ByPeriod | None = None,
        bracket_means: TableLike | None = None,
        margins: TableLike | None = None,
        bracket_totals: TableLike | None = None,
    ) -> LorenzData:
        """Check a table of how many people have incomes in each bracket.

        Parameters
        ----------
        counts : DataFrame, DataArray or array (T, B)
            Counts or percentages, poorest bracket first. The last bracket has no upper limit.
        limits : array (B - 1,) or (T, B - 1)
            The incomes between the brackets.
        mean, median : float, array (T,) or Series, optional
            Of the whole population. Without the mean, the intervals are much wider.
        bracket_means : array (B,) or (T, B), optional
            The mean income within each bracket; NaN where unknown.
        margins : array (B,) or (T, B), optional
            The 90% margins of error of the counts, in their unit. They stand for a `sample_size`.
        bracket_totals : array (B,) or (T, B), optional
            Each bracket's total income, in place of its mean. It is divided by the count.
        """
        table = shares.as_table(counts)
        if len(table.groups) < 2:
            raise DataError("The table has one bracket; it needs at least two.")
        doubts = check_codes(table, "count") + check_percentages(table) + check_rounded_zeros(table)
        inner = cell_figures("limits", limits, table, len(table.groups) - 1)
        check_bracket_order(table.groups, inner[0])
        places, place_sd = bracket_places(table, inner)
        means, mean_sds = means_of_brackets(table, bracket_means, bracket_totals, doubts)
        overall = row_figures("mean", mean, table, doubts)
        doubts += check_round_means(overall)
        middle = row_figures("median", median, table, doubts)
        amounts = bracket_amounts(table, inner, places, place_sd, middle, means, mean_sds)
        parts = np.where(table.values == 0, 0, table.values * means)
        overall = np.where(np.isnan(overall), parts.sum(axis=1) / table.values.sum(axis=1), overall)
        data = with_doubts(_of_amounts(amounts, overall, table, mean), doubts)
        return data if margins is None else _with_margins(data, margins, table)

    @classmethod
    def from_quantiles(
        cls, table: TableLike, population: ArrayLike, *, mean: ByPeriod | None = None
    ) -> LorenzData:
        """Check a table of the incomes at some percentiles.

        Parameters
        ----------
        table : DataFrame, DataArray or array (T, K)
            A row a period, lowest percentile first; NaN where not observed.
        population : array (K,) or (T, K)
            The fraction, or percentage, of the population below each column's income.
        mean : float, array (T,) or Series, optional
            Of the whole population. Without it, the intervals are much wider.
        """
        checked = shares.as_table(table)
        places = cell_figures("population", population, checked)
        places = places / (100 if np.nanmax(places) > 1 else 1)
        checked._replace(values=places).refuse(
            ~((np.diff(places, prepend=0) > 0) & (places < 1)),
            "the population fraction is {value}; it must rise from column to column, and lie "
            "strictly between 0 and 1.",
        )
        doubts = check_codes(checked, "income")
        amounts = quantile_amounts(checked, places)
        overall = row_figures("mean", mean, checked, doubts)
        doubts += check_round_means(overall)
        return with_doubts(_of_amounts(amounts, overall, checked, mean), doubts)

    def join(self, other: LorenzData) -> LorenzData:
        """Put two tables of one population together, as one body of evidence.

        Parameters
        ----------
        other : LorenzData
            Of any kind, and of the same periods or others. Figures of one period that cannot all
            be true are refused.
        """
        if not isinstance(other, LorenzData):
            raise TypeError(f"join takes a LorenzData, not {type(other).__name__}.")
        merged = merge(self._figures(), other._figures())
        groups = [f"up to {point:g}" for point in merged.x]
        points = Table(merged.cumulative, list(merged.time), groups)
        dents = shares.check_curves(points, np.broadcast_to(merged.x, merged.cumulative.shape))
        joined = LorenzData(
            merged.cumulative,
            merged.x,
            merged.time,
            **rounding_of_periods(merged.units),
            noisy=self.noisy or other.noisy or bool(dents),
            mean_income=merged.mean_income,
            columns=self.columns.combine_first(other.columns),
            standard_errors=merged.standard_errors,
            amounts=merged.amounts,
            households=merged.households,
        )
        notes = [note for note in (*self.notes, *other.notes) if not note.startswith("No data")]
        notes = list(dict.fromkeys([*notes, *dents, *_gap_notes(joined)]))
        return with_doubts(replace(joined, notes=tuple(notes)), [])

    def deflate(self, prices: ByPeriod, base: Label | None = None) -> LorenzData:
        """Return the table in the prices of one period.

        Parameters
        ----------
        prices : Series or array (T,)
            A price index, as levels, with a value for each period that has money. It may take in a
            change of currency too: if 1,000 old units make a new one, divide the later values by
            1,000.
        base : period label, optional
            The period whose prices are used; by default the last that has money. It may be any
            period that a labelled index has.
        """
        factors, note = deflators(prices, base, self.time, self.has_money)
        return replace(
            self,
            mean_income=None if self.mean_income is None else factors * self.mean_income,
            amounts=self.amounts and self.amounts.times(factors),
            notes=(*self.notes, note),
        )

    @property
    def has_money(self) -> Flags:
        """Which periods (T,) have a mean, or amounts that imply one."""
        has_mean = np.zeros(len(self.time), bool)
        if self.mean_income is not None:
            has_mean = np.isfinite(self.mean_income)
        return has_mean | self.amounts.known if self.amounts else has_mean

    def _figures(self) -> Figures:
        return Figures(
            time=self.time,
            x=self.x,
            cumulative=self.published,
            units=self.units,
            mean_income=self.mean_income,
            amounts=self.amounts,
            standard_errors=self.standard_errors,
            households=self.households,
        )

    def keeping(self, kept: Flags) -> LorenzData:
        """Return a copy without the data of the periods that are not `kept` (T,)."""
        return replace(
            self,
            cumulative=np.where(kept[:, None], self.published, np.nan),
            amounts=self.amounts and self.amounts.keeping(kept),
            implied=None,
        )

    @property
    def observed_periods(self) -> list[int]:
        """The positions of the periods that have data."""
        has_amounts = self.amounts.known if self.amounts else False
        return np.flatnonzero(np.isfinite(self.cumulative).any(axis=1) | has_amounts).tolist()

    @property
    def published(self) -> Array:
        """The cumulative shares (T, K) without those that were only implied by amounts."""
        return np.where(False if self.implied is None else self.implied, np.nan, self.cumulative)

    @property
    def debt(self) -> float:
        """How many means must be added to incomes so that all may be taken as positive."""
        relative = self.cumulative / self.x
        if self.noisy and np.nansum(relative[:, 0]) > 0:  # a negative value is then noise
            return 0.0
        if self.amounts and self.mean_income is not None:
            incomes = np.where(self.amounts.high > 0, self.amounts.income, np.nan)
            relative = np.hstack([relative, incomes / self.mean_income[:, None]])
        lowest = np.nanmin(relative, initial=0)
        return 0.0 if lowest >= 0 else max(1.0, -4 * float(lowest))

    @property
    def units(self) -> Array:
        """The unit (T,) to which each period's shares were published, as a fraction."""
        return self.rounding * (np.ones(len(self.time)) if self.coarser is None else self.coarser)

    def to_frame(self) -> pd.DataFrame:
        """Return the cumulative shares (T, K), indexed by time, with `x` as columns."""
        return pd.DataFrame(self.cumulative, pd.Index(self.time, name="time"), self.x)

    def __repr__(self) -> str:
        kinds = []
        if np.isfinite(self.published).any() or not self.amounts:
            kinds.append(f"points {listed((f'{point:g}' for point in self.x), 10)}")
        if self.amounts:
            kinds.append(f"up to {np.isfinite(self.amounts.income).sum(axis=1).max()} amounts")
        span = f"{len(self.time)} periods, {show(self.time[0])} to {show(self.time[-1])}"
        return f"LorenzData({span}; {'; '.join(kinds)})"

    def summary(self) -> pd.DataFrame:
        """Return all that was observed: cumulative shares, amounts by their place, and the mean.

        Returns
        -------
        DataFrame
            A row a period. Shares are headed by their population fraction. An amount that keeps
            its place is headed like ``p90``; a limit that keeps its amount like ``below 15000``,
            and holds the fraction of people.
        """
        frame = pd.DataFrame(self.published, pd.Index(self.time, name="time"), self.x)
        frame = frame.rename(columns="{:.10g}".format)
        if not self.amounts:
            return frame
        frame = frame.dropna(axis=1, how="all")
        extra = self.amounts.columns() | (
            {} if self.mean_income is None else {"mean": self.mean_income}
        )
        return pd.concat([frame, pd.DataFrame(extra, frame.index)], axis=1)

    def _repr_html_(self) -> str:
        notes = "".join(f"<li>{html.escape(note)}</li>" for note in self.notes)
        table = self.summary().to_html(max_rows=10, float_format="{:.6g}".format, na_rep="")
        return f"<p><b>{html.escape(repr(self))}</b></p>{table}<ul>{notes}</ul>"


def _with_mean(data: LorenzData, mean: ByPeriod | None, table: Table) -> LorenzData:
    if mean is None:
        return data
    doubts: list[str] = []
    means = on_calendar(row_figures("mean", mean, table, doubts), table.periods)
    means = with_means_of_gaps(means, mean, data.time)
    return with_doubts(replace(data, mean_income=means), doubts)


def _with_margins(data: LorenzData, margins: TableLike, counts: Table) -> LorenzData:
    sizes = households_of_margins(counts, cell_figures("margins", margins, counts))
    if np.isnan(sizes).all():
        return with_doubts(data, ["No margin of error is positive, so sampling error is left out."])
    note = f"The margins of error are those of a sample of about {np.nanmedian(sizes):,.0f}."
    if (sizes < 1).any():
        periods = listed(show(counts.periods[row]) for row in np.flatnonzero(sizes < 1))
        note = (
            f"In {periods} the margins of error are wider than a sample of one would have, and are "
            "taken for such a sample's. Check that they are in the unit of the counts."
        )
        warnings.warn(note, stacklevel=3)
    households = on_calendar(sizes.clip(1), counts.periods)
    return replace(data, households=households, notes=(*data.notes, note))


def with_doubts(data: LorenzData, doubts: list[str]) -> LorenzData:
    """Check a table's figures against one another. Note all doubts, and warn of the new ones."""
    if data.amounts:
        doubts = doubts + check_figures(
            data.time, data.amounts, data.mean_income, data.published, data.x, data.units
        )
    new = [doubt for doubt in doubts if doubt not in data.notes]
    for doubt in new:
        warnings.warn(doubt, stacklevel=3)
    return replace(data, notes=(*data.notes, *new))


def _of_amounts(amounts: Amounts, mean: Array, table: Table, given: ByPeriod | None) -> LorenzData:
    """Lay amounts on the calendar, with each row's `mean` and any that is `given` for a gap."""
    refuse_too_many(amounts, table.periods)
    refuse_too_few(amounts, mean, table)
    calendar = make_calendar(table.periods)
    periods = len(calendar.labels)
    means = with_means_of_gaps(on_calendar(mean, table.periods), given, calendar.labels)
    data = LorenzData(
        np.full((periods, len(_POINTS_OF_AMOUNTS)), np.nan),
        _POINTS_OF_AMOUNTS,
        calendar.labels,
        mean_income=means if np.isfinite(means).any() else None,
        amounts=amounts.spread(calendar.positions, periods),
    )
    return replace(data, notes=_gap_notes(data))


def _gap_notes(data: LorenzData) -> tuple[str, ...]:
    """Name the periods without data, if there are any."""
    empty = sorted(set(range(len(data.time))) - set(data.observed_periods))
    if not empty:
        return ()
    periods = listed(show(data.time[row]) for row in empty)
    return (f"No data, so estimated from their neighbours: {periods}.",)


def assemble(table: Table, x: Array, notes: list[str]) -> LorenzData:
    """Check cumulative shares at `x` (T, K), and put them on one grid and one calendar."""
    grid = on_grid(table, x)
    for note in grid.dents:
        warnings.warn(note, stacklevel=3)
    noisy = bool(grid.dents) and not (grid.cumulative < 0).any()
    data = LorenzData(grid.cumulative, grid.x, grid.time, noisy=noisy)
    return replace(data, notes=(*notes, *_gap_notes(data), *grid.dents))

"""Amounts of money that a table ties to places in the population: thresholds and group means."""

from collections.abc import Callable, Sequence
from dataclasses import astuple, dataclass, replace

import numpy as np

from pymc_fssm.arrays import Array, Flags, Integers, Label
from pymc_fssm.data.calendar import show
from pymc_fssm.data.digits import money_units
from pymc_fssm.data.errors import MOST_AMOUNTS, MOST_AMOUNTS_A_PERIOD, DataError, listed
from pymc_fssm.data.shares import Table, resolution

_MARGIN_IN_SDS = 1.645  # a 90% margin of error
# Assumed.
_SEVERAL = 5
SLACK = 0.02  # by which rounding and interpolation may put a mean or median past its bounds


@dataclass(frozen=True, eq=False)
class Amounts:
    """Up to J mean incomes a period, each of the people between two population fractions.

    Where the two are equal it is the income at that percentile. All arrays are (T, J), with NaN
    for unused places.
    """

    low: Array
    high: Array
    income: Array
    income_sd: Array  # from rounding, in money
    place_sd: Array  # of the population fraction, from rounding

    @classmethod
    def thresholds(cls, places: Array, incomes: Array, place_sd: Array | float = 0.0) -> "Amounts":
        """Record the `incomes` at `places`, taken to be as rounded as they look."""
        income_sd = money_units(np.atleast_2d(incomes)) / 12**0.5
        return cls.bands(places, places, incomes, income_sd, place_sd)

    @classmethod
    def bands(
        cls, low: Array, high: Array, incomes: Array, income_sd: Array | float,
        place_sd: Array | float,
    ) -> "Amounts":  # fmt: skip
        """Record mean `incomes` between `low` and `high`; all broadcast to (T, J)."""
        parts = np.broadcast_arrays(low, high, incomes, income_sd, place_sd)
        known = np.isfinite(parts).all(axis=0)
        return cls(*np.where(known, parts, np.nan))

    def __add__(self, other: "Amounts") -> "Amounts":
        return Amounts(*map(np.hstack, zip(astuple(self), astuple(other), strict=True)))

    def spread(self, rows: Integers, periods: int) -> "Amounts":
        """Put the rows at these positions among so many periods."""
        parts = np.full((5, periods, self.income.shape[1]), np.nan)
        parts[:, rows] = astuple(self)
        return Amounts(*parts)

    def times(self, factors: Array) -> "Amounts":
        """Multiply each period's money by its one of `factors` (T,)."""
        by_row = factors[:, None]
        return replace(self, income=by_row * self.income, income_sd=by_row * self.income_sd)

    def keeping(self, kept: Flags) -> "Amounts":
        """Forget the periods that are not `kept` (T,)."""
        return Amounts(*np.where(kept[:, None], astuple(self), np.nan))

    def columns(self) -> dict[str, Array]:
        """Name each column (T,) after what stays the same in it."""
        named: dict[str, Array] = {}

        def put(name: str, values: Array) -> None:
            # Tables that were joined may each bring a column of this name, for their own periods.
            earlier = named.get(name, values)
            named[name] = np.where(np.isnan(earlier), values, earlier)

        for j in np.flatnonzero(np.isfinite(self.income).any(axis=0)):
            low = self.low[:, j]
            high = self.high[:, j]
            income = self.income[:, j]
            if not np.array_equal(low, high, equal_nan=True):
                named[f"mean of bracket {sum(n.startswith('mean') for n in named) + 1}"] = income
            elif (
                np.nanmin(income) == np.nanmax(income)
                and not np.nanmax(self.income_sd[:, j])
                and np.nanmax(self.place_sd[:, j])
            ):
                put(f"below {np.nanmin(income):.10g}", low)
            elif np.nanmin(low) == np.nanmax(low):
                put(f"p{100 * np.nanmin(low):.6g}", income)
            else:
                named |= {f"limit {j + 1}": income, f"below limit {j + 1}": low}
        return named

    def cell(self, t: int, j: int) -> tuple[float, float, float, float, float]:
        """Return one amount's five fields."""
        parts = self.low, self.high, self.income, self.income_sd, self.place_sd
        low, high, income, income_sd, place_sd = (float(part[t, j]) for part in parts)
        return low, high, income, income_sd, place_sd

    @property
    def is_limit(self) -> Flags:
        """Which amounts (T, J) are brackets' limits: exact incomes, whose places were counted.

        A median beside brackets has a counted place too, and that is exactly a half.
        """
        is_counted = (self.place_sd > 0) & (self.low != 0.5)
        return (self.low == self.high) & (self.income_sd == 0) & is_counted

    @property
    def known(self) -> Flags:
        """Which periods (T,) have any amount."""
        return np.isfinite(self.income).any(axis=1)


def _refuse_where(wrong: Flags, periods: list[Label], problem: Callable[[int], str]) -> None:
    if wrong.any():
        row = int(wrong.argmax())
        raise DataError(f"{show(periods[row])}: {problem(row)}")


def quantile_amounts(table: Table, places: Array) -> Amounts:
    """Check incomes (T, K) at the population fractions `places` (T, K)."""
    highest = np.fmax.accumulate(table.values, axis=1)
    table.refuse(
        table.values < highest,
        "the income ({value}) is below that at a lower percentile. Put the columns in order, "
        "lowest first, or correct the cell.",
    )
    return Amounts.thresholds(places, table.values)


def bracket_places(counts: Table, limits: Array) -> tuple[Array, Array]:
    """Check brackets; return the fraction (T, B - 1) below each limit, and its sd."""
    counts.refuse(counts.values < 0, "the count is negative ({value}). Correct it.")
    some = np.isfinite(counts.values).any(axis=1, keepdims=True)
    counts.refuse(
        some & np.isnan(counts.values),
        "the count is missing, so the period's total is unknown. Write 0 for an empty bracket, or "
        "leave the whole period empty.",
    )
    Table(limits, counts.periods, counts.groups[:-1]).refuse(
        some & ~(np.diff(limits, prepend=-np.inf) > 0),
        "the upper limit is {value}; limits must be numbers that rise from bracket to bracket.",
    )
    totals = counts.values.sum(axis=1)
    _refuse_where(
        totals == 0, counts.periods, lambda _: "every bracket is empty. Use NaN for no data."
    )
    places = counts.values.cumsum(axis=1)[:, :-1] / totals[:, None]
    # Never 0: a place with an error is how a counted limit is told from a published percentile.
    variances = np.full(counts.values.shape, max(resolution(counts.values), 1e-12) ** 2 / 12)
    below = variances.cumsum(axis=1)[:, :-1]
    above = variances.sum(axis=1, keepdims=True) - below
    return places, np.sqrt((1 - places) ** 2 * below + places**2 * above) / totals[:, None]


def households_of_margins(counts: Table, margins: Array) -> Array:
    """Return the simple random samples' sizes (T,) that have these `margins` (T, B) of `counts`.

    The brackets' variances are matched in sum. A period without a positive margin gets NaN.
    """
    counts._replace(values=margins).refuse(margins < 0, "the margin is negative ({value}).")
    totals = counts.values.sum(axis=1, keepdims=True)
    fractions = counts.values / totals
    # The margin of an empty bracket is a convention, and no estimate.
    is_telling = np.isfinite(margins) & (fractions > 0)
    of_one = (fractions * (1 - fractions)).sum(axis=1, where=is_telling)
    stated = ((margins / _MARGIN_IN_SDS / totals) ** 2).sum(axis=1, where=is_telling)
    return of_one / np.where(stated * of_one > 0, stated, np.nan)


def check_percentages(counts: Table) -> list[str]:
    """Return a note if most periods' counts are percentages, and some miss their total."""
    totals = counts.values.sum(axis=1)
    seen = np.isfinite(totals)
    for whole in (1, 100):
        is_whole = np.abs(totals / whole - 1) <= SLACK
        if 2 * is_whole.sum() > seen.sum() and (odd := np.flatnonzero(seen & ~is_whole)).size:
            found = listed(f"{totals[t]:.4g} in {show(counts.periods[t])}" for t in odd)
            return [
                f"The brackets sum to {whole} in most periods, but to {found}. They are rescaled; "
                "check for a mistyped or missing cell."
            ]
    return []


def check_rounded_zeros(counts: Table) -> list[str]:
    """Return a note if rounded percentages fall short of their total, beside several zeros."""
    unit = resolution(counts.values)
    totals = counts.values.sum(axis=1)
    shortfalls = np.where(totals > 1 + SLACK, 100, 1) - totals
    zeros = (counts.values == 0).sum(axis=1)
    sds = unit * np.sqrt((counts.values > 0).sum(axis=1) / 12)  # of the other brackets' rounding
    fits_in_zeros = shortfalls < np.minimum(zeros * unit / 2, SLACK * totals)
    hiding = np.flatnonzero((zeros >= _SEVERAL) & (shortfalls > 2 * sds) & fits_in_zeros)
    if not hiding.size:
        return []
    return [
        f"In {listed(show(counts.periods[t]) for t in hiding)} the brackets fall short of their "
        "total, and many are 0. Rounding has probably hidden people in those. They are taken as "
        "empty, so the Gini comes out too low. Give counts, or merge the highest brackets into one "
        "that makes up the total."
    ]


def bracket_amounts(
    counts: Table, limits: Array, places: Array, place_sd: Array, median: Array, means: Array,
    mean_sds: Array,
) -> Amounts:  # fmt: skip
    """Record the `limits` at their `places`, the `median` (T,) and brackets' `means` (T, B)."""
    lower, upper = (
        np.pad(limits, ((0, 0), pad), constant_values=end)
        for pad, end in (((1, 0), -np.inf), ((0, 1), np.inf))
    )
    edges = np.pad(places, ((0, 0), (1, 1)), constant_values=((0, 0), (0, 1)))
    means = np.where(counts.values > 0, means, np.nan)
    counts._replace(values=means).refuse(
        (means < lower - 2 * mean_sds) | (means > upper + 2 * mean_sds),
        "the bracket's mean ({value}) lies outside its limits. Check that both are in one unit; "
        "totals are often in thousands.",
    )
    reach = 3 * np.pad(place_sd, ((0, 0), (1, 1))) + 0.005
    least = np.where((edges + reach)[:, :-1] < 0.5, lower, -np.inf).max(axis=1)
    most = np.where((edges - reach)[:, 1:] > 0.5, upper, np.inf).min(axis=1)
    _refuse_where(
        np.isfinite(places[:, 0])
        & ((median < least - SLACK * abs(least)) | (median > most + SLACK * abs(most))),
        counts.periods,
        lambda row: (
            f"the median is {median[row]:,.6g}, but the brackets put it between "
            f"{least[row]:,.6g} and {most[row]:,.6g}. Check that both are in one unit."
        ),
    )
    at_limits = Amounts.bands(places, places, limits, income_sd=0.0, place_sd=place_sd)
    middle = np.where(np.isfinite(places[:, :1]), 0.5, np.nan)
    spread = np.max(place_sd, axis=1, keepdims=True)
    edge_sds = np.pad(place_sd, ((0, 0), (1, 1)))
    band_sd = (edge_sds[:, 1:] + edge_sds[:, :-1]) / 2
    bands = Amounts.bands(edges[:, :-1], edges[:, 1:], means, mean_sds, band_sd)
    return at_limits + Amounts.thresholds(middle, median[:, None], spread) + bands


def means_of_totals(totals: Array, counts: Table) -> tuple[Array, Array]:
    """Return the means (T, B) of brackets with these `totals`, and their sds from rounding."""
    counts._replace(values=totals).refuse(
        (counts.values == 0) & (np.nan_to_num(totals) != 0),
        "the bracket has nobody in it, and yet a total of {value}. Correct one of them.",
    )
    people = np.where(counts.values > 0, counts.values, np.nan)
    return totals / people, money_units(totals) / 12**0.5 / people


def refuse_too_many(amounts: Amounts, periods: Sequence[Label]) -> None:
    """Raise if there are more amounts than a fit can take. Those at one place count as one."""
    known = np.isfinite(amounts.income)
    total = 0
    for row, period in enumerate(periods):
        places = zip(amounts.low[row, known[row]], amounts.high[row, known[row]], strict=True)
        count = len(set(places))
        if count > MOST_AMOUNTS_A_PERIOD:
            raise DataError(
                f"{show(period)}: there are {count:,} amounts (thresholds, and the limits and "
                f"means of brackets), and the limit is {MOST_AMOUNTS_A_PERIOD:,} a period. Merge "
                "neighbouring brackets, or keep fewer percentiles."
            )
        total += count
        if total > MOST_AMOUNTS:
            raise DataError(
                f"By {show(period)} the table is past the limit of {MOST_AMOUNTS:,} amounts "
                "(thresholds, and the limits and means of brackets). Merge neighbouring brackets, "
                "or keep fewer percentiles or periods."
            )


def refuse_too_few(amounts: Amounts, mean: Array, table: Table) -> None:
    """Raise for a period whose amounts and `mean` (T,) cannot tell of its inequality."""
    inside = (amounts.high > 0) & (amounts.low < 1) & np.isfinite(amounts.income)
    places = np.sort(np.where(inside, amounts.low + amounts.high, np.nan), axis=1)
    count = inside.any(axis=1) * (1 + (np.diff(places) > 0).sum(axis=1))
    first = Table(amounts.income[:, :1], table.periods, table.groups[:1])
    first.refuse(
        (amounts.known & (count + np.isfinite(mean) < 2))[:, None],
        "the period has fewer than two amounts inside the population, counting the mean, which "
        "says nothing of inequality. Add one, or leave the period empty.",
    )
    first.refuse(
        (amounts.known & ~(inside & (amounts.income > 0)).any(axis=1) & np.isnan(mean))[:, None],
        "no amount is positive, so nothing says what the others have. Give the mean.",
    )

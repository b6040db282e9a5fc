"""Turn the counts of people in brackets of income into `LorenzData`."""

import math
from functools import reduce
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from pymc_fssm.arrays import Array
from pymc_fssm.data import shares
from pymc_fssm.data.calendar import show
from pymc_fssm.data.errors import DataError
from pymc_fssm.data.lorenz_data import LorenzData
from pymc_fssm.data.shares import Table, middle
from pymc_fssm.reading.doubts import WARNING, Doubt, Offer
from pymc_fssm.reading.recipes.cuts import rows_by_pattern
from pymc_fssm.reading.recipes.figures import Figures
from pymc_fssm.reading.recipes.groups import EVERYBODY, NO_INCOME, Interval, write_group

# Assumed: "to 24,999" meets "25,000", and so does "to 24,900".
_RELATIVE_GAP = 0.005
_SMALL_LIMIT = 20  # assumed: limits below this are in thousands, or in minimum wages
_NEAR_WHOLE = 0.1  # assumed: counts that sum this near to 1 or 100 are fractions or percentages


class Brackets(NamedTuple):
    """Periods that have the same B brackets, poorest first."""

    counts: Table
    placed: list[Interval]
    beside: dict[str, Array]  # (T, B), by the keyword of `from_brackets`


def meets(high: float, low: float) -> bool:
    """Say whether a bracket that ends at `high` is followed by one that begins at `low`."""
    return math.isfinite(low) and abs(low - high) <= max(1, _RELATIVE_GAP * low)


def short_total(counts: Array) -> float | None:
    """Return the usual total of counts (T, B) if it is near 1 or 100, and yet is not that."""
    total = middle(counts.sum(axis=1))
    distance = min(abs(total - 1), abs(total / 100 - 1))
    rounding = counts.shape[1] * shares.resolution(counts) / 2 / (100 if total > 2 else 1)
    slack = np.clip(rounding, shares.LEAST_SLACK, shares.MOST_SLACK)
    return total if slack < distance < _NEAR_WHOLE else None


def miss_the_whole(total: float) -> str:
    """Say of brackets what it would mean that they have this `short_total`."""
    is_short = total < 1 or 2 < total < 100
    fault = "in none of them, and are left out" if is_short else "counted twice"
    return f"sum to about {total:.4g}. If they are percentages, some people are {fault}."


def _check_percentages(counts: Table, notes: list[str]) -> bool:
    """Say whether the counts are percentages or fractions of everybody, and hold them to that."""
    if total := short_total(counts.values):
        notes.append(f"{WARNING}The brackets {miss_the_whole(total)}")
        return False
    total = middle(counts.values.sum(axis=1))
    is_percent = min(abs(total - 1), abs(total / 100 - 1)) < _NEAR_WHOLE
    if is_percent:
        shares.check_totals(counts)
    return is_percent


def _total_of_running(brackets: Brackets, running: Array, notes: list[str]) -> Array:
    """Return everybody (T,), in the unit of the counts (T, K) on one side of each limit."""
    column_of = dict(zip(brackets.placed, brackets.counts.values.T, strict=True))
    if EVERYBODY in column_of:
        return column_of[EVERYBODY]
    for (low, high), values in column_of.items():
        if math.isinf(high) and low <= 1:
            return values
        if math.isinf(high) and (-math.inf, low) in column_of:
            return values + column_of[-math.inf, low]
    if running.max() > 100:
        raise DataError(
            f"{show(brackets.counts.periods[0])}: the counts are cumulative, and their total is "
            'not given. Add it; in a recipe it is the bracket "all".'
        )
    whole = 100 if running.max() > 1 else 1
    if (running.max(axis=1) < whole).any():
        notes.append(f"{WARNING}The cumulative counts have no total, and are taken out of {whole}.")
    return np.full(len(running), whole)


def _without_nesting(brackets: Brackets, notes: list[str]) -> Brackets:
    """Turn cumulative counts, "under 10", "under 20" or "10 and over", into those between."""
    placed = brackets.placed
    below = [g for g, (low, high) in enumerate(placed) if math.isinf(low) and math.isfinite(high)]
    above = [g for g, (low, high) in enumerate(placed) if math.isinf(high) and math.isfinite(low)]
    nested = max(below, above, key=len)
    if len(nested) < 2 or len(below) + len(above) + (EVERYBODY in placed) < len(placed):
        return _only(brackets, [g for g, bracket in enumerate(placed) if bracket != EVERYBODY])
    if brackets.beside:
        raise DataError("Cumulative counts take no means, totals or margins. Leave those out.")
    running = brackets.counts.values[:, nested]
    total = _total_of_running(brackets, running, notes)[:, None]
    if nested is below:
        limits = [placed[g][1] for g in nested]
    else:
        limits = [placed[g][0] for g in nested]
        running = total - running
    if limits[0] <= 1 and not running[:, 0].any():  # "0 and over" is everybody
        limits = limits[1:]
        running = running[:, 1:]
    between = list(pairwise([-math.inf, *limits, math.inf]))
    counts = np.diff(running, prepend=0, append=total).round(9)
    names = [write_group(bracket, "brackets") for bracket in between]
    return Brackets(Table(counts, brackets.counts.periods, names), between, {})


def _only(brackets: Brackets, kept: list[int]) -> Brackets:
    table = brackets.counts
    return Brackets(
        Table(table.values[:, kept], table.periods, [table.groups[g] for g in kept]),
        [brackets.placed[g] for g in kept],
        {name: values[:, kept] for name, values in brackets.beside.items()},
    )


def _added(brackets: Brackets, lower: int, upper: int, notes: list[str]) -> Brackets:
    """Make the bracket `lower` a part of the bracket `upper`."""
    table = brackets.counts
    pair = [lower, upper]
    counts = table.values.copy()
    counts[:, upper] = counts[:, pair].sum(axis=1).round(9)
    beside = {name: values.copy() for name, values in brackets.beside.items()}
    for name, values in beside.items():
        if brackets.placed[lower] == NO_INCOME:
            values[:, lower] = np.nan_to_num(values[:, lower])
        if name == "margins":
            values[:, upper] = np.hypot(values[:, lower], values[:, upper])
        elif name == "bracket_totals":
            values[:, upper] += values[:, lower]
        else:
            values[:, upper] = (values * table.values)[:, pair].sum(axis=1) / counts[:, upper]
    placed = list(brackets.placed)
    placed[upper] = (min(placed[lower][0], placed[upper][0]), placed[upper][1])
    notes.append(f"{table.groups[lower]!r} was added to {table.groups[upper]!r}.")
    merged = Brackets(table._replace(values=counts), placed, beside)
    return _only(merged, [g for g in range(len(placed)) if g != lower])


def _with_no_income_placed(brackets: Brackets, notes: list[str]) -> Brackets:
    """Make those without income the bracket below the next, or a part of it if that starts at 0."""
    placed = list(brackets.placed)
    poorest = next((g for g, (_, high) in enumerate(placed) if high > 0), None)
    if NO_INCOME not in placed or poorest is None:
        return brackets
    none = placed.index(NO_INCOME)
    if placed[poorest][0] <= 0:
        return _added(brackets, none, poorest, notes)
    placed[none] = (0 if none else -math.inf, placed[poorest][0])
    return brackets._replace(placed=placed)


def _without_limit_at_zero(brackets: Brackets, notes: list[str]) -> Brackets:
    """Add the people with losses to the next bracket. Without a mean, a loss has no scale."""
    while len(brackets.placed) > 2 and brackets.placed[1][0] <= 0:
        brackets = _added(brackets, 0, 1, notes)
    return brackets


def _limits(brackets: Brackets, is_complete: bool) -> list[float]:
    """Return the limits between brackets, which must leave no gap."""
    table = brackets.counts
    period = show(table.periods[0])
    limits = []
    joints = [(high, low) for (_, high), (low, _) in pairwise(brackets.placed)]
    # Where "1 to 2" is followed by "2 to 3", a step from 3 to 4 is a whole bracket.
    are_exact = 2 * sum(high == low for high, low in joints) > len(joints)
    for g, (high, low) in enumerate(joints):
        if not meets(high, low) or (are_exact and 1 < high == low - 1 < _SMALL_LIMIT):
            raise DataError(
                f"{period}: the brackets {table.groups[g]!r} and {table.groups[g + 1]!r} overlap "
                "or leave a gap. Fill in the missing count, or pick the brackets with --columns."
            )
        is_round_end = low - high == 1 and high % 10 == 0  # "to 10,000", and then "10,001 to"
        limits.append(high if is_round_end else low)
    has_open_ends = brackets.placed[0][0] <= 1 and math.isinf(brackets.placed[-1][1])
    if not (is_complete or has_open_ends):
        raise Doubt(
            f"{period}: the brackets {table.groups[0]!r} to {table.groups[-1]!r} do not cover all "
            "incomes. If anybody is outside, add the open brackets.",
            [Offer("them as if nobody were outside", {"limits": [f"{n:.15g}" for n in limits]})],
        )
    return limits


def from_brackets(
    counts: Figures,
    beside: dict[str, Figures],
    overall: dict[str, Array],
    money_unit: float,
    notes: list[str],
) -> LorenzData:
    """Check counts or percentages of people, in brackets that may differ from period to period.

    `beside` has figures by bracket, and `overall` the mean or the median (T,), each under its
    keyword of `LorenzData.from_brackets`. The limits are multiplied by `money_unit`.
    """
    table = counts.table
    parts = []
    for rows in rows_by_pattern(table.values):
        seen = np.flatnonzero(np.isfinite(table.values[rows[0]])).tolist()
        if not seen:
            continue
        periods = [table.periods[row] for row in rows]
        brackets = Brackets(
            Table(table.values[rows], periods, table.groups),
            counts.placed,
            {name: figures.at(periods, counts.placed) for name, figures in beside.items()},
        )
        brackets = _only(brackets, sorted(seen, key=counts.placed.__getitem__))
        brackets = _with_no_income_placed(_without_nesting(brackets, notes), notes)
        if "mean" not in overall and not beside.keys() - {"margins"}:
            brackets = _without_limit_at_zero(brackets, notes)
        if len(brackets.placed) < 2:
            raise DataError(f"{show(periods[0])}: fewer than two brackets have a count.")
        is_percent = _check_percentages(brackets.counts, notes)
        limits = np.round(np.array(_limits(brackets, is_percent)) * money_unit, 6)
        known = brackets.beside | {name: values[rows] for name, values in overall.items()}
        parts.append(LorenzData.from_brackets(brackets.counts, limits, **known))
    return reduce(LorenzData.join, parts)

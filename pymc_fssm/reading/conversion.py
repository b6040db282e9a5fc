"""Turn a series' numbers, once their kind is known, into `LorenzData`, and cross-check them."""

import re
from dataclasses import replace
from functools import reduce
from itertools import pairwise

import numpy as np

from pymc_fssm.arrays import Array
from pymc_fssm.data import shares
from pymc_fssm.data.calendar import make_calendar, show
from pymc_fssm.data.errors import DataError, listed
from pymc_fssm.data.lorenz_data import LorenzData, assemble, with_rounding
from pymc_fssm.data.shares import Table, middle
from pymc_fssm.data.side_figures import on_calendar
from pymc_fssm.reading import words
from pymc_fssm.reading.accounts import WARNING
from pymc_fssm.reading.cuts import cumulative_shares
from pymc_fssm.reading.group_sets import Interval, tiling
from pymc_fssm.reading.labels import read_label
from pymc_fssm.reading.meaning import TOTAL_SLACK, Series, near


def _object(series: Series, problem: str, is_whole: bool = False) -> None:
    """Refuse groups that a published figure contradicts, or warn if their labels vouch for them.

    The figure may be of another income. `is_whole` says that no group can be missing.
    """
    groups = series.groups
    is_labelled = any(map(read_label, series.table.groups))
    is_sure = not groups.counted or (is_labelled and (is_whole or not groups.may_lack_a_group))
    if groups.kind == "brackets" or not is_sure:
        raise DataError(problem)
    series.notes.append(WARNING + problem)


def _check_total(series: Series, implied: Array, what: str) -> None:
    """Object to a published total or mean that is near the groups' own, and yet not it."""
    ratio = np.nan if series.total is None else middle(series.total / implied)
    if abs(ratio - 1) > TOTAL_SLACK and 0.55 < ratio < 1.9:
        _object(
            series,
            f"The table's own total is {ratio:.3g} times the {what} of "
            f"{listed(series.table.groups, 12)}, so it is of another income, or a group is missing "
            "or their sizes differ. Give the sizes with --population, or name the groups with "
            "--columns to do without this check.",
        )


def _whole_of_shares(series: Series, tiles: list[int] | None) -> float:
    table = series.table
    if tiles:
        whole, notes = shares.check_totals(
            Table(table.values[:, tiles], table.periods, [table.groups[g] for g in tiles])
        )
        series.notes += notes
        return whole
    if (
        np.nanmax(table.values) <= 1
        and np.nanmax(table.values / series.widths) > 100
        and (series.widths <= 0.01).all()
    ):
        raise DataError(
            f"The shares of {listed(table.groups)} may be fractions or percentages. Add a wider "
            "group."
        )
    return 100.0 if np.nanmax(table.values) > 1 else 1.0


def from_groups(series: Series, kind: str, merge_bottom: int, mean: Array | None) -> LorenzData:
    """Turn shares, means or totals of groups into the points of Lorenz curves."""
    table, placed, periods = series.table, series.groups.placed, len(series.table.periods)
    if kind == "cumulative":
        order = sorted(range(len(placed)), key=lambda g: placed[g][1])[merge_bottom - 1 :]
        ordered = Table(table.values[:, order], table.periods, [table.groups[g] for g in order])
        return LorenzData.from_cumulative(ordered, [placed[g][1] for g in order], mean=mean)
    tiles, unit = tiling(placed), shares.resolutions(table.values)
    amounts = table._replace(values=table.values * series.widths) if kind == "means" else table
    if kind == "shares":
        whole = np.full(periods, _whole_of_shares(series, tiles))
    else:
        whole = mean if mean is not None and kind == "means" else np.full(periods, np.nan)
    points, x, totals = cumulative_shares(amounts, placed, whole, unit, series.notes)
    if merge_bottom > 1:
        if merge_bottom > len(x):
            raise DataError(f"--merge-bottom must be from 1 to {len(x)}, not {merge_bottom}.")
        keep = slice(merge_bottom - 1, None)
        points, x = Table(points.values[:, keep], points.periods, points.groups[keep]), x[keep]
    if not x.size:
        empty = [
            name
            for name, own in zip(table.groups, table.values.T, strict=True)
            if np.isnan(own).all()
        ]
        raise DataError(
            f"No period has all that a share needs: {listed(empty) or 'some group'} has no value. "
            "Fill it in, or give the overall mean with --mean."
        )
    if kind != "shares":
        _check_total(series, totals, "mean" if kind == "means" else "sum")
    if np.nanmax(np.abs(points.values - x)) < 0.004:
        raise DataError(
            f"The values of {listed(table.groups, 12)} are in proportion to the groups' sizes, so "
            "they count people and not income. Pick other values with --columns, --value or "
            "--range."
        )
    data = assemble(points, np.broadcast_to(x, points.values.shape), [])
    scale = middle(totals) / (series.widths.mean() if kind == "means" else 1)
    data = with_rounding(data, table, whole[0] if kind == "shares" else scale, kind != "shares")
    mean = totals if kind == "means" and mean is None else mean
    return data if mean is None else replace(data, mean_income=on_calendar(mean, table.periods))


def from_thresholds(series: Series, mean: Array | None, median: Array | None) -> LorenzData:
    """Take each group's value for its upper limit, or for its lower one where that is meant."""
    table, placed = series.table, series.groups.placed
    lower = any(map(words.LOWER_LIMIT.search, series.hints[:3])) and not any(
        "upper" in text.casefold() for text in series.hints[:3]
    )
    ordinary_top = [
        g for g, (low, high) in enumerate(placed) if high == 1 and low in {own for _, own in placed}
    ]
    if not lower and any(np.isfinite(table.values[:, g]).any() for g in ordinary_top):
        raise DataError(
            f"{table.groups[ordinary_top[0]]!r} has no upper limit, and yet has values. If these "
            "are limits, leave it out with --columns; if not, say what they are with --kind."
        )
    places = {
        low if lower or high == 1 else high: g
        for g, (low, high) in enumerate(placed)
        if np.isfinite(table.values[:, g]).any()
    }
    columns = {place: table.values[:, g] for place, g in places.items() if 0 < place < 1}
    if median is not None:
        columns.setdefault(0.5, median)
    if not columns:
        raise DataError(
            f"{listed(table.groups)} have no limit inside the population. Pick others with "
            "--columns."
        )
    x = sorted(columns)
    values = np.column_stack([columns[place] for place in x])
    return LorenzData.from_quantiles(
        Table(values, table.periods, [f"p{100 * p:g}" for p in x]), x, mean=mean
    )


def from_brackets(series: Series, mean: Array | None, median: Array | None) -> LorenzData:
    """Take counts or percentages of people, in brackets that may differ from period to period."""
    table, placed, parts = series.table, series.groups.placed, []
    if (
        any(
            re.search(r"aggregate|share of (total )?income|income share", text, re.IGNORECASE)
            for text in series.hints[:2]
        )
        or series.said == "mean"
    ):
        raise DataError(
            "These brackets hold income, and not numbers of people. Pick the counts with --columns "
            "or --value."
        )
    patterns, which = np.unique(np.isfinite(table.values), axis=0, return_inverse=True)
    for number, seen in enumerate(patterns):
        rows = np.flatnonzero(which.ravel() == number)
        order = sorted(np.flatnonzero(seen).tolist(), key=placed.__getitem__)
        if not order:
            continue
        own = Table(
            table.values[np.ix_(rows, order)],
            [table.periods[r] for r in rows],
            [table.groups[g] for g in order],
        )
        in_percent = near(middle(own.values.sum(axis=1)), 1, 100)
        if in_percent:
            shares.check_totals(own)
        limits = _limits([placed[g] for g in order], own, in_percent)
        known = (None if part is None else part[rows] for part in (mean, median))
        parts.append(
            LorenzData.from_brackets(
                own, limits, **dict(zip(("mean", "median"), known, strict=True))
            )
        )
    _check_total(series, np.nansum(table.values, axis=1), "sum")
    return reduce(LorenzData.join, parts)


def _limits(brackets: list[Interval], table: Table, complete: bool) -> list[float]:
    """Return the limits between brackets, which must leave no gap; "to 24,999" meets "25,000"."""
    for g, ((_, high), (low, _)) in enumerate(pairwise(brackets)):
        if not abs(low - high) <= max(1, 0.005 * low):
            raise DataError(
                f"{show(table.periods[0])}: the brackets {table.groups[g]!r} and "
                f"{table.groups[g + 1]!r} overlap or leave a gap. Fill in the missing count, or "
                "pick the brackets with --columns."
            )
    if not complete and (brackets[0][0] > 1 or np.isfinite(brackets[-1][1])):
        raise DataError(
            f"{show(table.periods[0])}: the brackets {table.groups[0]!r} to {table.groups[-1]!r} "
            "do not cover all incomes. Add the open brackets, or if nobody is outside, give the "
            "limits with --limits."
        )
    return [
        high if low - high == 1 and high % 10 == 0 else low
        for (_, high), (low, _) in pairwise(brackets)
    ]


def check_gini(data: LorenzData, gini: Array, series: Series, kind: str, name: str) -> None:
    """Hold a published Gini (T,) to the range that the shares allow, with room for its digits."""
    gini = on_calendar(gini / (100 if middle(gini) > 1.5 else 1), series.table.periods)
    widths = np.diff(data.x, prepend=0, append=1)
    means = np.diff(data.cumulative, prepend=0, append=1) / widths
    least = (means * widths) @ (2 * np.append(data.x, 1) - widths) - 1
    most = least + np.diff(means, prepend=np.minimum(0, 10 * means[:, :1])) @ widths**2
    outside, known = (gini < least - 0.015) | (gini > most + 0.015), np.isfinite(gini + least)
    if outside.any():
        t = int(outside.argmax())
        message = (
            f"{show(data.time[t])}: the Gini in {name} is {gini[t]:.3f}, but the groups as read "
            f"allow only {least[t]:.3f} to {most[t]:.3f}."
        )
        if 2 * outside.sum() > known.sum():
            cure = "If it is of another income, name the groups with --columns."
            _object(series, f"{message} {cure}", is_whole=kind in ("shares", "cumulative"))
        else:
            series.notes.append(message)


def share_errors(errors: Table, series: Series, data: LorenzData) -> Array:
    """Put the shares' standard errors on the data's groups (T, K + 1), as fractions."""
    if errors.values.shape != series.table.values.shape:
        raise DataError("--standard-errors must pick a block with the same groups and periods.")
    whole, placed = 100 if np.nanmax(series.table.values) > 1 else 1, series.groups.placed
    spread = np.full((len(errors.periods), len(data.x) + 1), np.nan)
    for group, interval in enumerate(pairwise(np.round([0, *data.x, 1], 9).tolist())):
        if interval in placed:
            spread[:, group] = errors.values[:, placed.index(interval)] / whole
    return on_calendar(spread, errors.periods)


def with_median(data: LorenzData, median: Array, periods: list) -> LorenzData:
    """Add the `median` (T,) to a table of shares, which needs its mean to make use of it."""
    if data.mean_income is None:
        raise DataError("A median says nothing of shares without the mean. Add --mean.")
    mean = data.mean_income[make_calendar(periods).positions]
    column = Table(np.where(np.isnan(mean), np.nan, median)[:, None], periods, ["median"])
    return data.join(LorenzData.from_quantiles(column, [0.5], mean=mean))

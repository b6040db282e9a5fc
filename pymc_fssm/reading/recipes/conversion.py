"""Turn the shares, means, totals or thresholds of a series into `LorenzData`."""

from dataclasses import replace
from itertools import pairwise

import numpy as np

from pymc_fssm.arrays import Array
from pymc_fssm.data import shares
from pymc_fssm.data.errors import DataError, listed
from pymc_fssm.data.lorenz_data import LorenzData, assemble, with_doubts
from pymc_fssm.data.rounding import rounding_of_money, rounding_of_shares
from pymc_fssm.data.shares import Table, middle
from pymc_fssm.data.side_figures import on_calendar, row_figures
from pymc_fssm.reading.recipes.cuts import Curves, cumulative_shares, rows_by_pattern, tiling
from pymc_fssm.reading.recipes.figures import Figures

# Assumed: no income is this close to equal, in cumulative share.
_NEARLY_EQUAL = 0.004
_NO_ROOM = 0.003  # assumed: shares that sum this near to the whole leave none for a gap


def _columns(table: Table, columns: list[int]) -> Table:
    return Table(table.values[:, columns], table.periods, [table.groups[g] for g in columns])


def _whole_of_shares(figures: Figures, widths: Array, notes: list[str]) -> float:
    """Check the shares' totals, and return what they add up to: 1 or 100."""
    table = figures.table
    tiles = tiling(figures.placed)
    if tiles and np.isfinite(table.values[:, tiles]).any():
        whole, remarks = shares.check_totals(_columns(table, tiles))
        notes += remarks
        _check_other_tilings(figures, tiles)
        return whole
    if np.nanmax(table.values) > 1:
        return 100.0
    if np.nanmax(table.values / widths) > 100 and (widths <= 0.01).all():
        raise DataError(
            f"The shares of {listed(table.groups)} may be fractions or percentages. Add a wider "
            "group."
        )
    return 1.0


def _check_other_tilings(figures: Figures, finest: list[int]) -> None:
    """Check the totals of the periods that have other groups than the `finest`."""
    table = figures.table
    for rows in rows_by_pattern(table.values):
        seen = np.flatnonzero(np.isfinite(table.values[rows[0]])).tolist()
        tiles = [seen[i] for i in tiling([figures.placed[g] for g in seen])]
        if tiles and tiles != finest:
            part = Table(table.values[rows], [table.periods[row] for row in rows], table.groups)
            shares.check_totals(_columns(part, tiles))


def _merged(curves: Curves, merge_bottom: int) -> Curves:
    if merge_bottom > max(len(curves.x), 1):
        raise DataError(f"--merge-bottom must be from 1 to {len(curves.x)}, not {merge_bottom}.")
    kept = list(range(merge_bottom - 1, len(curves.x)))
    return Curves(_columns(curves.points, kept), curves.x[kept], curves.totals)


def _check_curves(curves: Curves, table: Table) -> None:
    if not curves.x.size:
        is_empty = np.isnan(table.values).all(axis=0)
        empty = listed(np.array(table.groups)[is_empty]) or "some group"
        raise DataError(
            f"No period has all that a share needs: {empty} has no value. Fill it in, or give "
            "the overall mean with --mean."
        )
    if np.nanmax(np.abs(curves.points.values - curves.x)) < _NEARLY_EQUAL:
        raise DataError(
            f"The values of {listed(table.groups, 12)} are in proportion to the groups' sizes, so "
            "they count people and not income."
        )


def _open_seam(figures: Figures) -> str:
    """Say where groups that run from the bottom to the top first fail to meet; empty if nowhere."""
    placed = figures.placed
    order = sorted(range(len(placed)), key=placed.__getitem__)
    if tiling(placed) or placed[order[0]][0] > 0 or placed[order[-1]][1] < 1:
        return ""
    for below, above in pairwise(order):
        end = placed[below][1]
        start = placed[above][0]
        is_nested = start == placed[below][0] or placed[above][1] <= end
        if start != end and not is_nested:
            names = figures.table.groups
            return (
                f"The group {names[below]!r} ends at {100 * end:g}%, and {names[above]!r} begins "
                f"at {100 * start:g}%. If they should meet, correct them."
            )
    return ""


def from_groups(
    figures: Figures, kind: str, mean: Array | None, merge_bottom: int, notes: list[str]
) -> LorenzData:
    """Make curves of the groups' "shares", "means" or "totals". `mean` (T,) is everybody's."""
    seam = _open_seam(figures)
    try:
        data = _from_groups(figures, kind, mean, merge_bottom, notes)
    except DataError as error:
        if seam:
            raise DataError(f"{seam} As they stand: {error}") from None
        raise
    total = middle(figures.table.values.sum(axis=1))
    leave_no_room = kind == "shares" and np.isclose(total, [1, 100], rtol=_NO_ROOM).any()
    if seam and leave_no_room and data.notes:  # those are of dents in the curve
        raise DataError(f"{seam} Their shares sum to {total:.4g}, as if they met.")
    return data


def _from_groups(
    figures: Figures, kind: str, mean: Array | None, merge_bottom: int, notes: list[str]
) -> LorenzData:
    table = figures.table
    widths = np.array([high - low for low, high in figures.placed])
    whole = np.full(len(table.periods), np.nan)
    if mean is not None:
        mean = row_figures("mean", mean, table, notes)
    if kind == "shares":
        whole[:] = _whole_of_shares(figures, widths, notes)
    elif kind == "means" and mean is not None:
        whole = mean
    amounts = table._replace(values=table.values * widths) if kind == "means" else table
    units = shares.resolutions(table.values)
    curves = _merged(cumulative_shares(amounts, figures.placed, whole, units, notes), merge_bottom)
    _check_curves(curves, table)
    data = assemble(curves.points, np.broadcast_to(curves.x, curves.points.values.shape), [])
    if kind == "shares":
        data = replace(data, **rounding_of_shares(table, whole[0]))
    else:
        sizes = widths if kind == "means" else 1
        doubts: list[str] = []
        data = replace(data, **rounding_of_money(table, sizes / curves.totals[:, None], doubts))
        data = with_doubts(data, doubts)
    if kind == "means" and mean is None:
        mean = curves.totals
    return data if mean is None else replace(data, mean_income=on_calendar(mean, table.periods))


def from_cumulative(figures: Figures, mean: Array | None, merge_bottom: int) -> LorenzData:
    """Make curves of cumulative shares."""
    if merge_bottom > len(figures.placed):
        most = len(figures.placed)
        raise DataError(f"--merge-bottom must be from 1 to {most}, not {merge_bottom}.")
    order = sorted(range(len(figures.placed)), key=figures.placed.__getitem__)[merge_bottom - 1 :]
    population = [figures.placed[g][1] for g in order]
    return LorenzData.from_cumulative(_columns(figures.table, order), population, mean=mean)


def from_thresholds(figures: Figures, mean: Array | None, median: Array | None) -> LorenzData:
    """Check the incomes at percentiles, of which the `median` (T,) may be one more."""
    table = figures.table
    columns = {}
    for (place, _), values in zip(figures.placed, table.values.T, strict=True):
        if 0 < place < 1 and np.isfinite(values).any():
            columns[place] = values
    if median is not None:
        columns.setdefault(0.5, median)
    if not columns:
        raise DataError(
            f"{listed(table.groups)} have no limit inside the population. Pick others with "
            "--columns."
        )
    places = sorted(columns)
    values = np.column_stack([columns[place] for place in places])
    names = [f"p{100 * place:g}" for place in places]
    return LorenzData.from_quantiles(Table(values, table.periods, names), places, mean=mean)


def share_errors(errors: Figures, groups: Figures, data: LorenzData) -> Array:
    """Put the standard errors of the `groups`' shares on the data's own groups (T, K + 1)."""
    whole = 100 if np.nanmax(groups.table.values) > 1 else 1
    edges = np.round([0, *data.x, 1], 9).tolist()
    spread = errors.at(groups.table.periods, list(pairwise(edges)))
    if np.isnan(spread).all():
        raise DataError("The standard errors are not of the shares' groups and periods.")
    return on_calendar(spread / whole, groups.table.periods)

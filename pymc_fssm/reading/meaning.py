"""Decide what a table's numbers are, and turn them into `LorenzData`."""

from dataclasses import replace
from itertools import pairwise

import numpy as np

from pymc_fssm.arrays import Array
from pymc_fssm.data import shares
from pymc_fssm.data.calendar import show
from pymc_fssm.data.errors import DataError, listed
from pymc_fssm.data.lorenz_data import LorenzData, on_calendar
from pymc_fssm.data.shares import Table
from pymc_fssm.reading import labels as groups
from pymc_fssm.reading.labels import GroupSet, Interval
from pymc_fssm.reading.options import ReadOptions

_KINDS = {
    "shares": "shares",
    "cumulative": "cumulative shares",
    "means": "group means",
    "totals": "group totals",
}


def _typical(values: Array) -> float:
    finite = values[np.isfinite(values)]
    return float(np.median(finite)) if finite.size else np.nan


def _take(table: Table, order: list[int]) -> Table:
    return Table(table.values[:, order], table.periods, [table.groups[i] for i in order])


def _place(
    table: Table, block: GroupSet | None, options: ReadOptions
) -> tuple[list[Interval], list[str]]:
    """Return each column's population interval, from the labels or else from the column order."""
    count, sizes = len(table.groups), options.population
    if block and sizes is None:
        return block.placed, []
    notes, order = [], list(range(count))
    if block:
        order.sort(key=block.placed.__getitem__)
    elif sizes is None:
        notes.append(
            "The labels give no sizes, so the groups are taken as equal (see --population)."
        )
        if _typical(np.diff(table.values).max(axis=1)) < 0:
            order.reverse()
            notes.append("Their values fall, so they are taken as richest first.")
    sizes = np.ones(count) if sizes is None else np.array(sizes)
    if options.kind == "cumulative" and options.population is not None:
        whole = 100 if sizes.sum() > 1.5 * len(sizes) or sizes.max() > 1 else 1
        # Either the groups' sizes, or the cumulative fractions themselves.
        if not np.isclose(sizes.sum(), whole) and (np.diff(sizes) > 0).all():
            sizes = np.diff(sizes, prepend=0, append=[whole][: int(sizes[-1] < whole)])
    elif (
        options.kind == "cumulative"
        and abs(np.log10(_typical(table.values[:, order[-1]])) % 2 - 1) < 0.99
    ):
        sizes = np.ones(count + 1)  # the last point, the whole, is left out
    if len(sizes) not in (count, count + (options.kind == "cumulative")) or not (sizes > 0).all():
        raise DataError(
            f"--population must give a positive size for each of the {count} groups "
            f"({listed(table.groups, 12)}), poorest first."
        )
    edges = np.append(0, np.cumsum(sizes) / sizes.sum()).round(9).tolist()
    placed = list(pairwise(edges))
    return [placed[order.index(i)] for i in range(count)], notes


def _split_nested(table: Table, placed: list[Interval], tiles: list[int]) -> tuple[Table, Array]:
    """Return amounts (T, G) for disjoint groups and their sizes, cutting nested groups out."""
    parts = {placed[i]: (table.groups[i], table.values[:, i]) for i in tiles}
    nested = set(range(len(placed))) - set(tiles)
    for i in sorted(nested, key=lambda i: placed[i][0] - placed[i][1]):
        low, high = placed[i]
        for start, end in parts:
            if start <= low and high <= end and (start == low) != (end == high):
                name, whole = parts.pop((start, end))
                rest = (high, end) if start == low else (start, low)
                parts[rest] = f"{name} without {table.groups[i]}", whole - table.values[:, i]
                parts[placed[i]] = table.groups[i], table.values[:, i]
                break
    ordered = sorted(parts)
    values = np.stack([parts[interval][1] for interval in ordered], axis=1)
    return Table(values, table.periods, [parts[interval][0] for interval in ordered]), np.diff(
        ordered
    )[:, 0]


def _convert(table: Table, placed: list[Interval], kind: str, merge_bottom: int) -> LorenzData:
    if kind == "cumulative":
        order = sorted(range(len(placed)), key=lambda i: placed[i][1])[merge_bottom - 1 :]
        return LorenzData.from_cumulative(_take(table, order), [placed[i][1] for i in order])
    tiles = groups.tiling(placed)
    if tiles is None:
        raise DataError(
            f"The groups {listed(table.groups, 12)} do not cover the whole population. Add the "
            "missing group, or use --kind cumulative."
        )
    widths = np.diff(placed)[:, 0]
    amounts = table._replace(values=table.values * widths) if kind == "means" else table

    def build(parts: Table, sizes: Array) -> LorenzData:
        if kind == "shares":
            return LorenzData.from_shares(parts, sizes, merge_bottom=merge_bottom)
        data = LorenzData.from_means(
            parts._replace(values=parts.values / sizes), sizes, merge_bottom=merge_bottom
        )
        return data if kind == "means" else replace(data, mean_income=None)

    if merge_bottom == 1:
        shares.refuse_negative(table)
    coarse = build(_take(amounts, tiles), widths[tiles])
    parts, sizes = _split_nested(amounts, placed, tiles)
    if len(sizes) == len(tiles):
        return coarse
    # A period that lacks the nested group keeps all that its whole groups say.
    complete = np.isfinite(parts.values).all(axis=1, keepdims=True)
    fine = build(parts._replace(values=np.where(complete, parts.values, np.nan)), sizes)
    cumulative = fine.cumulative.copy()
    shared = np.isin(fine.x.round(8), coarse.x.round(8))
    cumulative[:, shared] = coarse.cumulative[:, np.isin(coarse.x.round(8), fine.x.round(8))]
    dents = [
        note for note in fine.notes if note.startswith("Not convex") and note not in coarse.notes
    ]
    return replace(coarse, cumulative=cumulative, x=fine.x, notes=(*coarse.notes, *dents))


def _find_kind(table: Table, placed: list[Interval], block: GroupSet | None) -> str:
    tiles = groups.tiling(placed)
    if tiles is None:
        return "cumulative"
    values = table.values[:, tiles]
    total, last = _typical(values.sum(axis=1)), _typical(values[:, -1])
    if last in (1, 100) or (block and block.points and abs(np.log10(last) % 2 - 1) > 0.995):
        return "cumulative"
    # Totals that are somewhat off are shares with a fault, which gets its own message.
    if (
        0.9 < total < 1.1
        or 90 < total < 110
        or (np.isnan(total) and np.nansum(values, 1).max() < 110)
    ):
        return "shares"
    if block and np.nanmax(values) > 100:
        sizes = np.diff(placed)[tiles, 0]
        if np.ptp(sizes) < 1e-8 and len(tiles) == len(placed):
            return "totals"  # for equal groups, means give the same shares
        valid = []
        for kind in ("means", "totals"):
            parts, widths = _split_nested(
                table._replace(values=table.values * (np.diff(placed).T if kind == "means" else 1)),
                placed,
                tiles,
            )
            if _typical(np.diff(parts.values / widths).min(axis=1)) >= 0:
                valid.append(kind)
        if len(valid) == 1:
            return valid[0]
    full = np.flatnonzero(np.isfinite(values).all(axis=1))
    raise DataError(
        f"{show(table.periods[full[0] if full.size else 0])} and others: the values of "
        f"{listed(table.groups, 12)} sum to about {total:.6g}, not 100 or 1. If they are shares, "
        "a group is missing or too many were read (--columns picks them); if not, say what they "
        "are with --kind means, totals or cumulative."
    )


def interpret(table: Table, block: GroupSet | None, options: ReadOptions) -> tuple[LorenzData, str]:
    """Return the data, and a phrase that says what the values were taken for."""
    if len(table.groups) < 2 and not (options.kind == "cumulative" and table.groups):
        raise DataError(
            "Fewer than two groups were found. Pick them with --columns, or for a long table "
            "with --group and --value."
        )
    if not np.isfinite(table.values).any():
        raise DataError(
            f"The groups {listed(table.groups)} have no values. Pick other rows or columns."
        )
    placed, notes = _place(table, block, options)
    kind = options.kind or _find_kind(table, placed, block)
    data = _convert(table, placed, kind, options.merge_bottom)
    phrase = (
        _KINDS[kind]
        if options.kind or kind != "totals" or np.ptp(np.diff(placed)) > 1e-8
        else "group means or totals"
    )
    return replace(data, notes=(*notes, *data.notes)), phrase


def share_errors(errors: Table, values: Table, block: GroupSet | None, data: LorenzData) -> Array:
    """Put the shares' standard errors on the data's groups (T, K + 1), as fractions."""
    if block is None or errors.values.shape != values.values.shape:
        raise DataError(
            "--standard-errors must pick a block with the same labelled groups and periods."
        )
    whole = 100 if np.nanmax(values.values) > 1 else 1
    edges = np.round([0, *data.x, 1], 9).tolist()
    spread = np.full((len(errors.periods), len(edges) - 1), np.nan)
    for group, interval in enumerate(pairwise(edges)):
        if interval in block.placed:
            spread[:, group] = errors.values[:, block.placed.index(interval)] / whole
    return on_calendar(spread, errors.periods)

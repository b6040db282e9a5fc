"""From groups that may nest, overlap or leave a gap, to the curve at their edges.

A group's amount is the difference of the curve at its two edges. Edges that groups link to 0 or to
the total are known, and a group that closes a loop checks the others.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from pymc_fssm.arrays import Array
from pymc_fssm.data.calendar import show
from pymc_fssm.data.errors import DataError, listed
from pymc_fssm.data.shares import Table
from pymc_fssm.reading.recipes.groups import Interval

# Assumed: the part of the total by which overlapping groups may disagree beyond their digits.
_LEAST_SLACK = 0.004


class Curves(NamedTuple):
    """Cumulative shares (T, K) at the population fractions `x` (K,), and the totals (T,)."""

    points: Table
    x: Array
    totals: Array


def tiling(placed: Sequence[Interval]) -> list[int]:
    """Return the most groups that cover the population without overlap; none if none do."""
    best: dict[float, list[int]] = {0.0: []}  # by the edge that they reach
    for i in sorted(range(len(placed)), key=placed.__getitem__):
        low, high = placed[i]
        if low in best and low < high and len(best[low]) >= len(best.get(high, [])):
            best[high] = [*best[low], i]
    whole = best.get(1.0, [])
    return whole if len(whole) > 1 else []


def rows_by_pattern(values: Array) -> list[list[int]]:
    """Gather the rows of `values` (T, G) that lack the same cells."""
    patterns: dict[bytes, list[int]] = {}
    for row, seen in enumerate(np.isfinite(values)):
        patterns.setdefault(seen.tobytes(), []).append(row)
    return list(patterns.values())


def _check_loop(table: Table, group: int, implied: Array, slack: Array) -> None:
    """Refuse a group whose amount (T,) is not the one that the others leave it."""
    values = table.values[:, group]
    wrong = np.abs(values - implied) > slack
    if wrong.any():
        row = int(wrong.argmax())
        raise DataError(
            f"{table.place(row, group)}: this group has {values[row]:.6g} of the total, but the "
            f"others leave it {implied[row]:.6g}. Correct it, or pick groups of one kind with "
            "--columns."
        )


def _solve(
    table: Table, placed: Sequence[Interval], whole: Array, unit: Array
) -> tuple[dict[float, Array], Array, bool]:
    """Return the amounts below each known edge, the totals, and whether a value went unused.

    All rows of `table` lack the same groups.
    """
    groups = np.flatnonzero(np.isfinite(table.values[0])).tolist()
    tiles = [groups[i] for i in tiling([placed[g] for g in groups])]
    total = table.values[:, tiles].sum(axis=1) if tiles else whole
    slack = _LEAST_SLACK * np.abs(total) + len(groups) * unit / 2
    known = {0.0: np.zeros(len(total))}
    if np.isfinite(total).all():
        known[1.0] = total
    widest_first = sorted(set(groups) - set(tiles), key=lambda g: placed[g][0] - placed[g][1])
    waiting = tiles + widest_first
    while waiting:
        group = next((g for g in waiting if not known.keys().isdisjoint(placed[g])), None)
        if group is None:
            break
        waiting.remove(group)
        low, high = placed[group]
        if low in known and high in known:
            _check_loop(table, group, known[high] - known[low], slack)
        elif low in known:
            known[high] = known[low] + table.values[:, group]
        else:
            known[low] = known[high] - table.values[:, group]
    is_unused = bool(waiting) or bool(groups and np.isnan(total).any())
    return known, total, is_unused


def _point_names(table: Table, placed: Sequence[Interval]) -> dict[float, str]:
    """Name each edge after the narrowest group that ends there, or else begins there."""
    widest_first = sorted(range(len(placed)), key=lambda g: placed[g][0] - placed[g][1])
    beginning = {placed[g][0]: table.groups[g] for g in widest_first}
    ending = {placed[g][1]: table.groups[g] for g in widest_first}
    return beginning | ending


def cumulative_shares(
    table: Table, placed: Sequence[Interval], whole: Array, unit: Array, notes: list[str]
) -> Curves:
    """Find the curves of a `table` (T, G) of the groups' amounts, each to its period's `unit` (T,).

    Where a period's groups do not cover the population its total is `whole` (T,), which may be NaN.
    """
    x = sorted({edge for interval in placed for edge in interval} - {0.0, 1.0})
    cumulative = np.full((len(whole), len(x)), np.nan)
    totals = np.full(len(whole), np.nan)
    unused = []
    for rows in rows_by_pattern(np.column_stack([table.values, whole])):
        part = Table(table.values[rows], [table.periods[row] for row in rows], table.groups)
        known, total, is_unused = _solve(part, placed, whole[rows], unit[rows])
        part.refuse(
            (total <= 0)[:, None],
            "the period's total is not positive. Leave it empty if it is unknown.",
        )
        totals[rows] = total
        for k, edge in enumerate(x):
            cumulative[rows, k] = known.get(edge, np.nan) / total
        if is_unused:
            unused += rows
    if unused:
        periods = listed(show(table.periods[row]) for row in sorted(unused))
        notes.append(
            f"Some values fix no point, since another group is missing, and are unused: {periods}."
        )
    kept = np.isfinite(cumulative).any(axis=0)
    points = np.array(x)[kept]
    names = _point_names(table, placed)
    return Curves(
        Table(cumulative[:, kept], table.periods, [names[edge] for edge in points]), points, totals
    )

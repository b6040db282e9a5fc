"""From groups that may nest, overlap or leave a gap, to the curve at their edges.

A group's amount is the difference of the curve at its two edges. Edges that groups link to 0 or to
the total are known, and a group that closes a loop checks the others.
"""

from collections.abc import Sequence

import numpy as np

from pymc_fssm.arrays import Array, Flags
from pymc_fssm.data.calendar import show
from pymc_fssm.data.errors import DataError, listed
from pymc_fssm.data.shares import Table
from pymc_fssm.reading.group_sets import Interval, tiling

_LEAST_SLACK = 0.004  # of the total, by which overlapping groups may disagree beyond their digits


def _solve(
    table: Table, placed: Sequence[Interval], seen: Flags, whole: Array, unit: Array
) -> tuple[dict[float, Array], Array, bool]:
    """Return the amounts below each known edge, the totals, and whether a value went unused."""
    groups = np.flatnonzero(seen).tolist()
    tiles = [groups[i] for i in tiling([placed[g] for g in groups]) or ()]
    total = table.values[:, tiles].sum(axis=1) if tiles else whole
    known = {0.0: np.zeros(len(total))} | ({1.0: total} if np.isfinite(total).all() else {})
    waiting = tiles + sorted(set(groups) - set(tiles), key=lambda g: placed[g][0] - placed[g][1])
    while ready := [g for g in waiting if not known.keys().isdisjoint(placed[g])]:
        (low, high), values = placed[ready[0]], table.values[:, ready[0]]
        waiting.remove(ready[0])
        if low in known and high in known:
            implied = known[high] - known[low]
            wrong = np.abs(values - implied) > _LEAST_SLACK * np.abs(total) + len(groups) * unit / 2
            if wrong.any():
                row = int(wrong.argmax())
                raise DataError(
                    f"{table.place(row, ready[0])}: this group has {values[row]:.6g} of the total, "
                    f"but the others leave it {implied[row]:.6g}. Correct it, or pick groups of "
                    "one kind with --columns."
                )
        elif low in known:
            known[high] = known[low] + values
        else:
            known[low] = known[high] - values
    return known, total, bool(waiting)


def cumulative_shares(
    table: Table, placed: Sequence[Interval], whole: Array, unit: Array, notes: list[str]
) -> tuple[Table, Array, Array]:
    """Return cumulative shares (T, K), their population fractions (K,), and the totals (T,).

    `table` has each group's amount, to its period's `unit` (T,). Where a period's groups do not
    cover the population its total is `whole` (T,), which may be NaN.
    """
    x = sorted({edge for interval in placed for edge in interval} - {0.0, 1.0})
    cumulative, totals = np.full((len(whole), len(x)), np.nan), np.full(len(whole), np.nan)
    patterns: dict[bytes, list[int]] = {}
    seen = np.isfinite(np.column_stack([table.values, whole]))
    for row, own in enumerate(seen):
        patterns.setdefault(own.tobytes(), []).append(row)
    unused = []
    for rows in patterns.values():
        part = Table(table.values[rows], [table.periods[row] for row in rows], table.groups)
        known, total, stranded = _solve(part, placed, seen[rows[0], :-1], whole[rows], unit[rows])
        part.refuse(
            (total <= 0)[:, None],
            "the period's total is not positive. Leave it empty if it is unknown.",
        )
        totals[rows] = total
        for k, edge in enumerate(x):
            cumulative[rows, k] = known.get(edge, np.nan) / total
        if stranded or (np.isnan(total).any() and seen[rows[0], :-1].any()):
            unused += rows
    if unused:
        periods = listed(show(table.periods[row]) for row in sorted(unused))
        notes.append(
            f"Some values fix no point, since another group is missing, and are unused: {periods}."
        )
    kept = np.isfinite(cumulative).any(axis=0)
    # A point is named after the narrowest group that ends there, or else begins there.
    names = [
        table.groups[
            min(
                range(len(placed)),
                key=lambda g: (
                    placed[g][1] != edge,
                    placed[g][0] != edge,
                    placed[g][1] - placed[g][0],
                ),
            )
        ]
        for edge in x
    ]
    return (
        Table(cumulative[:, kept], table.periods, np.array(names)[kept].tolist()),
        np.array(x)[kept],
        totals,
    )

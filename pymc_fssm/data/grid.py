"""A table's cumulative shares on one set of points and one calendar, and the digits they have."""

from typing import NamedTuple

import numpy as np

from pymc_fssm.arrays import Array, Label
from pymc_fssm.data import shares
from pymc_fssm.data.amounts import money_unit
from pymc_fssm.data.calendar import make_calendar
from pymc_fssm.data.errors import MOST_POINTS, DataError
from pymc_fssm.data.shares import Table
from pymc_fssm.data.side_figures import on_calendar


class Grid(NamedTuple):
    """Cumulative shares in every period of a calendar, at every point that any period has."""

    cumulative: Array  # (T, K)
    x: Array  # (K,)
    time: tuple[Label, ...]
    dents: list[str]  # a note on the curves that are not convex, if any are not


def on_grid(table: Table, x: Array) -> Grid:
    """Check a table of cumulative shares at `x`, which has its shape, and lay it out."""
    calendar = make_calendar(table.periods)
    x = x.round(10)  # so that 0.2 + 0.4 and 0.6 are one point
    inner = (x > 0) & (x < 1)
    points = np.unique(x[inner])
    if not 0 < len(points) <= MOST_POINTS:
        raise DataError(
            f"The table has {len(points):,} different points inside the curve; from 1 to "
            f"{MOST_POINTS:,} are allowed. Round the population sizes, or merge groups."
        )
    dents = shares.check_curves(table, x)
    cumulative = np.full((len(calendar.labels), len(points)), np.nan)
    rows = np.broadcast_to(calendar.positions[:, None], x.shape)
    cumulative[rows[inner], np.searchsorted(points, x[inner])] = table.values[inner]
    return Grid(cumulative, points, calendar.labels, dents)


def rounding_of(table: Table, is_money: bool) -> tuple[float, Array | None]:
    """Return the finest unit to which a table was rounded, and each period's multiple of it.

    The multiples (T,) are None if all periods have the same digits.
    """
    by_row = shares.resolutions(table.values)
    unit = money_unit(table.values, are_means=True) if is_money else float(by_row.min())
    if not unit:
        return 0.0, None
    # In a short row every last digit may be 0 by chance.
    telling = np.isfinite(table.values).sum(axis=1) >= 4
    multiples = np.where(telling & (not is_money), by_row / unit, 1)
    if multiples.max() <= 1:
        return unit, None
    return unit, np.nan_to_num(on_calendar(multiples.clip(1, 100), table.periods), nan=1)

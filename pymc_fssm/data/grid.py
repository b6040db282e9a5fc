"""A table's cumulative shares on one set of points and one calendar."""

from typing import NamedTuple

import numpy as np

from pymc_fssm.arrays import Array, Label
from pymc_fssm.data import shares
from pymc_fssm.data.calendar import make_calendar
from pymc_fssm.data.errors import MOST_POINTS, DataError
from pymc_fssm.data.shares import Table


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

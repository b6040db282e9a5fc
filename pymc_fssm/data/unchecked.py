"""Take plain arrays of points on curves, which noise may have bent."""

from dataclasses import replace

import numpy as np
from numpy.typing import ArrayLike

from pymc_fssm.arrays import TableLike
from pymc_fssm.data import shares
from pymc_fssm.data.alignment import by_cell
from pymc_fssm.data.calendar import make_calendar
from pymc_fssm.data.errors import MOST_POINTS, DataError
from pymc_fssm.data.lorenz_data import LorenzData
from pymc_fssm.data.rounding import rounding_of_shares
from pymc_fssm.data.shares import Table
from pymc_fssm.data.side_figures import on_calendar


def as_curves(values: TableLike, x: ArrayLike | None) -> LorenzData:
    """Lay noisy observations (T, K) of any curve at `x` (K,) or (T, K) on a calendar."""
    table = shares.as_table(values)
    if x is None:
        raise DataError(
            "x is missing: give the point at which each column was observed, or make the table "
            "a LorenzData with from_shares, from_cumulative or from_means."
        )
    points = by_cell("x", x, table.periods, table.groups)
    if points.shape not in (table.values.shape, table.values.shape[1:]):
        raise DataError(f"x has shape {points.shape}, but the table is {table.values.shape}.")
    points = np.broadcast_to(points, table.values.shape)
    table._replace(values=points).refuse(
        ~(np.isfinite(points) & (np.diff(points, prepend=-np.inf) > 0)),
        "x is {value}; it must be finite and increase from column to column.",
    )
    grid = np.unique(points)
    if len(grid) > MOST_POINTS:
        raise DataError(f"x has {len(grid):,} points; the limit is {MOST_POINTS:,}. Thin them.")
    spread = np.full((len(points), len(grid)), np.nan)
    np.put_along_axis(spread, np.searchsorted(grid, points), table.values, axis=1)
    return LorenzData(on_calendar(spread, table.periods), grid, make_calendar(table.periods).labels)


def as_lorenz_data(data: "LorenzData | TableLike", x: ArrayLike | None = None) -> LorenzData:
    """Accept `LorenzData`, or cumulative shares (T, K) at `x` that noise may have bent."""
    if isinstance(data, LorenzData):
        if x is not None:
            raise DataError("LorenzData has its own points; leave x out.")
        return data
    curves = as_curves(data, x)
    if curves.x[0] < 0 or curves.x[-1] > 1:
        raise DataError("x must be population fractions from 0 to 1; divide percentages by 100.")
    table = Table(curves.cumulative, list(curves.time), [f"{point:g}" for point in curves.x])
    inner = (curves.x > 0) & (curves.x < 1)
    # Half the total is far beyond noise.
    allowed = np.where(
        inner, np.abs(table.values - 0.5) - 1, np.abs(table.values - curves.x) - 0.05
    )
    table.refuse(
        allowed > 0,
        "{value} is not a cumulative share. Give fractions, or use LorenzData.from_cumulative.",
    )
    if not inner.any():
        raise DataError("x has no point strictly between 0 and 1, so the data say nothing.")
    data = replace(curves, cumulative=curves.cumulative[:, inner], x=curves.x[inner], noisy=True)
    return replace(data, **rounding_of_shares(table, 1.0))

"""Check a table of cumulative shares, and find its points between (0, 0) and (1, 1)."""

from typing import NamedTuple

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from pymc_fssm.arrays import Array
from pymc_fssm.data.alignment import by_cell
from pymc_fssm.data.errors import DataError
from pymc_fssm.data.shares import LEAST_SLACK, Table

_NEARLY_EVERYBODY = 0.9975  # assumed: what five sizes, rounded to a tenth of a percent, can sum to
_SHORT_NOTE = "All income is reached at a population of {:g}, which was rescaled to 1."


class InnerPoints(NamedTuple):
    """The points of T Lorenz curves, without the curves' ends."""

    table: Table  # (T, K), as fractions
    x: Array  # (T, K), the population fractions
    whole: float  # how a share of 1 was written: 1 or 100
    notes: list[str]


def inner_points(table: Table, population: ArrayLike | None) -> InnerPoints:
    """Check cumulative shares at the `population`, as `LorenzData.from_cumulative` takes both."""
    highest = np.nanmax(table.values, axis=1, initial=0)
    whole = 100.0 if highest.any() and np.median(highest[highest > 0]) > 1.5 else 1.0
    values = table.values / whole
    x = _cumulative_population(population, table._replace(values=values))

    # Rounded sizes may sum to a little less than everybody, and the rest would have no income.
    is_short = (x[:, -1] < 1) & (x[:, -1] > _NEARLY_EVERYBODY) & (values[:, -1] >= 1)
    notes = [_SHORT_NOTE.format(x[is_short, -1].min())] if is_short.any() else []
    x = x / np.where(is_short, x[:, -1], 1)[:, None]

    table.refuse(
        ((x == 0) & (np.abs(values) > 0)) | ((x == 1) & (np.abs(values - 1) > LEAST_SLACK)),
        f"the value is {{value}}, but the curve must run from 0 to {whole:g}. If the table "
        "stops short of the whole population, give the fractions as population.",
    )
    if whole == 100:
        table.refuse(
            ((highest > 0) & (highest <= 1))[:, None] & (x > 0.5) & (values > 0),
            "{value} looks like a fraction, and other periods are in percent. Use one unit.",
        )

    totals = np.where((x[:, -1] == 1) & np.isfinite(values[:, -1]), values[:, -1], 1)
    is_inside = (x > 0) & (x < 1)
    is_kept = is_inside.any(axis=0)
    values = np.where(is_inside, values / totals[:, None], np.nan)[:, is_kept]
    groups = [name for name, keep in zip(table.groups, is_kept, strict=True) if keep]
    return InnerPoints(Table(values, table.periods, groups), x[:, is_kept], whole, notes)


def _cumulative_population(population: ArrayLike | None, table: Table) -> Array:
    """Return the population fraction (T, K) at each cell of a cumulative table."""
    shape = table.values.shape
    if population is None:
        labels = pd.to_numeric(pd.Series(table.groups), errors="coerce").to_numpy(float)
        # Column numbers 0, 1, 2, ... are not percentages.
        if np.isfinite(labels).all() and 0 < labels[-1] <= 100 and not (np.diff(labels) == 1).all():
            population = labels
        else:
            first, last = (column[np.isfinite(column)] for column in table.values.T[[0, -1]])
            opens = bool(first.size and not first.any())
            closes = bool(last.size and np.median(last) > 1 - LEAST_SLACK)
            population = (np.arange(shape[1]) + (not opens)) / (shape[1] + 1 - opens - closes)
    x = by_cell("population", population, table.periods, table.groups)
    if x.shape[-1:] == (shape[1] + 1,) and np.isin(x[..., -1], (1, 100)).all():
        x = (x / x[..., -1:])[..., :-1]
    if x.shape not in (shape, shape[1:]):
        raise DataError(
            f"population has shape {x.shape}, but the table is {shape}. Give one cumulative "
            "fraction for each column."
        )
    x = np.broadcast_to(x / (100 if np.nanmax(x) > 1.5 else 1), shape).round(10)
    table._replace(values=x).refuse(
        ~((np.diff(x, prepend=-1) > 0) & (x >= 0) & (x <= 1)),
        "the cumulative population is {value}; it must increase from column to column, within "
        "0 and 1.",
    )
    return x

"""Figures that come beside a table, such as means and margins, matched to its rows and cells."""

from collections.abc import Sequence

import numpy as np

from pymc_fssm.arrays import Array, ByPeriod, Label, TableLike
from pymc_fssm.data.alignment import as_pandas, by_cell, by_period, names_any
from pymc_fssm.data.amounts import means_of_totals
from pymc_fssm.data.calendar import make_calendar
from pymc_fssm.data.codes import check_codes
from pymc_fssm.data.digits import money_units
from pymc_fssm.data.errors import DataError
from pymc_fssm.data.shares import Table


def on_calendar(values: Array, periods: Sequence[Label]) -> Array:
    """Spread rows of `values`, one for each label, over their calendar; gaps are NaN."""
    calendar = make_calendar(periods)
    filled = np.full((len(calendar.labels), *values.shape[1:]), np.nan)
    filled[calendar.positions] = values
    return filled


def row_figures(option: str, values: "ByPeriod | None", table: Table, doubts: list[str]) -> Array:
    """Return a figure (T,) for each of the table's rows; NaN where it is not given.

    Notes on figures that look like codes are added to `doubts`.
    """
    if values is None:
        return np.full(len(table.periods), np.nan)
    calendar = make_calendar(table.periods)
    rows = by_period(option, values, calendar.labels, calendar.positions.tolist())
    if rows.ndim != 1:
        raise DataError(f"{option} has shape {rows.shape}; give one number for each period.")
    rows = rows[calendar.positions]
    column = Table(rows[:, None], table.periods, ["all"])
    doubts += check_codes(column, option)
    if option == "mean":
        column.refuse(
            ((rows <= 0) | np.isinf(rows))[:, None], "the mean is {value}; it must be positive."
        )
    return rows


def with_means_of_gaps(means: Array, given: "ByPeriod | None", time: Sequence[Label]) -> Array:
    """Add to `means` (T,) those that were `given` for periods that have no row in the table."""
    if given is None or (as_pandas(given) is None and np.shape(given) != means.shape):
        return means
    labelled = as_pandas(given)
    if labelled is not None and not names_any(labelled.index, time):
        return means
    found = by_period("mean", given, time)
    return np.where(np.isnan(means) & (found > 0) & np.isfinite(found), found, means)


def cell_figures(option: str, values: TableLike, table: Table, columns: int | None = None) -> Array:
    """Return figures (T, columns) for the table's cells; by default it has as many columns."""
    shape = len(table.periods), columns or len(table.groups)
    cells = by_cell(option, values, table.periods, table.groups)
    if cells.shape not in (shape, shape[1:]) and not (
        cells.ndim == 0 and (shape[1] == 1 or np.isnan(cells))
    ):
        raise DataError(
            f"{option} has shape {cells.shape}, but the table has {shape[0]} periods and "
            f"{len(table.groups)} columns. Give {shape[1]} values, or that many for each period."
        )
    return np.broadcast_to(cells, shape)


def means_of_brackets(
    counts: Table, means: "TableLike | None", totals: "TableLike | None", doubts: list[str]
) -> tuple[Array, Array]:
    """Return the brackets' means (T, B), from either argument, and their sds from rounding."""
    if totals is None:
        found = cell_figures("bracket_means", np.nan if means is None else means, counts)
        doubts += check_codes(counts._replace(values=found), "bracket's mean")
        return found, money_units(np.where(counts.values > 0, found, np.nan)) / 12**0.5
    if means is not None:
        raise DataError("Give bracket_means or bracket_totals, and not both.")
    found = cell_figures("bracket_totals", totals, counts)
    doubts += check_codes(counts._replace(values=found), "bracket's total")
    return means_of_totals(found, counts)

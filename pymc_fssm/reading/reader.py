"""From an agency's file to `LorenzData`."""

import os
import warnings
from collections.abc import Hashable, Mapping, Sequence
from dataclasses import replace
from typing import Literal

import numpy as np
import pandas as pd

from pymc_fssm.data.calendar import show
from pymc_fssm.data.errors import DataError, listed
from pymc_fssm.data.lorenz_data import LorenzData
from pymc_fssm.data.shares import Table
from pymc_fssm.reading import layout
from pymc_fssm.reading.grid import read_grid
from pymc_fssm.reading.meaning import interpret, share_errors
from pymc_fssm.reading.options import ReadOptions
from pymc_fssm.reading.sheet import Sheet, find_sheet

FilePath = str | os.PathLike[str]
Names = str | Sequence[str] | None


def read_shares(
    path: FilePath,
    *,
    sheet: str | int | None = None,
    time: str | None = None,
    columns: Names = None,
    group: str | None = None,
    value: str | None = None,
    where: Mapping[str, object] | Names = None,
    by: Names = None,
    kind: str | None = None,
    population: Sequence[float] | str | None = None,
    duplicates: Literal["first", "last"] | None = None,
    merge_bottom: int = 1,
    decimal: Literal[".", ","] | None = None,
    dates: Literal["dmy", "mdy"] | None = None,
    encoding: str | None = None,
    keep: Names = None,
    standard_errors: Names = None,
) -> LorenzData | dict[Hashable, LorenzData]:
    """Read income or wealth by group from a CSV, TSV, xlsx or xls file, as its publisher wrote it.

    The result's `notes` say how the table was understood. Where that is ambiguous, `DataError`
    names the option that settles it.

    Parameters
    ----------
    path : path
    sheet : str or int, optional
        A name, or a number from 1.
    time : str, optional
        The column of periods. Columns are named by their header or their letter.
    columns : str or list of str, optional
        The groups: names, or ranges such as "H:L" and "D1:D10". Row numbers if periods run across.
    group, value : str, optional
        The columns of a long table.
    where : dict or list of "COLUMN=VALUE", optional
        Keep only these rows.
    by : str or list of str, optional
        Read a series for each value of these columns.
    kind : {"shares", "cumulative", "means", "totals"}, optional
    population : list of float, optional
        The groups' sizes, poorest first, where the labels do not give them.
    duplicates : {"first", "last"}, optional
        Which to keep, in the file's order, of a period that appears twice.
    merge_bottom : int
        Treat this many bottom groups as one.
    decimal : {".", ","}, optional
    dates : {"dmy", "mdy"}, optional
    encoding : str, optional
    keep : list of str, optional
        Further columns to put in the result's `columns`, such as sample sizes.
    standard_errors : str or list of str, optional
        Like `columns`: the block that holds the shares' standard errors.

    Returns
    -------
    LorenzData, or with `by` a dict of them
        Keys are text, or tuples for several columns. A series that cannot be read is left out,
        with a warning.
    """
    settings = ReadOptions(
        sheet=sheet,
        time=time,
        columns=columns,
        group=group,
        value=value,
        where=where,
        by=by,
        kind=kind,
        population=population,
        duplicates=duplicates,
        merge_bottom=merge_bottom,
        decimal=decimal,
        dates=dates,
        encoding=encoding,
        keep=keep,
        standard_errors=standard_errors,
    )
    series, errors = read_series(path, settings)
    for key, message in errors.items():
        warnings.warn(f"{key} was left out: {message}", stacklevel=2)
    return series if settings.by else series[None]


def open_sheet(path: FilePath, options: ReadOptions) -> Sheet:
    """Find a file's table and keep the rows that `options.where` asks for."""
    sheet = find_sheet(read_grid(path, options.sheet, options.encoding), options.time)
    for column, wanted in options.where:
        sheet = sheet.keep(sheet.column(column), wanted)
    if not sheet.body:
        raise DataError(f"{path} has a header but no rows of numbers.")
    return sheet


def read_series(
    path: FilePath, options: ReadOptions
) -> tuple[dict[Hashable, LorenzData], dict[Hashable, str]]:
    """Return the series that could be read, and the message for each that could not.

    Without `options.by` the one key is None. If none can be read, that is an error.
    """
    sheet = open_sheet(path, options)
    if not options.by:
        return {None: _read_one(sheet, options)}, {}
    columns, bodies = [sheet.column(name) for name in options.by], dict[Hashable, list[int]]()
    for row in sheet.body:
        key = tuple(sheet.grid.rows[row][column] for column in columns)
        bodies.setdefault(key if len(key) > 1 else key[0], []).append(row)
    series, errors = {}, {}
    for label, body in bodies.items():
        try:
            series[label] = _read_one(replace(sheet, body=body), options)
        except DataError as error:
            errors[label] = str(error)
    if not series:
        raise DataError(
            "No series can be read. The first, {}: {}".format(*next(iter(errors.items())))
        )
    return series, errors


def read_columns(
    sheet: Sheet, names: Sequence[str], options: ReadOptions
) -> tuple[pd.DataFrame, list[str]]:
    """Read plain numeric columns, or rows if the periods run across; also return notes."""
    if sheet.time is None:
        lines = layout.find_lines(sheet, options)
        chosen = layout.select(lines, names)
    else:
        lines = layout.column_lines(sheet, [sheet.column(name) for name in names])
        chosen = list(range(len(names)))
    periods, values, notes = layout.read_values(sheet, lines, chosen, options)
    return pd.DataFrame(values, periods, list(names)), notes


def _read_one(sheet: Sheet, options: ReadOptions) -> LorenzData:
    lines = layout.find_lines(sheet, options)
    chosen, block, choices = layout.choose_groups(sheet, lines, options)
    periods, values, repeats = layout.read_values(sheet, lines, chosen, options)
    # Empty periods at either end are the file's frame, not part of this series.
    filled = np.flatnonzero(np.isfinite(values).any(axis=1))
    span = slice(filled[0], filled[-1] + 1) if filled.size else slice(None)
    table = Table(values[span], periods[span], [lines.names[i] for i in chosen])
    names = (
        [name for _, name in sorted(zip(block.placed, table.groups, strict=True))]
        if block
        else table.groups
    )
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")  # the notes hold the same
        data, meaning = interpret(table, block, options)

    source = "" if sheet.time is None else f" in {sheet.name(sheet.time)!r}"
    if lines.value_column is not None:
        meaning += f" in {sheet.name(lines.value_column)!r}"
    summary = (
        f"Read {len(table.periods)} periods{source}, {show(data.time[0])} to {show(data.time[-1])} "
        f"({lines.layout}): {meaning} of {listed(names, 12)}; population cut at "
        f"{listed((f'{100 * point:.4g}%' for point in data.x), 12)}."
    )
    data = replace(
        data, notes=(summary, *sheet.grid.notes, *sheet.notes, *choices, *repeats, *data.notes)
    )
    if options.keep:
        # A long table repeats such a value beside every group.
        own = replace(options, where=None, duplicates=options.duplicates or "first")
        data = replace(data, columns=read_columns(sheet, options.keep, own)[0])
    if options.standard_errors:
        if lines.layout == "long":
            own = replace(options, where=None, value=options.standard_errors[0])
            lines = layout.find_lines(sheet, own)
        else:
            chosen = layout.select(lines, options.standard_errors)
        errors = layout.read_values(sheet, lines, chosen, options)[1][span]
        data = replace(
            data, standard_errors=share_errors(table._replace(values=errors), table, block, data)
        )
    return data

"""From an agency's file to `LorenzData`."""

import gc
import os
import warnings
from collections.abc import Hashable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import replace
from typing import Literal

import numpy as np

from pymc_fssm.data.errors import DataError
from pymc_fssm.data.lorenz_data import LorenzData
from pymc_fssm.process import collected_warnings
from pymc_fssm.reading.accounts import WARNING
from pymc_fssm.reading.find_sheet import find_sheet
from pymc_fssm.reading.grid import read_grid
from pymc_fssm.reading.options import ReadOptions
from pymc_fssm.reading.series import SeriesReader
from pymc_fssm.reading.sheet import Sheet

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
    cell_range: str | None = None,
    limits: Sequence[float] | str | None = None,
    mean: str | None = None,
    median: str | None = None,
) -> LorenzData | dict[Hashable, LorenzData]:
    """Read income or wealth by group from a file, as its publisher wrote it.

    The result's `notes` say how the table was understood. Where that is ambiguous, `DataError`
    names the option that settles it. A reading that rests on a weak guess comes with a warning.

    Parameters
    ----------
    path : path
        Text, an Excel or OpenDocument workbook, or a Stata or Parquet file.
    sheet : str or int, optional
        A name, or a number from 1.
    time : str, optional
        The column of periods. Columns are named by their header or their letter.
    columns : str or list of str, optional
        The groups: names, or ranges such as "H:L" and "D1:D10". Row numbers if periods run across.
    group, value : str, optional
        The columns of a long table.
    where : dict or list of "COLUMN=VALUE", optional
        Keep only these rows. The column "heading" stands for the heading rows above them.
    by : str or list of str, optional
        Read a series for each value of these columns.
    kind : {"shares", "cumulative", "means", "totals", "brackets", "quantiles"}, optional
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
    cell_range : str, optional
        Read only these cells, such as "A5:K40", with the header and the period labels. Several
        areas, with commas between them, are joined.
    limits : list of float, optional
        The incomes between brackets, where the labels do not give them.
    mean, median : str, optional
        The column, or the row, with the whole population's.

    Returns
    -------
    LorenzData, or with `by` a dict of them
        Keys are text, or tuples for several columns. A series that cannot be read is left out,
        with a warning.

    Examples
    --------
    >>> import pathlib, tempfile
    >>> import pymc_fssm as fs
    >>> with tempfile.TemporaryDirectory() as folder:
    ...     path = pathlib.Path(folder, "shares.csv")
    ...     _ = path.write_text("year,Bottom 50%,Top 10%\\n2020,20,35")
    ...     data = fs.read_shares(path)
    >>> data.x, data.cumulative
    (array([0.5, 0.9]), array([[0.2 , 0.65]]))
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
        cell_range=cell_range,
        limits=limits,
        mean=mean,
        median=median,
    )
    series, errors = read_series(path, settings)
    for key, message in errors.items():
        warnings.warn(f"{key} was left out: {message}", stacklevel=2)
    for key, data in series.items():
        for note in data.notes:
            if note.startswith(WARNING):
                doubt = note.removeprefix(WARNING)
                warnings.warn(doubt if key is None else f"{key}: {doubt}", stacklevel=2)
    return series if settings.by else series[None]


def open_sheet(path: FilePath, options: ReadOptions) -> Sheet:
    """Find a file's table."""
    grid = read_grid(path, options.sheet, options.encoding, options.cell_range)
    sheet = find_sheet(grid, options)
    if not sheet.body:
        raise DataError(f"{path} has a header but no rows of numbers.")
    return sheet


def wanted_rows(sheet: Sheet, options: ReadOptions) -> Sheet:
    """Keep the rows that `options.where` asks for."""
    for name, wanted in options.where:
        sheet = sheet.keep(name, wanted)
    return sheet


@contextmanager
def _without_collecting() -> Iterator[None]:
    """Pause the garbage collector, which would walk a large file's rows again and again."""
    was_on = gc.isenabled()
    gc.disable()
    try:
        yield
    finally:
        if was_on:
            gc.enable()


@_without_collecting()
def read_series(
    path: FilePath, options: ReadOptions
) -> tuple[dict[Hashable, LorenzData], dict[Hashable, str]]:
    """Return the series that could be read, and the message for each that could not.

    Without `options.by` the one key is None. If none can be read, that is an error.
    """
    whole = open_sheet(path, options)
    sheet = wanted_rows(whole, options)
    # The labels of the whole file say what the groups are, so a series that lacks one is noticed.
    try:
        shared = SeriesReader(whole, options)
    except DataError:
        shared = None  # the doubt may not arise within one series
    bodies: dict[Hashable, list[int]] = {}
    for row, *key in zip(sheet.body, *map(sheet.keys, options.by), strict=True):
        bodies.setdefault(tuple(key) if len(key) > 1 else next(iter(key), None), []).append(row)
    series, errors = {}, {}
    with collected_warnings(Warning), np.errstate(all="ignore"):  # the notes hold the same
        for label, rows in bodies.items():
            try:
                reader = shared or SeriesReader(replace(sheet, body=rows), options)
                series[label] = reader.read(rows)
            except DataError as error:
                if not options.by:
                    raise
                errors[label] = str(error)
    if not series:
        raise DataError(
            "No series can be read. The first, {}: {}".format(*next(iter(errors.items())))
        )
    return series, errors

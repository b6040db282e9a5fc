"""From an agency's file to `LorenzData`."""

import os
import warnings
from collections.abc import Hashable, Mapping, Sequence
from typing import Any, Literal

from pymc_fssm.arrays import Label
from pymc_fssm.data.lorenz_data import LorenzData
from pymc_fssm.reading.doubts import warnings_among
from pymc_fssm.reading.files import read_files
from pymc_fssm.reading.grid import FilePath
from pymc_fssm.reading.options import ReadOptions

Names = str | Sequence[str] | None


def read_shares(
    path: FilePath | Sequence[FilePath],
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
    period: Label | Sequence[Label] | None = None,
    percentiles: Sequence[float] | str | None = None,
    bracket_means: str | None = None,
    bracket_totals: str | None = None,
    margins: Names = None,
    money_unit: float | None = None,
    recipe: FilePath | Mapping[str, Any] | None = None,
) -> LorenzData | dict[Hashable, LorenzData]:
    """Read income or wealth by group from a file, as its publisher wrote it.

    The result's `notes` say how the table was understood, and its `recipe` reads the same cells
    again. Where the table is ambiguous, `DataError` lists options that were tried and read it. A
    reading that rests on a weak guess comes with a warning.

    Parameters
    ----------
    path : path or list of paths
        Text, an Excel or OpenDocument workbook, or a Stata or Parquet file. Several files of one
        layout are read as several periods.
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
    period : label or list of labels, optional
        The period of a table that has one; with several files, one for each.
    percentiles : list of float, optional
        Where the columns' thresholds lie, such as [10, 50, 90]. It outranks the labels.
    bracket_means, bracket_totals : str, optional
        The column beside the counts with each bracket's mean, or total; in a wide table, a range.
    margins : str or list of str, optional
        Like `columns`: the 90% margins of error of the brackets' counts.
    money_unit : float, optional
        By which the table's amounts are multiplied, such as 1000.
    recipe : path or dict, optional
        Which cells hold what, in place of any guess. The other arguments outrank it.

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
        period=period,
        percentiles=percentiles,
        bracket_means=bracket_means,
        bracket_totals=bracket_totals,
        margins=margins,
        money_unit=money_unit,
    )
    paths = [path] if isinstance(path, str | os.PathLike) else list(path)
    reading = read_files(paths, settings, recipe)
    for key, message in reading.errors.items():
        warnings.warn(f"{key} was left out: {message}", stacklevel=2)
    for key, data in reading.series.items():
        for doubt in warnings_among(data.notes):
            warnings.warn(doubt if key is None else f"{key}: {doubt}", stacklevel=2)
    return reading.series.get(None, reading.series)

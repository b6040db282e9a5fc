"""The flags for prices, growth, poverty lines and further measures."""

import re
from argparse import Namespace
from pathlib import Path

import pandas as pd

from pymc_fssm.data.errors import DataError, series_label
from pymc_fssm.data.lorenz_data import LorenzData
from pymc_fssm.reading.files import read_columns
from pymc_fssm.reading.options import ReadOptions, split_items

_INDEX_FLAGS = ("prices", "growth_index")


def index_columns(arguments: Namespace) -> list[str]:
    """List the table's columns that hold prices or growth; a file of that name comes first."""
    given = [getattr(arguments, flag, None) for flag in _INDEX_FLAGS]
    return [text for text in given if text and not Path(text).is_file()]


def index_values(text: str, data: LorenzData) -> pd.Series:
    """Return a column of the table, or the second column of a file whose first has the periods."""
    if text in data.columns:
        return data.columns[text].dropna()
    return read_columns(text, ["B"], ReadOptions())[0].iloc[:, 0].dropna()


def in_constant_prices(arguments: Namespace, data: LorenzData) -> LorenzData:
    """Deflate a table, if the command has prices."""
    prices = getattr(arguments, "prices", None)
    return data.deflate(index_values(prices, data)) if prices else data


def further_measures(arguments: Namespace) -> list[str]:
    """List the measures that the flags ask for, besides the usual ones."""
    names = split_items(getattr(arguments, "measures", None))
    for line in split_items(getattr(arguments, "poverty_line", None)):
        if not re.fullmatch(r"[1-9]\d*(\.\d+)?|0\.\d*[1-9]\d*", line):
            raise ValueError(
                f"--poverty-line takes positive numbers, such as 3,4.2, and {line!r} is none. "
                "Write thousands without a separator."
            )
        names += [f"{measure}_{line}" for measure in ("headcount", "poverty_gap")]
    return list(dict.fromkeys(names))


def check_measures(arguments: Namespace, series: dict) -> None:
    """Refuse a measure that could not be given, before anything is fitted."""
    # The catalogue brings in SciPy, which reading a table does not need.
    from pymc_fssm.indices.catalogue import find_measure, needs_line, needs_population, needs_scale

    for name in further_measures(arguments):
        find_measure(name)
        if needs_line(name):
            raise ValueError(
                f"{name} needs its poverty line. Write it as {name}_3, for a line of 3."
            )
        if needs_population(name):
            raise ValueError(f"{name} needs the population. Ask for the headcount, and multiply.")
        for key, data in series.items():
            if needs_scale(name) and not data.has_money.any():
                table = "the table" if key is None else series_label(key)
                raise DataError(f"{name} needs incomes in money, and {table} has none. Add --mean.")

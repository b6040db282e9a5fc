"""The flags for prices, growth, poverty lines and further measures."""

import re
from argparse import Namespace
from collections.abc import Hashable
from pathlib import Path

import numpy as np
import pandas as pd

from pymc_fssm.data.calendar import period_numbers, show
from pymc_fssm.data.errors import DataError, series_label
from pymc_fssm.data.lorenz_data import LorenzData
from pymc_fssm.reading.files import read_columns
from pymc_fssm.reading.options import ReadOptions, split_items

ADD_MONEY = "Add --mean COL, or --kind means if the groups' figures are their mean incomes."
_INDEX_FLAGS = ("prices", "growth_index")


def _index_texts(arguments: Namespace) -> list[str]:
    return [text for flag in _INDEX_FLAGS if (text := getattr(arguments, flag, None))]


def index_columns(arguments: Namespace) -> list[str]:
    """List the table's columns that hold prices or growth; a file of that name comes first."""
    return [text for text in _index_texts(arguments) if not Path(text).is_file()]


def index_values(text: str, data: LorenzData) -> pd.Series:
    """Return a column of the table, or the second column of a file whose first has the periods."""
    if text in data.columns:
        return data.columns[text].dropna()
    return read_columns(text, ["B"], ReadOptions())[0].iloc[:, 0].dropna()


def _common_base(series: dict, prices: dict) -> str | None:
    """Return the last period with money for which every series has a price; None if none has."""
    priced = set.intersection(*(set(map(show, index.index)) for index in prices.values()))
    with_money = {
        show(label): label
        for data in series.values()
        for label, has_money in zip(data.time, data.has_money, strict=True)
        if has_money and show(label) in priced
    }
    if not with_money:
        return None
    return list(with_money)[np.argmax(period_numbers(list(with_money.values())))]


def in_constant_prices(arguments: Namespace, series: dict, errors: dict[Hashable, str]) -> dict:
    """Put every series into the prices of one period. One of several that fails joins `errors`."""
    if not getattr(arguments, "prices", None):
        return series
    prices = {key: index_values(arguments.prices, data) for key, data in series.items()}
    base = None if len(series) == 1 else _common_base(series, prices)
    if base is None and len(series) > 1:
        raise DataError(
            "The series have no period with a price in common, so they would be in different "
            "prices. Give --prices a value in one period for all of them, or a file."
        )
    deflated = {}
    for key, data in series.items():
        try:
            deflated[key] = data.deflate(prices[key], base)
        except DataError as error:
            if not deflated and key == list(series)[-1]:
                raise
            errors[key] = str(error)
    return deflated


def flag_notes(arguments: Namespace) -> list[str]:
    """Say how the flags were understood, where there could be doubt."""
    files = [text for text in _index_texts(arguments) if Path(text).is_file()]
    notes = [f"The index is the second column of {text}." for text in files]
    if len(lines := split_items(getattr(arguments, "poverty_line", None))) > 1:
        notes.append(f"There are {len(lines)} poverty lines: {' and '.join(lines)}.")
    return notes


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
                raise DataError(f"{name} needs incomes in money, and {table} has none. {ADD_MONEY}")

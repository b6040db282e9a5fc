"""The commands that need no sampler, and CSV in and out."""

import csv
import io
import re
import sys
from argparse import Namespace
from collections import Counter
from collections.abc import Hashable, Iterable, Iterator, Mapping
from dataclasses import fields
from functools import cache
from pathlib import Path

import numpy as np
import pandas as pd

from pymc_fssm.cli.arguments import in_flags
from pymc_fssm.cli.money import flag_notes, in_constant_prices, index_columns
from pymc_fssm.data.calendar import show
from pymc_fssm.data.errors import listed, series_label
from pymc_fssm.data.examples import example_data
from pymc_fssm.data.lorenz_data import LorenzData
from pymc_fssm.reading.cells import is_number
from pymc_fssm.reading.files import read_columns, read_files
from pymc_fssm.reading.options import ReadOptions, split_items
from pymc_fssm.reading.recipes.toml_text import as_toml
from pymc_fssm.report.csv_text import inert, to_csv
from pymc_fssm.writing import atomic, writable_folder, write_text

Series = dict[Hashable, LorenzData]
_FEW_SERIES = 10  # whose notes are all listed


def note(lines: Iterable[str]) -> None:
    """Print notes on standard error, without control characters from the user's file."""
    text = "".join(f"{line}\n" for line in lines)
    sys.stderr.write(re.sub(r"[\x00-\x09\x0b-\x1f\x7f]", " ", text))


def stack(tables: Mapping[Hashable, pd.DataFrame], by: str | list[str] | None) -> pd.DataFrame:
    """Join the tables of several series, with their keys in front."""
    if not by:
        return tables[None]
    joined = pd.concat(tables.values(), ignore_index=True)
    return with_keys(joined, [key for key, rows in tables.items() for _ in range(len(rows))], by)


def with_keys(table: pd.DataFrame, keys: Iterable[Hashable], by: str | list[str]) -> pd.DataFrame:
    """Put each row's key in front of it, under the columns of `by`."""
    parts = [key if isinstance(key, tuple) else (key,) for key in keys]
    return pd.concat([pd.DataFrame(parts, columns=split_items(by)), table], axis=1)


def _notes_of_all(series: Series) -> Iterator[str]:
    """Give each series' notes. Of many series, a note that most of them have stands once."""
    counts = Counter(line for data in series.values() for line in set(data.notes))
    common = {line for line, count in counts.items() if count > max(len(series) / 2, _FEW_SERIES)}
    told = set()
    for key, data in series.items():
        for line in data.notes:
            if line not in common:
                yield f"{series_label(key)}: {line}"
            elif line not in told:
                told.add(line)
                yield f"{'All' if counts[line] == len(series) else counts[line]} series: {line}"


def _read_options(arguments: Namespace) -> ReadOptions:
    given = {f.name: getattr(arguments, f.name) for f in fields(ReadOptions) if f.name in arguments}
    keep = split_items(getattr(arguments, "covariates", None))
    size = getattr(arguments, "sample_size", None)
    if size and not is_number(size):
        keep.append(size)
    keep += split_items(getattr(arguments, "combine", None))
    keep += index_columns(arguments)
    return ReadOptions(**given, keep=list(dict.fromkeys(keep)))


def _read_files(arguments: Namespace) -> tuple[Series, dict[Hashable, str]]:
    """Read the command's files, save their recipe if asked to, and name them for the reports."""
    target = arguments.save_recipe
    if (
        target
        and target.exists()
        and any(p.exists() and target.samefile(p) for p in arguments.files)
    ):
        raise ValueError(f"--save-recipe would overwrite the table {target}. Give another name.")
    has_by = "by" in arguments
    reading = read_files(arguments.files, _read_options(arguments), arguments.recipe, has_by)
    if "by" in reading.recipe:
        if not has_by:
            raise ValueError("The recipe reads several series. Replace its [by] with a [where].")
        arguments.by = list(reading.recipe["by"])
    arguments.source = listed((path.name for path in arguments.files), 3)
    if target:
        write_text(target, as_toml(reading.recipe))
        note([f"The recipe is in {target}."])
    return reading.series, reading.errors


def load_input(arguments: Namespace) -> tuple[Series, dict[Hashable, str]]:
    """Read the command's series and say how; also return the errors of unreadable ones."""
    series: Series
    errors: dict[Hashable, str] = {}
    if arguments.command == "demo":
        series = {None: example_data()[0]}
    else:
        series, errors = _read_files(arguments)
        series = in_constant_prices(arguments, series, errors)
        note(flag_notes(arguments))
    if None not in series:
        note([f"Found {len(series) + len(errors)} series."])
        note(_notes_of_all(series))
    elif arguments.command != "demo":
        note(series[None].notes)
    note(
        f"{series_label(label)} was left out: {in_flags(message)}"
        for label, message in errors.items()
    )
    if getattr(arguments, "out", None):
        writable_folder(arguments.out)
    return series, errors


def _as_read(series: Series, by: list[str]) -> str:
    """Write every series as CSV, without a DataFrame for each, of which there may be thousands."""
    if any(data.amounts for data in series.values()):
        tables = {key: data.summary().reset_index() for key, data in series.items()}
        return to_csv(stack(tables, by))
    points = np.unique(np.concatenate([data.x for data in series.values()]))
    text = io.StringIO()
    writer, safe = csv.writer(text, lineterminator="\n"), cache(inert)
    writer.writerow([*map(safe, by), "time", *map("{:.10g}".format, points)])
    for key, data in series.items():
        keys = [safe(part) for part in (key if isinstance(key, tuple) else (key,))] if by else []
        values = np.full((len(data.time), len(points)), np.nan)
        values[:, np.searchsorted(points, data.x)] = data.cumulative
        writer.writerows(
            [*keys, safe(label), *[f"{value:.10g}" if value == value else "" for value in row]]
            for label, row in zip(data.time, values.tolist(), strict=True)
        )
    return text.getvalue()


def _unprinted_means(series: Series) -> Iterator[str]:
    """Give the first and the last mean income of a table whose columns are all points."""
    if any(data.amounts for data in series.values()):
        return
    for key, data in series.items():
        known = [] if data.mean_income is None else zip(data.time, data.mean_income, strict=True)
        means = [f"{mean:,.7g} in {show(time)}" for time, mean in known if np.isfinite(mean)]
        if means:
            name = "" if key is None else f"{series_label(key)}: "
            yield f"{name}The mean income is {' and '.join(dict.fromkeys([means[0], means[-1]]))}."


def read(arguments: Namespace) -> int:
    """Print the table as understood."""
    series, errors = load_input(arguments)
    note(_unprinted_means(series))
    arguments.stdout.write(_as_read(series, split_items(arguments.by)))
    return int(bool(errors))


def lags(arguments: Namespace) -> int:
    """Print the lag coefficients as CSV, and the summary as a note."""
    from pymc_fssm.lags import fit  # compiles kernels, which the other commands here do not need

    controls = split_items(arguments.controls)
    names = list(dict.fromkeys([arguments.y, arguments.x, *controls]))
    table, notes = read_columns(arguments.file, names, _read_options(arguments))
    note(
        [
            f"Read {len(table)} periods, {show(table.index[0])} to {show(table.index[-1])}.",
            *notes,
        ]
    )
    result = fit(
        table[arguments.y],
        table[arguments.x],
        arguments.max_lag,
        arguments.sections,
        arguments.first,
        arguments.method,
        intercept=arguments.intercept,
        controls=table[controls] if controls else None,
    )
    note([result.summary()])
    arguments.stdout.write(to_csv(result.to_frame().reset_index()))
    if arguments.plot:
        from matplotlib.figure import Figure

        figure = Figure(figsize=(7, 4), layout="constrained")
        result.plot(figure.subplots())
        plot = Path(arguments.plot)
        # matplotlib gives a name without an ending its default format's.
        with atomic(plot if plot.suffix else plot.with_suffix(".png")) as temporary:
            figure.savefig(temporary, dpi=130)
    return 0

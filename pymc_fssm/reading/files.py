"""Read one file or several, by a recipe or by a guess."""

import gc
from collections.abc import Callable, Hashable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import replace
from functools import partial
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from pymc_fssm.data.calendar import show
from pymc_fssm.data.errors import DataError, series_label
from pymc_fssm.data.lorenz_data import LorenzData
from pymc_fssm.reading.advice import Adviser
from pymc_fssm.reading.doubts import Doubt, Offer
from pymc_fssm.reading.grid import File, FilePath
from pymc_fssm.reading.guessing.guess import Guesses, guess_sheet, plain_columns
from pymc_fssm.reading.guessing.tables_in_sheet import other_tables
from pymc_fssm.reading.options import ReadOptions
from pymc_fssm.reading.overruling import overrule, with_settings
from pymc_fssm.reading.recipes.figures import Source
from pymc_fssm.reading.recipes.interpreter import (
    check_fit_to_sheet,
    interpret,
    series_keys,
    with_remarks,
)
from pymc_fssm.reading.recipes.parsing import load_recipe
from pymc_fssm.reading.recipes.recipe import Recipe
from pymc_fssm.reading.recipes.selection import Selector
from pymc_fssm.reading.recipes.surroundings import with_unused
from pymc_fssm.reading.recipes.units import in_one_unit
from pymc_fssm.warning_filters import collected_warnings

_TRIED_SERIES = 12  # assumed: of those that --by makes, enough to show that it works


class Reading(NamedTuple):
    """The series that could be read, the message for each that could not, and their recipe.

    Without `by` the one key is None.
    """

    series: dict[Hashable, LorenzData]
    errors: dict[Hashable, str]
    recipe: dict[str, Any]


@contextmanager
def quietly() -> Iterator[None]:
    """Hold back warnings, which the notes repeat, and the garbage collector, which is slow here."""
    was_collecting = gc.isenabled()
    gc.disable()
    try:
        with collected_warnings(Warning), np.errstate(all="ignore"):
            yield
    finally:
        if was_collecting:
            gc.enable()


def _refusal(errors: Mapping[Hashable, DataError]) -> DataError:
    """Return the error to raise when no series can be read."""
    if not errors:
        return DataError("The recipe finds no series. Check its rows, and leave_out.")
    key, error = next(iter(errors.items()))
    if key is None:
        return error
    message = f"No series can be read. The first, {series_label(key)}: {error}"
    return Doubt(message, error.offers) if isinstance(error, Doubt) else DataError(message)


def _guess(file: File, options: ReadOptions, most_series: int | None = None) -> Guesses:
    guesses = guess_sheet(file.grid(options.sheet, options.encoding), options, most_series)
    if not guesses.series:
        raise _refusal(guesses.errors)
    return guesses


def _in_brief(kind: str, data: LorenzData) -> str:
    count = len(data.observed_periods)
    first = show(data.time[0])
    span = f"{count} periods, {first} to {show(data.time[-1])}" if count > 1 else "1 period"
    return f"{kind}, {span}"


def _outcome(file: File, options: ReadOptions) -> str:
    """Say in a few words what these options read, or raise if they read too little."""
    guesses = _guess(file, options, _TRIED_SERIES)
    if len(guesses.errors) > 2 * len(guesses.series):
        raise _refusal(guesses.errors)
    guess = next(iter(guesses.series.values()))
    return _in_brief(guess.recipe.figures[0].kind, guess.data)


def _other_parts(file: File, options: ReadOptions) -> list[Offer]:
    try:
        return other_tables(file.grid(options.sheet, options.encoding))
    except DataError:
        return []


def _cost(file: File, options: ReadOptions) -> int:
    try:
        grid = file.grid(options.sheet, options.encoding)
    except DataError:
        return 0
    return sum(map(len, grid.rows))


def _guess_or_advise(file: File, options: ReadOptions, has_by: bool) -> Guesses:
    try:
        return _guess(file, options)
    except DataError as error:
        adviser = Adviser(
            partial(_outcome, file), partial(_other_parts, file), partial(_cost, file), has_by
        )
        raise adviser.advise(error, options) from None


def _read_or_advise(
    read: Callable[[ReadOptions], Reading], files: Sequence[File], options: ReadOptions
) -> Reading:
    """Read files whose cells are settled, and try the offers of a refusal on them all."""

    def outcome(own: ReadOptions) -> str:
        reading = read(own)
        return _in_brief(reading.recipe["figures"][0]["kind"], next(iter(reading.series.values())))

    try:
        return read(options)
    except Doubt as doubt:
        cost = partial(_cost, files[0])
        adviser = Adviser(outcome, lambda _: [], cost, has_by=False, last_resort="")
        raise adviser.advise(doubt, options) from None


def _message(error: DataError) -> str:
    """Write a refusal whose offers were not tried, and so are only named."""
    offers = getattr(error, "offers", [])
    names = dict.fromkeys(name for offer in offers for name in offer.options)
    flags = " or ".join("--" + name.removeprefix("cell_") for name in names)
    return f"{error} See {flags}." if flags else str(error)


def _options_by_file(files: Sequence[File], options: ReadOptions) -> list[ReadOptions]:
    if not options.period:
        return [options] * len(files)
    if len(options.period) != len(files):
        raise DataError(
            f"--period gives {len(options.period)} periods for {len(files)} files. Give one for "
            "each, in their order."
        )
    return [replace(options, period=[period]) for period in options.period]


@contextmanager
def _naming(file: File, is_one_of_several: bool) -> Iterator[None]:
    try:
        yield
    except DataError as error:
        if not is_one_of_several:
            raise
        raise DataError(f"{file.name}: {error}") from None


def _interpret_all(
    sources: Sequence[Source], remarks: Mapping[Hashable, list[str]], common: Sequence[str] = ()
) -> tuple[dict[Hashable, LorenzData], dict[Hashable, DataError]]:
    """Read every series that any of the sheets has."""
    sources_of: dict[Hashable, list[Source]] = {}
    for source in sources:
        for key in series_keys(source):
            sources_of.setdefault(key, []).append(source)
    series = {}
    errors = {}
    for key, having in sources_of.items():
        try:
            series[key] = with_remarks(interpret(having, key), [*common, *remarks.get(key, [])])
        except DataError as error:
            errors[key] = error
    if not series:
        raise _refusal(errors)
    return series, errors


def _finish(
    series: Mapping[Hashable, LorenzData], errors: Mapping[Hashable, DataError], recipe: Recipe
) -> Reading:
    record = recipe.to_dict()
    return Reading(
        {key: replace(data, recipe=record) for key, data in series.items()},
        {key: _message(error) for key, error in errors.items()},
        record,
    )


def _check_labelled(sources: Sequence[Source]) -> None:
    for selector, recipe in sources:
        if not any(block.period or block.periods for block in recipe.figures):
            raise DataError(
                f"{selector.grid.file_name} names no period. Give one for each file with --period."
            )


def _by_recipe(files: Sequence[File], options: ReadOptions, recipe: Recipe) -> Reading:
    recipe = with_settings(recipe, options)
    sources = []
    remarks = []
    for file, own in zip(files, _options_by_file(files, options), strict=True):
        with _naming(file, len(files) > 1):
            grid = file.grid(recipe.sheet, recipe.encoding)
            sources.append(Source(Selector(grid), overrule(recipe, own, grid)))
            remarks += check_fit_to_sheet(sources[-1])
    if len(files) > 1:
        _check_labelled(sources)
    sources, of_units = in_one_unit(sources)
    remarks += of_units
    return _finish(*_interpret_all(sources, {}, remarks), sources[0].recipe)


def _by_guesses(files: Sequence[File], options: ReadOptions, has_by: bool) -> Reading:
    """Guess each file's recipe, and read them all as one table."""
    sources = []
    remarks: dict[Hashable, list[str]] = {}
    errors: dict[Hashable, DataError] = {}
    for file, own in zip(files, _options_by_file(files, options), strict=True):
        with _naming(file, True):
            guesses = _guess_or_advise(file, own, has_by)
        sources.append(Source(Selector(file.grid(own.sheet, own.encoding)), guesses.recipe()))
        for key, guess in guesses.series.items():
            remarks.setdefault(key, []).extend(guess.remarks)
        errors |= {key: DataError(f"{file.name}: {error}") for key, error in guesses.errors.items()}
    _check_labelled(sources)
    sources, of_units = in_one_unit(sources)
    common = [f"The files are {', '.join(file.name for file in files)}.", *of_units]
    if len({_without_period(source.recipe) for source in sources}) > 1:
        common.append(f"Their layouts differ, and the recipe on record is that of {files[0].name}.")
    series, failures = _interpret_all(sources, remarks, common)
    whole = {key: data for key, data in series.items() if key not in errors}
    if not whole:
        raise _refusal(errors)
    return _finish(whole, errors | failures, with_unused(sources[0]))


def _without_period(recipe: Recipe) -> Recipe:
    return replace(recipe, figures=tuple(replace(block, period="") for block in recipe.figures))


def read_files(
    paths: Sequence[FilePath],
    options: ReadOptions,
    recipe: FilePath | Mapping[str, Any] | None = None,
    has_by: bool = True,
) -> Reading:
    """Read the files as one table. It is an error if no series can be read.

    `has_by` says whether the caller takes several series, so that advice may offer --by.
    """
    if not paths:
        raise DataError("No file was given.")
    checked = None if recipe is None else load_recipe(recipe)
    return read_opened(list(map(File, paths)), options, checked, has_by)


@quietly()
def read_opened(
    files: Sequence[File], options: ReadOptions, checked: Recipe | None = None, has_by: bool = True
) -> Reading:
    """Do as `read_files` does, for files that are open and a recipe that is `checked`."""
    if checked is not None:
        return _read_or_advise(lambda own: _by_recipe(files, own, checked), files, options)
    if len(files) > 1:
        return _read_or_advise(lambda own: _by_guesses(files, own, has_by), files, options)
    guesses = _guess_or_advise(files[0], _options_by_file(files, options)[0], has_by)
    source = Source(Selector(files[0].grid(options.sheet, options.encoding)), guesses.recipe())
    common = in_one_unit([source])[1]
    series = {
        key: with_remarks(own.data, [*own.remarks, *common]) for key, own in guesses.series.items()
    }
    return _finish(series, guesses.errors, with_unused(source))


@quietly()
def read_columns(
    path: FilePath, names: Sequence[str], options: ReadOptions
) -> tuple[pd.DataFrame, list[str]]:
    """Read plain columns by period, such as the variables of a regression; also return notes."""
    file = File(path)

    def read(own: ReadOptions) -> tuple[pd.DataFrame, list[str]]:
        return plain_columns(file.grid(own.sheet, own.encoding), names, own)

    def outcome(own: ReadOptions) -> str:
        return f"{len(read(own)[0])} periods"

    try:
        return read(options)
    except DataError as error:
        adviser = Adviser(outcome, lambda _: [], partial(_cost, file), has_by=False, last_resort="")
        raise adviser.advise(error, options) from None

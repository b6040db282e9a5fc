"""Guess the recipe of every series of a sheet, and make one recipe of them."""

from collections import Counter
from collections.abc import Hashable, Sequence
from contextlib import suppress
from dataclasses import replace
from typing import NamedTuple

import numpy as np
import pandas as pd

from pymc_fssm.data.errors import DataError, series_label
from pymc_fssm.reading.grid import Grid
from pymc_fssm.reading.guessing.blocks import BlockWriter
from pymc_fssm.reading.guessing.find_layout import find_layout
from pymc_fssm.reading.guessing.find_sheet import find_sheet, wanted_rows
from pymc_fssm.reading.guessing.layout import wide_layout
from pymc_fssm.reading.guessing.numbers import Numbers
from pymc_fssm.reading.guessing.one_series import check_one_series, look_at
from pymc_fssm.reading.guessing.picking import pick
from pymc_fssm.reading.guessing.series import Guess, SeriesGuesser
from pymc_fssm.reading.guessing.sheet import Sheet
from pymc_fssm.reading.guessing.wrapped_columns import ranges_of_blocks
from pymc_fssm.reading.options import ReadOptions
from pymc_fssm.reading.recipes.figures import Source
from pymc_fssm.reading.recipes.interpreter import interpret
from pymc_fssm.reading.recipes.recipe import Block, Recipe
from pymc_fssm.reading.recipes.selection import Selector


class Guesses(NamedTuple):
    """The series that could be read, and the refusal of each that could not."""

    series: dict[Hashable, Guess]
    errors: dict[Hashable, DataError]

    def recipe(self) -> Recipe:
        """Return one recipe for all. The blocks that most series share name no series."""
        recipes = {series_label(key): guess.recipe for key, guess in self.series.items()}
        usual = Counter(recipe.figures for recipe in recipes.values()).most_common(1)[0][0]
        unusual: dict[tuple[Block, ...], list[str]] = {}
        expected: dict[str, str] = {}
        for label, recipe in recipes.items():
            expected.update(recipe.expect)
            if recipe.figures != usual:
                unusual.setdefault(recipe.figures, []).append(label)
        blocks = list(usual)
        for figures, labels in unusual.items():
            blocks += [replace(block, series=tuple(labels)) for block in figures]
        return replace(
            next(iter(recipes.values())),
            figures=tuple(blocks),
            expect=tuple(expected.items()),
            leave_out=tuple(map(series_label, self.errors)),
        )


def _rows_by_series(sheet: Sheet, by: Sequence[str]) -> dict[Hashable, list[int]]:
    if not by:
        return {None: sheet.body}
    found: dict[Hashable, list[int]] = {}
    for row, *key in zip(sheet.body, *map(sheet.keys, by), strict=True):
        found.setdefault(tuple(key) if len(key) > 1 else key[0], []).append(row)
    return found


def _joined(grid: Grid, parts: Sequence[Guess], key: Hashable) -> Guess:
    """Read as one the parts of a series that stand side by side."""
    figures = tuple(block for part in parts for block in part.recipe.figures)
    expect = tuple(cell for part in parts for cell in part.recipe.expect)
    recipe = replace(parts[0].recipe, figures=figures, expect=expect)
    remarks = [f"The periods go on in {len(parts)} blocks side by side, which are read as one."]
    remarks += [remark for part in parts for remark in part.remarks]
    return Guess(recipe, interpret([Source(Selector(grid), recipe)], key), remarks)


def _guess_blocks(grid: Grid, options: ReadOptions, ranges: Sequence[str]) -> Guesses:
    """Guess each of the blocks that stand side by side, and join them."""
    guesses = Guesses({}, {})
    parts: dict[Hashable, list[Guess]] = {}
    for cell_range in ranges:
        found = guess_sheet(grid, replace(options, cell_range=cell_range))
        guesses.errors.update(found.errors)
        for key, guess in found.series.items():
            parts.setdefault(key, []).append(guess)
            # A title that says what the figures are stands over the first block alone.
            if (kind := guess.recipe.figures[0].kind) in ("means", "quantiles"):
                options = replace(options, kind=kind)
    for key, own in parts.items():
        if key not in guesses.errors:
            guesses.series[key] = _joined(grid, own, key)
    return guesses


def guess_sheet(grid: Grid, options: ReadOptions, most_series: int | None = None) -> Guesses:
    """Guess a sheet's series, or a sample of them. Without `options.by` the one key is None."""
    whole = find_sheet(grid, options)
    if not (options.columns or options.time or options.value or options.group):
        with suppress(DataError):  # the blocks are then offered one by one
            ranges = ranges_of_blocks(whole)
            if ranges and (joined := _guess_blocks(grid, options, ranges)).series:
                return joined
    sheet = wanted_rows(whole, options)
    writer = BlockWriter(whole, options)
    # The labels of the whole file say what the groups are, so a series that lacks one is noticed.
    shared = None
    try:
        shared = SeriesGuesser(whole, options, writer)
    except DataError:
        if not (options.by or options.where):  # otherwise the doubt may not arise within a series
            raise
    guesses = Guesses({}, {})
    every = list(_rows_by_series(sheet, options.by).items())
    step = max(len(every) // most_series, 1) if most_series else 1
    for key, rows in every[::step]:
        try:
            guesser = shared or SeriesGuesser(replace(sheet, body=rows), options, writer)
            guesses.series[key] = guesser.guess(rows, key)
        except DataError as error:
            guesses.errors[key] = error
    return guesses


def plain_columns(
    grid: Grid, names: Sequence[str], options: ReadOptions
) -> tuple[pd.DataFrame, list[str]]:
    """Read columns that are no groups, or rows if the periods run across; also return notes."""
    sheet = wanted_rows(find_sheet(grid, options), options)
    if sheet.has_one_period:
        raise DataError(
            "No periods were found. The table needs them, such as 2024, 2024Q1 or 1, 2, 3, down a "
            "column or across a row; --time names the column."
        )
    if sheet.across:
        layout = find_layout(sheet, options)
        lines = pick(layout, names).lines
    else:
        layout = wide_layout(sheet, list(map(sheet.column, names)))
        lines = list(range(len(names)))
    numbers = Numbers(layout, options)
    notes = [*grid.notes, *sheet.notes]
    looked = look_at(numbers, sheet.body, lines, notes)
    values = looked.table.values
    check_one_series(numbers, looked, values / np.fmax.reduce(np.abs(values)), notes)
    return pd.DataFrame(values, looked.table.periods, list(names)), notes

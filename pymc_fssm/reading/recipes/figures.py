"""The numbers that a recipe finds for one series, kind by kind."""

from collections.abc import Hashable, Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from pymc_fssm.arrays import Array, Label
from pymc_fssm.data.calendar import show
from pymc_fssm.data.errors import DataError, listed, series_label
from pymc_fssm.data.shares import Table
from pymc_fssm.reading.cells import is_missing
from pymc_fssm.reading.doubts import Doubt
from pymc_fssm.reading.grid import Grid
from pymc_fssm.reading.recipes.groups import Interval
from pymc_fssm.reading.recipes.recipe import KINDS_WITHOUT_GROUPS, MAIN_KINDS, Block, Recipe
from pymc_fssm.reading.recipes.selection import Selector
from pymc_fssm.reading.recipes.tabulation import (
    Cell,
    Selection,
    fill_table,
    find_slots,
    without_repeats,
)

IN_MONEY = ("means", "totals", "quantiles", "bracket_means", "bracket_totals", "mean", "median")
_Line = tuple[Grid, str, int]  # a row or a column of a grid


class Source(NamedTuple):
    """A sheet, and the recipe for it."""

    selector: Selector
    recipe: Recipe


class Figures(NamedTuple):
    """Numbers (T, G) of one kind, with each group's interval."""

    table: Table
    placed: list[Interval]

    def at(self, periods: Sequence[Label], placed: Sequence[Interval] | None = None) -> Array:
        """Return the values of other periods and groups, with NaN for those that it lacks."""
        row_of = {show(period): row for row, period in enumerate(self.table.periods)}
        column_of = {group: column for column, group in enumerate(self.placed)}
        rows = [row_of.get(show(period), -1) for period in periods]
        columns = [column_of.get(group, -1) for group in placed or self.placed]
        padded = np.pad(self.table.values, ((0, 1), (0, 1)), constant_values=np.nan)
        return padded[np.ix_(rows, columns)]


class Gatherer:
    """Reads the blocks of one series from one or more sheets."""

    def __init__(self, sources: Sequence[Source], key: Hashable, notes: list[str]) -> None:
        self.recipe = sources[0].recipe
        self.notes = notes
        self.blocks: dict[tuple[str, str], list[Block]] = {}
        self._selections: dict[tuple[str, str], list[Selection]] = {}
        # The rows and the columns of repeated periods that were not kept.
        self._dropped: set[_Line] = set()
        for selector, recipe in sources:
            for block in recipe.blocks_of(series_label(key)):
                unnamed = replace(block, series=()) if block.series else block
                selection = selector.select(unnamed, recipe, key)
                if block.kind in IN_MONEY:
                    selection = selection._replace(unit=block.money_unit)
                name = block.kind, block.name
                self.blocks.setdefault(name, []).append(block)
                self._selections.setdefault(name, []).append(selection)

    def main(self) -> dict[str, Figures]:
        """Read the figures from which curves are made."""
        found = {}
        names: list[str] = []
        for kind in MAIN_KINDS:
            if selections := self._selections.get((kind, "")):
                slots = find_slots(selections, self.recipe, self.notes)
                kept = without_repeats(selections, slots, self.recipe.duplicates, self.notes)
                if len(kept) < len(slots.of_cells):
                    self._remember_dropped(selections, kept)
                table = fill_table(selections, slots, kept, self.recipe, self.notes)
                figures = Figures(table, slots.groups)
                names += figures.table.groups
                if np.isfinite(figures.table.values).any():
                    found[kind] = _without_empty_ends(figures)
        if not found:
            raise DataError(
                f"The groups {listed(names)} have no values. Pick other rows or columns."
            )
        return found

    def side(self, kind: str, name: str = "") -> Figures | None:
        """Read figures that stand beside the main ones; None if the recipe has none."""
        selections = self._selections.get((kind, name))
        if not selections:
            return None
        selections = [self._beside_kept(selection, kind) for selection in selections]
        # A long table may hold another sample size beside every group, and one has to serve.
        duplicates = self.recipe.duplicates or ("first" if kind == "column" else None)
        notes: list[str] = []
        try:
            slots = find_slots(selections, self.recipe, notes)
            kept = without_repeats(selections, slots, duplicates, notes)
            table = fill_table(selections, slots, kept, self.recipe, notes)
        except DataError as error:
            message = f"The {name or kind.replace('_', ' ')}: {error}"
            if isinstance(error, Doubt):
                raise Doubt(message, error.offers) from None
            raise DataError(message) from None
        self.notes += [note for note in notes if note not in self.notes]
        return Figures(table, slots.groups)

    def _beside_kept(self, selection: Selection, kind: str) -> Selection:
        """Leave out cells of dropped repeats, and those that only say again what one has said."""
        grid = selection.grid
        kept: dict[tuple[Hashable, str], int] = {}
        has_value = set()
        for i, (row, column) in enumerate(selection.cells):
            if _lines(grid, (row, column)) & self._dropped:
                continue
            text = grid.cell(row, column)
            slot = selection.periods[i], selection.groups[i]
            if not is_missing(text):
                has_value.add(slot)
            elif kind in KINDS_WITHOUT_GROUPS:
                text = ""
            kept.setdefault((slot, text), i)
        return selection.only(
            [i for (slot, text), i in kept.items() if text or slot not in has_value]
        )

    def _remember_dropped(self, selections: list[Selection], kept: list[int]) -> None:
        lines = [_lines(part.grid, cell) for part in selections for cell in part.cells]
        in_use = set().union(*(lines[i] for i in kept))
        self._dropped |= set().union(*lines) - in_use


def _lines(grid: Grid, cell: Cell) -> set[_Line]:
    return {(grid, "row", cell[0]), (grid, "column", cell[1])}


def _without_empty_ends(figures: Figures) -> Figures:
    """Drop empty periods at either end, which are the file's frame and no part of the series."""
    table = figures.table
    filled = np.flatnonzero(np.isfinite(table.values).any(axis=1))
    span = slice(filled[0], filled[-1] + 1)
    return figures._replace(table=Table(table.values[span], table.periods[span], table.groups))

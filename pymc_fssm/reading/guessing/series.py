"""Guess the recipe of one series of a sheet, and prove it by reading the series with it."""

from collections.abc import Hashable, Sequence
from contextlib import suppress
from dataclasses import replace
from functools import partial
from typing import NamedTuple

import numpy as np

from pymc_fssm.arrays import Array
from pymc_fssm.data.errors import DataError, listed
from pymc_fssm.data.lorenz_data import LorenzData
from pymc_fssm.data.shares import Table
from pymc_fssm.reading.doubts import WARNING, Doubt, Offer
from pymc_fssm.reading.guessing import meaning, words
from pymc_fssm.reading.guessing.accounts import Choice, are_shares
from pymc_fssm.reading.guessing.beside import Beside
from pymc_fssm.reading.guessing.best_set import columns_option, offer_of
from pymc_fssm.reading.guessing.blocks import BlockWriter, Part
from pymc_fssm.reading.guessing.choice import Chooser
from pymc_fssm.reading.guessing.cross_checks import check_gini, check_total
from pymc_fssm.reading.guessing.find_layout import find_layout
from pymc_fssm.reading.guessing.group_meanings import bracket_meanings, threshold_places
from pymc_fssm.reading.guessing.limit_columns import gpinter_column
from pymc_fssm.reading.guessing.meaning import Series
from pymc_fssm.reading.guessing.numbers import Numbers
from pymc_fssm.reading.guessing.one_series import as_parts, check_one_series, jumps, look_at
from pymc_fssm.reading.guessing.sheet import Sheet
from pymc_fssm.reading.guessing.spots import Spots, of_column
from pymc_fssm.reading.guessing.unused import notes_on_unused
from pymc_fssm.reading.options import ReadOptions
from pymc_fssm.reading.recipes.brackets import miss_the_whole, short_total
from pymc_fssm.reading.recipes.figures import Source
from pymc_fssm.reading.recipes.groups import EVERYBODY, Interval
from pymc_fssm.reading.recipes.interpreter import interpret
from pymc_fssm.reading.recipes.recipe import Recipe


class Guess(NamedTuple):
    """A series' recipe, what it reads, and the notes on how it was guessed."""

    recipe: Recipe
    data: LorenzData
    remarks: list[str]


class SeriesGuesser:
    """Guesses the recipe of any series of one sheet, from its data rows."""

    def __init__(self, sheet: Sheet, options: ReadOptions, writer: BlockWriter) -> None:
        self.sheet = sheet
        self.options = options
        self.writer = writer
        self.layout = find_layout(sheet, options)
        self.numbers = Numbers(self.layout, options)
        self.chooser = Chooser(self.numbers)
        self.titles = sheet.titles()
        texts = [c for c in self.numbers.other_columns if c not in self.numbers.numeric_columns]
        self.key_columns = [c for c in texts if not words.REMARK.search(sheet.name(c))]
        self.is_gpinter = gpinter_column(sheet) is not None
        self._pass_100: dict[tuple[int, ...], bool] = {}
        self._tried: dict[tuple[str, ...], bool] = {}

    def guess(self, rows: Sequence[int], key: Hashable) -> Guess:
        """Guess the series `key`, which has these data rows.

        If the likeliest choice of groups makes no Lorenz curve, a few others are tried. If none
        serves, the first error stands.
        """
        try:
            return self._guess(rows, key, self.chooser.choose(rows))
        except DataError:
            for choice in self.chooser.second_choices(rows):
                with suppress(DataError):
                    return self._guess(rows, key, choice)
            with suppress(DataError):
                if guess := self._by_own_labels(rows, key):
                    return guess
            raise

    def _by_own_labels(self, rows: Sequence[int], key: Hashable) -> Guess | None:
        """Read a series without regard to the file's others, which may have other groups."""
        if len(rows) == len(self.sheet.body):
            return None
        alone = SeriesGuesser(replace(self.sheet, body=list(rows)), self.options, self.writer)
        choice = alone.chooser.choose(rows)
        groups = choice.groups
        if not (groups.fineness or groups.is_chain):
            return None
        if not are_shares(alone.numbers.values(rows, groups.members)):
            if groups.may_lack_a_group:
                return None
            if groups.counted:
                choice.notes.append(
                    f"{WARNING}This series has other groups than the rest of the file. Its "
                    f"{groups.fineness} are taken to cover the population."
                )
        return alone._guess(rows, key, choice)

    def _without_other_tables(
        self, rows: Sequence[int], choice: Choice, notes: list[str]
    ) -> Sequence[int]:
        """Keep the first block of a wrapped table alone, if the values jump between the blocks."""
        sheet = self.sheet
        if not sheet.wrapped:
            return rows
        looked = look_at(self.numbers, rows, choice.groups.members, [])
        blocks = [sheet.period_row_of(row).row for row in looked.rows]
        if len(set(blocks)) < 2 or not jumps(as_parts(looked.table.values), blocks):
            return rows
        second = sheet.line(sorted(set(blocks))[1])
        notes.append(f"{WARNING}Row {second} begins another table, which --range reads.")
        return [row for row in rows if sheet.period_row_of(row).row == min(blocks)]

    def _hints(self, row: int, choice: Choice) -> list[str]:
        line = self.layout.lines[choice.groups.members[0]]
        keys = " ".join(self.sheet.rows[row][column] for column in self.key_columns)
        nearest = [line.name, *line.context[:1], keys, self.sheet.heading(row)]
        return list(filter(None, [*nearest, *line.context[1:], *self.titles]))

    def _own_total(self, rows: Sequence[int], choice: Choice, table: Table) -> Array | None:
        """Return the table's total or mean (T,), by which to check the groups."""
        if self.options.columns or self.options.population is not None:
            return None
        lines = self.layout.lines
        panel = lines[choice.groups.members[0]].panel
        totals = [line for line in choice.lines_with("total") if lines[line].panel == panel]
        if choice.groups.kind != "brackets":
            totals = totals or choice.lines_with("mean")
        numbers = self.numbers
        for column in numbers.numeric_columns if self.is_gpinter else ():
            if self.sheet.name(column).casefold() == "average":
                average = of_column(self.numbers, rows, column)
                numbers = average.numbers
                totals = list(average.lines)
        with suppress(DataError):  # it is only a check
            if len(totals) == 1:
                return numbers.in_periods(rows, totals, table.periods)[:, 0]
        return None

    def _series(
        self, rows: Sequence[int], own_rows: Sequence[int], choice: Choice, notes: list[str]
    ) -> Series:
        looked = look_at(self.numbers, own_rows, choice.groups.members, [])
        table = looked.table
        # Empty periods at either end are the file's frame, and no part of this series.
        filled = np.flatnonzero(np.isfinite(table.values).any(axis=1))
        if not filled.size:
            raise Doubt(f"The groups {listed(table.groups)} have no values.")
        is_filled = np.isfinite(table.values)
        if len(filled) > 1 and is_filled.sum() == len(filled) == is_filled.any(axis=0).sum():
            raise Doubt("Each group has a period of its own, so those are of another table.")
        judged = choice.groups.tiles or slice(None)  # a nested group is small, and often jumps
        check_one_series(self.numbers, looked, as_parts(table.values[:, judged]), notes)
        span = slice(filled[0], filled[-1] + 1)
        table = Table(table.values[span], table.periods[span], table.groups)
        hints = self._hints(looked.entries[0].row, choice)
        total = self._own_total(rows, choice, table)
        own = self.layout.lines[choice.groups.members[0]]
        is_called_median = "median" in words.measures_in(f"{own.name} {own.title}")
        has_median = bool(choice.lines_with("median")) and not is_called_median
        return meaning.poorest_first(Series(table, choice.groups, hints, notes, total, has_median))

    def _bracket_part(self, part: Part, series: Series, choice: Choice, offer: Offer) -> Part:
        if self.options.population is not None:
            series.notes.append(f"{WARNING}--population is not used, since brackets count people.")
        placed = bracket_meanings(series)
        if placed != series.groups.placed:
            return part._replace(placed=placed)
        are_nested = sum(np.isinf(bracket).any() for bracket in placed) == len(placed) > 2
        if are_nested:
            totals = choice.lines_with("total")[:1]
            return part._replace(
                lines=[*part.lines, *totals], placed=placed + [EVERYBODY] * len(totals)
            )
        is_vouched_for = self.options.kind or self.options.columns or self.options.limits
        total = short_total(series.table.values)
        if total and not (is_vouched_for or self._counts_people(series.table, choice)):
            raise Doubt(
                f"The brackets {series.names} {miss_the_whole(total)}",
                [offer._replace(reading="these brackets all the same")],
            )
        self._check_open_ends(series)
        check_total(series, "brackets", offer)
        return part

    def _counts_people(self, table: Table, choice: Choice) -> bool:
        """Say whether whole numbers stand in brackets that are over 100 elsewhere in the file."""
        members = tuple(choice.groups.members)
        if members not in self._pass_100:
            self._pass_100[members] = any(self._passes_100(row, members) for row in self.sheet.body)
        return self._pass_100[members] and not (table.values % 1 > 0).any()

    def _passes_100(self, row: int, members: Sequence[int]) -> bool:
        with suppress(DataError):  # that row's own series reports it
            return bool((self.numbers.values([row], members) > 100).any())
        return False

    def _check_open_ends(self, series: Series) -> None:
        """Refuse counts in brackets that leave out the poorest or the richest."""
        ordered = sorted(series.groups.placed)
        is_covered = ordered[0][0] <= 1 and np.isinf(ordered[-1][1])
        if is_covered or not series.groups.is_chain or are_shares(series.table.values):
            return
        limits = [f"{low:.15g}" for low, _ in ordered[1:]]
        raise Doubt(
            f"The brackets {series.names} do not cover all incomes.",
            [Offer("them as if nobody were outside", {"limits": limits})],
        )

    def _threshold_places(self, series: Series) -> list[Interval]:
        try:
            return threshold_places(series, self.is_gpinter, self.options.kind is not None)
        except Doubt as doubt:
            groups = series.groups
            below_top = [
                line
                for line, (_, high) in zip(groups.members, groups.placed, strict=True)
                if high < 1
            ]
            columns = columns_option(self.layout, below_top)
            if not groups.may_lack_a_group:
                doubt.offers.insert(0, Offer("without the top group", {"columns": columns}))
            raise

    def _main_part(self, rows: Sequence[int], series: Series, choice: Choice, offer: Offer) -> Part:
        kind = self.options.kind or meaning.find_kind(series)
        meaning.check_kind(series, kind)
        part = Part(kind, self.numbers, rows, series.groups.members, series.groups.placed)
        if kind == "brackets":
            return self._bracket_part(part, series, choice, offer)
        if kind == "quantiles":
            return part._replace(placed=self._threshold_places(series))
        if kind == "cumulative":
            return part._replace(placed=[(high, high) for _, high in part.placed])
        if kind in ("means", "totals"):
            meaning.warn_of_odd_count(series)
            check_total(series, kind, offer)
        return part

    def _interpret(self, parts: Sequence[Part], key: Hashable) -> tuple[Recipe, LorenzData]:
        recipe = self.writer.recipe(parts, key)
        return recipe, interpret([Source(self.writer.selector, recipe)], key)

    def _with_extras(
        self, beside: Beside, key: Hashable, notes: list[str]
    ) -> tuple[Recipe, LorenzData]:
        """Read the series with as many of the extras as fit."""
        parts = [beside.main, *beside.parts]
        if beside.extras:
            with suppress(DataError):
                found = self._interpret([beside.main, *beside.all_parts], key)
                notes += [f"Also read: the {extra.name}." for extra in beside.extras]
                return found
        found = self._interpret(parts, key)
        for extra in beside.extras:
            try:
                found = self._interpret([*parts, extra.part], key)
            except DataError as error:
                notes.append(f"{WARNING}Not used: the {extra.name}. {error}")
            else:
                parts.append(extra.part)
                notes.append(f"Also read: the {extra.name}.")
        return found

    def _guess(self, rows: Sequence[int], key: Hashable, choice: Choice) -> Guess:
        notes = list(choice.notes)
        rows = self._without_other_tables(rows, choice, notes)
        asked = self.chooser.asked_rows
        own_rows = [row for row in rows if row in asked] if asked else rows
        series = self._series(rows, own_rows, choice, notes)
        offer = offer_of(self.layout, choice.groups, rows)
        main = self._main_part(own_rows, series, choice, offer)
        beside = Beside(Spots(main, series, choice, rows), self.chooser.sets)
        recipe, data = self._with_extras(beside, key, notes)
        if main.kind not in ("brackets", "quantiles") and not self.options.columns:
            self._check_gini(beside.spots, data, offer)
        unused = notes_on_unused(beside, self.chooser.sets, partial(self._reads_both, rows, key))
        return Guess(recipe, data, [*self.sheet.notes, *notes, *unused])

    def _reads_both(self, rows: Sequence[int], key: Hashable, columns: tuple[str, ...]) -> bool:
        """Try the advice to name groups and thresholds together, once for all the series."""
        if columns not in self._tried:
            self._tried[columns] = False
            with suppress(DataError):
                other = SeriesGuesser(
                    self.sheet, self.options.plus({"columns": columns}), self.writer
                )
                blocks = other.guess(rows, key).recipe.figures
                self._tried[columns] = any(block.kind == "quantiles" for block in blocks[1:])
        return self._tried[columns]

    def _check_gini(self, spots: Spots, data: LorenzData, offer: Offer) -> None:
        lines = spots.choice.lines_with("gini")
        if len(lines) == 1:
            gini = spots.of_line(lines[0])
            is_whole = spots.main.kind in ("shares", "cumulative")
            check_gini(data, spots.values(gini)[:, 0], spots.series, gini.name, offer, is_whole)

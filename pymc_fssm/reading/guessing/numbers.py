"""Look at the numbers of some lines, as the guesses need to."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from pymc_fssm.arrays import Array, Label
from pymc_fssm.data.shares import Table
from pymc_fssm.reading.cells import is_missing, is_value
from pymc_fssm.reading.guessing import words
from pymc_fssm.reading.guessing.bracket_labels import names_a_group
from pymc_fssm.reading.guessing.header import is_numeric
from pymc_fssm.reading.guessing.layout import Entry, Layout
from pymc_fssm.reading.guessing.sheet import Sheet
from pymc_fssm.reading.options import ReadOptions
from pymc_fssm.reading.periods import is_period
from pymc_fssm.reading.recipes.recipe import HEADING
from pymc_fssm.reading.recipes.tabulation import Selection, fill_table, find_slots


@dataclass(eq=False)
class Numbers:
    """A layout, from which the rows of any series can be read."""

    layout: Layout
    options: ReadOptions

    @property
    def sheet(self) -> Sheet:
        """The sheet that the layout is of."""
        return self.layout.sheet

    def of_measure(self, measure: int | str) -> "Numbers":
        """Return the same lines, with their values in another column."""
        return Numbers(replace(self.layout, measure=measure), self.options)

    def period(self, row: int, column: int) -> str:
        """Return a cell's period, as it is written."""
        return self.sheet.period_keys.get("period") or self.sheet.period(row, column)

    def selection(self, entries: list[Entry], lines: Sequence[int]) -> Selection:
        """Put the cells of some lines in the form that a recipe's reader takes."""
        sheet = self.sheet

        def period_place(i: int) -> str:
            if sheet.time is None:
                return f"Column {sheet.address(entries[i].column)}"
            return sheet.place(entries[i].row, sheet.time)

        return Selection(
            grid=sheet.view.grid,
            cells=[sheet.view.in_grid(row, column) for _, row, column in entries],
            periods=[self.period(row, column) for _, row, column in entries],
            groups=[entry.group for entry in entries],
            names={g: self.layout.lines[line].name for g, line in enumerate(lines)},
            value_place=lambda i: sheet.place(entries[i].row, entries[i].column),
            period_place=period_place,
        )

    def table(self, rows: Sequence[int], lines: Sequence[int]) -> Table:
        """Return the lines' values (T, G) in these data rows, with one of any repeated period."""
        selections = [self.selection(self.layout.entries(rows, lines), lines)]
        slots = find_slots(selections, self.options, [])
        return fill_table(selections, slots, slots.kept(self.options.duplicates), self.options, [])

    def values(self, rows: Sequence[int], lines: Sequence[int]) -> Array:
        """Return the numbers (T, G) of `table`."""
        return self.table(rows, lines).values

    def in_periods(self, rows: Sequence[int], lines: Sequence[int], periods: list[Label]) -> Array:
        """Return the lines' values (T, G) in other lines' `periods`."""
        table = self.table(rows, lines)
        found = dict(zip(table.periods, table.values, strict=True))
        return np.array([found.get(period, np.full(len(lines), np.nan)) for period in periods])

    def lines_with_numbers(self, rows: Sequence[int]) -> tuple[int, ...]:
        """List the lines that hold a number in these rows."""
        layout = self.layout
        cells = self.sheet.rows
        found = set()
        for column, line in layout.line_of_column.items():
            if any(is_value(cells[row][column]) for row in rows):
                found.add(line)
        for row in () if layout.is_wide else rows:
            line = layout.line_of_row[row]
            if line not in found and any(
                is_value(cells[row][c]) for c in layout.value_columns(row)
            ):
                found.add(line)
        return tuple(sorted(found))

    @cached_property
    def other_columns(self) -> list[int]:
        """The columns besides those of the periods, the labels and a long table's values."""
        measure = self.layout.measure
        return self.sheet.others(
            *self.layout.label_columns, measure if isinstance(measure, int) else None
        )

    @cached_property
    def numeric_columns(self) -> list[int]:
        """Those of `other_columns` that hold numbers."""
        return [column for column in self.other_columns if is_numeric(self.sheet.cells(column))]

    @cached_property
    def settled_keys(self) -> set[str]:
        """The pointers to the keys that --by and --where already deal with."""
        names = [*self.options.by, *(name for name, _ in self.options.where)]
        settled = set(map(self.sheet.pointer, names))
        if HEADING in (self.layout.labels, self.sheet.period_keys.get("periods")):
            settled.add(HEADING)
        return settled

    @cached_property
    def name_columns(self) -> list[int]:
        """The columns whose text, or code, may tell one series from another."""
        return list(filter(self._holds_names, self.other_columns))

    def _holds_names(self, column: int) -> bool:
        sheet = self.sheet
        name = sheet.name(column)
        texts = [cell for cell in dict.fromkeys(sheet.cells(column)) if not is_missing(cell)]
        if len(texts) < 2 or sheet.view.pointer(column) in self.settled_keys:
            return False
        if names_a_group(name) or words.REMARK.search(name):
            return False
        if is_numeric(texts):
            is_code = words.CODE.search(name) and len(name) < 25
            return bool(is_code) and all(map(str.isdecimal, texts))
        are_short = all(len(text) < 3 and not text.isupper() for text in texts)
        are_flags = are_short and not sheet.headers[column]
        return not are_flags and not all(map(is_period, texts[:50]))

    @cached_property
    def other_uses(self) -> set[int]:
        """The lines that an option names for a part other than a group's."""
        options = self.options
        names = [*options.by, *(name for name, _ in options.where), options.mean, options.median]
        asked = {name.casefold() for name in [*names, *options.keep] if name}
        lines = self.layout.lines
        by_name = {i for i, line in enumerate(lines) if line.name.casefold() in asked}
        letters = asked - {lines[i].name.casefold() for i in by_name}
        return by_name | {i for i, line in enumerate(lines) if line.address.casefold() in letters}

"""The lines of a sheet that could be groups, and where each one's cells are."""

import re
from collections.abc import Sequence
from dataclasses import dataclass, field
from functools import cached_property
from typing import NamedTuple

from pymc_fssm.reading.cells import is_missing
from pymc_fssm.reading.guessing import words
from pymc_fssm.reading.guessing.bracket_labels import is_label, names_a_group, read_bracket
from pymc_fssm.reading.guessing.group_sets import Line
from pymc_fssm.reading.guessing.sheet import Sheet

_SECOND_HALF = re.compile(r"fifth|tenth|percent|quintile|decile|\d+ ?(%|percent)", re.IGNORECASE)


class Entry(NamedTuple):
    """A cell of one of some chosen lines."""

    group: int  # the position of its line among those
    row: int
    column: int


@dataclass(eq=False)
class Layout:
    """A wide table has a line for each column; any other, for the rows of each label."""

    sheet: Sheet
    lines: list[Line]
    line_of_column: dict[int, int] = field(default_factory=dict)
    line_of_row: dict[int, int] = field(default_factory=dict)
    # Where a line of rows has its values: a column, or those of this name under each period.
    measure: int | str = ""
    label_columns: tuple[int, ...] = ()
    labels: str = ""  # a recipe's pointer to the labels
    limit_keys: dict[str, str] = field(default_factory=dict)  # and to the groups' limits

    @property
    def is_wide(self) -> bool:
        """Whether the lines are columns."""
        return not self.line_of_row

    @property
    def is_long(self) -> bool:
        """Whether the values stand in one column."""
        return isinstance(self.measure, int)

    @property
    def has_numbered_rows(self) -> bool:
        """Whether a line is one row of a series, so that options can name it by its number."""
        return not self.is_wide and bool(self.sheet.across or self.sheet.has_one_period)

    @cached_property
    def _columns_of_line(self) -> dict[int, list[int]]:
        found: dict[int, list[int]] = {}
        for column, line in self.line_of_column.items():
            found.setdefault(line, []).append(column)
        return found

    def column_of(self, line: int) -> int:
        """Return the first column of a line in a wide table."""
        return self._columns_of_line[line][0]

    def value_columns(self, row: int) -> list[int]:
        """Return the columns of a data row's values, in a table that is not wide."""
        if isinstance(self.measure, int):
            return [self.measure]
        period_row = self.sheet.period_row_of(row)
        names = period_row.names
        return [c for c in period_row.periods if names.get(c, self.measure) == self.measure]

    def entries(self, rows: Sequence[int], chosen: Sequence[int]) -> list[Entry]:
        """List the cells of the `chosen` lines in these data rows, in the file's order."""
        if self.is_wide:
            columns = [(g, c) for g, line in enumerate(chosen) for c in self._columns_of_line[line]]
            return [Entry(g, row, column) for row in rows for g, column in columns]
        position = {line: g for g, line in enumerate(chosen)}
        entries = []
        for row in rows:
            if (g := position.get(self.line_of_row[row])) is not None:
                entries += [Entry(g, row, column) for column in self.value_columns(row)]
        return entries

    def describe(self, line: int) -> str:
        """Name a line for a note."""
        name = self.lines[line].name
        if self.is_wide:
            return f"column {self.lines[line].address} {name!r}"
        return repr(name)


def _is_unit(sheet: Sheet, row: int, column: int) -> bool:
    """Say whether a header cell, such as "euros" or "Estimate", is one that others repeat."""
    text = sheet.rows[row][column]
    is_telling = words.measures_in(text) or words.TOTAL.match(text)
    is_repeated = sheet.rows[row].count(text) > 1
    return not is_telling and (is_repeated or bool(words.UNIT.fullmatch(text)))


def _naming_cells(sheet: Sheet, column: int, rows: list[int], cells: list[str]) -> slice:
    """Return the header cell, or the run of them, that says most of a column; the nearest first."""
    if len(cells) > 1 and _SECOND_HALF.fullmatch(cells[0]):  # "Lowest" above "fifth"
        return slice(0, 2)
    # "$5,000 to" above "$9,999", but not "2019" above "Under $5,000", nor "Q1" above "-".
    is_dashed_label = len(cells) > 1 and is_missing(cells[0]) and is_label(cells[1])
    if len(cells) > 1 and not read_bracket(cells[0]) and not is_dashed_label:
        for count in range(min(len(cells), 4), 1, -1):
            if read_bracket(" ".join(reversed(cells[:count]))):
                has_one_cell = any(map(read_bracket, cells[:count]))
                if not has_one_cell or count == 4 or not names_a_group(cells[1]):
                    return slice(0, count)
    runs = [slice(i, i + 1) for i in range(3)] + [slice(0, 2), slice(0, 3)]
    for run in runs:
        if names_a_group(" ".join(reversed(cells[run]))):
            return run
    units = next((i for i, row in enumerate(rows) if not _is_unit(sheet, row, column)), 0)
    return slice(units, units + 1)


def _line_of_path(path: str, address: str, row: int) -> Line:
    """Read a header such as "Estimate!!Households!!Less than $10,000", from data.census.gov."""
    parts = [part.strip(": ") for part in reversed(path.split("!!"))]
    named = next((part for part in parts if part.casefold() != "estimate"), parts[0])
    name = next(filter(names_a_group, parts), named)
    context = tuple(part for part in parts if part != name)
    holds_errors = any("error" in words.measures_in(part) for part in parts)
    return Line(name, address, context, header_rows=(row,), holds_errors=holds_errors)


def column_line(sheet: Sheet, column: int) -> Line:
    """Make a line of a column, named by its header."""
    rows = [row for row in reversed(sheet.head) if sheet.rows[row][column]]
    cells = sheet.headers[column]
    if cells and "!!" in cells[0]:
        return _line_of_path(cells[0], sheet.address(column), rows[0])
    run = _naming_cells(sheet, column, rows, cells)
    name = " ".join(reversed(cells[run])) or sheet.name(column)
    context = tuple(text for text in sheet.spans(column) if text not in name)
    # A row of units says little, but "Margin of error" below a label says all.
    holds_errors = any("error" in words.measures_in(text) for text in cells[: run.start])
    return Line(
        name,
        sheet.address(column),
        context,
        header_rows=tuple(reversed(rows[run])),
        holds_errors=holds_errors,
    )


def wide_layout(sheet: Sheet, columns: Sequence[int]) -> Layout:
    """Take each of `columns` as a line."""
    lines = [column_line(sheet, column) for column in columns]
    return Layout(sheet, lines, {column: line for line, column in enumerate(columns)})


def header_layout(sheet: Sheet, group_row: int) -> Layout:
    """Make a line of each label in a header row that stands under, or over, the periods."""
    layout = Layout(sheet, [], labels=str(sheet.line(group_row)))
    numbers: dict[str, int] = {}
    for column in sheet.across:
        name = sheet.rows[group_row][sheet.spanning(group_row, column) or 0]
        if name not in numbers:
            numbers[name] = len(numbers)
            layout.lines.append(Line(name, sheet.address(column), header_rows=(group_row,)))
        layout.line_of_column[column] = numbers[name]
    return layout


def label_layout(
    sheet: Sheet, columns: tuple[int, ...], texts: Sequence[str], measure: int | str
) -> Layout:
    """Make a line of each of the data rows' labels, which stand in `columns`.

    Where a series has one row a line, a label under another heading is another line.
    """
    layout = Layout(sheet, [], measure=measure, label_columns=columns)
    has_panels = bool(sheet.across) or sheet.has_one_period
    above = [measure] if isinstance(measure, str) else [column_line(sheet, measure).name]
    above += [sheet.name(column) for column in columns[:1] if sheet.headers[column]]
    numbers: dict[tuple[str, int], int] = {}
    for row, text in zip(sheet.body, texts, strict=True):
        panel = sheet.headings.get(row, -1) if has_panels else -1
        key = text.casefold(), panel
        if key not in numbers:
            numbers[key] = len(numbers)
            heading = sheet.heading(row) if panel >= sheet.head.start else ""
            context = tuple(filter(None, [heading, *above]))
            layout.lines.append(
                Line(text, str(sheet.line(row)) if has_panels else text, context, panel)
            )
        layout.line_of_row[row] = numbers[key]
    return layout


def heading_layout(sheet: Sheet, measure: int | str) -> Layout:
    """Make a line of each heading, in a table that has a panel for each group."""
    layout = Layout(sheet, [], measure=measure, labels="heading")
    numbers: dict[str, int] = {}
    for row, heading in zip(sheet.body, sheet.keys("heading"), strict=True):
        if heading not in numbers:
            numbers[heading] = len(numbers)
            parts = heading.split("; ")
            name = next(filter(names_a_group, parts), heading)
            context = " ".join(part for part in parts if part != name)
            layout.lines.append(Line(name, str(sheet.line(row)), (context,)))
        layout.line_of_row[row] = numbers[heading]
    return layout

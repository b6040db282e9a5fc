"""Where the figures beside a series' groups stand: by an option's name, or by their own words."""

from collections.abc import Sequence
from contextlib import suppress
from typing import NamedTuple

import numpy as np

from pymc_fssm.arrays import Array
from pymc_fssm.data.errors import DataError
from pymc_fssm.reading.cells import is_missing
from pymc_fssm.reading.guessing.accounts import Choice, role
from pymc_fssm.reading.guessing.blocks import Part
from pymc_fssm.reading.guessing.group_sets import GroupSet, Line
from pymc_fssm.reading.guessing.layout import column_line, wide_layout
from pymc_fssm.reading.guessing.meaning import Series
from pymc_fssm.reading.guessing.numbers import Numbers
from pymc_fssm.reading.guessing.picking import pick
from pymc_fssm.reading.recipes.matching import matches


class Spot(NamedTuple):
    """Some lines of figures in some rows, and their name in a note."""

    numbers: Numbers
    rows: Sequence[int]
    lines: Sequence[int]
    name: str
    role: str = ""
    measure: int | str | None = None  # if it is another column, or another name under each period

    def varies(self) -> bool:
        """Say whether the figures differ between the lines of a period."""
        cells = self.numbers.sheet.rows
        texts: dict[str, set[str]] = {}
        for _, row, column in self.numbers.layout.entries(self.rows, self.lines):
            if not is_missing(cells[row][column]):
                texts.setdefault(self.numbers.period(row, column), set()).add(cells[row][column])
        return any(len(own) > 1 for own in texts.values())


def of_column(numbers: Numbers, rows: Sequence[int], column: int) -> Spot:
    """Return a column of a table that is not wide, as one figure for each period."""
    layout = wide_layout(numbers.sheet, [column])
    return Spot(Numbers(layout, numbers.options), rows, [0], layout.describe(0), measure=column)


class Spots:
    """Finds the figures beside the `main` ones of the series in these data `rows`."""

    def __init__(self, main: Part, series: Series, choice: Choice, rows: Sequence[int]) -> None:
        self.main = main
        self.series = series
        self.choice = choice
        self.rows = rows
        self.numbers = main.numbers
        self.layout = main.numbers.layout
        self.sheet = main.numbers.sheet
        members = set(main.lines)
        line_of_row = self.layout.line_of_row
        self._group_rows = [row for row in main.rows if line_of_row.get(row) in members]

    def of_line(self, line: int) -> Spot:
        """Return one of the table's lines."""
        return Spot(self.numbers, self.rows, [line], self.layout.describe(line))

    def of_measure(self, measure: int | str, name: str, kind: str = "") -> Spot:
        """Return the groups' figures in another column, or under another name."""
        numbers = self.numbers.of_measure(measure)
        return Spot(numbers, self._group_rows, self.main.lines, name, kind, measure)

    def values(self, spot: Spot) -> Array:
        """Return a spot's values (T, G) in the series' periods; NaN if they are no numbers."""
        periods = self.series.table.periods
        with suppress(DataError):
            return spot.numbers.in_periods(spot.rows, spot.lines, periods)
        return np.full((len(periods), len(spot.lines)), np.nan)

    def siblings(self, sets: Sequence[GroupSet]) -> list[Spot]:
        """List the other figures of the same groups, the nearest to the right first."""
        own = self.layout.measure
        found = []
        if isinstance(own, int):
            for column in sorted(self.numbers.numeric_columns, key=lambda other: other < own):
                line = column_line(self.sheet, column)
                name = f"column {line.address} {line.name!r}"
                found.append(self.of_measure(column, name, role(line)))
        for name in self._names_under_periods():
            if name != own:
                found.append(self.of_measure(name, repr(name), role(Line(name, ""))))
        placed = self.series.groups.placed
        for other in sets if self.main.kind == "brackets" else ():
            if other.members[0] > self.main.lines[0] and sorted(other.placed) == sorted(placed):
                members = [other.members[other.placed.index(bracket)] for bracket in placed]
                first = self.layout.lines[members[0]]
                name = repr(first.title or first.name)
                found.append(Spot(self.numbers, self.rows, members, name, first.measure))
        return found

    def _names_under_periods(self) -> list[str]:
        period_row = self.sheet.period_row
        if period_row is None or self.layout.is_wide:
            return []
        return list(dict.fromkeys(period_row.names.values()))

    def near_lines(self, reason: str) -> list[int]:
        """List the lines set aside for a reason; of several, those under the groups' own header."""
        lines = self.choice.lines_with(reason)
        first = self.layout.lines[self.main.lines[0]]

        def is_near(line: Line) -> bool:
            return line.panel == first.panel and set(line.context) <= set(first.context)

        near = [i for i in lines if is_near(self.layout.lines[i])]
        return near if len(lines) > 1 and near else lines

    def of_everybody(self, kind: str, siblings: Sequence[Spot]) -> list[Spot]:
        """List the lines and the columns that may be the population's "mean" or "median"."""
        found = list(map(self.of_line, self.near_lines(kind)))
        for spot in siblings:
            if spot.role == kind and isinstance(spot.measure, int) and not spot.varies():
                found.append(of_column(self.numbers, self._group_rows, spot.measure))
        return found

    def named(self, name: str) -> Spot:
        """Find the line, or in a long table the column, that an option names."""
        layout = self.layout
        is_label = name.casefold() in (line.name.casefold() for line in layout.lines)
        is_row = layout.has_numbered_rows and name.isdecimal()
        if layout.is_long and not (is_label or is_row):
            return of_column(self.numbers, self._group_rows, self.sheet.column(name))
        if layout.is_wide and not self.sheet.across:
            column = self.sheet.column(name)
            lines = [line for own, line in layout.line_of_column.items() if own == column]
        else:
            lines = pick(layout, [name]).lines
        if len(lines) != 1:
            raise DataError(f"{name!r} must be one column or row of figures.")
        return self.of_line(lines[0])

    def named_of_everybody(self, kind: str, name: str) -> Spot:
        """Find the population's "mean" or "median". Among the groups' own it is the total's."""
        spot = self.named(name)
        if spot.measure is None and spot.lines[0] not in self.main.lines:
            return spot
        if spot.measure is not None:
            column = self.of_measure(spot.measure, name)
            if not column.varies():
                return spot
            if len(totals := self.near_lines("total")) == 1:
                return column._replace(rows=self.rows, lines=totals)
        raise DataError(
            f"--{kind} must name the whole population's figure, and {name!r} is the groups'. For "
            "the means of brackets, use --bracket-means."
        )

    def named_by_group(self, kind: str, names: Sequence[str]) -> Spot:
        """Find the figures, one for each group, that the option `kind` names."""
        if self.layout.is_long and len(names) == 1 and ":" not in names[0]:
            return self.of_measure(self.sheet.column(names[0]), names[0])
        for name in self._names_under_periods():
            if matches(name, names[0]):
                return self.of_measure(name, name)
        lines, asked_rows = pick(self.layout, names)
        rows = [row for row in self.rows if row in asked_rows] or self.rows
        is_the_same = set(lines) & set(self.main.lines) and not asked_rows
        if len(lines) != len(self.main.lines) or is_the_same:
            raise DataError(
                f"--{kind.replace('_', '-')} must pick another block with the same "
                f"{len(self.main.lines)} groups, in the same order."
            )
        partners = dict(zip(sorted(self.main.lines), sorted(lines), strict=True))
        return Spot(self.numbers, rows, [partners[line] for line in self.main.lines], names[0])

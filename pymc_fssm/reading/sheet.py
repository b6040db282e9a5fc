"""A grid with its parts found: headers, periods, data rows, and the headings above them."""

import re
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field, replace
from fnmatch import fnmatchcase

from pymc_fssm.data.errors import DataError, listed
from pymc_fssm.reading.addresses import letter, write_range
from pymc_fssm.reading.cells import is_missing, is_number
from pymc_fssm.reading.grid import Grid, tidy

HEADING = "heading"  # the name by which --where and --by reach the headings above rows


def _key(text: str) -> str:
    return re.sub(r"[\s_]+", " ", tidy(text).casefold())


def is_numeric(cells: Sequence[str]) -> bool:
    """Say whether cells are mostly numbers, to judge by a few hundred of them."""
    some = [cell for cell in cells if cell][:: len(cells) // 300 + 1]
    numbers = sum(map(is_number, some))
    return numbers > 0 and 2 * numbers > sum(not is_missing(cell) for cell in some)


def find_column(headers: list[list[str]], numbers: Sequence[int], name: str) -> int:
    """Find the one column that is called `name`, or has it as its letter."""
    letters = list(map(letter, numbers))
    found = [c for c, cells in enumerate(headers) if _key(name) in map(_key, cells)]
    found = found or [c for c, own in enumerate(letters) if own == name.strip().upper()]
    if len(found) > 1:
        raise DataError(
            f"The columns {listed(letters[c] for c in found)} are all called {name!r}. Give the "
            "letter."
        )
    if not found:
        names = listed((cells[0] for cells in headers if cells), 40)
        raise DataError(f"There is no column {name!r}. The columns are: {names}.")
    return found[0]


@dataclass
class Sheet:
    """Rows and columns count from 0 within the grid; `address` and `line` give the file's."""

    grid: Grid
    head: range  # the header's rows
    headers: list[list[str]]  # for each column, its header cells from the nearest up
    body: list[int]
    time: int | None  # the column of periods, or None if they run across
    across: dict[int, str] = field(default_factory=dict)  # column: period
    headings: dict[int, int] = field(default_factory=dict)  # data row: the row of its heading
    sizes: int | None = None  # the row that gives the groups' sizes
    possible_end: int | None = None  # a row of amounts that might be another table's years
    spent: set[int] = field(default_factory=set)  # columns that went into the periods
    notes: list[str] = field(default_factory=list)

    def address(self, column: int) -> str:
        """Return a column's letter in the file."""
        return letter(self.grid.column_numbers[column])

    def line(self, row: int) -> int:
        """Return a row's number in the file."""
        return self.grid.row_numbers[row] + 1

    def name(self, column: int) -> str:
        """Return a column's nearest header, or else its letter."""
        return next(iter(self.headers[column]), f"column {self.address(column)}")

    def cells(self, column: int) -> list[str]:
        """Return a column's cells in the data rows."""
        rows = self.grid.rows
        return [rows[row][column] for row in self.body]

    def place(self, row: int, column: int) -> str:
        """Name a cell for a message."""
        name = f" ({self.name(column)})" if self.headers[column] else ""
        return f"Row {self.line(row)}, column {self.address(column)}{name}"

    def text(self, row: int) -> str:
        """Return the words of a title or a heading."""
        return " ".join(filter(None, self.grid.rows[row]))

    def heading(self, row: int) -> str:
        """Return the heading that a data row stands under; empty if there is none."""
        return self.text(self.headings[row]) if row in self.headings else ""

    def titles(self) -> list[str]:
        """Return the lines above the header, the nearest first."""
        return [text for row in reversed(range(self.head.start)) if (text := self.text(row))][:6]

    def spans(self, column: int) -> list[str]:
        """Return the upper header cells over a column, which may be written once for several."""
        found = []
        for row in reversed(self.head[:-1]):
            cells = self.grid.rows[row]
            own = next((c for c in range(column, -1, -1) if cells[c]), None)
            if own is not None and own != self.time and (own or not self.across):
                found.append(cells[own])
        return found

    def footnotes(self) -> set[str]:
        """Return the numbers of the footnotes below the table."""
        texts = (self.text(row) for row in range(self.body[-1] + 1, len(self.grid.rows))[-200:])
        return {mark[1] for text in texts if (mark := re.match(r"\(?(\d\d?)[)./]? ?[^\W\d]", text))}

    def others(self, *used: int | None) -> list[int]:
        """Return the columns that have content, other than `used` and the periods."""
        taken, rows = {*used, self.time, *self.across, *self.spent}, self.grid.rows
        return [
            c
            for c in range(len(self.headers))
            if c not in taken and (self.headers[c] or any(rows[row][c] for row in self.body))
        ]

    def column(self, name: str) -> int:
        """Find a column by its header, in any letter case, or by its letter."""
        return find_column(self.headers, self.grid.column_numbers, name)

    def fill_down(self, column: int) -> None:
        """Let a name that is written once for a block of rows stand in each of them."""
        rows, latest = self.grid.rows, ""
        for row in self.body:
            latest = rows[row][column] = rows[row][column] or latest

    def keys(self, name: str) -> list[str]:
        """Return what each data row has in a column of names, or as its heading."""
        if _key(name) == HEADING and not any(HEADING in map(_key, own) for own in self.headers):
            return [self.heading(row) for row in self.body]
        return self.cells(self.column(name))

    def keep(self, name: str, wanted: str) -> "Sheet":
        """Keep the rows whose key `name` is `wanted`; a * stands for any text."""
        pattern, keys = re.sub(r"([\[?])", r"[\1]", _key(wanted)), self.keys(name)
        values = dict.fromkeys(keys)
        matching = {value for value in values if fnmatchcase(_key(value), pattern)}
        if not matching:
            raise DataError(f"No row has {name}={wanted}. It holds {listed(values, 50)}.")
        body = [row for row, key in zip(self.body, keys, strict=True) if key in matching]
        return replace(self, body=body)

    def option_for(self, rows: Sequence[int], columns: Iterable[int] | None = None) -> str:
        """Return the --range that reads the stretch of these data `rows`, under their header."""
        first, last, cells = min(rows), max(rows), self.grid.rows
        nearest = cells[self.head[-1]] if self.head else None
        above = range(first - 1, max(self.headings.get(first, 0) - 1, first - 6, -1), -1)
        repeated = next((row for row in above if cells[row] == nearest), None)
        if repeated is None or repeated in self.head:
            kept = [*self.head, *range(self.headings.get(first, first), last + 1)]
        else:
            kept = list(range(min(repeated, self.headings.get(first, first)), last + 1))
        across = range(len(self.headers)) if columns is None else columns
        numbers = self.grid.row_numbers, self.grid.column_numbers
        return "--range " + write_range(
            (numbers[0][r] for r in kept), (numbers[1][c] for c in across)
        )

"""A view with its parts found: headers, periods, data rows, and the headings above them."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field, replace

from pymc_fssm.data.errors import DataError, listed
from pymc_fssm.reading.addresses import letter, write_range
from pymc_fssm.reading.guessing.header import find_column
from pymc_fssm.reading.guessing.view import Rows, View
from pymc_fssm.reading.recipes.area import ONLY_PERIOD
from pymc_fssm.reading.recipes.matching import matches, plain
from pymc_fssm.reading.recipes.recipe import HEADING


@dataclass(eq=False)
class PeriodRow:
    """A header row of periods. A second row may divide each period into several columns."""

    row: int
    periods: dict[int, str]  # by column
    second: int | None = None
    names: dict[int, str] = field(default_factory=dict)  # by column, from the second row
    part: str = ""  # "quarters", "halves" or "months", if the second row holds those


@dataclass
class Sheet:
    """Rows and columns count within the view; `address` and `line` give the file's.

    The periods run down the column `time`, or across `period_row`, or else are in `given_periods`.
    """

    view: View
    head: range  # the header's rows
    headers: list[list[str]]  # for each column, its header cells from the nearest up
    body: list[int] = field(default_factory=list)  # the data rows
    time: int | None = None
    period_row: PeriodRow | None = None
    wrapped: dict[int, PeriodRow] = field(default_factory=dict)  # data rows under later periods
    given_periods: dict[int, str] = field(default_factory=dict)  # by data row
    period_keys: dict[str, str] = field(default_factory=dict)  # how a recipe finds the periods
    group_row: int | None = None  # a header row that names the groups under or over each period
    headings: dict[int, int] = field(default_factory=dict)  # data row: the row of its heading
    sizes: int | None = None  # the row that gives the groups' sizes
    possible_end: int | None = None  # a row of amounts that might be another table's years
    spent: set[int] = field(default_factory=set)  # columns that went into the periods
    filled: set[int] = field(default_factory=set)  # columns whose empty cells repeat those above
    notes: list[str] = field(default_factory=list)

    @property
    def rows(self) -> Rows:
        """The view's cells."""
        return self.view.rows

    @property
    def across(self) -> dict[int, str]:
        """The periods by column; empty unless they run across."""
        return self.period_row.periods if self.period_row else {}

    @property
    def has_one_period(self) -> bool:
        """Whether the table has no periods of its own, and at most one in its title."""
        return self.time is None and not self.across and self.period_keys.get("periods") != HEADING

    def period_row_of(self, row: int) -> PeriodRow:
        """Return the periods that stand above a data row, if they run across."""
        assert self.period_row is not None
        return self.wrapped.get(row, self.period_row)

    def period(self, row: int, column: int) -> str:
        """Return a value's period, as it is written."""
        if self.period_row:
            return self.period_row_of(row).periods[column]
        if row in self.given_periods or self.time is None:
            return self.given_periods.get(row, ONLY_PERIOD)
        return self.rows[row][self.time]

    def address(self, column: int) -> str:
        """Return a column's letter in the file."""
        return letter(self.view.column_numbers[column])

    def line(self, row: int) -> int:
        """Return a row's number in the file."""
        return self.view.row_numbers[row] + 1

    def name(self, column: int) -> str:
        """Return a column's nearest header, or else its letter."""
        return next(iter(self.headers[column]), f"column {self.address(column)}")

    def option_name(self, column: int) -> str:
        """Return what an option can call a column: its header if that is short and its own."""
        name = self.name(column)
        namesakes = sum(plain(name) in map(plain, cells) for cells in self.headers)
        is_usable = namesakes == 1 and len(name) <= 40 and not set(name) & set(",=")
        return name if is_usable else self.address(column)

    def cells(self, column: int) -> list[str]:
        """Return a column's cells in the data rows."""
        rows = self.view.rows
        return [rows[row][column] for row in self.body]

    def place(self, row: int, column: int) -> str:
        """Name a cell for a message."""
        name = f" ({self.name(column)})" if self.headers[column] else ""
        return f"Row {self.line(row)}, column {self.address(column)}{name}"

    def text(self, row: int) -> str:
        """Return the words of a row."""
        return " ".join(filter(None, self.rows[row]))

    def heading(self, row: int) -> str:
        """Return the heading that a data row stands under; empty if there is none."""
        if row not in self.headings:
            return ""
        return self.view.grid.heading(self.view.row_numbers[self.headings[row]])

    def title_row(self) -> int | None:
        """Return the nearest line above the header, which heads the rows until another does."""
        return next((row for row in reversed(range(self.head.start)) if any(self.rows[row])), None)

    def titles(self) -> list[str]:
        """Return the lines above the header, the nearest first."""
        return list(filter(None, map(self.text, reversed(range(self.head.start)))))[:6]

    def spanning(self, row: int, column: int) -> int | None:
        """Return the column of the header cell that covers this one, as it may span several."""
        return next((c for c in range(column, -1, -1) if self.rows[row][c]), None)

    def spans(self, column: int) -> list[str]:
        """Return the upper header cells over a column, the nearest first."""
        found = []
        for row in reversed(self.head[:-1]):
            start = self.spanning(row, column)
            is_stub = start == self.time or (start == 0 and self.time is None)
            if start is not None and not is_stub:
                found.append(self.rows[row][start])
        return found

    def others(self, *used: int | None) -> list[int]:
        """Return the columns that have content, other than `used` and the periods."""
        taken = {*used, self.time, *self.across, *self.spent}
        for period_row in set(self.wrapped.values()):
            taken.update(period_row.periods)
        free = (column for column in range(len(self.headers)) if column not in taken)
        return [c for c in free if self.headers[c] or any(self.rows[row][c] for row in self.body)]

    def column(self, name: str) -> int:
        """Find a column by its header, in any letter case, or by its letter."""
        return find_column(self.view, self.headers, name)

    def fill_down(self, column: int) -> None:
        """Let a name that is written once for a block of rows stand in each of them."""
        latest = ""
        for row in self.body:
            if not self.rows[row][column] and latest:
                self.rows[row][column] = latest
                self.filled.add(column)
            latest = self.rows[row][column]

    def means_heading(self, name: str) -> bool:
        """Say whether a name in --where or --by stands for the headings, and for no column."""
        is_column = any(HEADING in map(plain, cells) for cells in self.headers)
        return plain(name) == HEADING and not is_column

    def pointer(self, name: str) -> str:
        """Say where the keys of this name stand, as a recipe does."""
        return HEADING if self.means_heading(name) else self.view.pointer(self.column(name))

    def keys(self, name: str) -> list[str]:
        """Return what each data row has in a column of names, or as its heading."""
        if not self.means_heading(name):
            return self.cells(self.column(name))
        texts = {self.headings[row]: row for row in self.body if row in self.headings}
        known = {heading: self.heading(row) for heading, row in texts.items()}
        return [known.get(self.headings.get(row, -1), "") for row in self.body]

    def keep(self, name: str, wanted: str) -> "Sheet":
        """Keep the rows whose key `name` is `wanted`; a * stands for any text."""
        keys = self.keys(name)
        values = dict.fromkeys(keys)
        matching = {value for value in values if matches(value, wanted)}
        if not matching:
            raise DataError(f"No row has {name}={wanted}. It holds {listed(values, 50)}.")
        body = [row for row, key in zip(self.body, keys, strict=True) if key in matching]
        return replace(self, body=body)

    def range_of(self, rows: Sequence[int], columns: Iterable[int] | None = None) -> str:
        """Return the --range that reads the stretch of these data `rows`, under their header."""
        first = min(rows)
        top = self.headings.get(first, first)
        nearest = self.rows[self.head[-1]] if self.head else None
        above = range(first - 1, max(self.headings.get(first, 0) - 1, first - 6, -1), -1)
        repeated = next((row for row in above if self.rows[row] == nearest), None)
        if repeated is not None and repeated not in self.head:
            kept = list(range(min(repeated, top), max(rows) + 1))
        elif any(top < row < first for row in self.body):  # other rows share the heading
            kept = [*self.head, *range(first, max(rows) + 1)]
        else:
            kept = [*self.head, *range(top, max(rows) + 1)]
        across = range(len(self.headers)) if columns is None else columns
        return write_range(
            (self.view.row_numbers[row] for row in kept),
            (self.view.column_numbers[column] for column in across),
        )

"""Find the header, the periods and the data rows among a file's titles and footnotes."""

import re
from dataclasses import dataclass, field, replace
from fnmatch import fnmatchcase

from pymc_fssm.data.errors import DataError, listed
from pymc_fssm.reading.cells import is_number, is_period, read_period
from pymc_fssm.reading.grid import Grid, tidy
from pymc_fssm.reading.labels import read_label

_TIME_NAMES = re.compile(
    r"year|date|time|period|quarter|month|wave|jahr|ann[eé]e|a[nñ]o|時|年$|^t$", re.IGNORECASE
)
_SUMMARY_ROW = re.compile(
    r"(grand )?(total|average|mean|sum|change|median|note|source)s?\b|#", re.IGNORECASE
)


def letter(column: int) -> str:
    """Name a column as a spreadsheet does."""
    return (letter(column // 26 - 1) if column >= 26 else "") + chr(65 + column % 26)


def _key(text: str) -> str:
    return re.sub(r"[\s_]+", " ", tidy(text).casefold())


@dataclass
class Sheet:
    """A grid with its parts found. Row and column numbers count from 0."""

    grid: Grid
    headers: list[list[str]]  # for each column, its header cells from the nearest up
    body: list[int]
    time: int | None  # the column of periods, or None if they run across
    across: dict[int, str] = field(default_factory=dict)  # column: period
    notes: list[str] = field(default_factory=list)

    def name(self, column: int) -> str:
        """Return a column's header, preferring one that names a group to a row of units."""
        cells = self.headers[column]
        return next(
            (cell for cell in cells if read_label(cell)), cells[0] if cells else letter(column)
        )

    def cells(self, column: int) -> list[str]:
        """Return a column's cells in the data rows."""
        return [self.grid.rows[row][column] for row in self.body]

    def place(self, row: int, column: int) -> str:
        """Name a cell for a message."""
        return f"Row {row + 1}, column {letter(column)} ({self.name(column)})"

    def others(self, *used: int | None) -> list[int]:
        """Return the columns that have content, other than `used` and the periods."""
        taken = {*used, self.time, *self.across}
        return [
            c
            for c in range(len(self.headers))
            if c not in taken and (self.headers[c] or any(self.cells(c)))
        ]

    def column(self, name: str) -> int:
        """Find a column by its header, in any letter case, or by its letter."""
        return find_column(self.headers, name)

    def keep(self, column: int, wanted: str) -> "Sheet":
        """Keep the rows whose cell in `column` is `wanted`; a * stands for any text."""
        pattern = re.sub(r"([\[?])", r"[\1]", _key(wanted))
        values = dict.fromkeys(self.cells(column))
        matching = {value for value in values if fnmatchcase(_key(value), pattern)}
        if not matching:
            raise DataError(
                f"No row has {self.name(column)}={wanted}. It holds {listed(values, 50)}."
            )
        return replace(
            self, body=[row for row in self.body if self.grid.rows[row][column] in matching]
        )


def find_column(headers: list[list[str]], name: str) -> int:
    """Find the one column that is called `name`, or has it as its letter."""
    found = [c for c, cells in enumerate(headers) if _key(name) in map(_key, cells)]
    found = found or [c for c in range(len(headers)) if letter(c) == name.strip().upper()]
    if len(found) > 1:
        raise DataError(
            f"The columns {listed(map(letter, found))} are all called {name!r}. Give the letter."
        )
    if not found:
        names = listed((cells[0] for cells in headers if cells), 40)
        raise DataError(f"There is no column {name!r}. The columns are: {names}.")
    return found[0]


def _periods_across(row: list[str]) -> dict[int, str]:
    """Return the row's periods by column, if it is a header of them."""
    filled = {c: cell for c, cell in enumerate(row) if cell}
    found = {c: cell for c, cell in filled.items() if is_period(cell)}
    if len(found) < 2 or min(found) == 0 or any(is_number(row[c]) for c in range(min(found))):
        return {}
    run = {c: cell for c, cell in filled.items() if min(found) <= c <= max(found)}
    mostly = len(found) >= 0.8 * sum(c >= min(found) for c in filled) or len(found) == len(run) > 3
    return run if mostly and len(set(map(read_period, found.values()))) > 1 else {}


def _has_values(row: list[str], skip: int) -> bool:
    return any(is_number(cell) for c, cell in enumerate(row) if c != skip)


def _headers(rows: list[list[str]], first: int) -> list[list[str]]:
    """Collect the header rows above the row `first`, up to a title or a gap."""
    above = list(reversed(rows[:first]))
    while above and sum(map(bool, above[0])) < 2:
        above.pop(0)
    count = next((i for i, row in enumerate(above) if not any(row[1:])), len(above))
    return [[row[c] for row in above[:count] if row[c]] for c in range(len(rows[0]))]


def _unpack(grid: Grid, header: int, across: dict[int, str]) -> int:
    """Split a column such as "unit,geo\\time" into its keys; return how many columns that adds."""
    column = min(across) - 1
    names = grid.rows[header][column].split("\\")[0].split(",")
    body = [row for row in grid.rows[header + 1 :] if _has_values(row, column)]
    if len(names) < 2 or any(row[column].count(",") != len(names) - 1 for row in body):
        return 0
    for number, row in enumerate(grid.rows):
        parts = names if number == header else row[column].split(",", len(names) - 1)
        row[column : column + 1] = [part.strip() for part in parts] + [""] * (
            len(names) - len(parts)
        )
    return len(names) - 1


def _across_sheet(grid: Grid, header: int, across: dict[int, str]) -> Sheet:
    added = _unpack(grid, header, across)
    across, rows = {c + added: cell for c, cell in across.items()}, grid.rows
    body = [
        r
        for r in range(header + 1, len(rows))
        if any(rows[r][c] for c in across) and any(rows[r][c] != cell for c, cell in across.items())
    ]
    return Sheet(grid, [[cell] if cell else [] for cell in rows[header]], body, None, across)


def _time_column(rows: list[list[str]], name: str | None) -> tuple[int, int]:
    """Return the column of periods and the first data row."""
    candidates = {}
    for column in range(len(rows[0])):
        for test in (is_period, str.isdecimal):
            dated = [
                r
                for r, row in enumerate(rows[:2000])
                if test(row[column]) and sum(map(bool, row)) > 1
            ]
            # A title may hold a date, but is not followed by numbers.
            first = next((r for r in dated if _has_values(rows[r], column)), None)
            if first is None:
                continue
            while first - 1 in dated:
                first -= 1
            numeric = sum(_has_values(row, column) for row in rows[first:2000])
            if len(dated) >= numeric / 2:
                candidates[column] = first, test is is_period
                break
    if not candidates:
        raise DataError(
            "No data rows were found: the table needs numbers, and periods (such as 2024, "
            "1994/95, 2024Q1 or dates) down a column or across a row."
        )
    headers = _headers(
        rows, next((f for f, dated in candidates.values() if dated), min(candidates.values())[0])
    )
    if name:
        column = find_column(headers, name)
        if column not in candidates:
            raise DataError(f"The column {name!r} does not hold periods. Name another with --time.")
        return column, candidates[column][0]
    named = {c for c in candidates if any(map(_TIME_NAMES.search, headers[c]))}
    column = max(
        candidates,
        key=lambda c: (candidates[c][1] and c in named, c in named, candidates[c][1], -c),
    )
    if not candidates[column][1] and column not in named:
        raise DataError("No column is clearly the periods. Name it with --time.")
    return column, candidates[column][0]


def find_sheet(grid: Grid, time: str | None = None) -> Sheet:
    """Find the table in a grid, with its periods down the column `time` or across a row."""
    rows = grid.rows
    for number, row in enumerate(rows[:200]):
        if (across := _periods_across(row)) and not time:
            return _across_sheet(grid, number, across)
        if sum(map(is_number, row)) > 1 and any(map(is_period, row)):
            break
    column, first = _time_column(rows, time)
    # A first period that is mistyped must not pass for a header.
    while first and is_number(rows[first - 1][column]) and _has_values(rows[first - 1], column):
        first -= 1
    sheet = Sheet(grid, _headers(rows, first), [], column)
    for number in range(first, len(rows)):
        row = rows[number]
        if row[column] in sheet.headers[column] or not any(row):
            continue  # the header again, on a new page
        if _SUMMARY_ROW.match(row[column] or next(filter(None, row))) and not is_period(
            row[column]
        ):
            if _has_values(row, column):
                sheet.notes.append(
                    f"Row {number + 1} ({next(filter(None, row))}) is no period and was left out."
                )
        elif _has_values(row, column) or (
            is_period(row[column]) and not any(len(c) > 30 for c in row)
        ):
            sheet.body.append(number)
    _refuse_overflow(sheet)
    return sheet


def _refuse_overflow(sheet: Sheet) -> None:
    """Refuse a row with more cells than the header, as an unquoted comma leaves."""
    width = max((c + 1 for c, cells in enumerate(sheet.headers) if cells), default=0)
    for row in sheet.body if width and sheet.grid.delimiter else ():
        if _has_values(sheet.grid.rows[row][width:], -1):
            raise DataError(
                f"Row {row + 1} has more values than the header's {width} columns. If a number "
                "there holds the delimiter, put it in quotes."
            )

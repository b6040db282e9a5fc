"""The part of a grid that is searched, as a rectangle that the search may rewrite."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from itertools import pairwise

from pymc_fssm.data.errors import MOST_FILE_BYTES, DataError, listed
from pymc_fssm.reading.addresses import cell_name, letter, parse_range
from pymc_fssm.reading.grid import Grid

Rows = list[list[str]]
# Assumed: a few cells beyond so many empty rows or columns are no part of any table.
_FAR = 200
_FEW_STRAYS = 20


@dataclass
class View:
    """Rows of equal length, and where each row and column stands in the grid."""

    grid: Grid
    rows: Rows
    row_numbers: Sequence[int]
    column_numbers: Sequence[int]
    notes: list[str] = field(default_factory=list)
    packed: dict[int, int] = field(default_factory=dict)  # column: which key of its cell, from 1

    def pointer(self, column: int) -> str:
        """Name a column as a recipe does."""
        name = letter(self.column_numbers[column])
        return f"{name}.{self.packed[column]}" if column in self.packed else name

    def in_grid(self, row: int, column: int) -> tuple[int, int]:
        """Return a cell's row and column in the grid."""
        return self.row_numbers[row], self.column_numbers[column]

    def with_last_column_first(self) -> "View":
        """Return the view as it would be if its last column stood first."""
        *others, last = self.column_numbers
        rows = [[row[-1], *row[:-1]] for row in self.rows]
        return View(self.grid, rows, self.row_numbers, [last, *others], self.notes)

    def unpack(self, column: int, header: int, names: list[str]) -> None:
        """Split a column of keys with commas between them into a column for each of `names`."""
        for number, row in enumerate(self.rows):
            keys = names if number == header else row[column].split(",", len(names) - 1)
            padding = [""] * (len(names) - len(keys))
            row[column : column + 1] = [key.strip() for key in keys] + padding
        numbers = list(self.column_numbers)
        numbers[column : column + 1] = [numbers[column]] * len(names)
        self.column_numbers = numbers
        self.packed = {column + part: part + 1 for part in range(len(names))}


def _end_before_gap(filled: Sequence[int]) -> int:
    """Return where the filled rows or columns end, or where their first wide gap begins."""
    ends = (earlier for earlier, later in pairwise(filled) if later - earlier > _FAR)
    return next(ends, filled[-1]) + 1


def _without_strays(grid: Grid) -> tuple[int, int, list[str]]:
    """Return the height and the width of a grid less its stray cells, and those cells' names."""
    rows = [number for number, row in enumerate(grid.rows) if row]
    height = _end_before_gap(rows)
    width = grid.width
    if width > _FAR:
        columns = {column for row in rows for column, cell in enumerate(grid.rows[row]) if cell}
        width = _end_before_gap(sorted(columns))
    strays = []
    for row in rows:
        start = 0 if row >= height else width
        strays += [(row, c) for c, cell in enumerate(grid.rows[row][start:], start) if cell]
        if len(strays) > _FEW_STRAYS:
            return len(grid.rows), grid.width, []
    width = min(width, max(map(len, grid.rows[:height])))
    return height, width, [cell_name(*cell) for cell in strays]


def view_of(grid: Grid, cell_range: str | None) -> View:
    """Cut out a range such as "A5:K40", or take all of a grid."""
    notes = []
    rows: Sequence[int]
    columns: Sequence[int]
    if cell_range is None:
        height, width, strays = _without_strays(grid)
        rows = range(height)
        columns = range(width)
        if strays:
            notes.append(f"Cells far from the table were left out: {listed(strays)}.")
    else:
        rows, columns = parse_range(cell_range, len(grid.rows), grid.width)
    if len(rows) * len(columns) > MOST_FILE_BYTES // 2:
        raise DataError(
            f"{grid.file_name} spans {len(rows):,} rows by {len(columns):,} columns. Read a part "
            "of it with --range."
        )
    if cell_range is None:
        padding = [""] * len(columns)
        cells = [(grid.rows[row] + padding)[: len(columns)] for row in rows]
    else:
        cells = [[grid.cell(row, column) for column in columns] for row in rows]
    return View(grid, cells, rows, columns, notes)

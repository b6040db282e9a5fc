"""Cells, rows and columns, named as a spreadsheet names them."""

import re
from collections.abc import Callable, Iterable
from functools import lru_cache

from pymc_fssm.data.errors import DataError

COLUMN = re.compile(r"[A-Z]{1,3}")
ROW = re.compile(r"[1-9][0-9]{0,7}")
CELL = re.compile(rf"({COLUMN.pattern})({ROW.pattern})")
_AREA = re.compile(r"\$?([A-Z]{1,3})\$?(\d{1,7}):\$?([A-Z]{1,3})\$?(\d{1,7})")


@lru_cache(20_000)
def letter(column: int) -> str:
    """Name a column."""
    earlier, last = divmod(column, 26)
    name = chr(ord("A") + last)
    return letter(earlier - 1) + name if earlier else name


def are_letters(
    items: Iterable[str], is_column: Callable[[str], object], is_label: Callable[[str], object]
) -> bool:
    """Say whether B:G, or B,C,G, means the letters, though some other column is headed G."""
    ends = [end.strip() for item in items for end in item.split(":")]
    are_columns = all(COLUMN.fullmatch(end) and is_column(end) for end in ends)
    return are_columns and not all(map(is_label, ends))


def row_name(row: int) -> str:
    """Name a row."""
    return str(row + 1)


def cell_name(row: int, column: int) -> str:
    """Name a cell."""
    return letter(column) + row_name(row)


@lru_cache(20_000)
def position(name: str) -> int:
    """Return the position of a row such as "7" or of a column such as "AB"."""
    if name.isdecimal():
        return int(name) - 1
    number = 0
    for character in name:
        number = 26 * number + ord(character) - ord("A") + 1
    return number - 1


def parse_cell(name: str) -> tuple[int, int]:
    """Return the row and the column of a cell such as "B7"."""
    letters = name.rstrip("0123456789")
    return position(name.removeprefix(letters)), position(letters)


def parse_span(text: str, count: int) -> list[int]:
    """List the rows of "4, 8:20, 25:" or the columns of "B:F, H", of which there are `count`."""
    found: set[int] = set()
    for part in text.split(","):
        first, colon, last = (piece.strip() for piece in part.partition(":"))
        if not colon:
            last = first
        stop = position(last) + 1 if last else count
        found.update(range(position(first), min(stop, count)))
    return sorted(found)


def runs(numbers: Iterable[int]) -> list[tuple[int, int]]:
    """Return the first and the last of each run of consecutive numbers."""
    found: list[tuple[int, int]] = []
    for number in sorted(set(numbers)):
        if found and found[-1][1] == number - 1:
            found[-1] = (found[-1][0], number)
        else:
            found.append((number, number))
    return found


def write_span(numbers: Iterable[int], name: Callable[[int], str]) -> str:
    """Undo `parse_span`; `name` is `letter` or `row_name`."""
    parts = []
    for first, last in runs(numbers):
        parts.append(name(first) if first == last else f"{name(first)}:{name(last)}")
    return ", ".join(parts)


def parse_range(text: str, height: int, width: int) -> tuple[list[int], list[int]]:
    """Return the rows and the columns that any area of "A4:K5,A20:K40" takes from a grid."""
    rows: set[int] = set()
    columns: set[int] = set()
    for area in str(text).split(","):
        match = _AREA.fullmatch(area.strip().upper())
        if not match:
            raise DataError(
                f"--range takes cells like A5:K40, or several with commas, not {text!r}."
            )
        top, bottom = sorted((position(match[2]), position(match[4])))
        left, right = sorted((position(match[1]), position(match[3])))
        rows.update(range(max(top, 0), min(bottom + 1, height)))
        columns.update(range(left, min(right + 1, width)))
    if not (rows and columns):
        raise DataError(
            f"--range {text} lies outside the table, which is A1:{letter(width - 1)}{height}."
        )
    return sorted(rows), sorted(columns)


def write_range(rows: Iterable[int], columns: Iterable[int]) -> str:
    """Undo `parse_range`."""
    down = runs(rows)
    across = runs(columns)
    areas = []
    for i in range(max(len(down), len(across))):
        top, bottom = down[min(i, len(down) - 1)]
        left, right = across[min(i, len(across) - 1)]
        areas.append(f"{cell_name(top, left)}:{cell_name(bottom, right)}")
    return ",".join(areas)

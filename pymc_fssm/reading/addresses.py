"""Cells and ranges, named as a spreadsheet names them. Rows and columns count from 0 here."""

import re
from collections.abc import Iterable

from pymc_fssm.data.errors import DataError

_AREA = re.compile(r"\$?([A-Z]{1,3})\$?(\d{1,7}):\$?([A-Z]{1,3})\$?(\d{1,7})")


def letter(column: int) -> str:
    """Name a column."""
    return (letter(column // 26 - 1) if column >= 26 else "") + chr(65 + column % 26)


def _column(letters: str) -> int:
    return sum((ord(own) - 64) * 26**power for power, own in enumerate(reversed(letters))) - 1


def parse_range(text: str, height: int, width: int) -> tuple[list[int], list[int]]:
    """Return the rows and the columns that any area of "A4:K5,A20:K40" takes from a grid."""
    rows: set[int] = set()
    columns: set[int] = set()
    for area in str(text).split(","):
        if not (match := _AREA.fullmatch(area.strip().upper())):
            raise DataError(
                f"--range takes cells like A5:K40, or several with commas, not {text!r}."
            )
        top, bottom = sorted((int(match[2]), int(match[4])))
        left, right = sorted((_column(match[1]), _column(match[3])))
        rows.update(range(max(top - 1, 0), min(bottom, height)))
        columns.update(range(left, min(right + 1, width)))
    if not (rows and columns):
        raise DataError(
            f"--range {text} lies outside the table, which is A1:{letter(width - 1)}{height}."
        )
    return sorted(rows), sorted(columns)


def runs(numbers: Iterable[int]) -> list[tuple[int, int]]:
    """Return the first and the last of each run of consecutive numbers."""
    found: list[tuple[int, int]] = []
    for number in sorted(set(numbers)):
        if found and found[-1][1] == number - 1:
            found[-1] = found[-1][0], number
        else:
            found.append((number, number))
    return found


def write_range(rows: Iterable[int], columns: Iterable[int]) -> str:
    """Undo `parse_range`."""
    down, across = runs(rows), runs(columns)
    count = max(len(down), len(across))
    down, across = (own + own[-1:] * (count - len(own)) for own in (down, across))
    return ",".join(
        f"{letter(left)}{top + 1}:{letter(right)}{bottom + 1}"
        for (top, bottom), (left, right) in zip(down, across, strict=True)
    )

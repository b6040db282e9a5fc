"""Tell a table's header from its titles and its data."""

import re
from collections.abc import Sequence

from pymc_fssm.data.errors import DataError, listed
from pymc_fssm.reading.addresses import letter
from pymc_fssm.reading.cells import is_missing, is_number, is_value
from pymc_fssm.reading.guessing.view import Rows, View
from pymc_fssm.reading.recipes.matching import plain

SEARCHED_ROWS = 500  # assumed: a table begins within so many rows
_TALLEST_HEADER = 8  # rows; assumed, from agencies' workbooks


def has_values(row: Sequence[str], skip: int = -1) -> bool:
    """Say whether a row holds a number, outside the column `skip`."""
    return any(is_value(cell) for column, cell in enumerate(row) if column != skip)


def is_numeric(cells: Sequence[str]) -> bool:
    """Say whether cells are mostly numbers, to judge by a few hundred of them."""
    some = [cell for cell in cells if cell][:: len(cells) // 300 + 1]
    numbers = sum(map(is_number, some))
    return numbers > 0 and 2 * numbers > sum(not is_missing(cell) for cell in some)


def counts_columns(row: Sequence[str]) -> bool:
    """Say whether a row's only numbers run 1, 2, 3, or (1), (2), (3)."""
    numbers = [re.sub(r"[-()\[\]]", "", cell) for cell in row if is_number(cell)]
    return len(numbers) > 2 and numbers == [str(n) for n in range(1, len(numbers) + 1)]


def _is_header_like(row: Sequence[str]) -> bool:
    return any(row[1:])  # a title has its first cell alone


def _only_numbers_the_columns(rows: Rows, number: int, above: Sequence[int]) -> bool:
    """Tell a row that numbers columns which have names, from one that names groups 1, 2, 3."""
    if not counts_columns(rows[number]):
        return False
    numbered = [column for column, cell in enumerate(rows[number]) if is_number(cell)]
    names = [tuple(rows[row][column] for row in above) for column in numbered]
    named = list(filter(any, names))
    return 5 * len(named) >= 4 * len(names) and len(set(named)) > 2


def _goes_on_above_gap(rows: Rows, head: range, first: int) -> bool:
    """Say whether a row above an empty one names columns of numbers that have no name yet."""
    if head.start < 2 or any(rows[head.start - 1]) or has_values(rows[head.start - 2]):
        return False
    numeric = [column for column, cell in enumerate(rows[first]) if is_number(cell)]
    unnamed = [column for column in numeric if not any(rows[row][column] for row in head)]
    return any(rows[head.start - 2][column] for column in unnamed if column)


def _header_rows(rows: Rows, stop: int, first: int) -> range:
    """Return the run of header rows that ends nearest above `stop`."""
    while stop and not _is_header_like(rows[stop - 1]):
        stop -= 1
    start = stop
    while start and stop - start < _TALLEST_HEADER:
        head = range(start, stop)
        if not (_is_header_like(rows[start - 1]) or _goes_on_above_gap(rows, head, first)):
            break
        start -= 1
    return range(start, stop)


def find_head(rows: Rows, first: int) -> range:
    """Return the header's rows above the row `first`, up to a title or a gap."""
    data = min(first, len(rows) - 1)
    head = _header_rows(rows, first, data)
    if head and counts_columns(rows[head[-1]]):
        above = _header_rows(rows, head[-1], data)
        if _only_numbers_the_columns(rows, head[-1], above):
            return above
    return head


def headers_of(rows: Rows, head: range) -> list[list[str]]:
    """Return each column's header cells, from the nearest up."""
    columns = range(len(rows[0]))
    return [[rows[row][c] for row in reversed(head) if rows[row][c]] for c in columns]


def find_column(view: View, headers: list[list[str]], name: str) -> int:
    """Find the one column that is called `name`, or has it as its letter."""
    letters = list(map(letter, view.column_numbers))
    found = [column for column, cells in enumerate(headers) if plain(name) in map(plain, cells)]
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

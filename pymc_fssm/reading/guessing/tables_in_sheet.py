"""Search a whole sheet for runs of group labels, and offer the range of the table round each."""

from collections.abc import Iterator
from itertools import chain, islice, pairwise

from pymc_fssm.reading.addresses import write_range
from pymc_fssm.reading.cells import is_missing, is_value
from pymc_fssm.reading.doubts import Offer
from pymc_fssm.reading.grid import Grid
from pymc_fssm.reading.guessing.bracket_labels import is_label
from pymc_fssm.reading.guessing.group_sets import are_groups
from pymc_fssm.reading.guessing.header import SEARCHED_ROWS, counts_columns, find_head, has_values
from pymc_fssm.reading.guessing.periods_across import follow_the_calendar, periods_in_row
from pymc_fssm.reading.guessing.periods_down import time_offers
from pymc_fssm.reading.guessing.view import Rows, view_of
from pymc_fssm.reading.periods import is_period

# Assumed, from agencies' workbooks.
_LONGEST_SHEET = 3_000
_WIDEST_GAP = 2  # rows between the labels of one table
_MOST_TABLES = 20

Area = tuple[list[int], range]  # rows and columns


def _is_period_header(rows: Rows, number: int) -> bool:
    periods = periods_in_row(rows, number)
    return bool(periods) and follow_the_calendar(list(periods.values()))


def _runs_down(rows: Rows, column: int) -> Iterator[list[int]]:
    """Yield the runs of rows with numbers whose labels in this column make one table."""
    run: list[int] = []
    for number, row in enumerate(rows):
        if not (is_label(row[column]) and has_values(row[column + 1 :])):
            continue
        if run and (number - run[-1] > _WIDEST_GAP + 1 or row[column] == rows[run[0]][column]):
            yield run
            run = []
        run.append(number)
    yield run


def _header_above(rows: Rows, first: int) -> list[int]:
    """Return the nearest header above a data row: one of periods, or any that is all words."""
    for number in reversed(range(first)):
        if _is_period_header(rows, number):
            has_second = number + 1 < first and not has_values(rows[number + 1])
            return list(range(number, number + 1 + (has_second and any(rows[number + 1][1:]))))
        is_words = not has_values(rows[number]) or counts_columns(rows[number])
        if is_words and sum(map(bool, rows[number])) > 1:
            head = find_head(rows, number + 1)
            return [row for row in head if not has_values(rows[row]) or row >= head.stop - 2]
    return []


def _right_end(rows: Rows, run: list[int], column: int) -> int:
    """Return where a table's numbers end, which is at the labels of the next table beside it."""
    has_begun = False
    for other in range(column + 1, len(rows[0])):
        cells = [rows[row][other] for row in run]
        if any(map(is_value, cells)):
            has_begun = True
        elif has_begun and not all(map(is_missing, cells)) and any(len(c) > 3 for c in cells):
            return other
    return len(rows[0])


def _tables_down(rows: Rows) -> Iterator[Area]:
    for column in range(min(len(rows[0]), 60)):
        for run in _runs_down(rows, column):
            is_dated = any(is_period(cell) for row in run[:1] for cell in rows[row][:column])
            # A run with a period beside it is one period of a long table, and no table.
            if not is_dated and are_groups([rows[row][column] for row in run]):
                header = _header_above(rows, run[0])
                body = list(range(run[0], run[-1] + 1))
                heading = [run[0] - 1] if run[0] and not has_values(rows[run[0] - 1]) else []
                yield header + heading + body, range(column, _right_end(rows, run, column))


def _tables_across(rows: Rows) -> Iterator[Area]:
    for number, row in enumerate(rows):
        labelled = [column for column, cell in enumerate(row) if is_label(cell)]
        if len(labelled) < 3 or not are_groups([row[column] for column in labelled]):
            continue
        last = number
        for below in range(number + 1, len(rows)):
            if has_values([rows[below][column] for column in labelled]):
                last = below
            elif any(map(is_period, rows[below][: labelled[0]])):
                last = below  # a period without values
            elif last > number and (any(rows[below]) or below - last > _WIDEST_GAP):
                break
        if last > number:
            top = max(find_head(rows, number + 1).start, number - 2)
            yield list(range(top, last + 1)), range(len(row))


def _side_by_side(rows: Rows) -> Iterator[Area]:
    """Yield the parts of a sheet between its runs of empty columns, that have groups' labels."""
    filled = [column for column in range(len(rows[0])) if any(row[column] for row in rows)]
    starts = [later for earlier, later in pairwise(filled) if later - earlier > _WIDEST_GAP]
    for start, stop in pairwise([0, *starts, len(rows[0])] if starts else []):
        if sum(is_label(cell) for row in rows[:SEARCHED_ROWS] for cell in row[start:stop]) > 1:
            yield list(range(len(rows))), range(start, stop)


def _title(rows: Rows, area: Area) -> str:
    """Return the nearest words above a table's numbers that stand in a row alone."""
    first = next((row for row in area[0][1:] if has_values(rows[row])), area[0][-1])
    for number in reversed(range(max(first - 10, 0), first)):
        filled = list(filter(None, rows[number]))
        if len(filled) == 1:
            return repr(filled[0][:70])
    return ""


def other_tables(grid: Grid) -> list[Offer]:
    """Offer each part of a sheet that looks like a table of groups, and each column of periods."""
    view = view_of(grid, None)
    rows = view.rows[:_LONGEST_SHEET]
    areas = chain(_side_by_side(rows), _tables_down(rows), _tables_across(rows))
    offers = [
        Offer(_title(rows, area), {"cell_range": write_range(*area)})
        for area in islice(areas, _MOST_TABLES)
    ]
    return offers + time_offers(view)

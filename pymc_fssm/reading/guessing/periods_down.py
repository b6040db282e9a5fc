"""Find a table whose periods run down a column."""

import re
from collections.abc import Callable
from typing import NamedTuple

from pymc_fssm.data.errors import DataError, listed
from pymc_fssm.reading.cells import is_number
from pymc_fssm.reading.doubts import Offer
from pymc_fssm.reading.guessing import words
from pymc_fssm.reading.guessing.bracket_labels import read_bracket
from pymc_fssm.reading.guessing.group_sets import are_groups
from pymc_fssm.reading.guessing.header import (
    SEARCHED_ROWS,
    counts_columns,
    find_column,
    find_head,
    has_values,
    headers_of,
    is_numeric,
)
from pymc_fssm.reading.guessing.labels import read_label
from pymc_fssm.reading.guessing.periods_across import (
    WIDEST_SPACING,
    are_likely_years,
    follow_the_calendar,
    part_of_year,
)
from pymc_fssm.reading.guessing.sheet import Sheet
from pymc_fssm.reading.guessing.view import Rows, View
from pymc_fssm.reading.options import ReadOptions
from pymc_fssm.reading.periods import (
    is_decimal_year,
    is_period,
    is_period_alone,
    join_part,
    periods_in,
    read_period,
)
from pymc_fssm.reading.recipes.recipe import PARTS_OF_YEAR

_MOST_UNDATED = 0.2  # assumed: of a column's numbers, by slips and by footnotes' digits
_SEARCHED_COLUMNS = 300  # assumed: the periods stand within so many


class TimeColumn(NamedTuple):
    """A column that may hold the periods."""

    column: int
    first: int  # the first data row
    is_dated: bool  # and not merely counted: 1, 2, 3


def _first_dated(rows: Rows, column: int, test: Callable[[str], bool]) -> int | None:
    """Return the first data row, if this column mostly holds what `test` takes for periods."""
    dated = set()
    for number, row in enumerate(rows):
        if row[column] and test(row[column]) and sum(map(bool, row)) > 1:
            dated.add(number)
    # A title may hold a date, but is not followed by numbers.
    first = next((number for number in sorted(dated) if has_values(rows[number], column)), None)
    if first is None:
        return None
    while first - 1 in dated:
        first -= 1
    labelled = sum(bool(row[column]) and has_values(row, column) for row in rows[first:])
    return first if 3 * len(dated) >= labelled else None


def _candidates(rows: Rows) -> list[TimeColumn]:
    def is_time(text: str) -> bool:
        return is_period(text) or is_decimal_year(text)

    found = []
    for column in range(min(len(rows[0]), _SEARCHED_COLUMNS)):
        for test in (is_time, str.isdecimal):
            first = _first_dated(rows, column, test)
            if first is not None:
                found.append(TimeColumn(column, first, test is is_time))
                break
    return found


def _top_of_numbers(rows: Rows, time: TimeColumn) -> int:
    """Return where the data begin. A first period that is mistyped must not pass for a header."""
    first = time.first
    while first and is_number(rows[first - 1][time.column]):
        if not has_values(rows[first - 1], time.column):
            break
        first -= 1
    return first


def _is_calendar(rows: Rows, candidate: TimeColumn) -> bool:
    """Tell periods from amounts near 2,000, which look like years but lie scattered."""
    cells = [row[candidate.column] for row in rows[_top_of_numbers(rows, candidate) :]]
    labels = set(map(read_period, cells)) - {None}
    years = [label for label in labels if isinstance(label, int)]
    numbers = list(filter(is_number, cells))
    undated = sum(not (is_period(cell) or is_decimal_year(cell)) for cell in numbers)
    most = max(len(numbers) > 2, _MOST_UNDATED * len(numbers))
    if not (candidate.is_dated and labels) or undated > most:
        return False
    return not years or max(years) - min(years) <= WIDEST_SPACING * len(years)


def _is_a_figure(rows: Rows, candidate: TimeColumn) -> bool:
    """Say whether a column gives each group of one table a number, and so holds no periods."""
    body = [row for row in rows if is_number(row[candidate.column])]
    numbers = [row[candidate.column] for row in body]
    if len(body) < 3 or 2 * len(set(numbers)) <= len(body) or follow_the_calendar(numbers):
        return False
    for column in range(min(len(rows[0]), _SEARCHED_COLUMNS)):
        cells = [row[column] for row in body]
        is_text = column != candidate.column and not is_numeric(cells)
        if is_text and 2 * len(set(cells)) > len(body) and are_groups(cells, surely=True):
            return True
    return False


def _names_time(header: str) -> bool:
    """Tell "Year" and "Survey month" from "Monthly income" and "0-4 years"."""
    is_span = re.search(r"\d ?(?:[-+]|years|and|to)", header) and len(header) < 20
    is_money = words.MONEY.search(header) and not re.search(r"(?i)year$|jahr$|^year", header)
    is_rate = re.search(r"(?i)\b(?:per|a) year", header)
    return bool(words.TIME.search(header)) and not (is_span or is_money or is_rate)


def _is_under_bracket(header: list[str]) -> bool:
    return bool(header and read_bracket(header[0])) and not periods_in(header[0])


def find_time_column(view: View, name: str | None) -> TimeColumn | None:
    """Return the column that is called `name`, or else the likeliest to hold the periods."""
    rows = view.rows[:SEARCHED_ROWS]
    candidates = _candidates(rows)
    if not candidates:
        return None
    dated = [candidate for candidate in candidates if candidate.is_dated]
    first = min(candidate.first for candidate in dated or candidates)
    headers = headers_of(rows, find_head(rows, first))
    if name:
        column = find_column(view, headers, name)
        for candidate in candidates:
            if candidate.column == column:
                return candidate
        raise DataError(f"The column {name!r} does not hold periods. Name another with --time.")

    def says(pattern: Callable[[str], object], candidate: TimeColumn) -> bool:
        return any(map(pattern, headers[candidate.column][:2]))

    def may_be_time(candidate: TimeColumn) -> bool:
        said = words.measures_in(" ".join(headers[candidate.column][:1]))
        is_money = {"limit", "mean", "median"} & set(said)
        return not is_money and _is_calendar(rows, candidate)

    named = [candidate for candidate in candidates if says(_names_time, candidate)]
    usable = [own for own in candidates if own in named or may_be_time(own)]
    usable = [own for own in usable if not _is_under_bracket(headers[own.column])]
    no_groups = [own for own in usable if not any(map(read_label, headers[own.column][:1]))]
    usable = [own for own in usable if own in named or own in no_groups] or usable
    unstamped = [own for own in usable if not says(words.STAMP.search, own)]
    if any(candidate.is_dated for candidate in unstamped):
        usable = unstamped
    if not usable and candidates[0].column == 0:
        body = [row for row in rows[candidates[0].first :] if has_values(row, 0)]
        if are_likely_years(read_period(row[0]) for row in body):
            usable = candidates[:1]

    def worth(candidate: TimeColumn) -> tuple[bool, bool, int]:
        return candidate in named, candidate.is_dated, -candidate.column

    best_first = sorted(usable, key=worth, reverse=True)
    return next((own for own in best_first if not _is_a_figure(rows, own)), None)


def time_offers(view: View) -> list[Offer]:
    """Offer each column of periods, if there are several."""
    rows = view.rows[:SEARCHED_ROWS]
    columns = [own.column for own in _candidates(rows) if _is_calendar(rows, own)]
    names = [view.pointer(column) for column in columns]
    return [Offer("", {"time": name}) for name in names[:5]] if len(names) > 1 else []


def _is_summary(row: list[str], column: int) -> bool:
    """Say whether a row of numbers is a total, a change or the like, and no period's data."""
    label = row[column]
    if is_period(label):
        return False
    following = row[column + 1] if column + 1 < len(row) else ""
    if not label and column > 0 and following and not is_number(following):
        return False  # one of a period's rows, in a table that writes the period once
    text = label or next((cell for cell in row if cell and not is_number(cell)), "")
    return bool(words.SUMMARY.search(text))


def _sort_rows(sheet: Sheet, column: int) -> None:
    """Give every row below the header its part: data, a heading, or a row that is set aside."""
    rows = sheet.rows
    heading = sheet.title_row()
    header_rows = [rows[row] for row in sheet.head]
    aside = []
    for number in range(sheet.head.stop, len(rows)):
        row = rows[number]
        label = row[column]
        filled = sum(map(bool, row))
        if label.isdecimal() and len(label) == 4 and filled > 1:
            is_data = True  # the usual row, decided quickly
        elif not filled or row in header_rows or (label and label in sheet.headers[column]):
            continue  # the header again, on a new page
        elif not sheet.body and counts_columns(row):
            continue
        elif has_values(row, column):
            is_data = not _is_summary(row, column)
            if not is_data:
                aside.append(f"{sheet.line(number)} ({next(filter(None, [label, *row]))})")
        else:
            is_data = is_period_alone(label) and all(len(cell) <= 30 for cell in row[column:])
            if not is_data and filled <= 2:
                heading = number
        if is_data and number != sheet.sizes:
            sheet.body.append(number)
            if heading is not None:
                sheet.headings[number] = heading
    if aside:
        sheet.notes.append(f"Rows that are no periods were left out: {listed(aside, 12)}.")


def _row_of_sizes(rows: Rows, column: int, first: int) -> int | None:
    """Return the row between the header and the data that gives the groups' sizes, if any."""
    if first < 2 or not any(rows[first - 2][1:]):
        return None
    above = rows[first - 1]
    return first - 1 if words.SIZES.search(above[column]) and has_values(above, column) else None


def sheet_down(view: View, time: TimeColumn) -> Sheet:
    """Read the table whose periods stand in this column."""
    rows = view.rows
    column = time.column
    first = _top_of_numbers(rows, time)
    sizes = _row_of_sizes(rows, column, first)
    head = find_head(rows, sizes or first)
    # Rows of numbers above the first period, such as a total, are no header.
    while len(head) > 1 and has_values(rows[head[-1]], column):
        if not words.SUMMARY.search(rows[head[-1]][column]):
            break
        head = head[:-1]
    sheet = Sheet(view, head, headers_of(rows, head), time=column, sizes=sizes)
    sheet.period_keys = {"periods": view.pointer(column)}
    _sort_rows(sheet, column)
    return sheet


def _divides_years(sheet: Sheet, time: int, column: int, options: ReadOptions) -> bool:
    """Say whether some series has several of a column's quarters or months in one year."""
    names = [*options.by, *(name for name, wanted in options.where if "*" not in wanted)]
    years = list(zip(sheet.cells(time), *map(sheet.keys, names), strict=True))
    periods = set(zip(years, sheet.cells(column), strict=True))
    if options.time and options.duplicates and len(periods) == len(years):
        return False  # only the years repeat, so it is of those that one row is wanted
    return len(periods) > len(set(years))


def _names_groups(sheet: Sheet, column: int, options: ReadOptions) -> bool:
    """Say whether a column that may be of quarters, such as "q", is of quintiles or quartiles."""
    if options.group:
        return sheet.column(options.group) == column
    if sheet.name(column).casefold() != "q":
        return False
    others = [sheet.cells(other) for other in sheet.others(column)]
    is_wide = sum(map(is_numeric, others)) > 1
    has_labels = any(read_label(cells[0]) for cells in others if not is_numeric(cells))
    has_fifth = any("5" in cell for cell in sheet.cells(column))
    return has_fifth or not (is_wide or has_labels)


def join_parts(sheet: Sheet, time: int, options: ReadOptions) -> None:
    """Join the years with a column of their quarters, halves or months."""
    for column in sheet.others():
        name = sheet.name(column)
        if not (abs(column - time) == 1 or words.TIME.search(name)):
            continue
        part = part_of_year(sheet.cells(column), name)
        if not part or _names_groups(sheet, column, options):
            continue
        if not all(isinstance(read_period(cell), int) for cell in sheet.cells(time) if cell):
            return
        sheet.fill_down(time)
        sheet.spent.add(column)
        if _divides_years(sheet, time, column, options):
            for row in sheet.body:
                cells = sheet.rows[row]
                sheet.given_periods[row] = join_part(
                    cells[time], cells[column], PARTS_OF_YEAR[part]
                )
            sheet.period_keys[part] = sheet.view.pointer(column)
            return
        sheet.notes.append(f"The periods are years, and the column {name!r} is no part of them.")

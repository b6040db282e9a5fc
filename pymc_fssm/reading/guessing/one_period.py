"""Find a table without a row or a column of periods. Its period is in a title, or nowhere."""

from collections.abc import Iterator
from datetime import datetime

from pymc_fssm.data.errors import listed
from pymc_fssm.reading.addresses import cell_name
from pymc_fssm.reading.cells import is_missing, is_number, is_value
from pymc_fssm.reading.doubts import WARNING, Doubt
from pymc_fssm.reading.guessing import words
from pymc_fssm.reading.guessing.bracket_labels import is_label, names_a_group, read_bracket
from pymc_fssm.reading.guessing.group_sets import are_groups
from pymc_fssm.reading.guessing.header import (
    SEARCHED_ROWS,
    counts_columns,
    find_head,
    has_values,
    headers_of,
)
from pymc_fssm.reading.guessing.sheet import Sheet
from pymc_fssm.reading.guessing.view import Rows, View
from pymc_fssm.reading.periods import is_period, periods_in, read_period
from pymc_fssm.reading.recipes.recipe import FILE_NAME, HEADING, SHEET_NAME

_LABEL_COLUMNS = 20  # assumed: labels stand within so many columns


def _is_open_bracket(cell: str, row: list[str]) -> bool:
    """Tell the label "100+", among other brackets, from a value that is a bound."""
    return cell.endswith("+") and sum(bool(read_bracket(other)) for other in row) > 2


def _is_value_before_label(row: list[str]) -> bool:
    """Say whether a row's first cell is a value, as in "340, Under $20,000", and no label."""
    labels = list(filter(is_label, row[1:]))
    if not is_value(row[0]) or len(labels) != 1:
        return False
    return not is_period(row[0]) or bool(read_bracket(labels[0]))


def _is_data(rows: Rows, number: int) -> bool:
    """Tell a row of numbers from a header that has some: a year, or the columns' own numbers."""
    row = rows[number]
    if _is_value_before_label(row):
        return True
    values = [cell for cell in row[1:] if is_value(cell) and not _is_open_bracket(cell, row)]
    if not values or counts_columns(row):
        return False
    is_year = len(set(values)) == 1 and is_period(values[0])
    return not is_year or names_a_group(row[0])


def _first_labelled(rows: Rows) -> int | None:
    """Return the first data row with a group's label, if such labels run down some column."""
    data = [number for number in range(len(rows)) if _is_data(rows, number)]
    for column in range(min(len(rows[0]), _LABEL_COLUMNS)):
        labelled = [row for row in data if is_label(rows[row][column])]
        if are_groups([rows[row][column] for row in labelled], surely=True):
            return labelled[0]
    return None


def _first_data_row(rows: Rows) -> int | None:
    first = _first_labelled(rows)
    if first is not None:
        above = first - 1
        while above > 0 and first - above < 4:  # a total may stand above the groups
            if _is_data(rows, above):
                first = above
            elif sum(map(bool, rows[above])) > 1:
                break
            above -= 1
        return first
    # A header may be all numbers, such as 0.2, 0.4, and a title may have one.
    counts = {n: sum(map(is_value, rows[n])) for n in range(1, len(rows)) if _is_data(rows, n)}
    most = max(counts.values(), default=0)
    return next((number for number, count in counts.items() if 2 * count > most), None)


def _sort_rows(sheet: Sheet, first: int) -> None:
    heading = sheet.title_row()
    header_rows = [sheet.rows[row] for row in sheet.head]
    for number in range(sheet.head.stop, len(sheet.rows)):
        row = sheet.rows[number]
        if not any(row) or row in header_rows or (number < first and counts_columns(row)):
            continue
        has_marks = any(cell and is_missing(cell) for cell in row[1:])
        has_numbers = has_values(row, skip=0) or _is_value_before_label(row)
        if has_numbers or has_marks or (len(row[0]) < 30 and _is_group(row)):
            sheet.body.append(number)
            if heading is not None:
                sheet.headings[number] = heading
        elif sum(map(bool, row)) <= 2:
            heading = number


def _is_group(row: list[str]) -> bool:
    """Say whether a row without numbers is a group's all the same, with a word in their place."""
    return any(row[1:]) and names_a_group(row[0]) and not is_number(row[0])


def _dated_cells(sheet: Sheet) -> Iterator[tuple[str, list[str]]]:
    """Yield the name and the periods of each cell above the data, those in the view first."""
    view = sheet.view
    stop = view.row_numbers[sheet.body[0]]
    in_view = [row for row in view.row_numbers if row < stop]
    for row in in_view or range(max(stop - 10, 0), stop):
        yield from _dated_in(sheet, row)
    for row in range(max(view.row_numbers[0] - 10, 0), view.row_numbers[0]):
        if not has_values(view.grid.rows[row][1:]):
            yield from _dated_in(sheet, row)


def _dated_in(sheet: Sheet, row: int) -> Iterator[tuple[str, list[str]]]:
    cells = sheet.view.grid.rows[row]
    if cells[1:] and words.STAMP.search(cells[0]):  # such as "Last updated", beside its date
        return
    in_view = set(sheet.view.column_numbers)
    is_title = sum(map(bool, cells)) == 1
    for column, text in enumerate(cells):
        is_bracket = not is_title and read_bracket(text) and not is_period(text)
        if (column in in_view or is_title) and not is_bracket and (periods := periods_in(text)):
            yield cell_name(row, column), periods


def _take_period(sheet: Sheet, period: str, key: str, pointer: str) -> None:
    sheet.given_periods = dict.fromkeys(sheet.body, period)
    sheet.period_keys = {key: pointer}


def _periods_of_headings(sheet: Sheet) -> bool:
    """Take the periods from the headings, if each names another."""
    headings = {sheet.headings.get(row, -1): sheet.heading(row) for row in sheet.body}
    periods = {row: periods_in(text) for row, text in headings.items()}
    if any(len(found) != 1 for found in periods.values()):
        return False
    if len({found[0] for found in periods.values()}) < 2:
        return False
    sheet.given_periods = {row: periods[sheet.headings[row]][0] for row in sheet.body}
    sheet.period_keys = {"periods": HEADING}
    sheet.notes.append("The periods are those in the headings.")
    return True


def _find_period(sheet: Sheet) -> None:
    """Take the period from the first title that names one, or the sheet's name, or the file's."""
    grid = sheet.view.grid
    names = {SHEET_NAME: grid.sheet_name, FILE_NAME: grid.file_stem}
    cells = [(name, found[0]) for name, found in _dated_cells(sheet) if len(found) == 1]
    # A bare date in a corner says when the table was made.
    cells = [cell for cell in cells if not isinstance(read_period(cell[1]), datetime)] or cells
    if cells:
        name, period = cells[0]
        _take_period(sheet, period, "periods", name)
        note = f"The table has one period, {period}, which is named in the cell {name}."
        others = dict.fromkeys(other for _, other in cells if other[:4] != period[:4])
        if others:
            note = f"{WARNING}{note} Other cells name {listed(others)}; --period overrules them."
        sheet.notes.append(note)
        for pointer, text in names.items():
            found = periods_in(text)
            if len(found) == 1 and found[0][:4] not in period:
                sheet.notes.append(
                    f"{WARNING}The period is read as {period}, but the {pointer} says {found[0]}. "
                    f"If that is right, add --period {found[0]}."
                )
        return
    for pointer, name in names.items():
        if len(found := periods_in(name)) == 1:
            _take_period(sheet, found[0], "periods", pointer)
            sheet.notes.append(f"The table has one period, {found[0]}, as the {pointer} says.")
            return
    sheet.notes.append("The table names no period, and is read as one; --period gives it a label.")


def sheet_of_one_period(view: View, period: str | None) -> Sheet:
    """Read a table that has no periods of its own; `period` is the one that the user gave."""
    first = _first_data_row(view.rows[:SEARCHED_ROWS])
    if first is None:
        raise Doubt(f"{view.grid.file_name} has no rows of numbers under a header.")
    head = find_head(view.rows, first)
    sheet = Sheet(view, head, headers_of(view.rows, head))
    _sort_rows(sheet, first)
    if period is not None:
        _take_period(sheet, period, "period", period)
    elif sheet.body and not _periods_of_headings(sheet):
        _find_period(sheet)
    return sheet

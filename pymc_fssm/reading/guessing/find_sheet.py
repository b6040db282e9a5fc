"""Find the header, the periods and the data rows among a file's titles and footnotes."""

from pymc_fssm.data.errors import DataError
from pymc_fssm.reading.cells import is_value
from pymc_fssm.reading.doubts import Doubt
from pymc_fssm.reading.grid import Grid
from pymc_fssm.reading.guessing import words
from pymc_fssm.reading.guessing.bracket_labels import is_label
from pymc_fssm.reading.guessing.group_sets import are_groups
from pymc_fssm.reading.guessing.header import SEARCHED_ROWS, has_values, is_numeric
from pymc_fssm.reading.guessing.one_period import sheet_of_one_period
from pymc_fssm.reading.guessing.periods_across import (
    find_period_row,
    sheet_across,
    sheet_of_dated_names,
)
from pymc_fssm.reading.guessing.periods_down import find_time_column, join_parts, sheet_down
from pymc_fssm.reading.guessing.sheet import Sheet
from pymc_fssm.reading.guessing.view import View, view_of
from pymc_fssm.reading.options import ReadOptions


def _refuse_overflow(sheet: Sheet) -> None:
    """Refuse a row of text with more cells than the header, as an unquoted comma leaves."""
    width = max((column + 1 for column, cells in enumerate(sheet.headers) if cells), default=0)
    if not sheet.view.grid.delimiter or not 0 < width < len(sheet.headers):
        return
    for row in sheet.body:
        if has_values(sheet.rows[row][width:]):
            raise DataError(
                f"Row {sheet.line(row)} has more values than the header's {width} columns. If a "
                "number there holds the delimiter, put it in quotes."
            )


def _labels_end(sheet: Sheet) -> int:
    """Return the column before which a text can only be the name of a block of rows."""
    if sheet.time is not None:
        return sheet.time
    if sheet.across:
        return min(sheet.across) - 1
    numeric = (column for column in sheet.others() if is_numeric(sheet.cells(column)))
    return next(numeric, 0) - 1


def _fill_names_down(sheet: Sheet) -> None:
    """Repeat the names that are written only beside the first row of their block."""
    end = _labels_end(sheet)
    for column in sheet.others():
        cells = sheet.cells(column)
        name = sheet.name(column)
        if not cells[0] or all(cells) or words.REMARK.search(name):
            continue
        if words.CODE.search(name) or (column < end and not is_numeric(cells)):
            sheet.fill_down(column)


def _sheet_labelled_at_right(view: View) -> Sheet | None:
    """Read periods across with the labels in the last column, as in Arabic or Hebrew."""
    labels = [row[-1] for row in view.rows[:SEARCHED_ROWS] if is_value(row[0])]
    if not are_groups(list(filter(is_label, labels)), surely=True):
        return None
    turned = view.with_last_column_first()
    period_row = find_period_row(turned.rows)
    return None if period_row is None else sheet_across(turned, period_row)


def _by_its_periods(view: View, options: ReadOptions) -> Sheet:
    period_row = None if options.time else find_period_row(view.rows)
    if period_row is not None:
        return sheet_across(view, period_row)
    if time := find_time_column(view, options.time):
        return sheet_down(view, time)
    if sheet := sheet_of_dated_names(view) or _sheet_labelled_at_right(view):
        return sheet
    return sheet_of_one_period(view, next(iter(options.period), None))


def _heed_period(sheet: Sheet, period: str) -> None:
    """Let --period relabel a table that has one period of its own."""
    own = set(sheet.across.values()) or {sheet.period(row, 0) for row in sheet.body} - {""}
    if len(own) > 1:
        raise DataError(
            f"--period labels a table of one period, and this has {len(own)}. Drop it, or pick "
            "a part of the table with --where or --range."
        )
    sheet.given_periods = dict.fromkeys(sheet.body, period)
    sheet.period_keys = {"period": period}


def find_sheet(grid: Grid, options: ReadOptions) -> Sheet:
    """Find the table in a grid."""
    sheet = _by_its_periods(view_of(grid, options.cell_range), options)
    if not sheet.body:
        raise Doubt(f"{grid.file_name} has a header but no rows of numbers.")
    sheet.notes += sheet.view.notes
    if not sheet.across:
        _refuse_overflow(sheet)
    _fill_names_down(sheet)
    if sheet.time is not None:
        join_parts(sheet, sheet.time, options)
    if options.period:
        _heed_period(sheet, options.period[0])
    return sheet


def wanted_rows(sheet: Sheet, options: ReadOptions) -> Sheet:
    """Keep the rows that `options.where` asks for."""
    for name, wanted in options.where:
        sheet = sheet.keep(name, wanted)
    return sheet

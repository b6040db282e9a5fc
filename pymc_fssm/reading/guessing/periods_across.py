"""Find a table whose periods run across a header row, or across several if they are wrapped."""

import math
import re
from collections.abc import Iterable, Sequence
from itertools import pairwise

from pymc_fssm.reading.cells import is_missing, is_number, is_value
from pymc_fssm.reading.doubts import WARNING
from pymc_fssm.reading.guessing import words
from pymc_fssm.reading.guessing.bracket_labels import names_a_group, read_bracket
from pymc_fssm.reading.guessing.group_sets import are_groups
from pymc_fssm.reading.guessing.header import (
    SEARCHED_ROWS,
    counts_columns,
    find_head,
    has_values,
    headers_of,
)
from pymc_fssm.reading.guessing.labels import read_label
from pymc_fssm.reading.guessing.sheet import PeriodRow, Sheet
from pymc_fssm.reading.guessing.view import Rows, View
from pymc_fssm.reading.periods import (
    is_month_name,
    is_part_of_year,
    is_period,
    join_part,
    period_of_header,
    read_period,
)
from pymc_fssm.reading.recipes.matching import plain
from pymc_fssm.reading.recipes.recipe import PARTS_OF_YEAR

# Assumed, in years.
_LONGEST_STEP = 10  # between most of a header's periods, as between censuses
WIDEST_SPACING = 25  # on average, between periods that need no other sign of being years
_SEARCHED_FOR_NAMES = 20  # rows; assumed, as such headers come from programs, and stand first
_CONTINUED = re.compile(r"\bcont(?:inu|'?d|\.)|\bcon\.|suite|fortsetzung|conclu", re.IGNORECASE)


def are_likely_years(years: Iterable[object]) -> bool:
    """Say whether labels that lie far apart may yet be years: they are recent, or round."""
    return all(isinstance(year, int) and (1800 <= year <= 2050 or year % 50 == 0) for year in years)


def _is_period_header(cell: str) -> bool:
    """Say whether a cell is a period, and no change between two, or bracket such as 2000-2999."""
    if not (cell and is_period(cell)):
        return False
    return not words.SUMMARY.search(re.sub(r"\(.*\)|annual average", "", cell))


def _are_amounts(rows: Rows, number: int, found: dict[int, str]) -> bool:
    """Say whether a row's cells only look like years, as the last does in "Q1, 2015, 2140"."""
    first = min(found)
    below = rows[number + 1][first] if number + 1 < len(rows) else ""
    if number and words.TIME.search(rows[number - 1][first]) and is_period(below):
        return len(found) < 4  # the periods run down this column
    labels = map(read_period, found.values())
    years = sorted(label for label in labels if isinstance(label, int))
    if len(years) < 2 or years[-1] - years[0] <= WIDEST_SPACING * (len(years) - 1):
        return False
    return is_period(below) or not is_number(below) or not are_likely_years(years)


def periods_in_row(rows: Rows, number: int) -> dict[int, str]:
    """Return a row's periods by column, if it is a header of several."""
    row = rows[number]
    found = {column: cell for column, cell in enumerate(row) if _is_period_header(cell)}
    if len(found) < 2 or min(found) == 0 or any(map(is_number, row[: min(found)])):
        return {}
    run = {column: row[column] for column in range(min(found), max(found) + 1) if row[column]}
    filled = sum(map(bool, row[min(found) :]))
    are_most = len(found) >= 0.7 * filled or len(found) >= max(0.8 * len(run), 3)
    are_distinct = len(set(map(read_period, found.values()))) > 1
    if not (are_most or len(found) == len(run)) or not are_distinct:
        return {}
    brackets = [cell for cell in row if read_bracket(cell) and not is_period(cell)]
    if _are_amounts(rows, number, found) or len(brackets) > len(found):
        return {}
    # A column of changes, or of an average, may stand among the periods.
    return {c: cell for c, cell in run.items() if c in found or not words.SUMMARY.search(cell)}


def _lone_period(row: Sequence[str], first: int) -> dict[int, str]:
    """Return a row's period by column, if that is all that it holds from the column `first` on."""
    filled = {column: cell for column, cell in enumerate(row) if cell and column >= first}
    return filled if len(filled) == 1 and all(map(is_period, filled.values())) else {}


def follow_the_calendar(cells: Sequence[str]) -> bool:
    """Tell a header of periods from amounts near 2,000, which only look like years."""
    starts = (re.match(r"(?:1[89]|2[056])\d\d", cell) for cell in cells if is_number(cell))
    years = [int(start[0]) if start else math.nan for start in starts]
    steps = [later - earlier for earlier, later in pairwise(years)]
    rising = sum(0 <= step <= _LONGEST_STEP for step in steps)
    falling = sum(0 <= -step <= _LONGEST_STEP for step in steps)
    return 3 * max(rising, falling) >= 2 * len(steps)


def part_of_year(cells: Sequence[str], header: str) -> str | None:
    """Say whether cells are the "quarters", "halves" or "months" of years that are given apart."""
    filled = set(filter(None, cells))
    if not filled or not all(map(is_part_of_year, filled)):
        return None
    if all(map(is_month_name, filled)):
        return "months"
    return next((part for part, name in words.PART_OF_YEAR.items() if name.search(header)), None)


def _under_periods(rows: Rows, number: int, periods: dict[int, str]) -> dict[int, str]:
    """Return the cells of the next row by column, if they are names and no data."""
    second = rows[number + 1] if number + 1 < len(rows) else []
    cells = {c: second[c] for c in range(min(periods), len(second)) if second[c]}
    if not any(is_number(cell) or is_missing(cell) for cell in cells.values()):
        return cells
    # Groups may be numbered under each period.
    starts = [*periods, len(second)]
    runs = {tuple(filter(None, second[start:stop])) for start, stop in pairwise(starts)}
    return cells if len(runs) == 1 and counts_columns(runs.pop()) else {}


def _period_row(rows: Rows, number: int, periods: dict[int, str]) -> PeriodRow:
    """Heed a second header row, of quarters or months, or of several figures for each period."""
    names = _under_periods(rows, number, periods)
    if not names:
        return PeriodRow(number, periods)
    years = {}
    for column in names:
        start = next(c for c in range(column, -1, -1) if rows[number][c])
        if start in periods:
            years[column] = periods[start]
    names = {column: names[column] for column in years}
    distinct = set(names.values())
    if len(set(years.values())) == len(years) or len(distinct) == 1:
        # One column a year is a yearly series, whatever stands below the years.
        return PeriodRow(number, periods, number + 1)
    hint = ""
    if all(re.fullmatch(r"[QT][1-4]|[1-4]Q|IV|I{1,3}", name) for name in distinct):
        hint = "quarter"
    elif distinct <= {"H1", "H2", "S1", "S2"}:
        hint = "half"
    if part := part_of_year(list(distinct), hint):
        joined = {c: join_part(years[c], names[c], PARTS_OF_YEAR[part]) for c in names}
        return PeriodRow(number, joined, number + 1, part=part)
    return PeriodRow(number, years, number + 1, names)


def _unpack(view: View, header: int, column: int) -> int:
    """Split a column such as "unit,geo\\time" into its keys; return how many columns that adds."""
    names = view.rows[header][column].split("\\")[0].split(",")
    body = (row for row in view.rows[header + 1 :] if has_values(row, column))
    if len(names) < 2 or any(row[column].count(",") != len(names) - 1 for row in body):
        return 0
    view.unpack(column, header, names)
    return len(names) - 1


def _labels_below(rows: Rows, number: int, first: int) -> list[tuple[str, ...]]:
    """List the labels, left of the column `first`, of the first data rows under a header."""
    labelled = (row for row in rows[number + 1 : number + 40] if any(row[:first]))
    found = [tuple(map(plain, row[:first])) for row in labelled if has_values(row[first:])]
    return found[:2]


def _find_group_row(sheet: Sheet, period_row: PeriodRow) -> None:
    """Look for the groups' names in the header, under each period or over a run of periods."""
    if period_row.names and are_groups(list(period_row.names.values())):
        sheet.group_row = period_row.second
        return
    if len(set(period_row.periods.values())) == len(period_row.periods):
        return
    for row in range(sheet.head.start, period_row.row):
        starts = (sheet.spanning(row, column) for column in period_row.periods)
        if are_groups([sheet.rows[row][start or 0] for start in starts]):
            sheet.group_row = row


class _RowSorter:
    """Gives each row under a header of periods its part: data, a heading, or another header."""

    def __init__(self, sheet: Sheet, period_row: PeriodRow) -> None:
        self.sheet = sheet
        self.rows = sheet.rows
        self.first = min(period_row.periods)  # the labels stand to the left of this column
        self.top = period_row
        self.current = period_row
        self.heading = sheet.title_row()
        self.seen = set(map(read_period, period_row.periods.values()))

    def sort(self) -> None:
        for number in range(self.sheet.head.stop, len(self.rows)):
            row = self.rows[number]
            if not any(row) or number == self.current.second:
                continue
            if self._repeats_the_header(row):
                stubs = [self.rows[own][: self.first] for own in self.sheet.head]
                if any(row[: self.first]) and row[: self.first] not in stubs:
                    self.heading = number
                continue
            periods = self._other_periods(number)
            if periods and self._goes_on(number, periods):
                continue
            if len(periods) > 2 and follow_the_calendar(row[self.first :]):
                self._end_at(number)
                return
            if not self._is_data(row):
                self.heading = number
                continue
            self._add(number)
            if len(periods) > 2 and self.sheet.possible_end is None:
                self.sheet.possible_end = number

    def _repeats_the_header(self, row: list[str]) -> bool:
        cells = row[self.first :]
        return any(cells) and any(cells == self.rows[own][self.first :] for own in self.sheet.head)

    def _other_periods(self, number: int) -> dict[int, str]:
        row = self.rows[number]
        starts_with_one = is_period(next(filter(None, row[self.first :]), ""))
        if not starts_with_one or any(map(names_a_group, filter(None, row[: self.first]))):
            return {}
        return periods_in_row(self.rows, number) or _lone_period(row, self.first)

    def _goes_on(self, number: int, periods: dict[int, str]) -> bool:
        """Take a row of further periods for the same table's, if the same labels follow it."""
        period_row = _period_row(self.rows, number, periods)
        labels = set(map(read_period, period_row.periods.values()))
        above = _labels_below(self.rows, self.top.row, self.first)
        is_alike = above == _labels_below(self.rows, number, self.first)
        stubs = {plain("".join(self.rows[row][: self.first])) for row in (number, self.top.row)}
        same_stub = len(stubs - {""}) < 2
        if labels & self.seen or not (is_alike and same_stub) or self._has_new_title():
            return False
        self.current = period_row
        self.seen |= labels
        self.heading = self.sheet.headings.get(self.sheet.body[0]) if self.sheet.body else None
        return True

    def _has_new_title(self) -> bool:
        body = self.sheet.body
        if self.heading is None or not body or self.heading < body[-1]:
            return False
        title = self.sheet.text(self.heading)
        earlier = {re.sub(r"\d", "", text) for text in self.sheet.titles()}
        return re.sub(r"\d", "", title) not in earlier and not _CONTINUED.search(title)

    def _end_at(self, number: int) -> None:
        """Stop at another table, with periods of its own; its numbers must not go under these."""
        note = f"Row {self.sheet.line(number)} begins another table, which --range reads."
        below = self.rows[number + 1 : number + SEARCHED_ROWS]
        has_groups = any(names_a_group(cell) for row in below for cell in row[: self.first] if cell)
        self.sheet.notes.append(WARNING + note if has_groups else note)

    def _is_data(self, row: list[str]) -> bool:
        cells = list(filter(None, (row[column] for column in self.current.periods)))
        if cells:
            return any(is_value(cell) or is_missing(cell) for cell in cells)
        label = row[self.first - 1]
        is_group = len(label) < 30 and bool(read_label(label))
        return is_group or sum(map(bool, row)) > 2  # a database's row without values

    def _add(self, number: int) -> None:
        self.sheet.body.append(number)
        if self.heading is not None:
            self.sheet.headings[number] = self.heading
        if self.current is not self.top:
            self.sheet.wrapped[number] = self.current


def _with_lone_start(rows: Rows, number: int, periods: dict[int, str]) -> int:
    """Return the row of a single period above, with which a wrapped table begins, or `number`."""
    first = min(periods)
    labels = _labels_below(rows, number, first)
    for earlier in range(number):
        if _lone_period(rows[earlier], first) and not any(rows[earlier][:first]):
            has_own_rows = any(has_values(row[first:]) for row in rows[earlier + 1 : number])
            if has_own_rows and _labels_below(rows, earlier, first) == labels:
                return earlier
    return number


def find_period_row(rows: Rows) -> int | None:
    """Return the first header of periods, unless data with periods down a column come first."""
    for number, row in enumerate(rows[:SEARCHED_ROWS]):
        if periods := periods_in_row(rows, number):
            return _with_lone_start(rows, number, periods)
        if sum(map(is_number, row)) > 1 and any(map(is_period, row)):
            return None
    return None


def _dated_names(rows: Rows, number: int) -> PeriodRow | None:
    """Read a header such as "income_2019, income_2020", in which only the year changes."""
    periods = {}
    names = {}
    for column, cell in enumerate(rows[number]):
        if column and (period := period_of_header(cell)) != cell:
            periods[column] = period
            names[column] = cell.replace(period, "*")
    is_repeated = len(set(names.values())) < len(names) and len(set(periods.values())) > 1
    if not is_repeated or any(names_a_group(name.replace("*", "")) for name in names.values()):
        return None
    return PeriodRow(number, periods, number, names)


def sheet_of_dated_names(view: View) -> Sheet | None:
    """Read a table whose periods are a part of its columns' names; None if it is no such."""
    numbers = range(min(len(view.rows), _SEARCHED_FOR_NAMES))
    period_row = next(filter(None, (_dated_names(view.rows, number) for number in numbers)), None)
    return None if period_row is None else _sheet_under(view, period_row)


def _sheet_under(view: View, period_row: PeriodRow) -> Sheet:
    top = find_head(view.rows, period_row.row + 1).start
    head = range(top, (period_row.second or period_row.row) + 1)
    sheet = Sheet(view, head, headers_of(view.rows, head), period_row=period_row)
    _find_group_row(sheet, period_row)
    _RowSorter(sheet, period_row).sort()
    return sheet


def sheet_across(view: View, number: int) -> Sheet:
    """Read the table under the header of periods in the row `number`."""
    rows = view.rows
    periods = periods_in_row(rows, number) or _lone_period(rows[number], 1)
    added = _unpack(view, number, min(periods) - 1)
    period_row = _period_row(rows, number, {c + added: text for c, text in periods.items()})
    return _sheet_under(view, period_row)

"""Find the header, the periods and the data rows among a file's titles and footnotes."""

import math
import re
from collections.abc import Callable, Iterable
from itertools import pairwise

from pymc_fssm.data.calendar import MONTHS
from pymc_fssm.data.errors import DataError, listed
from pymc_fssm.reading import words
from pymc_fssm.reading.accounts import WARNING
from pymc_fssm.reading.cells import is_error, is_missing, is_number
from pymc_fssm.reading.grid import Grid
from pymc_fssm.reading.labels import read_label
from pymc_fssm.reading.options import ReadOptions
from pymc_fssm.reading.periods import is_period, read_period
from pymc_fssm.reading.sheet import Sheet, find_column, is_numeric

Rows = list[list[str]]
_SEARCHED = 500  # rows in which the table must begin
_LONGEST_STEP = 10  # years between most of a header's periods, as between censuses
_PARTS = {
    **{roman: str(n) for n, roman in enumerate(("i", "ii", "iii", "iv"), 1)},
    **{name.lower()[:size]: str(n) for n, name in enumerate(MONTHS, 1) for size in (3, 9)},
}


def _has_values(row: list[str], skip: int = -1) -> bool:
    return any(
        is_number(cell) or is_error(cell) for c, cell in enumerate(row) if c != skip and cell
    )


def _part_of_year(year: str, part: str, kind: str) -> str:
    """Join a year and a cell such as 2, Q2, II or March, of a `kind` in `PART_OF_YEAR`."""
    number = _PARTS.get(part.lower().strip(".")) or re.sub(r"\D", "", part)
    return f"{read_period(year) or year}{kind}{number}" if number else year


def _kind_of_parts(cells: list[str], header: str) -> str | None:
    """Say whether cells are quarters ("Q"), halves ("H") or months ("M") of years given apart."""
    own = {cell.lower().strip(".") for cell in cells if cell}
    if own and all(cell in _PARTS and not cell.startswith("i") for cell in own):
        return "M"
    if not own or not all(cell in _PARTS or re.fullmatch(r"\D*\d\d?\D*", cell) for cell in own):
        return None
    return next((kind for kind, name in words.PART_OF_YEAR.items() if name.search(header)), None)


def _are_likely(years: Iterable[object]) -> bool:
    """Say whether labels that lie far apart may yet be years: they are recent, or round."""
    return all(isinstance(year, int) and (1800 <= year <= 2050 or year % 50 == 0) for year in years)


def _periods_across(rows: Rows, number: int) -> dict[int, str]:
    """Return a row's periods by column, if it is a header of them."""
    row = rows[number]
    found = {c: cell for c, cell in enumerate(row) if cell and is_period(cell)}
    if len(found) < 2 or min(found) == 0 or any(is_number(row[c]) for c in range(min(found))):
        return {}
    run = {c: row[c] for c in range(min(found), max(found) + 1) if row[c]}
    after = sum(map(bool, row[min(found) :]))
    years = sorted(label for cell in found.values() if isinstance(label := read_period(cell), int))
    below = rows[number + 1][min(found)] if number + 1 < len(rows) else ""
    # In "Q1, 2015, 2140" the last is an amount that only looks like a year.
    far_apart = len(years) > 1 and years[-1] - years[0] > 25 * (len(years) - 1)
    scattered = far_apart and (is_period(below) or not is_number(below) or not _are_likely(years))
    heads_periods = (
        number
        and words.TIME.search(rows[number - 1][min(found)])
        and is_period(below)
        and len(found) < 4
    )
    mostly = (
        len(found) >= 0.7 * after or len(found) >= max(0.8 * len(run), 3) or len(found) == len(run)
    )
    distinct = len(set(map(read_period, found.values()))) > 1
    if not (mostly and distinct) or scattered or heads_periods:
        return {}
    # A column of changes, or of an average, may stand among the periods.
    return {c: cell for c, cell in run.items() if c in found or not words.SUMMARY.search(cell)}


def _follow_the_calendar(cells: list[str]) -> bool:
    """Tell a header of periods from amounts near 2,000, which only look like years."""
    starts = (re.match(r"(?:1[89]|2[056])\d\d", cell) for cell in cells if is_number(cell))
    years = [int(start[0]) if start else math.nan for start in starts]
    steps = [later - earlier for earlier, later in pairwise(years)]
    rising = sum(0 <= step <= _LONGEST_STEP for step in steps)
    falling = sum(0 <= -step <= _LONGEST_STEP for step in steps)
    return 3 * max(rising, falling) >= 2 * len(steps)


def _head(rows: Rows, first: int) -> range:
    """Return the header rows above the row `first`, up to a title or a gap."""
    last = first
    while last and sum(map(bool, rows[last - 1])) < 2 and not any(rows[last - 1][1:]):
        last -= 1
    start = last
    while start and any(rows[start - 1][1:]) and last - start < 8:
        start -= 1
    return range(start, last)


def _headers(rows: Rows, head: range) -> list[list[str]]:
    return [[rows[r][c] for r in reversed(head) if rows[r][c]] for c in range(len(rows[0]))]


def _unpack(grid: Grid, header: int, column: int) -> int:
    """Split a column such as "unit,geo\\time" into its keys; return how many columns that adds."""
    names = grid.rows[header][column].split("\\")[0].split(",")
    body = [row for row in grid.rows[header + 1 :] if _has_values(row, column)]
    if len(names) < 2 or any(row[column].count(",") != len(names) - 1 for row in body):
        return 0
    for number, row in enumerate(grid.rows):
        parts = names if number == header else row[column].split(",", len(names) - 1)
        row[column : column + 1] = [p.strip() for p in parts] + [""] * (len(names) - len(parts))
    numbers = list(grid.column_numbers)
    grid.column_numbers = (
        numbers[:column] + numbers[column : column + 1] * len(names) + numbers[column + 1 :]
    )
    return len(names) - 1


def _under_periods(sheet: Sheet, value: str | None) -> None:
    """Heed a second header row, of quarters or months, or of several figures for each period."""
    rows, across = sheet.grid.rows, sheet.across
    second = rows[sheet.head.stop] if sheet.head.stop < len(rows) else []
    columns = [c for c in range(min(across), len(second)) if second[c]]
    if not columns or any(is_number(second[c]) or is_missing(second[c]) for c in columns):
        return
    years = {c: across[max(own for own in across if own <= c)] for c in columns}
    names = list(dict.fromkeys(second[c] for c in columns))
    sheet.head = range(sheet.head.start, sheet.head.stop + 1)
    hint = "quarter" * all(re.fullmatch(r"[QT][1-4]|[1-4]Q|IV|I{1,3}", name) for name in names)
    if len(set(years.values())) == len(years) or len(names) == 1:
        return  # one column a year is a yearly series, whatever stands below the years
    if kind := _kind_of_parts(names, "half" if set(names) <= {"H1", "H2", "S1", "S2"} else hint):
        sheet.across = {c: _part_of_year(years[c], second[c], kind) for c in columns}
    else:
        usable = [name for name in names if "error" not in words.measures_in(name)]
        usable = (
            [name for name in names if name.casefold() == value.casefold()] if value else usable
        )
        totals = [name for name in usable if words.TOTAL.match(name)]
        if len(usable) > 1 and totals == names[:1]:
            usable = totals
            sheet.notes.append(
                f"{WARNING}Each period has the columns {', '.join(names)}, of which the first is "
                "read. Pick another with --value."
            )
        if len(usable) != 1:
            raise DataError(
                f"Each period has the columns {', '.join(names)}. Pick one with --value."
            )
        sheet.across = {c: years[c] for c in columns if second[c] == usable[0]}


def _across_sheet(grid: Grid, header: int, across: dict[int, str], value: str | None) -> Sheet:
    added, rows = _unpack(grid, header, min(across) - 1), grid.rows
    across = {c + added: cell for c, cell in across.items()}
    head = range(_head(rows, header + 1).start, header + 1)
    sheet = Sheet(grid, head, [], [], None, across)
    _under_periods(sheet, value)
    sheet.headers, first = _headers(rows, sheet.head), min(across)
    heading = _title_row(sheet)
    for number in range(sheet.head.stop, len(rows)):
        row = rows[number]
        cells = [row[c] for c in sheet.across]
        like_periods = (
            any(cells)
            and len(_periods_across(rows, number)) > 2
            and not any(map(read_label, row[:first]))
        )
        if any(row[first:] == rows[r][first:] for r in sheet.head) and any(cells):
            heading = (
                number if row[:first] != rows[header][:first] and any(row[:first]) else heading
            )
        elif like_periods and _follow_the_calendar(row[first:]):
            # Another table, with periods of its own; its numbers must not go under these.
            sheet.notes.append(
                f"Row {sheet.line(number)} begins another table, which --range reads."
            )
            break
        elif any(
            is_number(cell) or (cell and is_missing(cell)) or is_error(cell) for cell in cells
        ) or (not any(cells) and len(row[first - 1]) < 30 and read_label(row[first - 1])):
            sheet.body.append(number)
            if like_periods and sheet.possible_end is None:
                sheet.possible_end = number
            if heading is not None:
                sheet.headings[number] = heading
        elif any(row):
            heading = number
    return sheet


def _title_row(sheet: Sheet) -> int | None:
    """Return the nearest line above the header, which heads the rows until another does."""
    return next((r for r in reversed(range(sheet.head.start)) if any(sheet.grid.rows[r])), None)


def _first_dated(rows: Rows, column: int, test: Callable[[str], bool]) -> int | None:
    """Return the first data row, if this column mostly holds what `test` takes for periods."""
    dated = {
        r
        for r, row in enumerate(rows)
        if row[column] and test(row[column]) and sum(map(bool, row)) > 1
    }
    # A title may hold a date, but is not followed by numbers.
    first = next((r for r in sorted(dated) if _has_values(rows[r], column)), None)
    if first is None:
        return None
    while first - 1 in dated:
        first -= 1
    labelled = sum(bool(row[column]) and _has_values(row, column) for row in rows[first:])
    return first if len(dated) >= labelled / 3 else None


def _time_column(grid: Grid, name: str | None) -> tuple[int, int] | None:
    """Return the column of periods and the first data row."""
    rows, candidates = grid.rows[:_SEARCHED], {}
    for column in range(min(len(rows[0]), 300)):
        for test in (is_period, str.isdecimal):
            if (first := _first_dated(rows, column, test)) is not None:
                candidates[column] = first, test is is_period
                break
    if not candidates:
        return None
    firsts = [first for first, dated in candidates.values() if dated]
    headers = _headers(rows, _head(rows, min(firsts or [f for f, _ in candidates.values()])))
    if name:
        column = find_column(headers, grid.column_numbers, name)
        if column not in candidates:
            raise DataError(f"The column {name!r} does not hold periods. Name another with --time.")
        return column, candidates[column][0]
    named = {c for c in candidates if any(map(words.TIME.search, headers[c][:2]))}

    def is_calendar(column: int) -> bool:  # amounts near 2,000 look like years, but lie scattered
        labels = {read_period(row[column]) for row in rows[candidates[column][0] :]} - {None}
        years = [label for label in labels if isinstance(label, int)]
        return candidates[column][1] and (not years or max(years) - min(years) <= 25 * len(years))

    usable = [c for c in candidates if c in named or is_calendar(c)]
    usable = [c for c in usable if c in named or not any(map(read_label, headers[c][:1]))] or usable
    stamps = {c for c in usable if any(map(words.STAMP.search, headers[c][:2]))}
    if any(candidates[c][1] for c in usable if c not in stamps):
        usable = [c for c in usable if c not in stamps]
    if not usable and 0 in candidates:
        years = [read_period(row[0]) for row in rows[candidates[0][0] :] if _has_values(row, 0)]
        usable = [0] if _are_likely(years) else []
    if not usable:
        return None
    column = max(
        usable, key=lambda c: (candidates[c][1] and c in named, c in named, candidates[c][1], -c)
    )
    return column, candidates[column][0]


def _sort_rows(sheet: Sheet, column: int) -> None:
    """Give every row below the header its part: data, a heading, or a row that is set aside."""
    rows, heading = sheet.grid.rows, _title_row(sheet)
    header_rows, aside = [rows[r] for r in sheet.head], []
    for number in range(sheet.head.stop, len(rows)):
        row = rows[number]
        label = row[column]
        if label.isdecimal() and len(label) == 4 and sum(map(bool, row)) > 1:
            is_data = True  # the usual row, decided quickly
        elif not any(row) or row in header_rows or (label and label in sheet.headers[column]):
            continue  # the header again, on a new page
        elif _has_values(row, column):
            words_of = label or next((cell for cell in row if cell and not is_number(cell)), "")
            is_data = (
                is_period(label)
                or not words.SUMMARY.search(words_of)
                or (
                    not label
                    and column > 0
                    and bool(row[column + 1 :][:1])
                    and not is_number(row[column + 1])
                )
            )
            aside += [] if is_data else [f"{sheet.line(number)} ({words_of})"]
        else:
            is_data = is_period(label) and not any(len(cell) > 30 for cell in row[column:])
            heading = heading if is_data or sum(map(bool, row)) > 2 else number
        if is_data:
            sheet.body.append(number)
            if heading is not None:
                sheet.headings[number] = heading
    if aside:
        sheet.notes.append(f"Rows that are no periods were left out: {listed(aside, 12)}.")


def _down_sheet(grid: Grid, column: int, first: int) -> Sheet:
    rows, sizes = grid.rows, None
    # A first period that is mistyped must not pass for a header.
    while first and is_number(rows[first - 1][column]) and _has_values(rows[first - 1], column):
        first -= 1
    if (
        first > 1
        and words.SIZES.search(rows[first - 1][column])
        and _has_values(rows[first - 1], column)
        and any(rows[first - 2][1:])
    ):
        sizes = first - 1
    head = _head(rows, sizes or first)
    # Rows of numbers above the first period, such as a total, are no header.
    while (
        len(head) > 1
        and words.SUMMARY.search(rows[head[-1]][column])
        and _has_values(rows[head[-1]], column)
    ):
        head = head[:-1]
    sheet = Sheet(grid, head, _headers(rows, head), [], column, sizes=sizes)
    _sort_rows(sheet, column)
    if sizes in sheet.body:
        sheet.body.remove(sizes)
    _refuse_overflow(sheet)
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
    others = [sheet.cells(other) for other in sheet.others(column)]
    has_groups = sum(map(is_numeric, others)) > 1 or any(
        read_label(c[0]) for c in others if not is_numeric(c)
    )
    has_fifth = any("5" in cell for cell in sheet.cells(column))
    return sheet.name(column).casefold() == "q" and (has_fifth or not has_groups)


def _join_parts(sheet: Sheet, time: int, options: ReadOptions) -> None:
    """Join the years with a column of their quarters, halves or months."""
    rows = sheet.grid.rows
    for column in sheet.others():
        name = sheet.name(column)
        if not (abs(column - time) == 1 or words.TIME.search(name)):
            continue
        kind = _kind_of_parts(sheet.cells(column), name)
        if not kind or _names_groups(sheet, column, options):
            continue
        if not all(isinstance(read_period(cell), int) for cell in sheet.cells(time) if cell):
            return
        sheet.fill_down(time)
        sheet.spent.add(column)
        if _divides_years(sheet, time, column, options):
            for row in sheet.body:
                rows[row][time] = _part_of_year(rows[row][time], rows[row][column], kind)
            return
        sheet.notes.append(f"The periods are years, and the column {name!r} is no part of them.")


def _refuse_overflow(sheet: Sheet) -> None:
    """Refuse a row with more cells than the header, as an unquoted comma leaves."""
    width = max((c + 1 for c, cells in enumerate(sheet.headers) if cells), default=0)
    for row in sheet.body if sheet.grid.delimiter and 0 < width < len(sheet.headers) else ():
        if _has_values(sheet.grid.rows[row][width:]):
            raise DataError(
                f"Row {sheet.line(row)} has more values than the header's {width} columns. If a "
                "number there holds the delimiter, put it in quotes."
            )


def _single_period(grid: Grid) -> Sheet:
    """Read a table of one period, which heads its only column or stands in its title."""
    rows = grid.rows
    first = next(
        (
            r
            for r, row in enumerate(rows[:_SEARCHED])
            if r and _has_values(row[1:]) and not any(map(is_period, row[1:2]))
        ),
        0,
    )
    years = {
        year for row in rows[:first] for year in re.findall(r"\b(?:19|20)\d\d\b", " ".join(row))
    }
    if len(years) != 1:
        raise DataError(
            "No periods were found. The table needs them (such as 2024, 1994/95, 2024Q1 or dates) "
            "down a column or across a row; name the column with --time, or the cells with --range."
        )
    year, head = years.pop(), _head(rows, first)
    for number, row in enumerate(rows):
        row.append(
            "period" if number in head else year if number >= first and _has_values(row[1:]) else ""
        )
    grid.column_numbers = [*grid.column_numbers, grid.column_numbers[-1] + 1]
    sheet = Sheet(grid, head, _headers(rows, head), [], len(rows[0]) - 1)
    _sort_rows(sheet, len(rows[0]) - 1)
    sheet.notes.append(f"The table has one period, {year}, which is named above it.")
    return sheet


def find_sheet(grid: Grid, options: ReadOptions) -> Sheet:
    """Find the table in a grid, with its periods down a column or across a row."""
    rows, sheet = grid.rows, None
    for number, row in enumerate(rows[:_SEARCHED] if not options.time else ()):
        if across := _periods_across(rows, number):
            sheet = _across_sheet(grid, number, across, options.value)
            break
        if sum(map(is_number, row)) > 1 and any(map(is_period, row)):
            break
    if sheet is None:
        found = _time_column(grid, options.time)
        sheet = _down_sheet(grid, *found) if found else _single_period(grid)
    # A name is often written only beside the first row of its block.
    for column in sheet.others():
        cells, name = sheet.cells(column), sheet.name(column)
        if cells and cells[0] and not all(cells) and not words.REMARK.search(name):
            before = column < (min(sheet.across) - 1 if sheet.time is None else sheet.time)
            if (before or words.CODE.search(name)) and (
                words.CODE.search(name) or not is_numeric(cells)
            ):
                sheet.fill_down(column)
    if sheet.time is not None and sheet.body:
        _join_parts(sheet, sheet.time, options)
    return sheet

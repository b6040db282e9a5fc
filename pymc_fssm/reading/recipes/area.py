"""The rows and the columns of a block's values, and the text to which a pointer leads."""

from collections.abc import Hashable, Sequence
from functools import cached_property

from pymc_fssm.data.errors import DataError, listed
from pymc_fssm.reading.addresses import (
    CELL,
    ROW,
    letter,
    parse_cell,
    parse_span,
    position,
    row_name,
)
from pymc_fssm.reading.cells import is_missing, is_value
from pymc_fssm.reading.grid import Grid
from pymc_fssm.reading.periods import (
    is_period,
    is_period_alone,
    join_part,
    period_of_header,
    periods_in,
)
from pymc_fssm.reading.recipes.matching import matches, plain
from pymc_fssm.reading.recipes.recipe import (
    COLUMN_POINTER,
    FILE_NAME,
    HEADING,
    PARTS_OF_YEAR,
    SHEET_NAME,
    Block,
    Pairs,
)

ONLY_PERIOD = "1"  # the label of a table that names no period


def column_text(grid: Grid, pointer: str, row: int) -> str:
    """Return a row's cell in a column such as "A", or a packed key such as "A.2"."""
    column, _, part = pointer.partition(".")
    text = grid.cell(row, position(column))
    if not part:
        return text
    keys = text.split(",")
    return keys[int(part) - 1].strip() if int(part) <= len(keys) else ""


def _only_period(text: str, source: str) -> str:
    found = periods_in(text)
    if len(found) != 1:
        raise DataError(
            f"{source}, {text[:80]!r}, names {listed(found) or 'no period'}. Give the table's "
            "period with --period."
        )
    return found[0]


class Area:
    """A block laid on a grid. Rows of text among its rows are headings or notes, and no data."""

    def __init__(self, grid: Grid, block: Block, by: Pairs) -> None:
        self.grid = grid
        self.block = block
        self.by = by
        self.has_period_column = bool(COLUMN_POINTER.fullmatch(block.periods))
        self.has_period_row = bool(ROW.fullmatch(block.periods))
        self._labels = {plain(label) for label, _ in block.groups} if block.labels else set()
        self._texts: dict[str, dict[int, str]] = {}
        places = ",".join(key for key, _ in block.groups)
        rows = places if block.groups_are_rows else block.rows
        columns = places if block.groups_are_columns else block.columns
        self.listed_rows = [row for row in parse_span(rows, len(grid.rows)) if grid.rows[row]]
        self.listed_columns = parse_span(columns, grid.width)
        self.data_rows = list(filter(self._is_data, self.listed_rows))

    def _is_data(self, row: int) -> bool:
        block = self.block
        if block.groups_are_rows:
            return True
        if self._is_skipped(row) or self._repeats_the_periods(row):
            return False
        cells = self.grid.rows[row]
        if self.has_period_column:
            own = position(block.periods.partition(".")[0])
            if any(map(is_value, cells[own + 1 :])) or any(map(is_value, cells[:own])):
                return True
            period = column_text(self.grid, block.periods, row)
            if period or block.periods not in block.fill_down:
                return is_period_alone(period) and all(len(cell) <= 30 for cell in cells[own:])
        elif any(map(is_value, cells)):
            return True
        if COLUMN_POINTER.fullmatch(block.labels):
            return plain(column_text(self.grid, block.labels, row)) in self._labels
        return any(cell and is_missing(cell) for cell in cells[1:])

    def _is_skipped(self, row: int) -> bool:
        if not self.block.skip:
            return False
        label = column_text(self.grid, self.block.periods, row) if self.has_period_column else ""
        label = label or next(filter(None, self.grid.rows[row]))
        return any(matches(label, pattern) for pattern in self.block.skip)

    def _repeats_the_periods(self, row: int) -> bool:
        if not self.has_period_row:
            return False
        header = position(self.block.periods)
        cell = self.grid.cell
        return all(cell(row, column) == cell(header, column) for column in self.listed_columns)

    @cached_property
    def _headings(self) -> dict[int, str]:
        if self.block.headings:
            headings = set(parse_span(self.block.headings, len(self.grid.rows)))
        else:
            texts = set(self.listed_rows) - set(self.data_rows)
            # A header that is printed again has more cells than a heading.
            headings = {row for row in texts if sum(map(bool, self.grid.rows[row])) <= 2}
            headings = {row for row in headings if not self._is_skipped(row)}
        found = {}
        latest = ""
        for row in sorted(headings.union(self.data_rows)):
            if row in headings:
                latest = self.grid.heading(row)
            found[row] = latest
        return found

    def _down(self, pointer: str) -> dict[int, str]:
        """Return a column's text by data row."""
        found: dict[int, str] = {}
        for row in self.data_rows:
            found[row] = column_text(self.grid, pointer, row)
            if not found[row] and pointer in self.block.fill_down:
                found[row] = self._above(pointer, row, found)
        return found

    def _above(self, pointer: str, row: int, known: dict[int, str]) -> str:
        """Return a column's nearest text above `row`, passing over the rows without numbers."""
        for earlier in reversed(range(row)):
            if earlier in known:
                return known[earlier]
            text = column_text(self.grid, pointer, earlier)
            if text and any(map(is_value, self.grid.rows[earlier])):
                return text
        return ""

    def _across(self, pointer: str) -> dict[int, str]:
        """Return a row's text by column. A header is often written once for several columns."""
        found = {}
        latest = ""
        for column in range(self.grid.width):
            latest = self.grid.cell(position(pointer), column) or latest
            found[column] = latest
        return found

    def texts(self, pointer: str) -> dict[int, str]:
        """Return the text to which a pointer leads: by column if it is a row, and else by row."""
        if pointer == HEADING:
            return self._headings
        if pointer not in self._texts:
            self._texts[pointer] = (self._across if pointer.isdecimal() else self._down)(pointer)
        return self._texts[pointer]

    def look_up(self, pointer: str, cells: Sequence[tuple[int, int]]) -> list[str]:
        """Return the text to which a pointer leads from each of `cells`."""
        texts = self.texts(pointer)
        axis = 1 if pointer.isdecimal() else 0
        return [texts[cell[axis]] for cell in cells]

    def _kept(self, lines: list[int], of_columns: bool) -> list[int]:
        """Apply the conditions of `where` that bear on columns, or those that bear on rows."""
        for pointer, pattern in self.block.where:
            if pointer.isdecimal() != of_columns:
                continue
            texts = self.texts(pointer)
            found = dict.fromkeys(texts[line] for line in lines)
            lines = [line for line in lines if matches(texts[line], pattern)]
            if not lines:
                raise DataError(
                    f"No {'column' if of_columns else 'row'} has {pointer}={pattern}. It holds "
                    f"{listed(found, 50)}."
                )
        return lines

    @cached_property
    def columns(self) -> list[int]:
        """The columns of the values."""
        columns = self.listed_columns
        if self.has_period_row and not self.block.groups_are_columns:
            columns = list(filter(self._has_a_period, columns))
        return self._kept(columns, of_columns=True)

    def _has_a_period(self, column: int) -> bool:
        """Pass over skipped periods, and the columns of flags or of nothing between the others."""
        period = self.texts(self.block.periods)[column]
        if any(matches(period, pattern) for pattern in self.block.skip):
            return False
        if is_period(self.grid.cell(position(self.block.periods), column)):
            return True
        return any(is_value(self.grid.cell(row, column)) for row in self.data_rows)

    @cached_property
    def series(self) -> dict[Hashable, list[int]]:
        """The rows of each series. Without `by` the one key is None."""
        rows = self._kept(self.data_rows, of_columns=False)
        keys = [self.texts(pointer) for _, pointer in self.by]
        if not keys:
            return {None: rows}
        found: dict[Hashable, list[int]] = {}
        for row in rows:
            key = tuple(texts[row] for texts in keys)
            found.setdefault(key if len(key) > 1 else key[0], []).append(row)
        return found

    def periods(self, cells: Sequence[tuple[int, int]]) -> list[str]:
        """Return each cell's period, as it is written."""
        block = self.block
        if self.has_period_column or self.has_period_row:
            periods = self.look_up(block.periods, cells)
            if self.has_period_row:
                periods = list(map(period_of_header, periods))
        elif block.periods == HEADING:
            periods = [_only_period(text, "A heading") for text in self.look_up(HEADING, cells)]
        else:
            periods = [self._one_period()] * len(cells)
        for key, unit in PARTS_OF_YEAR.items():
            if pointer := getattr(block, key):
                pairs = zip(periods, self.look_up(pointer, cells), strict=True)
                periods = [join_part(year, part, unit) for year, part in pairs]
        return periods

    def _one_period(self) -> str:
        pointer = self.block.periods
        if pointer == FILE_NAME:
            return _only_period(self.grid.file_stem, "The file's name")
        if pointer == SHEET_NAME:
            return _only_period(self.grid.sheet_name, "The sheet's name")
        if pointer:
            return _only_period(self.grid.cell(*parse_cell(pointer)), f"The cell {pointer}")
        return self.block.period or ONLY_PERIOD

    def period_place(self, row: int, column: int) -> str:
        """Say where a value's period is written."""
        pointer = self.block.periods
        if self.has_period_column:
            return f"Row {row_name(row)}, column {pointer}"
        if self.has_period_row:
            return f"Row {pointer}, column {letter(column)}"
        return f"The cell {pointer}" if CELL.fullmatch(pointer) else "The table's period"

    def check_widths(self) -> None:
        """Refuse a row of text that is wider than the first, as an unquoted comma leaves."""
        rows = self.grid.rows
        if not (self.grid.delimiter and self.data_rows and self.data_rows[0]):
            return
        first = self.data_rows[0]
        width = max(map(len, rows[: first + 1]))
        is_headed = width > max(self.listed_columns, default=width)
        for row in self.data_rows if is_headed else ():
            if any(map(is_value, rows[row][width:])):
                raise DataError(
                    f"Row {row_name(row)} has more values than the {width} of those above. If a "
                    "number there holds the delimiter, put it in quotes."
                )

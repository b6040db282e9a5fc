"""Find the numbers among and beside a recipe's cells that it does not account for."""

from collections.abc import Hashable, Iterable, Iterator
from contextlib import suppress
from dataclasses import replace
from functools import cached_property

from pymc_fssm.data.errors import DataError, listed, series_label
from pymc_fssm.reading.addresses import COLUMN, ROW, cell_name, letter, position, row_name, runs
from pymc_fssm.reading.cells import is_value
from pymc_fssm.reading.doubts import WARNING
from pymc_fssm.reading.periods import is_period_alone, read_period
from pymc_fssm.reading.recipes.area import Area
from pymc_fssm.reading.recipes.figures import Source
from pymc_fssm.reading.recipes.matching import for_any_year, matches
from pymc_fssm.reading.recipes.recipe import MAIN_KINDS, PARTS_OF_YEAR, Block, Recipe
from pymc_fssm.reading.recipes.tabulation import Cell

Unread = tuple[str, str]  # a row's number or a column's letter, and its label

_POINTERS = ("periods", "labels", "lower", "upper", "sizes", *PARTS_OF_YEAR)
_MOST_UNUSED = 200  # assumed: a longer list would bury the recipe


class Surroundings:
    """A recipe's main figures on a sheet, and what stands round them."""

    def __init__(self, source: Source) -> None:
        self.selector = source.selector
        self.recipe = source.recipe
        self.grid = source.selector.grid
        self.areas = {block: self._area(block) for block in source.recipe.figures}
        main = (area for block, area in self.areas.items() if block.kind in MAIN_KINDS)
        self.main = [area for area in dict.fromkeys(main) if area.data_rows and area.columns]
        pointers = [pointer for _, pointer in self.recipe.by]
        for block in self.areas:
            pointers += [getattr(block, key) for key in _POINTERS]
            pointers += dict(block.where)
        self.pointers = {pointer.partition(".")[0] for pointer in pointers}

    def _area(self, block: Block) -> Area:
        return self.selector.area(replace(block, series=()), self.recipe.by)

    def _has_values(self, rows: Iterable[int], columns: list[int]) -> bool:
        return any(is_value(self.grid.cell(row, column)) for row in rows for column in columns)

    def _rows_in_use(self, area: Area) -> set[int]:
        """Return the rows that any block takes in these columns, or points to."""
        rows = {position(pointer) for pointer in self.pointers if ROW.fullmatch(pointer)}
        for other in self.areas.values():
            if not set(other.listed_columns).isdisjoint(area.columns):
                rows.update(other.listed_rows)
        return rows

    def _rows_beside(self, area: Area) -> Iterator[list[int]]:
        """Yield the filled rows that lead away from each end of the block, up to another's."""
        in_use = self._rows_in_use(area)
        for first, last in runs(area.listed_rows):
            for away in (range(first)[::-1], range(last + 1, len(self.grid.rows))):
                rows = []
                for row in away:
                    if row in in_use:
                        break
                    if self.grid.rows[row]:
                        rows.append(row)
                yield rows

    def _periods_down(self, area: Area) -> Iterator[Cell]:
        column = position(area.block.periods.partition(".")[0])
        own = set(area.texts(area.block.periods).values())
        for rows in self._rows_beside(area):
            for row in [row for row in rows[:3] if self._has_values([row], area.columns)][:1]:
                text = self.grid.cell(row, column)
                adjoins = not {row - 1, row + 1}.isdisjoint(area.listed_rows)
                if is_period_alone(text) and (adjoins or text not in own):
                    yield row, column

    @cached_property
    def _periods_in_headers(self) -> set[object]:
        rows = {position(block.periods) for block in self.areas if ROW.fullmatch(block.periods)}
        return {read_period(self.grid.cell(row, c)) for row in rows for c in range(self.grid.width)}

    def _periods_across(self, area: Area) -> Iterator[Cell]:
        """Yield periods next to the block's, and other ones under a header like its own."""
        header = position(area.block.periods)
        start = area.listed_columns[0]
        for column in (start - 1, area.listed_columns[-1] + 1):
            is_free = not any(column in other.listed_columns for other in self.main)
            if column >= 0 and is_free and is_period_alone(self.grid.cell(header, column)):
                yield header, column
        stub = [self.grid.cell(header, column) for column in range(start)]
        for row, cells in enumerate(self.grid.rows):
            filled = [column for column, cell in enumerate(cells) if cell and column >= start]
            is_alike = filled and (cells[:start] == stub or not any(cells[:start]))
            first = cells[filled[0]] if is_alike else ""
            if is_period_alone(first) and read_period(first) not in self._periods_in_headers:
                yield row, filled[0]

    def periods(self) -> list[str]:
        """Name the cells outside the recipe's that hold a period, as when the file has grown."""
        cells: list[Cell] = []
        for area in self.main:
            if area.has_period_row:
                cells += self._periods_across(area)
            elif area.has_period_column and not area.block.groups_are_rows:
                cells += self._periods_down(area)
        return [cell_name(*cell) for cell in dict.fromkeys(cells)]

    def _row(self, row: int) -> Unread:
        texts = (cell for cell in self.grid.rows[row] if cell and not is_value(cell))
        return row_name(row), next(texts, "")

    def _passed_over(self, area: Area, key: Hashable, read: set[Cell]) -> Iterator[Unread]:
        cells = [(row, column) for row in area.series.get(key, ()) for column in area.columns]
        cells = [cell for cell in cells if cell not in read and is_value(self.grid.cell(*cell))]
        if area.block.labels:
            return (("", text) for text in area.look_up(area.block.labels, cells))
        return (self._row(row) for row, _ in cells)

    def _among(self) -> Iterator[Unread]:
        """Yield the labels, and the rows without limits, within the blocks that none takes."""
        loose = [area for area in self.main if area.block.labels or not area.block.groups]
        for key in dict.fromkeys(key for area in loose for key in area.series):
            if series_label(key) in self.recipe.leave_out:
                continue
            areas = [self.areas[block] for block in self.recipe.blocks_of(series_label(key))]
            with suppress(DataError):  # it comes again when that series is read
                selections = [self.selector.select(own.block, self.recipe, key) for own in areas]
                read = {cell for selection in selections for cell in selection.cells}
                for area in filter(loose.__contains__, areas):
                    yield from self._passed_over(area, key, read)

    def _above_and_below(self, area: Area) -> Iterator[Unread]:
        """Yield the rows of numbers that go on from groups that run down, up to a header."""
        for rows in self._rows_beside(area):
            for row in rows:
                texts = filter(None, (self.grid.cell(row, column) for column in area.columns))
                is_header = area.has_period_row and all(map(is_period_alone, texts))
                if is_header or not self._has_values([row], area.columns):
                    break
                yield self._row(row)

    def _left_and_right(self, area: Area) -> Iterator[Unread]:
        """Yield the other columns that have numbers in the block's rows."""
        rows = [row for own in area.series.values() for row in own]
        in_use = {position(pointer) for pointer in self.pointers if COLUMN.fullmatch(pointer)}
        for other in self.areas.values():
            if not set(other.listed_rows).isdisjoint(rows):
                in_use.update(other.listed_columns)
        for column in range(max((len(self.grid.rows[row]) for row in rows), default=0)):
            if column not in in_use and self._has_values(rows, [column]):
                above = (self.grid.cell(row, column) for row in range(area.data_rows[0])[::-1])
                header = next(filter(None, above), "")
                if not (area.has_period_row and is_period_alone(header)):
                    yield letter(column), "" if is_value(header) else header

    def unread(self) -> list[Unread]:
        """List the rows, the columns and the labels whose numbers the recipe passes over."""
        found = list(self._among())
        for area in self.main:
            found += self._left_and_right(area)
            if area.block.groups_are_rows or not area.has_period_column:
                found += self._above_and_below(area)
        return list(dict.fromkeys(found))


def _describe(place: str, label: str) -> str:
    line = f"{'row' if place.isdecimal() else 'column'} {place}" if place else ""
    return f"{line} {label!r}".strip() if label or not place else line


def notes_on_surroundings(source: Source) -> list[str]:
    """Warn of the periods and the numbers that a recipe misses, but for its `unused`."""
    surroundings = Surroundings(source)
    notes = []
    if periods := surroundings.periods():
        notes.append(
            f"{WARNING}There is a period in {listed(periods)}, outside the recipe's cells. If it "
            "belongs to the table, widen the recipe's rows or columns, or add a block."
        )
    known: list[str] = []
    unknown: list[str] = []
    for place, label in surroundings.unread():
        is_known = any(own == place or matches(label, own) for own in source.recipe.unused)
        (known if is_known else unknown).append(_describe(place, label))
    if unknown:
        notes.append(
            f"{WARNING}The recipe does not read the numbers of {listed(unknown, 12)}. Add them to "
            "it, or if they are no part of the table, list them under its key unused."
        )
    if known:
        notes.append(f"Unused, as the recipe says: {listed(known, 12)}.")
    return notes


def with_unused(source: Source) -> Recipe:
    """Record what a guessed recipe passes over, so that only what is new will be warned of."""
    unread = Surroundings(source).unread()
    # A bare * would pass whatever a later edition adds.
    names = [for_any_year(label) if label.strip("*") else place for place, label in unread]
    unused = tuple(name for name in dict.fromkeys(names) if name.strip("*"))
    return replace(source.recipe, unused=unused[:_MOST_UNUSED])

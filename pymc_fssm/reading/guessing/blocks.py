"""Write the cells that were guessed as blocks of a recipe.

A block should serve next year's file too, so it is written as loosely as it can be: to the end of
the sheet, and by labels. Each such form is tried, and is kept only if it takes the very same cells.
"""

from collections.abc import Hashable, Iterator, Sequence
from contextlib import suppress
from dataclasses import replace
from functools import cached_property
from typing import Any, NamedTuple

from pymc_fssm.data.errors import DataError
from pymc_fssm.reading.addresses import cell_name, letter, row_name, write_span
from pymc_fssm.reading.cells import is_missing, is_value
from pymc_fssm.reading.guessing.layout import Entry
from pymc_fssm.reading.guessing.numbers import Numbers
from pymc_fssm.reading.guessing.sheet import PeriodRow, Sheet
from pymc_fssm.reading.options import ReadOptions
from pymc_fssm.reading.periods import is_period
from pymc_fssm.reading.recipes.groups import EVERYBODY, Interval, parse_group, write_group
from pymc_fssm.reading.recipes.matching import for_any_year
from pymc_fssm.reading.recipes.recipe import HEADING, KINDS_WITHOUT_GROUPS, Block, Recipe
from pymc_fssm.reading.recipes.selection import Selector

Keys = dict[str, Any]  # some fields of a block
_MOST_SKIPPED = 12  # assumed: a longer list of labels is no easier to edit than the rows


class Part(NamedTuple):
    """Figures of one kind: some lines in some rows, and what each line is to a recipe."""

    kind: str
    numbers: Numbers
    rows: Sequence[int]
    lines: Sequence[int]
    placed: Sequence[Interval] = (EVERYBODY,)
    money_unit: float = 1
    name: str = ""


class Written(NamedTuple):
    """A block, and the labels that the recipe should expect for it, by cell."""

    block: Block
    labels: dict[str, str]


class BlockWriter:
    """Writes the recipes of the series of one sheet."""

    def __init__(self, sheet: Sheet, options: ReadOptions) -> None:
        self.sheet = sheet  # before --where
        self._reusable: dict[Hashable, Written] = {}
        self.selector = Selector(sheet.view.grid)
        grid = sheet.view.grid
        self.where = tuple((sheet.pointer(name), wanted) for name, wanted in options.where)
        self.settings = Recipe(
            figures=(),
            sheet=grid.sheet_name if grid.has_other_sheets else None,
            encoding=options.encoding,
            decimal=options.decimal,
            dates=options.dates,
            duplicates=options.duplicates,
            merge_bottom=options.merge_bottom,
            by=tuple((name, sheet.pointer(name)) for name in options.by),
        )

    def recipe(self, parts: Sequence[Part], key: Hashable) -> Recipe:
        """Write the recipe of the series `key`."""
        blocks = []
        expected: dict[str, str] = {}
        for part in parts:
            for block, labels in self._written(part, key):
                blocks.append(block)
                expected |= labels
        return replace(self.settings, figures=tuple(blocks), expect=tuple(expected.items()))

    def _written(self, part: Part, key: Hashable) -> list[Written]:
        """Write a part's blocks, or take an earlier series' if that finds this one's rows too."""
        layout = part.numbers.layout
        alike = (layout, part.kind, part.name, part.money_unit, *part.lines, *part.placed)
        if (earlier := self._reusable.get(alike)) and self._finds_rows(earlier.block, part, key):
            return [earlier]
        written = []
        for period_row, entries in self._by_period_row(part).items():
            block = self._block(part, period_row, entries, key)
            written.append(Written(block, self._expected(part, block, entries)))
        has_every_group = len(written) == 1 and len(written[0].block.groups) == len(part.lines)
        if has_every_group and self.sheet.time is not None:
            self._reusable[alike] = written[0]
        return written

    def _finds_rows(self, block: Block, part: Part, key: Hashable) -> bool:
        found = self.selector.area(block, self.settings.by).series.get(key)
        return found == [self.sheet.view.row_numbers[row] for row in part.rows]

    def _by_period_row(self, part: Part) -> dict[PeriodRow | None, list[Entry]]:
        entries = part.numbers.layout.entries(part.rows, part.lines)
        if not self.sheet.wrapped:
            return {self.sheet.period_row: entries} if entries else {}
        found: dict[PeriodRow | None, list[Entry]] = {}
        for entry in entries:
            found.setdefault(self.sheet.period_row_of(entry.row), []).append(entry)
        return found

    def _block(
        self, part: Part, period_row: PeriodRow | None, entries: list[Entry], key: Hashable
    ) -> Block:
        """Return the loosest block that takes these cells."""
        common = Block(part.kind, part.name, money_unit=part.money_unit)
        common = replace(common, **self._period_keys(period_row))
        wanted = self._contents(part, entries)
        for keys in self._loose_forms(part, period_row, entries):
            block = replace(common, **keys)
            with suppress(DataError):
                found = self.selector.select(block, self.settings, key)
                if self._filled(found.cells, found.periods, found.groups) == wanted:
                    return block
        return replace(common, **self._exact_form(part, entries))

    def _contents(self, part: Part, entries: list[Entry]) -> object:
        cells = [self.sheet.view.in_grid(row, column) for _, row, column in entries]
        periods = [part.numbers.period(row, column) for _, row, column in entries]
        placed = part.placed
        if part.kind not in KINDS_WITHOUT_GROUPS:  # as they come back from the recipe's text
            placed = [parse_group(write_group(group, part.kind), part.kind) for group in placed]
        return self._filled(cells, periods, [placed[entry.group] for entry in entries])

    def _filled(
        self, cells: list[tuple[int, int]], periods: list[str], groups: list[Interval]
    ) -> object:
        """Return what two readings must share: the periods, and the cells that are not missing."""
        cell = self.sheet.view.grid.cell
        described = zip(cells, periods, groups, strict=True)
        return set(periods), {item for item in described if not _is_empty(cell(*item[0]))}

    def _period_keys(self, period_row: PeriodRow | None) -> Keys:
        sheet = self.sheet
        keys: Keys = dict(sheet.period_keys)
        if period_row and not keys:
            keys["periods"] = str(sheet.line(period_row.row))
            if period_row.part and period_row.second is not None:
                keys[period_row.part] = str(sheet.line(period_row.second))
        in_use = {keys.get("periods"), *(pointer for pointer, _ in self.where)}
        in_use.update(pointer for _, pointer in self.settings.by)
        filled = map(sheet.view.pointer, sorted(sheet.filled))
        keys["fill_down"] = tuple(pointer for pointer in filled if pointer in in_use)
        return keys

    def _row_span(self, rows: Sequence[int]) -> str:
        return write_span((self.sheet.view.row_numbers[row] for row in rows), row_name)

    def _column_span(self, entries: list[Entry]) -> str:
        columns = {entry.column for entry in entries}
        return write_span((self.sheet.view.column_numbers[c] for c in columns), letter)

    @cached_property
    def _skipped(self) -> tuple[str, ...]:
        """The labels of rows of numbers that are no data, such as totals among the periods."""
        sheet = self.sheet
        if sheet.time is None:
            return ()
        labels = {}
        column = sheet.view.column_numbers[sheet.time]
        first = sheet.view.row_numbers[sheet.body[0]]
        body = {sheet.view.row_numbers[row] for row in sheet.body}
        for number, row in enumerate(sheet.view.grid.rows[first:], first):
            if number not in body and any(map(is_value, row[:column] + row[column + 1 :])):
                label = next(filter(None, [*row[column : column + 1], *row]))
                labels[for_any_year(label)] = is_period(label)
        return tuple(label for label, is_dated in labels.items() if not is_dated)[:_MOST_SKIPPED]

    def _uses_headings(self, part: Part) -> bool:
        pointers = [*dict(self.settings.by).values(), *dict(self.where)]
        pointers += [part.numbers.layout.labels, self.sheet.period_keys.get("periods", "")]
        return HEADING in pointers

    @cached_property
    def _all_rows(self) -> Keys:
        """The sheet's data rows, and its headings, one by one."""
        headings = self._row_span(sorted(set(self.sheet.headings.values())))
        return {"rows": self._row_span(self.sheet.body), "headings": headings}

    def _open_forms(self, row: int, uses_headings: bool) -> list[Keys]:
        """List the ways to run to the sheet's end that may take in the data row `row`."""
        sheet = self.sheet
        first = sheet.body[0]
        start = sheet.line(first)
        title = sheet.line(sheet.headings.get(first, first))
        below_header = sheet.line(sheet.head[-1]) + 1 if sheet.head else start
        with_headings = f"{below_header}:" if title >= below_header else f"{title}, {start}:"
        if uses_headings:
            return [{"rows": with_headings}]
        heading = sheet.heading(row)
        patterns = dict.fromkeys(filter(None, [for_any_year(heading), heading]))
        under: list[Keys] = [
            {"rows": with_headings, "where": (*self.where, (HEADING, pattern))}
            for pattern in patterns
        ]
        plain: Keys = {"rows": f"{start}:"}
        is_later_panel = title > below_header + 1  # it moves down as those above it grow
        return [*under, plain] if is_later_panel else [plain, *under]

    def _row_forms(self, part: Part, entries: list[Entry]) -> Iterator[Keys]:
        """Yield ways to name the rows: to the end, under one heading, or as they are."""
        sheet = self.sheet
        uses_headings = self._uses_headings(part)
        loose: Keys = {"where": self.where, "skip": self._skipped}
        if not sheet.wrapped:
            yield from (loose | form for form in self._open_forms(entries[0].row, uses_headings))
        if uses_headings:
            yield self._all_rows | {"where": self.where}
        elif self.where or self.settings.by:
            yield {"rows": self._all_rows["rows"], "where": self.where}
        rows = [entry.row for entry in entries]
        stretch = f"{sheet.line(min(rows))}:{sheet.line(max(rows))}"
        if not (uses_headings or self.settings.by):
            yield loose | {"rows": stretch}

    def _column_forms(
        self, part: Part, period_row: PeriodRow | None, entries: list[Entry]
    ) -> Iterator[Keys]:
        """Yield ways to name the columns of the values: to the end, or as they are."""
        sheet = self.sheet
        if period_row:
            start = min(period_row.periods)
            header = sheet.view.grid.rows[sheet.view.row_numbers[period_row.row]]
            others = header[sheet.view.column_numbers[start] :]
            skip = tuple(for_any_year(cell) for cell in others if cell and not is_period(cell))
            keys: Keys = {"columns": f"{sheet.address(start)}:"}
            if skip and period_row.second != period_row.row:
                keys["skip"] = tuple(dict.fromkeys(skip))[:_MOST_SKIPPED]
            if period_row.second is not None and part.numbers.layout.measure:
                keys["where"] = ((str(sheet.line(period_row.second)), part.numbers.layout.measure),)
            yield keys
        yield {"columns": self._column_span(entries)}

    def _group_forms(self, part: Part, entries: list[Entry]) -> Iterator[Keys]:
        """Yield ways to name the groups that hold wherever their rows or columns stand."""
        layout = part.numbers.layout
        sheet = self.sheet
        if layout.is_wide and sheet.sizes is not None and part.kind not in KINDS_WITHOUT_GROUPS:
            yield {"sizes": str(sheet.line(sheet.sizes))}
        if layout.is_wide and not layout.labels:
            yield {} if part.kind in KINDS_WITHOUT_GROUPS else self._groups_by_place(part, entries)
            return
        if part.kind not in KINDS_WITHOUT_GROUPS and layout.limit_keys:
            yield dict(layout.limit_keys)
            if part.kind == "quantiles":
                yield from ({key: pointer} for key, pointer in layout.limit_keys.items())
        if not layout.labels:
            return
        labels = {entry.group: layout.lines[part.lines[entry.group]].name for entry in entries}
        if layout.labels == HEADING:
            labels = {entry.group: sheet.heading(entry.row) for entry in entries}
        if part.kind in KINDS_WITHOUT_GROUPS:
            yield {"where": ((layout.labels, for_any_year(labels[0])),)}
            return
        groups = tuple((labels[g], write_group(part.placed[g], part.kind)) for g in sorted(labels))
        if len(dict(groups)) == len(groups):
            yield {"labels": layout.labels, "groups": groups}

    def _loose_forms(
        self, part: Part, period_row: PeriodRow | None, entries: list[Entry]
    ) -> Iterator[Keys]:
        layout = part.numbers.layout
        column_forms = list(self._column_forms(part, period_row, entries))
        for groups in self._group_forms(part, entries):
            are_columns = layout.is_wide and "groups" in groups and "labels" not in groups
            for rows in self._row_forms(part, entries):
                for columns in [{}] if are_columns else column_forms:
                    where = rows["where"] + columns.get("where", ()) + groups.get("where", ())
                    if len(dict(where)) == len(where):
                        yield rows | columns | groups | {"where": where}
        if not layout.is_wide:
            exact = self._exact_form(part, entries)
            yield from (exact | columns for columns in column_forms[:-1])

    def _groups_by_place(self, part: Part, entries: list[Entry]) -> Keys:
        sheet = self.sheet
        if part.numbers.layout.is_wide:
            places = {sheet.address(column): g for g, _, column in entries}
        else:
            places = {str(sheet.line(row)): g for g, row, _ in entries}
        texts = [write_group(group, part.kind) for group in part.placed]
        return {"groups": tuple((place, texts[g]) for place, g in places.items())}

    def _exact_form(self, part: Part, entries: list[Entry]) -> Keys:
        """Name these very rows and columns."""
        rows = sorted({entry.row for entry in entries})
        keys: Keys = {"rows": self._row_span(rows), "columns": self._column_span(entries)}
        if HEADING in (*dict(self.settings.by).values(), self.sheet.period_keys.get("periods")):
            keys["headings"] = self._all_rows["headings"]
        if part.kind not in KINDS_WITHOUT_GROUPS:
            del keys["columns" if part.numbers.layout.is_wide else "rows"]
            keys |= self._groups_by_place(part, entries)
        return keys

    def _expected(self, part: Part, block: Block, entries: list[Entry]) -> dict[str, str]:
        """Return the labels by which to tell that a block's places still hold the same figures."""
        layout = part.numbers.layout
        sheet = self.sheet
        cells: list[tuple[int, int]] = []
        if layout.is_wide and not block.labels:
            for column, g in {column: g for g, _, column in entries}.items():
                cells += [(row, column) for row in layout.lines[part.lines[g]].header_rows]
        if isinstance(layout.measure, int):
            rows = [row for row in sheet.head if sheet.rows[row][layout.measure]]
            cells += [(row, layout.measure) for row in rows[-1:]]
        is_by_label = (
            block.labels or block.lower or block.upper or layout.labels in dict(block.where)
        )
        if not layout.is_wide and not is_by_label:
            rows = list(dict.fromkeys(entry.row for entry in entries))
            cells += [(row, column) for row in rows for column in layout.label_columns]
        places = [sheet.view.in_grid(row, column) for row, column in cells]
        texts = {cell_name(*place): sheet.view.grid.cell(*place) for place in places}
        return {name: for_any_year(text) for name, text in texts.items() if text}


def _is_empty(text: str) -> bool:
    return not text or (not text[0].isdigit() and is_missing(text))

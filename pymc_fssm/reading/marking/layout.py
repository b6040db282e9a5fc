"""Lay a block's groups on a rectangle of values, by where its periods and its labels stand."""

import re
from dataclasses import replace
from typing import NamedTuple

from pymc_fssm.reading.addresses import (
    COLUMN,
    ROW,
    cell_name,
    letter,
    position,
    row_name,
    write_span,
)
from pymc_fssm.reading.cells import is_value
from pymc_fssm.reading.grid import Grid
from pymc_fssm.reading.guessing.group_sets import sets_in
from pymc_fssm.reading.periods import is_period
from pymc_fssm.reading.recipes.area import Area, column_text
from pymc_fssm.reading.recipes.groups import OF_BRACKETS, OF_POINTS, write_group
from pymc_fssm.reading.recipes.matching import for_any_year
from pymc_fssm.reading.recipes.recipe import Block, Pairs

_LOOKED_AT = 200  # cells of a row or a column, from which it is judged


class Cells(NamedTuple):
    """Those in some rows and some columns."""

    rows: list[int]
    columns: list[int]

    @classmethod
    def of(cls, block: Block, grid: Grid) -> "Cells":
        """Return the rectangle of a block's values."""
        area = Area(grid, block, ())
        return cls(area.data_rows, area.listed_columns)


def has_values(block: Block) -> bool:
    """Say whether a block, which may be a draft, has been given its cells."""
    return bool(block.rows or block.columns)


def row_span(rows: list[int], grid: Grid) -> str:
    """Write a span of rows. One that reaches the sheet's end is open, for a later edition."""
    span = write_span(rows, row_name)
    first, colon, _ = span.rpartition(":")
    is_open = colon and "," not in span[len(first) :] and not any(grid.rows[rows[-1] + 1 :])
    return f"{first}:" if is_open else span


def without_groups(block: Block, cells: Cells, grid: Grid) -> Block:
    """Give a block these `cells`, and no way of telling their groups."""
    spans = {"rows": row_span(cells.rows, grid), "columns": write_span(cells.columns, letter)}
    return replace(block, **spans, groups=(), labels="", lower="", upper="", sizes="")  # type: ignore[arg-type]


def _texts(pointer: str, cells: Cells, grid: Grid) -> list[str]:
    """Return a row's texts in the columns of the `cells`, or a column's in their rows."""
    if ROW.fullmatch(pointer):
        return [grid.cell(position(pointer), column) for column in cells.columns]
    return [column_text(grid, pointer, row) for row in cells.rows]


def _to_the_left(cells: Cells) -> list[str]:
    return [letter(column) for column in reversed(range(cells.columns[0]))]


def _above(cells: Cells) -> list[str]:
    return [row_name(row) for row in reversed(range(cells.rows[0]))][:_LOOKED_AT]


def find_periods(cells: Cells, grid: Grid) -> str:
    """Point to the column or row that has a period for all the `cells`, if any has.

    Counts and incomes may look like years. Of several candidates, the closest spaced is taken.
    """
    some = Cells(cells.rows[:_LOOKED_AT], cells.columns[:_LOOKED_AT])
    spacings = {}
    for pointer in [*_to_the_left(some), *_above(some)]:
        texts = _texts(pointer, some, grid)
        # Bare counts, such as 1 to 5, are more often the groups.
        if all(map(is_period, texts)) and min(map(len, texts)) >= 4:
            spacings[pointer] = _spacing(texts)
    return min(spacings, key=spacings.__getitem__, default="")


def _spacing(periods: list[str]) -> float:
    """Return the average years between these periods, or 1 if they are closer than that."""
    years = {int(year) for text in periods for year in re.findall(r"\d{4}", text)[:1]}
    return max(1, (max(years) - min(years)) / (len(years) - 1)) if len(years) > 1 else 1


def _groups_are_columns(block: Block, cells: Cells) -> bool:
    return len(cells.columns) > 1 and not ROW.fullmatch(block.periods)


def _find_labels(block: Block, cells: Cells, grid: Grid) -> str:
    """Point to the nearest row or column whose texts tell the groups apart.

    Numbers that name no groups are more often other values, so those serve only as a last resort.
    """
    some = Cells(cells.rows[:_LOOKED_AT], cells.columns)
    nearby = _above(some) if _groups_are_columns(block, cells) else _to_the_left(some)
    numbers = ""
    for pointer in nearby:
        texts = _texts(pointer, some, grid)
        if pointer != block.periods and all(texts) and len(set(texts)) > 1:
            if not all(map(is_value, texts)) or any(_meanings(texts, block.kind)):
                return pointer
            numbers = numbers or pointer
    return numbers


def _meanings(labels: list[str], kind: str) -> list[str]:
    """Write the group that each label names, as a recipe does; empty where that is unknown."""
    names = list(dict.fromkeys(labels))
    sets = [own for own in sets_in(names) if (own.kind == "brackets") == (kind in OF_BRACKETS)]
    meanings = {}
    for found in sorted(sets, key=lambda own: len(own.members))[-1:]:
        for line, interval in zip(found.members, found.placed, strict=True):
            meanings[names[line]] = write_group(interval, kind)
    return [meanings.get(label, "") for label in labels]


def equal_groups(count: int, kind: str) -> list[str]:
    """Write so many equal groups, poorest first, or the points between one more of them."""
    parts = count + (kind in OF_POINTS)
    return [write_group((g / parts, (g + 1) / parts), kind) for g in range(count)]


def with_groups(block: Block, cells: Cells, grid: Grid, labels: str = "") -> tuple[Block, Pairs]:
    """Give a block these `cells`, and the groups that the `labels` or else the nearest ones name.

    Also returns the cells of those labels with their texts, which a later file must have too.
    """
    block = without_groups(block, cells, grid)
    labels = labels or _find_labels(block, cells, grid)
    in_columns = bool(ROW.fullmatch(labels)) if labels else _groups_are_columns(block, cells)
    lines = cells.columns if in_columns else cells.rows
    texts = _texts(labels, cells, grid) if labels else [""] * len(lines)
    is_long = bool(COLUMN.fullmatch(block.periods)) or len(set(texts)) < len(texts)
    if labels and not in_columns and is_long:
        names = list(dict.fromkeys(filter(None, texts)))
        groups = tuple(zip(names, _meanings(names, block.kind), strict=True))
        return replace(block, labels=labels, groups=groups), ()

    places = map(letter if in_columns else row_name, lines)
    groups = tuple(zip(places, _meanings(texts, block.kind), strict=True))
    block = replace(block, columns="") if in_columns else replace(block, rows="")
    expected = []
    for line, text in zip(lines, texts, strict=True):
        if text:
            place = (position(labels), line) if in_columns else (line, position(labels))
            expected.append((cell_name(*place), for_any_year(text)))
    return replace(block, groups=groups), tuple(expected)

"""What a recipe makes of each cell of a sheet."""

from collections.abc import Collection
from typing import NamedTuple

from pymc_fssm.data.errors import DataError, series_label
from pymc_fssm.reading.addresses import CELL, ROW, parse_cell, position
from pymc_fssm.reading.cells import is_value
from pymc_fssm.reading.grid import Grid
from pymc_fssm.reading.marking.layout import has_values
from pymc_fssm.reading.recipes.area import Area
from pymc_fssm.reading.recipes.matching import plain
from pymc_fssm.reading.recipes.recipe import (
    COLUMN_POINTER,
    MAIN_KINDS,
    PARTS_OF_YEAR,
    Block,
    Recipe,
)


class _Patch(NamedTuple):
    """Cells that have one role: "value", "beside", "period", "group" or "area"."""

    role: str
    rows: Collection[int]
    columns: Collection[int]


def _values(block: Block, recipe: Recipe, grid: Grid) -> _Patch:
    area = Area(grid, block, recipe.by)
    rows = set()
    for key, own in area.series.items():
        label = series_label(key)
        if label not in recipe.leave_out and block in recipe.blocks_of(label):
            rows.update(own)
    if block.labels and not ROW.fullmatch(block.labels):
        labels = {plain(label) for label, _ in block.groups}
        texts = area.texts(block.labels)
        rows = {row for row in rows if plain(texts[row]) in labels}
    return _Patch("value" if block.kind in MAIN_KINDS else "beside", rows, set(area.columns))


def _pointed(role: str, pointer: str, values: _Patch) -> list[_Patch]:
    """Return the cells to which a pointer leads from some values."""
    if ROW.fullmatch(pointer):
        return [_Patch(role, [position(pointer)], values.columns)]
    if COLUMN_POINTER.fullmatch(pointer):
        return [_Patch(role, values.rows, [position(pointer.partition(".")[0])])]
    if CELL.fullmatch(pointer):
        row, column = parse_cell(pointer)
        return [_Patch(role, [row], [column])]
    return []


class Roles:
    """The roles of a sheet's cells under a recipe, which may be a draft."""

    def __init__(self, recipe: Recipe, grid: Grid) -> None:
        self.grid = grid
        self._labels = {parse_cell(cell) for cell, _ in recipe.expect}
        self._patches: list[_Patch] = []
        for block in recipe.figures:
            values = _Patch("", range(len(grid.rows)), range(grid.width))
            if has_values(block):
                try:
                    values = _values(block, recipe, grid)
                except DataError:  # reading the recipe says what is wrong
                    continue
                self._patches.append(values)
            pointers = {
                "period": [block.periods, *(getattr(block, part) for part in PARTS_OF_YEAR)],
                "group": [block.labels, block.lower, block.upper, block.sizes],
                "area": [*dict(recipe.by).values(), *dict(block.where)],
            }
            for role, own in pointers.items():
                self._patches += [patch for at in own for patch in _pointed(role, at, values)]

    def of(self, row: int, column: int) -> str:
        """Return a cell's role. A number that has none is "unused", and a text has ""."""
        for role, rows, columns in self._patches:
            if column in columns and row in rows:
                return role
        if (row, column) in self._labels:
            return "group"
        return "unused" if is_value(self.grid.cell(row, column)) else ""

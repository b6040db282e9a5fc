"""The cells that a block gives to one series, each with its period and its group."""

from collections.abc import Hashable, Sequence
from functools import lru_cache

import numpy as np

from pymc_fssm.arrays import Array
from pymc_fssm.data.errors import DataError, listed
from pymc_fssm.reading.addresses import letter, parse_cell, position, row_name
from pymc_fssm.reading.cells import is_number, read_numbers
from pymc_fssm.reading.grid import Grid
from pymc_fssm.reading.recipes.area import Area
from pymc_fssm.reading.recipes.groups import (
    DIGITS,
    EVERYBODY,
    OF_BRACKETS,
    OF_POINTS,
    Interval,
    parse_group,
    write_group,
)
from pymc_fssm.reading.recipes.matching import matches, plain
from pymc_fssm.reading.recipes.recipe import KINDS_WITHOUT_GROUPS, Block, Pairs, Recipe
from pymc_fssm.reading.recipes.tabulation import Cell, Selection, spelling_of

_parse_group = lru_cache(5_000)(parse_group)  # every series of a file has the same groups


def check_expected(grid: Grid, recipe: Recipe) -> None:
    """Refuse a sheet whose labels are not where the recipe expects them."""
    for cell, pattern in recipe.expect:
        found = grid.cell(*parse_cell(cell))
        if not matches(found, pattern):
            raise DataError(
                f"The recipe expects {pattern!r} in the cell {cell}, which holds {found!r}. If "
                "the layout has changed, correct the recipe, or read the file without it."
            )


@lru_cache(64)
def _expected_labels(expect: Pairs) -> dict[str, str]:
    """Return the label of each row and column that has one among the expected cells."""
    texts: dict[str, list[str]] = {}
    for cell, text in expect:
        row, column = parse_cell(cell)
        texts.setdefault(row_name(row), []).append(text)
        texts.setdefault(letter(column), []).append(text)
    return {line: " ".join(parts) for line, parts in texts.items()}


class Selector:
    """Lays blocks on one grid, each once, however many series it serves."""

    def __init__(self, grid: Grid) -> None:
        self.grid = grid
        self._areas: dict[tuple[Block, Pairs], Area] = {}

    def area(self, block: Block, by: Pairs) -> Area:
        """Return a block's rows and columns."""
        if (block, by) not in self._areas:
            self._areas[block, by] = Area(self.grid, block, by)
        return self._areas[block, by]

    def select(self, block: Block, recipe: Recipe, key: Hashable) -> Selection:
        """Return the block's cells of the series `key`, in the file's order."""
        area = self.area(block, recipe.by)
        cells = [(row, column) for row in area.series.get(key, ()) for column in area.columns]
        labels = _expected_labels(recipe.expect)
        groups: Sequence[Interval | None]
        if block.kind in KINDS_WITHOUT_GROUPS:
            groups = [EVERYBODY] * len(cells)
            names = {EVERYBODY: block.name or block.kind}
        elif block.labels:
            groups, names = _by_label(area, cells)
        elif block.groups:
            groups, names = _by_place(block, cells, labels)
        else:
            groups = _by_numbers(area, cells, recipe)
            names = {group: write_group(group, block.kind) for group in set(groups) if group}
        cells = [cell for cell, group in zip(cells, groups, strict=True) if group]

        def value_place(i: int) -> str:
            row, column = cells[i]
            header = labels.get(letter(column)) if not block.groups_are_rows else None
            place = f"Row {row_name(row)}, column {letter(column)}"
            return f"{place} ({header})" if header else place

        return Selection(
            grid=self.grid,
            cells=cells,
            periods=area.periods(cells),
            groups=list(filter(None, groups)),
            names=names,
            value_place=value_place,
            period_place=lambda i: area.period_place(*cells[i]),
            kind=block.kind,
        )

    def check_labels(self, recipe: Recipe) -> None:
        """Refuse a sheet that lacks a group of the recipe altogether."""
        for block in recipe.figures:
            area = self.area(block, recipe.by)
            if block.labels:
                texts = dict.fromkeys(area.texts(block.labels).values())
                found = set(map(plain, texts))
                absent = [label for label, _ in block.groups if plain(label) not in found]
                if absent:
                    raise DataError(
                        f"The recipe's group {absent[0]!r} is not among the labels in "
                        f"{block.labels}: {listed(texts, 20)}. Correct the recipe."
                    )
                continue
            size = len(self.grid.rows) if block.groups_are_rows else self.grid.width
            if outside := [key for key, _ in block.groups if position(key) >= size]:
                raise DataError(
                    f"The recipe has a group in {outside[0]}, but the sheet ends with "
                    f"{letter(self.grid.width - 1)}{len(self.grid.rows)}. Correct the recipe."
                )


def _by_label(area: Area, cells: list[Cell]) -> tuple[list[Interval | None], dict[Interval, str]]:
    block = area.block
    of_label = {plain(label): _parse_group(group, block.kind) for label, group in block.groups}
    names = {of_label[plain(label)]: label for label, _ in block.groups}
    return [of_label.get(plain(text)) for text in area.look_up(block.labels, cells)], names


def _by_place(
    block: Block, cells: list[Cell], labels: dict[str, str]
) -> tuple[list[Interval], dict[Interval, str]]:
    axis = 0 if block.groups_are_rows else 1
    of_line = {}
    names: dict[Interval, str] = {}
    for key, text in block.groups:
        group = _parse_group(text, block.kind)
        of_line[position(key)] = group
        names.setdefault(group, labels.get(key, f"{('row', 'column')[axis]} {key}"))
    return [of_line[cell[axis]] for cell in cells], names


def _pointed_numbers(area: Area, pointer: str, cells: list[Cell], recipe: Recipe) -> Array:
    """Read the limits or the sizes of cells. Words, such as "and over", give NaN."""
    if not pointer:
        return np.full(len(cells), np.nan)
    texts = [text if is_number(text) else "" for text in area.look_up(pointer, cells)]
    texts = [text.removesuffix("+") for text in texts]

    def place(i: int) -> str:
        row, column = cells[i]
        if pointer.isdecimal():
            return f"Row {pointer}, column {letter(column)}"
        return f"Row {row_name(row)}, column {pointer}"

    kind = "limits" if area.block.kind in OF_BRACKETS else ""
    return read_numbers(texts, place, spelling_of(area.grid, recipe.decimal, kind))


def _edges_of_sizes(sizes: Array, cells: list[Cell]) -> tuple[Array, Array]:
    """Return the population fractions between which groups of these sizes lie."""
    if not (sizes > 0).all():
        row, column = cells[int(np.argmin(sizes > 0))]
        raise DataError(
            f"Row {row_name(row)}, column {letter(column)}: this group has no positive size. Give "
            "it one, or leave it out."
        )
    edges = np.append(0, sizes.cumsum() / sizes.sum())
    return edges[:-1], edges[1:]


def _completed(low: Array, high: Array, block: Block) -> tuple[Array, Array]:
    """Supply the limits that one period's groups leave unsaid."""
    bottom, top = EVERYBODY if block.kind in OF_BRACKETS else (0.0, 1.0)
    if block.kind in OF_POINTS:
        points = low if block.lower else high
        return points, points
    if block.lower and block.upper:
        has_none = np.isnan(low) & np.isnan(high)
        low = np.where(np.isnan(low) & ~has_none, bottom, low)
        return low, np.where(np.isnan(high), top, high)
    if block.lower:
        edges = np.append(np.unique(low[np.isfinite(low)]), top)
        following = np.searchsorted(edges[:-1], low, side="right")
        return low, edges[following]
    if block.kind in OF_BRACKETS and np.isnan(high[-1]):  # the open top bracket
        high = np.append(high[:-1], top)
    edges = np.append(bottom, np.unique(high[~np.isnan(high)]))
    return edges[np.searchsorted(edges[1:], high)], high


def _by_numbers(area: Area, cells: list[Cell], recipe: Recipe) -> list[Interval | None]:
    """Give each cell the group that its limits, or the sizes in its period, make."""
    block = area.block
    low = _pointed_numbers(area, block.lower, cells, recipe)
    high = _pointed_numbers(area, block.upper, cells, recipe)
    sizes = _pointed_numbers(area, block.sizes, cells, recipe)
    is_money = block.kind in OF_BRACKETS
    if not is_money and np.nanmax([0, *low, *high]) > 1 + 1e-6:  # percentages
        low /= 100
        high /= 100
    of_period: dict[str, list[int]] = {}
    for i, period in enumerate(area.periods(cells)):
        of_period.setdefault(period, []).append(i)
    for places in of_period.values():
        if not block.sizes:
            low[places], high[places] = _completed(low[places], high[places], block)
            continue
        starts, ends = _edges_of_sizes(sizes[places], [cells[i] for i in places])
        low[places] = ends if block.kind in OF_POINTS else starts
        high[places] = ends
    if not is_money:
        low = low.round(DIGITS)
        high = np.where(np.abs(high - 1) < 1e-6, 1, high.round(DIGITS))
        low = high if block.kind in OF_POINTS else low
    groups: list[Interval | None] = []
    for cell, start, end in zip(cells, low.tolist(), high.tolist(), strict=True):
        if np.isnan(start) or np.isnan(end):
            groups.append(None)
            continue
        may_be_equal = is_money or block.kind in OF_POINTS
        is_ordered = start < end or (start == end and may_be_equal)
        if not is_ordered or not (is_money or (start >= 0 and end <= 1)):
            raise DataError(
                f"Row {row_name(cell[0])}, column {letter(cell[1])}: the limits {start:g} and "
                f"{end:g} make no {'bracket' if is_money else 'part of the population'}."
            )
        groups.append((start, end))
    return groups

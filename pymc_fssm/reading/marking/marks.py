"""Change a recipe as a user says what some cells are. It may be a draft that lacks parts."""

import re
from collections.abc import Callable, Mapping
from dataclasses import replace
from functools import partial
from typing import Any

from pymc_fssm.data.errors import DataError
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
from pymc_fssm.reading.guessing.periods_across import part_of_year
from pymc_fssm.reading.marking.layout import (
    Cells,
    find_periods,
    has_values,
    row_span,
    with_groups,
    without_groups,
)
from pymc_fssm.reading.recipes.area import column_text
from pymc_fssm.reading.recipes.recipe import (
    COLUMN_POINTER,
    KINDS_WITHOUT_GROUPS,
    MAIN_KINDS,
    PARTS_OF_YEAR,
    Block,
    Recipe,
)

BLANK = (Block("shares"),)  # the figures of a recipe in which nothing is marked yet


def main_block(recipe: Recipe) -> Block:
    """Return the first block of the figures from which curves are made."""
    return next(block for block in recipe.figures if block.kind in MAIN_KINDS)


def _marked_main(recipe: Recipe) -> Block:
    if not has_values(main := main_block(recipe)):
        raise DataError("First select the values of the groups, and say what they are.")
    return main


def _with_main(recipe: Recipe, block: Block, expected: tuple = ()) -> Recipe:
    """Replace the main block. What stood beside its groups no longer fits, and goes."""
    overall = [own for own in recipe.figures if own.kind in KINDS_WITHOUT_GROUPS]
    kept = [own for own in overall if own.periods == block.periods and not own.series]
    if block.rows and block.columns == "":  # the means' rows follow the values'
        kept = [replace(own, rows=block.rows) for own in kept]
    elif ROW.fullmatch(block.periods):
        kept = [replace(own, columns=block.columns) for own in kept]
    return replace(recipe, figures=(block, *kept), expect=expected)


def _pointer(cells: Cells, what: str) -> str:
    """Name the one column, or else the one row, that the `cells` lie in."""
    if len(cells.columns) == 1:
        return letter(cells.columns[0])
    if len(cells.rows) == 1:
        return row_name(cells.rows[0])
    raise DataError(f"The {what} stand in one column or in one row. Select only that.")


def _with_numbers(cells: Cells, grid: Grid) -> Cells:
    """Leave out the rows and the columns that hold no number."""
    rows = [r for r in cells.rows if any(is_value(grid.cell(r, c)) for c in cells.columns)]
    columns = [c for c in cells.columns if any(is_value(grid.cell(r, c)) for r in rows)]
    if not rows:
        raise DataError("The selected cells hold no numbers. Select the values, without labels.")
    return Cells(rows, columns)


def _block_of_values(kind: str, recipe: Recipe, grid: Grid, cells: Cells) -> tuple[Block, tuple]:
    old = main_block(recipe)
    numbers = _with_numbers(cells, grid)
    lines = {*map(letter, numbers.columns), *map(row_name, numbers.rows)}
    periods = "" if old.periods in lines else old.periods
    if not (periods or old.period):
        periods = find_periods(numbers, grid)
    if COLUMN.fullmatch(periods):  # empty rows are periods without data
        numbers = numbers._replace(rows=list(range(numbers.rows[0], numbers.rows[-1] + 1)))
    return with_groups(replace(old, kind=kind, periods=periods, series=()), numbers, grid)


def _values(kind: str, recipe: Recipe, grid: Grid, cells: Cells) -> Recipe:
    return _with_main(recipe, *_block_of_values(kind, recipe, grid, cells))


def add_values(recipe: Recipe, grid: Grid, cells: Cells, kind: str) -> Recipe:
    """Add values to those that are marked: of another kind, or of further periods."""
    if kind not in MAIN_KINDS or not has_values(main_block(recipe)):
        return mark(recipe, grid, cells, kind)
    undated = replace(recipe, figures=(replace(main_block(recipe), periods=""),))
    block, expected = _block_of_values(kind, undated, grid, cells)
    block = replace(block, periods=block.periods or main_block(recipe).periods)
    expect = tuple(dict([*recipe.expect, *expected]).items())
    return replace(recipe, figures=(*recipe.figures, block), expect=expect)


def _filled_down(recipe: Recipe, grid: Grid, column: int) -> Recipe:
    """Let a column's empty cells repeat the text above, if it is written once for several rows."""
    main = main_block(recipe)
    rows = Cells.of(main, grid).rows if has_values(main) else []
    texts = [grid.cell(row, column) for row in rows]
    if all(texts) or not any(texts[:1]) or letter(column) in main.fill_down:
        return recipe
    blocks = (replace(b, fill_down=(*b.fill_down, letter(column))) for b in recipe.figures)
    return replace(recipe, figures=tuple(blocks))


def _kind_of_parts(texts: list[str], header: str) -> str:
    """Tell halves, quarters and months by their names or their header, or else by their numbers."""
    if named := part_of_year(texts, header):
        return named
    numbers = map(int, re.findall(r"\d+", " ".join(texts)))
    last = max([len(set(texts)), *numbers])
    return "halves" if last <= 2 else "quarters" if last <= 4 else "months"


def _periods_in_two_columns(recipe: Recipe, grid: Grid, cells: Cells) -> Recipe:
    """Mark years with their halves, quarters or months."""
    years, parts = cells.columns
    recipe = _periods(recipe, grid, cells._replace(columns=[years]))
    rows = Cells.of(_marked_main(recipe), grid).rows
    header = grid.cell(rows[0] - 1, parts) if rows[0] else ""
    key = _kind_of_parts([grid.cell(row, parts) for row in rows], header)
    pointer: dict[str, Any] = {key: letter(parts)}
    return replace(recipe, figures=tuple(replace(block, **pointer) for block in recipe.figures))


def _periods(recipe: Recipe, grid: Grid, cells: Cells) -> Recipe:
    if len(cells.columns) == 2 and len(cells.rows) > 1:
        return _periods_in_two_columns(recipe, grid, cells)
    old = main_block(recipe)
    values = Cells.of(old, grid) if has_values(old) else None
    pointer = _pointer(cells, "periods")
    is_one_cell = len(cells.rows) == len(cells.columns) == 1
    if is_one_cell and not (values and cells.rows[0] in values.rows):
        pointer = cell_name(cells.rows[0], cells.columns[0])
    undated: dict[str, Any] = dict.fromkeys(["period", *PARTS_OF_YEAR], "")
    dated = [replace(block, periods=pointer, **undated) for block in recipe.figures]
    recipe = replace(recipe, figures=tuple(dated))
    if COLUMN.fullmatch(pointer):
        recipe = _filled_down(recipe, grid, position(pointer))
    is_turned = any(
        bool(kind.fullmatch(pointer)) != bool(kind.fullmatch(old.periods)) for kind in (ROW, COLUMN)
    )
    if values is None or not (is_turned and old.groups):
        return recipe
    rows = [row for row in values.rows if row_name(row) != pointer]
    columns = [column for column in values.columns if letter(column) != pointer]
    if not (rows and columns):
        raise DataError("These cells are marked as the values. Select the periods beside them.")
    block, expected = with_groups(main_block(recipe), Cells(rows, columns), grid)
    return replace(recipe, figures=(block,), expect=expected)


def _labels(recipe: Recipe, grid: Grid, cells: Cells) -> Recipe:
    main = _marked_main(recipe)
    labels = _pointer(cells, "groups' labels")
    return _with_main(recipe, *with_groups(main, Cells.of(main, grid), grid, labels))


def _limits(side: str, recipe: Recipe, grid: Grid, cells: Cells) -> Recipe:
    main = _marked_main(recipe)
    limits = {"lower": main.lower, "upper": main.upper, side: _pointer(cells, f"{side} limits")}
    block = without_groups(main, Cells.of(main, grid), grid)
    return _with_main(recipe, replace(block, lower=limits["lower"], upper=limits["upper"]))


def _with_side(recipe: Recipe, block: Block) -> Recipe:
    alike = {"bracket_means", "bracket_totals"}
    replaced = alike if block.kind in alike else {block.kind}
    others = [own for own in recipe.figures if own.kind not in replaced]
    return replace(recipe, figures=(*others, block))


def _overall(kind: str, recipe: Recipe, grid: Grid, cells: Cells) -> Recipe:
    """Mark the mean or the median of each period. Any of its cells shows where all of them are."""
    main = _marked_main(recipe)
    values = Cells.of(main, grid)
    cells = _with_numbers(cells, grid)
    row = cells.rows[0]
    block = without_groups(replace(main, kind=kind), values, grid)
    if main.labels and cells.columns[0] in values.columns:
        label = main.labels, column_text(grid, main.labels, row)
        rows = row_span(sorted({*values.rows, *cells.rows}), grid)
        return _with_side(recipe, replace(block, rows=rows, where=(*main.where, label)))
    if ROW.fullmatch(main.periods):
        return _with_side(recipe, replace(block, rows=row_name(row)))
    if len(cells.columns) > 1:
        raise DataError(f"The {kind} stands in one column. Select only that.")
    if not (COLUMN_POINTER.fullmatch(main.periods) and row in values.rows):
        block = replace(block, rows=row_name(row), where=())  # the one cell needs no condition
    return _with_side(recipe, replace(block, columns=letter(cells.columns[0])))


def _by_group(kind: str, recipe: Recipe, grid: Grid, cells: Cells) -> Recipe:
    """Mark figures of which each group has one, in the groups' order."""
    main = _marked_main(recipe)
    block = replace(main, kind=kind)
    if not main.groups_are_columns and len(Cells.of(main, grid).columns) == 1:
        if len(cells.columns) > 1:
            raise DataError(
                "These figures stand in one column, as the values do. Select only that."
            )
        return _with_side(recipe, replace(block, columns=letter(cells.columns[0])))
    places = list(
        map(letter, cells.columns) if main.groups_are_columns else map(row_name, cells.rows)
    )
    if main.labels or len(places) != len(main.groups):
        raise DataError(
            f"There are {len(main.groups)} groups, and {len(places)} were selected. Select one for "
            "each group, or edit the recipe."
        )
    groups = tuple(zip(places, dict(main.groups).values(), strict=True))
    return _with_side(recipe, replace(block, groups=groups))


def _areas(recipe: Recipe, grid: Grid, cells: Cells) -> Recipe:
    first = Cells.of(_marked_main(recipe), grid).rows[0]
    by = dict(recipe.by)
    for column in cells.columns:
        recipe = _filled_down(recipe, grid, column)
        headers = (grid.cell(row, column) for row in reversed(range(first)))
        if letter(column) not in by.values():
            name = next(filter(None, headers), "")
            by[name if name and name not in by else letter(column)] = letter(column)
    return replace(recipe, by=tuple(by.items()), leave_out=())


def _only(recipe: Recipe, grid: Grid, cells: Cells) -> Recipe:
    """Keep the rows that have the selected cell's text in its column; of a header, the columns."""
    if len(cells.rows) > 1 or len(cells.columns) > 1:
        raise DataError("Select one cell, with the text that the wanted rows have.")
    (row,), (column,) = cells
    is_header = row < Cells.of(_marked_main(recipe), grid).rows[0]
    if not is_header:
        recipe = _filled_down(recipe, grid, column)
    condition = {row_name(row) if is_header else letter(column): grid.cell(row, column)}
    blocks = [replace(b, where=tuple((dict(b.where) | condition).items())) for b in recipe.figures]
    by = tuple(own for own in recipe.by if own[1] not in condition)
    return replace(recipe, figures=tuple(blocks), by=by)


def _left_of(block: Block, grid: Grid, rows: set[int], columns: set[int]) -> Block | None:
    """Return what is left of a block without these rows and columns, if anything is."""
    old = Cells.of(block, grid)
    new = Cells(
        [r for r in old.rows if r not in rows], [c for c in old.columns if c not in columns]
    )
    if not (new.rows and new.columns):
        return None
    if block.groups_are_rows or block.groups_are_columns:
        dropped = rows if block.groups_are_rows else columns
        block = replace(
            block, groups=tuple(g for g in block.groups if position(g[0]) not in dropped)
        )
    if block.rows and new.rows != old.rows:
        block = replace(block, rows=row_span(new.rows, grid))
    if block.columns and new.columns != old.columns:
        block = replace(block, columns=write_span(new.columns, letter))
    return block


def _without(of_rows: bool, recipe: Recipe, grid: Grid, cells: Cells) -> Recipe:
    main = _marked_main(recipe)
    rows = set(cells.rows if of_rows else ())
    columns = set(() if of_rows else cells.columns)
    blocks = [left for block in recipe.figures if (left := _left_of(block, grid, rows, columns))]
    if not any(block.kind in MAIN_KINDS for block in blocks):
        blocks = [Block(main.kind, periods=main.periods)]
    by = tuple(own for own in recipe.by if own[1] not in set(map(letter, columns)))
    return replace(recipe, figures=tuple(blocks), by=by)


_MARKS: dict[str, Callable[[Recipe, Grid, Cells], Recipe]] = {
    **{kind: partial(_values, kind) for kind in MAIN_KINDS},
    "periods": _periods,
    "labels": _labels,
    **{side: partial(_limits, side) for side in ("lower", "upper")},
    **{kind: partial(_overall, kind) for kind in ("mean", "median")},
    **{
        kind: partial(_by_group, kind)
        for kind in ("bracket_means", "bracket_totals", "margins", "standard_errors")
    },
    "areas": _areas,
    "only": _only,
    "without_rows": partial(_without, True),
    "without_columns": partial(_without, False),
}


def mark(recipe: Recipe, grid: Grid, cells: Cells, role: str) -> Recipe:
    """Return the recipe in which these `cells` have this `role`."""
    if role not in _MARKS:
        raise DataError("Say what the selected cells are.")
    return _MARKS[role](recipe, grid, cells)


def name_groups(recipe: Recipe, number: int, meanings: Mapping[str, str | None]) -> Recipe:
    """Say what the groups of the block of this `number` are, by their keys; None drops one.

    The figures that stand beside those groups follow.
    """
    old = recipe.figures[number]
    named = [meanings.get(key, text) for key, text in old.groups]
    blocks = []
    for block in recipe.figures:
        is_beside = block.kind not in MAIN_KINDS and list(dict(block.groups).values()) == list(
            dict(old.groups).values()
        )
        if block is old or is_beside:
            pairs = zip(dict(block.groups), named, strict=True)
            block = replace(block, groups=tuple((k, text) for k, text in pairs if text is not None))
        blocks.append(block)
    if not blocks[number].groups:
        raise DataError("A table needs some groups. Mark other values, or start again.")
    return replace(recipe, figures=tuple(blocks))

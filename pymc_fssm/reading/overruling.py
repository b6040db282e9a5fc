"""Let the user's options outrank a recipe."""

from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import partial
from itertools import pairwise

import numpy as np

from pymc_fssm.data.errors import DataError, listed
from pymc_fssm.reading.addresses import (
    COLUMN,
    ROW,
    are_letters,
    letter,
    parse_range,
    parse_span,
    position,
    row_name,
    write_span,
)
from pymc_fssm.reading.grid import Grid
from pymc_fssm.reading.options import ReadOptions
from pymc_fssm.reading.recipes.groups import (
    NO_INCOME,
    OF_BRACKETS,
    OF_POINTS,
    Interval,
    parse_group,
    write_group,
)
from pymc_fssm.reading.recipes.matching import plain
from pymc_fssm.reading.recipes.recipe import (
    HEADING,
    KINDS_WITHOUT_GROUPS,
    MAIN_KINDS,
    Block,
    Recipe,
)
from pymc_fssm.reading.recipes.selection import Selector

_SETTINGS = ("sheet", "encoding", "decimal", "dates", "duplicates")
_NO_GROUPS = {"groups": (), "labels": "", "lower": "", "upper": "", "sizes": ""}


def with_settings(recipe: Recipe, options: ReadOptions) -> Recipe:
    """Apply the options that bear on the whole file."""
    given = {name: getattr(options, name) for name in _SETTINGS}
    changes = {name: str(value) for name, value in given.items() if value is not None}
    merge_bottom = options.merge_bottom if options.merge_bottom != 1 else recipe.merge_bottom
    return replace(recipe, **changes, merge_bottom=merge_bottom)  # type: ignore[arg-type]


def _rows(block: Block, grid: Grid) -> list[int]:
    span = ",".join(dict(block.groups)) if block.groups_are_rows else block.rows
    return parse_span(span, len(grid.rows))


def _columns(block: Block, grid: Grid) -> list[int]:
    span = ",".join(dict(block.groups)) if block.groups_are_columns else block.columns
    return parse_span(span, grid.width)


def _headed(name: str, block: Block, grid: Grid) -> list[str]:
    """Return the letters of the columns with this header, in the nearest row above the block."""
    rows = _rows(block, grid)
    last = rows[min(1, len(rows) - 1)] if rows else 0  # the first may be a heading
    for row in reversed(range(last)):
        found = [letter(c) for c, cell in enumerate(grid.rows[row]) if plain(cell) == plain(name)]
        if found:
            return found
    return []


def _is_letter(name: str, grid: Grid) -> bool:
    return bool(COLUMN.fullmatch(name)) and position(name) < grid.width


def _find_column(name: str, block: Block, grid: Grid) -> str:
    """Return the letter of the column with this header above the block, or with this letter."""
    found = _headed(name, block, grid)
    if len(found) > 1:
        raise DataError(f"The columns {listed(found)} are all called {name!r}. Give the letter.")
    if found:
        return found[0]
    if _is_letter(name.upper(), grid):
        return name.upper()
    raise DataError(f"There is no column {name!r} above the recipe's rows. Give its letter.")


def _pointer(name: str, block: Block, grid: Grid) -> str:
    return HEADING if plain(name) == HEADING else _find_column(name, block, grid)


def _places(items: Sequence[str], block: Block, grid: Grid) -> list[str]:
    """Return the rows, the columns or the labels that names and ranges such as H:L stand for."""
    places: list[str] = []
    is_column = partial(_is_letter, grid=grid)
    is_label = partial(_headed, block=block, grid=grid)
    all_by_letter = are_letters(items, is_column, is_label)
    for item in items:
        ends = item.split(":", 1)
        if block.labels:
            places.append(item)
        elif block.groups_are_rows and all(map(ROW.fullmatch, ends)):
            places += map(row_name, parse_span(item, len(grid.rows)))
        elif block.groups_are_rows:
            raise DataError(f"This recipe's groups are rows, so give a row's number for {item!r}.")
        elif all_by_letter or are_letters([item], is_column, is_label):
            places += map(letter, parse_span(item, grid.width))
        else:
            span = ":".join(_find_column(end, block, grid) for end in ends)
            places += map(letter, parse_span(span, grid.width))
    return places


def _within_range(block: Block, grid: Grid, cell_range: str) -> Block:
    rows, columns = parse_range(cell_range, len(grid.rows), grid.width)
    kept_rows = set(_rows(block, grid)) & set(rows)
    kept_columns = set(_columns(block, grid)) & set(columns)
    if not (kept_rows and kept_columns):
        raise DataError(f"--range {cell_range} leaves none of the recipe's {block.kind}.")
    if block.groups_are_rows or block.groups_are_columns:
        kept = kept_rows if block.groups_are_rows else kept_columns
        block = replace(
            block, groups=tuple(own for own in block.groups if position(own[0]) in kept)
        )
    if not block.groups_are_rows:
        block = replace(block, rows=write_span(kept_rows, row_name))
    if not block.groups_are_columns:
        block = replace(block, columns=write_span(kept_columns, letter))
    return block


def _with_places(block: Block, options: ReadOptions, grid: Grid) -> Block:
    """Apply the options that say where the periods and the wanted rows are."""
    where = dict(block.where)
    where |= {_pointer(name, block, grid): wanted for name, wanted in options.where}
    block = replace(block, where=tuple(where.items()))
    if options.time:
        block = replace(block, periods=_find_column(options.time, block, grid), period="")
    if options.period:
        if COLUMN.fullmatch(block.periods) or ROW.fullmatch(block.periods):
            raise DataError(
                f"--period labels a table of one period, and this recipe finds its periods in "
                f"{block.periods}. Drop it."
            )
        block = replace(block, periods="", period=options.period[0])
    if options.money_unit:
        block = replace(block, money_unit=options.money_unit)
    return _within_range(block, grid, options.cell_range) if options.cell_range else block


def _given_intervals(block: Block, options: ReadOptions, kind: str) -> list[Interval] | None:
    """Return the groups, poorest first, that --limits, --percentiles or --population make."""
    if options.limits:
        return list(pairwise([-np.inf, *options.limits, np.inf]))
    numbers = np.array(options.percentiles or options.population or [])
    if not numbers.size:
        return None
    whole = 100 if numbers.max() > 1 else 1
    are_points = kind in OF_POINTS and not np.isclose(numbers.sum(), whole)
    ends = (
        numbers / whole if options.percentiles or are_points else numbers.cumsum() / numbers.sum()
    )
    intervals = list(pairwise([0, *ends.tolist()]))
    return intervals[: len(block.groups)] if kind in OF_POINTS and ends[-1] == 1 else intervals


def _with_listed_groups(block: Block, grid: Grid, recipe: Recipe) -> Block:
    """List by their labels the groups whose limits or sizes a block reads from the sheet."""
    selector = Selector(grid)
    found = selector.select(block, replace(recipe, by=()), None)
    pointer = block.lower or block.upper or block.sizes
    labels = selector.area(block, ()).look_up(pointer, found.cells)
    texts = [write_group(group, block.kind) for group in found.groups]
    groups = tuple(dict.fromkeys(zip(labels, texts, strict=True)))
    if len(dict(groups)) < len(groups):
        raise DataError(
            f"The groups that this recipe finds in {pointer} differ by period, or have one label, "
            "so an option cannot replace them. Edit the recipe instead."
        )
    return replace(block, labels=pointer, groups=groups, lower="", upper="", sizes="")


def _regrouped(block: Block, options: ReadOptions, grid: Grid, recipe: Recipe) -> Block:
    """Apply the options that say what the groups are."""
    if not block.groups and (options.limits or options.percentiles or options.population):
        block = _with_listed_groups(block, grid, recipe)
    kind = block.kind
    if kind in MAIN_KINDS:
        kind = options.kind or ("brackets" if options.limits else kind)
    given = _given_intervals(block, options, kind)
    if given is None and kind == block.kind:
        return block
    if not block.groups:
        return replace(block, kind=kind)
    own = [parse_group(text, block.kind) for _, text in block.groups]
    order = sorted(range(len(own)), key=lambda g: (own[g] != NO_INCOME, own[g][::-1]))
    if given is None and (kind in OF_BRACKETS) != (block.kind in OF_BRACKETS):
        raise DataError(f"--kind {kind} needs --limits or --population beside this recipe.")
    if given is None and block.kind in OF_POINTS:
        given = list(pairwise([0, *(own[g][1] for g in order)]))
    if given is None:
        given = [own[g] for g in order]
    if len(given) != len(own):
        raise DataError(f"The options make {len(given)} groups, and the recipe has {len(own)}.")
    texts = {g: write_group(group, kind) for g, group in zip(order, given, strict=True)}
    groups = tuple((key, texts[g]) for g, (key, _) in enumerate(block.groups))
    return replace(block, kind=kind, groups=groups)


def _with_columns(block: Block, options: ReadOptions, grid: Grid) -> Block:
    """Apply the options that say where the main figures are."""
    if options.value:
        if block.groups_are_columns:
            raise DataError("This recipe's groups are columns. Use --columns, and not --value.")
        block = replace(block, columns=_find_column(options.value, block, grid))
    if options.group:
        if not block.labels:
            raise DataError("This recipe has no labels for --group to move. Edit it instead.")
        block = replace(block, labels=_find_column(options.group, block, grid))
    if not options.columns:
        return block
    places = _places(options.columns, block, grid)
    groups = {plain(key): (key, text) for key, text in block.groups}
    if all(plain(place) in groups for place in places):
        return replace(block, groups=tuple(groups[plain(place)] for place in places))
    return _moved(block, places, "columns")


def _moved(block: Block, places: list[str], option: str) -> Block:
    """Give a block's groups, in their order, to other rows, columns or labels."""
    if len(places) != len(block.groups):
        raise DataError(
            f"--{option.replace('_', '-')} names {len(places)} places, and the recipe has "
            f"{len(block.groups)} groups."
        )
    return replace(block, groups=tuple(zip(places, dict(block.groups).values(), strict=True)))


def _by_group(main: Block, kind: str, names: Sequence[str], grid: Grid) -> Block:
    """Make the block of figures that stand beside each of the `main` ones."""
    block = replace(main, kind=kind)
    if not main.groups_are_columns and len(_columns(main, grid)) == 1:
        return replace(block, columns=_find_column(names[0], main, grid))
    return _moved(block, _places(names, main, grid), kind)


def _overall(main: Block, kind: str, name: str, grid: Grid) -> Block:
    """Make the block of a figure for each period, from a row, a label or a column."""
    rows = main.rows or write_span(_rows(main, grid), row_name)
    block = replace(main, kind=kind, name=name if kind == "column" else "", rows=rows)
    block = replace(block, **_NO_GROUPS)  # type: ignore[arg-type]
    if ROW.fullmatch(name) and not main.groups_are_columns:
        return replace(
            block, rows=name, where=tuple(own for own in main.where if ROW.fullmatch(own[0]))
        )
    if COLUMN.fullmatch(main.labels):
        labels = (grid.cell(row, position(main.labels)) for row in _rows(main, grid))
        if plain(name) in map(plain, labels):
            return replace(block, where=(*main.where, (main.labels, name)))
    if ROW.fullmatch(main.periods):
        raise DataError(f"This recipe's periods run across, so give a row's number for {name!r}.")
    return replace(block, columns=_find_column(name, main, grid))


def _side_blocks(main: Block, options: ReadOptions, grid: Grid) -> list[Block]:
    blocks = [_overall(main, "column", name, grid) for name in options.keep]
    for kind in ("mean", "median"):
        if name := getattr(options, kind):
            blocks.append(_overall(main, kind, name, grid))
    for kind in ("bracket_means", "bracket_totals", "margins", "standard_errors"):
        if names := getattr(options, kind):
            names = names.split(",") if isinstance(names, str) else names
            if (kind in OF_BRACKETS) != (main.kind == "brackets"):
                raise DataError(f"--{kind.replace('_', '-')} does not go with {main.kind}.")
            blocks.append(_by_group(main, kind, names, grid))
    return blocks


def _slot(block: Block) -> tuple[str, str]:
    """Name what a block gives, of which a series has one."""
    return "bracket_means" if block.kind == "bracket_totals" else block.kind, block.name


def _of_main(blocks: list[Block], change: Callable[[Block], Block]) -> list[Block]:
    """Change the blocks of the recipe's first kind of main figures."""
    kind = next(block.kind for block in blocks if block.kind in MAIN_KINDS)
    return [change(block) if block.kind == kind else block for block in blocks]


def overrule(recipe: Recipe, options: ReadOptions, grid: Grid) -> Recipe:
    """Apply the options that bear on a recipe's blocks."""
    blocks = list(recipe.figures)
    first = next(block for block in blocks if block.kind in MAIN_KINDS)
    if options.by:
        by = tuple((name, _pointer(name, first, grid)) for name in options.by)
        recipe = replace(recipe, by=by)
    blocks = [_with_places(block, options, grid) for block in blocks]
    blocks = _of_main(blocks, lambda block: _with_columns(block, options, grid))
    regrouped = _of_main(blocks, lambda block: _regrouped(block, options, grid, recipe))
    if options.limits or options.population:  # the figures beside the groups follow them
        follows = [block.kind not in MAIN_KINDS + KINDS_WITHOUT_GROUPS for block in blocks]
        pairs = zip(regrouped, follows, strict=True)
        regrouped = [
            _regrouped(block, options, grid, recipe) if does else block for block, does in pairs
        ]
    mains = [new for old, new in zip(blocks, regrouped, strict=True) if old.kind == first.kind]
    sides = [side for main in mains for side in _side_blocks(main, options, grid)]
    kept = [block for block in regrouped if _slot(block) not in map(_slot, sides)]
    return replace(recipe, figures=(*kept, *sides))

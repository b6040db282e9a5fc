"""The unit of money that a sheet states, held against the one that its recipe applies."""

import re
from collections.abc import Iterator, Sequence
from dataclasses import replace
from typing import NamedTuple

from pymc_fssm.data.errors import DataError, listed
from pymc_fssm.reading.addresses import cell_name
from pymc_fssm.reading.doubts import WARNING
from pymc_fssm.reading.recipes.area import Area
from pymc_fssm.reading.recipes.figures import IN_MONEY, Source
from pymc_fssm.reading.recipes.recipe import Block

# ruff: noqa: RUF001

_CURRENCY = r"(?:[$€£¥₹円元원]|\b(?:dollars?|euros?|pounds|pesos|yen|usd|eur|gbp|chf)\b)"
_MULTIPLES = {
    1000: r"thousands?|tausend|tsd\.?|milliers|miles|(?<![\d.,])(?:1[ ,.]?|['’])?000s?(?!\d)|千|천",
    10_000: "万|萬|만",
    1_000_000: r"millions?|millionen|millones|mio\.?|百万|백만",
}
_OF_OTHERS = re.compile(r"number|households|people|persons|population|returns|aggregate|total")
_SMALL_LIMIT = 10_000  # assumed: brackets that reach this far are written in full
_SEARCHED_ROWS = 12  # assumed: titles and headers stand within so many above the values


class Stated(NamedTuple):
    """A unit, and the cell that states it."""

    unit: int
    place: str


def _unit_in(text: str) -> int | None:
    """Read "$ thousands" or "in millions of euros"; a currency alone is the unit 1."""
    text = text.casefold()
    for unit, word in reversed(_MULTIPLES.items()):
        # "$5 million" is an amount, and "numbers in thousands" is of people.
        of_money = rf"{_CURRENCY},? ?(?:in )?(?:{word})|(?<!\d)(?<!\d )(?:{word})"
        of_money += rf" ?(?:of |de |d')?(?:\w+ ){{0,2}}?{_CURRENCY}(?! ?\d)"
        is_bare = re.search(rf"(?:\(|, |\bin )(?:{word})\)?$", text)
        is_amount = re.search(rf"{_CURRENCY} ?1[ ,.]?000(?![s)])", text)
        if (re.search(of_money, text) and not is_amount) or (
            is_bare and not _OF_OTHERS.search(text)
        ):
            return unit
    return 1 if re.search(rf"{_CURRENCY}\)?$", text) and not re.search(r"\d ?\W$", text) else None


def _cells_above(area: Area) -> Iterator[tuple[int, int]]:
    """Yield the headers of a block's money, and then the titles, the nearest first."""
    grid = area.grid
    rows = range(area.data_rows[0])[::-1][:_SEARCHED_ROWS]
    first = area.columns[0]
    titles = [row for row in rows if sum(map(bool, grid.rows[row])) == 1]
    # The money of brackets that run down is in their labels, to the left of the counts.
    is_in_labels = area.block.kind == "brackets" and not area.block.groups_are_columns
    for row in rows:
        filled = [column for column, cell in enumerate(grid.rows[row][: first + 1]) if cell]
        if row not in titles:
            yield from ((row, column) for column in (filled[:1] if is_in_labels else filled[-1:]))
    for row in rows:
        if row in titles or area.columns[1:]:  # the corner of a header speaks for a wide table
            yield from [(row, column) for column, cell in enumerate(grid.rows[row]) if cell][:1]


def _has_small_limits(source: Source, area: Area) -> bool:
    key = next(iter(area.series), None)
    brackets = source.selector.select(area.block, source.recipe, key).groups
    return all(low < _SMALL_LIMIT for low, _ in brackets)


def _stated(source: Source, block: Block) -> Stated | None:
    area = source.selector.area(replace(block, series=()), source.recipe.by)
    if not (area.data_rows and area.columns):
        return None
    for cell in _cells_above(area):
        text = area.grid.cell(*cell)
        if unit := _unit_in(text):
            is_in_full = block.kind == "brackets" and not _has_small_limits(source, area)
            return Stated(1 if is_in_full else unit, f"{cell_name(*cell)} ({text[:60]!r})")
    return None


def _scale_giver(source: Source) -> Block | None:
    """Return the first block whose money gives the incomes their scale."""
    kinds = ("brackets", "means", "quantiles", "mean")
    return next((block for block in source.recipe.figures if block.kind in kinds), None)


def _check_unit(source: Source) -> list[str]:
    """Warn if a sheet states another unit than the one in which its money is read."""
    block = _scale_giver(source)
    stated = _stated(source, block) if block else None
    if block is None or stated is None or stated.unit == block.money_unit:
        return []
    if block.money_unit not in (1, *_MULTIPLES):  # such as 12, for a year of monthly incomes
        return []
    return [
        f"{WARNING}The money is read in units of {block.money_unit:,.0f}, but by {stated.place} it "
        f"is in units of {stated.unit:,}. If so, add --money-unit {stated.unit}."
    ]


def in_one_unit(sources: Sequence[Source]) -> tuple[list[Source], list[str]]:
    """Read each file in the unit that it states, if all do and differ; also return warnings."""
    blocks = list(filter(None, map(_scale_giver, sources)))
    stated = map(_stated, sources, blocks) if len(blocks) == len(sources) else ()
    units = [own.unit for own in stated if own]
    if len(units) < len(sources) or len(set(units)) == 1:
        return list(sources), [warning for source in sources for warning in _check_unit(source)]
    if any(block.kind == "brackets" for block in blocks):
        raise DataError(
            "The files state different units for their brackets. Read each alone, with its "
            "--money-unit, and join them in Python."
        )
    scaled = list(map(_scaled, sources, blocks, units))
    names = [source.selector.grid.file_name for source in sources]
    each = listed(f"{name} in units of {unit:,}" for name, unit in zip(names, units, strict=True))
    return scaled, [f"{WARNING}The files state different units of money, and are read so: {each}."]


def _scaled(source: Source, giver: Block, unit: int) -> Source:
    """Put all of a recipe's money in proportion, so that the block `giver` has this unit."""
    figures = []
    for block in source.recipe.figures:
        if block.kind in IN_MONEY:
            block = replace(block, money_unit=block.money_unit * unit / giver.money_unit)
        figures.append(block)
    return source._replace(recipe=replace(source.recipe, figures=tuple(figures)))

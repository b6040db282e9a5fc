"""A recipe: which cells of a sheet hold which figures, and where their periods and groups stand.

A value is tied to other cells by a *pointer*. A column, such as "A", points to the cell in the
value's row, and a row, such as "4", to the cell in its column. So one form describes a table that
is wide, long, or has its periods across.
"""

import re
from dataclasses import dataclass, fields
from typing import Any

from pymc_fssm.reading.addresses import COLUMN, ROW

VERSION = 1
HEADING = "heading"  # points to the nearest line of text above the value
FILE_NAME = "file name"
SHEET_NAME = "sheet name"
# "A.2" is the second of the keys that are packed into column A, with commas between them.
COLUMN_POINTER = re.compile(rf"{COLUMN.pattern}(?:\.[1-9][0-9]?)?")

# Figures from which curves are made, in the order in which they are joined.
MAIN_KINDS = ("shares", "cumulative", "means", "totals", "brackets", "quantiles")
KINDS_WITHOUT_GROUPS = ("mean", "median", "column")
KINDS = (
    *MAIN_KINDS,
    *("bracket_means", "bracket_totals", "margins", "standard_errors"),
    *KINDS_WITHOUT_GROUPS,
)
PARTS_OF_YEAR = {"quarters": "Q", "halves": "H", "months": "M"}
# What a recipe may say once, at its top, for all its blocks.
SHARED_KEYS = (
    *("rows", "columns", "periods", "period", *PARTS_OF_YEAR),
    *("headings", "fill_down", "skip", "money_unit", "where"),
)

# These it may say once too, for the blocks that have groups and do not give their own.
GROUP_KEYS = ("groups", "labels", "lower", "upper", "sizes")
Pairs = tuple[tuple[str, str], ...]  # a table of TOML, in a form that can be hashed
_TABLES = ("groups", "where", "by", "expect")


@dataclass(frozen=True)
class Block:
    """Figures of one kind. docs/recipes.md explains the fields, which are the keys of the file."""

    kind: str
    name: str = ""
    series: tuple[str, ...] = ()
    rows: str = ""
    columns: str = ""
    periods: str = ""
    period: str = ""
    quarters: str = ""
    halves: str = ""
    months: str = ""
    headings: str = ""
    fill_down: tuple[str, ...] = ()
    skip: tuple[str, ...] = ()
    money_unit: float = 1
    lower: str = ""
    upper: str = ""
    sizes: str = ""
    labels: str = ""
    where: Pairs = ()
    groups: Pairs = ()

    @property
    def groups_are_rows(self) -> bool:
        """Whether the keys of `groups` are row numbers."""
        return bool(self.groups and not self.labels and ROW.fullmatch(self.groups[0][0]))

    @property
    def groups_are_columns(self) -> bool:
        """Whether the keys of `groups` are columns' letters."""
        return bool(self.groups and not self.labels and COLUMN.fullmatch(self.groups[0][0]))


@dataclass(frozen=True)
class Recipe:
    """How to read one sheet. It holds no code, and names no file."""

    figures: tuple[Block, ...]
    sheet: str | None = None
    encoding: str | None = None
    decimal: str | None = None
    dates: str | None = None
    duplicates: str | None = None
    merge_bottom: int = 1
    leave_out: tuple[str, ...] = ()
    unused: tuple[str, ...] = ()
    by: Pairs = ()
    expect: Pairs = ()

    def blocks_of(self, series: str) -> list[Block]:
        """Return the blocks that name this series, or if none does, those that name none."""
        named = [block for block in self.figures if series in block.series]
        return named or [block for block in self.figures if not block.series]

    def to_dict(self) -> dict[str, Any]:
        """Return the recipe as its file holds it, with what all blocks share said once."""
        blocks = [_changed_fields(block) for block in self.figures]
        top = {"version": VERSION} | _changed_fields(self)
        del top["figures"]
        for key in SHARED_KEYS if len(blocks) > 1 else ():
            if all(key in block and block[key] == blocks[0][key] for block in blocks):
                top[key] = blocks[0][key]
                for block in blocks:
                    del block[key]
        return top | {"figures": blocks}


def _changed_fields(instance: Block | Recipe) -> dict[str, Any]:
    """Return the fields that differ from their defaults, as plain lists and dicts."""
    found: dict[str, Any] = {}
    for field in fields(instance):
        value = getattr(instance, field.name)
        if value == field.default:
            continue
        if field.name in _TABLES:
            value = dict(value)
        found[field.name] = list(value) if isinstance(value, tuple) else value
    return found

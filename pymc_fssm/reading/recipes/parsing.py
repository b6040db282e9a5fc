"""Check a recipe that a user wrote. Whatever is wrong with it, the result is a `DataError`."""

import os
import re
import tomllib
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager
from difflib import get_close_matches
from functools import partial
from pathlib import Path
from typing import Any

from pymc_fssm.data.errors import DataError, listed
from pymc_fssm.reading.addresses import CELL, COLUMN, ROW, letter, parse_span, position
from pymc_fssm.reading.grid import FilePath, read_bytes
from pymc_fssm.reading.options import CHOICES
from pymc_fssm.reading.recipes.groups import OF_POINTS, parse_group
from pymc_fssm.reading.recipes.recipe import (
    COLUMN_POINTER,
    FILE_NAME,
    GROUP_KEYS,
    HEADING,
    KINDS,
    KINDS_WITHOUT_GROUPS,
    MAIN_KINDS,
    PARTS_OF_YEAR,
    SHARED_KEYS,
    SHEET_NAME,
    VERSION,
    Block,
    Pairs,
    Recipe,
)

Check = Callable[[Any], Any]  # returns a key's value as `Recipe` holds it
_LARGEST_NUMBER = 10**15  # assumed: past any row, unit or code


@contextmanager
def _within(place: str) -> Iterator[None]:
    """Put `place` before the message of a refusal."""
    try:
        yield
    except DataError as error:
        raise DataError(f"{place}: {error}") from None


def _is_number(value: Any) -> bool:
    is_numeric = isinstance(value, int | float) and not isinstance(value, bool)
    return is_numeric and abs(value) < _LARGEST_NUMBER


def _text(value: Any) -> str:
    """Accept text, or a whole number such as a row or a year."""
    if isinstance(value, str):
        return value.strip()
    if _is_number(value) and isinstance(value, int):
        return str(value)
    raise DataError(f"this must be text in quotes, and is a {type(value).__name__}.")


def _one_of(allowed: tuple[str, ...], value: Any) -> str:
    text = _text(value)
    if text not in allowed:
        raise DataError(f"{text!r} is not one of {', '.join(map(repr, allowed))}.")
    return text


def _positive(value: Any) -> float:
    if not (_is_number(value) and value > 1 / _LARGEST_NUMBER):
        raise DataError("this must be a positive number, like 1000.")
    return value


def _count(value: Any) -> int:
    if not (_is_number(value) and isinstance(value, int) and value > 0):
        raise DataError("this must be a whole number from 1.")
    return value


def _version(value: Any) -> int:
    if _count(value) != VERSION:
        raise DataError(f"this package reads version {VERSION}. Update pymc-fssm.")
    return value


def _span(one: re.Pattern[str], example: str, value: Any) -> str:
    parts = value if isinstance(value, list | tuple) else [value]
    text = ", ".join(map(_text, parts)).upper()
    for part in text.split(","):
        match = re.fullmatch(rf"({one.pattern})(?::({one.pattern})?)?", part.strip())
        if not match or (match[2] and position(match[2]) < position(match[1])):
            raise DataError(f"{text!r} is not like {example}.")
    return text


_rows = partial(_span, ROW, '"5:20", "5, 8:12", or "5:" for all from row 5 on')
_columns = partial(_span, COLUMN, '"B:F", "B, D:F", or "B:" for all from column B on')


def _column(value: Any) -> str:
    text = _text(value).upper()
    if not COLUMN_POINTER.fullmatch(text):
        raise DataError(f'{text!r} is no column. Give its letter, like "A".')
    return text


def _row_or_column(value: Any) -> str:
    text = _text(value).upper()
    if not (ROW.fullmatch(text) or COLUMN_POINTER.fullmatch(text)):
        raise DataError(f'{text!r} is neither a column\'s letter, like "A", nor a row, like "4".')
    return text


def _or_heading(check: Check, value: Any) -> str:
    return HEADING if _text(value).lower() == HEADING else check(value)


def _cell(value: Any) -> str:
    text = _text(value).upper()
    if not CELL.fullmatch(text):
        raise DataError(f'{text!r} is no cell. Write it like "B4".')
    return text


def _periods(value: Any) -> str:
    text = _text(value)
    if text.lower() in (FILE_NAME, SHEET_NAME, HEADING):
        return text.lower()
    return text.upper() if CELL.fullmatch(text.upper()) else _row_or_column(text)


def _list(check: Check, value: Any) -> tuple[str, ...]:
    return tuple(map(check, value if isinstance(value, list | tuple) else [value]))


def _table(check_key: Check, check_value: Check, value: Any) -> Pairs:
    if not isinstance(value, Mapping):
        raise DataError('this must be a table, like { A = "text" }.')
    pairs = []
    for key, item in value.items():
        name = check_key(key)
        with _within(name):
            pairs.append((name, check_value(item)))
    return tuple(pairs)


_pointer = partial(_or_heading, _row_or_column)
_BLOCK_KEYS: dict[str, Check] = {
    "kind": partial(_one_of, KINDS),
    "name": _text,
    "series": partial(_list, _text),
    "rows": _rows,
    "columns": _columns,
    "periods": _periods,
    "period": _text,
    **dict.fromkeys([*PARTS_OF_YEAR, "lower", "upper", "sizes"], _row_or_column),
    "headings": _rows,
    "fill_down": partial(_list, _column),
    "skip": partial(_list, _text),
    "money_unit": _positive,
    "labels": _pointer,
    "where": partial(_table, _pointer, _text),
    "groups": partial(_table, _text, _text),
}
_TOP_KEYS: dict[str, Check] = {
    "version": _version,
    "sheet": _text,
    "encoding": _text,
    **{key: partial(_one_of, CHOICES[key]) for key in ("decimal", "dates", "duplicates")},
    "merge_bottom": _count,
    "leave_out": partial(_list, _text),
    "unused": partial(_list, _text),
    "by": partial(_table, _text, partial(_or_heading, _column)),
    "expect": partial(_table, _cell, _text),
    **{key: _BLOCK_KEYS[key] for key in (*SHARED_KEYS, *GROUP_KEYS)},
}


def _checked(table: Mapping[Any, Any], checks: dict[str, Check]) -> dict[str, Any]:
    found = {}
    for key, value in table.items():
        name = _text(key)
        if name not in checks:
            close = get_close_matches(name[:40], checks, 1)
            cure = f"Write {close[0]}." if close else f"The keys are {listed(checks, 30)}."
            if name in _TOP_KEYS:
                cure = "Move it to the top of the recipe, above the first [table]."
            raise DataError(f"the key {name!r} is not known here. {cure}")
        with _within(name):
            found[name] = checks[name](value)
    return found


def _check_groups(block: Block) -> None:
    """Require one way, and no more, of telling each value's group."""
    ways = [bool(block.groups), bool(block.lower or block.upper), bool(block.sizes)]
    if block.kind in KINDS_WITHOUT_GROUPS:
        if any(ways) or block.labels:
            raise DataError(f"a {block.kind} has no groups. Give its rows and columns alone.")
        return
    if sum(ways) != 1 or (block.labels and not block.groups):
        raise DataError("give the groups in one way: groups, or lower and upper, or sizes.")
    if block.kind in OF_POINTS and block.lower and block.upper:
        raise DataError("these figures stand at points. Give lower or upper, and not both.")
    if block.sizes and block.kind not in ("shares", "cumulative", "means", "totals", "quantiles"):
        raise DataError("sizes give no limits of brackets. Give groups, or lower and upper.")
    for key, group in block.groups:
        with _within(f"groups: {key}"):
            parse_group(group, block.kind)
    keys = [] if block.labels else [key for key, _ in block.groups]
    if not any(all(map(pattern.fullmatch, keys)) for pattern in (ROW, COLUMN)):
        raise DataError(
            "the keys of groups must be all letters of columns or all numbers of rows. If they "
            'are labels, say where those stand, as with labels = "A".'
        )


def _check_periods_apart(block: Block) -> None:
    """Refuse periods that are to be read from among the values."""
    places = [] if block.labels else [key for key, _ in block.groups]
    if COLUMN.fullmatch(block.periods) and not block.groups_are_columns:
        places = list(map(letter, parse_span(block.columns, position(block.periods) + 1)))
    if block.periods in places:
        raise DataError(
            f"periods points to {block.periods}, which holds its values. Point to the column or "
            "the row of the years."
        )


def _check_block(block: Block) -> None:
    _check_groups(block)
    if not (block.rows or block.groups_are_rows):
        raise DataError('it lacks the rows of its values, such as rows = "5:".')
    if not (block.columns or block.groups_are_columns):
        raise DataError('it lacks the columns of its values, such as columns = "B:F".')
    _check_periods_apart(block)
    if block.period and block.periods:
        raise DataError("give periods, which says where they stand, or one period, and not both.")
    if sum(bool(getattr(block, key)) for key in PARTS_OF_YEAR) > 1:
        raise DataError(f"give only one of {listed(PARTS_OF_YEAR)}.")
    if (block.kind == "column") != bool(block.name):
        raise DataError('a block has a name if, and only if, its kind is "column".')


def _block(table: Any, shared: dict[str, Any]) -> Block:
    if not isinstance(table, Mapping) or "kind" not in table:
        raise DataError(f"it needs a kind, one of {listed(KINDS, 20)}.")
    own = _checked(table, _BLOCK_KEYS)
    if "period" in own or "periods" in own:
        shared = {key: value for key, value in shared.items() if key not in ("period", "periods")}
    if own["kind"] in KINDS_WITHOUT_GROUPS or own.keys() & set(GROUP_KEYS) - {"labels"}:
        # Groups of its own still have their labels where the top of the recipe says.
        kept = {"labels"} if "groups" in own else set()
        shared = {key: value for key, value in shared.items() if key not in set(GROUP_KEYS) - kept}
    block = Block(**shared | own)
    if (block.groups_are_rows and "rows" in own) or (block.groups_are_columns and "columns" in own):
        axis = "rows" if block.groups_are_rows else "columns"
        raise DataError(f"the keys of groups already name the {axis}. Drop the key {axis}.")
    _check_block(block)
    return block


def _recipe(table: Mapping[Any, Any]) -> Recipe:
    top = _checked({key: value for key, value in table.items() if key != "figures"}, _TOP_KEYS)
    top.pop("version", None)
    shared = {key: top.pop(key) for key in (*SHARED_KEYS, *GROUP_KEYS) if key in top}
    tables = table.get("figures")
    if not isinstance(tables, list | tuple):
        raise DataError("it needs a block of figures, which begins with the line [[figures]].")
    blocks = []
    for number, block in enumerate(tables, 1):
        with _within(f"figures no. {number}"):
            blocks.append(_block(block, shared))
    if not any(block.kind in MAIN_KINDS for block in blocks):
        raise DataError(f"it needs figures of one of the kinds {listed(MAIN_KINDS)}.")
    return Recipe(tuple(blocks), **top)


def load_recipe(source: FilePath | Mapping[str, Any]) -> Recipe:
    """Check a recipe, given as a dict or as the path of a TOML file."""
    if isinstance(source, Mapping):
        with _within("The recipe"):
            return _recipe(source)
    if not isinstance(source, str | os.PathLike):
        raise DataError(f"A recipe is a path or a dict, not a {type(source).__name__}.")
    raw = read_bytes(source)
    with _within(f"The recipe {Path(source).name}"):
        try:
            table = tomllib.loads(raw.decode("utf-8-sig"))
        except UnicodeDecodeError:
            raise DataError("it is not UTF-8. Save it in that encoding.") from None
        except (ValueError, RecursionError) as error:
            raise DataError(f"it is not valid TOML ({error}). Put text in quotes.") from None
        return _recipe(table)

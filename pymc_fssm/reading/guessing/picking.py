"""Find the lines that an option names: by label, by address, or by a range of either."""

import re
from collections.abc import Sequence
from functools import partial
from typing import NamedTuple

from pymc_fssm.data.errors import DataError, listed
from pymc_fssm.reading.addresses import are_letters
from pymc_fssm.reading.guessing.layout import Layout


class Picked(NamedTuple):
    """Lines in the order in which they were asked for, and the rows asked for by number."""

    lines: list[int]
    rows: set[int]


def _labelled(layout: Layout, name: str) -> list[int]:
    return [i for i, line in enumerate(layout.lines) if line.name.casefold() == name.casefold()]


def _addressed(layout: Layout, name: str) -> list[int]:
    return [i for i, line in enumerate(layout.lines) if line.address == name.upper()]


def _one(layout: Layout, name: str, by_letter: bool = False) -> int:
    lines = layout.lines
    found = [] if by_letter else _labelled(layout, name)
    found = found or _addressed(layout, name)
    if not found and layout.is_wide:  # any of a column's header cells names it
        headers = layout.sheet.headers
        columns = [
            c for c in layout.line_of_column if name.casefold() in map(str.casefold, headers[c])
        ]
        found = [layout.line_of_column[column] for column in columns]
    if not found:
        names = listed(dict.fromkeys(line.name for line in lines), 40)
        raise DataError(f"There is no group {name!r}, only {names}.")
    if len(found) > 1:
        places = listed(lines[i].address for i in found)
        raise DataError(f"{name!r} stands in several places: {places}. Give one of those.")
    return found[0]


def _between(layout: Layout, first: str, last: str, by_letter: bool) -> list[int]:
    start = re.fullmatch(r"(\D+)(\d{1,3})", first)
    stop = re.fullmatch(r"(\D+)(\d{1,3})", last)
    if first != last and start and stop and start[1] == stop[1]:  # D10 may well stand before D2
        return [_one(layout, f"{start[1]}{n}") for n in range(int(start[2]), int(stop[2]) + 1)]
    ends = _one(layout, first, by_letter), _one(layout, last, by_letter)
    step = 1 if ends[0] <= ends[1] else -1
    return list(range(ends[0], ends[1] + step, step))


def pick(layout: Layout, wanted: Sequence[str]) -> Picked:
    """Find lines that are named like "Q1", "H", "H:L", "D1:D10" or, if they are rows, "5:9"."""
    names = {line.name.casefold() for line in layout.lines}
    numbered = layout.line_of_row if layout.has_numbered_rows else {}
    by_number = {str(layout.sheet.line(row)): row for row in numbered}
    lines: list[int] = []
    rows: set[int] = set()
    is_column = partial(_addressed, layout)
    is_label = partial(_labelled, layout)
    all_by_letter = are_letters(wanted, is_column, is_label)
    for item in wanted:
        by_letter = all_by_letter or are_letters([item], is_column, is_label)
        if item.casefold() in names and not by_letter:
            lines.append(_one(layout, item))
            continue
        first, _, last = (part.strip() for part in item.partition(":"))
        last = last or first
        if first in by_number and last in by_number:
            top, bottom = sorted((by_number[first], by_number[last]))
            asked = [row for row in numbered if top <= row <= bottom]
            rows.update(asked)
            lines += [numbered[row] for row in asked]
        else:
            lines += _between(layout, first, last, by_letter)
    return Picked(list(dict.fromkeys(lines)), rows)

"""Read some lines, and make sure that their rows are one series."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from pymc_fssm.arrays import Array
from pymc_fssm.data.errors import listed
from pymc_fssm.data.shares import Table
from pymc_fssm.reading.cells import is_missing
from pymc_fssm.reading.doubts import WARNING, Doubt, Offer
from pymc_fssm.reading.guessing import words
from pymc_fssm.reading.guessing.layout import Entry
from pymc_fssm.reading.guessing.numbers import Numbers
from pymc_fssm.reading.guessing.repeats import doubt_of_repeats, heading_offers
from pymc_fssm.reading.options import as_flags
from pymc_fssm.reading.recipes.recipe import HEADING
from pymc_fssm.reading.recipes.tabulation import describe_repeat, fill_table, find_slots

# Assumed. Another series begins where a share moves by 3 times its largest other step, and 2
# points more. Where the name changes in every period, the other step is taken as 3 points.
_JUMP_RATIO = 3
_LEAST_JUMP = 0.02
_USUAL_STEP = 0.03


class Looked(NamedTuple):
    """Some lines' values (T, G), the cells that gave them, and a data row of each period (T,)."""

    table: Table
    entries: list[Entry]
    rows: list[int]


def look_at(
    numbers: Numbers, rows: Sequence[int], lines: Sequence[int], notes: list[str]
) -> Looked:
    """Read the lines in these data rows. A repeated period is refused, or settled by an option."""
    options = numbers.options
    entries = numbers.layout.entries(rows, lines)
    selections = [numbers.selection(entries, lines)]
    slots = find_slots(selections, options, notes)
    if slots.repeats() and options.duplicates is None:
        raise doubt_of_repeats(numbers, entries, slots, describe_repeat(selections, slots))
    if slots.repeats():
        periods = listed(dict.fromkeys(map(slots.period, slots.repeats())))
        notes.append(f"Kept the {options.duplicates} of the repeated {periods}.")
    kept = slots.kept(options.duplicates)
    table = fill_table(selections, slots, kept, options, notes)
    row_of = {slots.of_cells[i] // len(lines): entries[i].row for i in kept}
    return Looked(table, [entries[i] for i in kept], [row_of[t] for t in sorted(row_of)])


def as_parts(values: Array) -> Array:
    """Divide groups (T, G) by their sum, which stays as it is when the currency changes."""
    return values / np.nansum(np.abs(values), axis=1, keepdims=True)


def jumps(values: Array, names: Sequence[object]) -> bool:
    """Say whether values (T, G) near 1 move far more where `names` (T,) change than elsewhere."""
    has_values = np.isfinite(values).any(axis=0)
    complete = np.isfinite(values[:, has_values]).all(axis=1)
    steps = np.fmax.reduce(np.abs(np.diff(values[complete], axis=0)), axis=1)
    named = np.array(names)[complete]
    is_renamed = named[1:] != named[:-1]
    if not is_renamed.any():
        return len(set(named)) < len(set(names))  # some name has no values to judge by
    usual = _USUAL_STEP if is_renamed.all() else steps[~is_renamed].max()
    return bool(steps[is_renamed].max() > _JUMP_RATIO * usual + _LEAST_JUMP)


def _as_one_series(name: str) -> Offer:
    return Offer("all as one series", {"where": [(name, "*")]})


def _check_headings(numbers: Numbers, looked: Looked, scaled: Array, notes: list[str]) -> None:
    sheet = numbers.sheet
    if sheet.time is None or HEADING in numbers.settled_keys:
        return
    rows = list(dict.fromkeys(entry.row for entry in looked.entries))
    firsts = {sheet.headings.get(row): row for row in rows}
    headings = list(dict.fromkeys(map(sheet.heading, firsts.values())))
    if len(headings) < 2:
        return
    if jumps(scaled, list(map(sheet.heading, looked.rows))):
        raise Doubt(
            f"The rows stand under several headings ({listed(map(repr, headings), 4)}).",
            [*heading_offers(sheet, rows), _as_one_series(HEADING)],
        )
    notes.append(
        f"{WARNING}The rows stand under several headings, but the values go on smoothly, so they "
        f"are read as one series. If they are several, use --by {HEADING}."
    )


def _check_names(
    numbers: Numbers, column: int, looked: Looked, scaled: Array, notes: list[str]
) -> None:
    sheet = numbers.sheet
    is_wide = numbers.layout.is_wide
    group_of = {entry.row: 0 if is_wide else entry.group for entry in looked.entries}
    texts = {row: sheet.rows[row][column] for row in group_of}
    pairs = {(group_of[row], text) for row, text in texts.items() if not is_missing(text)}
    # A code or a name for each group changes down the rows too, but not within a group.
    if len(pairs) == len({group for group, _ in pairs}):
        return
    name = sheet.option_name(column)
    found = list(dict.fromkeys(filter(None, texts.values())))
    changes = f"The column {name!r} changes down the rows ({listed(found, 4)})"
    is_concept = words.CONCEPT.search(name) and len(set(map(str.casefold, found))) > 1
    if is_concept or jumps(scaled, [texts[row] for row in looked.rows]):
        offers = [Offer("", {"where": [(name, text)]}) for text in found[:3]]
        offers += [Offer("a series for each", {"by": [name]}), _as_one_series(name)]
        raise Doubt(f"{changes}, so they seem to be several series.", offers)
    numbers_the_rows = len(found) >= len(scaled) and all(map(str.isdecimal, found))
    if not numbers_the_rows:
        notes.append(
            f"{WARNING}{changes}, but the values go on smoothly, so they are read as one series. "
            f"If they are several, use {as_flags({'by': name})}."
        )


def check_one_series(numbers: Numbers, looked: Looked, scaled: Array, notes: list[str]) -> None:
    """Look at names and headings that change down the rows, though no period is repeated.

    Where the `scaled` values (T, G) jump at the change they are several series. Otherwise one
    series has been renamed, which is worth a warning.
    """
    _check_headings(numbers, looked, scaled, notes)
    for column in numbers.name_columns:
        _check_names(numbers, column, looked, scaled, notes)

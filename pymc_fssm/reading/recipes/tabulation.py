"""From cells, each with its period and its group, to a table of numbers."""

from collections import Counter
from collections.abc import Callable, Mapping, Sequence
from typing import Any, NamedTuple, Protocol

import numpy as np

from pymc_fssm.arrays import Label
from pymc_fssm.data.calendar import period_numbers, show
from pymc_fssm.data.errors import MOST_AMOUNTS, MOST_PERIODS, DataError, listed
from pymc_fssm.data.shares import Table
from pymc_fssm.reading.addresses import letter, row_name
from pymc_fssm.reading.cells import Place, Spelling, read_numbers
from pymc_fssm.reading.doubts import Doubt, Offer
from pymc_fssm.reading.grid import Grid
from pymc_fssm.reading.periods import periods_in, read_periods

Cell = tuple[int, int]  # a row and a column


class Settings(Protocol):
    """What a recipe and the options alike may say of periods and numbers."""

    @property
    def dates(self) -> str | None: ...

    @property
    def decimal(self) -> str | None: ...


class Selection(NamedTuple):
    """Some cells of a grid, with each one's period as it is written and its group."""

    grid: Grid
    cells: list[Cell]
    periods: list[str]
    groups: list[Any]
    names: Mapping[Any, str]  # of the groups, in their order
    value_place: Place
    period_place: Place
    unit: float = 1  # by which the numbers are multiplied
    kind: str = ""  # as a recipe calls the figures

    def only(self, kept: Sequence[int]) -> "Selection":
        """Return the selection of the cells at these positions."""
        return self._replace(
            cells=[self.cells[i] for i in kept],
            periods=[self.periods[i] for i in kept],
            groups=[self.groups[i] for i in kept],
            value_place=lambda i: self.value_place(kept[i]),
            period_place=lambda i: self.period_place(kept[i]),
        )


class Slots(NamedTuple):
    """Where the N cells of some selections go in a table of T periods and G groups."""

    periods: list[Label]  # (T,), oldest first
    groups: list[Any]  # (G,)
    of_cells: list[int]  # (N,), each period * G + group

    def repeats(self) -> list[int]:
        """List the slots that several cells claim."""
        if len(set(self.of_cells)) == len(self.of_cells):
            return []
        return [slot for slot, count in Counter(self.of_cells).items() if count > 1]

    def period(self, slot: int) -> str:
        """Name a slot's period."""
        return show(self.periods[slot // len(self.groups)])

    def kept(self, duplicates: str | None) -> list[int]:
        """List one cell for each slot: its last if `duplicates` says so, and else its first."""
        cells = range(len(self.of_cells))
        order = cells if duplicates == "last" else reversed(cells)
        return sorted({self.of_cells[i]: i for i in order}.values())


def spelling_of(grid: Grid, decimal: str | None, kind: str = "") -> Spelling:
    """Say how a grid writes its numbers of some `kind`; `decimal` is the user's mark."""
    is_text = grid.delimiter is not None
    spelling = Spelling(grid.delimiter, decimal, grid.decimal_mark if is_text else None)
    if kind in ("shares", "cumulative", "standard_errors"):  # their total tells their scale
        return spelling._replace(if_unsure="note")
    if kind in ("quantiles", "limits"):  # while groups' amounts give the same shares either way
        return spelling._replace(if_unsure="refuse")
    return spelling


def _labels(selection: Selection, settings: Settings, notes: list[str]) -> dict[str, Label]:
    """Read each different spelling of a period once."""
    written = list(dict.fromkeys(selection.periods))
    if len(written) > 2 * MOST_PERIODS:
        raise DataError(
            f"The table has {len(written):,} periods, and the limit is {MOST_PERIODS:,}. Read a "
            "part with --range."
        )

    def place(i: int) -> str:
        return selection.period_place(selection.periods.index(written[i]))

    labels = read_periods(written, place, selection.grid, settings.dates, notes) if written else []
    return dict(zip(written, labels, strict=True))


def find_slots(selections: Sequence[Selection], settings: Settings, notes: list[str]) -> Slots:
    """Put the periods in order, and give each cell its slot."""
    of_text = [_labels(selection, settings, notes) for selection in selections]
    labels = list(dict.fromkeys(label for found in of_text for label in found.values()))
    numbers = dict(zip(labels, period_numbers(labels) if labels else [], strict=True))
    periods = dict(sorted(((number, label) for label, number in numbers.items()), key=_first))
    row_of = {number: row for row, number in enumerate(periods)}
    groups = list(dict.fromkeys(group for selection in selections for group in selection.names))
    if len(periods) * len(groups) > 20 * MOST_AMOUNTS:
        raise DataError(
            f"The table has {len(periods):,} periods by {len(groups):,} different groups, which is "
            "too many. Read a part of it."
        )
    column_of = {group: column for column, group in enumerate(groups)}
    slots = []
    for selection, found in zip(selections, of_text, strict=True):
        starts = {text: row_of[numbers[label]] * len(groups) for text, label in found.items()}
        pairs = zip(selection.periods, selection.groups, strict=True)
        slots += [starts[period] + column_of[group] for period, group in pairs]
    return Slots(list(periods.values()), groups, slots)


def _first(pair: tuple[int, Label]) -> int:
    return pair[0]


def describe_repeat(selections: Sequence[Selection], slots: Slots) -> str:
    """Say which period is the first to be repeated, and where."""
    slot = slots.repeats()[0]
    located = [(part.grid, cell) for part in selections for cell in part.cells]
    same = [place for place, own in zip(located, slots.of_cells, strict=True) if own == slot]
    grids = dict.fromkeys(grid for grid, _ in same)
    rows = dict.fromkeys(row for _, (row, _) in same)
    if len(grids) > 1:
        where = f"in {listed(grid.file_name for grid in grids)}"
    elif len(rows) > 1:
        where = f"rows {listed(map(row_name, rows))}"
    else:
        where = f"columns {listed(letter(column) for _, (_, column) in same)}"
    times = "twice" if len(same) == 2 else f"{len(same)} times"
    is_unlabelled = slots.periods == [1]
    return f"{'A group' if is_unlabelled else slots.period(slot)} appears {times} ({where})."


def duplicates_offers() -> list[Offer]:
    """Offer to keep either of a repeated period."""
    return [
        Offer(f"the one that comes {choice} in the file", {"duplicates": choice})
        for choice in ("first", "last")
    ]


def _doubt_of_repeats(selections: Sequence[Selection], slots: Slots) -> Doubt:
    """Offer to keep one of the repeats, unless that would drop a whole file."""
    problem = describe_repeat(selections, slots)
    grids = dict.fromkeys(selection.grid for selection in selections)
    if len(grids) == 1 or any(len(set(selection.periods)) > 1 for selection in selections):
        return Doubt(problem, duplicates_offers())
    named = [periods_in(grid.file_stem) for grid in grids]
    periods = [found[0] for found in named if len(found) == 1]
    offer = Offer("the periods in the files' names", {"period": periods})
    offers = [offer] if len(periods) == len(grids) else []
    return Doubt(f"{problem} --period gives each file its own.", offers)


def without_repeats(
    selections: Sequence[Selection], slots: Slots, duplicates: str | None, notes: list[str]
) -> list[int]:
    """List the cells to keep, one a slot, and refuse repeats unless `duplicates` settles them."""
    repeats = slots.repeats()
    if not repeats:
        return list(range(len(slots.of_cells)))
    if duplicates is None:
        raise _doubt_of_repeats(selections, slots)
    periods = listed(dict.fromkeys(map(slots.period, repeats)))
    notes.append(f"Kept the {duplicates} of the repeated {periods}.")
    return slots.kept(duplicates)


def _numbers(selection: Selection, decimal: str | None, notes: list[str]) -> np.ndarray:
    cell: Callable[[int, int], str] = selection.grid.cell
    texts = [cell(row, column) for row, column in selection.cells]
    spelling = spelling_of(selection.grid, decimal, selection.kind)
    values = read_numbers(texts, selection.value_place, spelling, notes)
    # Rounding keeps 21.4 thousand from becoming 21400.000000000004, which hides its digits.
    return values if selection.unit == 1 else (values * selection.unit).round(6)


def fill_table(
    selections: Sequence[Selection],
    slots: Slots,
    kept: Sequence[int],
    settings: Settings,
    notes: list[str],
) -> Table:
    """Read the `kept` cells, counted through all selections, into a table (T, G)."""
    values = np.full(len(slots.periods) * len(slots.groups), np.nan)
    names: dict[Any, str] = {}
    start = 0
    for selection in selections:
        stop = start + len(selection.cells)
        own = [i for i in kept if start <= i < stop]
        part = selection if len(own) == stop - start else selection.only([i - start for i in own])
        values[[slots.of_cells[i] for i in own]] = _numbers(part, settings.decimal, notes)
        names = dict(selection.names) | names
        start = stop
    shape = len(slots.periods), len(slots.groups)
    return Table(values.reshape(shape), slots.periods, [names[group] for group in slots.groups])

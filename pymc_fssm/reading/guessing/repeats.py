"""Say what tells the cells of a repeated period apart, and offer each series that they hide."""

import re
from collections import Counter
from collections.abc import Sequence

from pymc_fssm.data.errors import listed
from pymc_fssm.reading.addresses import write_range
from pymc_fssm.reading.doubts import Doubt, Offer
from pymc_fssm.reading.guessing import words
from pymc_fssm.reading.guessing.header import is_numeric
from pymc_fssm.reading.guessing.layout import Entry
from pymc_fssm.reading.guessing.numbers import Numbers
from pymc_fssm.reading.guessing.sheet import Sheet
from pymc_fssm.reading.recipes.recipe import HEADING
from pymc_fssm.reading.recipes.tabulation import Slots, duplicates_offers

_FEW_REPEATS = 0.3  # assumed: if more of the periods are repeated, there are several series
_OFFERED_SERIES = 6


def heading_offers(sheet: Sheet, rows: Sequence[int]) -> list[Offer]:
    """Offer the range of each heading over these rows, and all of them as series."""
    panels: dict[str, list[int]] = {}
    for row in rows:
        panels.setdefault(sheet.heading(row), []).append(row)
    offers = [
        Offer(repr(text[:60]), {"cell_range": sheet.range_of(own)}) for text, own in panels.items()
    ]
    return [*offers[:20], Offer("a series for each heading", {"by": [HEADING]})]


def _is_key(numbers: Numbers, column: int, entries: list[Entry], slots: Slots) -> bool:
    """Tell a name or a code of the series from a figure, which changes from period to period."""
    sheet = numbers.sheet
    cells = [sheet.rows[entry.row][column] for entry in entries]
    if not is_numeric(cells):
        return True
    if words.measures_in(sheet.name(column)) or not all(map(str.isdecimal, cells)):
        return False
    periods = (slot // len(slots.groups) for slot in slots.of_cells)
    pairs = set(zip(cells, periods, strict=True))
    if len(slots.periods) == 1:
        return bool(re.search(r"(?i)code|\bid\b|fips", sheet.name(column)))
    return len(pairs) >= 2 * len(set(cells))


def _find_keys(numbers: Numbers, entries: list[Entry], slots: Slots, are_many: bool) -> list[int]:
    """Return few columns that together tell as many of the repeats apart as can be."""
    sheet = numbers.sheet
    in_use = {entry.column for entry in entries}
    # One cell of each row tells as much as all of them.
    firsts = {entry.row: i for i, entry in reversed(list(enumerate(entries)))}.values()
    entries = [entries[i] for i in firsts]
    slots = slots._replace(of_cells=[slots.of_cells[i] for i in firsts])
    rows = [entry.row for entry in entries]
    free = [column for column in numbers.other_columns if column not in in_use]
    if not are_many:
        free = [column for column in free if not words.REMARK.search(sheet.name(column))]
    free = [column for column in free if _is_key(numbers, column, entries, slots)]
    cells = {column: [sheet.rows[row][column] for row in rows] for column in free}
    keys: list[int] = []

    def told_apart(*more: int) -> int:
        columns = [cells[column] for column in (*keys, *more)]
        return len(set(zip(slots.of_cells, *columns, strict=True)))

    def worth(column: int) -> tuple[bool, int, bool]:
        # A source or a survey's name would cut a series in pieces, and words say more than codes.
        is_remark = bool(words.REMARK.search(sheet.name(column)))
        has_words = not is_numeric(cells[column]) and not any(map(str.isdecimal, cells[column][0]))
        return not is_remark, told_apart(column), has_words

    while True:
        so_far = told_apart()
        useful = [column for column in free if told_apart(column) > so_far]
        if not useful:
            return sorted(keys)
        keys.append(max(useful, key=worth))


def _telling_keys(series: tuple[str, ...], every: list[tuple[str, ...]]) -> list[int]:
    """Return the positions of as few of a series' keys as tell it from every other."""
    needed = list(range(len(series)))
    for key in sorted(needed, key=lambda k: len(series[k])):
        rest = [k for k in needed if k != key]
        if rest and sum(all(other[k] == series[k] for k in rest) for other in every) == 1:
            needed = rest
    return needed


def _key_offers(sheet: Sheet, keys: list[int], entries: list[Entry]) -> list[Offer]:
    """Offer the first series, of those that are most like what is wanted, and then all."""
    names = list(map(sheet.option_name, keys))
    sizes: dict[tuple[str, ...], int] = {}
    for _, row, column in entries:
        series = tuple(sheet.rows[row][key] for key in keys)
        sizes[series] = sizes.get(series, 0) + bool(sheet.rows[row][column])
    most = max(sizes.values())

    def worth(series: tuple[str, ...]) -> tuple[bool, bool, bool]:
        text = " ".join(series)
        said = set(words.measures_in(text))
        is_income = "share" in said or bool(words.MONEY.search(text) and "count" not in said)
        return 2 * sizes[series] >= most, is_income, any(map(words.TOTAL.match, series))

    best = sorted(sizes, key=worth, reverse=True)[:_OFFERED_SERIES]
    offers = []
    for series in best:
        needed = _telling_keys(series, list(sizes))
        offers.append(Offer("", {"where": [(names[k], series[k]) for k in needed]}))
    return [*offers, Offer("a series for each", {"by": names})]


def _stretch_offers(sheet: Sheet, entries: list[Entry], slots: Slots, across: bool) -> list[Offer]:
    """Offer a range for each stretch of rows, or of columns, in which no period is repeated."""
    places = [entry.column if across else entry.row for entry in entries]
    stretches: list[list[int]] = []
    seen: set[int] = set()
    for place, slot in sorted(zip(places, slots.of_cells, strict=True)):
        if slot in seen or not stretches:
            stretches.append([])
            seen = set()
        seen.add(slot)
        stretches[-1].append(place)
    if len(stretches) > 2 * max(Counter(slots.of_cells).values()):
        return []  # the series alternate, and a stretch would be a piece of one
    if not across:
        return [Offer("", {"cell_range": sheet.range_of(rows)}) for rows in stretches[:12]]
    view = sheet.view
    rows = [view.row_numbers[row] for row in range(sheet.head.start, sheet.body[-1] + 1)]
    labels = list(range(min(sheet.across, default=0)))
    offers = []
    for own in stretches[:12]:
        columns = [view.column_numbers[c] for c in [*labels, *range(own[0], own[-1] + 1)]]
        title = next(map(repr, sheet.spans(own[0])), "")
        offers.append(Offer(title, {"cell_range": write_range(rows, columns)}))
    return offers


def doubt_of_repeats(numbers: Numbers, entries: list[Entry], slots: Slots, problem: str) -> Doubt:
    """Make the refusal for `entries` of which several have one slot, as `problem` says."""
    sheet = numbers.sheet
    repeats = slots.repeats()
    same = [
        entry for entry, slot in zip(entries, slots.of_cells, strict=True) if slot == repeats[0]
    ]
    repeated = len(set(map(slots.period, repeats)))
    periods = len(slots.periods)
    are_many = repeated > max(2, _FEW_REPEATS * periods) or repeated == periods
    if len({sheet.heading(entry.row) for entry in same}) > 1:
        offers = heading_offers(sheet, sorted({entry.row for entry in entries}))
        offers += [] if are_many else duplicates_offers()
        return Doubt(f"{problem} The rows stand under several headings.", offers)
    if keys := _find_keys(numbers, entries, slots, are_many):
        differences = []
        for key in keys:
            texts = dict.fromkeys(sheet.rows[entry.row][key] for entry in entries)
            differences.append(f"{sheet.name(key)} ({listed(texts, 3)})")
        problem += f" The rows differ in {listed(differences)}."
        return Doubt(problem, _key_offers(sheet, keys, entries))
    texts_by_slot = {
        (slot, sheet.rows[row][column])
        for slot, (_, row, column) in zip(slots.of_cells, entries, strict=True)
    }
    are_copies = len(texts_by_slot) == len(set(slots.of_cells))
    if are_copies:
        return Doubt(f"{problem} The repeats are copies.", duplicates_offers()[:1])
    if not are_many:
        return Doubt(problem, duplicates_offers())
    offers = _stretch_offers(sheet, entries, slots, across=same[0].row == same[1].row)
    return Doubt(f"{problem} The table holds several series.", offers)

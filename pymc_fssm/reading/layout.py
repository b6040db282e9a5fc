"""Pick one series' groups and periods out of a sheet, whatever its layout."""

import re
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from pymc_fssm.arrays import Array
from pymc_fssm.data.calendar import period_numbers, show
from pymc_fssm.data.errors import DataError, listed
from pymc_fssm.reading import labels as groups
from pymc_fssm.reading.cells import is_missing, is_number, read_numbers, read_periods
from pymc_fssm.reading.options import ReadOptions
from pymc_fssm.reading.sheet import Sheet, letter

Cell = tuple[int, int]
_TOTAL = re.compile(r"(all|total|sum|average|mean|overall)\b|平均|合計", re.IGNORECASE)


@dataclass
class Lines:
    """The candidates for groups: columns, rows or labels, as the layout has them."""

    layout: str
    names: list[str]
    addresses: list[str]  # how an option names each: a letter, a row number or the label
    entries: Callable[[int], list[tuple[Cell, Cell]]]  # a line's (period cell, value cell) pairs
    group_column: int | None = None
    value_column: int | None = None


def _is_numeric(cells: Sequence[str]) -> bool:
    numbers = sum(map(is_number, cells))
    return numbers > 0 and 2 * numbers > sum(not is_missing(cell) for cell in cells)


def _group_column(sheet: Sheet, options: ReadOptions) -> int | None:
    if options.group:
        return sheet.column(options.group)
    for column in sheet.others():
        cells = sheet.cells(column)
        labels = list(dict.fromkeys(cells))
        if _is_numeric(cells) and not sheet.across:
            # Shares that happen to be 10, 20, 30 are not labels: labels come with every period.
            periods = len(set(sheet.cells(sheet.time or 0)))
            if 2 * periods > len(cells) or len(labels) == len(cells):
                continue
        if len(labels) < 500 and groups.find_blocks(labels):
            return column
    return None


def column_lines(sheet: Sheet, columns: Sequence[int]) -> Lines:
    """Take each of `columns` as a line."""
    names = [sheet.name(c) if sheet.headers[c] else f"column {letter(c)}" for c in columns]
    return Lines(
        "wide",
        names,
        list(map(letter, columns)),
        lambda i: [((row, sheet.time or 0), (row, columns[i])) for row in sheet.body],
    )


def find_lines(sheet: Sheet, options: ReadOptions) -> Lines:
    """Tell the layout from the options, or else from the labels."""
    rows, time = sheet.grid.rows, sheet.time
    if time is None:
        column = _group_column(sheet, options)
        column = min(sheet.across) - 1 if column is None else column
        return Lines(
            "periods across",
            [rows[row][column] for row in sheet.body],
            [str(row + 1) for row in sheet.body],
            lambda i: [((-1, c), (sheet.body[i], c)) for c in sheet.across],
            column,
        )
    wide = column_lines(sheet, sheet.others())
    long = options.group or options.value or not groups.find_blocks(wide.names)
    column = _group_column(sheet, options) if long else None
    if column is None:
        if options.value:
            raise DataError("No column is clearly the groups. Name it with --group.")
        return wide
    value = sheet.column(options.value) if options.value else _value_column(sheet, column)
    members: dict[str, list[int]] = {}
    spelling: dict[str, str] = {}
    for row in sheet.body:
        members.setdefault(
            spelling.setdefault(rows[row][column].casefold(), rows[row][column]), []
        ).append(row)
    # A spreadsheet writes a period once, beside the first of its groups.
    dated, latest = {}, sheet.body[0]
    for row in sheet.body:
        dated[row] = latest = row if rows[row][time] else latest
    labels = list(members)
    return Lines(
        "long", labels, labels,
        lambda i: [((dated[row], time), (row, value)) for row in members[labels[i]]],
        column, value,
    )  # fmt: skip


def _value_column(sheet: Sheet, group: int) -> int:
    numeric = [c for c in sheet.others(group) if _is_numeric(sheet.cells(c))]
    varying = [c for c in numeric if sheet.headers[c] and len(set(sheet.cells(c))) > 1] or numeric
    if len(varying) != 1:
        found = f"The columns {listed(map(sheet.name, varying), 15)} all hold numbers"
        raise DataError(
            f"{found if varying else 'No column holds numbers'}. Pick one with --value."
        )
    return varying[0]


def select(lines: Lines, wanted: Sequence[str]) -> list[int]:
    """Find lines by name, by address, or by ranges of either such as H:L or D1:D10."""

    def one(name: str) -> int:
        found = [
            i for i, own in enumerate(lines.names) if own.casefold() == name.strip().casefold()
        ]
        found = found or [i for i, own in enumerate(lines.addresses) if own == name.strip().upper()]
        if len(found) != 1:
            where = listed(lines.addresses[i] for i in found)
            raise DataError(
                f"{name!r} stands in several places: {where}. Give one, or use --where."
                if found
                else f"There is no group {name!r}, only {listed(dict.fromkeys(lines.names), 40)}."
            )
        return found[0]

    chosen: list[int] = []
    for item in wanted:
        if ":" not in item or item.casefold() in map(str.casefold, lines.names):
            chosen.append(one(item))
            continue
        ends = [re.fullmatch(r"(\D+)(\d+)", end.strip()) for end in item.split(":", 1)]
        if ends[0] and ends[1] and ends[0][1] == ends[1][1]:  # D10 may well stand before D2
            chosen += [one(f"{ends[0][1]}{n}") for n in range(int(ends[0][2]), int(ends[1][2]) + 1)]
        else:
            first, last = map(one, item.split(":", 1))
            chosen += range(first, last + 1) if first <= last else range(first, last - 1, -1)
    return chosen


def _varying_keys(sheet: Sheet, lines: Lines, rows: Sequence[int]) -> str:
    """Name the text columns that tell `rows` apart, as a cure."""
    keys = []
    for column in sheet.others(lines.group_column, lines.value_column):
        values = dict.fromkeys(sheet.grid.rows[row][column] for row in rows)
        if len(values) > 1 and not _is_numeric(list(values)):
            keys.append(f"{sheet.name(column)} ({listed(values, 3)})")
    return (
        f"They differ in {listed(keys)}: pick one with --where COL=VALUE, or each with --by COL."
        if keys
        else ""
    )


def choose_groups(
    sheet: Sheet, lines: Lines, options: ReadOptions
) -> tuple[list[int], groups.GroupSet | None, list[str]]:
    """Return the lines to read, what their labels say if they say it, and notes."""
    pool = select(lines, options.columns) if options.columns else list(range(len(lines.names)))
    if sheet.across:
        first = next((lines.names[i] for i in pool if groups.read_label(lines.names[i])), None)
        if cure := _varying_keys(
            sheet, lines, [sheet.body[i] for i in pool if lines.names[i] == first]
        ):
            raise DataError(f"The group {first!r} has several rows. {cure}")
    blocks = groups.find_blocks([lines.names[i] for i in pool])
    blocks = [block._replace(members=[pool[i] for i in block.members]) for block in blocks]
    if options.columns and len(blocks) == 1 and len(blocks[0].members) < len(pool):
        stray = [lines.names[i] for i in pool if i not in blocks[0].members]
        if options.population is None:
            raise DataError(
                f"{listed(stray)} does not fit in with the other groups. Leave it out of --columns."
            )
        blocks = []
    if not blocks:
        if not options.columns:
            numeric = [
                i
                for i in pool
                if _is_numeric([sheet.grid.rows[r][c] for _, (r, c) in lines.entries(i)])
            ]
            pool = [
                i
                for i in numeric
                if not _TOTAL.match(lines.names[i])
                and (
                    lines.layout != "wide"
                    or any(sheet.headers) == (lines.names[i] != f"column {lines.addresses[i]}")
                )
            ]
        if options.population is None:
            groups.refuse_incomplete([lines.names[i] for i in pool])
        return pool, None, []

    def span(block: groups.GroupSet) -> str:
        return f"{lines.addresses[block.members[0]]}:{lines.addresses[block.members[-1]]}"

    fineness = [len(groups.tiling(block.placed) or block.placed) for block in blocks]
    finest = [
        block for block, count in zip(blocks, fineness, strict=True) if count == max(fineness)
    ]
    if len(finest) > 1:
        titled = [f"{span(block)} ({_title(sheet, lines, block)})" for block in finest]
        raise DataError(
            f"The table has {len(finest)} blocks of groups: {listed(titled)}. Pick one, as with "
            f"--columns {span(finest[1])}."
        )
    unused = [
        lines.names[i]
        for i in pool
        if i not in finest[0].members and groups.read_label(lines.names[i])
    ]
    notes = (
        [f"The finest whole set of groups is used, not {listed(dict.fromkeys(unused), 4)}."]
        if len(blocks) > 1
        else []
    )
    return finest[0].members, finest[0], notes


def _title(sheet: Sheet, lines: Lines, block: groups.GroupSet) -> str:
    """Return the heading above a block."""
    row, column = lines.entries(block.members[0])[0][1]
    if lines.layout == "wide":
        return sheet.headers[column][:2][-1]
    titles = (
        cells[0] for cells in reversed(sheet.grid.rows[:row]) if cells[0] and not any(cells[1:])
    )
    return next(titles, lines.names[block.members[0]])


def read_values(
    sheet: Sheet, lines: Lines, chosen: Sequence[int], options: ReadOptions
) -> tuple[list[Any], Array, list[str]]:
    """Return the periods, oldest first, the `chosen` lines' values (T, G), and notes."""
    rows = sheet.grid.rows
    entries = [
        (g, when, cell) for g, line in enumerate(chosen) for when, cell in lines.entries(line)
    ]
    stamps = list(dict.fromkeys(when for _, when, _ in entries))
    labels = read_periods(
        [sheet.across[c] if r < 0 else rows[r][c] for r, c in stamps],
        lambda i: f"Column {letter(stamps[i][1])}" if stamps[i][0] < 0 else sheet.place(*stamps[i]),
        options.dates,
    )
    numbers = dict(zip(stamps, period_numbers(labels), strict=True))
    periods = dict(sorted(zip(numbers.values(), labels, strict=True), key=lambda pair: pair[0]))
    values = read_numbers(
        [rows[r][c] for _, _, (r, c) in entries],
        lambda i: sheet.place(*entries[i][2]),
        sheet.grid.delimiter,
        options.decimal,
    )
    kept: dict[tuple[int, int], int] = {}
    twice = {}
    for i, (g, when, cell) in enumerate(entries):
        earlier = kept.setdefault((numbers[when], g), i)
        if earlier == i:
            continue
        label = twice[numbers[when]] = show(periods[numbers[when]])
        if options.duplicates is None:
            same = [c for h, w, c in entries if (h, numbers[w]) == (g, numbers[when])]
            keys = _varying_keys(sheet, lines, [row for row, _ in same])
            where = f"rows {listed(row + 1 for row, _ in same)}"
            if same[0][0] == cell[0]:
                where = f"columns {listed(letter(column) for _, column in same)}"
            times = "twice" if len(same) == 2 else f"{len(same)} times"
            raise DataError(
                f"{label} appears {times} ({where}). {keys + ' Or keep' if keys else 'Keep'} the "
                "one that comes first or last in the file with --duplicates first or last."
            )
        if options.duplicates == "last":
            kept[numbers[when], g] = i
    table, position = (
        np.full((len(periods), len(chosen)), np.nan),
        {n: t for t, n in enumerate(periods)},
    )
    for (number, g), i in kept.items():
        table[position[number], g] = values[i]
    notes = (
        [f"Kept the {options.duplicates} of the repeated {listed(twice.values())}."]
        if twice
        else []
    )
    return list(periods.values()), table, notes

"""Where a sheet keeps its groups: in columns, in rows, or in a column of labels."""

import itertools
import re
from collections.abc import Sequence
from dataclasses import dataclass, field

import numpy as np

from pymc_fssm.data.errors import DataError, listed
from pymc_fssm.reading import words
from pymc_fssm.reading.cells import read_numbers
from pymc_fssm.reading.group_sets import Line, find_sets
from pymc_fssm.reading.labels import read_bracket, read_label
from pymc_fssm.reading.options import ReadOptions
from pymc_fssm.reading.sheet import Sheet, is_numeric

Entry = tuple[int, int, int]  # the position of a chosen line, and a cell's row and column
_MOST_LABELS = 500
_LOW_LIMIT = re.compile(r"low|from|min|start|begin|floor", re.IGNORECASE)
_HIGH_LIMIT = re.compile(r"high|up|(?<![a-z])to|max|end|stop|ceiling", re.IGNORECASE)


@dataclass
class Layout:
    """The candidates for groups, and how to find their cells."""

    name: str  # "wide", "long" or "periods across"
    lines: list[Line]
    columns: list[int]  # wide: each line's column; otherwise those that hold the values
    line_of: dict[int, int] = field(default_factory=dict)  # by data row, unless wide
    label_columns: tuple[int, ...] = ()

    def entries(self, rows: Sequence[int], chosen: Sequence[int]) -> list[Entry]:
        """List the cells of the `chosen` lines in these data rows, in the file's order."""
        if self.name == "wide":
            return [(g, row, self.columns[line]) for row in rows for g, line in enumerate(chosen)]
        places = {line: g for g, line in enumerate(chosen)}
        own = ((places.get(self.line_of[row]), row) for row in rows)
        return [(g, row, column) for g, row in own if g is not None for column in self.columns]

    def describe(self, line: int, row_number: int | None = None) -> str:
        """Name a line for a note."""
        own = self.lines[line]
        kind = {"wide": "column", "periods across": "row"}.get(self.name)
        return f"{kind} {row_number or own.address} {own.name!r}" if kind else repr(own.name)


def _column_line(sheet: Sheet, column: int) -> Line:
    """Name a column by the header cell, or the run of them, that says most of a group."""
    cells = sheet.headers[column]
    names = [*cells[:3], *(" ".join(reversed(cells[:count])) for count in (2, 3))]
    labelled = [name for name in names if read_label(name) or read_bracket(name)]
    # "Lowest" above "fifth" is one label, and "Lowest" below "Fifths" need not be.
    split = len(cells) > 1 and re.fullmatch(
        r"fifth|tenth|percent|quintile|decile|\d+ ?(%|percent)", cells[0].lower()
    )
    name = names[len(cells[:3])] if split else next(iter(labelled), sheet.name(column))
    context = [text for text in sheet.spans(column) if text not in name]
    below = [text for text in cells if text not in name and text not in context]
    # A row of units says little, but "Margin of error" below a label says all.
    context = [text for text in below if "error" in words.measures_in(text)] + context
    return Line(name, sheet.address(column), tuple(context))


def wide_layout(sheet: Sheet, columns: Sequence[int]) -> Layout:
    """Take each of `columns` as a line."""
    return Layout("wide", [_column_line(sheet, column) for column in columns], list(columns))


def _labels_from_limits(
    sheet: Sheet, options: ReadOptions
) -> tuple[tuple[int, ...], list[str]] | None:
    """Write labels for a table that has a column of lower limits and one of upper limits."""
    others = sheet.others()
    for pair in itertools.pairwise(others):
        low, high = (sheet.name(column) for column in pair)
        wanted = not options.group or sheet.column(options.group) in pair
        if not (wanted and _LOW_LIMIT.search(low) and _HIGH_LIMIT.search(high)) or (
            read_label(low) and read_label(high)
        ):
            continue
        try:
            lows, highs = (
                read_numbers(sheet.cells(c), str, sheet.grid.delimiter, options.decimal)
                for c in pair
            )
        except DataError:
            continue
        if (lows >= highs).any() or np.isin(lows, highs).mean() < 0.4:
            continue
        if np.nanmax(highs) in (1, 100) and np.isfinite(lows + highs).all():
            scale = 100 / highs.max()
            return pair, [
                f"p{scale * a:.6g}p{scale * b:.6g}" for a, b in zip(lows, highs, strict=True)
            ]
        names = [
            f"${a:.2f} and over"
            if np.isnan(b)
            else f"under ${b:.2f}"
            if np.isnan(a)
            else f"${a:.2f} to ${b:.2f}"
            for a, b in zip(lows, highs, strict=True)
        ]
        return pair, names
    return None


def _beside_quantile_groups(
    sheet: Sheet, limits: tuple[tuple[int, ...], list[str]], options: ReadOptions
) -> bool:
    """Say whether limits in money only describe groups, such as deciles, that a column names."""
    pair, labels = limits
    if options.kind in ("brackets", "quantiles") or not read_bracket(labels[0]):
        return False
    for column in sheet.others(*pair):
        names = list(dict.fromkeys(sheet.cells(column)))[:_MOST_LABELS]
        lines = [Line(name, name) for name in names]
        for groups in find_sets(lines, range(len(lines)), sheet.name(column)):
            # Brackets are often numbered too, but not as Q1 to Q5, or as Lowest to Highest.
            is_worded = not groups.numbered and groups.fineness > 3
            is_named = not groups.counted or is_worded or names[0].upper().startswith("Q")
            if groups.fineness and (is_named or options.kind or options.population):
                return True
    return False


def _column_holding(sheet: Sheet, labels: Sequence[str]) -> int | None:
    """Return the column that holds all the `labels` of --columns, and fewest others."""
    asked = {label.casefold() for label in labels}
    if not asked or (sheet.across and all(map(str.isdecimal, asked))):  # these are row numbers
        return None
    held = {column: set(map(str.casefold, sheet.cells(column))) for column in sheet.others()}
    holding = [column for column, cells in held.items() if asked <= cells]
    return min(holding, key=lambda column: len(held[column]), default=None)


def _names_columns(sheet: Sheet, wide: Layout, wanted: Sequence[str]) -> bool:
    """Say whether --columns picks several columns of numbers, and so asks for a wide table."""
    try:
        lines = select(sheet, wide, wanted)[0]
    except DataError:
        return False
    return len(lines) > 1 and all(is_numeric(sheet.cells(wide.columns[i])) for i in lines)


def _labels(sheet: Sheet, options: ReadOptions) -> tuple[tuple[int, ...], list[str]] | None:
    """Return the columns that name the groups, and each data row's label."""
    limits = _labels_from_limits(sheet, options)
    if options.group:
        return limits or ((sheet.column(options.group),), sheet.cells(sheet.column(options.group)))
    if (named := _column_holding(sheet, options.columns)) is not None:
        return (named,), sheet.cells(named)
    if limits and not _beside_quantile_groups(sheet, limits, options):
        return limits
    best = (0.0, 0)
    times = [] if sheet.time is None else sheet.cells(sheet.time)
    periods = len(set(times))
    for row in range(1, len(times)):  # a period that is written once holds for the rows below
        times[row] = times[row] or times[row - 1]
    keys = {name.casefold() for name in [*options.by, options.value or ""]}
    for column in sheet.others():
        if keys & {sheet.name(column).casefold(), sheet.address(column).casefold()}:
            continue  # it has another part, however much its cells look like groups
        cells = sheet.cells(column)
        names = list(dict.fromkeys(cells))
        if len(names) > _MOST_LABELS or (sheet.across and column > min(sheet.across)):
            continue
        # Shares that happen to be 10, 20, 30 are not labels: labels come with every period.
        if (
            periods
            and is_numeric(names)
            and (2 * periods > len(cells) or (len(names) == len(cells) and periods > 1))
        ):
            continue
        rest = (is_numeric(sheet.cells(other)) for other in sheet.others(column))
        if periods and is_numeric(names) and not any(rest):
            continue  # the only numbers are the values
        if is_numeric(names) and words.VALUE.fullmatch(sheet.name(column)):
            continue
        sets = find_sets(
            [Line(name, name) for name in names], range(len(names)), sheet.name(column)
        )
        # Of a column of codes and one of words for the same groups, either will do.
        worth: float = max(
            (len(own.members) + own.fineness + (not own.counted) for own in sets), default=0
        )
        worth /= 1 + bool(words.CODE.search(sheet.name(column)))
        # Labels come back in other periods, and "Wave 3" or a figure does not.
        if periods > 1 and len(set(zip(cells, times, strict=True))) < 2 * len(names):
            worth /= _MOST_LABELS
        if sheet.across and is_numeric(names):
            worth /= 2  # they may only number the rows
        best = max(best, (worth, -column))
    return ((-best[1],), sheet.cells(-best[1])) if best[0] else None


def _value_column(sheet: Sheet, labels: tuple[int, ...]) -> int:
    numeric = [c for c in sheet.others(*labels) if is_numeric(sheet.cells(c))]
    varying = [c for c in numeric if sheet.headers[c] and len(set(sheet.cells(c))) > 1] or numeric
    plain = [c for c in varying if words.VALUE.fullmatch(sheet.name(c))]
    figures = [
        c
        for c in varying
        if not words.CODE.search(sheet.name(c)) and "error" not in words.measures_in(sheet.name(c))
    ]
    if len(chosen := plain or figures or varying) != 1:
        found = f"The columns {listed(map(sheet.name, chosen), 15)} all hold numbers"
        raise DataError(f"{found if chosen else 'No column holds numbers'}. Pick one with --value.")
    return chosen[0]


def _by_label(
    sheet: Sheet, name: str, labels: tuple[int, ...], texts: list[str], columns: list[int]
) -> Layout:
    """Make a line of each label; where periods run across, of each label under each heading."""
    layout, numbers = Layout(name, [], columns, label_columns=labels), dict[tuple, int]()
    above = tuple(
        sheet.name(c) for c in (*columns[: name == "long"], *labels[:1]) if sheet.headers[c]
    )
    for row, text in zip(sheet.body, texts, strict=True):
        panel = sheet.headings.get(row, -1) if sheet.across else -1
        layout.line_of[row] = number = numbers.setdefault((text.casefold(), panel), len(numbers))
        if number == len(layout.lines):
            context = (sheet.heading(row),) * (panel >= sheet.head.start) + above
            layout.lines.append(
                Line(text, str(sheet.line(row)) if sheet.across else text, context, panel)
            )
    return layout


def find_layout(sheet: Sheet, options: ReadOptions) -> Layout:
    """Tell the layout from the options, or else from the labels."""
    if sheet.time is None:
        # With no telling labels, the groups are the text that has most different values.
        texts = [c for c in sheet.others() if c < min(sheet.across)] or [min(sheet.across) - 1]
        plain = max(texts, key=lambda c: (len(set(sheet.cells(c))), c))
        columns, labels = _labels(sheet, options) or ((plain,), sheet.cells(plain))
        return _by_label(sheet, "periods across", columns, labels, list(sheet.across))
    wide = wide_layout(sheet, sheet.others())
    if not (options.group or options.value) and _names_columns(sheet, wide, options.columns):
        return wide
    labelled = any(
        len(own.members) > 2 or not own.counted
        for own in find_sets(wide.lines, range(len(wide.lines)))
    )
    found = (
        None
        if labelled
        and not (options.group or options.value)
        and not _labels_from_limits(sheet, options)
        else _labels(sheet, options)
    )
    if found is None:
        if options.value:
            raise DataError("No column is clearly the groups. Name it with --group.")
        return wide
    value = sheet.column(options.value) if options.value else _value_column(sheet, found[0])
    sheet.fill_down(sheet.time)  # a spreadsheet writes a period once, beside its first group
    return _by_label(sheet, "long", *found, [value])


def select(sheet: Sheet, layout: Layout, wanted: Sequence[str]) -> tuple[list[int], set[int]]:
    """Find lines by name, by address, or by ranges of either such as H:L or D1:D10.

    Also returns the rows that were asked for by their numbers.
    """
    lines, rows = layout.lines, set()
    by_number = {str(sheet.line(row)): row for row in layout.line_of} if sheet.across else {}

    def one(name: str) -> int:
        found = [i for i, own in enumerate(lines) if own.name.casefold() == name.strip().casefold()]
        found = found or [i for i, own in enumerate(lines) if own.address == name.strip().upper()]
        if len(found) != 1:
            names = listed(dict.fromkeys(own.name for own in lines), 40)
            raise DataError(
                f"{name!r} stands in several places: {listed(lines[i].address for i in found)}. "
                "Give one of those."
                if found
                else f"There is no group {name!r}, only {names}."
            )
        return found[0]

    chosen: list[int] = []
    for item in wanted:
        is_name = item.casefold() in (line.name.casefold() for line in lines)
        ends = (
            [item, item]
            if is_name or ":" not in item
            else [end.strip() for end in item.split(":", 1)]
        )
        stems = [re.fullmatch(r"(\D+)(\d{1,3})", end) for end in ends]
        if not is_name and set(ends) <= by_number.keys():
            first, last = sorted(by_number[end] for end in ends)
            own = [row for row in layout.line_of if first <= row <= last]
            rows.update(own)
            chosen += [layout.line_of[row] for row in own]
        elif ends[0] != ends[1] and stems[0] and stems[1] and stems[0][1] == stems[1][1]:
            # D10 may well stand before D2.
            chosen += [
                one(f"{stems[0][1]}{n}") for n in range(int(stems[0][2]), int(stems[1][2]) + 1)
            ]
        else:
            first, last = map(one, ends)
            chosen += range(first, last + 1) if first <= last else range(first, last - 1, -1)
    return list(dict.fromkeys(chosen)), rows

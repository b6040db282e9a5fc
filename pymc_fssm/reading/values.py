"""One series' numbers by period, and the proof that its rows are one series."""

import shlex
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from pymc_fssm.arrays import Array
from pymc_fssm.data.calendar import period_numbers, show
from pymc_fssm.data.errors import MOST_PERIODS, DataError, listed
from pymc_fssm.data.shares import Table
from pymc_fssm.reading import words
from pymc_fssm.reading.accounts import WARNING
from pymc_fssm.reading.cells import is_missing, read_numbers
from pymc_fssm.reading.labels import read_bracket, read_label
from pymc_fssm.reading.layout import Entry, Layout
from pymc_fssm.reading.options import ReadOptions
from pymc_fssm.reading.periods import is_period, read_periods
from pymc_fssm.reading.sheet import HEADING, Sheet, is_numeric

_FEW_REPEATS = 0.3  # of the periods; when more than that are repeated, it is another series
# Another series begins where a share moves by 3 times its largest other step, and 2 points more.
_JUMP_RATIO = 3
_LEAST_JUMP = 0.02
_USUAL_STEP = 0.03  # assumed where the name changes in every period


def _where(name: str, value: str) -> str:
    return "--where " + shlex.quote(f"{name}={value}")


@dataclass
class Source:
    """A sheet with its layout, from which the rows of any series can be read."""

    sheet: Sheet
    layout: Layout
    options: ReadOptions
    holds_groups: bool = True  # and not plain figures, such as the variables of a regression

    @cached_property
    def _named(self) -> set[str]:
        """The keys that the user's options already deal with."""
        names = [*self.options.by, *(name for name, _ in self.options.where)]
        return {
            HEADING if name.casefold() == HEADING else str(self.sheet.column(name))
            for name in names
        }

    @cached_property
    def name_columns(self) -> list[int]:
        """The columns whose text, or code, may tell one series from another."""
        sheet, layout, found = self.sheet, self.layout, []
        values = layout.columns if layout.name != "wide" else []
        for column in sheet.others(*layout.label_columns, *values):
            cells, name = sheet.cells(column), sheet.name(column)
            texts = [cell for cell in dict.fromkeys(cells) if not is_missing(cell)]
            if read_label(name) or read_bracket(name):
                continue
            if str(column) in self._named or words.REMARK.search(name) or len(texts) < 2:
                continue
            if is_numeric(texts):
                is_name = (
                    words.CODE.search(name) and all(map(str.isdecimal, texts)) and len(name) < 25
                )
            else:
                flags = (
                    all(len(text) < 3 and not text.isupper() for text in texts)
                    and not sheet.headers[column]
                )
                is_name = not flags and not all(map(is_period, texts[:50]))
            if is_name:
                found.append(column)
        return found

    @cached_property
    def other_uses(self) -> set[int]:
        """The lines that an option names for a part other than a group's."""
        options = self.options
        names = [*options.by, *(name for name, _ in options.where), options.mean, options.median]
        asked = {name.casefold() for name in [*names, *options.keep] if name}
        lines = self.layout.lines
        by_name = {i for i, line in enumerate(lines) if line.name.casefold() in asked}
        letters = asked - {lines[i].name.casefold() for i in by_name}
        return by_name | {i for i, line in enumerate(lines) if line.address.casefold() in letters}

    @cached_property
    def _footnotes(self) -> set[str]:
        return self.sheet.footnotes()

    def read(
        self, rows: Sequence[int], chosen: Sequence[int], notes: list[str], checked: bool = True
    ) -> Table:
        """Return the `chosen` lines' values in these data rows, oldest first.

        If `checked`, rows that seem to be of several series are refused.
        """
        sheet, cells, options = self.sheet, self.sheet.grid.rows, self.options
        entries = self.layout.entries(rows, chosen)
        names = [self.layout.lines[line].name for line in chosen]
        if not entries:
            return Table(np.zeros((0, len(chosen))), [], names)
        # Where each period is written: in a row, or at the head of a column.
        axis = 2 if sheet.time is None else 1
        stamps = list(dict.fromkeys(entry[axis] for entry in entries))
        texts = [sheet.across[s] if sheet.time is None else cells[s][sheet.time] for s in stamps]
        first_stamp = dict(zip(reversed(texts), reversed(stamps), strict=True))
        written = list(dict.fromkeys(texts))
        if len(written) > 2 * MOST_PERIODS:
            raise DataError(
                f"The table has {len(written):,} periods, and the limit is {MOST_PERIODS:,}. Read "
                "a part with --range."
            )

        def period_place(i: int) -> str:
            stamp = first_stamp[written[i]]
            return (
                f"Column {sheet.address(stamp)}"
                if sheet.time is None
                else sheet.place(stamp, sheet.time)
            )

        labels = read_periods(written, period_place, options.dates, notes, self._footnotes)
        numbers = period_numbers(labels)
        periods = dict(sorted(zip(numbers, labels, strict=True), key=lambda pair: pair[0]))
        places = {number: t for t, number in enumerate(periods)}
        of_text = {text: places[number] for text, number in zip(written, numbers, strict=True)}
        of_stamp = {stamp: of_text[text] for stamp, text in zip(stamps, texts, strict=True)}
        slots = [of_stamp[entry[axis]] * len(chosen) + entry[0] for entry in entries]
        if len(set(slots)) < len(slots):
            entries, slots = self._without_repeats(
                entries, slots, list(periods.values()), len(chosen), notes, checked
            )
        values = np.full(len(periods) * len(chosen), np.nan)
        values[slots] = read_numbers(
            [cells[row][column] for _, row, column in entries],
            lambda i: sheet.place(*entries[i][1:]),
            sheet.grid.delimiter, options.decimal, notes,
        )  # fmt: skip
        table = Table(values.reshape(len(periods), -1), list(periods.values()), names)
        if checked and (sheet.headings or self.name_columns):
            self._check_one_series(entries, slots, table.values, notes)
        return table

    def _without_repeats(
        self, entries: list[Entry], slots: list[int], periods: list, width: int, notes: list[str],
        checked: bool,
    ) -> tuple[list[Entry], list[int]]:  # fmt: skip
        counts, choice = Counter(slots), self.options.duplicates or (None if checked else "first")
        twice = list(
            dict.fromkeys(show(periods[slot // width]) for slot in slots if counts[slot] > 1)
        )
        if choice is None:
            slot = next(slot for slot in slots if counts[slot] > 1)
            same = [entry for entry, own in zip(entries, slots, strict=True) if own == slot]
            many = len(twice) > max(2, _FEW_REPEATS * len(periods)) or len(twice) == len(periods)
            raise DataError(
                f"{twice[0]} appears {self._explain_repeat(same, entries, slots, many)}"
            )
        order = -1 if choice == "first" else 1
        kept = dict(zip(slots[::order], entries[::order], strict=True))
        notes += [f"Kept the {choice} of the repeated {listed(twice)}."] * checked
        return list(kept.values())[::order], list(kept)[::order]

    def _explain_repeat(
        self, same: list[Entry], entries: list[Entry], slots: list[int], many: bool
    ) -> str:
        """Say where a period is repeated, and what tells its cells apart."""
        sheet, rows = self.sheet, [row for _, row, _ in same]
        times = "twice" if len(same) == 2 else f"{len(same)} times"
        if rows[0] == rows[1]:
            where = f"{times} (columns {listed(sheet.address(c) for *_, c in same)})."
        else:
            where = f"{times} (rows {listed(map(sheet.line, rows))})."
        if cure := self._headings_cure(sorted({row for _, row, _ in entries}), rows):
            return f"{where} {cure}"
        lines = (
            self.layout.label_columns
            if self.layout.name == "wide"
            else (*self.layout.label_columns, *self.layout.columns)
        )
        every = sorted({row for _, row, _ in entries})
        keys = {}
        for column in sheet.others(*lines):
            values = list(dict.fromkeys(sheet.grid.rows[row][column] for row in rows))
            distinct = {sheet.grid.rows[row][column] for row in every}
            # A numeric code has as many values as there are series, and a figure far more.
            is_key = not is_numeric(values) or (
                many and 2 * len(distinct) <= len(every) and all(map(str.isdecimal, distinct))
            )
            if len(values) > 1 and is_key and (many or not words.REMARK.search(sheet.name(column))):
                keys[sheet.name(column) if sheet.headers[column] else sheet.address(column)] = (
                    values
                )
        if keys:
            named = listed(f"{name} ({listed(values, 3)})" for name, values in keys.items())
            pick = " ".join(_where(name, values[0]) for name, values in keys.items())
            return (
                f"{where} They differ in {named}: pick one, as with {pick}, or read each with --by "
                f"{shlex.quote(','.join(keys))}."
            )
        if not many:
            return (
                f"{where} Keep the one that comes first or last in the file with --duplicates "
                "first or last."
            )
        return (
            f"{where} The table holds several series; pick one: "
            f"{self._panels(entries, slots, rows[0] == rows[1])}."
        )

    def _panels(self, entries: list[Entry], slots: list[int], side_by_side: bool) -> str:
        """List a range for each stretch in which no period is repeated."""
        sheet, axis = self.sheet, 2 if side_by_side else 1
        stretches: list[list[int]] = []
        seen: set[int] = set()
        for entry, slot in sorted(zip(entries, slots, strict=True), key=lambda pair: pair[0][axis]):
            if slot in seen or not stretches:
                stretches.append([])
                seen = set()
            seen.add(slot)
            stretches[-1].append(entry[axis])
        if not side_by_side:
            return listed(map(sheet.option_for, stretches), 12)
        labels, rows = range(min(sheet.across)), [row for _, row, _ in entries]
        offers = (
            " ".join([*sheet.spans(own[0])[:1], sheet.option_for(rows, [*labels, *own])])
            for own in stretches
        )
        return listed(offers, 12)

    def _headings_cure(self, rows: Sequence[int], among: Sequence[int]) -> str:
        """Offer each heading's range, if the rows `among` stand under different ones."""
        sheet, panels = self.sheet, dict[str, list[int]]()
        if len({sheet.heading(row) for row in among}) < 2:
            return ""
        for row in rows:
            panels.setdefault(sheet.heading(row), []).append(row)
        offers = (f"{title[:60]!r} with {sheet.option_for(own)}" for title, own in panels.items())
        return (
            f"The rows stand under {len(panels)} headings. Read {listed(offers, 20)}; or each with "
            f"--by {HEADING}."
        )

    def _check_one_series(
        self, entries: list[Entry], slots: list[int], values: Array, notes: list[str]
    ) -> None:
        """Look at names and headings that change down the rows, though no period is repeated.

        Where the values (T, G) jump at the change they are several series. Otherwise one series
        has been renamed, which is worth a warning.
        """
        sheet = self.sheet
        groups = {row: g if self.layout.name != "wide" else 0 for g, row, _ in entries}
        rows = list(groups)
        row_of = {
            slot // values.shape[1]: row for slot, (_, row, _) in zip(slots, entries, strict=True)
        }
        row_by_period = [row_of.get(t, rows[0]) for t in range(len(values))]
        unasked = not sheet.across and HEADING not in self._named
        if unasked and (cure := self._headings_cure(rows, rows)):
            if self._jumps(values, [sheet.heading(row) for row in row_by_period]):
                raise DataError(f"{cure} If they are one series, add {_where(HEADING, '*')}.")
            notes.append(
                f"{WARNING}The rows stand under several headings, but the values go on smoothly, "
                f"so they are read as one series. If they are several, use --by {HEADING}."
            )
        for column in self.name_columns:
            texts = {row: sheet.grid.rows[row][column] for row in rows}
            pairs = {(groups[row], text) for row, text in texts.items() if not is_missing(text)}
            # A code or a name for each group changes down the rows too, but not within a group.
            if len(pairs) == len({g for g, _ in pairs}):
                continue
            name = sheet.name(column) if sheet.headers[column] else sheet.address(column)
            found = list(dict.fromkeys(filter(None, texts.values())))
            changes = f"The column {name!r} changes down the rows ({listed(found, 4)})"
            is_concept = words.CONCEPT.search(name) and len(set(map(str.casefold, found))) > 1
            if is_concept or self._jumps(values, [texts[row] for row in row_by_period]):
                raise DataError(
                    f"{changes}, so they seem to be several series. Pick one, as with "
                    f"{_where(name, found[0])}, or read each with --by {shlex.quote(name)}. If "
                    f"they are one series, add {_where(name, '*')}."
                )
            numbers_the_rows = len(found) >= len(values) and all(map(str.isdecimal, found))
            if not numbers_the_rows:
                notes.append(
                    f"{WARNING}{changes}, but the values go on smoothly, so they are read as one "
                    f"series. If they are several, use --by {shlex.quote(name)}."
                )

    def _jumps(self, values: Array, names: list[str]) -> bool:
        """Say whether values (T, G) move far more where `names` (T,) change than elsewhere."""
        sizes = np.abs(values)
        # Shares stay as they are when the currency changes.
        scale = (
            np.nansum(sizes, axis=1, keepdims=True) if self.holds_groups else np.fmax.reduce(sizes)
        )
        complete = np.isfinite(values[:, np.isfinite(values).any(axis=0)]).all(axis=1)
        steps = np.fmax.reduce(np.abs(np.diff((values / scale)[complete], axis=0)), axis=1)
        named = np.array(names)[complete]
        renamed = named[1:] != named[:-1]
        if not renamed.any():
            return len(set(named)) < len(set(names))  # some name has no values to judge by
        usual = steps[~renamed].max() if not renamed.all() else _USUAL_STEP
        return bool(steps[renamed].max() > _JUMP_RATIO * usual + _LEAST_JUMP)

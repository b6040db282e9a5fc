"""Read one series of a sheet, and say how it was read."""

from collections.abc import Sequence
from contextlib import suppress
from dataclasses import replace
from functools import cached_property

import numpy as np
import pandas as pd

from pymc_fssm.arrays import Array
from pymc_fssm.data.calendar import show
from pymc_fssm.data.errors import DataError, listed
from pymc_fssm.data.lorenz_data import LorenzData
from pymc_fssm.data.shares import Table
from pymc_fssm.reading import conversion, words
from pymc_fssm.reading.accounts import WARNING, Choice, are_shares
from pymc_fssm.reading.choice import Chooser
from pymc_fssm.reading.labels import read_label
from pymc_fssm.reading.layout import find_layout, select, wide_layout
from pymc_fssm.reading.meaning import PHRASES, Series, find_kind, poorest_first
from pymc_fssm.reading.options import ReadOptions
from pymc_fssm.reading.sheet import Sheet, is_numeric
from pymc_fssm.reading.values import Source


def read_columns(
    sheet: Sheet,
    rows: Sequence[int],
    names: Sequence[str],
    options: ReadOptions,
    checked: bool = False,
) -> tuple[pd.DataFrame, list[str]]:
    """Read plain numeric columns, or rows if the periods run across; also return notes."""
    notes: list[str] = []
    if sheet.time is None:
        layout = find_layout(sheet, options)
        chosen = select(sheet, layout, names)[0]
    else:
        layout, chosen = wide_layout(sheet, list(map(sheet.column, names))), list(range(len(names)))
    table = Source(sheet, layout, options, holds_groups=False).read(rows, chosen, notes, checked)
    return pd.DataFrame(table.values, table.periods, list(names)), notes


def _object_to_thresholds(series: Series, kind: str) -> None:
    """Refuse thresholds as means or totals; only warn where a title alone speaks of limits."""
    groups = series.groups
    names = series.table.groups
    if groups.kind != "percentiles" and not (series.said == "limit" and groups.counted):
        return
    doubt = f"The table calls {listed(names)} limits or percentiles."
    are_plain = all(read_label(name) and "limit" not in words.measures_in(name) for name in names)
    # Five groups have four limits between them, so five values may well be means.
    if groups.kind == "percentiles" or groups.may_lack_a_group or not are_plain:
        raise DataError(f"{doubt} Use --kind quantiles, or give --population.")
    series.notes.append(f"{WARNING}{doubt} They are read as {kind}, as --kind asks.")


class SeriesReader:
    """Reads any series of one sheet, from its data rows."""

    def __init__(self, sheet: Sheet, options: ReadOptions) -> None:
        self.sheet, self.options, self.layout = sheet, options, find_layout(sheet, options)
        self.source = Source(sheet, self.layout, options)
        self.chooser, self.titles = Chooser(self.source), sheet.titles()
        self.key_columns = [
            c for c in sheet.others(*self.layout.label_columns)
            if not is_numeric(sheet.cells(c)) and not words.REMARK.search(sheet.name(c))
        ]  # fmt: skip

    def _beside(
        self, rows: Sequence[int], line: int, table: Table, source: Source | None = None
    ) -> Array:
        """Return another line's values (T,) in the periods of `table`."""
        other = (source or self.source).read(rows, [line], [], checked=False)
        found = dict(zip(other.periods, other.values[:, 0], strict=True))
        return np.array([found.get(period, np.nan) for period in table.periods])

    def _figure(
        self, option: str, rows: Sequence[int], choice: Choice, series: Series, unasked: bool
    ) -> Array | None:
        """Return the "mean" or the "median": the one named or, if `unasked`, the only one."""
        name, lines = getattr(self.options, option), choice.lines_with(option)
        if name is None:
            if not (unasked and len(lines) == 1):
                return None
            series.notes.append(f"The {option} is that in {self.layout.describe(lines[0])}.")
        elif self.layout.name == "wide":
            column = self.sheet.column(name)
            lines = [i for i, own in enumerate(self.layout.columns) if own == column]
        elif self.sheet.across or name.casefold() in (
            own.name.casefold() for own in self.layout.lines
        ):
            lines = select(self.sheet, self.layout, [name])[0]
        else:  # a long table repeats it beside every group
            layout = wide_layout(self.sheet, [self.sheet.column(name)])
            return self._beside(rows, 0, series.table, Source(self.sheet, layout, self.options))
        if len(lines) != 1 or lines[0] in choice.groups.members:
            raise DataError(
                f"--{option} must name one column or row that is no group, not {name!r}."
            )
        return self._beside(rows, lines[0], series.table)

    def _series(self, rows: Sequence[int], choice: Choice) -> Series:
        members, notes = choice.groups.members, list(choice.notes)
        own_rows = [row for row in rows if row in self.chooser.rows] if self.chooser.rows else rows
        table = self.source.read(own_rows, members, notes)
        # Empty periods at either end are the file's frame, not part of this series.
        filled = np.flatnonzero(np.isfinite(table.values).any(axis=1))
        if not filled.size:
            raise DataError(
                f"The groups {listed(table.groups)} have no values. Pick other rows or columns."
            )
        span = slice(filled[0], filled[-1] + 1)
        table, line = (
            Table(table.values[span], table.periods[span], table.groups),
            self.layout.lines[members[0]],
        )
        first = self.layout.entries(own_rows[:300], members)[:1] or [(0, own_rows[0], 0)]
        keys = " ".join(self.sheet.grid.rows[first[0][1]][c] for c in self.key_columns)
        hints = [
            line.name,
            *line.context[:1],
            keys,
            self.sheet.heading(first[0][1]),
            *line.context[1:],
            *self.titles,
        ]
        series = Series(table, choice.groups, list(filter(None, hints)), notes)
        totals = [i for i in choice.lines_with("total") if self.layout.lines[i].panel == line.panel]
        totals = totals or choice.lines_with("mean")
        if len(totals) == 1 and not self.options.columns and self.options.population is None:
            with suppress(DataError):  # it is only a check
                series.total = self._beside(rows, totals[0], table)
        return poorest_first(series)

    def read(self, rows: Sequence[int]) -> LorenzData:
        """Read the series in these data rows.

        If the likeliest choice of groups makes no Lorenz curve, a few others are tried. Each has
        its own conditions, and warns where it guesses. If none serves, the first error stands.
        """
        try:
            return self._read(rows, self.chooser.choose(rows))
        except DataError:
            chooser = self.chooser
            for offer in (chooser.without_nested, chooser.despite_headers, chooser.in_file_order):
                with suppress(DataError):
                    if choice := offer(rows):
                        return self._read(rows, choice)
            with suppress(DataError):
                if data := self._by_own_labels(rows):
                    return data
            raise

    def _by_own_labels(self, rows: Sequence[int]) -> LorenzData | None:
        """Read a series without regard to the file's others, which may have other groups."""
        if len(rows) == len(self.sheet.body):
            return None
        alone = SeriesReader(replace(self.sheet, body=list(rows)), self.options)
        choice = alone.chooser.choose(rows)
        groups = choice.groups
        if not groups.fineness:
            return None
        if not are_shares(alone.source.read(rows, groups.members, [], checked=False).values):
            if groups.may_lack_a_group:
                return None
            if groups.counted:
                choice.notes.append(
                    f"{WARNING}This series has other groups than the rest of the file. Its "
                    f"{groups.fineness} are taken to cover the population."
                )
        return alone._read(rows, choice)

    def _read(self, rows: Sequence[int], choice: Choice) -> LorenzData:
        options = self.options
        series = self._series(rows, choice)
        kind = (
            "brackets"
            if choice.groups.kind == "brackets" and not options.kind
            else options.kind or find_kind(series)
        )
        if (kind == "brackets") != (choice.groups.kind == "brackets"):
            found = (
                "are income brackets. Give their sizes with --population, or drop --kind"
                if kind != "brackets"
                else "are no brackets. Give --limits"
            )
            raise DataError(f"The labels {listed(series.table.groups)} {found}.")
        if kind == "brackets" and options.population is not None:
            series.notes.append(f"{WARNING}--population is not used, since brackets count people.")
        if kind in ("means", "totals"):
            _object_to_thresholds(series, kind)
        in_money = kind in ("brackets", "quantiles")
        mean, median = (self._figure(o, rows, choice, series, in_money) for o in ("mean", "median"))
        if in_money:
            convert = conversion.from_brackets if kind == "brackets" else conversion.from_thresholds
            data = convert(series, mean, median)
        else:
            data = conversion.from_groups(series, kind, options.merge_bottom, mean)
            data = (
                data
                if median is None
                else conversion.with_median(data, median, series.table.periods)
            )
            if len(ginis := choice.lines_with("gini")) == 1 and not options.columns:
                gini = np.full(len(series.table.periods), np.nan)
                with suppress(DataError):
                    gini = self._beside(rows, ginis[0], series.table)
                conversion.check_gini(data, gini, series, kind, self.layout.describe(ginis[0]))
        notes = [
            *self._account(rows, series, choice, kind, data),
            *self.sheet.grid.notes,
            *self.sheet.notes,
        ]
        extras: dict = {"notes": (*notes, *series.notes, *data.notes)}
        if options.keep:
            extras["columns"] = read_columns(self.sheet, rows, options.keep, options)[0]
        if options.standard_errors:
            extras["standard_errors"] = conversion.share_errors(
                self._errors(rows, choice, series.table), series, data
            )
        return replace(data, **extras)

    def _errors(self, rows: Sequence[int], choice: Choice, table: Table) -> Table:
        source, lines = self.source, choice.groups.members
        if self.layout.name == "long":
            column = self.sheet.column(self.options.standard_errors[0])
            source = replace(source, layout=replace(self.layout, columns=[column]))
        else:
            lines, asked = select(self.sheet, self.layout, self.options.standard_errors)
            rows = [row for row in rows if row in asked or not asked]
        return table._replace(
            values=np.column_stack([self._beside(rows, i, table, source) for i in lines])
        )

    def _account(
        self, rows: Sequence[int], series: Series, choice: Choice, kind: str, data: LorenzData
    ) -> list[str]:
        """Say what was taken for each group, and what was left out and why."""
        sheet, layout, groups = self.sheet, self.layout, series.groups
        order = sorted(range(len(groups.placed)), key=groups.placed.__getitem__)
        source = "" if sheet.time is None else f" in {sheet.name(sheet.time)!r}"
        values = f" in {sheet.name(layout.columns[0])!r}" if layout.name == "long" else ""
        cuts = (
            ""
            if kind in ("brackets", "quantiles")
            else f"; population cut at {listed((f'{100 * p:.4g}%' for p in data.x), 12)}"
        )

        # Where many series share a label, each has its own row.
        own_rows = {layout.line_of[row]: row for row in reversed(rows)} if sheet.across else {}

        def describe(line: int) -> str:
            return layout.describe(line, sheet.line(own_rows[line]) if line in own_rows else None)

        def part(g: int) -> str:
            low, high = groups.placed[g]
            if kind in ("brackets", "quantiles"):
                return describe(groups.members[g])
            return (
                f"{describe(groups.members[g])} is {100 * low * (kind != 'cumulative'):g} to "
                f"{100 * high:g}%"
            )

        notes = [
            f"Read {len(series.table.periods)} period{'s' * (len(data.time) > 1)}{source}, "
            f"{show(data.time[0])} to {show(data.time[-1])} ({layout.name}): "
            f"{PHRASES[kind]}{values} of "
            f"{listed((series.table.groups[g] for g in order), 12)}{cuts}.",
            f"Groups: {listed(map(part, order), 25)}.",
        ]
        reasons: dict[str, list[str]] = {}
        for line, reason in choice.aside.items():
            reasons.setdefault(reason, []).append(describe(line))
        if layout.name != "wide" and self.unread_columns:
            reasons["not the values"] = self.unread_columns
        left_out = "; ".join(f"{listed(lines, 12)} ({reason})" for reason, lines in reasons.items())
        return notes + [f"Not read as groups: {left_out}."] * bool(reasons)

    @cached_property
    def unread_columns(self) -> list[str]:
        """The columns of numbers beside those of the values, in a table that is not wide."""
        sheet, layout = self.sheet, self.layout
        others = sheet.others(*layout.label_columns, *layout.columns)
        return [
            f"column {sheet.address(c)} {sheet.name(c)!r}"
            for c in others
            if is_numeric(sheet.cells(c))
        ]

"""Find the figures that stand beside the groups. Each is used, or else is warned of."""

from collections.abc import Sequence
from contextlib import suppress
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from pymc_fssm.data.errors import DataError, listed
from pymc_fssm.data.shares import Table
from pymc_fssm.reading.cells import is_missing
from pymc_fssm.reading.doubts import WARNING
from pymc_fssm.reading.guessing import words
from pymc_fssm.reading.guessing.accounts import NOT_ASKED, REASONS, Choice, role
from pymc_fssm.reading.guessing.best_set import are_thresholds, columns_option
from pymc_fssm.reading.guessing.blocks import Part
from pymc_fssm.reading.guessing.bracket_money import unit_in_brackets, unit_of_overall
from pymc_fssm.reading.guessing.cross_checks import total_ratio
from pymc_fssm.reading.guessing.group_sets import GroupSet, Line
from pymc_fssm.reading.guessing.layout import column_line, wide_layout
from pymc_fssm.reading.guessing.limit_columns import GPINTER_COLUMNS, gpinter_column
from pymc_fssm.reading.guessing.meaning import Series, threshold_places
from pymc_fssm.reading.guessing.numbers import Numbers
from pymc_fssm.reading.guessing.picking import pick
from pymc_fssm.reading.options import as_flags


class Spot(NamedTuple):
    """Some lines of figures, and their name in a note."""

    numbers: Numbers
    lines: Sequence[int]
    name: str
    role: str = ""
    measure: int | str | None = None  # its column, or its name under each period


class Extra(NamedTuple):
    """Figures that the user did not ask for, and that are left out if they do not fit."""

    part: Part
    name: str


def _are_nested(groups: GroupSet) -> bool:
    """Say whether most brackets share an end, as the cumulative counts of a tax table do."""
    return any(2 * len(set(ends)) <= len(ends) for ends in zip(*groups.placed, strict=True))


def _is_income(spot: Spot) -> bool:
    """Say whether figures beside the brackets are their income, or their share of it."""
    speaks_of_money = words.MONEY.search(spot.name) or words.AMOUNT.search(spot.name)
    return spot.role in ("", "share") and bool(speaks_of_money)


def of_column(numbers: Numbers, column: int) -> Spot:
    """Return a column of a table that is not wide, as one figure for each period."""
    layout = wide_layout(numbers.sheet, [column])
    return Spot(Numbers(layout, numbers.options), [0], layout.describe(0), measure=column)


class Beside:
    """Collects the parts of one series' recipe, from its `main` figures on."""

    def __init__(self, main: Part, series: Series, choice: Choice, rows: Sequence[int]) -> None:
        self.main = main
        self.numbers = main.numbers
        self.layout = main.numbers.layout
        self.sheet = main.numbers.sheet
        self.options = main.numbers.options
        self.series = series
        self.choice = choice
        self.rows = rows
        self.unit = self.options.money_unit or 1
        self.parts: list[Part] = []
        self.extras: list[Extra] = []
        self.used_lines: set[int] = set()
        self.used_measures: set[int | str | None] = set()

    def collect(self, sets: Sequence[GroupSet]) -> None:
        """Find all parts and extras; `sets` are the file's sets of groups."""
        siblings = self._siblings(sets)
        if self.main.kind == "brackets":
            self._add_bracket_money(siblings)
        elif self.options.bracket_means or self.options.bracket_totals or self.options.margins:
            raise DataError(
                "--bracket-means, --bracket-totals and --margins go with counts in brackets, and "
                f"{self.series.names} are none. Drop them, or give --limits."
            )
        else:
            self._add_second_kind(siblings)
        for kind in ("mean", "median"):
            self._add_overall(kind, siblings)
        if self.choice.thresholds:
            self._add_asked_thresholds(self.choice.thresholds)
        self._warn_of_unused(siblings, sets)
        self._settle_units()
        for kind in ("margins", "standard_errors"):
            if names := getattr(self.options, kind):
                self._add(kind, self._by_group(kind, names))
        for name in self.options.keep:
            spot = self._named(name)
            self.parts.append(Part("column", spot.numbers, self.rows, spot.lines, name=name))

    def _siblings(self, sets: Sequence[GroupSet]) -> list[Spot]:
        """List the other figures of the same groups, the nearest to the right first."""
        layout = self.layout
        lines = self.main.lines
        found = []
        if layout.is_long:
            columns = sorted(self.numbers.numeric_columns, key=lambda c: c < int(layout.measure))
            for column in columns:
                line = column_line(self.sheet, column)
                name = f"column {line.address} {line.name!r}"
                found.append(Spot(self.numbers.of_measure(column), lines, name, role(line), column))
        elif self.sheet.period_row and not layout.is_wide:
            for name in dict.fromkeys(self.sheet.period_row.names.values()):
                if name != layout.measure:
                    numbers = self.numbers.of_measure(name)
                    found.append(Spot(numbers, lines, repr(name), role(Line(name, "")), name))
        placed = self.series.groups.placed
        for other in sets if self.main.kind == "brackets" else ():
            if other.members[0] > lines[0] and sorted(other.placed) == sorted(placed):
                members = [other.members[other.placed.index(bracket)] for bracket in placed]
                first = layout.lines[members[0]]
                name = f"{first.title or first.name!r}"
                found.append(Spot(self.numbers, members, name, first.measure))
        return found

    def _values(self, spot: Spot) -> np.ndarray:
        """Return a spot's values (T, G), or NaN where its cells are no numbers."""
        with suppress(DataError):
            return spot.numbers.in_periods(
                self._rows_of(spot), spot.lines, self.series.table.periods
            )
        return np.full((len(self.series.table.periods), len(spot.lines)), np.nan)

    def _rows_of(self, spot: Spot) -> Sequence[int]:
        """Return the rows of a spot: the groups' own, if it is another column of theirs."""
        is_column = spot.measure is not None and (
            spot.numbers.layout.is_wide or spot.lines is self.main.lines
        )
        if not is_column:
            return self.rows
        members = set(self.main.lines)
        return [row for row in self.main.rows if self.layout.line_of_row[row] in members]

    def _part(self, kind: str, spot: Spot, unit: float = 1) -> Part:
        self.used_measures.add(spot.measure)
        if spot.numbers is self.numbers:
            self.used_lines.update(spot.lines)
        part = Part(kind, spot.numbers, self._rows_of(spot), spot.lines, money_unit=unit)
        return part if kind in ("mean", "median") else part._replace(placed=self.main.placed)

    def _add(self, kind: str, spot: Spot, unit: float = 1) -> None:
        self.parts.append(self._part(kind, spot, unit))

    def _offer(self, kind: str, spot: Spot, unit: float = 1) -> None:
        name = f"{kind.replace('_', ' ')} in {spot.name}"
        self.extras.append(Extra(self._part(kind, spot, unit), name))

    def _named(self, name: str) -> Spot:
        """Find the line, or in a long table the column, that an option names."""
        layout = self.layout
        if layout.is_wide and not self.sheet.across:
            lines = [layout.line_of_column.get(self.sheet.column(name), -1)]
        else:
            is_label = name.casefold() in (line.name.casefold() for line in layout.lines)
            is_row = layout.has_numbered_rows and name.isdecimal()
            if layout.is_long and not (is_label or is_row):
                return of_column(self.numbers, self.sheet.column(name))
            lines = pick(layout, [name]).lines
        if len(lines) != 1 or lines[0] < 0:
            raise DataError(f"{name!r} must be one column or row of figures.")
        return Spot(self.numbers, lines, layout.describe(lines[0]))

    def _by_group(self, kind: str, names: Sequence[str]) -> Spot:
        """Find the figures, one for each group, that an option names."""
        layout = self.layout
        period_row = self.sheet.period_row
        under = {name.casefold(): name for name in period_row.names.values()} if period_row else {}
        measure: int | str | None = under.get(names[0].casefold())
        if layout.is_long and len(names) == 1 and ":" not in names[0]:
            measure = self.sheet.column(names[0])
        if measure is not None and not layout.is_wide:
            return Spot(self.numbers.of_measure(measure), self.main.lines, names[0], "", measure)
        lines = pick(layout, names).lines
        if len(lines) != len(self.main.lines) or set(lines) & set(self.main.lines):
            raise DataError(
                f"--{kind.replace('_', '-')} must pick another block with the same "
                f"{len(self.main.lines)} groups, in the same order."
            )
        in_file_order = dict(zip(sorted(self.main.lines), sorted(lines), strict=True))
        return Spot(self.numbers, [in_file_order[line] for line in self.main.lines], names[0])

    def _add_bracket_money(self, siblings: list[Spot]) -> None:
        """Use each bracket's mean or total: the one that is named, or the nearest that fits."""
        kinds = ("bracket_means", "bracket_totals")
        for kind in kinds:
            if name := getattr(self.options, kind):
                names = [name] if self.layout.is_long else name.split(",")
                spot = self._by_group(kind, names)
                unit = unit_in_brackets(self._values(spot), self.series, kind, self.unit)
                self._add(kind, spot, unit or 1)
                return
        for spot in siblings if self.series.groups.is_chain else ():
            if spot.role in ("error", "median", "limit"):
                continue
            if spot.role == "count" and self._varies(spot):  # what follows is of other people
                return
            for kind in kinds:
                if unit := unit_in_brackets(self._values(spot), self.series, kind, self.unit):
                    self._offer(kind, spot, unit)
                    return

    def _add_second_kind(self, siblings: list[Spot]) -> None:
        """Use the thresholds beside a long table's shares or means, or the other way round."""
        is_gpinter = gpinter_column(self.sheet) is not None
        if not is_gpinter and (self.options.value or self.options.kind or self.options.columns):
            return
        for spot in siblings:
            name = self.sheet.name(spot.measure).casefold() if isinstance(spot.measure, int) else ""
            if self.main.kind == "quantiles" and is_gpinter and name in GPINTER_COLUMNS[:2]:
                kind = "means" if name == "bracketavg" else "shares"
                part = self._part(kind, spot)._replace(placed=self.series.groups.placed)
                self.extras.append(Extra(part, f"{kind} in {spot.name}"))
                return
            if self.main.kind != "quantiles" and spot.role == "limit":
                with suppress(DataError):
                    table = self.series.table._replace(values=self._values(spot))
                    limits = replace(self.series, table=table, hints=[spot.name], notes=[])
                    placed = threshold_places(limits, is_gpinter or name == "lower")
                    if limits.notes:  # their places would be a further guess
                        continue
                    part = self._part("quantiles", spot)._replace(placed=placed)
                    self.extras.append(Extra(part, f"thresholds in {spot.name}"))
                    self.used_measures.update(s.measure for s in siblings if s.role == "limit")
                    return

    def _add_asked_thresholds(self, thresholds: GroupSet) -> None:
        table: Table = self.numbers.table(self.rows, thresholds.members)
        first = self.layout.lines[thresholds.members[0]]
        placed = threshold_places(Series(table, thresholds, list(first.context), self.series.notes))
        self.used_lines.update(thresholds.members)
        self.parts.append(
            Part("quantiles", self.numbers, self.main.rows, thresholds.members, placed)
        )

    def _varies(self, spot: Spot) -> bool:
        """Say whether a column differs between the groups of a period."""
        texts: dict[str, set[str]] = {}
        for _, row, column in spot.numbers.layout.entries(self._rows_of(spot), spot.lines):
            if not is_missing(self.sheet.rows[row][column]):
                period = self.numbers.period(row, column)
                texts.setdefault(period, set()).add(self.sheet.rows[row][column])
        return any(len(own) > 1 for own in texts.values())

    def _near_lines(self, reason: str) -> list[int]:
        """List the lines set aside for a reason; of several, those under the groups' own header."""
        lines = self.choice.lines_with(reason)
        first = self.layout.lines[self.main.lines[0]]
        own = [
            i
            for i in lines
            if self.layout.lines[i].panel == first.panel
            and set(self.layout.lines[i].context) <= set(first.context)
        ]
        return own if len(lines) > 1 and own else lines

    def _of_everybody(self, spot: Spot) -> Spot | None:
        """Return the whole population's figure in a column: the same in all rows, or a total's."""
        if isinstance(spot.measure, int) and not self._varies(spot):
            return of_column(self.numbers, spot.measure)
        totals = self._near_lines("total")
        return (
            spot._replace(lines=totals) if len(totals) == 1 and spot.measure is not None else None
        )

    def _named_overall(self, kind: str, name: str) -> Spot:
        spot: Spot | None = self._named(name)
        assert spot is not None
        if spot.measure is not None:
            column = Spot(
                self.numbers.of_measure(spot.measure), self.main.lines, name, "", spot.measure
            )
            spot = self._of_everybody(column)
        if spot is None or (spot.numbers is self.numbers and spot.lines[0] in self.main.lines):
            raise DataError(
                f"--{kind} must name the whole population's figure, and {name!r} is the groups'. "
                "For the means of brackets, use --bracket-means."
            )
        return spot

    def _add_overall(self, kind: str, siblings: list[Spot]) -> None:
        """Use the "mean" or the "median" that is named, or else the only one, where it tells."""
        if name := getattr(self.options, kind):
            self._add(kind, self._named_overall(kind, name))
            return
        lines = self._near_lines(kind)
        found = [Spot(self.numbers, [line], self.layout.describe(line)) for line in lines]
        for spot in siblings:
            if spot.role == kind and isinstance(spot.measure, int) and not self._varies(spot):
                found.append(of_column(self.numbers, spot.measure))
        main = self.main.kind
        has_amounts = any(extra.part.kind == "quantiles" for extra in self.extras)
        if len(found) != 1:
            return
        if main in ("brackets", "quantiles") or (
            main == "means" and kind == "mean" and not self.series.groups.tiles
        ):
            self._add(kind, found[0])
            self.series.notes.append(f"The {kind} is that in {found[0].name}.")
        elif (kind == "median" and (has_amounts or self.choice.thresholds)) or (
            kind == "mean" and main in ("shares", "cumulative") and self._is_mean_income(found[0])
        ):
            self._offer(kind, found[0])
        elif kind == "mean" and 0.55 < total_ratio(self.series, main) < 1.9:
            self._part(kind, found[0])  # the groups were checked against it

    def _is_mean_income(self, spot: Spot) -> bool:
        """Say whether a line's label makes it the mean of the income that the shares are of."""
        name = spot.numbers.layout.lines[spot.lines[0]].name
        is_bare = bool(words.MEASURES["mean"].fullmatch(name))
        return (is_bare or bool(words.MONEY.search(name))) and not self.options.columns

    def _warn_of_unused(self, siblings: list[Spot], sets: Sequence[GroupSet]) -> None:
        layout = self.layout
        has_mean = any(
            part.kind in ("mean", "bracket_means", "bracket_totals") for part in self.all_parts
        )
        for kind in ("mean", "median"):
            lines = [line for line in self._near_lines(kind) if line not in self.used_lines]
            is_in_use = any(part.kind == kind for part in self.all_parts)
            is_settled = is_in_use or (
                kind == "mean" and self.main.kind == "means" and self.options.columns
            )
            if lines and not is_settled:
                names = listed(map(layout.describe, lines), 4)
                flag = as_flags({kind: layout.lines[lines[0]].address})
                needs = " and --mean" if kind == "median" and not self._has_scale(has_mean) else ""
                self._warn(f"The {kind} in {names} is not used. To use it, add {flag}{needs}.")
        unused = [spot for spot in siblings if spot.measure not in self.used_measures]
        wanted = ("median", "limit") if has_mean else ("mean", "median", "limit")
        telling = [spot for spot in unused if spot.role in wanted]
        if self.main.kind == "brackets" and not has_mean:
            telling = [spot for spot in unused if spot in telling or _is_income(spot)]
        if names := listed(spot.name for spot in telling):
            self._warn(f"The figures in {names} are not used. A recipe can read them too.")
        if not self.options.columns:
            self._warn_of_thresholds(sets)

    def _has_scale(self, has_mean: bool) -> bool:
        return has_mean or self.main.kind in ("means", "brackets", "quantiles")

    def _warn_of_thresholds(self, sets: Sequence[GroupSet]) -> None:
        """Warn of limits beside the groups, and of groups beside the limits that were read."""
        layout = self.layout
        aside = self.choice.aside
        others = [
            own
            for own in sets
            if own.members[0] in aside and aside[own.members[0]] != REASONS["error"]
        ]
        thresholds = [own for own in others if are_thresholds(layout, own)]
        lines = [line for own in thresholds for line in own.members if line in aside]
        lines = [
            line
            for line in [*lines, *self.choice.lines_with("limit")]
            if line not in self.used_lines
        ]
        if lines:
            cure = "A recipe can read them too."
            if len(thresholds) == 1 and self.main.kind != "quantiles":
                both = columns_option(layout, sorted([*self.main.lines, *thresholds[0].members]))
                cure = f"If they are of the same income, {as_flags({'columns': both})} reads both."
            self._warn(
                f"The thresholds in {listed(map(layout.describe, lines), 4)} are not used. {cure}"
            )
        brackets = [own for own in others if own.is_chain and own.members[0] not in self.used_lines]
        finer = [own for own in others if len(own.members) > len(self.main.lines)]
        finer = [own for own in finer if own.kind == "brackets" and not _are_nested(own)]
        if finer and self.main.kind == "brackets":
            names = listed(map(layout.describe, finer[0].members), 3)
            self._warn(f"The finer brackets in {names} do not meet, and are not used.")
        if brackets and self.main.kind != "brackets":
            names = listed(map(layout.describe, brackets[0].members), 3)
            self._warn(f"The brackets in {names} are not used; --kind brackets reads them instead.")

    def _warn(self, text: str) -> None:
        self.series.notes.append(WARNING + text)

    @property
    def all_parts(self) -> list[Part]:
        """The parts that were asked for or are needed, and then the extras."""
        return [*self.parts, *(extra.part for extra in self.extras)]

    def _settle_units(self) -> None:
        """Apply --money-unit. Beside brackets it may be of the limits, of the cells, or of both."""
        limits_unit = self.unit
        is_brackets = self.main.kind == "brackets"

        def relative(part: Part) -> float:
            if is_brackets and part.kind in ("mean", "median") and self.unit != 1:
                values = part.numbers.values(part.rows, part.lines)[:, 0]
                return unit_of_overall(values, self.series, self.unit)
            return part.money_unit

        if self.unit != 1 and any(relative(part) == self.unit for part in self.all_parts):
            limits_unit = 1
            self.series.notes.append("--money-unit is not applied to the brackets' limits.")

        def scaled(part: Part) -> Part:
            unit = 1 if part.kind in ("shares", "cumulative") else relative(part) * limits_unit
            if unit not in (1, self.unit):
                what = part.kind.replace("_", " ")
                self.series.notes.append(
                    f"The {what} are multiplied by {unit:g}, to fit the limits."
                )
            return part._replace(money_unit=int(unit) if unit == int(unit) else unit)

        self.parts = list(map(scaled, self.parts))
        self.extras = [extra._replace(part=scaled(extra.part)) for extra in self.extras]
        self.main = scaled(self.main)

    def left_out(self) -> list[str]:
        """Say which lines and columns of numbers were not read, and why."""
        reasons: dict[str, list[str]] = {}
        for line, reason in self.choice.aside.items():
            if line not in self.used_lines:
                reasons.setdefault(reason, []).append(self.layout.describe(line))
        for column in () if self.layout.is_wide else self.numbers.numeric_columns:
            if column not in self.used_measures:
                name = f"column {self.sheet.address(column)} {self.sheet.name(column)!r}"
                reasons.setdefault("not the values", []).append(name)
        if not reasons:
            return []
        most = {NOT_ASKED: 6}
        parts = [f"{listed(names, most.get(why, 12))} ({why})" for why, names in reasons.items()]
        return [f"Not read as groups: {'; '.join(parts)}."]

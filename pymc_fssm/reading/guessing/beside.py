"""Decide which of the figures beside the groups go into the recipe."""

from collections.abc import Sequence
from contextlib import suppress
from dataclasses import replace
from typing import NamedTuple

from pymc_fssm.data.errors import DataError, listed
from pymc_fssm.reading.guessing import words
from pymc_fssm.reading.guessing.accounts import OTHER_SET
from pymc_fssm.reading.guessing.best_set import are_thresholds
from pymc_fssm.reading.guessing.blocks import Part
from pymc_fssm.reading.guessing.bracket_money import unit_in_brackets, unit_of_overall
from pymc_fssm.reading.guessing.cross_checks import is_checked_by_total
from pymc_fssm.reading.guessing.group_meanings import threshold_places
from pymc_fssm.reading.guessing.group_sets import GroupSet, sized_like
from pymc_fssm.reading.guessing.limit_columns import gpinter_column
from pymc_fssm.reading.guessing.meaning import Series
from pymc_fssm.reading.guessing.spots import Spot, Spots
from pymc_fssm.reading.recipes.groups import EVERYBODY, Interval

_BRACKET_MONEY = ("bracket_means", "bracket_totals")
_GPINTER_KINDS = {"bracketavg": "means", "bracketsh": "shares"}


class Extra(NamedTuple):
    """Figures that the user did not ask for, and that are left out if they do not fit."""

    part: Part
    name: str


class Beside:
    """Collects the parts of one series' recipe. `sets` are the file's sets of groups."""

    def __init__(self, spots: Spots, sets: Sequence[GroupSet]) -> None:
        self.spots = spots
        self.main = spots.main
        self.series = spots.series
        self.options = spots.numbers.options
        self.siblings = spots.siblings(sets)
        self.parts: list[Part] = []  # that were asked for, or are needed
        self.extras: list[Extra] = []
        self.used_lines: set[int] = set()
        self.used_measures: set[int | str | None] = set()
        self._unit = self.options.money_unit or 1
        self._collect(sets)

    @property
    def all_parts(self) -> list[Part]:
        """The parts, and then the extras."""
        return [*self.parts, *(extra.part for extra in self.extras)]

    def _collect(self, sets: Sequence[GroupSet]) -> None:
        options = self.options
        if self.main.kind == "brackets":
            self._add_bracket_money()
        elif options.bracket_means or options.bracket_totals or options.margins:
            raise DataError(
                "--bracket-means, --bracket-totals and --margins go with counts in brackets, and "
                f"{self.series.names} are none. Drop them, or give --limits."
            )
        else:
            self._add_second_kind()
        if self.spots.choice.thresholds:
            spot, places = self._threshold_set(self.spots.choice.thresholds, self.series.notes)
            self._add("quantiles", spot, places)
        elif self.main.kind not in ("brackets", "quantiles") and not (
            options.columns or options.kind
        ):
            self._add_own_limits(sets)
        self._add_overall("mean")
        self._add_overall("median")
        self._settle_units()
        for kind in ("margins", "standard_errors"):
            if names := getattr(options, kind):
                self._add(kind, self.spots.named_by_group(kind, names), self.main.placed)
        for name in options.keep:
            self.parts.append(self._part("column", self.spots.named(name))._replace(name=name))

    def _mark_used(self, spot: Spot) -> None:
        self.used_measures.add(spot.measure)
        if spot.measure is None:
            self.used_lines.update(spot.lines)

    def _part(
        self, kind: str, spot: Spot, placed: Sequence[Interval] = (EVERYBODY,), unit: float = 1
    ) -> Part:
        self._mark_used(spot)
        return Part(kind, spot.numbers, spot.rows, spot.lines, placed, unit)

    def _add(
        self, kind: str, spot: Spot, placed: Sequence[Interval] = (EVERYBODY,), unit: float = 1
    ) -> None:
        self.parts.append(self._part(kind, spot, placed, unit))

    def _add_extra(
        self, kind: str, spot: Spot, placed: Sequence[Interval] = (EVERYBODY,), unit: float = 1
    ) -> None:
        name = f"{kind.replace('_', ' ').replace('quantiles', 'thresholds')} in {spot.name}"
        self.extras.append(Extra(self._part(kind, spot, placed, unit), name))

    def _add_bracket_money(self) -> None:
        """Use each bracket's mean or total: the one that is named, or the nearest that fits."""
        for kind in _BRACKET_MONEY:
            if name := getattr(self.options, kind):
                names = [name] if self.spots.layout.is_long else name.split(",")
                spot = self.spots.named_by_group(kind, names)
                unit = unit_in_brackets(self.spots.values(spot), self.series, kind, self._unit)
                self._add(kind, spot, self.main.placed, unit or 1)
                return
        for spot in self.siblings if self.series.groups.is_chain else ():
            if spot.role in ("error", "median", "limit"):
                continue
            if spot.role == "count" and spot.varies():  # what follows is of other people
                return
            values = self.spots.values(spot)
            for kind in _BRACKET_MONEY:
                if unit := unit_in_brackets(values, self.series, kind, self._unit):
                    self._add_extra(kind, spot, self.main.placed, unit)
                    return

    def _add_second_kind(self) -> None:
        """Use the thresholds beside a long table's shares or means, or the other way round."""
        options = self.options
        sheet = self.spots.sheet
        is_gpinter = gpinter_column(sheet) is not None
        if not is_gpinter and (options.value or options.kind or options.columns):
            return
        limits = [spot for spot in self.siblings if spot.role == "limit"]
        for spot in self.siblings:
            name = sheet.name(spot.measure).casefold() if isinstance(spot.measure, int) else ""
            if self.main.kind == "quantiles":
                if is_gpinter and name in _GPINTER_KINDS:
                    self._add_extra(_GPINTER_KINDS[name], spot, self.series.groups.placed)
                    return
            elif spot in limits and (placed := self._places(spot, is_gpinter or name == "lower")):
                self._add_extra("quantiles", spot, placed)
                self.used_measures.update(other.measure for other in limits)  # they say the same
                return

    def _places(self, spot: Spot, are_lower: bool) -> list[Interval] | None:
        """Return where the groups' limits lie; None if that would be a further guess."""
        table = self.series.table._replace(values=self.spots.values(spot))
        limits = replace(self.series, table=table, hints=[spot.name], notes=[])
        with suppress(DataError):
            return threshold_places(limits, are_lower)
        return None

    def _threshold_set(self, thresholds: GroupSet, notes: list[str]) -> tuple[Spot, list[Interval]]:
        """Return a further set of lines, and where they lie as thresholds."""
        numbers = self.spots.numbers
        layout = numbers.layout
        thresholds = sized_like(thresholds, self.series.groups, layout.lines)
        name = listed(map(layout.describe, thresholds.members), 4)
        spot = Spot(numbers, self.main.rows, thresholds.members, name)
        hints = list(layout.lines[thresholds.members[0]].context)
        limits = Series(numbers.table(spot.rows, spot.lines), thresholds, hints, notes)
        return spot, threshold_places(limits)

    def _add_own_limits(self, sets: Sequence[GroupSet]) -> None:
        """Use the one set of further lines that is labelled as the limits of these very groups."""
        layout = self.spots.layout
        aside = self.spots.choice.aside
        others = [groups for groups in sets if aside.get(groups.members[0]) == OTHER_SET]
        limits = [own for own in others if own.kind == "groups" and are_thresholds(layout, own)]
        if len(limits) != 1:
            return
        edges = {edge for group in self.series.groups.placed for edge in group}
        with suppress(DataError):  # they are then warned of, as unused
            spot, places = self._threshold_set(limits[0], [])
            if edges.issuperset(place for place, _ in places):
                self._add_extra("quantiles", spot, places)

    def _add_overall(self, kind: str) -> None:
        """Use the "mean" or the "median" that is named, or else the only one, where it tells."""
        if name := getattr(self.options, kind):
            self._add(kind, self.spots.named_of_everybody(kind, name))
            return
        found = self.spots.of_everybody(kind, self.siblings)
        if len(found) != 1:
            return
        spot = found[0]
        main = self.main.kind
        completes_means = kind == "mean" and main == "means" and not self.series.groups.tiles
        has_thresholds = any(part.kind == "quantiles" for part in self.all_parts)
        if main in ("brackets", "quantiles") or completes_means:
            self._add(kind, spot)
            self.series.notes.append(f"The {kind} is that in {spot.name}.")
        elif kind == "median":
            if has_thresholds:
                self._add_extra(kind, spot)
        elif main in ("shares", "cumulative"):
            if has_thresholds or (_is_mean_income(spot) and not self.options.columns):
                self._add_extra(kind, spot)
        elif is_checked_by_total(self.series, main):
            self._mark_used(spot)

    def _relative_unit(self, part: Part) -> float:
        """Return the unit of a part's money, relative to that of the main figures."""
        if self.main.kind == "brackets" and part.kind in ("mean", "median") and self._unit != 1:
            values = part.numbers.values(part.rows, part.lines)[:, 0]
            return unit_of_overall(values, self.series, self._unit)
        return part.money_unit

    def _settle_units(self) -> None:
        """Apply --money-unit. Beside brackets it may be of the limits, of the cells, or of both."""
        notes = self.series.notes
        main_unit = self._unit
        if main_unit != 1 and main_unit in map(self._relative_unit, self.all_parts):
            main_unit = 1
            notes.append("--money-unit is not applied to the brackets' limits.")

        def scaled(part: Part) -> Part:
            if part.kind in ("shares", "cumulative"):
                return part
            unit = self._relative_unit(part) * main_unit
            if unit != main_unit:
                what = part.kind.replace("_", " ")
                notes.append(f"The unit of the {what} is taken as {unit:g}, to fit the limits.")
            return part._replace(money_unit=int(unit) if unit == int(unit) else unit)

        self.parts = list(map(scaled, self.parts))
        self.extras = [extra._replace(part=scaled(extra.part)) for extra in self.extras]
        self.main = scaled(self.main)


def _is_mean_income(spot: Spot) -> bool:
    """Say whether a line's label makes it the mean of the income that the shares are of."""
    name = spot.numbers.layout.lines[spot.lines[0]].name
    return bool(words.MEASURES["mean"].fullmatch(name) or words.MONEY.search(name))

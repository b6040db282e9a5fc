"""Choose the lines that are the groups, and account for every other line of numbers."""

import shlex
from collections.abc import Sequence

import numpy as np

from pymc_fssm.data.errors import DataError, listed
from pymc_fssm.data.shares import middle
from pymc_fssm.reading.accounts import REASONS, Choice, role, sums_up
from pymc_fssm.reading.cells import is_error, is_number
from pymc_fssm.reading.group_sets import GroupSet, find_sets
from pymc_fssm.reading.layout import select
from pymc_fssm.reading.unlabelled import unlabelled_choice, with_sizes
from pymc_fssm.reading.values import Source


class Chooser:
    """Picks each series' groups from the sets that the whole file has."""

    def __init__(self, source: Source) -> None:
        self.source, sheet, options = source, source.sheet, source.options
        self.lines = source.layout.lines
        self.pool, self.rows = list(range(len(self.lines))), set[int]()
        if options.columns:
            self.pool, self.rows = select(sheet, source.layout, options.columns)
        self.title = " ".join(sheet.titles()[:3])
        self.sets = find_sets(self.lines, self.pool, self.title, bool(options.columns))
        self._choices: dict[tuple[int, ...], Choice] = {}

    def _numeric(self, rows: Sequence[int]) -> tuple[int, ...]:
        """List the lines that hold a number in these rows."""
        layout, cells = self.source.layout, self.source.sheet.grid.rows

        def holds(row: int, column: int) -> bool:
            cell = cells[row][column]
            return bool(cell) and (
                (cell[0].isdigit() and cell.replace(".", "").isdigit())
                or is_number(cell)
                or is_error(cell)
            )

        if layout.name == "wide":
            return tuple(
                i for i, c in enumerate(layout.columns) if any(holds(row, c) for row in rows)
            )
        found = set()
        for row in rows:
            if layout.line_of[row] not in found and any(holds(row, c) for c in layout.columns):
                found.add(layout.line_of[row])
        return tuple(sorted(found))

    def choose(self, rows: Sequence[int]) -> Choice:
        """Return the choice for the series in these data rows."""
        numeric = self._numeric(rows)
        if numeric in self._choices:
            return self._choices[numeric]
        options = self.source.options
        sets = [own for own in self.sets if set(own.members) & set(numeric)]
        sets = [
            own for own in sets if options.columns or self.lines[own.members[0]].measure != "error"
        ]
        if options.columns and sets and len(sets[0].members) < len(self.pool):
            sets = self._explicit(sets)
        if options.limits is not None or not sets:
            return unlabelled_choice(
                self.source, self.pool, rows, numeric
            )  # it depends on the values, so it is not kept
        choice = Choice(self._best(sets, rows, numeric))
        self._account(choice, rows, numeric)
        if options.population is not None and choice.groups.kind != "brackets":
            choice.groups = with_sizes(
                self.source,
                choice.groups.members,
                np.argsort(choice.groups.placed, axis=0, kind="stable")[:, 1].tolist(),
            )
        self._choices[numeric] = choice
        return choice

    def _explicit(self, sets: list[GroupSet]) -> list[GroupSet]:
        """Check the lines that the user picked, when their labels do not make one set."""
        stray = [i for i in self.pool if i not in sets[0].members]
        if self.source.options.population is not None or (len(sets) == 1 and sets[0].counted):
            return []
        if len(sets) == 1:
            names = listed(self.lines[i].name for i in stray)
            raise DataError(
                f"{names} does not fit in with the other groups. Leave it out of --columns, or "
                "give every group's size with --population."
            )
        return sets

    def _kind_of(self, own: GroupSet) -> str:
        limits = own.kind == "percentiles" or self.lines[own.members[0]].measure == "limit"
        return "brackets" if own.kind == "brackets" else "quantiles" if limits else "groups"

    def _best(self, sets: list[GroupSet], rows: Sequence[int], numeric: Sequence[int]) -> GroupSet:
        """Take the finest set of the wanted kind; two alike are the user's to choose from."""
        kind = self.source.options.kind
        wanted = kind if kind in ("brackets", "quantiles") else "groups"
        measure = {"means": "mean", "shares": "share"}.get(kind or "")

        def worth(own: GroupSet) -> tuple:
            line = self.lines[own.members[0]]
            fits = self._kind_of(own) == wanted
            covers = own.fineness > 0 and line.measure != "count"
            size = own.fineness if covers else len(own.members)
            return (
                fits and (covers or bool(kind)),
                covers,
                not own.counted or covers,
                size,
                line.measure == measure,
            )

        best = [own for own in sets if worth(own) == max(map(worth, sets))]
        if len(best) > 1:
            offers = (
                f"{self.lines[own.members[0]].title or self.lines[own.members[0]].name!r} with "
                f"{self._option_for(own, rows)}"
                for own in best
            )
            each = "; or each with --by heading" * (
                len({self.lines[own.members[0]].panel for own in best}) > 1
            )
            raise DataError(
                f"The table has {len(best)} blocks of groups. Read {listed(offers, 20)}{each}."
            )
        return best[0]

    def _option_for(self, own: GroupSet, rows: Sequence[int]) -> str:
        sheet, layout = self.source.sheet, self.source.layout
        if layout.name == "periods across":
            return sheet.option_for([row for _, row, _ in layout.entries(rows, own.members)])
        addresses = [self.lines[i].address for i in own.members]
        together = own.members == list(range(own.members[0], own.members[-1] + 1))
        if layout.name == "wide" and (time := self._own_periods(own)) is not None:
            return sheet.option_for(rows, range(time, layout.columns[own.members[-1]] + 1))
        return "--columns " + shlex.quote(
            f"{addresses[0]}:{addresses[-1]}"
            if together and layout.name == "wide"
            else ",".join(addresses)
        )

    def _own_periods(self, own: GroupSet) -> int | None:
        """Return the column of periods of a block that stands beside the first with its own."""
        sheet, first = self.source.sheet, self.source.layout.columns[own.members[0]]
        assert sheet.time is not None
        twins = [
            c
            for c in range(sheet.time + 1, first)
            if sheet.headers[c][:1] == sheet.headers[sheet.time][:1] and sheet.headers[c]
        ]
        return twins[-1] if twins and sheet.cells(twins[-1]) != sheet.cells(sheet.time) else None

    def _account(self, choice: Choice, rows: Sequence[int], numeric: Sequence[int]) -> None:
        """Give every other line of numbers a reason, or refuse one that may be a group."""
        own, layout, options = choice.groups, self.source.layout, self.source.options
        if layout.name == "wide" and self._own_periods(own) is not None:
            raise DataError(
                "These groups have their own column of periods. Read them with "
                f"{self._option_for(own, rows)}."
            )
        others = {i for other in self.sets if other is not own for i in other.members}
        for i in (i for i in numeric if i not in own.members):
            beside = layout.name == "long" or min(own.members) - 1 <= i <= max(own.members) + 1
            beside = beside and self.lines[i].panel == self.lines[own.members[0]].panel
            if i not in self.pool:
                choice.aside[i] = REASONS.get(role(self.lines[i]), "not asked for")
            elif i in others:
                choice.aside[i] = "another set of groups"
            elif reason := role(self.lines[i]):
                choice.aside[i] = REASONS[reason]
            elif (
                beside
                and own.counted
                and options.population is None
                and self._may_be_group(i, own, rows)
            ):
                raise DataError(
                    f"The values of {layout.describe(i)} may be one more group, and the labels "
                    f"{listed(self.lines[i].name for i in own.members)} do not give the groups' "
                    "sizes. Correct its label, or name all the groups with --columns."
                )
            else:
                choice.aside[i] = "not a group"

    def _may_be_group(self, line: int, own: GroupSet, rows: Sequence[int]) -> bool:
        """Say whether a line's values would go on from the groups', which do not add up alone."""
        values = self.source.read(rows, [*own.members, line], [], checked=False).values
        groups, extra = values[:, :-1], values[:, -1]
        if (
            abs(np.log10(abs(middle(groups.sum(axis=1))) + 1e-300) % 2 - 1) > 0.98
            and middle(groups.sum(axis=1)) < 110
        ):
            return False
        if sums_up(groups, extra):
            return False
        ratio = (
            middle(extra / np.fmax.reduce(groups, axis=1)),
            middle(extra / np.fmin.reduce(groups, axis=1)),
        )
        return 1 <= ratio[0] < 30 or (-30 < ratio[1] <= 1 and abs(ratio[1]) > 0.02)

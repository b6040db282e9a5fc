"""Choose the lines that are the groups, and account for every other line of numbers."""

import shlex
from collections.abc import Sequence

import numpy as np

from pymc_fssm.data.errors import DataError, listed
from pymc_fssm.data.shares import middle
from pymc_fssm.reading import words
from pymc_fssm.reading.accounts import REASONS, WARNING, Choice, are_shares, role, sums_up
from pymc_fssm.reading.cells import is_error, is_missing, is_number
from pymc_fssm.reading.group_sets import WHOLE_COUNTS, GroupSet, Line, find_sets, tiling
from pymc_fssm.reading.labels import read_label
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
        candidates = [i for i in self.pool if options.columns or not self._holds_text(i)]
        self.sets = find_sets(self.lines, candidates, self.title, bool(options.columns))
        self._choices: dict[tuple[int, ...], Choice] = {}

    def _holds_text(self, line: int) -> bool:
        """Say whether a column holds words alone, and so is no group though it is called "iso3"."""
        layout = self.source.layout
        if layout.name != "wide" or not read_label(self.lines[line].name):
            return False
        cells = set(self.source.sheet.cells(layout.columns[line]))
        has_words = any(cell.isalpha() and not is_missing(cell) for cell in cells)
        return has_words and not any(map(is_number, cells))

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
            return self._in_one_unit(self._choices[numeric], rows)
        options = self.source.options
        sets = [own for own in self.sets if set(own.members) & set(numeric)]
        sets = [
            own for own in sets if options.columns or self.lines[own.members[0]].measure != "error"
        ]
        if options.columns and sets and len(sets[0].members) < len(self.pool):
            sets = self._explicit(sets)
        sets = [groups for groups in sets if not self._is_misnumbered(groups, rows, numeric)]
        if options.limits is not None or not sets:
            return unlabelled_choice(
                self.source, self.pool, rows, numeric
            )  # it depends on the values, so it is not kept
        choice = self._best(sets, rows)
        self._account(choice, rows, numeric)
        self._set_aside_limits(choice)
        self._heed_options(choice)
        self._choices[numeric] = choice
        return self._in_one_unit(choice, rows)

    def _is_misnumbered(
        self, groups: GroupSet, rows: Sequence[int], numeric: Sequence[int]
    ) -> bool:
        """Say whether the labels' numbers are no ranks from 1, as in x0 to x4 or v11 to v15."""
        if not groups.numbered:
            return False
        zeroth = self.lines[groups.members[0]].name.replace("1", "0")
        if zeroth in (self.lines[i].name for i in numeric if i not in groups.members):
            return len(groups.members) + 1 in WHOLE_COUNTS
        if not groups.counted or groups.fineness or len(groups.members) not in WHOLE_COUNTS:
            return False
        values = self.source.read(rows, groups.members, [], checked=False).values
        return are_shares(values) or are_shares(values[:, -1:])

    def _in_one_unit(self, choice: Choice, rows: Sequence[int]) -> Choice:
        """Leave out further groups that are in percent, where the others are in money."""
        groups = choice.groups
        if self.source.options.columns or not 0 < groups.fineness < len(groups.members):
            return choice
        values = self.source.read(rows, groups.members, [], checked=False).values
        in_money = [g for g, column in enumerate(values.T) if middle(np.abs(column)) > 1000]
        in_percent = [g for g, column in enumerate(values.T) if 0 < middle(column) <= 100]
        if not in_percent or groups.only(in_money).fineness < groups.fineness:
            return choice
        return self._without(choice, in_percent, "in percent, beside groups in money")

    def _without(self, choice: Choice, positions: Sequence[int], reason: str) -> Choice:
        """Copy a choice, less the groups at these positions, and warn of that."""
        members = choice.groups.members
        names = listed(self.lines[members[g]].name for g in positions)
        notes = [*choice.notes, f"{WARNING}Left out, as {reason}: {names}."]
        narrower = Choice(choice.groups, dict(choice.aside), notes)
        narrower.keep([g for g in range(len(members)) if g not in positions], reason)
        return narrower

    def _set_aside_limits(self, choice: Choice) -> None:
        """Leave out a line such as "Top 5% threshold" from groups that are no thresholds."""
        groups = choice.groups
        is_limit = [self.lines[i].measure == "limit" for i in groups.members]
        tiles = tiling(groups.placed) if groups.fineness else None
        if tiles and not any(is_limit[g] for g in tiles) and not self.source.options.columns:
            choice.keep([g for g, limit in enumerate(is_limit) if not limit], REASONS["limit"])

    def _heed_options(self, choice: Choice) -> None:
        """Let --population and --kind overrule what the labels say of the groups' sizes."""
        options = self.source.options
        sizes = options.population
        is_brackets = choice.groups.kind == "brackets"
        if is_brackets and options.kind == "brackets":
            return
        if is_brackets and sizes is None and options.kind in ("shares", "cumulative"):
            sizes = [1.0] * len(choice.groups.members)
            choice.notes.append(
                f"{WARNING}The labels are classes of income, which are taken to hold equal numbers "
                "of people. If they do not, give their sizes with --population."
            )
        if sizes is None:
            return
        if len(sizes) == choice.groups.fineness and not options.columns:
            choice.keep(tiling(choice.groups.placed) or [], "not in --population")
        order = np.argsort(choice.groups.placed, axis=0, kind="stable")[:, 1].tolist()
        choice.groups = with_sizes(self.source, choice.groups.members, order, sizes)

    def without_nested(self, rows: Sequence[int]) -> Choice | None:
        """Offer the groups that cover the population alone, without the others among them."""
        first = self.choose(rows)
        groups = first.groups
        if self.source.options.columns or not 0 < groups.fineness < len(groups.members):
            return None
        tiles = tiling(groups.placed) or []
        nested = [g for g in range(len(groups.members)) if g not in tiles]
        # A top group and its parts belong to one table, and must agree.
        covered = [groups.placed[g] for g in tiles]
        in_top = [
            g for g in nested if groups.placed[g][0] >= 0.5 and groups.placed[g] not in covered
        ]
        if in_top == nested and min(nested) > min(tiles):
            return None
        return self._without(first, nested, "at odds with the other groups")

    def despite_headers(self, rows: Sequence[int]) -> Choice | None:
        """Offer groups that were passed over for a word, such as "ratio" or "PPP", above them."""
        if any(groups.fineness for groups in self.sets):
            return None
        statistic = words.MEASURES["statistic"]
        bare = [Line(statistic.sub("", line.name), line.address) for line in self.lines]
        sets = [groups for groups in find_sets(bare, self.pool) if groups.fineness]
        if len(sets) != 1:
            return None
        first = self.lines[sets[0].members[0]]
        header = " ".join([first.name, *first.context])
        values = self.source.read(rows, sets[0].members, [], checked=False).values
        is_vouched_for = self.source.options.kind or are_shares(values)
        is_money = not statistic.search(words.PRICES.sub("", header))
        if first.measure in ("error", "gini") or not (is_money or is_vouched_for):
            return None
        choice = Choice(sets[0])
        choice.notes.append(f"{WARNING}{header!r} may be another statistic, but is read as income.")
        self._account(choice, rows, self._numeric(rows))
        self._heed_options(choice)
        return choice

    def in_file_order(self, rows: Sequence[int]) -> Choice | None:
        """Offer all the lines as groups, where labels that only look like groups' make no whole."""
        options = self.source.options
        numeric = self._numeric(rows)
        if any(groups.fineness for groups in self.sets if groups.members[0] in numeric):
            return None
        choice = unlabelled_choice(self.source, self.pool, rows, numeric)
        members = choice.groups.members
        if options.population is not None:
            return choice
        labels = [read_label(self.lines[i].name) for i in members]
        sizes = [label.size for label in labels if label and label.size]
        has_brackets = any(groups.kind == "brackets" for groups in self.sets)
        if has_brackets or not np.allclose(sizes, 1 / len(members), atol=0.011):
            return None
        return (
            choice
            if are_shares(self.source.read(rows, members, [], checked=False).values)
            else None
        )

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

    def _best(self, sets: list[GroupSet], rows: Sequence[int]) -> Choice:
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
        # A single block above a row that may be another table's header is taken for the table.
        end = self.source.sheet.possible_end
        ended = [] if end is None else [row for row in rows if row < end]
        first = [groups for groups in best if self.source.layout.entries(ended, groups.members)]
        if len(best) > 1 and len(first) == 1:
            note = (
                f"{WARNING}The table has {len(best)} blocks of groups, of which the first is read. "
                "Pick another with --columns or --range."
            )
            return Choice(first[0], notes=[note])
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
        return Choice(best[0])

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
                doubt = (
                    f"The values of {layout.describe(i)} may be one more group, and the labels "
                    f"{listed(self.lines[i].name for i in own.members)} do not give the groups' "
                    "sizes. Correct its label, or name all the groups with --columns."
                )
                if own.may_lack_a_group:
                    raise DataError(doubt)
                choice.notes.append(WARNING + doubt)
                choice.aside[i] = "not a group"
            else:
                choice.aside[i] = "not a group"

    def _may_be_group(self, line: int, own: GroupSet, rows: Sequence[int]) -> bool:
        """Say whether a line's values would go on from the groups', which do not add up alone."""
        for pattern in (words.SIZES, words.CODE, words.TIME):
            found = [bool(pattern.search(self.lines[i].name)) for i in (line, own.members[-1])]
            if found == [True, False]:
                return False  # "households" beside Q4, and not "rich households" beside "poor" ones
        labels = [read_label(self.lines[i].name) for i in own.members]
        if line in self.source.other_uses or all(label and label.size for label in labels):
            return False
        values = self.source.read(rows, [*own.members, line], [], checked=False).values
        groups, extra = values[:, :-1], values[:, -1]
        if (
            abs(np.log10(abs(middle(groups.sum(axis=1))) + 1e-300) % 2 - 1) > 0.98
            and middle(groups.sum(axis=1)) < 110
        ):
            return False
        is_constant = len(extra) > 2 and np.ptp(extra) == 0 and np.ptp(groups, axis=0).all()
        if is_constant or sums_up(groups, extra):
            return False
        ratio = (
            middle(extra / np.fmax.reduce(groups, axis=1)),
            middle(extra / np.fmin.reduce(groups, axis=1)),
        )
        # "Lower middle" stands between "Bottom" and "Middle", and so do its values.
        if min(own.members) < line < max(own.members) and ratio[0] < 1 < ratio[1]:
            return True
        if (groups[:, -1] == 100).all() or (groups[:, -1] == 1).all():
            return False  # cumulative shares that reach the total
        return 1 <= ratio[0] < 30 or (-30 < ratio[1] <= 1 and abs(ratio[1]) > 0.02)

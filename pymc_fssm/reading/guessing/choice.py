"""Choose the lines that are a series' groups."""

from collections.abc import Iterator, Sequence
from contextlib import suppress
from dataclasses import replace
from functools import partial

import numpy as np

from pymc_fssm.data.errors import DataError, listed
from pymc_fssm.data.shares import middle
from pymc_fssm.reading.cells import is_missing, is_number
from pymc_fssm.reading.doubts import WARNING, Doubt
from pymc_fssm.reading.guessing import words
from pymc_fssm.reading.guessing.accounts import REASONS, SUBTOTAL, Choice, are_shares, role
from pymc_fssm.reading.guessing.best_set import best_set
from pymc_fssm.reading.guessing.bracket_labels import read_bracket
from pymc_fssm.reading.guessing.group_sets import WHOLE_COUNTS, GroupSet, Line, find_sets, parts_of
from pymc_fssm.reading.guessing.labels import read_label
from pymc_fssm.reading.guessing.leftovers import account_for_the_rest
from pymc_fssm.reading.guessing.numbers import Numbers
from pymc_fssm.reading.guessing.picking import pick
from pymc_fssm.reading.guessing.unlabelled import (
    unlabelled_choice,
    with_limits,
    with_percentiles,
    with_sizes,
)

_MANY_LINES = 150  # assumed: more than any one table of groups has
_OF_EVERYBODY = ("mean", "median", "total", "gini", "statistic", "count")
_SUBTOTAL_SLACK = 0.03  # assumed: for the rounding of its parts
_SURELY_MONEY = 1000  # assumed: no share is so large


class Chooser:
    """Picks each series' groups from the sets that the whole file has."""

    def __init__(self, numbers: Numbers) -> None:
        self.numbers = numbers
        self.options = numbers.options
        self.lines = numbers.layout.lines
        self.title = " ".join(numbers.sheet.titles()[:3])
        self.pool = list(range(len(self.lines)))  # the lines that may be groups
        self.asked_rows: set[int] = set()
        self._thresholds: GroupSet | None = None
        if self.options.columns:
            self.pool, self.asked_rows = pick(numbers.layout, self.options.columns)
            self._split_off_thresholds()
            self.sets = find_sets(self.lines, self.pool, self.title, as_one=True)
        else:
            candidates = [i for i in self.pool if not (self._holds_text(i) or self._is_foreign(i))]
            self.sets = find_sets(self.lines, candidates, self.title)
        self._choices: dict[tuple[int, ...], Choice] = {}

    def _split_off_thresholds(self) -> None:
        """Take the percentiles among the user's lines apart, if the rest make a table alone."""
        options = self.options
        if options.kind == "quantiles" or options.population or options.limits:
            return
        limits = [i for i in self.pool if "limit" in (role(self.lines[i]), self.lines[i].measure)]
        rest = [i for i in self.pool if i not in limits]
        thresholds = find_sets(self.lines, limits, self.title, as_one=True)
        tables = find_sets(self.lines, rest, self.title, as_one=True)
        if len(thresholds) == len(tables) == 1 and thresholds[0].members == limits:
            self._thresholds = thresholds[0]
            self.pool = rest

    def _is_foreign(self, line: int) -> bool:
        """Say whether a line is one of a database's many indicators that are not about income."""
        name = self.lines[line].name
        is_sentence = len(self.lines) > _MANY_LINES and len(name.split()) > 4
        return is_sentence and not words.MONEY.search(name) and not read_bracket(name)

    def _holds_text(self, line: int) -> bool:
        """Say whether a column holds words alone, and so is no group though it is called "iso3"."""
        layout = self.numbers.layout
        if not layout.is_wide or not read_label(self.lines[line].name):
            return False
        cells = set(layout.sheet.cells(layout.column_of(line)))
        has_words = any(cell.isalpha() and not is_missing(cell) for cell in cells)
        return has_words and not any(map(is_number, cells))

    def choose(self, rows: Sequence[int]) -> Choice:
        """Return the likeliest choice for the series in these data rows."""
        numeric = self.numbers.lines_with_numbers(rows)
        if numeric not in self._choices:
            sets = self._usable_sets(rows, numeric)
            if not sets:  # this choice depends on the values, so it is not kept
                return self._unlabelled(rows)
            choice = best_set(self.numbers, sets, rows)
            account_for_the_rest(self.numbers, choice, rows, self.pool, self.sets)
            self._set_aside_limits(choice)
            self._heed_options(choice)
            choice.thresholds = self._thresholds
            self._choices[numeric] = choice
        choice = self._without_subtotals(self._choices[numeric], rows)
        return self._in_one_unit(choice, rows)

    def _without_subtotals(self, choice: Choice, rows: Sequence[int]) -> Choice:
        """Leave out brackets that are the sum of finer ones, wherever they have a value."""
        groups = choice.groups
        if groups.kind != "brackets" or groups.is_chain or len(groups.members) > _MANY_LINES:
            return choice
        values = self.numbers.values(rows, groups.members)
        kept = []
        for g, bracket in enumerate(groups.placed):
            parts = parts_of(bracket, groups.placed)
            seen = values[np.isfinite(values[:, g])]
            sums = seen[:, parts].sum(axis=1)
            if not (parts and np.allclose(sums, seen[:, g], rtol=_SUBTOTAL_SLACK)):
                kept.append(g)
        finer = replace(choice, aside=dict(choice.aside))
        finer.keep(kept, SUBTOTAL)
        for line, has_values in zip(groups.members, np.isfinite(values).any(axis=0), strict=True):
            if not has_values:  # it is another series' bracket, so nothing is left out
                finer.aside.pop(line, None)
        return finer

    def _unlabelled(self, rows: Sequence[int]) -> Choice:
        numeric = self.numbers.lines_with_numbers(rows)
        choice = unlabelled_choice(self.numbers, self.pool, rows, numeric)
        for line in set(numeric) - set(self.pool):
            if reason := role(self.lines[line]):
                choice.aside[line] = REASONS[reason]
        return choice

    def _usable_sets(self, rows: Sequence[int], numeric: Sequence[int]) -> list[GroupSet]:
        options = self.options
        sets = [groups for groups in self.sets if not set(groups.members).isdisjoint(numeric)]
        if not options.columns:
            sets = [groups for groups in sets if self.lines[groups.members[0]].measure != "error"]
        strays = []
        if options.columns and sets:
            strays = [i for i in self.pool if i not in sets[0].members]
            is_of_points = sets[0].kind != "groups" and options.population is None
            if is_of_points and not options.percentiles and not options.limits:
                strays = [i for i in strays if role(self.lines[i]) not in ("mean", "median")]
            is_whole = sets[0].fineness and not sets[0].may_lack_a_group
            if is_whole and not (options.population or options.percentiles or options.limits):
                strays = [i for i in strays if role(self.lines[i]) not in _OF_EVERYBODY]
        is_part = bool(strays)
        if options.limits is not None:
            sets = [groups for groups in sets if groups.kind == "brackets" and not is_part]
            return [groups for groups in sets if len(groups.members) == len(options.limits) + 1]
        if options.percentiles is not None:
            sets = [] if is_part else sets
            return [groups for groups in sets if len(groups.members) == len(options.percentiles)]
        if is_part and (options.population is not None or (len(sets) == 1 and sets[0].counted)):
            return []
        if is_part and len(sets) == 1:
            stray = listed(self.lines[i].name for i in strays)
            raise Doubt(
                f"{stray} does not fit in with the other groups. Leave it out of --columns, or "
                "give every group's size with --population, or the brackets' --limits."
            )
        return [groups for groups in sets if not self._is_misnumbered(groups, rows, numeric)]

    def _is_misnumbered(
        self, groups: GroupSet, rows: Sequence[int], numeric: Sequence[int]
    ) -> bool:
        """Say whether the labels' numbers are no ranks from 1, as in x0 to x4 or v11 to v15."""
        if not groups.numbered:
            return False
        zeroth = self.lines[groups.members[0]].name.replace("1", "0")
        if zeroth in (self.lines[i].name for i in numeric if i not in groups.members):
            return len(groups.members) + 1 in WHOLE_COUNTS
        if not groups.counted or groups.fineness:
            return False
        if len(groups.members) not in WHOLE_COUNTS:
            return round(1 / (groups.placed[0][1] - groups.placed[0][0])) > 10
        values = self.numbers.values(rows, groups.members)
        return are_shares(values) or are_shares(values[:, -1:])

    def _in_one_unit(self, choice: Choice, rows: Sequence[int]) -> Choice:
        """Leave out further groups that are in percent, where the others are in money."""
        groups = choice.groups
        if self.options.columns or not 0 < groups.fineness < len(groups.members):
            return choice
        columns = self.numbers.values(rows, groups.members).T
        in_money = [g for g, values in enumerate(columns) if middle(np.abs(values)) > _SURELY_MONEY]
        in_percent = [g for g, values in enumerate(columns) if 0 < middle(values) <= 100]
        if not in_percent or groups.only(in_money).fineness < groups.fineness:
            return choice
        return self._without(choice, in_percent, "in percent, beside groups in money")

    def _without(self, choice: Choice, positions: Sequence[int], reason: str) -> Choice:
        """Copy a choice, less the groups at these positions, and warn of that."""
        members = choice.groups.members
        names = listed(self.lines[members[g]].name for g in positions)
        notes = [*choice.notes, f"{WARNING}Left out, as {reason}: {names}."]
        narrower = replace(choice, aside=dict(choice.aside), notes=notes)
        narrower.keep([g for g in range(len(members)) if g not in positions], reason)
        return narrower

    def _set_aside_limits(self, choice: Choice) -> None:
        """Leave out a line such as "Top 5% threshold" from groups that are no thresholds."""
        groups = choice.groups
        is_limit = [self.lines[i].measure == "limit" for i in groups.members]
        are_no_thresholds = groups.tiles and not any(is_limit[g] for g in groups.tiles)
        if are_no_thresholds and not self.options.columns and self.options.kind != "quantiles":
            choice.keep([g for g, limit in enumerate(is_limit) if not limit], REASONS["limit"])

    def _heed_options(self, choice: Choice) -> None:
        """Let the user's numbers, and --kind, overrule what the labels say of the groups."""
        options = self.options
        sizes = options.population
        is_brackets = choice.groups.kind == "brackets"
        if options.percentiles is not None:
            choice.groups = with_percentiles(self.numbers, choice.groups.members)
        elif options.limits is not None:
            choice.groups = with_limits(self.numbers, _poorest_first(choice.groups))
        if options.limits is not None or (is_brackets and options.kind == "brackets"):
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
            choice.keep(choice.groups.tiles, "not in --population")
        choice.groups = with_sizes(self.numbers, _poorest_first(choice.groups), sizes)

    def second_choices(self, rows: Sequence[int]) -> Iterator[Choice]:
        """Yield choices to try if the likeliest makes no curve. Each warns where it guesses."""
        makers = (
            partial(self._without_nested, keeps_new_points=True),
            partial(self._without_nested, keeps_new_points=False),
            self._despite_headers,
            self._in_file_order,
        )
        for make in makers:
            choice = None
            with suppress(DataError):
                choice = make(rows)
            if choice:
                yield choice

    def _without_nested(self, rows: Sequence[int], keeps_new_points: bool) -> Choice | None:
        """Offer the groups that cover the population alone, without the others among them."""
        first = self.choose(rows)
        groups = first.groups
        if self.options.columns or not 0 < groups.fineness < len(groups.members):
            return None
        nested = [g for g in range(len(groups.members)) if g not in groups.tiles]
        # A top group and its parts belong to one table, and must agree.
        covered = [groups.placed[g] for g in groups.tiles]
        are_in_top = all(
            groups.placed[g][0] >= 0.5 and groups.placed[g] not in covered for g in nested
        )
        if are_in_top and min(nested) > min(groups.tiles):
            return None
        if keeps_new_points:
            edges = {edge for group in covered for edge in group}
            nested = [g for g in nested if edges.issuperset(groups.placed[g])]
        return self._without(first, nested, "at odds with the other groups") if nested else None

    def _despite_headers(self, rows: Sequence[int]) -> Choice | None:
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
        is_vouched_for = self.options.kind or are_shares(self.numbers.values(rows, sets[0].members))
        is_money = not statistic.search(words.PRICES.sub("", header))
        if first.measure in ("error", "gini") or not (is_money or is_vouched_for):
            return None
        choice = Choice(sets[0])
        choice.notes.append(f"{WARNING}{header!r} may be another statistic, but is read as income.")
        account_for_the_rest(self.numbers, choice, rows, self.pool, self.sets)
        self._heed_options(choice)
        return choice

    def _in_file_order(self, rows: Sequence[int]) -> Choice | None:
        """Offer all the lines as groups, where labels that only look like groups' make no whole."""
        numeric = self.numbers.lines_with_numbers(rows)
        if any(groups.fineness for groups in self.sets if groups.members[0] in numeric):
            return None
        choice = self._unlabelled(rows)
        if self.options.population is not None:
            return choice
        members = choice.groups.members
        labels = [read_label(self.lines[i].name) for i in members]
        sizes = [label.size for label in labels if label and label.size]
        has_brackets = any(groups.kind == "brackets" for groups in self.sets)
        if has_brackets or not np.allclose(sizes, 1 / len(members), atol=0.011):
            return None
        return choice if are_shares(self.numbers.values(rows, members)) else None


def _poorest_first(groups: GroupSet) -> list[int]:
    order = sorted(range(len(groups.members)), key=lambda g: groups.placed[g][1])
    return [groups.members[g] for g in order]

"""Give every line of numbers that is no group a reason, or object to one that may be a group."""

import re
from collections.abc import Sequence

import numpy as np

from pymc_fssm.data.errors import listed
from pymc_fssm.data.shares import middle
from pymc_fssm.reading.doubts import WARNING, Doubt, Offer
from pymc_fssm.reading.guessing import words
from pymc_fssm.reading.guessing.accounts import (
    NOT_ASKED,
    OTHER_SET,
    REASONS,
    Choice,
    role,
    sums_up,
)
from pymc_fssm.reading.guessing.best_set import columns_option, offer_of, own_periods
from pymc_fssm.reading.guessing.group_sets import GroupSet, Line
from pymc_fssm.reading.guessing.labels import read_label
from pymc_fssm.reading.guessing.numbers import Numbers

# Assumed: a further group has up to 30 times the richest's value, or down to 2% of the poorest's.
_MOST_ABOVE = 30
_LEAST_BELOW = 0.02
_NEAR_WHOLE = 0.047  # assumed: shares that sum this near to 1 or 100 leave no room for a group


def _is_beside(numbers: Numbers, line: int, groups: GroupSet) -> bool:
    layout = numbers.layout
    if layout.lines[line].panel != layout.lines[groups.members[0]].panel:
        return False
    if groups.kind == "brackets" and re.search(r"\d", layout.lines[line].name):
        return True  # it may be one that is spelt in an unknown way
    has_no_order = layout.is_long and not layout.has_numbered_rows
    return has_no_order or min(groups.members) - 1 <= line <= max(groups.members) + 1


def _only_shares_the_header(lines: Sequence[Line], line: int, groups: GroupSet) -> bool:
    """Say whether a line is called a count only by the header over the brackets themselves."""
    own = lines[line]
    is_under_it = own.title == lines[groups.members[0]].title
    return is_under_it and role(own) == "count" and not words.measures_in(own.name)


def _is_named_otherwise(numbers: Numbers, line: int, groups: GroupSet) -> bool:
    """Tell "households" beside Q4 from "rich households" beside "poor households"."""
    name = numbers.layout.lines[line].name
    last = numbers.layout.lines[groups.members[-1]].name
    patterns = (words.SIZES, words.CODE, words.TIME)
    return any(pattern.search(name) and not pattern.search(last) for pattern in patterns)


def _may_be_group(numbers: Numbers, line: int, groups: GroupSet, rows: Sequence[int]) -> bool:
    """Say whether a line's values would go on from the groups', which do not add up alone."""
    labels = [read_label(numbers.layout.lines[i].name) for i in groups.members]
    if all(label and label.size for label in labels):
        return False
    values = numbers.values(rows, [*groups.members, line])
    own = values[:, :-1]
    extra = values[:, -1]
    total = middle(own.sum(axis=1))
    if min(abs(total - 1), abs(total / 100 - 1)) < _NEAR_WHOLE:
        return False
    is_constant = len(extra) > 2 and np.ptp(extra) == 0 and np.ptp(own, axis=0).all()
    if is_constant or sums_up(own, extra):
        return False
    to_richest = middle(extra / np.fmax.reduce(own, axis=1))
    to_poorest = middle(extra / np.fmin.reduce(own, axis=1))
    # "Lower middle" stands between "Bottom" and "Middle", and so do its values.
    if min(groups.members) < line < max(groups.members) and to_richest < 1 < to_poorest:
        return True
    if (own[:, -1] == 100).all() or (own[:, -1] == 1).all():
        return False  # cumulative shares that reach the total
    is_poorer = -_MOST_ABOVE < to_poorest <= 1 and abs(to_poorest) > _LEAST_BELOW
    return is_poorer or 1 <= to_richest < _MOST_ABOVE


def _may_be_bracket(numbers: Numbers, line: int, groups: GroupSet, rows: Sequence[int]) -> bool:
    """Say whether a line could count further people, such as those with no income."""
    values = numbers.values(rows, [*groups.members, line])
    total = middle(np.nansum(values[:, :-1], axis=1))
    is_whole = min(abs(total - 1), abs(total / 100 - 1)) < 0.005
    return not is_whole and 0 < middle(values[:, -1]) < 0.9 * total


def _object(numbers: Numbers, line: int, choice: Choice, rows: Sequence[int]) -> None:
    """Refuse, or warn of, a line without a reason that stands next to the groups."""
    layout = numbers.layout
    groups = choice.groups
    if line in numbers.other_uses or _is_named_otherwise(numbers, line, groups):
        return
    if groups.kind == "brackets" and _may_be_bracket(numbers, line, groups, rows):
        choice.notes.append(
            f"{WARNING}{layout.describe(line)} stands beside the brackets, and is left out. If it "
            "is one, name them all with --columns, and give the incomes between with --limits."
        )
    if not groups.counted or numbers.options.population is not None:
        return
    if _may_be_group(numbers, line, groups, rows):
        names = listed(layout.lines[i].name for i in groups.members)
        doubt = (
            f"The values of {layout.describe(line)} may be one more group, and the labels {names} "
            "do not give the groups' sizes."
        )
        if groups.may_lack_a_group:
            offers = [
                Offer("with it", {"columns": columns_option(layout, [*groups.members, line])}),
                Offer("without it", {"columns": columns_option(layout, groups.members)}),
            ]
            raise Doubt(doubt, offers)
        choice.notes.append(f"{WARNING}{doubt} If it is, name all the groups with --columns.")


def account_for_the_rest(
    numbers: Numbers,
    choice: Choice,
    rows: Sequence[int],
    pool: Sequence[int],
    sets: Sequence[GroupSet],
) -> None:
    """Fill in `choice.aside`. `pool` has the lines that may be groups, and `sets` their sets."""
    layout = numbers.layout
    groups = choice.groups
    if own_periods(layout, groups) is not None:
        offers = [offer_of(layout, own, rows) for own in sets]
        raise Doubt("These groups have their own column of periods.", offers)
    in_sets = {line for other in sets for line in other.members}
    for line in numbers.lines_with_numbers(rows):
        if line in groups.members:
            continue
        reason = role(layout.lines[line])
        if groups.kind == "brackets" and _only_shares_the_header(layout.lines, line, groups):
            reason = ""
        if line in in_sets and reason != "error":
            choice.aside[line] = OTHER_SET
        elif reason:
            choice.aside[line] = REASONS[reason]
        elif line not in pool:
            choice.aside[line] = NOT_ASKED
        else:
            choice.aside[line] = "not a group"
            if _is_beside(numbers, line, groups):
                _object(numbers, line, choice, rows)

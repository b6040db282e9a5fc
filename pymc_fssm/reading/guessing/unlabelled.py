"""Groups whose labels do not say what they are, or that the user's numbers overrule."""

import re
from collections.abc import Sequence
from itertools import pairwise

import numpy as np

from pymc_fssm.arrays import Array
from pymc_fssm.data.errors import DataError, listed
from pymc_fssm.reading.cells import is_missing, read_numbers
from pymc_fssm.reading.doubts import WARNING, Doubt
from pymc_fssm.reading.guessing import words
from pymc_fssm.reading.guessing.accounts import REASONS, Choice, are_shares, role, sums_up
from pymc_fssm.reading.guessing.group_sets import WHOLE_COUNTS, GroupSet
from pymc_fssm.reading.guessing.labels import read_label
from pymc_fssm.reading.guessing.numbers import Numbers
from pymc_fssm.reading.guessing.placing import up_to
from pymc_fssm.reading.recipes.groups import DIGITS, Interval
from pymc_fssm.reading.recipes.tabulation import spelling_of

_PERCENT = re.compile(r"(\d+(?:\.\d+)?) ?(?:%|per ?cent|persen|prozent)", re.IGNORECASE)
_USUAL_COUNTS = (2, 3, 4, 5, 10, 20, 100)  # of equal groups; assumed, from agencies' tables


def _intervals(sizes: Array) -> list[Interval]:
    edges = np.append(0, np.cumsum(sizes) / sizes.sum())
    return list(pairwise(edges.round(DIGITS).tolist()))


def _names(numbers: Numbers, members: Sequence[int]) -> list[str]:
    return [numbers.layout.lines[i].name for i in members]


def with_sizes(numbers: Numbers, members: list[int], population: Sequence[float]) -> GroupSet:
    """Give lines, poorest first, the sizes in `population`."""
    kind = numbers.options.kind
    count = len(members)
    sizes = np.array(population)
    are_points = kind in ("cumulative", "quantiles")
    if are_points:  # these may be the groups' sizes, or the cumulative fractions themselves
        whole = 100 if sizes.max() > 1 else 1
        rise_short = not np.isclose(sizes.sum(), whole) and (np.diff(sizes) > 0).all()
        if rise_short or (kind == "quantiles" and len(sizes) == count):
            sizes = np.diff(sizes, prepend=0, append=[whole] if sizes[-1] < whole else [])
    if len(sizes) not in (count, count + are_points) or not (sizes > 0).all():
        raise DataError(
            f"--population must give a positive size for each of the {count} groups "
            f"({listed(_names(numbers, members), 12)}), poorest first."
        )
    return GroupSet(members, _intervals(sizes)[:count])


def with_limits(numbers: Numbers, members: list[int]) -> GroupSet:
    """Make lines, poorest first, the brackets between the user's limits."""
    limits = numbers.options.limits
    if len(limits) != len(members) - 1 or (np.diff(limits) <= 0).any():
        raise DataError(
            f"--limits must give, in rising order, the {len(members) - 1} incomes between the "
            f"brackets {listed(_names(numbers, members), 12)}."
        )
    return GroupSet(members, list(pairwise([-np.inf, *limits, np.inf])), "brackets")


def with_percentiles(numbers: Numbers, members: list[int]) -> GroupSet:
    """Put lines, in the order of --columns or of the file, at the user's percentiles."""
    places = numbers.options.percentiles
    if len(set(places)) != len(members) or len(places) != len(members):
        raise DataError(
            f"--percentiles must give a different place to each of the {len(members)} lines "
            f"{listed(_names(numbers, members), 12)}. Pick others with --columns."
        )
    whole = 100 if max(places) >= 1 else 1
    return GroupSet(members, up_to([round(p / whole, DIGITS) for p in places]), "percentiles")


def _set_aside(numbers: Numbers, numeric: Sequence[int]) -> dict[int, str]:
    """Find the lines of numbers that their words, or the options, say are no groups."""
    layout = numbers.layout
    sheet = numbers.sheet
    wanted = ("limit", "median") if numbers.options.percentiles else ()
    aside = {}
    for i in numeric:
        reason = role(layout.lines[i])
        if layout.is_wide and layout.column_of(i) in numbers.name_columns:
            aside[i] = "a code"
        elif reason and reason not in wanted:
            aside[i] = REASONS[reason]
        elif layout.is_wide and any(sheet.headers) and not sheet.headers[layout.column_of(i)]:
            aside[i] = "without a header"
    for reason in ("mean", "share"):  # the groups may all be called so
        alike = [i for i in aside if aside[i] == REASONS[reason]]
        if len(alike) in WHOLE_COUNTS and len(numeric) - len(aside) < 2:
            aside = {i: why for i, why in aside.items() if i not in alike}
    # Of five groups one may be kept as a column too, and it is still a group.
    if len(numeric) - len(aside) not in WHOLE_COUNTS:
        aside |= dict.fromkeys(numbers.other_uses & set(numeric), "named by an option")
    return aside


def _is_blank(numbers: Numbers, line: int, rows: Sequence[int]) -> bool:
    own = numbers.layout.lines[line]
    if role(own) or words.REMARK.search(own.name):
        return False
    entries = numbers.layout.entries(rows, [line])
    return all(is_missing(numbers.sheet.rows[row][column]) for _, row, column in entries)


def _refuse_doubtful(
    numbers: Numbers, members: list[int], rows: Sequence[int], values: Array
) -> None:
    """Refuse lines among which a group may be empty, or that stand under several headings."""
    layout = numbers.layout
    options = numbers.options
    reach = 0 if len(members) in WHOLE_COUNTS else 1
    near = range(max(min(members) - reach, 0), min(max(members) + reach + 1, len(layout.lines)))
    empty = [i for i in near if i not in members and _is_blank(numbers, i, rows)]
    is_whole = are_shares(values) or len(members) == len(options.population or ())
    if empty and not is_whole:
        raise Doubt(
            f"The group in {layout.describe(empty[0])} has no values, so no share is known. Fill "
            "it in, or if it is no group, name the groups with --columns."
        )
    if len({layout.lines[i].panel for i in members}) > 1 and "heading" not in options.by:
        title = layout.lines[members[-1]].title
        raise Doubt(f"The rows stand under several headings, such as {title!r}.")


def unlabelled_choice(
    numbers: Numbers, pool: list[int], rows: Sequence[int], numeric: Sequence[int]
) -> Choice:
    """Take the lines whose labels say nothing for groups, in the file's order."""
    options = numbers.options
    aside = {} if options.columns else _set_aside(numbers, numeric)
    members = [i for i in pool if i not in aside and (options.columns or i in numeric)]
    if len(members) < (1 if options.kind in ("cumulative", "quantiles") else 2):
        raise Doubt("Fewer than two groups were found.")
    values = numbers.values(rows, members)
    if not options.columns:
        for end in (0, -1) if len(members) > 3 else ():
            rest = np.delete(values, end, axis=1)
            if sums_up(rest, values[:, end]):
                aside[members.pop(end)] = REASONS["total"]
                values = rest
                break
        _refuse_doubtful(numbers, members, rows, values)
    notes: list[str] = []
    return Choice(_sized(numbers, members, values, notes), aside, notes)


def _from_row_of_sizes(numbers: Numbers, members: list[int], row: int) -> GroupSet:
    sheet = numbers.sheet
    columns = list(map(numbers.layout.column_of, members))
    sizes = read_numbers(
        [sheet.rows[row][column] for column in columns],
        lambda i: sheet.place(row, columns[i]),
        spelling_of(sheet.view.grid, numbers.options.decimal),
    )
    if not (sizes > 0).all():
        raise DataError(
            f"Row {sheet.line(row)} does not give every group's size. Give them with --population."
        )
    return GroupSet(members, _intervals(sizes))


def _sized(numbers: Numbers, members: list[int], values: Array, notes: list[str]) -> GroupSet:
    """Size the groups by an option, a row of sizes, percentages in the labels, or as equal."""
    options = numbers.options
    sheet = numbers.sheet
    names = _names(numbers, members)
    if options.limits is not None:
        return with_limits(numbers, members)
    if options.percentiles is not None:
        return with_percentiles(numbers, members)
    if options.kind == "brackets":
        raise Doubt(
            f"The labels {listed(names)} do not give the brackets' limits. Give them with --limits."
        )
    if options.population is not None:
        return with_sizes(numbers, members, options.population)
    if sheet.sizes is not None and numbers.layout.is_wide:
        notes.append(f"The groups' sizes are those in row {sheet.line(sheet.sizes)}.")
        return _from_row_of_sizes(numbers, members, sheet.sizes)
    percents = [float(found) for name in names for found in _PERCENT.findall(name)]
    if len(percents) == len(names) and sum(percents) == 100 and options.kind != "quantiles":
        notes.append("The groups' sizes are the percentages in their labels.")
        return GroupSet(members, _intervals(np.array(percents)))
    return _as_equal(numbers, members, values, notes, differ_in_size=len(set(percents)) > 1)


def _make_a_whole(values: Array, kind: str | None) -> bool:
    """Say whether groups (T, G) of a doubtful number or name show that none is missing."""
    count = values.shape[1]
    # Five shares and a column of ones add up nearly as well as six shares do.
    has_spare = count not in _USUAL_COUNTS and kind != "cumulative"
    has_spare = has_spare and (are_shares(values[:, 1:]) or are_shares(values[:, :-1]))
    if are_shares(values) and not has_spare:
        return True
    if kind is not None and count in WHOLE_COUNTS:
        return True
    return kind == "cumulative" and _reaches_the_total(values)


def _as_equal(
    numbers: Numbers, members: list[int], values: Array, notes: list[str], differ_in_size: bool
) -> GroupSet:
    """Take groups as equal, unless their number or their labels gainsay it."""
    options = numbers.options
    names = _names(numbers, members)
    count = len(members)
    count_from_zero = names == [str(number) for number in range(count)]  # as pandas writes them
    are_labelled = sum(bool(read_label(name)) for name in names) > 1 and not count_from_zero
    is_unusual = count not in _USUAL_COUNTS and options.kind != "cumulative"
    is_weak = (are_labelled or is_unusual) and not options.columns
    # Without periods, any row of figures looks like a table, so it must add up as shares do.
    is_unvouched = numbers.sheet.has_one_period and not (options.columns or options.kind)
    is_blind = is_unvouched and not (are_shares(values) or count_from_zero)
    is_unsure = is_weak and not _make_a_whole(values, options.kind)
    if options.kind == "quantiles" or differ_in_size or is_unsure or is_blind:
        raise Doubt(
            f"The labels {listed(names, 12)} do not say which part of the population each is. Give "
            "that with --population, --percentiles or --limits, or pick the groups with --columns."
        )
    lacks_the_top = options.kind == "cumulative" and not _reaches_the_total(values)
    placed = _intervals(np.ones(count + lacks_the_top))[:count]
    note = "The labels give no sizes, so the groups are taken as equal (see --population)."
    notes.append(WARNING + note if is_weak or is_unvouched else note)
    return GroupSet(members, placed, counted=True, numbered=True)


def _reaches_the_total(cumulative: Array) -> bool:
    return are_shares(np.fmax.reduce(cumulative, axis=1, keepdims=True))

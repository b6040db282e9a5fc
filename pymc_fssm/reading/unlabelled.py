"""Groups whose labels do not say which part of the population they are."""

import re
from collections.abc import Sequence
from itertools import pairwise

import numpy as np

from pymc_fssm.arrays import Array
from pymc_fssm.data.errors import DataError, listed
from pymc_fssm.reading import words
from pymc_fssm.reading.accounts import REASONS, WARNING, Choice, are_shares, role, sums_up
from pymc_fssm.reading.cells import is_missing, read_numbers
from pymc_fssm.reading.group_sets import WHOLE_COUNTS, GroupSet
from pymc_fssm.reading.labels import read_label
from pymc_fssm.reading.values import Source

_PERCENT = re.compile(r"(\d+(?:\.\d+)?) ?(?:%|per ?cent|persen|prozent)", re.IGNORECASE)
_USUAL_COUNTS = (2, 3, 4, 5, 10, 20, 100)  # of equal groups


def _intervals(sizes: Array) -> list[tuple[float, float]]:
    return list(pairwise(np.append(0, np.cumsum(sizes) / sizes.sum()).round(9).tolist()))


def with_sizes(
    source: Source, members: list[int], order: list[int], population: Sequence[float]
) -> GroupSet:
    """Give lines, of which `order` lists the poorest first, the sizes in `population`."""
    options, count = source.options, len(members)
    sizes = np.array(population)
    if options.kind in ("cumulative", "quantiles"):
        whole = 100 if sizes.max() > 1 else 1
        # Either the groups' sizes, or the cumulative fractions themselves.
        if (options.kind == "quantiles" and len(sizes) == count) or (
            not np.isclose(sizes.sum(), whole) and (np.diff(sizes) > 0).all()
        ):
            sizes = np.diff(sizes, prepend=0, append=[whole] if sizes[-1] < whole else [])
    if (
        len(sizes) not in (count, count + (options.kind in ("cumulative", "quantiles")))
        or not (sizes > 0).all()
    ):
        names = listed((source.layout.lines[i].name for i in members), 12)
        raise DataError(
            f"--population must give a positive size for each of the {count} groups ({names}), "
            "poorest first."
        )
    return GroupSet([members[i] for i in order], _intervals(sizes)[:count])


def unlabelled_choice(
    source: Source, pool: list[int], rows: Sequence[int], numeric: Sequence[int]
) -> Choice:
    """Take the lines whose labels say nothing for groups, in the file's order."""
    options = source.options
    sheet, layout, aside = source.sheet, source.layout, {}
    named = (
        {i for i in numeric if any(sheet.headers) == bool(sheet.headers[layout.columns[i]])}
        if layout.name == "wide"
        else set(numeric)
    )
    if not options.columns:
        aside = {
            i: REASONS.get(role(source.layout.lines[i]), "without a header")
            for i in numeric
            if role(source.layout.lines[i]) or i not in named
        }
        codes = [
            i for i in numeric if layout.name == "wide" and layout.columns[i] in source.name_columns
        ]
        aside |= dict.fromkeys(codes, "a code")
        # Of five groups one may be kept as a column too, and it is still a group.
        if len(set(numeric) - set(aside)) not in WHOLE_COUNTS:
            aside |= dict.fromkeys(source.other_uses & set(numeric), "named by an option")
    members = [i for i in pool if i not in aside and (options.columns or i in numeric)]
    if len(members) < 2 and not (members and options.kind in ("cumulative", "quantiles")):
        raise DataError(
            "Fewer than two groups were found. Pick them with --columns or --range, or for a "
            "long table with --group and --value."
        )
    values = source.read(rows, members, [], checked=False).values
    for end in (0, -1) if not options.columns and len(members) > 3 else ():
        if sums_up(np.delete(values, end, axis=1), values[:, end]):
            aside[members.pop(end)], values = REASONS["total"], np.delete(values, end, axis=1)
            break
    empty = [
        i
        for i in pool
        if min(members) - 1 <= i <= max(members) + 1
        and i not in numeric
        and _is_blank(source, i, rows)
    ]
    is_whole = are_shares(values) or len(members) == len(options.population or ())
    if len(members) in WHOLE_COUNTS:
        empty = [i for i in empty if min(members) < i < max(members)]
    if empty and not is_whole and not options.columns:
        raise DataError(
            f"The group in {layout.describe(empty[0])} has no values, so no share is known. Fill "
            "it in, or if it is no group, name the groups with --columns."
        )
    if (
        len({source.layout.lines[i].panel for i in members}) > 1
        and not options.columns
        and "heading" not in options.by
    ):
        raise DataError(
            "The rows stand under several headings, such as "
            f"{source.layout.lines[members[-1]].title!r}. Pick the groups with --range or "
            "--columns."
        )
    choice = Choice(GroupSet(members, []), aside)
    _size_unlabelled(source, choice, values)
    return choice


def _is_blank(source: Source, line: int, rows: Sequence[int]) -> bool:
    cells, name = source.sheet.grid.rows, source.layout.lines[line].name
    texts = (cells[row][column] for _, row, column in source.layout.entries(rows, [line]))
    return (
        not role(source.layout.lines[line])
        and not words.REMARK.search(name)
        and all(map(is_missing, texts))
    )


def _size_unlabelled(source: Source, choice: Choice, values: Array) -> None:
    sheet, options, members = source.sheet, source.options, choice.groups.members
    order, names = list(range(len(members))), [source.layout.lines[i].name for i in members]
    percents = [float(found) for name in names for found in _PERCENT.findall(name)]
    if options.limits is not None:
        edges = [-np.inf, *options.limits, np.inf]
        if len(edges) != len(members) + 1:
            raise DataError(
                f"--limits must give the {len(members) - 1} incomes between the brackets "
                f"{listed(names, 12)}."
            )
        choice.groups = GroupSet(members, list(pairwise(edges)), "brackets")
    elif options.kind == "brackets":
        raise DataError(
            f"The labels {listed(names)} do not give the brackets' limits. Give them with --limits."
        )
    elif options.population is not None:
        choice.groups = with_sizes(source, members, order, options.population)
    elif sheet.sizes is not None:
        columns = [source.layout.columns[i] for i in members]
        texts = [sheet.grid.rows[sheet.sizes][c] for c in columns]
        sizes = read_numbers(
            texts,
            lambda i: sheet.place(sheet.sizes or 0, columns[i]),
            sheet.grid.delimiter,
            options.decimal,
        )
        if not (sizes > 0).all():
            raise DataError(
                f"Row {sheet.line(sheet.sizes)} does not give every group's size. Give them with "
                "--population."
            )
        choice.groups = GroupSet(members, _intervals(sizes))
        choice.notes.append(f"The groups' sizes are those in row {sheet.line(sheet.sizes)}.")
    elif len(percents) == len(names) and sum(percents) == 100 and options.kind != "quantiles":
        choice.groups = GroupSet(members, _intervals(np.array(percents)))
        choice.notes.append("The groups' sizes are the percentages in their labels.")
    else:
        _take_as_equal(source, choice, values, is_sized=len(set(percents)) > 1)


def _take_as_equal(source: Source, choice: Choice, values: Array, is_sized: bool) -> None:
    """Take groups as equal, unless their number or their labels, if `is_sized`, gainsay it."""
    options = source.options
    members = choice.groups.members
    names = [source.layout.lines[i].name for i in members]
    is_numbered = names == [str(number) for number in range(len(names))]  # as pandas writes them
    is_labelled = sum(bool(read_label(name)) for name in names) > 1 and not is_numbered
    is_unusual = len(members) not in _USUAL_COUNTS and options.kind != "cumulative"
    is_weak = (is_labelled or is_unusual) and not options.columns
    # Five shares and a column of ones add up nearly as well as six shares do.
    has_spare = is_unusual and (are_shares(values[:, 1:]) or are_shares(values[:, :-1]))
    is_whole = are_shares(values) and not has_spare
    is_whole = is_whole or (options.kind is not None and len(members) in WHOLE_COUNTS)
    is_whole = is_whole or (options.kind == "cumulative" and _reaches_the_total(values))
    if options.kind == "quantiles" or is_sized or (is_weak and not is_whole):
        raise DataError(
            f"The labels {listed(names, 12)} do not say which part of the population each is. Give "
            "that with --population, or pick the groups with --columns."
        )
    left_out = options.kind == "cumulative" and not _reaches_the_total(values)
    placed = _intervals(np.ones(len(members) + left_out))[: len(members)]
    choice.groups = GroupSet(members, placed, counted=True, numbered=True)
    note = "The labels give no sizes, so the groups are taken as equal (see --population)."
    choice.notes.append(WARNING + note if is_weak else note)


def _reaches_the_total(cumulative: Array) -> bool:
    return are_shares(np.fmax.reduce(cumulative, axis=1, keepdims=True))

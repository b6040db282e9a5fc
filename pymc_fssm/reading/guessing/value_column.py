"""Pick the values of a table whose groups run down: a column, or one under each period."""

import re
from itertools import pairwise

import numpy as np

from pymc_fssm.data.errors import DataError, listed
from pymc_fssm.reading.cells import read_numbers
from pymc_fssm.reading.doubts import WARNING, Doubt, Offer
from pymc_fssm.reading.guessing import words
from pymc_fssm.reading.guessing.group_sets import sets_in
from pymc_fssm.reading.guessing.header import is_numeric
from pymc_fssm.reading.guessing.layout import column_line
from pymc_fssm.reading.guessing.limit_columns import GPINTER_COLUMNS, Labels, gpinter_column
from pymc_fssm.reading.guessing.sheet import Sheet
from pymc_fssm.reading.options import ReadOptions
from pymc_fssm.reading.recipes.matching import matches
from pymc_fssm.reading.recipes.tabulation import spelling_of

_SAME_PART = 0.003  # assumed: how far rounding sets a percentage apart from its count
_WANTED_WORDS = {"shares": "share", "means": "mean", "quantiles": "limit"}


def _has_brackets(labels: Labels, options: ReadOptions) -> bool:
    are_counted = options.kind in (None, "brackets") and options.population is None
    return are_counted and any(groups.kind == "brackets" for groups in sets_in(labels.texts))


def _cannot_be_the_values(text: str, of_brackets: bool, options: ReadOptions) -> bool:
    """Say whether a header names what only ever stands beside the values."""
    said = set(words.measures_in(text))
    if of_brackets:
        is_money = said & {"mean", "median", "limit"} or words.AMOUNT.search(text)
        return bool(
            said & {"error", "gini", "statistic"} or is_money or words.CUMULATIVE.search(text)
        )
    if options.kind == "quantiles":
        return bool(said) and "limit" not in said
    return bool(said & {"error", "gini", "statistic", "limit", "median"}) or said == {"count"}


def _names_money(header: str) -> bool:
    """Tell "Income (EUR)" from "Number with income"."""
    counts_people = "count" in words.measures_in(header) or words.SIZES.search(header)
    return bool(words.MONEY.search(header)) and not counts_people


def _are_proportional(
    sheet: Sheet, columns: list[int], labels: Labels, options: ReadOptions
) -> bool:
    """Say whether columns say the same in each period, as counts and their percentages do."""
    spelling = spelling_of(sheet.view.grid, options.decimal)
    try:
        values = np.array([read_numbers(sheet.cells(c), str, spelling) for c in columns])
    except DataError:
        return False
    is_judged = np.isfinite(values).all(axis=0)
    of_period: dict[str, list[int]] = {}
    for i, (row, label) in enumerate(zip(sheet.body, labels.texts, strict=True)):
        if is_judged[i] and not words.TOTAL.match(label):
            of_period.setdefault(sheet.period(row, 0), []).append(i)
    for places in of_period.values():
        parts = values[:, places] / values[:, places].sum(axis=1, keepdims=True)
        if not (np.ptp(parts, axis=0) < _SAME_PART).all():
            return False
    return any(len(places) > 1 for places in of_period.values())


def _full_name(sheet: Sheet, column: int) -> str:
    """Return a column's header with those above it."""
    texts = [*sheet.headers[column][:1], *sheet.spans(column)[:2]]
    return " ".join(dict.fromkeys(reversed(texts))).replace("!!", " ") or sheet.name(column)


def _differs_by_group(sheet: Sheet, column: int, labels: Labels) -> bool:
    """Tell the groups' own figures from one that is repeated beside all groups of a period."""
    cells = sheet.cells(column)
    steps = [
        cells[i] != cells[i + 1]
        for i, (row, below) in enumerate(pairwise(sheet.body))
        if cells[i] and cells[i + 1]
        if labels.texts[i] != labels.texts[i + 1] and sheet.period(row, 0) == sheet.period(below, 0)
    ]
    return 4 * sum(steps) > len(steps) if steps else len(set(cells) - {""}) > 1


def value_column(sheet: Sheet, labels: Labels, options: ReadOptions) -> int:
    """Return the column of a long table's values."""
    if options.value:
        return sheet.column(options.value)
    named = [options.mean, options.median, options.bracket_means, options.bracket_totals]
    names = {name.casefold() for name in [*named, *options.margins] if name}
    numeric = [c for c in sheet.others(*labels.columns) if is_numeric(sheet.cells(c))]
    numeric = [
        c for c in numeric if not names & {sheet.name(c).casefold(), sheet.address(c).casefold()}
    ]
    own_numbers = [re.sub(r"\D", "", text) for text in labels.texts]
    numeric = [column for column in numeric if sheet.cells(column) != own_numbers]
    if gpinter_column(sheet) is not None:
        by_name = {sheet.name(column).casefold(): column for column in numeric}
        order = reversed(GPINTER_COLUMNS) if options.kind == "quantiles" else GPINTER_COLUMNS
        if found := [by_name[name] for name in order if name in by_name]:
            return found[0]
    varying = [c for c in numeric if sheet.headers[c] and _differs_by_group(sheet, c, labels)]
    varying = varying or numeric
    plain = [column for column in varying if words.VALUE.fullmatch(sheet.name(column))]
    figures = [column for column in varying if not words.CODE.search(sheet.name(column))]
    figures = [c for c in figures if column_line(sheet, c).measure != "error"]
    candidates = plain or figures or varying
    if not candidates:
        raise Doubt("No column beside the labels holds numbers.")
    of_brackets = _has_brackets(labels, options)
    likely = [
        column
        for column in candidates
        if not _cannot_be_the_values(column_line(sheet, column).name, of_brackets, options)
    ]
    wanted = _WANTED_WORDS.get(options.kind or "")
    asked = [c for c in likely if wanted in words.measures_in(_full_name(sheet, c))]
    candidates = asked or likely or candidates
    if of_brackets:
        of_people = [c for c in candidates if not _names_money(" ".join(sheet.headers[c]))]
        candidates = of_people or candidates
    if len(candidates) == 1 or (
        of_brackets and _are_proportional(sheet, candidates, labels, options)
    ):
        return candidates[0]
    said = [column_line(sheet, column).measure for column in candidates]
    if sorted(said) == ["mean", "share"] and _are_proportional(sheet, candidates, labels, options):
        return candidates[said.index("mean")]  # they give the same shares, and the mean too
    offers = [
        Offer(repr(_full_name(sheet, c)), {"value": sheet.option_name(c)}) for c in candidates
    ]
    found_names = listed(map(sheet.name, candidates), 15)
    raise Doubt(f"The columns {found_names} all hold numbers; --value picks one.", offers)


def name_under_periods(sheet: Sheet, labels: Labels, options: ReadOptions) -> str:
    """Return the name of the wanted column, where each period has several; else no name."""
    assert sheet.period_row is not None
    names = list(dict.fromkeys(sheet.period_row.names.values()))
    if not names:
        return ""
    usable = [name for name in names if "error" not in words.measures_in(name)]
    if options.value:
        usable = [name for name in names if matches(options.value, name) or name == options.value]
    elif len(usable) > 1:
        of_brackets = _has_brackets(labels, options)
        likely = [name for name in usable if not _cannot_be_the_values(name, of_brackets, options)]
        usable = likely or usable
    if len(usable) == 1:
        return usable[0]
    listing = f"Each period has the columns {', '.join(names)}"
    if usable and list(filter(words.TOTAL.match, usable)) == names[:1]:
        warning = f"{WARNING}{listing}, of which the first is read. Pick another with --value."
        sheet.notes.append(warning)
        return names[0]
    offers = [Offer("", {"value": name}) for name in usable or names]
    raise Doubt(f"{listing}; --value picks one.", offers)

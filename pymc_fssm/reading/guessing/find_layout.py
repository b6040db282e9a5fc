"""Tell whether a sheet keeps its groups in columns, in rows, or in a column of labels."""

from collections.abc import Sequence

from pymc_fssm.data.errors import DataError
from pymc_fssm.reading.cells import is_number
from pymc_fssm.reading.doubts import Doubt, Offer
from pymc_fssm.reading.guessing import limit_columns, words
from pymc_fssm.reading.guessing.bracket_labels import names_a_group, read_bracket
from pymc_fssm.reading.guessing.group_sets import MOST_LABELS, are_groups, find_sets, sets_in
from pymc_fssm.reading.guessing.header import is_numeric
from pymc_fssm.reading.guessing.layout import (
    Layout,
    header_layout,
    heading_layout,
    label_layout,
    wide_layout,
)
from pymc_fssm.reading.guessing.limit_columns import Labels
from pymc_fssm.reading.guessing.picking import pick
from pymc_fssm.reading.guessing.sheet import Sheet
from pymc_fssm.reading.guessing.value_column import name_under_periods, value_column
from pymc_fssm.reading.options import ReadOptions

_MOST_INDICATORS = 3_000  # assumed: the rows of a country in the World Bank's download, and more


def _in_column(sheet: Sheet, column: int) -> Labels:
    return Labels((column,), sheet.cells(column))


def _only_describe_groups(sheet: Sheet, limits: Labels, options: ReadOptions) -> bool:
    """Say whether limits in money only describe groups, such as deciles, that a column names."""
    if options.kind in ("brackets", "quantiles") or not any(map(read_bracket, limits.texts[:2])):
        return False
    for column in sheet.others(*limits.columns):
        cells = sheet.cells(column)
        for groups in sets_in(cells, sheet.name(column)):
            # Brackets are often numbered too, but not as Q1 to Q5, or as Lowest to Highest.
            is_worded = not groups.numbered and groups.fineness > 3
            is_named = not groups.counted or is_worded or cells[0].upper().startswith("Q")
            if groups.fineness and (is_named or options.kind or options.population):
                return True
    return False


def _column_holding(sheet: Sheet, labels: Sequence[str]) -> int | None:
    """Return the column that holds all the `labels` of --columns, and fewest others."""
    asked = {label.casefold() for label in labels}
    are_row_numbers = sheet.time is None and all(map(str.isdecimal, asked))
    if not asked or are_row_numbers:
        return None
    held = {column: set(map(str.casefold, sheet.cells(column))) for column in sheet.others()}
    holding = [column for column, cells in held.items() if asked <= cells]
    return min(holding, key=lambda column: len(held[column]), default=None)


def _periods_by_row(sheet: Sheet) -> list[str]:
    """Return each data row's period, of which one that is written once holds for the rows below."""
    periods: list[str] = []
    for row in () if sheet.across else sheet.body:
        periods.append(sheet.period(row, 0) or "".join(periods[-1:]))
    return periods


def _may_be_labels(sheet: Sheet, column: int, period_count: int) -> bool:
    """Say whether a column of numbers may number the groups, and need not be figures."""
    cells = sheet.cells(column)
    if words.VALUE.fullmatch(sheet.name(column)):
        return False
    if sheet.across:
        return True
    # Shares that happen to be 10, 20, 30 are no labels: labels come with every period.
    are_all_different = len(set(cells)) == len(cells)
    if 2 * period_count > len(cells) or (are_all_different and period_count > 1):
        return False
    others = [other for other in sheet.others(column) if is_numeric(sheet.cells(other))]
    if period_count > 1 or not others:
        return bool(others)
    # In one period, rows that have names of their own are no points of a curve.
    texts = [sheet.cells(other) for other in sheet.others(column) if other not in others]
    have_names = any(2 * len(set(names)) > len(names) for names in texts)
    are_ranks = all(cell.isdecimal() for cell in cells if is_number(cell))
    is_of_people = words.POPULATION_AXIS.search(sheet.name(column)) or not sheet.headers[column]
    are_points = not have_names and (is_of_people or column == min(sheet.others()))
    return column < max(others) and bool(are_ranks or are_points)


def _worth_as_labels(sheet: Sheet, column: int, periods: list[str]) -> float:
    """Score a column by the finest set of groups that it names; 0 if it names none."""
    cells = sheet.cells(column)
    names = list(dict.fromkeys(cells))
    period_count = len(set(periods))
    are_numbers = is_numeric(names)
    if are_numbers and not _may_be_labels(sheet, column, period_count):
        return 0
    if len(names) > MOST_LABELS:
        if are_numbers or len(names) > _MOST_INDICATORS:
            return 0
        names = [name for name in names if "share" in name.casefold() and names_a_group(name)]
    sets = sets_in(names, sheet.name(column))
    if are_numbers and 2 * sum(len(groups.members) for groups in sets) < len(names):
        return 0  # a few figures that happen to be small
    # Of a column of codes and one of words for the same groups, either will do.
    scores = (len(groups.members) + groups.fineness + (not groups.counted) for groups in sets)
    worth: float = max(scores, default=0)
    if sets:  # of two columns with the same groups, the one with fewer other texts
        worth += 1 / len(names)
    if words.CODE.search(sheet.name(column)):
        worth /= 2
    # Labels come back in other periods, and "Wave 3" or a figure does not.
    if period_count > 1 and len(set(zip(cells, periods, strict=True))) < 2 * len(names):
        worth /= MOST_LABELS
    if are_numbers and period_count < 2:  # they may only number the rows, or be figures
        worth /= 2 if sheet.across else 4
    return worth


def _find_labels(sheet: Sheet, options: ReadOptions) -> Labels | None:
    """Return the columns that name the groups, by the options or else by their cells."""
    limits = limit_columns.from_two_columns(sheet, options)
    if options.group:
        limits = limits or limit_columns.from_lower_limits(sheet, options)
        limits = limits or limit_columns.from_upper_limits(sheet, options)
        return limits or _in_column(sheet, sheet.column(options.group))
    for column in (_column_holding(sheet, options.columns), limit_columns.gpinter_column(sheet)):
        if column is not None:
            return _in_column(sheet, column)
    limits = limits or limit_columns.from_lower_limits(sheet, options)
    limits = limits or limit_columns.from_upper_limits(sheet, options)
    if limits and not _only_describe_groups(sheet, limits, options):
        return limits
    # A column that has another part is not the groups, however much its cells look like them.
    taken = {name.casefold() for name in [*options.by, options.value or ""]}
    periods = _periods_by_row(sheet)
    worths = {}
    for column in sheet.others():
        is_taken = taken & {sheet.name(column).casefold(), sheet.address(column).casefold()}
        if not is_taken and column < min(sheet.across, default=column + 1):
            worths[column] = _worth_as_labels(sheet, column, periods)
    if not any(worths.values()):
        return None
    return _in_column(sheet, max(worths, key=worths.__getitem__))


def _plainest_labels(sheet: Sheet, end: int) -> Labels:
    """Take for labels that tell nothing the column before `end` with most different texts."""
    columns = [column for column in sheet.others() if column < end] or [max(end - 1, 0)]
    return _in_column(sheet, max(columns, key=lambda c: (len(set(sheet.cells(c))), c)))


def _with_pointers(sheet: Sheet, labels: Labels, measure: int | str) -> Layout:
    layout = label_layout(sheet, labels.columns, labels.texts, measure)
    pointers = list(map(sheet.view.pointer, labels.columns))
    if labels.limit_keys:
        layout.limit_keys = dict(zip(labels.limit_keys, pointers, strict=True))
        return layout
    layout.labels = pointers[0]
    if all(is_number(text) for text in labels.texts) and not all(map(str.isdecimal, labels.texts)):
        layout.limit_keys = {"upper": pointers[0]}
    return layout


def _layout_across(sheet: Sheet, options: ReadOptions) -> Layout:
    if sheet.group_row is not None and not options.group and not options.value:
        return header_layout(sheet, sheet.group_row)
    labels = _find_labels(sheet, options)
    plain = labels or _plainest_labels(sheet, min(sheet.across))
    measure = name_under_periods(sheet, plain, options)
    if labels is None and not options.columns and "heading" not in options.by:
        by_heading = heading_layout(sheet, measure)
        if are_groups([line.name for line in by_heading.lines], surely=True):
            return by_heading
    return _with_pointers(sheet, plain, measure)


def _picks_columns(wide: Layout, wanted: Sequence[str]) -> bool:
    """Say whether --columns picks several columns of numbers, and so asks for a wide table."""
    try:
        lines = pick(wide, wanted).lines
    except DataError:
        return False
    return len(lines) > 1 and all(is_numeric(wide.sheet.cells(wide.column_of(i))) for i in lines)


def _is_wide(wide: Layout, options: ReadOptions) -> bool:
    """Say whether the options or the header put the groups in columns."""
    if options.group or options.value:
        return False
    if _picks_columns(wide, options.columns):
        return True
    sets = find_sets(wide.lines, range(len(wide.lines)))
    has_labels = any(len(groups.members) > 2 or not groups.counted for groups in sets)
    return has_labels and not limit_columns.from_two_columns(wide.sheet, options)


def _unlabelled_rows(sheet: Sheet, options: ReadOptions) -> Labels | None:
    """Take the rows of one period for the groups, unless there is one row, or they are series."""
    if not sheet.has_one_period or len(sheet.body) < 2 or options.where or options.by:
        return None
    numeric = [column for column in sheet.others() if is_numeric(sheet.cells(column))]
    are_asked_for = options.value or options.columns
    if not numeric or not (are_asked_for or len(numeric) < len(sheet.body)):
        return None
    if numeric[0] > 0:
        return _plainest_labels(sheet, numeric[0])
    return Labels((), [f"row {sheet.line(row)}" for row in sheet.body])


def find_layout(sheet: Sheet, options: ReadOptions) -> Layout:
    """Tell the layout from the options, or else from the labels."""
    if sheet.across:
        return _layout_across(sheet, options)
    wide = wide_layout(sheet, sheet.others())
    if _is_wide(wide, options):
        return wide
    labels = _find_labels(sheet, options) or _unlabelled_rows(sheet, options)
    if labels is None and options.value:
        texts = [column for column in sheet.others() if column != sheet.column(options.value)]
        offers = [Offer("", {"group": sheet.option_name(column)}) for column in texts]
        raise Doubt("No column is clearly the groups; --group names it.", offers)
    if labels is None:
        return wide
    if sheet.time is not None:
        sheet.fill_down(sheet.time)  # a spreadsheet writes a period once, beside its first group
    value = value_column(sheet, labels, options)
    if not labels.columns:
        return label_layout(sheet, (), labels.texts, value)
    if not labels.limit_keys:
        labels = limit_columns.from_lower_edges(sheet, labels.columns[0], value, options) or labels
    return _with_pointers(sheet, labels, value)

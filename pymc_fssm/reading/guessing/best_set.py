"""Choose among a table's sets of groups; two alike are the user's to choose from."""

from collections.abc import Sequence

from pymc_fssm.data.errors import listed
from pymc_fssm.reading.addresses import runs
from pymc_fssm.reading.doubts import WARNING, Doubt, Offer
from pymc_fssm.reading.guessing.accounts import Choice
from pymc_fssm.reading.guessing.group_sets import GroupSet
from pymc_fssm.reading.guessing.layout import Layout
from pymc_fssm.reading.guessing.numbers import Numbers
from pymc_fssm.reading.guessing.periods_across import follow_the_calendar
from pymc_fssm.reading.guessing.sheet import Sheet
from pymc_fssm.reading.periods import read_period
from pymc_fssm.reading.recipes.recipe import HEADING


def are_thresholds(layout: Layout, groups: GroupSet) -> bool:
    """Say whether a set's labels or its header call it percentiles or limits."""
    measure = layout.lines[groups.members[0]].measure
    if groups.kind == "brackets":
        return False
    return measure == "limit" or (groups.kind == "percentiles" and measure != "share")


def _has_other_years(sheet: Sheet, column: int) -> bool:
    """Say whether a column holds a run of years that lie far from the sheet's own."""
    pairs = [
        (read_period(sheet.rows[row][column]), read_period(sheet.period(row, column)))
        for row in sheet.body[:100]
        if sheet.rows[row][column]
    ]
    years = [
        (own, other) for own, other in pairs if isinstance(own, int) and isinstance(other, int)
    ]
    are_a_run = follow_the_calendar([str(own) for own, _ in years])
    if len(years) < len(pairs) or len({own for own, _ in years}) < 3 or not are_a_run:
        return False
    return len({own - other for own, other in years}) > 2


def own_periods(layout: Layout, groups: GroupSet) -> int | None:
    """Return the column of periods of a block that stands beside the first with its own."""
    sheet = layout.sheet
    if sheet.time is None or not layout.is_wide:
        return None
    between = range(sheet.time + 1, layout.column_of(groups.members[0]))
    name = sheet.headers[sheet.time][:1]
    twins = [column for column in between if name and sheet.headers[column][:1] == name]
    if between and _has_other_years(sheet, between[-1]):
        return between[-1]
    return twins[-1] if twins and sheet.cells(twins[-1]) != sheet.cells(sheet.time) else None


def columns_option(layout: Layout, lines: Sequence[int]) -> list[str]:
    """Return the items of --columns that pick these lines."""
    if not (layout.is_wide or layout.has_numbered_rows):
        return [layout.lines[i].address for i in lines]
    items = []
    for first, last in runs(lines):
        start = layout.lines[first].address
        items.append(start if first == last else f"{start}:{layout.lines[last].address}")
    return items


def offer_of(layout: Layout, groups: GroupSet, rows: Sequence[int]) -> Offer:
    """Offer the option that reads this set."""
    sheet = layout.sheet
    first = layout.lines[groups.members[0]]
    title = repr(" ".join(reversed(first.context[:2]))[:80] or first.name)
    if layout.has_numbered_rows:
        own = sorted({entry.row for entry in layout.entries(rows, groups.members)})
        if len(own) == len(groups.members):
            spans = [(sheet.line(top), sheet.line(bottom)) for top, bottom in runs(own)]
            items = [f"{top}:{bottom}" if top < bottom else str(top) for top, bottom in spans]
            return Offer(title, {"columns": items})
    if (time := own_periods(layout, groups)) is not None:
        columns = range(time, layout.column_of(groups.members[-1]) + 1)
        return Offer(title, {"cell_range": sheet.range_of(rows, columns)})
    return Offer(title, {"columns": columns_option(layout, groups.members)})


def _worth(numbers: Numbers, groups: GroupSet) -> tuple[int, ...]:
    """Rank a set: of the wanted kind, covering everybody, of sure sizes, and then the finest."""
    kind = numbers.options.kind
    measure = numbers.layout.lines[groups.members[0]].measure
    own_kind = "quantiles" if are_thresholds(numbers.layout, groups) else groups.kind
    if kind in ("brackets", "quantiles"):
        is_wanted = own_kind == kind
    else:
        is_wanted = own_kind not in ("brackets", "quantiles")
    covers = groups.fineness > 0 and measure != "count"
    holds_people = groups.is_chain and measure not in ("mean", "median")
    wanted_measure = {"means": "mean", "shares": "share"}.get(kind or "")
    return (
        is_wanted and (covers or bool(kind)),
        covers,
        not groups.counted or covers,
        groups.kind != "brackets" or holds_people,
        groups.fineness if covers else len(groups.members),
        measure == wanted_measure,
    )


def _rivals(layout: Layout, best: GroupSet, sets: list[GroupSet]) -> list[str]:
    """Warn of other top or bottom groups, which need not be a coarser cut of the same income."""
    if best.kind != "groups" or best.tiles or are_thresholds(layout, best):
        return []
    rivals = [own for own in sets if own is not best and own.kind == "groups"]
    names = [layout.describe(own.members[0]) for own in rivals if not are_thresholds(layout, own)]
    if not names:
        return []
    return [
        f"{WARNING}Other blocks of groups begin in {listed(names, 4)}. The one with most groups is "
        "read; pick another with --columns."
    ]


def best_set(numbers: Numbers, sets: list[GroupSet], rows: Sequence[int]) -> Choice:
    """Take the finest set of the wanted kind."""
    layout = numbers.layout
    worths = [_worth(numbers, groups) for groups in sets]
    best = [groups for groups, worth in zip(sets, worths, strict=True) if worth == max(worths)]
    if len(best) == 1:
        return Choice(best[0], notes=_rivals(layout, best[0], sets))
    # A single block above a row that may be another table's header is taken for the table.
    above = [row for row in rows if row < (numbers.sheet.possible_end or 0)]
    first = [groups for groups in best if layout.entries(above, groups.members)]
    if len(first) == 1:
        note = (
            f"{WARNING}The table has {len(best)} blocks of groups, of which the first is read. "
            "Pick another with --columns or --range."
        )
        return Choice(first[0], notes=[note])
    others = [groups for groups in sets if groups not in best]
    offers = [offer_of(layout, groups, rows) for groups in [*best, *others][:20]]
    if len({layout.lines[groups.members[0]].panel for groups in best}) > 1:
        offers.append(Offer("a series for each heading", {"by": [HEADING]}))
    raise Doubt(f"The table has {len(best)} blocks of groups.", offers)

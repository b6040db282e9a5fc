"""Sort labelled lines into the sets that each describe the population once."""

import math
import re
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import pairwise

from pymc_fssm.reading.guessing import words
from pymc_fssm.reading.guessing.bracket_labels import Bracket, read_bracket
from pymc_fssm.reading.guessing.labels import Label, read_label, unit_in
from pymc_fssm.reading.guessing.placing import SetKind, place
from pymc_fssm.reading.recipes.brackets import meets
from pymc_fssm.reading.recipes.cuts import tiling
from pymc_fssm.reading.recipes.groups import NO_INCOME, Interval

WHOLE_COUNTS = (5, 10, 20, 100)  # of equal groups; four may be quartiles, or quintiles less one
MOST_LABELS = 500  # assumed: a column with more different texts names no groups
_OPEN_SETS = 8  # assumed: the lines of so many sets may alternate
_PART_OF = re.compile(r"top|highest|percentile|of which|breakdown|detail", re.IGNORECASE)


@dataclass(frozen=True)
class Line:
    """A column, a row, or the rows of one label: a candidate for a group."""

    name: str
    address: str  # how an option names it: a letter, a row number or the label
    context: tuple[str, ...] = ()  # the headers or the heading above it, the nearest first
    panel: int = -1  # the row of its heading
    header_rows: tuple[int, ...] = ()  # of a column: where its name is written
    holds_errors: bool = False  # whether its own header calls it a margin or a standard error

    @cached_property
    def measure(self) -> str:
        """What its own label, or else the nearest text above it, says that its numbers are."""
        if self.holds_errors:
            return "error"
        found = filter(None, map(words.measures_in, (self.name, *self.context)))
        return next(found, ("",))[0]

    @property
    def title(self) -> str:
        """The text above it."""
        return next(iter(self.context), "")


@dataclass(frozen=True)
class GroupSet:
    """Lines that belong together, with their intervals: of the population, or of money."""

    members: list[int]
    placed: list[Interval]
    kind: SetKind = "groups"
    counted: bool = False  # whether the size of the groups comes from their number
    numbered: bool = False  # whether the labels are only numbers, and do not say who is poorest

    @cached_property
    def tiles(self) -> list[int]:
        """The positions of the most groups that cover the population; empty if none do."""
        return [] if self.kind == "brackets" else tiling(self.placed)

    @property
    def fineness(self) -> int:
        """How many groups cover the population; 0 if they do not."""
        return len(self.tiles)

    @property
    def may_lack_a_group(self) -> bool:
        """Whether its sizes come from a count that one more group would upset, as 4 and 9 do."""
        return self.counted and self.fineness not in WHOLE_COUNTS

    @property
    def is_chain(self) -> bool:
        """Whether it is of brackets, each of which begins where the one below ends."""
        return self.kind == "brackets" and _gaps(self.placed) == 0

    def only(self, positions: Sequence[int]) -> "GroupSet":
        """Return the set of the groups at these positions."""
        kept = sorted(positions)
        members = [self.members[g] for g in kept]
        return replace(self, members=members, placed=[self.placed[g] for g in kept])


def sized_like(limits: GroupSet, groups: GroupSet, lines: Sequence[Line]) -> GroupSet:
    """Give limits that bear some of the groups' own labels the sizes of those groups."""

    def rank(line: int) -> tuple[object, ...]:
        return (read_label(lines[line].name) or ())[:3]

    placed = dict(zip(map(rank, groups.members), groups.placed, strict=True))
    ranks = list(map(rank, limits.members))
    if not limits.counted or not all(own and own in placed for own in ranks):
        return limits
    return replace(limits, placed=[placed[own] for own in ranks], counted=False)


def _gaps(brackets: Sequence[Interval]) -> int:
    """Count the places where a bracket does not begin at the end of the one below."""
    ordered = sorted(bracket for bracket in brackets if bracket != NO_INCOME)
    return sum(not meets(below[1], above[0]) for below, above in pairwise(ordered))


def _in_one_unit(brackets: Sequence[Bracket]) -> list[Interval]:
    """Extend a unit, such as thousands, to the labels that lack it, if they then meet."""
    as_written = [(bracket.low, bracket.high) for bracket in brackets]
    units = {bracket.unit for bracket in brackets} - {1}
    if len(units) != 1:
        return as_written
    unit = units.pop()
    extended = [(low * unit / own, high * unit / own) for low, high, own in brackets]
    return min(as_written, extended, key=_gaps)


def _is_complete(brackets: Sequence[Bracket]) -> bool:
    """Say whether brackets run without a gap from no lower limit to no upper one."""
    lowest = min(brackets)
    has_both_ends = math.isinf(lowest.low) and math.isinf(max(brackets).high)
    return has_both_ends and len(brackets) > 2 and _gaps(_in_one_unit(brackets)) == 0


def _is_money(lines: Sequence[Line], brackets: Sequence[Bracket]) -> bool:
    if any(re.search(r"[$€£¥₹万]", line.name) for line in lines):
        return True
    limits = [limit for bracket in brackets for limit in bracket[:2]]
    are_nested = sum(map(math.isinf, limits)) >= len(brackets)
    if 2 * _gaps(_in_one_unit(brackets)) >= len(brackets) and not are_nested:
        return False  # such as "EU 27 (from 2020)" and "EU 28 (from 2013)"
    highest = max(limit for limit in limits if math.isfinite(limit))
    if highest <= 120 and any(map(words.AGE.search, lines[0].context)):
        return False
    return highest > 100 or any(map(math.isinf, limits))


def _bare_zero(lines: Sequence[Line], line: int) -> Bracket | None:
    """Read "0" or "None" as no income, if a bracket follows."""
    is_zero = lines[line].name.casefold() in ("0", "zero", "nil", "none")
    following = [own.name for own in lines[line + 1 : line + 2]]
    return Bracket(0, 0) if is_zero and any(map(read_bracket, following)) else None


def _without_total(members: dict[Bracket, int]) -> dict[Bracket, int]:
    """Leave out a bracket that spans all the others, if they then meet."""
    span = min(bracket.low for bracket in members), max(bracket.high for bracket in members)
    rest = {bracket: line for bracket, line in members.items() if bracket[:2] != span}
    return rest if len(rest) > 1 and _gaps(_in_one_unit(list(rest))) == 0 else members


def parts_of(whole: Interval, brackets: Sequence[Interval]) -> list[int]:
    """Return the positions of the narrowest brackets that make up `whole`; none if none do."""
    parts: list[int] = []
    for g in sorted(range(len(brackets)), key=brackets.__getitem__):
        low, high = brackets[g]
        goes_on = meets(brackets[parts[-1]][1], low) if parts else low == whole[0]
        if goes_on and low < high <= whole[1] and brackets[g] != whole:
            parts.append(g)
    end = brackets[parts[-1]][1] if len(parts) > 1 else math.nan
    return parts if end == whole[1] or meets(end, whole[1]) else []


def _with_breakdowns(sets: list[dict[Bracket, int]]) -> list[dict[Bracket, int]]:
    """Join to a set the brackets straight after it that divide one of its own."""
    joined = sets[:1]
    for members in sets[1:]:
        last = joined[-1]
        finer = [bracket[:2] for bracket in members]
        start = min(finer)[0]
        wholes = (bracket[:2] for bracket in last if bracket.low == start)
        divides = any(len(parts_of(whole, finer)) == len(finer) for whole in wholes)
        if divides and min(members.values()) == max(last.values()) + 1:
            joined[-1] = last | members
        else:
            joined.append(members)
    return joined


def _bracket_sets(lines: Sequence[Line], pool: Sequence[int]) -> list[GroupSet]:
    """Gather brackets. A set ends with its panel, and a bracket that comes again starts another."""
    sets: list[dict[Bracket, int]] = []
    for i in pool:
        bracket = read_bracket(lines[i].name) or _bare_zero(lines, i)
        if not bracket or lines[i].measure == "error":
            continue
        # Counts and means may alternate, so the set is one that lacks this bracket.
        fitting = [
            members
            for members in sets[-_OPEN_SETS:]
            if bracket not in members and lines[i].panel == lines[max(members.values())].panel
            if not _is_complete(list(members)) or bracket.high <= 0
        ]
        alike = [own for own in fitting if lines[max(own.values())].context == lines[i].context]
        if alike:
            alike[-1][bracket] = i
        elif fitting and fitting[-1] is sets[-1]:
            sets[-1][bracket] = i
        else:
            sets.append({bracket: i})
    return [
        GroupSet(list(members.values()), _in_one_unit(list(members)), "brackets")
        for members in map(_without_total, _with_breakdowns(sets))
        if len(members) > 1 and _is_money([lines[i] for i in members.values()], list(members))
    ]


def _goes_on(last: Label, label: Label) -> bool:
    """Say whether a label names the group that comes next after `last`."""
    if last.kind == label.kind and label.kind in ("rank", "point"):
        return label.number == last.number + 1
    if last.kind == label.kind == "band":
        return math.isclose(label.number - (label.size or 0), last.number)
    if last.kind in ("middle", "next"):
        return label.number != 1
    return last.kind == "rank" and (label.kind in ("middle", "next") or label == Label("top"))


def _are_of_one_sort(label: Label, members: Sequence[Label]) -> bool:
    """Say whether a label is written like the `members` of a set."""
    together = [*members, label]
    families = {own.family for own in together} - {"", "between"}
    if len(families) > 1:
        return False
    if "p" in families and any(own.kind != "percentile" for own in together):
        return False
    points = [own for own in together if own.kind == "point"]
    if len(points) < len(together) and any(own.number % 1 or own.family for own in points):
        return False  # a bare number beside words can only be a rank
    taken = {own.number for own in members if own.size is None and own.family != label.family}
    is_numbered = label.kind == "rank" and label.family and label.size is None
    return not (is_numbered and label.number in taken)  # "NUTS2" beside "Second"


def _belongs(line: Line, label: Label, members: dict[Label, int], lines: Sequence[Line]) -> bool:
    """Say whether a labelled line may join a set, given as its lines by their labels."""
    if label in members or not _are_of_one_sort(label, list(members)):
        return False
    measures = {lines[i].measure for i in members.values()} | {line.measure}
    if len(measures - {""}) > 1 or ("error" in measures and len(measures) > 1):
        return False
    last_label = next(reversed(members))
    last = lines[members[last_label]]
    if line.panel != last.panel and _goes_on(last_label, label):
        return True  # a heading among the groups
    if line.title == last.title:
        return line.panel == last.panel
    is_top = label.kind == "top" and line.panel == last.panel and line.measure == "limit"
    return is_top or not line.title or bool(_PART_OF.search(line.title))


def _last_rank(name: str, line: int, sets: list[dict[Label, int]]) -> Label | None:
    """Read a bare "Quintile" straight after four ranks as the fifth, as translators write it."""
    if not sets or len(name.split()) > 1:
        return None
    last, last_line = next(reversed(sets[-1].items()))
    is_next = last.kind == "rank" and last_line == line - 1 and last.number == len(sets[-1])
    is_last = unit_in(name) == last.number + 1
    return last._replace(number=last.number + 1) if is_next and is_last else None


def _labelled_sets(
    lines: Sequence[Line], pool: Sequence[int], as_one: bool
) -> list[dict[Label, int]]:
    sets: list[dict[Label, int]] = []
    for i in pool:
        label = read_label(lines[i].name) or _last_rank(lines[i].name, i, sets)
        if label is None or (lines[i].measure in ("statistic", "gini") and not as_one):
            continue
        recent = sets[-_OPEN_SETS:]
        if as_one:
            if label.kind == "rank" and label.family:
                label = label._replace(family="q")
            fitting = [members for members in recent if label not in members]
        else:
            fitting = [members for members in recent if _belongs(lines[i], label, members, lines)]
        if not fitting:
            sets.append({label: i})
            continue
        kin = [own for own in fitting if label.family in {other.family for other in own} - {""}]
        (kin or fitting)[-1][label] = i
    return sets


def find_sets(
    lines: Sequence[Line], pool: Sequence[int], title: str = "", as_one: bool = False
) -> list[GroupSet]:
    """Find the sets among the lines in `pool`; a user who picked those wants them `as_one`."""
    found = _bracket_sets(lines, pool)
    taken = {i for brackets in found for i in brackets.members}
    for members in _labelled_sets(lines, [i for i in pool if i not in taken], as_one):
        first = lines[next(iter(members.values()))]
        unit = next(filter(None, map(unit_in, (*first.context, title))), None)
        are_ages = any(map(words.AGE.fullmatch, first.context))
        if len(members) > 1 and not are_ages and (placing := place(list(members), unit)):
            found.append(GroupSet(list(members.values()), *placing))
    return found


def sets_in(texts: Sequence[str], title: str = "") -> list[GroupSet]:
    """Find the sets among some cells, each different one taken once."""
    names = list(dict.fromkeys(texts))[:MOST_LABELS]
    return find_sets([Line(name, name) for name in names], range(len(names)), title)


def are_groups(texts: Sequence[str], surely: bool = False) -> bool:
    """Say whether some cells name three groups or more; if `surely`, by more than numbering."""
    sizes = [re.search(r"(\d\d) ?%", text) for text in dict.fromkeys(texts)]
    if len(sizes) > 2 and all(sizes) and sum(int(size[1]) for size in sizes if size) == 100:
        return True  # in any language
    for groups in sets_in(texts):
        is_telling = not groups.counted or not groups.numbered or groups.fineness in (5, 10)
        if len(groups.members) > 2 and (is_telling or (groups.fineness and not surely)):
            return True
    return False

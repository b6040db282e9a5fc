"""Sort labelled lines into the sets that each describe the population, and place their groups."""

import re
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Literal

import numpy as np

from pymc_fssm.reading import words
from pymc_fssm.reading.labels import Label, read_bracket, read_label, unit_in

Interval = tuple[float, float]
WHOLE_COUNTS = (5, 10, 20, 100)  # of equal groups; four may be quartiles, or quintiles less one
_PART_OF = re.compile(r"top|highest|percentile|of which|breakdown|detail", re.IGNORECASE)


@dataclass(frozen=True)
class Line:
    """A column, a row, or the rows of one label: a candidate for a group."""

    name: str
    address: str  # how an option names it: a letter, a row number or the label
    context: tuple[str, ...] = ()  # the headers or the heading above it, the nearest first
    panel: int = -1  # the row of its heading

    @property
    def measure(self) -> str:
        """What its own label, or else the nearest text above it, says that its numbers are."""
        found = (
            kinds[0] for text in (self.name, *self.context) if (kinds := words.measures_in(text))
        )
        return next(found, "")

    @property
    def title(self) -> str:
        """The text above it."""
        return next(iter(self.context), "")


@dataclass(frozen=True)
class GroupSet:
    """Lines that belong together, with their intervals: of the population, or of money."""

    members: list[int]
    placed: list[Interval]
    # "limits" are bare population fractions, which may head cumulative shares.
    kind: Literal["groups", "limits", "percentiles", "brackets"] = "groups"
    counted: bool = False  # whether the size of the groups comes from their number
    numbered: bool = False  # whether the labels are only numbers, and do not say who is poorest

    @property
    def fineness(self) -> int:
        """How many groups cover the population; 0 if they do not."""
        return len(tiling(self.placed) or ()) if self.kind != "brackets" else 0

    @property
    def may_lack_a_group(self) -> bool:
        """Whether its sizes come from a count that one more group would upset, as 4 and 9 do."""
        return self.counted and self.fineness not in WHOLE_COUNTS

    def only(self, positions: Sequence[int]) -> "GroupSet":
        """Return the set of the groups at these positions."""
        kept = sorted(positions)
        return replace(
            self, members=[self.members[g] for g in kept], placed=[self.placed[g] for g in kept]
        )


def tiling(placed: Sequence[Interval]) -> list[int] | None:
    """Return the indices of the most groups that cover the population without overlap."""
    best: dict[float, list[int]] = {0.0: []}
    for i in sorted(range(len(placed)), key=placed.__getitem__):
        low, high = placed[i]
        if low in best and low < high and len(best[low]) + 1 > len(best.get(high, [])):
            best[high] = [*best[low], i]
    return best[1.0] if len(best.get(1.0, [])) > 1 else None


def _up_to(ends: Sequence[float]) -> list[Interval]:
    return [(max((e for e in ends if e < end), default=0.0), end) for end in ends]


def _chain(labels: Sequence[Label], found: dict[int, Interval]) -> None:
    """Place "Next 40" and "Middle 40" in the gap between the bottom and the top groups."""
    loose = [i for i in range(len(labels)) if i not in found]
    if not loose:
        return
    bottoms = [i for i, (low, _) in found.items() if low == 0]
    tops = [i for i, (_, high) in found.items() if high == 1]
    ends = [high for low, high in found.values() if low < 0.5 and high < 1]
    lows = {round(low, 9) for low, _ in found.values()}
    start = max([end for end in ends if round(end, 9) not in lows] or ends, default=0.0)
    if tops and bottoms and max(tops) < loose[0] and loose[-1] < min(bottoms):
        loose.reverse()
    elif not (tops and bottoms and max(bottoms) < loose[0] and loose[-1] < min(tops)):
        # In no telling order: groups narrow towards the top, and the reader checks the incomes.
        loose.sort(key=lambda i: -(labels[i].size or 0))
    reach = sum(labels[i].size or 0 for i in loose)
    # Of "Bottom 50, Bottom 90, Middle 40, Top 10", the middle must end at a top group.
    meeting = [
        found[b][1] for b in bottoms for t in tops if abs(found[b][1] + reach - found[t][0]) < 1e-9
    ]
    if meeting:
        start = meeting[0]
    elif tops and not bottoms:
        start = min(found[t][0] for t in tops) - reach
    for i in loose:
        found[i] = start, start + (labels[i].size or 0)
        start = found[i][1]


def _common_size(labels: Sequence[Label], unit: int | None) -> tuple[float, bool]:
    """Return the size of the groups that give none, and whether it comes from counting them."""
    ranks = [label for label in labels if label.kind == "rank"]
    # "Bottom 40%" beside Q1 is a further group, and says nothing of the size of Q1.
    unsized = {label.number for label in ranks if label.size is None}
    ranks = [label for label in ranks if label.size is None or label.number not in unsized]
    if size := next(
        (
            label.size
            for label in sorted(ranks, reverse=True, key=lambda own: own.number)
            if label.size
        ),
        None,
    ):
        return size, False
    highest = max((label.number for label in ranks), default=0)
    bare = sum(label.size is None for label in labels)
    # In "Q1, Q2, Q3, Q4, Highest 20%" the last is the fifth of five.
    for label in labels:
        if label.kind == "top" and label.size and abs((bare + 1) * label.size - 1) < 1e-9:
            return label.size, False
    # Q1 to Q5, or Lowest to Highest, are five groups even under a title that speaks of deciles.
    are_fifths = bare == 5 and (Label("top") in labels or Label("rank", 5, None, "q") in labels)
    if unit and unit < 100 and unit >= max(bare, highest) and not (are_fifths and unit != 5):
        return 1 / unit, False
    return 1 / max(bare, highest + any(own == Label("top") for own in labels), 1), True


def _intervals(labels: Sequence[Label], size: float) -> list[Interval]:
    tops = [label.size for label in labels if label.kind == "top" and label.size]
    ranks = sum(label.kind == "rank" and (label.size or size) == size for label in labels)
    found: dict[int, Interval] = {}
    for i, label in enumerate(labels):
        width = label.size or size
        if label.kind == "rank":
            found[i] = (label.number - 1) * width, label.number * width
        elif label.kind == "band":
            # Beside "Top 5%" and "Top 10%", "Between 5% and 10%" counts from the top.
            from_top = label.family == "between" and tops and label.number <= 0.5
            found[i] = (
                (1 - label.number, 1 - label.number + width)
                if from_top
                else (label.number - width, label.number)
            )
        elif label.kind == "top":
            found[i] = 1 - width, 1
        elif label.kind == "remaining":
            found[i] = 1 - width, 1 - max((top for top in tops if top < width), default=0)
        elif label.kind == "middle" and (
            label.size is None or ranks > 1 or abs(width + 2 * size - 1) < 1e-9
        ):
            found[i] = 0.5 - width / 2, 0.5 + width / 2
    _chain(labels, found)
    return [found[i] for i in range(len(labels))]


def _place(members: list[int], labels: list[Label], unit: int | None) -> GroupSet | None:
    """Give each label its population fractions, from and to; None if they make no sense."""
    numbers = [label.number for label in labels]
    is_bare = all(label.kind == "rank" and label.size is None for label in labels)
    if is_bare and max(numbers) >= 80 and not any(number % 5 for number in numbers):
        labels = [Label("point", number) for number in numbers]  # limits, as in L20, L40, L60
    kinds = {label.kind for label in labels}
    numbered = all(
        label.kind == "point" or (label.kind == "rank" and label.family) for label in labels
    )
    kind: Literal["groups", "limits", "percentiles"] = "groups"
    counted, whole = False, all(number == int(number) for number in numbers)
    are_ranks = (
        whole
        and min(numbers) > 0
        and max(numbers) <= len(labels) + 1
        and all(own.family != "%" for own in labels)
    )
    if kinds == {"percentile"}:
        # P1 to P100 are groups, and so are P10, P20 to P100; P1 to P5 and P95 to P100 leave a gap.
        singles = np.isclose(np.diff(sorted(numbers)), 0.01).sum() > 1 and max(numbers) == 1
        placed = [(end - 0.01, end) for end in numbers] if singles else _up_to(numbers)
        kind = "groups" if max(numbers) == 1 else "percentiles"
    elif kinds == {"point"} and not are_ranks:
        ends = [number / (100 if max(numbers) > 1 else 1) for number in numbers]
        if max(ends) < 0.5 or min(ends) < 0:
            return None
        placed, kind, numbered = _up_to(ends), "limits", False
    else:
        labels = [Label("rank", own.number) if own.kind == "point" else own for own in labels]
        size, counted = _common_size(labels, unit)
        placed = _intervals(labels, size)
    placed = [(round(low, 9) + 0.0, round(high, 9)) for low, high in placed]
    valid = all(0 <= low <= high <= 1 and (low < high or kind == "limits") for low, high in placed)
    return GroupSet(members, placed, kind, counted, numbered) if valid else None


def _goes_on(last: Label, label: Label) -> bool:
    """Say whether a label names the group that comes next after `last`."""
    if last.kind == label.kind and label.kind in ("rank", "point"):
        return label.number == last.number + 1
    if last.kind == label.kind == "band":
        return bool(np.isclose(label.number - (label.size or 0), last.number))
    if last.kind in ("middle", "next"):
        return label.number != 1
    return last.kind == "rank" and (label.kind in ("middle", "next") or label == Label("top"))


def _belongs(line: Line, label: Label, members: dict[Label, int], lines: Sequence[Line]) -> bool:
    """Say whether a labelled line may join a set, given as its lines by their labels."""
    if label in members:
        return False
    last = lines[next(reversed(members.values()))]
    measures = {lines[i].measure for i in members.values()} | {line.measure}
    families = {own.family for own in (*members, label)} - {"", "between"}
    if (
        len(measures - {""}) > 1
        or len(families) > 1
        or (measures != {"error"} and "error" in measures)
    ):
        return False
    if "p" in families and any(own.kind != "percentile" for own in (*members, label)):
        return False
    points = [own for own in (*members, label) if own.kind == "point"]
    if len(points) <= len(members) and any(own.number % 1 or own.family for own in points):
        return False
    taken = {
        other.number for other in members if other.size is None and other.family != label.family
    }
    if label.kind == "rank" and label.family and label.size is None and label.number in taken:
        return False  # "NUTS2" beside "Second"
    if line.panel != last.panel and _goes_on(next(reversed(members)), label):
        return True  # a heading among the groups
    same_place = (line.title, line.panel) == (last.title, last.panel)
    return same_place or (line.title != last.title and bool(_PART_OF.search(line.title or "top")))


def _bracket_sets(lines: Sequence[Line], pool: Sequence[int]) -> list[GroupSet]:
    sets: list[dict[Interval, int]] = [{}]
    for i in pool:
        if (bracket := read_bracket(lines[i].name)) and lines[i].measure != "error":
            if bracket in sets[-1] or (
                sets[-1] and lines[i].panel != lines[max(sets[-1].values())].panel
            ):
                sets.append({})
            sets[-1][bracket] = i

    def is_money(members: dict[Interval, int]) -> bool:
        limits = np.array(list(members))
        currency = any(re.search(r"[$€£¥₹万]", lines[i].name) for i in members.values())
        return bool(currency or np.isinf(limits).any() or limits.max() > 100)

    return [
        GroupSet(list(members.values()), list(members), "brackets")
        for members in sets
        if len(members) > 1 and is_money(members)
    ]


def find_sets(
    lines: Sequence[Line], pool: Sequence[int], title: str = "", as_one: bool = False
) -> list[GroupSet]:
    """Find the sets among the lines in `pool`; a user who picked those wants them `as_one`."""
    found = _bracket_sets(lines, pool)
    taken = {i for own in found for i in own.members}
    sets: list[dict[Label, int]] = []
    for i in pool:
        if i in taken or (label := read_label(lines[i].name)) is None:
            continue
        if lines[i].measure in ("statistic", "gini") and not as_one:
            continue
        if as_one and label.kind == "rank":
            label = label._replace(family="q" * bool(label.family))
        fitting = [
            own
            for own in sets[-8:]
            if (label not in own if as_one else _belongs(lines[i], label, own, lines))
        ]
        kin = [own for own in fitting if label.family and label.family in {o.family for o in own}]
        if not fitting:
            sets.append({})
        (kin or fitting or sets)[-1][label] = i
    for members in sets:
        first = lines[next(iter(members.values()))]
        unit = next(filter(None, map(unit_in, (*first.context, title))), None)
        if len(members) > 1 and (placed := _place(list(members.values()), list(members), unit)):
            found.append(placed)
    return found

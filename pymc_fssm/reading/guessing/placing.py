"""Give each of a set of labels the part of the population that it stands for."""

from collections.abc import Sequence
from itertools import pairwise
from typing import Literal, NamedTuple

import numpy as np

from pymc_fssm.reading.guessing.labels import Label
from pymc_fssm.reading.recipes.groups import DIGITS, Interval

# "limits" are bare population fractions, which may head cumulative shares or thresholds.
SetKind = Literal["groups", "limits", "percentiles", "brackets"]
_TINY = 1e-9


class Placing(NamedTuple):
    """The labels' intervals, and how they were come by."""

    placed: list[Interval]
    kind: SetKind = "groups"
    counted: bool = False  # whether the size of the groups comes from their number
    numbered: bool = False  # whether the labels are only numbers, and do not say who is poorest


def up_to(ends: Sequence[float]) -> list[Interval]:
    """Make each of these population fractions the end of a group."""
    return [(max((other for other in ends if other < end), default=0.0), end) for end in ends]


def _start_of_gap(found: dict[int, Interval], reach: float) -> float:
    """Return where groups begin that together hold `reach` and have no place of their own."""
    bottom_ends = [high for low, high in found.values() if low == 0]
    top_starts = [low for low, high in found.values() if high == 1]
    # Of "Bottom 50, Bottom 90, Middle 40, Top 10", the middle must end at a top group.
    for end in bottom_ends:
        if any(abs(end + reach - start) < _TINY for start in top_starts):
            return end
    if top_starts and not bottom_ends:
        return min(top_starts) - reach
    ends = [high for low, high in found.values() if low < 0.5 and high < 1]
    starts = {round(low, DIGITS) for low, _ in found.values()}
    loose_ends = [end for end in ends if round(end, DIGITS) not in starts]
    return max(loose_ends or ends, default=0.0)


def _chain(labels: Sequence[Label], found: dict[int, Interval]) -> None:
    """Place "Next 40" and "Middle 40" in the gap between the bottom and the top groups."""
    loose = [i for i in range(len(labels)) if i not in found]
    if not loose:
        return
    bottoms = [i for i, (low, _) in found.items() if low == 0]
    tops = [i for i, (_, high) in found.items() if high == 1]

    def lie_between(before: list[int], after: list[int]) -> bool:
        return bool(before and after) and max(before) < loose[0] and loose[-1] < min(after)

    if lie_between(tops, bottoms):
        loose.reverse()
    elif not lie_between(bottoms, tops):
        # In no telling order: groups narrow towards the top, and the reader checks the incomes.
        loose.sort(key=lambda i: -(labels[i].size or 0))
    start = _start_of_gap(found, sum(labels[i].size or 0 for i in loose))
    for i in loose:
        found[i] = (start, start + (labels[i].size or 0))
        start = found[i][1]


def _common_size(labels: Sequence[Label], unit: int | None) -> tuple[float, bool]:
    """Return the size of the groups that give none, and whether it comes from counting them."""
    ranks = [label for label in labels if label.kind == "rank"]
    # "Bottom 40%" beside Q1 is a further group, and says nothing of the size of Q1.
    unsized = {label.number for label in ranks if label.size is None}
    ranks = [label for label in ranks if label.size is None or label.number not in unsized]
    for label in sorted(ranks, key=lambda rank: rank.number, reverse=True):
        if label.size:
            return label.size, False
    highest = max((label.number for label in ranks), default=0)
    bare = sum(label.size is None for label in labels)
    # In "Q1, Q2, Q3, Q4, Highest 20%" the last is the fifth of five.
    for label in labels:
        if label.kind == "top" and label.size and abs((bare + 1) * label.size - 1) < _TINY:
            return label.size, False
    # Q1 to Q5, or Lowest to Highest, are five groups even under a title that speaks of deciles.
    has_top = Label("top") in labels
    are_fifths = bare == 5 and (has_top or Label("rank", 5, None, "q") in labels)
    if unit and max(bare, highest) <= unit < 100 and (unit == 5 or not are_fifths):
        return 1 / unit, False
    return 1 / max(bare, highest + has_top, 1), True


def _counts_from_the_top(band: Label, tops: Sequence[float]) -> bool:
    """Say whether a band is one such as "5-10%" beside "Top 5%" and "Top 10%"."""
    if not tops or band.number > 0.5:
        return False
    ends = [band.number, band.number - (band.size or 0)]
    are_tops = all(np.isclose(end, tops).any() for end in ends)
    return are_tops or band.family == "between"


def _as_fractions(labels: Sequence[Label]) -> Sequence[Label]:
    """Read the sizes in "bottom 0.9" and "top 0.1" as fractions, since those make everybody."""
    bottoms = [label.size for label in labels if label.kind == "rank" and label.size]
    tops = [label.size for label in labels if label.kind == "top" and label.size]
    are_small = all(label.size and label.size < 0.01 for label in labels)
    if not (are_small and any(np.isclose(0.01 - size, tops).any() for size in bottoms)):
        return labels
    return [label._replace(size=100 * (label.size or 0)) for label in labels]


def _intervals(labels: Sequence[Label], size: float) -> list[Interval]:
    """Place labels, of which those that give no size of their own have this one."""
    tops = [label.size for label in labels if label.kind == "top" and label.size]
    ranks = sum(label.kind == "rank" and (label.size or size) == size for label in labels)
    found: dict[int, Interval] = {}
    for i, label in enumerate(labels):
        width = label.size or size
        if label.kind == "rank":
            found[i] = ((label.number - 1) * width, label.number * width)
        elif label.kind == "band" and _counts_from_the_top(label, tops):
            found[i] = (1 - label.number, 1 - label.number + width)
        elif label.kind == "band":
            found[i] = (label.number - width, label.number)
        elif label.kind == "top":
            found[i] = (1 - width, 1)
        elif label.kind == "remaining":
            found[i] = (1 - width, 1 - max((top for top in tops if top < width), default=0))
        elif label.kind == "middle":
            fills_the_gap = abs(width + 2 * size - 1) < _TINY
            if label.size is None or ranks > 1 or fills_the_gap:
                found[i] = (0.5 - width / 2, 0.5 + width / 2)
    _chain(labels, found)
    return [found[i] for i in range(len(labels))]


def _percentiles(numbers: list[float]) -> Placing:
    """Place P10, P50, P90. Those that reach P100 are groups: P1 to P100, or P10, P20 to P100."""
    if max(numbers) < 1:
        return Placing(up_to(numbers), "percentiles")
    are_single = np.isclose(np.diff(sorted(numbers)), 0.01).sum() > 1
    return Placing([(end - 0.01, end) for end in numbers] if are_single else up_to(numbers))


def _limits(numbers: list[float]) -> Placing | None:
    whole = 100 if max(numbers) > 1 else 1
    ends = [number / whole for number in numbers]
    return Placing(up_to(ends), "limits") if max(ends) >= 0.5 else None


def _are_ranks(labels: Sequence[Label]) -> bool:
    """Say whether bare numbers count the groups, of which one may be missing."""
    numbers = [label.number for label in labels]
    are_whole = all(number == int(number) > 0 for number in numbers)
    has_percent = any(label.family == "%" for label in labels)
    return are_whole and not has_percent and max(numbers) <= len(labels) + 1


def _have_gaps(labels: Sequence[Label], unit: int | None) -> bool:
    """Say whether numbers in labels leave gaps, and so are no ranks, as in pay25, pay50, pay75."""
    ranks = [label for label in labels if label.kind == "rank" and label.size is None]
    numbers = sorted(label.number for label in ranks)
    if len(ranks) < len(labels) or numbers[-1] <= (unit if unit and unit < 100 else 5):
        return False
    return any(later - earlier > 1 for earlier, later in pairwise(numbers))


def _are_percentiles(numbers: Sequence[float]) -> bool:
    """Tell percentiles from the ranks of twenty groups, and from a hundred counted from 0."""
    return len(numbers) > 20 and min(numbers) > 0 and 20 < max(numbers) < 100


def _place(labels: Sequence[Label], unit: int | None) -> Placing | None:
    numbers = [label.number for label in labels]
    kinds = {label.kind for label in labels}
    if kinds == {"percentile"}:
        return _percentiles(numbers)
    are_bare = all(label.kind == "rank" and label.size is None for label in labels)
    if are_bare and len(labels) < 4 and min(numbers) > 10 and any(n % 5 for n in numbers):
        return None  # such as "EU 27" and "EU 28"
    if unit == 100 and (are_bare or kinds == {"point"}) and _are_percentiles(numbers):
        return _percentiles([number / 100 for number in numbers])  # under a header "percentile"
    if _have_gaps(labels, unit) and not _are_ranks(labels):
        are_limits = not any(number % 5 for number in numbers) or max(numbers) >= 90
        return _limits(numbers) if are_limits else None  # as in L20, L40, L60
    if kinds == {"point"} and not _are_ranks(labels):
        return _limits(numbers)
    numbered = all(own.kind == "point" or (own.kind == "rank" and own.family) for own in labels)
    labels = [Label("rank", own.number) if own.kind == "point" else own for own in labels]
    size, counted = _common_size(labels, unit)
    return Placing(_intervals(labels, size), "groups", counted, numbered)


def place(labels: Sequence[Label], unit: int | None) -> Placing | None:
    """Place labels, under a title that speaks of `unit` groups; None if they make no sense."""
    placing = _place(_as_fractions(labels), unit)
    if placing is None:
        return None
    # Adding 0 turns -0.0 into 0.0.
    placed = [(round(low, DIGITS) + 0.0, round(high, DIGITS)) for low, high in placing.placed]
    may_be_empty = placing.kind == "limits"
    if all(0 <= low <= high <= 1 and (low < high or may_be_empty) for low, high in placed):
        return placing._replace(placed=placed)
    return None

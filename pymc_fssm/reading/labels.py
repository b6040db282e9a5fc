"""Work out from their labels which part of the population each group is."""

import re
from collections.abc import Sequence
from typing import NamedTuple

from pymc_fssm.data.errors import DataError, listed

Interval = tuple[float, float]

_SIZES = {"half": 2, "tercile": 3, "tertile": 3, "quartile": 4, "quarter": 4, "quintile": 5}
_SIZES |= {"decile": 10, "vigintile": 20, "ventile": 20, "percentile": 100}
_SIZES |= {"quintil": 5, "dezil": 10, "decil": 10, "quartil": 4, "五分位": 5, "十分位": 10}
_ORDINALS = [
    "first",
    "second",
    "third",
    "fourth",
    "fifth",
    "sixth",
    "seventh",
    "eighth",
    "ninth",
    "tenth",
]
_ROMAN = ["i", "ii", "iii", "iv", "v", "vi", "vii", "viii", "ix", "x"]
_STEMS = {"d": 10, "dec": 10, "qu": 5, "quint": 5, "p": 100}
_LOW, _HIGH = "lowest|bottom|poorest|lower", "highest|top|richest|upper|wealthiest"
_POSITION = "|".join(
    [_LOW, _HIGH, "remaining ?top|next|middle", *_ORDINALS, r"\d\d?(?:st|nd|rd|th)"]
)
_PERCENT = r"(?P<percent>pt ?\d+|\d+(?:[.,]\d+)?)"
_UNIT = "|".join([*_SIZES, *_ORDINALS[2:]])


class Label(NamedTuple):
    """What a label says. `size` is a fraction of the population, where the label gives one."""

    kind: str  # "rank", "middle", "top", "remaining", "next", "band" or "point"
    number: float = 0  # the rank from 1, or where a band or point ends
    size: float | None = None
    family: str = ""  # labels of one table share it: "d" for D1 to D10


def _percent(text: str) -> float:
    return float(text.replace("pt", "0.").replace(" ", "").replace(",", ".")) / 100


def _worded(text: str) -> Label | None:
    """Read "Second decile", "Top 5 percent", "Next9" or "Lowest"."""
    match = re.search(
        rf"\b(?P<where>{_POSITION})(?: ?{_PERCENT}|(?:\b.*?)??\b(?P<unit>{_UNIT})s?\b|\b)", text
    )
    if not match or re.search(r"\b(limit|ratio|threshold|cut ?off)\b", text):
        return None
    where, unit, size = match["where"], match["unit"], None
    if match["percent"]:
        size = _percent(match["percent"])
    elif unit:
        size = 1 / (_SIZES.get(unit) or _ORDINALS.index(unit) + 1)
    elif len(text.split()) > 3 or re.search(r"\d\d|/", text):
        return None
    if size is not None and not 0 < size < 1:
        return None
    if where.startswith("remaining") or where == "next":
        return Label("next" if where == "next" else "remaining", 0, size) if size else None
    if where == "middle":
        return Label("middle", 0, size)
    if re.fullmatch(_HIGH, where):
        return Label("top", 0, size)
    if re.fullmatch(_LOW, where):
        return Label("rank", 1, size)
    return Label(
        "rank", _ORDINALS.index(where) + 1 if where in _ORDINALS else int(where[:-2]), size
    )


def read_label(label: str) -> Label | None:
    """Parse a group's label; None if it names no group."""
    text = re.sub(r"(?<=[a-z])(?=[A-Z][a-z])", " ", label).casefold().replace("_", " ")
    text = re.sub(r"[(\[].*?[)\]]|[*†]", " ", text).strip(" .:") or text.strip("()[] ")
    number = r"(\d+(?:\.\d+)?)"
    if band := re.fullmatch(rf"(?:share )?p?{number} ?%? ?(?:p|(?:-|–|to) ?p?){number} ?%?", text):  # noqa: RUF001
        low, high = float(band[1]) / 100, float(band[2]) / 100
        return Label("band", high, high - low) if low < high <= 1 else None
    if point := re.fullmatch(r"(?:[lx] ?)?(\d*[.,]\d+)|(\d+(?:[.,]\d+)?) ?%|(\d+)", text):
        value = float(next(filter(None, point.groups())).replace(",", "."))
        return Label("point", value, family="point") if value <= 100 else None
    ranked = re.fullmatch(
        rf"(\D*?) ?(\d{{1,3}}|(?<![a-z])(?:{'|'.join(_ROMAN)})(?![a-z]))\.? ?(\D*)", text
    )
    # "Decile 1 - lowest" is ranked; "Lowest 10" and "1st decile" are worded.
    if ranked and not re.search(rf"(?:{_POSITION}|pt) ?\d|\d(?:st|nd|rd|th)\b", text):
        stem = ranked[1].strip(" -.") or ranked[3].strip(" -.")
        count = next(
            (n for word, n in _SIZES.items() if word in ranked[1] + ranked[3]), _STEMS.get(stem)
        )
        rank = int(ranked[2]) if ranked[2].isdecimal() else _ROMAN.index(ranked[2]) + 1
        suffix = re.sub(rf"{_LOW}|{_HIGH}|\W", "", ranked[3]) if ranked[1] else ""
        return Label("rank", rank, 1 / count if count else None, stem + suffix) if rank else None
    return _worded(text)


def _points(labels: Sequence[Label]) -> list[Interval] | None:
    """Read bare numbers as ranks 1, 2, 3, or else as the groups' upper limits."""
    numbers = [label.number for label in labels]
    if sorted(numbers) == list(range(1, len(numbers) + 1)):
        return [((n - 1) / len(numbers), n / len(numbers)) for n in numbers]
    ends = [n / (100 if max(numbers) > 1 else 1) for n in numbers]
    return (
        [(max((e for e in ends if e < end), default=0.0), end) for end in ends]
        if max(ends) >= 0.5
        else None
    )


def _chain(labels: Sequence[Label], found: dict[int, Interval]) -> None:
    """Place "Next 40" and "Middle 40" in the gap between the bottom and the top groups."""
    loose = [i for i in range(len(labels)) if i not in found]
    if not loose:
        return
    start = max((high for low, high in found.values() if low < 0.5 and high < 1), default=0.0)
    bottoms = [i for i, (low, _) in found.items() if low == 0]
    tops = [i for i, (_, high) in found.items() if high == 1]
    if tops and bottoms and max(tops) < loose[0] and loose[-1] < min(bottoms):
        loose.reverse()
    elif not (tops and bottoms and max(bottoms) < loose[0] and loose[-1] < min(tops)):
        # In no telling order: groups narrow towards the top, and the reader checks the incomes.
        loose.sort(key=lambda i: -(labels[i].size or 0))
    for i in loose:
        found[i] = start, start + (labels[i].size or 0)
        start = found[i][1]


def intervals(labels: Sequence[Label]) -> list[Interval] | None:
    """Return each group's population fractions, from and to; None if the labels do not say."""
    if all(label.kind == "point" for label in labels):
        placed = _points(labels)
        return placed and [(round(low, 9), round(high, 9)) for low, high in placed]
    ranks = [label for label in labels if label.kind == "rank"]
    size = next((label.size for label in reversed(ranks) if label.size), None)
    size = size or 1 / max(sum(label.size is None for label in labels), 1)
    tops = [label.size for label in labels if label.kind == "top" and label.size]
    found: dict[int, Interval] = {}
    for i, label in enumerate(labels):
        width = label.size or size
        if label.kind == "rank":
            found[i] = (label.number - 1) * width, label.number * width
        elif label.kind == "band":
            found[i] = label.number - width, label.number
        elif label.kind == "top":
            found[i] = 1 - width, 1
        elif label.kind == "remaining":
            found[i] = 1 - width, 1 - max((top for top in tops if top < width), default=0)
        elif label.kind == "middle" and (label.size is None or (width == size and len(ranks) > 1)):
            found[i] = 0.5 - width / 2, 0.5 + width / 2
        elif label.kind == "point":
            return None
    _chain(labels, found)
    placed = [(round(found[i][0], 9) + 0.0, round(found[i][1], 9)) for i in range(len(labels))]
    return placed if all(0 <= low < high <= 1 for low, high in placed) else None


def tiling(placed: Sequence[Interval]) -> list[int] | None:
    """Return the indices of the most groups that cover the population without overlap."""
    best: dict[float, list[int]] = {0.0: []}
    for i in sorted(range(len(placed)), key=placed.__getitem__):
        low, high = placed[i]
        if low in best and low < high and len(best[low]) + 1 > len(best.get(high, [])):
            best[high] = [*best[low], i]
    return best[1.0] if len(best.get(1.0, [])) > 1 else None


class GroupSet(NamedTuple):
    """Labels that belong together: their positions in the table, and their intervals."""

    members: list[int]
    placed: list[Interval]
    points: bool  # the labels are bare limits, and so may head cumulative shares


def find_blocks(names: Sequence[str]) -> list[GroupSet]:
    """Sort labels into the sets that each describe the whole population."""
    families: dict[str, list[dict[Label, int]]] = {}
    latest: dict[Label, int] = {}
    for i, name in enumerate(names):
        if (label := read_label(name)) is None:
            continue
        sets = families.setdefault(label.family, [{}])
        if label in sets[-1]:
            sets.append({})
        # "Top 5%" after Q1 to Q5 belongs with them.
        nested = not label.family and label.size and not sets[-1] and label.kind == "top"
        latest = latest if nested and latest and label not in latest else sets[-1]
        latest[label] = i
    blocks = []
    for members in (members for sets in families.values() for members in sets if len(members) > 1):
        placed, points = intervals(list(members)), next(iter(members)).kind == "point"
        if placed and (points or tiling(placed)):
            blocks.append(GroupSet(list(members.values()), placed, points))
    return blocks


def refuse_incomplete(names: Sequence[str]) -> None:
    """Raise if every label names a group, and yet they leave out part of the population."""
    labels = [label for name in names if (label := read_label(name))]
    sized = len(labels) == len(names) and any(label.size for label in labels)
    numbers = sorted(label.number for label in labels if label.kind == "rank" and label.family)
    if sized or (len(numbers) == len(names) and numbers != list(range(1, len(names) + 1))):
        raise DataError(
            f"The groups {listed(names, 12)} do not cover the whole population, or overlap. Add "
            "the missing group, or give their sizes with --population."
        )

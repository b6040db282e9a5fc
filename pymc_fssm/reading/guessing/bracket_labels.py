"""What one label says about the incomes between which its bracket lies."""

import math
import re
from functools import lru_cache
from typing import NamedTuple

from pymc_fssm.reading.cells import is_number
from pymc_fssm.reading.guessing.labels import read_label

# ruff: noqa: RUF001
_MULTIPLES = {
    1e7: "千万|천만|crores?",
    1e6: r"百万|백만|millions?|millones|milhões|milioni|millionen|mio|mln|mn|млн|juta|m",
    1e3: r"k|thousands?|tausend|tsd|mil|mila|тыс\w*|tys|ribu|千|천",
    1e4: "万|萬|만",
    1e5: "lakhs?|lacs?",
    1e8: "億|亿|억",
    1e9: "billions?|bn|mrd",
}
_AMOUNT = re.compile(
    r"(?P<minus>(?:^|(?<=to )|(?<=than )|(?<=under )|(?<=\bd[aei] )|(?<=\b[aà] )"
    r"|(?<=bis )|(?<=von )|(?<=unter ))[-−] ?)?"
    r"(?P<currency>[$€£¥₹₱]|us\$|r\$|rs\.?|rm|eur|usd|gbp)? ?"
    r"(?:(?P<over>[1-3])/(?P<under>[248])(?!\d)"
    r"|(?P<whole>\d{1,2}(?:,\d\d)+,\d{3}|[1-9]\d{0,2}(?:[ ,.'’]\d{3})+(?!\d)|\d+)"
    r"(?:[.,](?P<cents>\d\d?)(?!\d))?(?P<exponent>e[-+]?\d\d?)?)"
    rf"(?: ?(?P<unit>{'|'.join(_MULTIPLES.values())})(?![a-zà-ÿ]))?"
)
_BOUND = r"\s*(-?inf|-?\d+(?:\.\d+)?(?:e[-+]?\d\d?)?)\s*"
_INTERVAL = re.compile(rf"[(\[\]]{_BOUND}[,;]{_BOUND}[)\]\[]")  # as R and pandas write them
_NOT_ABOVE = re.compile(r"\bnot? (?:over|more|above|exceeding)|no más|не более")
_BELOW = re.compile(
    r"\bl[te]\b|under|less|below|up ?to|<|≤|lower|or loss|moins|inférieur|jusqu|unter|"
    r"\bbis\b|weniger|menos|"
    r"menor|minore|hasta|até|fino a|meno|minder|\btot\b|\bдо\b|менее|\bdo\b|kurang|alle\b|högst|"
    r"未満|以下|미만|이하|ต่ํากว่า|ไม่เกิน|^[-–~〜] ?\D?\d"
)
_ABOVE = re.compile(
    r"\bg[te]\b|over|more|above|\+|>|≥|\bup\b(?! to)|higher|greater|exceeding|plus|supérieur|mehr|"
    r"über|"
    r"\bab\b|más|\bmas\b|mayor|mais|acima|oltre|più|meer|свыше|более|powyżej|lebih|ke atas|"
    r"以上|超|이상|초과|มากกว่า|ขึ้นไป|\d\D{0,3}[-–~〜]$"
)
_NO_INCOME = re.compile(
    r"\W*(?:(?:with )?(?:no|nil|zero|without)[ -](?:[\w-]+ ){0,2}(?:income|earnings|wages?|agi)"
    r"(?: or loss)?|(?:sin ingresos?|sem rendimentos?|sans revenus?|(?:ohne|kein) einkommen)|"
    r"(?:negative|loss)(?: ?/ ?| or | and )(?:nil|no|zero)(?: income)?|(?:zero|nil) or (?:less|"
    r"negative|loss)|所得なし|収入なし|[$€£] ?0)(?: ?\(.{1,3}\)| ?\[.\])?\W*"
)
_MOST_WORDS = 9  # assumed: a longer label with two numbers in it is a sentence
_LOSSES = re.compile(r"\W*(?:loss(?:es)?|negative(?: (?:income|wealth|net worth))?)\W*")
_NO_MONEY = re.compile(
    r"%|percent|\d(?:st|nd|rd|th)\b|(?<!per )(?<!\ba )\byears?\b|\bage|años|\bans\b|jahre\b|歳|"
    r"\d세|лет\b|\bp\d\d?(?![\d,k]| \d|\.\d\d)|^p[\d.]+p[\d.]+$"  # P90 is no sum in pesos
)


class Bracket(NamedTuple):
    """Limits in money; an open end is infinite. `unit` is the multiple that the label names."""

    low: float
    high: float
    unit: float = 1


def _multiple(unit: str | None) -> float:
    named = (size for size, names in _MULTIPLES.items() if re.fullmatch(names, unit or ""))
    return next(named, 1)


def _amount(match: re.Match[str]) -> float:
    if match["over"]:
        return int(match["over"]) / int(match["under"])
    whole = re.sub(r"\D", "", match["whole"])
    size = float(f"{whole}.{match['cents'] or 0}{match['exponent'] or ''}")
    return size * _multiple(match["unit"])


def _between(text: str, first: re.Match[str], second: re.Match[str]) -> Bracket | None:
    low = -_amount(first) if first["minus"] else _amount(first)
    high = -_amount(second) if second["minus"] else _amount(second)
    unit = _multiple(second["unit"])
    # In "15-30K" the unit belongs to both ends, and in "500-1K" or "$1 to $10K" it does not.
    if not first["unit"] and not second["currency"] and low * unit < high:
        low *= unit
    if low >= high:
        return None
    return Bracket(-math.inf if "loss" in text else low, high, unit)


def _open_ended(text: str, match: re.Match[str]) -> Bracket | None:
    is_capped = bool(_NOT_ABOVE.search(text))
    is_below = is_capped or bool(_BELOW.search(text))
    is_above = not is_capped and bool(_ABOVE.search(text))
    if is_below == is_above:
        return None
    # "-999" alone means up to 999.
    is_negative = match["minus"] and re.search(r"[a-z]{4}", text)
    limit = -_amount(match) if is_negative else _amount(match)
    unit = _multiple(match["unit"])
    return Bracket(-math.inf, limit, unit) if is_below else Bracket(limit, math.inf, unit)


@lru_cache(10_000)
def read_bracket(label: str) -> Bracket | None:
    """Parse "Under $15,000", "10000-14999", "(0,1e+04]" or "No income"; None if it is none."""
    if len(label) > 100 or len(re.findall(r"[^\W\d]{3,}", label)) > _MOST_WORDS:
        return None
    text = re.sub(r"(?<=[未以万]) (?=[満上下円])", "", label.casefold())
    if _NO_INCOME.fullmatch(text.replace("_", " ")):
        return Bracket(0, 0)
    if _LOSSES.fullmatch(text):
        return Bracket(-math.inf, 0)
    if interval := _INTERVAL.fullmatch(text):
        low, high = map(float, interval.groups())
        return Bracket(low, high) if low < high else None
    text = text.replace("_", " ; ")
    if _NO_MONEY.search(text) or re.fullmatch(r"-?[\d.,]+", text):
        return None
    group = read_label(label) if "(" in label else None
    if group and group.kind == "rank" and (group.size or group.family == "q"):
        return None  # "Q1 (under $10,000)" is a quintile, whose limits are only a remark
    without_remarks = re.sub(r"[(\[][^()\[\]]*[)\]]", " ", text)
    return _from_amounts(without_remarks.strip()) or _from_amounts(text)


def _from_amounts(text: str) -> Bracket | None:
    amounts = list(_AMOUNT.finditer(text))
    if len(amounts) == 2:
        return _between(text, *amounts)
    return _open_ended(text, amounts[0]) if len(amounts) == 1 else None


def is_label(cell: str) -> bool:
    """Say whether a cell names a group by more than a bare number, which may be a value."""
    return (cell.endswith("+") or not is_number(cell)) and names_a_group(cell)


def names_a_group(label: str) -> bool:
    """Say whether a label is a bracket's, or that of a part of the population."""
    return bool(read_label(label) or read_bracket(label))

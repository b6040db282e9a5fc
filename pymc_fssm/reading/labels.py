"""What one label says about which part of the population its group is."""

import re
from functools import lru_cache
from typing import Literal, NamedTuple

from pymc_fssm.reading import words

# ruff: noqa: RUF001
UNITS = {"half": 2, "tercile": 3, "tertile": 3, "quartile": 4, "quarter": 4, "quintile": 5}
UNITS |= {"decile": 10, "vigintile": 20, "ventile": 20, "percentile": 100, "centile": 100}
UNITS |= {"quintil": 5, "dezil": 10, "decil": 10, "décile": 10, "quartil": 4, "kvintil": 5}
UNITS |= {"desil": 10, "五分位": 5, "十分位": 10, "五等分": 5, "10분위": 10}
_ORDINALS = "first second third fourth fifth sixth seventh eighth ninth tenth".split()  # noqa: SIM905
_FRACTIONS = {"third": 3, "fourth": 4, "fifth": 5, "tenth": 10}
_COUNTS = {"one": 1, "two": 2, "three": 3, "four": 4, "five": 5, "ten": 10, "twenty": 20}
_ROMAN = ["i", "ii", "iii", "iv", "v", "vi", "vii", "viii", "ix", "x"]
_STEMS = {"d": 10, "dec": 10, "qu": 5, "quint": 5}
_LOW = "lowest|bottom|poorest|lower|low"
_HIGH = "highest|top|richest|upper|wealthiest|high"
_POSITION = "|".join(
    [_LOW, _HIGH, "remaining ?top|next|middle|mid", *_ORDINALS, r"\d\d?(?:st|nd|rd|th)"]
)
_NUMBER = r"(\d{1,3}(?:[.,]\d{1,4})?)"
_UNIT = "|".join([*UNITS, *_FRACTIONS])
_POINT, _ABOVE_POINT = rf"p{_NUMBER}", "maior que o|mayor que el|above|over|>|≥"
# Other languages put the size first: "les 20 % les plus modestes", "10% más ricos".
_TRANSLATIONS = [
    (
        rf".*?{_NUMBER} ?%.*(?:modestes|pauvres|pobres|poveri|ärmsten|poorest|moins aisés).*",
        r"bottom \1",
    ),
    (rf".*?{_NUMBER} ?%.*(?:aisés|riches|ricos|ricchi|reichsten|richest).*", r"top \1"),
    # The World Bank's codes, such as SI.DST.FRST.20 and SI.DST.10TH.10.
    (r"^si[. ]dst[. ]frst[. ]([12]0)$", r"bottom \1"),
    (r"^si[. ]dst[. ]0?(\d+)(?:nd|rd|th)[. ]([12]0)$", r"\1th \2%"),
    (r"\b(?:unterste|ärmste)[nrs]?\b", "bottom"),
    (r"\b(?:oberste|reichste)[nrs]?\b", "top"),
    (r"^b ?(40|50|20|10)%?$", r"bottom \1"),
    (r"^m ?(40|60)%?$", r"middle \1"),
    (r"^t ?(20|10)%?$", r"top \1"),
    (r"\b(top|bottom) (one|five|ten|twenty) per", lambda m: f"{m[1]} {_COUNTS[m[2]]} per"),
    (r"^(?:inférieure?s? (?:à|au)|<) ?d ?1$", "d1"),
    (r"^(?:de |entre )?d ?(\d) (?:à|et|-) d ?(\d)$", r"d\2"),
    (r"^(?:supérieure?s? (?:à|au)|>) ?d ?9$", "d10"),
    (r"^percentiles (\d+)(?: |-|–| to )(\d+)$", r"\1-\2 percentiles"),
    (rf"^(?:(?:{_ABOVE_POINT}) ?)?{_POINT} (?:até o|hasta el|up to|à|bis) {_POINT}$", r"p\1p\2"),
    (rf"^(?:até o|hasta el|up to|below|under|<|≤) ?{_POINT}$", r"p0p\1"),
    (rf"^(?:{_ABOVE_POINT}) ?{_POINT}$", r"p\1p100"),
    (r".*?\b(\d\d?)(?:e|de|ste) (\d\d%).?groep.*", r"\1th \2"),
]
_BAND = re.compile(
    rf"(?:between |from )?(?P<p>p)?{_NUMBER}(?P<th>st|nd|rd|th)? ?%? ?(?:p|(?:-|–|to|&|and| ) ?p?)"
    rf"{_NUMBER}(?:st|nd|rd|th)? ?%?(?: ?(?:percentiles?|percent|per cent))?"
)
_MEASURE_WORDS = re.compile(
    r"\b(?:share|mean|average|avg|income|wealth|of|the|held|by|limit|threshold|cut.?off|point)s?\b"
)


class Label(NamedTuple):
    """What a label says. `size` is a fraction of the population, where the label gives one."""

    kind: Literal["rank", "middle", "top", "remaining", "next", "band", "point", "percentile"]
    number: float = 0  # the rank from 1, or where a band, a point or a percentile ends
    size: float | None = None
    family: str = ""  # labels of one table share it: "d" for D1 to D10


def _number(text: str) -> float:
    return float(text.replace(",", "."))


def unit_in(text: str) -> int | None:
    """Return how many groups a text speaks of, as in "by quintile" or "each fifth"."""
    named = {
        count
        for word, count in UNITS.items()
        if word in text.casefold() and word not in ("half", "quarter")
    }
    named |= {
        _FRACTIONS[word] for word in re.findall(r"(?:each|by) (fifth|tenth)", text.casefold())
    }
    return named.pop() if len(named) == 1 else None


def _worded(text: str) -> Label | None:
    """Read "Second decile", "Top 5 percent", "Next9", "Middle three quintiles" or "Lowest"."""
    match = re.search(
        rf"\b(?P<where>{_POSITION})(?: ?(?P<percent>pt ?\d+|\d+(?:[.,]\d+)?|"
        rf"\.\d+)(?![\d.,]* ?(?:{_UNIT})s\b)"
        rf"|(?: (?P<count>[2-9]|{'|'.join(_COUNTS)}))?(?:\b.{{0,30}}?)??\b(?P<unit>{_UNIT})s?\b|"
        r"\b)",
        text,
    )
    if not match or re.search(r"(?:low|high|upp)\w*.middle", text):
        return None
    where, unit, size = match["where"], match["unit"], None
    if match["percent"]:
        size = _number(match["percent"].replace("pt", "0.").replace(" ", "")) / 100
    elif unit:
        count = _COUNTS.get(match["count"]) or int(match["count"] or 1)
        size = count / (UNITS.get(unit) or _FRACTIONS[unit])
    elif (
        len(text.split()) > 3
        or re.search(r"\d\d(?!th)|/", text)
        or where in ("low", "high", "mid", "lower", "upper")
    ):
        return None
    if size is not None and not 0 < size < 1:
        return None
    if where.startswith("remaining") or where == "next":
        return Label("next" if where == "next" else "remaining", 0, size) if size else None
    if where.startswith("mid"):
        return Label("middle", 0, size)
    if re.fullmatch(_HIGH, where):
        return Label("top", 0, size)
    if re.fullmatch(_LOW, where):
        return Label("rank", 1, size)
    rank = _ORDINALS.index(where) + 1 if where in _ORDINALS else int(where[:-2])
    return (
        Label("percentile", rank / 100, family="p") if size == 0.01 else Label("rank", rank, size)
    )


def _band(text: str) -> Label | None:
    """Read "p50p90", "50-90%" or "81st to 90th percentiles"."""
    if not (band := _BAND.fullmatch(text)):
        return None
    low, high = _number(band[2]), _number(band[4])
    # Percentiles that are counted from 1, as in "11-20", include the first that is named.
    if low % 5 == 1 and not band["p"] and (band["th"] or high % 10 == 0 or low > 1):
        low -= 1
    elif low % 5 == 0 and high % 5 == 4 and high < 99 and not band["p"]:
        high += 1  # and those counted from 0, as in "20-39", include the last
    family = "between" if text.startswith("between") else ""
    return Label("band", high / 100, (high - low) / 100, family) if 0 <= low < high <= 100 else None


def _ranked(text: str) -> Label | None:
    """Read "Q1", "decile 3", "Group IV" or "Decile 1 - lowest"."""
    ranked = re.fullmatch(
        rf"(\D*?) ?(\d{{1,3}}|(?<![a-z])(?:{'|'.join(_ROMAN)})(?![a-z]))[.º°]? ?(\D*)", text
    )
    if not ranked or re.search(rf"(?:{_POSITION}|pt) ?\.?\d|\d(?:st|nd|rd|th)\b|%", text):
        return None
    stem = ranked[1].strip(" -.") or ranked[3].strip(" -.")
    count = next(
        (n for word, n in UNITS.items() if word in ranked[1] + ranked[3]), _STEMS.get(stem)
    )
    rank = int(ranked[2]) if ranked[2].isdecimal() else _ROMAN.index(ranked[2]) + 1
    if count is None and words.PLACE.search(stem):  # "Region 3" is a series, and no group
        return None
    if count == 100 and rank <= 100:
        return Label("percentile", rank / 100, family="p")
    if not 0 < rank <= (count or 100):
        return None
    suffix = re.sub(rf"{_LOW}|{_HIGH}|\W", "", ranked[3]) if ranked[1] else ""
    family = re.sub(rf"{_LOW}|{_HIGH}", "", stem) + suffix
    return Label("rank", rank, 1 / count if count else None, family.strip())


@lru_cache(10_000)
def read_label(label: str) -> Label | None:
    """Parse a group's label; None if it names no group."""
    if len(label) > 150 or {"gini", "statistic"} & set(words.measures_in(label)):
        return None
    whole = re.sub(r"(?<=[a-z])(?=[A-Z][a-z])", " ", label).casefold().replace("_", " ")
    text = re.sub(r"[(\[][^()\[\]]*[)\]]|[*†]", " ", whole).strip(" .:") or whole.strip("()[] ")
    for pattern, replacement in _TRANSLATIONS:
        text = re.sub(pattern, replacement, text)  # type: ignore[call-overload]
    bare = " ".join(_MEASURE_WORDS.sub(" ", words.MEASURES["error"].sub(" ", text)).split()).strip(
        ",:- "
    )
    if not re.fullmatch(r"\d+(?:st|nd|rd|th) \d+.*", bare) and (
        found := _band(bare)
    ):  # not "3rd 20%"
        return found
    if percentile := re.fullmatch(rf"p ?{_NUMBER}", bare):
        number = _number(percentile[1])
        return Label("percentile", number / 100, family="p") if 0 < number <= 100 else None
    if point := re.fullmatch(r"(?:[lx] ?)?(\d*[.,]\d+)|(\d+(?:[.,]\d+)?) ?%|(\d+)", text):
        value = _number(next(filter(None, point.groups())))
        return Label("point", value, family="%" if point[2] else "") if value <= 100 else None
    found = _ranked(bare) or _worded(text)
    # "First (20%)" and "Low income (20%)" give their size in brackets.
    size = re.search(rf"\({_NUMBER} ?%\)", whole)
    if found and found.size is None and size and 0 < _number(size[1]) < 100:
        return found._replace(size=_number(size[1]) / 100)
    return found


_MONEY = (
    r"(?:[$€£¥₹]|us\$|r\$|rs\.?|rm|eur|usd|gbp)? ?(\d{1,3}(?:[ ,.'’]\d{3})+|\d+(?:\.\d\d?)?) ?(k|"
    r"thousand|million|m|万)?(?![a-z])"
)
_BELOW = re.compile(
    r"under|less|below|up to|<|≤|lower than|moins|unter|bis unter|menos|hasta|or loss|未満"
)
_ABOVE = re.compile(r"over|more|above|\+|>|≥|\bup\b(?! to)|plus|mehr|más|higher|greater|以上")
_MULTIPLES = {"": 1, "k": 1e3, "thousand": 1e3, "万": 1e4, "m": 1e6, "million": 1e6}


@lru_cache(10_000)
def read_bracket(label: str) -> tuple[float, float] | None:
    """Parse "Under $15,000", "10000-14999" or "$200,000 and over"; an open end is infinite."""
    text = label.casefold().replace("_", " ; ")
    if (
        len(text) > 100
        or "%" in text
        or re.search(r"percent|\d(?:st|nd|rd|th)\b|\byears?\b|\bage", text)
        or re.search(r"\bp\d\d?(?![\d,k]| \d|\.\d\d)", text)  # a percentile, and not pesos
        or re.fullmatch(r"p[\d.]+p[\d.]+", text)
    ):
        return None
    group = read_label(label) if "(" in label else None
    if group and group.kind == "rank" and (group.size or group.family == "q"):
        return None  # "Q1 (under $10,000)" is a quintile, whose limits are only a remark
    amounts = [
        float(re.sub(r"[ ,.'’](?=\d{3})", "", digits)) * _MULTIPLES[unit]
        for digits, unit in re.findall(_MONEY, text)
    ]
    if len(amounts) == 2 and amounts[0] < amounts[1]:
        return -float("inf") if "loss" in text else amounts[0], amounts[1]
    if len(amounts) == 1 and (below := bool(_BELOW.search(text))) != bool(_ABOVE.search(text)):
        return (-float("inf"), amounts[0]) if below else (amounts[0], float("inf"))
    return None

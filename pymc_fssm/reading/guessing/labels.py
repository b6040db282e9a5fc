"""What one label says about which part of the population its group is."""

import re
from functools import lru_cache
from typing import Literal, NamedTuple

from pymc_fssm.reading.guessing import words

# ruff: noqa: RUF001
_UNITS = {
    "half": 2,
    **dict.fromkeys(["tercile", "tertile"], 3),
    **dict.fromkeys(["quartile", "quarter", "quartil", "cuartil", "kvartil", "四分位"], 4),
    **dict.fromkeys(["quintile", "quintil", "kvintil", "kuintil", "квинтил", "kwintiel"], 5),
    **dict.fromkeys(["五分位", "五等分"], 5),
    **dict.fromkeys(["decile", "dezil", "decil", "décile", "desil", "deciel", "децил"], 10),
    **dict.fromkeys(["十分位", "十等分"], 10),
    **dict.fromkeys(["vigintile", "ventile"], 20),
    **dict.fromkeys(["percentile", "centile", "percentil", "perzentil", "persentil"], 100),
}
_ORDINALS = "first second third fourth fifth sixth seventh eighth ninth tenth".split()  # noqa: SIM905
# The stems of the ordinals in Spanish, Portuguese, Italian, French and German.
_FOREIGN_ORDINALS = [
    "prim(?:er|eir)?|premi[eè]r|erst",
    "segund|second(?=[eo])|deuxièm|zweit",
    "tercer|terceir|terz|troisièm|dritt",
    "[cq]uart|quatrièm|viert",
    "quint|cinquièm|fünft",
    "se[xs]t|sixièm|sechst",
    "s[eé][pt]?tim|septièm|siebt",
    "o[cit]tav|huitièm|acht",
    "noven|non|neuvièm|neunt",
    "d[eé]cim|dixièm|zehnt",
]
_RUSSIAN_ORDINALS = "перв втор трет четв[её]рт пят шест седьм восьм девят десят"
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
_UNIT = "|".join([*_UNITS, *_FRACTIONS])
_FOREIGN_UNIT = r"(?=(?:[cq]u[ai][rn]til|d[eé][cz]il))"
_POINT = rf"p{_NUMBER}"
_ABOVE_POINT = "maior que o|mayor que el|above|over|>|≥"
_TRANSLATIONS = [
    (r"\b(?:lower|upper) (?:income )?(?:limit|bound\w*)s? (?:of|for) (?:the )?", ""),
    # Other languages put the size first: "les 20 % les plus modestes", "10% más ricos".
    (
        rf".*?{_NUMBER} ?%.*(?:modestes|pauvres|pobres?|poveri|ärmsten|poorest|moins aisés).*",
        r"bottom \1",
    ),
    (rf".*?{_NUMBER} ?%.*(?:aisés|riches|ricos?|ricchi|reichsten|richest).*", r"top \1"),
    # The World Bank's codes, such as SI.DST.FRST.20 and SI.DST.10TH.10.
    (r"^si[. ]dst[. ]frst[. ]([12]0)$", r"bottom \1"),
    (r"^si[. ]dst[. ]0?(\d+)(?:nd|rd|th)[. ]([12]0)$", r"\1th \2%"),
    (r"\b(?:unterste|ärmste)[nrs]?\b", "bottom"),
    (r"\b(?:oberste|reichste)[nrs]?\b", "top"),
    *(
        (rf"\bninety.{word} percentile", f"p9{digit}")
        for digit, word in enumerate(_ORDINALS[:9], 1)
    ),
    (r"^b ?(40|50|20|10)%?$", r"bottom \1"),
    (r"^m ?(40|60)%?$", r"middle \1"),
    (r"^t ?(20|10)%?$", r"top \1"),
    *(
        (rf"\b(top|bottom) {word} per", rf"\1 {_COUNTS[word]} per")
        for word in ("one", "five", "ten", "twenty")
    ),
    (r"^inférieure?s? au ([2-9])(?:e|ème) décile$", r"bottom \g<1>0"),
    (r"^(?:inférieure?s? (?:à|au)|<) ?d ?1$", "d1"),
    (r"^(?:de |entre )?d ?(\d) (?:à|et|-) d ?(\d)$", r"d\2"),
    (r"^(?:supérieure?s? (?:à|au)|>) ?d ?9$", "d10"),
    (r"^percentiles (\d+)(?: |-|–| to )(\d+)$", r"\1-\2 percentiles"),
    (rf"^(?:(?:{_ABOVE_POINT}) ?)?{_POINT} (?:até o|hasta el|up to|à|bis) {_POINT}$", r"p\1p\2"),
    (rf"^(?:até o|hasta el|up to|below|under|<|≤) ?{_POINT}$", r"p0p\1"),
    (rf"^(?:{_ABOVE_POINT}) ?{_POINT}$", r"p\1p100"),
    (r".*?\b(\d\d?)(?:e|de|ste) (\d\d%).?groep.*", r"\1th \2"),
    (r"\b(\d\d?)(?:st|nd|rd|th) (?:pc|pct|pctl|pctile|ptile|perc)\b", r"p\1"),
    (r"\b(?:pc|pct|pctl|pctile|ptile|perc) ?(\d\d?)$", r"p\1"),
    (rf"\b(\d\d?)\.?(?:er|[eè]re|re|[eè]me|e|[drtmvn]?o|a|°) {_FOREIGN_UNIT}", r"\1 "),
    *(
        (rf"\b(?:{stems})(?:[aeo]|es)? {_FOREIGN_UNIT}", f"{rank} ")
        for rank, stems in enumerate(_FOREIGN_ORDINALS, 1)
    ),
    *(
        (rf"^{stem}(?:ая|ья|ый|ой|ий)\b", f"{rank} -я")
        for rank, stem in enumerate(_RUSSIAN_ORDINALS.split(), 1)
    ),
    *((f"第{digit}", f"第{rank}") for rank, digit in enumerate("一二三四五六七八九十", 1)),
    (r"(第 ?\w{1,4}?)[・ ]?5分位", r"\1五分位"),
    (r"(第 ?\w{1,4}?)[・ ]10分位", r"\1十分位"),
]
_COMPILED_TRANSLATIONS = [(re.compile(pattern), text) for pattern, text in _TRANSLATIONS]
_BAND = re.compile(
    rf"(?:between |from )?(?P<p>p)?{_NUMBER}(?P<th>st|nd|rd|th)? ?%? ?(?:p|(?:-|–|to|&|and| ) ?p?)"
    rf"{_NUMBER}(?:st|nd|rd|th)? ?%?(?: ?(?:percentiles?|percent|per cent))?"
)
_WORDED = re.compile(
    rf"\b(?P<where>{_POSITION})(?:"
    rf" ?(?P<percent>pt ?\d+|\d+(?:[.,]\d+)?|\.\d+)(?![\d.,]* ?(?:{_UNIT})s\b)"
    rf"|(?: (?P<count>[2-9]|{'|'.join(_COUNTS)}))?(?:\b.{{0,30}}?)??\b(?P<unit>{_UNIT})s?\b"
    r"|\b)"
)
_RANKED = re.compile(rf"(\D*?) ?(\d{{1,3}}|(?<![a-z])(?:{'|'.join(_ROMAN)})(?![a-z]))[.º°]? ?(\D*)")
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
    text = text.casefold()
    everyday = ("half", "quarter")
    named = {count for word, count in _UNITS.items() if word in text and word not in everyday}
    named |= {_FRACTIONS[word] for word in re.findall(r"(?:each|by) (fifth|tenth)", text)}
    return named.pop() if len(named) == 1 else None


def _worded_size(match: re.Match[str]) -> float | None:
    if match["percent"]:
        return _number(match["percent"].replace("pt", "0.").replace(" ", "")) / 100
    if match["unit"]:
        count = _COUNTS.get(match["count"]) or int(match["count"] or 1)
        return count / (_UNITS.get(match["unit"]) or _FRACTIONS[match["unit"]])
    return None


def _worded(text: str) -> Label | None:
    """Read "Second decile", "Top 5 percent", "Next9", "Middle three quintiles" or "Lowest"."""
    match = _WORDED.search(text)
    if not match or re.search(r"(?:low|high|upp)\w*.middle", text):
        return None
    where = match["where"]
    size = _worded_size(match)
    if size is None:
        is_vague = where in ("low", "high", "mid", "lower", "upper")
        has_other_numbers = re.search(r"\d\d(?!th)|/", text)
        if is_vague or has_other_numbers or len(text.split()) > 3:
            return None
    elif not 0 < size < 1:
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
    if size == 0.01:
        return Label("percentile", rank / 100, family="p")
    return Label("rank", rank, size)


def _band(text: str) -> Label | None:
    """Read "p50p90", "50-90%" or "81st to 90th percentiles"."""
    band = _BAND.fullmatch(text)
    if not band or re.fullmatch(r"\d+(?:st|nd|rd|th) \d+.*", text):  # "3rd 20%" is a rank
        return None
    low = _number(band[2])
    high = _number(band[4])
    # Percentiles that are counted from 1, as in "11-20", include the first that is named.
    if low % 5 == 1 and not band["p"] and (band["th"] or high % 10 == 0 or low > 1):
        low -= 1
    elif low % 5 == 0 and high % 5 == 4 and high < 99 and not band["p"]:
        high += 1  # and those counted from 0, as in "20-39", include the last
    if not 0 <= low < high <= 100:
        return None
    family = "between" if text.startswith("between") else ""
    return Label("band", high / 100, (high - low) / 100, family)


def _ranked(text: str) -> Label | None:
    """Read "Q1", "decile 3", "Group IV" or "Decile 1 - lowest"."""
    ranked = _RANKED.fullmatch(text)
    if not ranked or re.search(rf"(?:{_POSITION}|pt) ?\.?\d|\d(?:st|nd|rd|th)\b|%", text):
        return None
    before, number, after = ranked.groups()
    stem = before.strip(" -.") or after.strip(" -.")
    count = next((n for word, n in _UNITS.items() if word in before + after), _STEMS.get(stem))
    rank = int(number) if number.isdecimal() else _ROMAN.index(number) + 1
    if count is None and words.PLACE.search(stem):  # "Region 3" is a series, and no group
        return None
    if count == 100 and rank <= 100:
        return Label("percentile", rank / 100, family="p")
    if not 0 < rank <= (count or 100):
        return None
    suffix = re.sub(rf"{_LOW}|{_HIGH}|\W", "", after) if before else ""
    family = re.sub(rf"{_LOW}|{_HIGH}", "", stem) + suffix
    return Label("rank", rank, 1 / count if count else None, family.strip())


def _band_from_the_top(text: str) -> Label | None:
    """Read "Top 10-5%" or "top 1-0.5%", as studies of top incomes write them."""
    match = re.search(rf"\btop ?{_NUMBER} ?%? ?(?:-|–|to) ?{_NUMBER} ?%", text)
    if not match:
        return None
    narrow, wide = sorted(_number(size) / 100 for size in match.groups())
    return Label("band", 1 - narrow, wide - narrow) if narrow < wide <= 1 else None


def _percentile(text: str) -> Label | None:
    """Read "P90", or the same after a variable's name, as in "pay p25"."""
    match = re.fullmatch(rf"p ?{_NUMBER}", text) or re.fullmatch(r"\D* p(\d\d(?:\.\d+)?)", text)
    if match and 0 < _number(match[1]) <= 100:
        return Label("percentile", _number(match[1]) / 100, family="p")
    return None


def _in_plain_words(whole: str) -> str:
    """Drop a label's remarks and footnote marks, and put it in English."""
    text = re.sub(r"[(\[][^()\[\]]*[)\]]|[*†]", " ", whole).strip(" .:") or whole.strip("()[] ")
    for pattern, replacement in _COMPILED_TRANSLATIONS:
        text = pattern.sub(replacement, text)
    return text


@lru_cache(10_000)
def read_label(label: str) -> Label | None:
    """Parse a group's label; None if it names no group."""
    if len(label) > 150 or {"gini", "statistic"} & set(words.measures_in(label)):
        return None
    whole = re.sub(r"(?<=[a-z])(?=[A-Z][a-z])", " ", label).casefold().replace("_", " ")
    text = _in_plain_words(whole)
    bare = _MEASURE_WORDS.sub(" ", words.MEASURES["error"].sub(" ", text))
    bare = " ".join(bare.split()).strip(",:- ")
    if found := _band(bare) or _band_from_the_top(text) or _percentile(bare):
        return found
    if point := re.fullmatch(r"(?:[lx] ?)?(\d*[.,]\d+)|(\d+(?:[.,]\d+)?) ?%|(\d+)", text):
        value = _number(next(filter(None, point.groups())))
        return Label("point", value, family="%" if point[2] else "") if value <= 100 else None
    found = _ranked(bare) or _worded(text)
    # "First (20%)" and "Low income (20%)" give their size in brackets.
    size = re.search(rf"\({_NUMBER} ?%\)", whole)
    if found and found.size is None and size and 0 < _number(size[1]) < 100:
        return found._replace(size=_number(size[1]) / 100)
    return found

"""Read period labels from cells, as publishers and spreadsheets spell them."""

import re
from collections.abc import Callable, Collection, Sequence
from datetime import datetime, timedelta
from functools import lru_cache
from itertools import pairwise

from pymc_fssm.arrays import Label
from pymc_fssm.data.calendar import MONTHS, read_spelling
from pymc_fssm.data.errors import DataError, listed

# ruff: noqa: RUF001

_NAMES = "|".join(month[:3] for month in MONTHS)
_CLOCK = re.compile(
    r"[ T]\d\d?:\d\d(:\d\d(\.\d+)?)?( ?[AP]M)?( ?(Z|UTC|[+-]\d\d:?\d\d))?$", re.IGNORECASE
)
_YEAR_FIRST = re.compile(
    r"(\d{4})[-/.年] ?(\d\d?)[-/.月] ?(\d\d?)[日.]?|(1[89]\d\d|20\d\d)(\d\d)(\d\d)"
)
_YEAR_LAST = re.compile(r"(\d\d?)([-/.]) ?(\d\d?)\2 ?(\d{4}|\d\d)")
_WORDED = ("%d %b %Y", "%b %d %Y", "%d %B %Y", "%B %d %Y", "%d %b %y", "%Y %b %d")
# A year and a run of months, as "Jan-Mar 2000" or as Japan's statistics code it: 2000000103.
_MONTH_RUN = re.compile(
    rf"(?P<year>\d{{4}})(?:00(?P<first>\d\d)(?P<last>\d\d)|年(?P<from>\d\d?)月?[-~〜](?P<to>\d\d?)月期?)"
    rf"|(?P<start>{_NAMES})\w* ?[-–] ?(?P<end>{_NAMES})\w* (?P<after>\d{{4}})",
    re.IGNORECASE,
)
_PERIOD_FOOTNOTE = re.compile(
    r"(?: ?(?:[*†‡§#]+|[(\[][^()\[\]]*[)\]])| \d{1,2}[/)]?,?"
    r"| ?[a-z]{1,2}[).]?| ?[epr]\d| (?:prov|est|rev|prel)\w*\.?)$",
    re.IGNORECASE,
)
_YEARS = re.compile(r"(?:(?:1[89]|20)[0-9][0-9] )+")
_BUDDHIST = 543  # years by which that era is ahead
_ERAS = {"昭和": 1925, "平成": 1988, "令和": 2018}
_ROMAN = {"I": 1, "II": 2, "III": 3, "IV": 4}
_ROMAN_PART = re.compile(r"(\d{4})[ ./-]?(IV|I{1,3})|(IV|I{1,3})[ ./-]?(\d{4})")
_WORDED_PART = re.compile(
    r"(?:(\d{4}),? ?)?([1-4])(?:st|nd|rd|th|er|e|\.)? ?(quart\w+|qtr|trimestre|half|semest\w+|"
    r"halbjahr)"
    r"(?:,? (?:of )?(\d{4}))?",
    re.IGNORECASE,
)
_SHORT_YEAR = re.compile(r"(FY ?|')(\d\d)|(FY ?)?(\d\d)([/–-])(\d\d)", re.IGNORECASE)
_PREFIX = re.compile(r"^(?:year|fye|cy|x|ye|y|income year|survey)[ _]?(?=\d{4})", re.IGNORECASE)


def _month_run(match: re.Match[str]) -> Label:
    year = int(match["year"] or match["after"])
    if match["start"]:
        first, last = (_NAMES.split("|").index(match[key].title()) + 1 for key in ("start", "end"))
    else:
        first, last = int(match["first"] or match["from"]), int(match["last"] or match["to"])
    if (first, last) in ((0, 0), (1, 12)):
        return year
    if last == first + 2 and last in (3, 6, 9, 12):
        return f"{year}Q{last // 3}"
    return f"{year}-{first:02}" if first == last <= 12 else None


def _full_year(digits: str) -> int:
    """Put a year of two digits between 1950 and 2049."""
    return int(digits) if len(digits) == 4 else 1950 + (int(digits) - 50) % 100


def _date(text: str, day_first: bool) -> datetime | None:
    if match := _YEAR_FIRST.fullmatch(text):
        fields = [int(part) for part in match.groups() if part]
    elif match := _YEAR_LAST.fullmatch(text):
        fields = [_full_year(match[4]), *(int(match[i]) for i in ((3, 1) if day_first else (1, 3)))]
    else:
        fields = []
    worded = re.sub(r"[\s,./-]+", " ", re.sub(r"(?<=\d)(st|nd|rd|th)\b", "", text))
    for layout in (
        ["%Y %m %d"] if fields else _WORDED * bool(re.search(_NAMES, text, re.IGNORECASE))
    ):
        try:
            return datetime.strptime(" ".join(map(str, fields)) or worded, layout)
        except ValueError:
            continue
    return None


def _special_period(text: str) -> Label:
    """Read years of two digits or of an era, and parts of years in words or Roman numerals."""
    if short := _SHORT_YEAR.fullmatch(text):
        if short[2]:
            return f"FY{_full_year(short[2])}" if short[1] != "'" else _full_year(short[2])
        if int(short[6]) == (int(short[4]) + 1) % 100:
            return f"{_full_year(short[4])}{short[5]}{short[6]}"
    if era := re.fullmatch(rf"({'|'.join(_ERAS)}) ?(\d\d?|元)年度?", text):
        return _ERAS[era[1]] + int(era[2].replace("元", "1"))
    if roman := _ROMAN_PART.fullmatch(text):
        return f"{roman[1] or roman[4]}Q{_ROMAN[roman[2] or roman[3]]}"
    if (part := _WORDED_PART.fullmatch(text)) and bool(part[1]) != bool(part[4]):
        return f"{part[1] or part[4]}{'Q' if part[3][0] in 'qQtT' else 'H'}{part[2]}"
    return None


@lru_cache(50_000)
def read_period(text: str, day_first: bool = True) -> Label:
    """Return a cell's period label, without its footnotes; None if it is no period."""
    if len(text) > 50 or not re.search(r"\d\d|年", text):
        return None
    text = _PREFIX.sub("", _CLOCK.sub("", text))
    while True:
        if year := re.fullmatch(r"(1|2)[,. '’]?(\d{3})(?:[.,]0+)?年?", text):
            number = int(year[1] + year[2])
            number -= _BUDDHIST * (2480 <= number <= 2620)
            return number if read_spelling(str(number)) else None
        if special := _special_period(text):
            return special
        if read_spelling(text):
            return text
        if run := _MONTH_RUN.fullmatch(text):
            return _month_run(run)
        if short := re.fullmatch(rf"({_NAMES})[- ](\d\d)", text, re.IGNORECASE):
            return f"{short[1]} {_full_year(short[2])}"
        if day := _date(text, day_first):
            return day
        text, marks = _PERIOD_FOOTNOTE.subn("", text)
        if not marks:
            return None


def is_period(text: str) -> bool:
    """Say whether a cell is a period under either order of day and month."""
    return read_period(text) is not None or read_period(text, False) is not None


def _without_footnote_digits(texts: list[str], footnotes: Collection[str]) -> list[str]:
    """Read 19961 as 1996, where it lies between its neighbours or the table has a footnote 1."""
    cut = [re.fullmatch(r"(\d{4})(\d\d?)", text) if not is_period(text) else None for text in texts]
    years = [
        int(own[1]) if own else read_period(text) for own, text in zip(cut, texts, strict=True)
    ]
    numbers = [year if isinstance(year, int) else -1 for year in years]
    repaired = list(texts)
    for i, own in enumerate(cut):
        near = sorted(numbers[j] for j in (i - 1, i + 1) if 0 <= j < len(texts))
        if own and near and near[0] > 0 and is_period(own[1]):
            between = len(near) == 2 and near[0] <= numbers[i] <= near[1]
            if between or (own[2] in footnotes and abs(numbers[i] - near[0]) <= 10):
                repaired[i] = own[1]
    return repaired


def _in_context(texts: list[str], footnotes: Collection[str]) -> list[str]:
    """Rewrite the labels whose meaning only the others settle."""
    if all(re.fullmatch(r"\d\d?", text) for text in texts):
        numbers = sorted(map(int, texts))
        # Counting has no such hole; 97, 98, 99, 00, 01 are years.
        if numbers[0] < 40 and max(b - a for a, b in pairwise([numbers[0], *numbers])) > 40:
            return [str(_full_year(text)) for text in texts]
    if all(_ROMAN_PART.fullmatch(text) for text in texts):
        parts = [str(read_period(text)) for text in texts]
        if all(part[-1] in "12" for part in parts):
            return [part.replace("Q", "H") for part in parts]
    return _without_footnote_digits(texts, footnotes)


def read_periods(
    written: Sequence[str], place: Callable[[int], str], dates: str | None, notes: list[str],
    footnotes: Collection[str] = (),
) -> list[Label]:  # fmt: skip
    """Read the labels of one series; plain numbers, such as 1, 2, 3, count too."""
    joined = " ".join(written) + " "
    if len(joined) == 5 * len(written) and _YEARS.fullmatch(joined):  # the usual case, quickly
        return list(map(int, written))
    texts = _in_context(list(written), footnotes)
    labels = _read_alike(texts, place, dates)
    surprising = [
        f"{old} as {label}"
        for old, text, label in zip(written, texts, labels, strict=True)
        if old != text
        or (isinstance(label, int | str) and str(label)[:4] not in old and str(label) != old)
    ]
    if surprising:
        notes.append(f"Periods were read so: {listed(surprising, 3)}.")
    return labels


def _read_alike(texts: list[str], place: Callable[[int], str], dates: str | None) -> list[Label]:
    orders = {"dmy": True, "mdy": False}
    readings = [
        [read_period(text, day_first) for text in texts]
        for order, day_first in orders.items()
        if dates in (None, order)
    ]
    whole = [labels for labels in readings if None not in labels]
    if len(whole) == 2 and whole[0] != whole[1]:
        i = next(i for i, pair in enumerate(zip(*whole, strict=True)) if pair[0] != pair[1])
        raise DataError(
            f"{place(i)}: {texts[i]!r} could have the day or the month first. Say which with "
            "--dates dmy or --dates mdy."
        )
    if whole:
        kinds = [isinstance(label, datetime) for label in whole[0]]
        if any(kinds) and not all(kinds):
            i = kinds.index(2 * sum(kinds) < len(kinds))
            raise DataError(
                f"{place(i)}: {texts[i]!r} is not written like the other periods. Use one form."
            )
        return whole[0]
    labels = min(readings, key=lambda labels: labels.count(None))
    counting = [re.fullmatch(r"-?\d{1,12}([.,]\d+)?", text) for text in texts]
    if 2 * labels.count(None) > len(labels) and all(counting):
        numbers = [float(text.replace(",", ".")) for text in texts]
        if min(numbers) > 15_000 and max(numbers) < 80_000:  # a spreadsheet's days, 1941 to 2119
            return [datetime(1899, 12, 30) + timedelta(days) for days in numbers]
        return list(numbers)
    i = labels.index(None)
    raise DataError(
        f"{place(i)}: {texts[i]!r} is not a period. Write it like 2024, 1994/95, 2024Q1, 2024-03 "
        "or 2024-03-31, name the right column with --time, or leave the row out with --range."
    )

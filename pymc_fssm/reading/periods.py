"""Read period labels from cells, as publishers and spreadsheets spell them."""

import re
from collections.abc import Collection, Sequence
from datetime import datetime, timedelta
from functools import lru_cache
from itertools import pairwise

from pymc_fssm.arrays import Label
from pymc_fssm.data.calendar import MONTHS, read_spelling
from pymc_fssm.data.errors import DataError, listed
from pymc_fssm.reading.cells import Place
from pymc_fssm.reading.doubts import Doubt, Offer
from pymc_fssm.reading.grid import Grid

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
_ERAS = {"昭和": 1925, "平成": 1988, "令和": 2018, "民國": 1911}
_ROMAN = {"I": 1, "II": 2, "III": 3, "IV": 4}
_ROMAN_PART = re.compile(r"(\d{4})[ ./-]?(IV|I{1,3})|(IV|I{1,3})[ ./-]?(\d{4})")
_WORDED_PART = re.compile(
    r"(?:(\d{4}),? ?)?([1-4])(?:st|nd|rd|th|er|e|\.)? ?(quart\w+|qtr|trimestre|half|semest\w+|"
    r"halbjahr)"
    r"(?:,? (?:of )?(\d{4}))?",
    re.IGNORECASE,
)
_SHORT_YEAR = re.compile(r"(FY ?|')(\d\d)|(FY ?)?(\d\d)([/–-])(\d\d)", re.IGNORECASE)
_PREFIX = re.compile(
    r"^(?:year|fye|cy|x|ye|yr?|income year|survey|año|année|ano|jahr|tahun|năm)[ _]?(?=\d{4})",
    re.IGNORECASE,
)
_WORD_FOR_YEAR = re.compile(r"(?<=\d{4}) ?(?:года?|г\.?|р\.|рік|년|r\.)$")
_PART_NUMBERS = {
    **{roman.lower(): number for roman, number in _ROMAN.items()},
    **{name.lower()[:size]: number for number, name in enumerate(MONTHS, 1) for size in (3, 9)},
}
# Assumed: a number such as 1412.3 or 186407 is an amount, and no month of so early a year.
_MONTH_AS_NUMBER = re.compile(r"(?!19|20)\d{4}(?:\.\d\d?|\d\d)")
_DAY_NUMBERS = (15_000, 80_000)  # assumed: a spreadsheet's days, from 1941 to 2119
_DECIMAL_YEAR = re.compile(r"(?:1[89]|20)\d\d(?:[.,]\d+)?")
_YEAR_IN_TEXT = re.compile(
    r"(?<![\d$€£])(?<!\d[.,])(?!(?<=[A-Za-z])19[0-4])"  # no amount, and no code such as S1901
    r"(?:19|20)\d\d(?: ?[/–-] ?(?:\d{4}|\d\d))?(?!\d|,\d{3}\b)"
)
_PART_IN_TEXT = re.compile(
    r"(?<![a-z])(?:q[1-4][ _-]?\d{4}|\d{4}q[1-4]|\d{4}[ ,-]+q[1-4]$"
    r"|[1-4](?:st|nd|rd|th|er|e|\.)? ?(?:quarter|quartal|trimestre|half|halbjahr),? (?:of )?\d{4}"
    r"|\d{4},? [1-4](?:st|nd|rd|th) (?:quarter|half)(?! of))"
)
_ORDINALS = {"first": "1st", "second": "2nd", "third": "3rd", "fourth": "4th"}
# Years in a title that are not the period of its figures.
_OTHER_YEARS = re.compile(
    r"\d{4}(?:[/–-]\d+)? (?:[\w-]+ ){0,2}(?:dollars|prices|euros|pounds|ppp)|\d{4} ?= ?100|"
    r"(?:prices|prix|precios|preisen?|euros|pesos) (?:of |de |von |constant\w* )*\d{4}|"
    r"\b(?:act|law|ley|lei|loi|\w*gesetz|decree|regulation|since|established|founded|base year)"
    r"(?: of| in| de| von|,|:)? (?:\d+/)?\d{4}|"
    r"\d{4}-\d\d-\d\d|\d\d?[./-]\d\d?[./-]\d{4}|http\S+|"
    r"(?:releas|publish|updat|revis|extract|download|source|fuente|fonte|quelle|©|filing).*",
    re.IGNORECASE,
)


def _month_run(match: re.Match[str]) -> Label:
    year = int(match["year"] or match["after"])
    if match["start"]:
        first = _PART_NUMBERS[match["start"].lower()]
        last = _PART_NUMBERS[match["end"].lower()]
    else:
        first = int(match["first"] or match["from"])
        last = int(match["last"] or match["to"])
    if (first, last) in ((0, 0), (1, 12)):
        return year
    if last == first + 2 and last in (3, 6, 9, 12):
        return f"{year}Q{last // 3}"
    return f"{year}-{first:02}" if first == last <= 12 else None


def _full_year(digits: str) -> int:
    """Put a year of two digits between 1950 and 2049."""
    return int(digits) if len(digits) == 4 else 1950 + (int(digits) - 50) % 100


def _date(text: str, day_first: bool) -> datetime | None:
    layouts: Sequence[str] = ["%Y %m %d"]
    if match := _YEAR_FIRST.fullmatch(text):
        plain = " ".join(str(int(part)) for part in match.groups() if part)
    elif match := _YEAR_LAST.fullmatch(text):
        month_and_day = match.group(3, 1) if day_first else match.group(1, 3)
        plain = " ".join([str(_full_year(match[4])), *month_and_day])
    elif re.search(_NAMES, text, re.IGNORECASE):
        plain = re.sub(r"(?<=\d)(st|nd|rd|th)\b", "", text)
        plain = re.sub(r"[\s,./-]+", " ", plain)
        layouts = _WORDED
    else:
        return None
    for layout in layouts:
        try:
            return datetime.strptime(plain, layout)
        except ValueError:
            continue
    return None


def _special_period(text: str) -> Label:
    """Read years of two digits or of an era, and parts of years in words or Roman numerals."""
    if short := _SHORT_YEAR.fullmatch(text):
        if short[2]:
            return _full_year(short[2]) if short[1] == "'" else f"FY{_full_year(short[2])}"
        if int(short[6]) == (int(short[4]) + 1) % 100:
            return f"{_full_year(short[4])}{short[5]}{short[6]}"
    if era := re.fullmatch(rf"({'|'.join(_ERAS)}) ?(\d{{1,3}}|元)年[度分]?", text):
        return _ERAS[era[1]] + int(era[2].replace("元", "1"))
    span = re.fullmatch(r"((?:19|20)\d\d) to ((?:19|20)\d\d)", text)
    if span and int(span[2]) == int(span[1]) + 1:
        return f"{span[1]}-{span[2]}"
    if roman := _ROMAN_PART.fullmatch(text):
        return f"{roman[1] or roman[4]}Q{_ROMAN[roman[2] or roman[3]]}"
    part = _WORDED_PART.fullmatch(text)
    if part and bool(part[1]) != bool(part[4]):
        is_quarter = part[3][0] in "qQtT"
        return f"{part[1] or part[4]}{'Q' if is_quarter else 'H'}{part[2]}"
    return None


def _without_footnotes(text: str, day_first: bool) -> Label:
    """Read a period that has no footnote marks."""
    if year := re.fullmatch(r"(1|2)[,. '’]?(\d{3})(?:[.,]0+)?年?", text):
        number = int(year[1] + year[2])
        if 2480 <= number <= 2620:
            number -= _BUDDHIST
        return number if read_spelling(str(number)) else None
    if special := _special_period(text):
        return special
    if read_spelling(text):
        return None if _MONTH_AS_NUMBER.fullmatch(text) else text
    if run := _MONTH_RUN.fullmatch(text):
        return _month_run(run)
    if short := re.fullmatch(rf"({_NAMES})[- ](\d\d)", text, re.IGNORECASE):
        return f"{short[1]} {_full_year(short[2])}"
    return _date(text, day_first)


@lru_cache(50_000)
def read_period(text: str, day_first: bool = True) -> Label:
    """Return a cell's period label, without its footnotes; None if it is no period."""
    if len(text) > 50 or not re.search(r"\d\d|年", text):
        return None
    text = _PREFIX.sub("", _CLOCK.sub("", text))
    while (label := _without_footnotes(_WORD_FOR_YEAR.sub("", text), day_first)) is None:
        text, marks = _PERIOD_FOOTNOTE.subn("", text)
        if not marks:
            return None
    return label


def is_period(text: str) -> bool:
    """Say whether a cell is a period under either order of day and month."""
    return read_period(text) is not None or read_period(text, False) is not None


def is_period_alone(text: str) -> bool:
    """Say whether a cell is a period and no more, unlike the heading "2019 Dollars"."""
    is_year = isinstance(read_period(text), int)
    return is_period(text) and not (is_year and re.search(r"\d [^\W\d]{3}[^.]*$", text))


def is_decimal_year(text: str) -> bool:
    """Say whether a cell could be a time such as 2010.45."""
    return _DECIMAL_YEAR.fullmatch(text) is not None


def _parts_of_years(text: str) -> set[str]:
    """Find the quarters and halves, such as "Q2", that a text names beside a year."""
    text = text.lower()
    for word, ordinal in _ORDINALS.items():
        text = text.replace(word, ordinal)
    parts = set()
    for found in _PART_IN_TEXT.findall(text):
        number = re.sub(r"\d{4}(?!\d)|\D", "", found)
        parts.add(("H" if "hal" in found else "Q") + number)
    return parts


def periods_in(text: str) -> list[str]:
    """List the periods that a title or a file's name gives to its figures."""
    if is_period_alone(text):
        return [text]
    text = _OTHER_YEARS.sub(" ", text)
    outside_brackets = re.sub(r"[(\[][^()\[\]]*[)\]]", " ", text)
    matches = _YEAR_IN_TEXT.findall(outside_brackets) or _YEAR_IN_TEXT.findall(text)
    years = []
    for match in matches:  # 2021/22 goes by its first year, and 1967-2024 names two periods
        named = re.findall(r"\d{4}", match)
        years += [match] if len(named) == 2 and is_period(match) else named
    parts = _parts_of_years(text)
    if len(set(years)) == 1 and len(parts) == 1:
        return [years[0] + parts.pop()]
    return list(dict.fromkeys(years))


@lru_cache(10_000)
def period_of_header(text: str) -> str:
    """Return the period in a header such as "income_2019", or else the header as it is."""
    found = [] if is_period(text) else periods_in(text)
    return found[0] if len(found) == 1 and not text[:1].isdigit() else text


def is_part_of_year(text: str) -> bool:
    """Say whether a cell could be a quarter, a half or a month, such as 2, Q2, II or March."""
    return text.lower().strip(".") in _PART_NUMBERS or bool(re.fullmatch(r"\D*\d\d?\D*", text))


def is_month_name(text: str) -> bool:
    """Say whether a cell names a month in English."""
    return text.lower().strip(".") in _PART_NUMBERS and text.upper() not in _ROMAN


def join_part(year: str, part: str, unit: str) -> str:
    """Join a year and the cell of its quarter, half or month; `unit` is "Q", "H" or "M"."""
    number = _PART_NUMBERS.get(part.lower().strip(".")) or re.sub(r"\D", "", part)
    return f"{read_period(year) or year}{unit}{number}" if number else year


def _without_footnote_digits(texts: list[str], footnotes: Collection[str]) -> list[str]:
    """Read 19961 as 1996, where it lies between its neighbours or the table has a footnote 1."""
    glued = [re.fullmatch(r"((?:19|20)\d\d)(\d\d?)(?:[ ,]+\d\d?)*", text) for text in texts]
    plain_years = sum(isinstance(read_period(text), int) for text in texts)
    if not plain_years:  # 200112 is then a month
        return texts
    labels = [
        int(match[1]) if match else read_period(text)
        for match, text in zip(glued, texts, strict=True)
    ]
    repaired = list(texts)
    for i, match in enumerate(glued):
        neighbours = [labels[j] for j in (i - 1, i + 1) if 0 <= j < len(texts)]
        near = sorted(label for label in neighbours if isinstance(label, int))
        if not match or not near or len(near) < len(neighbours):
            continue
        year = int(match[1])
        lies_between = len(near) == 2 and near[0] <= year <= near[1]
        if lies_between or (match[2] in footnotes and abs(year - near[0]) <= 10):
            repaired[i] = match[1]
    return repaired


def _in_context(texts: list[str], footnotes: Collection[str]) -> list[str]:
    """Rewrite the labels whose meaning only the others settle."""
    if all(re.fullmatch(r"\d\d?", text) for text in texts):
        numbers = sorted(map(int, texts))
        widest = max((later - earlier for earlier, later in pairwise(numbers)), default=0)
        # Counting has no such hole; 97, 98, 99, 00, 01 are years.
        if numbers[0] < 40 and widest > 40:
            return [str(_full_year(text)) for text in texts]
    if all(_ROMAN_PART.fullmatch(text) for text in texts):
        parts = [str(read_period(text)) for text in texts]
        if all(part[-1] in "12" for part in parts):
            return [part.replace("Q", "H") for part in parts]
    return _without_footnote_digits(texts, footnotes)


def read_periods(
    written: Sequence[str], place: Place, grid: Grid, dates: str | None, notes: list[str]
) -> list[Label]:
    """Read the labels of one series; plain numbers, such as 1, 2, 3, count too.

    `dates` is "dmy" or "mdy", where the user has said which.
    """
    joined = " ".join(written) + " "
    if len(joined) == 5 * len(written) and _YEARS.fullmatch(joined):  # the usual case, quickly
        return list(map(int, written))
    texts = _in_context(list(written), grid.footnotes)
    labels = _read_alike(texts, place, dates, grid.epoch)
    surprising = []
    for old, text, label in zip(written, texts, labels, strict=True):
        is_respelt = isinstance(label, int | str) and str(label)[:4] not in old
        if old != text or is_respelt:
            surprising.append(f"{old} as {label}")
    if surprising:
        notes.append(f"Periods were read so: {listed(surprising, 3)}.")
    return labels


def _as_numbers(texts: list[str], labels: list[Label], epoch: datetime) -> list[Label] | None:
    """Read counted periods, decimal years, or a spreadsheet's day numbers; None if not such."""
    if not all(re.fullmatch(r"-?\d{1,12}([.,]\d+)?", text) for text in texts):
        return None
    numbers = [float(text.replace(",", ".")) for text in texts]
    are_alike = len(set(map(type, labels))) == 1 and None not in labels
    if all(map(is_decimal_year, texts)) and not are_alike:
        return list(numbers)
    if 2 * labels.count(None) <= len(labels):
        return None
    if _DAY_NUMBERS[0] < min(numbers) and max(numbers) < _DAY_NUMBERS[1]:
        return [epoch + timedelta(days) for days in numbers]
    return [int(number) if number.is_integer() else number for number in numbers]


def _read_alike(texts: list[str], place: Place, dates: str | None, epoch: datetime) -> list[Label]:
    """Read all labels in one way, and refuse them if there is none, or more than one."""
    orders = [dates] if dates else ["dmy", "mdy"]
    readings = [[read_period(text, order == "dmy") for text in texts] for order in orders]
    labels = min(readings, key=lambda reading: reading.count(None))
    if numbers := _as_numbers(texts, labels, epoch):
        return numbers
    if None in labels:
        i = labels.index(None)
        raise DataError(
            f"{place(i)}: {texts[i]!r} is not a period. Write it like 2024, 1994/95, 2024Q1, "
            "2024-03 or 2024-03-31."
        )
    other = readings[-1]
    if None not in other and other != labels:
        i = next(i for i, label in enumerate(labels) if label != other[i])
        raise Doubt(
            f"{place(i)}: {texts[i]!r} could have the day or the month first; --dates says which.",
            [Offer("the day first", {"dates": "dmy"}), Offer("the month first", {"dates": "mdy"})],
        )
    are_dates = [isinstance(label, datetime) for label in labels]
    if any(are_dates) and not all(are_dates):
        dates_are_few = 2 * sum(are_dates) < len(labels)
        i = are_dates.index(dates_are_few)
        raise DataError(
            f"{place(i)}: {texts[i]!r} is not written like the other periods. Use one form."
        )
    return labels

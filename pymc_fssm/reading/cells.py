"""Read numbers and periods from cells, as publishers and spreadsheets spell them."""

import re
from collections.abc import Callable, Sequence
from datetime import datetime, timedelta
from functools import lru_cache
from typing import Any

import numpy as np

from pymc_fssm.arrays import Array
from pymc_fssm.data.calendar import MONTHS, read_spelling
from pymc_fssm.data.errors import DataError

# ruff: noqa: RUF001
_MISSING = re.compile(
    r"[.:…–—−?*_ -]*|: ?[a-z]{1,3}|[(\[]?(n[./]? ?[ad]\.?|nan|null|none|nil|missing|unknown|"
    r"not available|[xzsdcb]|k\.? ?a\.?|#n/a|#nv|<na>|\\n)[)\]]?",
    re.IGNORECASE,
)
_FOOTNOTE = r"(?: ?(?:[*†‡§#]+|[(\[][^()\[\]]{1,16}[)\]]|[a-z]{1,3}[).]?|\d\))| \d{1,2}/)"
_NUMBER = re.compile(
    r"(?P<open>\()?(?P<sign>[-+−–]?) ?(?:[$€£¥]|us\$|eur|usd)? ?(?P<late>-?)"
    r"(?P<digits>\d{1,3}(?:[ '’]\d{3})+(?:[.,]\d+)?|[.,]?\d[\d.,]*)(?P<exponent>e[-+]?\d+)?"
    rf"(?P<percent> ?%)?(?: ?[$€£¥円])?(?(open)\))(?P<trail>-?){_FOOTNOTE}{{0,3}}",
    re.IGNORECASE,
)
_SPELLED = {
    mark: re.compile(rf"(?:[1-9]\d{{0,2}}(?:\{other}\d{{2,3}})*\{other}\d{{3}}|\d*)(?:\{mark}\d*)?")
    for mark, other in (".,", ",.")
}


def is_missing(text: str) -> bool:
    """Say whether a cell is empty or holds a mark for "not available"."""
    return _MISSING.fullmatch(text) is not None


def is_number(text: str) -> bool:
    """Say whether a cell holds a number, whatever its decimal mark."""
    return _NUMBER.fullmatch(text) is not None


def _decimal_mark(
    digits: dict[int, str], delimiter: str | None, place: Callable[[int], str]
) -> str:
    """Find the one decimal mark under which every number can be read."""
    unfit = {
        mark: next((i for i, text in digits.items() if not spelled.fullmatch(text)), None)
        for mark, spelled in _SPELLED.items()
    }
    point, comma = unfit["."], unfit[","]
    if point is not None and comma is not None:
        raise DataError(
            f"{place(max(point, comma))}: {digits[max(point, comma)]!r} does not use the decimal "
            f"mark of {digits[min(point, comma)]!r} ({place(min(point, comma))}), or is no "
            "number. Use one decimal mark throughout."
        )
    if point is not None or comma is not None:
        return "," if point is not None else "."
    # Only forms like 1.234 and 1,234 are left.
    marked = [i for i, text in digits.items() if not text.isdecimal()]
    if not marked or delimiter in (",", None):
        return "."
    if len(marked) == len(digits) and len({re.sub(r"\d", "", digits[i]) for i in marked}) == 1:
        return re.sub(r"\d", "", digits[marked[0]])  # the shares come out the same either way
    raise DataError(
        f"{place(marked[0])}: {digits[marked[0]]!r} could have a decimal mark or a thousands "
        "separator. Say which with --decimal . or --decimal ,"
    )


def read_numbers(
    texts: Sequence[str], place: Callable[[int], str], delimiter: str | None, decimal: str | None
) -> Array:
    """Read cells that share a decimal mark; `place` names the i-th for messages."""
    matches = {}
    for i, text in enumerate(texts):
        if match := _NUMBER.fullmatch(text):
            matches[i] = match
        elif not is_missing(text):
            raise DataError(
                f"{place(i)}: {text!r} is not a number. Correct it, or leave the cell empty."
            )
    digits = {i: re.sub(r"[ '’]", "", match["digits"]) for i, match in matches.items()}
    mark = decimal or _decimal_mark(digits, delimiter, place)
    values = np.full(len(texts), np.nan)
    for i, match in matches.items():
        plain = digits[i].replace("," if mark == "." else ".", "").replace(",", ".")
        if not _SPELLED[mark].fullmatch(digits[i]) or np.isinf(
            size := float(plain + (match["exponent"] or ""))
        ):
            raise DataError(
                f"{place(i)}: {texts[i]!r} is not a finite number with the decimal mark {mark!r}."
            )
        negative = (
            match["open"] or match["late"] or match["trail"] or match["sign"] not in ("", "+")
        )
        values[i] = -size if negative else size
    return values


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
    r"| ?[a-z]{1,2}[).]?| (?:prov|est|rev|prel)\w*\.?)$",
    re.IGNORECASE,
)


def _month_run(match: re.Match[str]) -> Any:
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
    return int(digits) if len(digits) == 4 else datetime.strptime(digits, "%y").year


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


@lru_cache(50_000)
def read_period(text: str, day_first: bool = True) -> Any:
    """Return a cell's period label, without its footnotes; None if it is no period."""
    if len(text) > 50 or not re.search(r"\d\d", text):
        return None
    text = _CLOCK.sub("", text)
    while True:
        if year := re.fullmatch(r"(1|2)[,. '’]?(\d{3})(?:[.,]0+)?年?", text):
            return int(year[1] + year[2]) if read_spelling(year[1] + year[2]) else None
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


def read_periods(texts: Sequence[str], place: Callable[[int], str], dates: str | None) -> list[Any]:
    """Read period labels; plain numbers, such as 1, 2, 3, count too."""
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
    counting = [re.fullmatch(r"-?\d+([.,]\d+)?", text) for text in texts]
    if 2 * labels.count(None) > len(labels) and all(counting):
        numbers = [float(text.replace(",", ".")) for text in texts]
        if min(numbers) > 15_000 and max(numbers) < 80_000:  # a spreadsheet's days, 1941 to 2119
            return [datetime(1899, 12, 30) + timedelta(days) for days in numbers]
        return numbers
    i = labels.index(None)
    raise DataError(
        f"{place(i)}: {texts[i]!r} is not a period. Write it like 2024, 1994/95, 2024Q1, 2024-03 "
        "or 2024-03-31; or name the right column with --time."
    )

"""Put period labels on an even calendar, and make labels for gaps and for the future."""

import math
import re
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from datetime import date
from fractions import Fraction
from functools import lru_cache, partial
from typing import Any

import numpy as np
import pandas as pd

from pymc_fssm.arrays import Array, Integers
from pymc_fssm.data.errors import MOST_PERIODS, DataError

MONTHS = [
    *("January", "February", "March", "April", "May", "June", "July"),
    *("August", "September", "October", "November", "December"),
]
LONGEST_SPAN = 9  # years
_DAYS_A_YEAR = 365.2425
# Assumed. Dates that wander over no more than this part of a year, or of a quarter, are yearly or
# quarterly; at a half they could as well be twice as frequent.
_MOST_SCATTER = 0.45
_SHORTEST_MONTH = 10  # days between the nearest two dates of a monthly series; weeks are shorter
_NANOSECOND_DATES = np.array(["1677-09-22", "2262-04-11"], "datetime64[us]")
_YEAR = r"(?P<year>(?:1\d|2[01])\d\d)"
_GAP = r"[\s:._/,-]*"
_MONTH_NAME = "(?P<name>" + "|".join(f"{m[:3]}(?:{m[3:]})?" for m in MONTHS) + "|sept)"
_QUARTER = r"(?:q|qtr|quarter|t|k)\s*(?P<part>[1-4])"
# Periods per year, and the spellings. Spans come first: 1994-95 is no month.
_SPELLINGS = [
    (1, rf"(?:fy\s*)?{_YEAR}\s*[/–-]\s*(?P<next>\d\d|\d{{4}})"),  # noqa: RUF001
    (1, rf"(?:fy|yr?)?\s*{_YEAR}(?:年度?)?"),
    (4, rf"{_YEAR}{_GAP}{_QUARTER}"),
    (4, rf"{_QUARTER}{_GAP}{_YEAR}"),
    (4, rf"(?P<part>[1-4])q{_GAP}{_YEAR}"),
    (4, rf"{_YEAR}{_GAP}(?P<part>[1-4])q"),
    (2, rf"{_YEAR}{_GAP}[hs](?P<part>[12])"),
    (12, rf"{_YEAR}(?:{_GAP}m|[./-]|年)(?P<part>0?[1-9]|1[0-2])月?"),
    (12, rf"{_YEAR}(?P<part>0[1-9]|1[0-2])"),
    (12, rf"(?P<part>0?[1-9]|1[0-2])[./-]{_YEAR}"),
    (12, rf"{_MONTH_NAME}{_GAP}{_YEAR}"),
    (12, rf"{_YEAR}{_GAP}{_MONTH_NAME}"),
]
_PATTERNS = [(count, re.compile(pattern, re.IGNORECASE)) for count, pattern in _SPELLINGS]


@dataclass(frozen=True)
class Calendar:
    """An even run of periods that covers some labels."""

    labels: tuple[Any, ...]  # one for each period, gaps included
    positions: Integers  # where each of the given labels lies
    per_year: int | None  # periods in a year, where the labels say so and it is whole
    label_at: Callable[[int], Any]  # by position, past the end too

    def following(self, count: int) -> list[Any]:
        """Return the labels of the next `count` periods."""
        labels = [self.label_at(len(self.labels) + i) for i in range(count)]
        return list(label_array(labels)) if labels and _are_dates(labels) else labels


def _are_dates(labels: Sequence[Any]) -> bool:
    return all(isinstance(label, np.datetime64 | date) for label in labels)


def label_array(labels: Sequence[Any]) -> np.ndarray:
    """Put labels in an array. Dates are in nanoseconds if all fit, and else in microseconds.

    Nanoseconds reach only from 1677 to 2262, and NumPy wraps around in silence beyond that.
    """
    if not len(labels) or not isinstance(labels[0], np.datetime64):
        return np.array(labels)
    coarse = np.array(labels, "datetime64[us]")
    fits = _NANOSECOND_DATES[0] <= coarse.min() and coarse.max() <= _NANOSECOND_DATES[1]
    return np.array(labels, "datetime64[ns]") if fits else coarse


def show(label: Any) -> str:
    """Write a label as people do."""
    if isinstance(label, np.datetime64 | date):
        return str(pd.Timestamp(label)).removesuffix(" 00:00:00")
    return str(label)


def _span(match: re.Match[str]) -> int:
    """Return by how many years a label such as 1994/95 or 2004-2006 ends after it begins."""
    last = match.groupdict().get("next")
    return (int(last) - int(match["year"])) % 10 ** len(last) if last else 0


def read_spelling(text: str) -> list[tuple[int, int, re.Match[str]]]:
    """List the ways to read `text`: periods per year, the period's number, and the match."""
    readings = []
    for count, pattern in _PATTERNS:
        if match := pattern.fullmatch(text):
            fields = match.groupdict()
            year = int(match["year"])
            if "next" in fields and not 1 <= _span(match) <= LONGEST_SPAN:
                continue
            part = int(fields.get("part", 1)) - 1
            if "name" in fields:
                part = [month[:3] for month in MONTHS].index(match["name"][:3].title())
            readings.append((count, year * count + part, match))
    return readings


def _respell(match: re.Match[str], count: int, number: int) -> str:
    """Write period `number` in the style of a matched label."""
    year, part = divmod(number, count)
    text = match.string
    for field in sorted(match.groupdict(), key=match.start, reverse=True):
        old = match[field]
        new = {
            "year": str(year),
            "next": str(year + _span(match))[-len(old) :],
            "part": str(part + 1).zfill(len(old)),
            "name": MONTHS[part][: 3 if len(old) == 3 else None],
        }[field]
        text = text[: match.start(field)] + new + text[match.end(field) :]
    return text


# The labels as whole numbers of some unit, the units in a year, and the way back to a label.
_Scale = tuple[list[int], int | None, Callable[[int], Any]]


def _text_scale(texts: list[str]) -> _Scale | None:
    readings = [
        {count: (n, match) for count, n, match in reversed(read_spelling(t))} for t in texts
    ]
    for count in (1, 2, 4, 12):
        if all(count in reading for reading in readings):
            numbers, matches = zip(*(reading[count] for reading in readings), strict=True)
            # 2003-06 and 2004-06 are months, and 2015-2020 below single years is their average.
            spans = {max(_span(match), 1) for match in matches}
            if len(spans) == 1 or (
                count == 1 and min(spans) > 1 and all(len(r) == 1 for r in readings)
            ):
                return list(numbers), count, partial(_respell, matches[-1], count)
    return None


def _months_later(start: np.datetime64, day: int, count: int) -> np.datetime64:
    """Move on by `count` months, to this `day` of the month, or to the last of a shorter one."""
    month = start.astype("datetime64[M]") + np.timedelta64(count, "M")
    last_day = month + np.timedelta64(1, "M") - np.timedelta64(1, "D")
    time_of_day = start - start.astype("datetime64[D]")
    return min(month + np.timedelta64(day - 1, "D"), last_day) + time_of_day


def _is_evenly_spaced(numbers: Sequence[int]) -> bool:
    """Say whether every gap between some numbers is a multiple of the least."""
    gaps = np.diff(np.unique(numbers)).tolist()
    return len(gaps) > 1 and math.gcd(*gaps) == min(gaps)


def _nearly_even(years: Array) -> tuple[list[int], int] | None:
    """Number times (T,), in years, that fall about once a year, half, quarter or month.

    Also returns how many of those periods a year has. The first time is number 0.
    """
    for per_year in (1, 2, 4, 12):
        elapsed = (years - years[0]) * per_year
        numbers = np.round(elapsed).astype(int)
        are_apart = len(set(numbers.tolist())) == len(set(years.tolist()))
        if are_apart and np.ptp(elapsed - numbers) <= _MOST_SCATTER:
            return numbers.tolist(), per_year
    return None


def _wandering_scale(dates: pd.DatetimeIndex, months: list[int]) -> _Scale | None:
    """Find the calendar of uneven dates, such as last working days or a survey's fieldwork."""
    start = dates[0].to_datetime64().astype("datetime64[us]")
    days = (dates.to_numpy().astype("datetime64[us]") - start) / np.timedelta64(1, "D")
    if len(set(days)) < 2 or np.diff(np.unique(days)).min() < _SHORTEST_MONTH:
        return None
    later = partial(_months_later, start, 31 if dates.day.min() >= 25 else dates[0].day)
    if scale := _nearly_even(days / _DAYS_A_YEAR):
        numbers, per_year = scale
        return numbers, per_year, lambda number: later(number * 12 // per_year)
    return (months, 12, later) if len(set(months)) == len(set(days)) else None


def _date_scale(dates: pd.DatetimeIndex) -> _Scale:
    first = dates[0]
    months = [12 * (day.year - first.year) + day.month - first.month for day in dates]
    start = first.to_datetime64().astype("datetime64[us]")
    is_same_time = len(set(dates.time)) == 1
    if dates.is_month_end.all() or (len(set(dates.day)) == 1 and is_same_time):
        day = 31 if dates.is_month_end.all() else first.day
        exact = months, 12, partial(_months_later, start, day)
        is_uneven = len(set(months)) > 2 and not _is_evenly_spaced(months)
        wandering = _wandering_scale(dates, months) if is_uneven else None
        return wandering if wandering and wandering[1] == 1 else exact
    unit = np.timedelta64(1, "D" if is_same_time else "s")
    counts = ((dates.to_numpy().astype("datetime64[us]") - start) // unit).tolist()
    wandering = None if _is_evenly_spaced(counts) else _wandering_scale(dates, months)
    return wandering or (counts, None, lambda count: start + count * unit)


def _number_scale(numbers: list[Any]) -> _Scale:
    if all(isinstance(number, int) for number in numbers):
        months = _text_scale([str(number) for number in numbers])
        if months and months[1] == 12:  # 200012 is followed by 200101
            return months[0], 12, lambda number: int(months[2](number))
        return numbers, 1 if months else None, int
    fractions = [Fraction(number).limit_denominator(100) for number in numbers]
    unit = math.lcm(*(fraction.denominator for fraction in fractions))
    counts = [int(fraction * unit) for fraction in fractions]
    are_years = all(1000 <= number < 2200 for number in numbers)
    scale = _nearly_even(np.array(numbers)) if are_years and not _is_evenly_spaced(counts) else None
    if scale and scale[1] < unit:  # decimal years, such as 2010.45
        steps, per_year = scale
        return steps, per_year, lambda step: round(numbers[0] + step / per_year, 4)
    return counts, unit, lambda number: number / unit


def _plain(labels: Sequence[Any]) -> list[Any]:
    """Turn labels into the ints, floats, dates or strings that netCDF can hold."""
    for row, label in enumerate(labels):
        if not isinstance(label, tuple) and (pd.isna(label) or label in (np.inf, -np.inf)):
            raise DataError(f"Row {row + 1} has no period label. Give it one, or drop the row.")
    if _are_dates(labels):
        dates = [pd.Timestamp(label).tz_localize(None).to_datetime64() for label in labels]
        return list(label_array(dates))
    if all(isinstance(label, int | float | np.number) for label in labels):
        whole = all(label == int(label) for label in labels)
        return [int(label) if whole else float(label) for label in labels]
    return [str(label) for label in labels]


def _scale(labels: list[Any]) -> _Scale | None:
    if isinstance(labels[0], np.datetime64):
        return _date_scale(pd.DatetimeIndex(np.array(labels)))
    if not isinstance(labels[0], str):
        return _number_scale(labels)
    if scale := _text_scale(labels):
        return scale
    if all(re.fullmatch(r"\d{4}-\d\d-\d\d", label) for label in labels):
        numbers, count, to_date = _date_scale(pd.DatetimeIndex(labels))
        return numbers, count, lambda number: show(to_date(number))
    if all(label.isdecimal() for label in labels):
        return [int(label) for label in labels], None, str
    spelt = [bool(read_spelling(label)) for label in labels]
    if 2 * sum(spelt) > len(labels):
        odd = labels[spelt.index(False)] if not all(spelt) else labels[-1]
        raise DataError(
            f"The period labels, such as {odd!r} and {labels[0]!r}, are not all of one kind. "
            "Write them all as years, or all as quarters, months or dates."
        )
    return None


def names_periods(labels: Sequence[Any]) -> bool:
    """Say whether the calendar can read these labels, or would take them as consecutive."""
    return _scale(_plain(labels)) is not None


def period_numbers(labels: Sequence[Any]) -> list[int]:
    """Return numbers that sort as the labels do in time."""
    if all(type(label) is int and label < 10_000 for label in labels):
        return list(labels)
    scale = _scale(_plain(labels))
    return scale[0] if scale else list(range(len(labels)))


def make_calendar(given: Sequence[Any], most_periods: int = MOST_PERIODS) -> Calendar:
    """Lay labels, oldest first, on a calendar. Labels that are no dates count as consecutive."""
    if len(given) > most_periods:
        raise DataError(
            f"The table has {len(given):,} periods, and the limit is {most_periods:,}. Use coarser "
            "periods, or a part of the table."
        )
    # A file's many series mostly have the same labels.
    return _calendar(tuple(given), tuple(map(type, given)), most_periods)


@lru_cache(64)
def _calendar(given: tuple[Any, ...], _types: tuple[type, ...], most_periods: int) -> Calendar:
    labels = _plain(given)
    count = len(labels)
    numbers, per_year, to_label = _scale(labels) or (
        pd.factorize(np.array(labels))[0].tolist(),
        None,
        lambda number: f"{labels[-1]}+{number - count + 1}",
    )
    gaps = np.diff(numbers)
    for row in np.flatnonzero(gaps <= 0).tolist():
        earlier = show(labels[row])
        later = show(labels[row + 1])
        if numbers.count(numbers[row + 1]) > 1:
            raise DataError(f"The period {later} appears twice (duplicate). Keep one of its rows.")
        raise DataError(f"{later} comes after {earlier}. Sort the periods in order, oldest first.")
    step = math.gcd(*gaps.tolist())
    # Five-yearly surveys show their spacing; two periods, or 2000, 2008 and 2018, do not.
    if count < 3 and not isinstance(labels[0], np.datetime64):
        step = 1
    elif count < 3 or step < gaps.min():
        step = math.gcd(step, per_year or 1)
    positions = (np.array(numbers) - numbers[0]) // step
    periods = int(positions[-1]) + 1
    widest = int(gaps.max(initial=0)) // step
    # 150 periods of silence, and most of the calendar, is a slip of the finger.
    if periods > most_periods or widest > max(150, 2 * (periods - widest)):
        row = int(gaps.argmax())
        raise DataError(
            f"The labels span {periods:,} periods, {widest:,} of them between {show(labels[row])} "
            f"and {show(labels[row + 1])}. Correct a mistyped label, or use coarser periods; "
            f"the limit is {most_periods:,}."
        )

    def label_at(position: int) -> Any:
        return to_label(numbers[0] + step * position)

    known = dict(zip(positions.tolist(), labels, strict=True))
    filled = tuple(known[i] if i in known else label_at(i) for i in range(periods))
    if _are_dates(labels):
        filled = tuple(label_array(filled))
    seasons = per_year // step if per_year and per_year % step == 0 else None
    return Calendar(filled, positions, seasons, label_at)

"""What a recipe says that a group is: a part of the population, a point in it, or a bracket."""

import math
import re

from pymc_fssm.data.errors import DataError

# From and to: fractions of the population, or for a bracket money. A point has both the same.
Interval = tuple[float, float]

EVERYBODY = (-math.inf, math.inf)
NO_INCOME = (0.0, 0.0)
DIGITS = 9  # of a population fraction, so that 0.2 + 0.4 and 0.6 are one point

OF_BANDS = ("shares", "means", "totals", "standard_errors")
OF_POINTS = ("cumulative", "quantiles")
OF_BRACKETS = ("brackets", "bracket_means", "bracket_totals", "margins")

_PERCENT = r"([0-9]{1,3}(?:\.[0-9]{1,15})?)"
_MONEY = r"(-?[0-9]{1,20}(?:\.[0-9]{1,15})?)"


def _fraction(percent: str) -> float:
    return round(float(percent) / 100, DIGITS)


def _parse_bracket(text: str) -> Interval:
    if text == "all":
        return EVERYBODY
    if text == "no income":
        return NO_INCOME
    if match := re.fullmatch(rf"under {_MONEY}", text):
        return -math.inf, float(match[1])
    if match := re.fullmatch(rf"{_MONEY} and over", text):
        return float(match[1]), math.inf
    match = re.fullmatch(rf"{_MONEY} to {_MONEY}", text)
    if match and float(match[1]) < float(match[2]):
        return float(match[1]), float(match[2])
    raise DataError(
        f'{text!r} is no bracket. Write "under 5000", "5000 to 10000", "10000 and over", '
        '"no income" or "all".'
    )


def parse_group(text: str, kind: str) -> Interval:
    """Read a group of figures of this `kind`."""
    text = " ".join(text.lower().split())
    if kind in OF_BRACKETS:
        return _parse_bracket(text)
    if kind in OF_POINTS:
        match = re.fullmatch(rf"{_PERCENT} ?%", text)
        if not match or float(match[1]) > 100:
            raise DataError(f'{text!r} is no point in the population. Write it like "20%".')
        return _fraction(match[1]), _fraction(match[1])
    match = re.fullmatch(rf"{_PERCENT} ?%? ?(?:-|to) ?{_PERCENT} ?%", text)
    if not match or not _fraction(match[1]) < _fraction(match[2]) <= 1:
        raise DataError(
            f'{text!r} is no part of the population. Write it like "0-20%" or "95-100%".'
        )
    return _fraction(match[1]), _fraction(match[2])


def _plain(number: float) -> str:
    return f"{number:.7f}".rstrip("0").rstrip(".")


def write_group(interval: Interval, kind: str) -> str:
    """Undo `parse_group`."""
    low, high = interval
    if kind in OF_POINTS:
        return f"{_plain(100 * high)}%"
    if kind not in OF_BRACKETS:
        return f"{_plain(100 * low)}-{_plain(100 * high)}%"
    if interval == EVERYBODY:
        return "all"
    if interval == NO_INCOME:
        return "no income"
    if math.isinf(low):
        return f"under {_plain(high)}"
    return f"{_plain(low)} and over" if math.isinf(high) else f"{_plain(low)} to {_plain(high)}"

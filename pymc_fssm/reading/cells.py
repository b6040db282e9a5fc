"""Read numbers from cells, as publishers and spreadsheets spell them."""

import re
from collections.abc import Callable, Iterable, Sequence
from typing import Literal, NamedTuple

import numpy as np

from pymc_fssm.arrays import Array
from pymc_fssm.data.errors import DataError
from pymc_fssm.reading.doubts import WARNING, CellError, Doubt, Offer

# ruff: noqa: RUF001
Place = Callable[[int], str]  # names the i-th of some cells, for a message

UNSAVED_FORMULA = "#FORMULA!"  # stands in a grid for a formula whose result the file lacks
_MISSING = re.compile(
    r"[.:…–—−?*_ -]*|: ?[a-z]{1,3}|[(\[]?(n[./]? ?[ad]\.?|nan|null|none|nil|missing|unknown|"
    r"not available|[xzsdcbnf]|np|n\.?p\.?|k\.? ?a\.?|#n/a|#nv|<na>|\\n)[)\]]?",
    re.IGNORECASE,
)
_FOOTNOTE = r"(?: ?(?:[*†‡§#]+|[(\[][^()\[\]]{1,16}[)\]]|[a-z]{1,3}[).]?|\d\))| \d{1,2}/)"
_NUMBER = re.compile(
    r"(?:±|\+/-|\*{1,3})? ?(?P<open>\()?(?P<sign>[-+−–]?) ?(?:[$€£¥₹]|us\$|r\$|eur|usd)? ?"
    r"(?P<late>-?)"
    r"(?P<digits>\d{1,3}(?:[ '’]\d{3})+(?:[.,]\d+)?|[.,]?\d[\d.,]*)(?P<exponent>e[-+]?\d+)?"
    r"(?P<unit> ?(?:k|mn?|bn|mio|mln)(?![a-z]))?(?P<percent> ?%)?(?: ?[$€£¥円])?(?(open)\))"
    # "40% lowest" and "50 or more" are labels.
    r"(?(percent)(?! ?[a-z]{4}))(?! [a-z]{1,4} [a-z]{2})"
    rf"(?P<trail>[-+]?){_FOOTNOTE}{{0,3}}",
    re.IGNORECASE,
)
_PLAIN = re.compile(r"(?:(?:-?\d{1,15}(?:\.\d{1,20})?)?\n)*+", re.ASCII)
_ERROR = re.compile(r"#[A-Z/0]{3,12}[!?]|#{3,}|Err:\d+")
_SPELLED_WITH = {
    mark: re.compile(rf"(?:[1-9]\d{{0,2}}(?:\{other}\d{{2,3}})*\{other}\d{{3}}|\d*)(?:\{mark}\d*)?")
    for mark, other in (".,", ",.")
}
_LONGEST_NUMBER = 80  # characters; assumed, to spare the pattern long texts
_SLIPS = 8  # assumed: up to one number in so many may have the wrong decimal mark
_ROUND_BOUND = 50  # assumed: agencies cut figures off at multiples of this


class Spelling(NamedTuple):
    """What is known of how a file writes its numbers."""

    delimiter: str | None = None
    decimal: str | None = None  # the mark that the user gave
    usual: str | None = None  # the mark of the file's other numbers
    # What to do if all the numbers are like 1.234, and may be a thousand times as large.
    if_unsure: Literal["note", "warn", "refuse"] = "warn"


def is_missing(text: str) -> bool:
    """Say whether a cell is empty or holds a mark for "not available"."""
    return _MISSING.fullmatch(text) is not None and not _ERROR.fullmatch(text)


def is_number(text: str) -> bool:
    """Say whether a cell holds a number, whatever its decimal mark."""
    if len(text) >= _LONGEST_NUMBER:
        return False
    return text.replace(".", "", 1).isdecimal() or _NUMBER.fullmatch(text) is not None


def is_error(text: str) -> bool:
    """Say whether a cell holds a spreadsheet's error value."""
    return _ERROR.fullmatch(text) is not None


def is_value(text: str) -> bool:
    """Say whether a cell holds a number, or an error in a number's place."""
    return bool(text) and (is_number(text) or is_error(text))


def usual_decimal_mark(cells: Iterable[str]) -> str | None:
    """Return the decimal mark of cells such as 3,5 and 12,25, if they have one alone."""
    matches = (re.fullmatch(r"-?\d+([.,])\d\d?%?", cell) for cell in cells)
    marks = [match[1] for match in matches if match]
    return marks[0] if len(marks) > 2 and len(set(marks)) == 1 else None


def _may_be_thousands(texts: Sequence[str]) -> bool:
    """Say whether numbers such as 1.120 stand among those such as 930, and no other kind."""
    hundreds = sum(len(text) == 3 and text.isdecimal() and text != "100" for text in texts)
    if hundreds < 2:
        return False
    pointed = [text for text in texts if "." in text]
    return bool(pointed) and all(re.fullmatch(r"[1-9]\d?\.\d{3}", text) for text in pointed)


def _mark_of_triples(
    digits: dict[int, str], spelling: Spelling, place: Place, notes: list[str]
) -> str:
    """Find the decimal mark where all numbers that have a mark are like 1.234 or 1,234."""
    marked = [i for i, text in digits.items() if not text.isdecimal()]
    if not marked:
        return "."
    if spelling.usual:
        return spelling.usual
    if spelling.delimiter in (",", None) and not _may_be_thousands(list(digits.values())):
        return "."
    marks = {re.sub(r"\d", "", digits[i]) for i in marked}
    example = digits[marked[0]]
    if len(marked) == len(digits) and len(marks) == 1 and spelling.if_unsure != "refuse":
        mark = marks.pop()
        other = "," if mark == "." else "."
        note = f"{example!r} was read as a decimal. If it has thousands, add --decimal '{other}'."
        notes.append(WARNING + note if spelling.if_unsure == "warn" else note)
        return mark
    raise Doubt(
        f"{place(marked[0])}: {example!r} could have a decimal mark or a thousands separator; "
        "--decimal says which.",
        [Offer("decimal points", {"decimal": "."}), Offer("decimal commas", {"decimal": ","})],
    )


def _decimal_marks(
    digits: dict[int, str], spelling: Spelling, place: Place, notes: list[str]
) -> dict[int, str]:
    """Find each number's decimal mark, which but for a slip or two is the same for all."""
    if spelling.decimal:
        return dict.fromkeys(digits, spelling.decimal)
    unfit = {
        mark: [i for i, text in digits.items() if not spelled.fullmatch(text)]
        for mark, spelled in _SPELLED_WITH.items()
    }
    usual, other = sorted(unfit, key=lambda mark: len(unfit[mark]))
    if not unfit[other]:
        return dict.fromkeys(digits, _mark_of_triples(digits, spelling, place, notes))
    strays = unfit[usual]
    are_slips = all(re.fullmatch(rf"\d+\{other}\d\d?", digits[i]) for i in strays)
    if not (are_slips and _SLIPS * len(strays) <= len(unfit[other])):
        odd = strays[0]
        rule = unfit[other][0]
        raise DataError(
            f"{place(odd)}: {digits[odd]!r} does not use the decimal mark of "
            f"{digits[rule]!r} ({place(rule)}), or is no number. Use one mark throughout."
        )
    notes += [f"{place(i)}: {digits[i]!r} was read with its own decimal mark." for i in strays]
    return dict.fromkeys(digits, usual) | dict.fromkeys(strays, other)


def _value(match: re.Match[str], digits: str, mark: str) -> float:
    """Return a matched number. An error's message lacks the place, which the caller adds."""
    size = np.inf
    if _SPELLED_WITH[mark].fullmatch(digits):
        separator = "," if mark == "." else "."
        plain = digits.replace(separator, "").replace(",", ".")
        size = float(plain + (match["exponent"] or ""))
    if not size < 1e100:
        raise DataError(f"{match.string!r} is not a finite number with the decimal mark {mark!r}.")
    if match["unit"]:
        if match["unit"].strip().lower() != "k":
            raise DataError(
                f"in {match.string!r} the letters may be a unit or a footnote. Write the number "
                "in full."
            )
        size *= 1000
    is_negative = match["open"] or match["late"] or match["sign"] not in ("", "+")
    return -size if is_negative else size


def _with_closing_sign(value: float, match: re.Match[str], place: str, notes: list[str]) -> float:
    """Read "250,000+" and "2,500-" as bounds, and "12.5-" as an accountant's negative number."""
    if match["trail"] == "+" or value % _ROUND_BOUND == 0:
        notes.append(f"{WARNING}{place}: {match.string!r} is only a bound, and is left out.")
        return np.nan
    notes.append(
        f"{WARNING}{place}: {match.string!r} is read as negative. If it is a bound, leave the "
        "cell empty."
    )
    return -abs(value)


def _refuse_mixed_units(values: Array, percents: list[int], place: Place) -> None:
    """Refuse a cell that may be a fraction among percentages, or the other way round."""
    if not percents:
        return
    bare = np.setdiff1d(np.flatnonzero(np.isfinite(values) & (values != 0)), percents)
    small = bare[np.abs(values[bare]) < 1]
    if small.size and (len(percents) >= bare.size or small.size == bare.size):
        raise DataError(
            f"{place(small[0])}: {values[small[0]]:g} has no percent sign, and "
            f"{place(percents[0])} has. It may be a fraction; write both in one way."
        )


def _check_no_number(text: str, place: str, notes: list[str]) -> None:
    """Refuse a cell that is no number, unless it marks a missing one."""
    if text == UNSAVED_FORMULA:
        raise CellError(
            f"{place} holds a formula, and the file lacks its value. Open the file in a "
            "spreadsheet program, and save it again."
        )
    if not is_missing(text):
        what = "a spreadsheet's error value" if is_error(text) else "not a number"
        raise CellError(f"{place}: {text!r} is {what}. Correct it, or leave the cell empty.")
    if text.upper() in ("#N/A", "#NV"):
        notes.append(f"{place}: the error value {text} was taken for a missing one.")


def read_numbers(
    texts: Sequence[str], place: Place, spelling: Spelling, notes: list[str] | None = None
) -> Array:
    """Read cells that share a decimal mark, with NaN for those that are missing."""
    may_have_commas = "," in (spelling.decimal, spelling.usual)
    has_points = spelling.delimiter in (",", None) and not may_have_commas
    are_plain = has_points and _PLAIN.fullmatch("\n".join(texts) + "\n")
    if are_plain and not _may_be_thousands(texts):  # the usual case, quickly
        return np.array([float(text or "nan") for text in texts])
    notes = [] if notes is None else notes
    matches = {}
    for i, text in enumerate(texts):
        if len(text) < _LONGEST_NUMBER and (match := _NUMBER.fullmatch(text)):
            matches[i] = match
        elif text:
            _check_no_number(text, place(i), notes)
    digits = {i: re.sub(r"[ '’]", "", match["digits"]) for i, match in matches.items()}
    marks = _decimal_marks(digits, spelling, place, notes)
    values = np.full(len(texts), np.nan)
    for i, match in matches.items():
        try:
            values[i] = _value(match, digits[i], marks[i])
        except DataError as error:
            raise DataError(f"{place(i)}: {error}") from None
        if match["trail"]:
            values[i] = _with_closing_sign(values[i], match, place(i), notes)
    _refuse_mixed_units(values, [i for i, match in matches.items() if match["percent"]], place)
    return values

"""Read numbers from cells, as publishers and spreadsheets spell them."""

import re
from collections.abc import Callable, Sequence
from functools import partial

import numpy as np

from pymc_fssm.arrays import Array
from pymc_fssm.data.errors import DataError

# ruff: noqa: RUF001
_MISSING = re.compile(
    r"[.:…–—−?*_ -]*|: ?[a-z]{1,3}|[(\[]?(n[./]? ?[ad]\.?|nan|null|none|nil|missing|unknown|"
    r"not available|[xzsdcbnf]|np|n\.?p\.?|k\.? ?a\.?|#n/a|#nv|<na>|\\n)[)\]]?",
    re.IGNORECASE,
)
_FOOTNOTE = r"(?: ?(?:[*†‡§#]+|[(\[][^()\[\]]{1,16}[)\]]|[a-z]{1,3}[).]?|\d\))| \d{1,2}/)"
_NUMBER = re.compile(
    r"(?P<open>\()?(?P<sign>[-+−–]?) ?(?:[$€£¥]|us\$|eur|usd)? ?(?P<late>-?)"
    r"(?P<digits>\d{1,3}(?:[ '’]\d{3})+(?:[.,]\d+)?|[.,]?\d[\d.,]*)(?P<exponent>e[-+]?\d+)?"
    r"(?P<unit> ?(?:k|mn?|bn|mio|"
    rf"mln)(?![a-z]))?(?P<percent> ?%)?(?: ?[$€£¥円])?(?(open)\))(?P<trail>-?){_FOOTNOTE}{{0,3}}",
    re.IGNORECASE,
)
_PLAIN = re.compile(r"(?:(?:-?\d{1,15}(?:\.\d{1,20})?)?\n)*+", re.ASCII)
_ERROR = re.compile(r"#[A-Z/0]{3,12}[!?]|#{3,}|Err:\d+")
_SPELLED = {
    mark: re.compile(rf"(?:[1-9]\d{{0,2}}(?:\{other}\d{{2,3}})*\{other}\d{{3}}|\d*)(?:\{mark}\d*)?")
    for mark, other in (".,", ",.")
}


def is_missing(text: str) -> bool:
    """Say whether a cell is empty or holds a mark for "not available"."""
    return _MISSING.fullmatch(text) is not None and not _ERROR.fullmatch(text)


def is_number(text: str) -> bool:
    """Say whether a cell holds a number, whatever its decimal mark."""
    return len(text) < 80 and (text.isdecimal() or _NUMBER.fullmatch(text) is not None)


def is_error(text: str) -> bool:
    """Say whether a cell holds a spreadsheet's error value."""
    return _ERROR.fullmatch(text) is not None


def _decimal_marks(
    digits: dict[int, str], delimiter: str | None, place: Callable[[int], str], notes: list[str]
) -> dict[int, str]:
    """Find each number's decimal mark, which but for a slip or two is the same for all."""
    unfit = {
        mark: [i for i, text in digits.items() if not spelled.fullmatch(text)]
        for mark, spelled in _SPELLED.items()
    }
    usual, other = sorted(unfit, key=lambda mark: len(unfit[mark]))
    if strays := unfit[usual]:
        slips = all(re.fullmatch(rf"\d+\{other}\d\d?", digits[i]) for i in strays)
        if not (slips and 8 * len(strays) <= len(unfit[other])):
            odd, rule = strays[0], unfit[other][0]
            raise DataError(
                f"{place(odd)}: {digits[odd]!r} does not use the decimal mark of "
                f"{digits[rule]!r} ({place(rule)}), or is no number. Use one mark throughout."
            )
        notes += [f"{place(i)}: {digits[i]!r} was read with its own decimal mark." for i in strays]
    if unfit[other]:
        return dict.fromkeys(digits, usual) | dict.fromkeys(strays, other)
    # Only forms like 1.234 and 1,234 are left.
    marked = [i for i, text in digits.items() if not text.isdecimal()]
    if not marked or delimiter in (",", None):
        return dict.fromkeys(digits, ".")
    marks = {re.sub(r"\d", "", digits[i]) for i in marked}
    if len(marked) == len(digits) and len(marks) == 1:
        notes.append(f"{digits[marked[0]]!r} was read as a decimal; --decimal changes that.")
        return dict.fromkeys(digits, marks.pop())  # the shares come out the same either way
    raise DataError(
        f"{place(marked[0])}: {digits[marked[0]]!r} could have a decimal mark or a thousands "
        "separator. Say which with --decimal . or --decimal ,"
    )


def _size(match: re.Match[str], digits: str, mark: str, place: Callable[[], str]) -> float:
    plain = digits.replace("," if mark == "." else ".", "").replace(",", ".")
    size = float(plain + (match["exponent"] or "")) if _SPELLED[mark].fullmatch(digits) else np.inf
    if not size < 1e100:
        raise DataError(
            f"{place()}: {match.string!r} is not a finite number with the decimal mark {mark!r}."
        )
    if match["unit"] and match["unit"].strip().lower() != "k":
        raise DataError(
            f"{place()}: in {match.string!r} the letters may be a unit or a footnote. Write the "
            "number in full."
        )
    negative = match["open"] or match["late"] or match["trail"] or match["sign"] not in ("", "+")
    return (-size if negative else size) * (1000 if match["unit"] else 1)


def _in_one_unit(values: Array, percents: list[int], place: Callable[[int], str]) -> None:
    """Refuse a cell that may be a fraction among percentages, or the other way round."""
    bare = np.setdiff1d(np.flatnonzero(np.isfinite(values) & (values != 0)), percents)
    small = bare[np.abs(values[bare]) < 1]
    if not (percents and small.size):
        return
    if len(percents) >= bare.size or small.size == bare.size:
        raise DataError(
            f"{place(small[0])}: {values[small[0]]:g} has no percent sign, and "
            f"{place(percents[0])} has. It may be a fraction; write both in one way."
        )


def read_numbers(
    texts: Sequence[str], place: Callable[[int], str], delimiter: str | None, decimal: str | None,
    notes: list[str] | None = None,
) -> Array:  # fmt: skip
    """Read cells that share a decimal mark; `place` names the i-th for messages and `notes`."""
    if delimiter in (",", None) and decimal != "," and _PLAIN.fullmatch("\n".join(texts) + "\n"):
        return np.array([float(text or "nan") for text in texts])
    matches, notes = {}, [] if notes is None else notes
    for i, text in enumerate(texts):
        if len(text) < 80 and (match := _NUMBER.fullmatch(text)):
            matches[i] = match
        elif not is_missing(text):
            what = "a spreadsheet's error value" if is_error(text) else "not a number"
            raise DataError(f"{place(i)}: {text!r} is {what}. Correct it, or leave the cell empty.")
        elif text.upper() in ("#N/A", "#NV"):
            notes.append(f"{place(i)}: the error value {text} was taken for a missing one.")
    digits = {i: re.sub(r"[ '’]", "", match["digits"]) for i, match in matches.items()}
    marks = (
        dict.fromkeys(digits, decimal)
        if decimal
        else _decimal_marks(digits, delimiter, place, notes)
    )
    values = np.full(len(texts), np.nan)
    for i, match in matches.items():
        values[i] = _size(match, digits[i], marks[i], partial(place, i))
    _in_one_unit(values, [i for i, match in matches.items() if match["percent"]], place)
    return values

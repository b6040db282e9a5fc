"""Delimited text: its encoding, its delimiter and its cells."""

import codecs
import csv
import io
import re
from collections import Counter

import charset_normalizer

from pymc_fssm.data.errors import DataError

_BYTE_ORDER_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
    codecs.BOM_UTF8: "utf-8-sig",
}
_OTHER_SCRIPTS = ["cp932", "cp1251", "gb18030", "cp949"]
_LAST_RESORTS = ["cp1252", "cp932", "cp1250", "latin-1"]  # the last decodes any bytes
# Assumed, from the code pages: accents are a small part of a Latin word's bytes, and seldom
# stand three in a row.
_MOST_ACCENTS = 0.45
_SAMPLED_LINES = 300  # assumed to reach past any titles
_NEARLY_AS_MANY = 0.7  # assumed: of the lines that the best delimiter splits alike


def _marked_encoding(raw: bytes) -> str | None:
    """Return the encoding that a byte-order mark, or the zero bytes of UTF-16, give away."""
    for mark, name in _BYTE_ORDER_MARKS.items():
        if raw.startswith(mark):
            return name
    start = raw[:2000]
    if 5 * start.count(0) <= len(start):
        return None
    return "utf-16-le" if start[1::2].count(0) > start[::2].count(0) else "utf-16-be"


def _likely_encodings(raw: bytes) -> list[str]:
    # The detector sees only the words that matter; among numbers it has too little to go on.
    words = dict.fromkeys(word for word in re.split(rb"[\r\n,;\t]", raw) if not word.isascii())
    sample = b"\n".join(words)
    foreign = sum(byte > 127 for byte in sample)
    in_runs = sum(map(len, re.findall(rb"[\x80-\xff]{3,}", sample)))
    if foreign <= _MOST_ACCENTS * len(sample) and 2 * in_runs <= foreign:
        return _LAST_RESORTS
    fits = charset_normalizer.from_bytes(sample, cp_isolation=_OTHER_SCRIPTS)
    found = sorted((fit.encoding for fit in fits), key=lambda name: name != "cp932")
    return found + _LAST_RESORTS


def _decode(raw: bytes, encoding: str | None, notes: list[str]) -> str:
    encoding = encoding or _marked_encoding(raw)
    try:
        return raw.decode(encoding or "utf-8")
    except UnicodeError as error:
        if encoding:
            where = f"Byte {error.start}" if isinstance(error, UnicodeDecodeError) else "The text"
            raise DataError(f"{where} is not {encoding}. Name another --encoding.") from None
    except (LookupError, TypeError, ValueError):
        raise DataError(f"There is no encoding {encoding!r}; try cp1252 or cp932.") from None
    for guess in _likely_encodings(raw):
        try:
            text = raw.decode(guess)
        except UnicodeDecodeError:
            continue
        notes.append(f"The text is not UTF-8 and was read as {guess} (--encoding changes that).")
        break
    return text


def _split(text: str, delimiter: str) -> list[list[str]]:
    if delimiter == " ":
        text = re.sub(r"(?m)^ +| +$", "", text)
    return list(csv.reader(io.StringIO(text), delimiter=delimiter, skipinitialspace=True))


def _find_delimiter(text: str) -> str:
    """Pick the delimiter that splits most lines alike; commas rank last, as numbers hold them."""
    lines = [line for line in text[:200_000].split("\n") if line.strip()][:_SAMPLED_LINES]
    agreeing = {}
    for delimiter in "\t;|,":
        rows = _split("\n".join(lines), delimiter)
        widths = Counter(len(row) for row in rows if len(row) > 1)
        agreeing[delimiter] = max(widths.values(), default=0)
    most = max(agreeing.values())
    if most < min(2, max(len(lines), 1)):
        return " "
    return next(mark for mark, count in agreeing.items() if count >= _NEARLY_AS_MANY * most)


def read_text(raw: bytes, encoding: str | None, notes: list[str]) -> tuple[list[list[str]], str]:
    """Return the rows of a text file, and its delimiter."""
    text = _decode(raw, encoding, notes)
    text = re.sub(r"\r\r\n|\r\n?", "\n", text).lstrip("\ufeff")
    is_binary = 20 * text.count("\x00") > len(text)
    if is_binary or re.match(r"\s*(<[!?a-zA-Z]|%PDF|\{)", text):
        raise DataError("This is not a table that can be read. Save it as CSV or as a workbook.")
    try:
        if declared := re.match(r'"?sep=(.)"?\n', text, re.IGNORECASE):
            delimiter = declared[1]
            text = "\n" + text[declared.end() :]
        else:
            delimiter = _find_delimiter(text)
        return _split(text, delimiter), delimiter
    except csv.Error as error:
        raise DataError(
            f"The file is not valid CSV ({error}). Look for an unclosed quote."
        ) from None

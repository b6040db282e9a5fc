"""Turn a file into a grid of text cells."""

import codecs
import csv
import io
import os
import re
import unicodedata
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass, field
from datetime import date
from functools import lru_cache
from pathlib import Path

import charset_normalizer

from pymc_fssm.data.calendar import show
from pymc_fssm.data.errors import MOST_FILE_BYTES, DataError
from pymc_fssm.reading import binary_files
from pymc_fssm.reading.addresses import parse_range

_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
    codecs.BOM_UTF8: "utf-8-sig",
}
_SUPERSCRIPTS = re.compile(r"[⁽⁾⁰¹²³⁴⁵⁶⁷⁸⁹ᵃ-ᵛ]+")
_INVISIBLE = re.compile(r"[\u200b-\u200f\u2060\ufeff\x1a\x00\xad]")


@dataclass
class Grid:
    """Cells as tidy text, in rows of equal length."""

    rows: list[list[str]]
    delimiter: str | None = None  # None for a workbook, whose numbers have a decimal point
    notes: list[str] = field(default_factory=list)
    # Where the rows and columns stand in the file, which differs once a range is cut out.
    row_numbers: Sequence[int] = ()
    column_numbers: Sequence[int] = ()


def tidy(cell: object) -> str:
    """Write a cell as plain text; superscripts become a footnote mark, and spaces collapse."""
    if isinstance(cell, float):
        return f"{cell:.15g}" if cell == cell else ""
    text = show(cell) if isinstance(cell, date) else str(cell)
    if not text.isascii():
        text = unicodedata.normalize("NFKC", _SUPERSCRIPTS.sub("*", text))
    text = " ".join(_INVISIBLE.sub("", text).split())
    if len(text) > 1 and text[-1] in "\"'" and text.removeprefix("=")[0] == text[-1]:
        text = text.removeprefix("=")[1:-1].strip()
    return text.removeprefix("'")  # how a spreadsheet marks text


def _decode(raw: bytes, encoding: str | None, notes: list[str]) -> str:
    encoding = encoding or next(
        (name for mark, name in _MARKS.items() if raw.startswith(mark)), None
    )
    if encoding is None and raw[:2000].count(0) > len(raw[:2000]) / 5:
        encoding = "utf-16-le" if raw[1:2000:2].count(0) > raw[:2000:2].count(0) else "utf-16-be"
    try:
        return raw.decode(encoding or "utf-8")
    except (LookupError, TypeError):
        raise DataError(f"There is no encoding {encoding!r}; try cp1252 or cp932.") from None
    except UnicodeDecodeError as error:
        if encoding:
            raise DataError(
                f"Byte {error.start} is not {encoding}. Name another --encoding."
            ) from None
    # The detector sees only the words that matter; among numbers it has too little to go on.
    words = dict.fromkeys(word for word in re.split(rb"[\r\n,;\t]", raw) if not word.isascii())
    sample = b"\n".join(words)
    found = []
    if sum(byte > 127 for byte in sample) > 0.45 * len(sample):  # not a Latin script
        scripts = ["cp932", "cp1251", "gb18030", "cp949"]
        found = [
            fit.encoding for fit in charset_normalizer.from_bytes(sample, cp_isolation=scripts)
        ]
    for guess in [
        *sorted(found, key=lambda name: name != "cp932"),
        "cp1252",
        "cp932",
        "cp1250",
        "latin-1",
    ]:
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
    sample = "\n".join([line for line in text[:200_000].split("\n") if line.strip()][:300])
    agreeing = {}
    for delimiter in "\t;|,":
        widths = Counter(len(row) for row in _split(sample, delimiter) if len(row) > 1)
        agreeing[delimiter] = max(widths.values(), default=0)
    if max(agreeing.values()) < min(2, sample.count("\n") + 1):
        return " "
    return next(d for d, count in agreeing.items() if count >= 0.7 * max(agreeing.values()))


def _read_text(raw: bytes, encoding: str | None) -> Grid:
    notes: list[str] = []
    text = re.sub(r"\r\r\n|\r\n?", "\n", _decode(raw, encoding, notes)).lstrip("\ufeff")
    if text.count("\x00") > len(text) / 20 or re.match(r"\s*(<|%PDF|\{)", text):
        raise DataError("This is not a table that can be read. Save it as CSV or as a workbook.")
    try:
        if declared := re.match(r'"?sep=(.)"?\n', text, re.IGNORECASE):
            text, delimiter = "\n" + text[declared.end() :], declared[1]
        else:
            delimiter = _find_delimiter(text)
        rows = _split(text, delimiter)
    except csv.Error as error:
        raise DataError(
            f"The file is not valid CSV ({error}). Look for an unclosed quote."
        ) from None
    # Most cells are bare numbers, and the rest repeat.
    tidied = lru_cache(50_000)(tidy)
    rows = [
        [c if c.isascii() and c.replace(".", "").isalnum() else tidied(c) for c in row]
        for row in rows
    ]
    return Grid(rows, delimiter, notes)


def read_grid(
    path: str | os.PathLike[str],
    sheet: str | int | None,
    encoding: str | None,
    cell_range: str | None = None,
) -> Grid:
    """Read a file by what it holds, whatever its name ends in."""
    try:
        with Path(path).open("rb") as file:
            too_large = os.fstat(file.fileno()).st_size > MOST_FILE_BYTES
            raw = b"" if too_large else file.read(MOST_FILE_BYTES + 1)
    except OSError as error:
        raise DataError(f"Cannot read {path}: {error.strerror}. Check the path.") from None
    if too_large or len(raw) > MOST_FILE_BYTES:
        raise DataError(
            f"{path} is over the limit of {MOST_FILE_BYTES >> 20} MiB. Export a part of it."
        )
    if sheet is not None and not binary_files.is_workbook(raw):
        raise DataError(f"{path} is no workbook and has no sheets. Drop --sheet.")
    if found := binary_files.read_cells(raw, sheet):
        grid = Grid([[tidy(cell) for cell in row] for row in found[0]], None, found[1])
    else:
        grid = _read_text(raw, encoding)
    if not any(map(any, grid.rows)):
        raise DataError(f"{path} is empty. It needs a row a period and a column a group.")
    width = max(map(len, grid.rows))
    if width * len(grid.rows) > MOST_FILE_BYTES // 2:
        raise DataError(
            f"{path} spans {len(grid.rows):,} rows by {width:,} columns. Export a part of it."
        )
    for row in grid.rows:
        row += [""] * (width - len(row))
    grid.row_numbers, grid.column_numbers = range(len(grid.rows)), range(width)
    if cell_range is not None:
        grid.row_numbers, grid.column_numbers = parse_range(cell_range, len(grid.rows), width)
        grid.rows = [[grid.rows[r][c] for c in grid.column_numbers] for r in grid.row_numbers]
    return grid

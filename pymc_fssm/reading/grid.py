"""Turn a file into a grid of text cells."""

import io
import os
import re
import unicodedata
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field
from datetime import date, datetime
from functools import cached_property, lru_cache
from pathlib import Path

import pandas as pd

from pymc_fssm.data.calendar import show
from pymc_fssm.data.errors import MOST_FILE_BYTES, DataError
from pymc_fssm.reading import workbooks
from pymc_fssm.reading.cells import is_number, usual_decimal_mark
from pymc_fssm.reading.doubts import WARNING
from pymc_fssm.reading.text_files import read_text
from pymc_fssm.warning_filters import collected_warnings

FilePath = str | os.PathLike[str]
_SUPERSCRIPTS = re.compile(r"[⁽⁾⁰¹²³⁴⁵⁶⁷⁸⁹ᵃ-ᵛ]+")
_INVISIBLE = re.compile(r"[\u200b-\u200f\u2060\ufeff\x1a\x00\xad]")
_FIRST_ROWS = 200  # of a sheet, which show whether it is empty
_STATA = re.compile(rb"<stata_dta>|[\x69-\x73][\x01\x02]\x01\x00")


@dataclass(eq=False)
class Grid:
    """A sheet's cells as tidy text. A row ends with its last filled cell."""

    rows: list[list[str]]
    file_name: str
    sheet_name: str = ""
    has_other_sheets: bool = False
    delimiter: str | None = None  # None for a workbook, whose numbers have a decimal point
    epoch: datetime = workbooks.EPOCH
    notes: list[str] = field(default_factory=list)

    @property
    def file_stem(self) -> str:
        """The file's name without its ending."""
        return self.file_name.rsplit(".", 1)[0]

    @cached_property
    def width(self) -> int:
        """The number of columns."""
        return max(map(len, self.rows))

    @cached_property
    def decimal_mark(self) -> str | None:
        """The decimal mark that the first rows' numbers agree on, if they show one."""
        return usual_decimal_mark(cell for row in self.rows[:500] for cell in row)

    @cached_property
    def footnotes(self) -> set[str]:
        """The numbers of the footnotes at the end of the sheet."""
        texts = map(self.text, range(len(self.rows))[-200:])
        marks = (re.match(r"\(?(\d\d?)[)./]? ?[^\W\d]", text) for text in texts)
        return {mark[1] for mark in marks if mark}

    def cell(self, row: int, column: int) -> str:
        """Return a cell, which is empty if it lies outside the grid."""
        try:
            return self.rows[row][column]
        except IndexError:
            return ""

    def text(self, row: int) -> str:
        """Return the words of a row."""
        return " ".join(filter(None, self.rows[row]))

    def heading(self, row: int) -> str:
        """Return the words of a heading. A stack of lines such as "Unit, Euro" is one heading."""
        first = row
        while first > 0 and self._is_setting(first) and self._is_setting(first - 1):
            first -= 1
        return "; ".join(map(self.text, range(first, row + 1)))

    def _is_setting(self, row: int) -> bool:
        filled = list(filter(None, self.rows[row]))
        return len(filled) == 2 and not any(map(is_number, filled))


def tidy(cell: object) -> str:
    """Write a cell as plain text; superscripts become a footnote mark, and spaces collapse."""
    if cell is None or cell != cell:
        return ""
    if isinstance(cell, float):
        return f"{cell:.15g}"
    text = show(cell) if isinstance(cell, date) else str(cell)
    if not text.isascii():
        text = unicodedata.normalize("NFKC", _SUPERSCRIPTS.sub("*", text))
    text = " ".join(_INVISIBLE.sub("", text).split())
    is_quoted = len(text) > 1 and text[-1] in "\"'" and text.removeprefix("=")[0] == text[-1]
    if is_quoted:
        text = text.removeprefix("=")[1:-1].strip()
    return text.removeprefix("'")  # how a spreadsheet marks text


def _tidy_rows(rows: Iterable[Iterable[object]]) -> list[list[str]]:
    tidy_text = lru_cache(50_000)(tidy)  # most cells are bare numbers, and the rest repeat
    tidied = []
    for row in rows:
        cells = []
        for cell in row:
            if not isinstance(cell, str):
                cells.append(tidy(cell))
            elif cell.isascii() and cell.replace(".", "").isalnum():
                cells.append(cell)
            else:
                cells.append(tidy_text(cell))
        while cells and not cells[-1]:
            cells.pop()
        tidied.append(cells)
    return tidied


def _frame_rows(frame: pd.DataFrame) -> workbooks.Rows:
    if any(name is not None for name in frame.index.names):
        frame = frame.reset_index()
    for name in frame.columns[frame.dtypes == "float32"]:  # 4.9, and not 4.900000095
        frame[name] = frame[name].astype(str).astype(float)
    cells = frame.astype(object).where(frame.notna(), "")
    return [list(frame.columns), *cells.to_numpy().tolist()]


@contextmanager
def _with_a_library() -> Iterator[None]:
    """Turn a library's failure to open a file into a refusal."""
    try:
        with collected_warnings(Warning):  # they are about styles and encodings
            yield
    except (DataError, KeyboardInterrupt, SystemExit):
        raise
    except BaseException as error:  # each library has its own, and calamine's may be a panic
        raise DataError(f"The file cannot be opened ({error}). Save it again, or as CSV.") from None


def read_bytes(path: FilePath) -> bytes:
    """Return a file's content, unless it is too large."""
    try:
        with Path(path).open("rb") as file:
            is_too_large = os.fstat(file.fileno()).st_size > MOST_FILE_BYTES
            raw = b"" if is_too_large else file.read(MOST_FILE_BYTES + 1)
    except OSError as error:
        raise DataError(f"Cannot read {path}: {error.strerror}. Check the path.") from None
    if is_too_large or len(raw) > MOST_FILE_BYTES:
        raise DataError(
            f"{path} is over the limit of {MOST_FILE_BYTES >> 20} MiB. Export a part of it."
        )
    return raw


class File:
    """A file of any kind, told by its content. It is read once, however often it is tried."""

    def __init__(self, path: FilePath) -> None:
        self.path = path
        self.name = Path(path).name
        self._raw = read_bytes(path)
        self._grids: dict[tuple[str | int | None, str | None], Grid] = {}

    def grid(self, sheet: str | int | None = None, encoding: str | None = None) -> Grid:
        """Return the cells of a text file, or of a workbook's `sheet`."""
        if (sheet, encoding) not in self._grids:
            grid = self._read(sheet, encoding)
            if not any(grid.rows):
                raise DataError(
                    f"{self.path} is empty. It needs a row a period and a column a group."
                )
            self._grids[sheet, encoding] = grid
        return self._grids[sheet, encoding]

    def filled_sheets(self) -> list[str]:
        """Name a workbook's sheets that hold anything, the visible ones first."""
        if not workbooks.is_workbook(self._raw):
            return []
        with _with_a_library():
            book = self._book
            filled = [name for name in book.names if any(_tidy_rows(book.rows(name, _FIRST_ROWS)))]
        return sorted(filled, key=lambda name: name in book.hidden)

    @cached_property
    def _book(self) -> workbooks.Book:
        return workbooks.open_book(self._raw)

    def _read(self, sheet: str | int | None, encoding: str | None) -> Grid:
        raw = self._raw
        if workbooks.is_workbook(raw):
            with _with_a_library():
                return self._read_sheet(workbooks.choose_sheet(self._book, sheet))
        if sheet is not None:
            raise DataError(f"{self.path} is no workbook and has no sheets. Drop --sheet.")
        is_parquet = raw.startswith(b"PAR1") and raw.endswith(b"PAR1")
        if is_parquet or _STATA.match(raw):
            read_frame = pd.read_parquet if is_parquet else pd.read_stata
            with _with_a_library():
                return Grid(_tidy_rows(_frame_rows(read_frame(io.BytesIO(raw)))), self.name)
        notes: list[str] = []
        rows, delimiter = read_text(raw, encoding, notes)
        return Grid(_tidy_rows(rows), self.name, delimiter=delimiter, notes=notes)

    def _read_sheet(self, name: str) -> Grid:
        book = self._book
        grid = Grid(_tidy_rows(book.rows(name)), self.name, name, epoch=book.epoch)
        grid.has_other_sheets = len(book.names) > 1
        if name in book.hidden:
            grid.notes.append(f"{WARNING}The sheet {name!r}, which was read, is hidden.")
        elif grid.has_other_sheets:
            grid.notes.append(f"Read the sheet {name!r}.")
        return grid

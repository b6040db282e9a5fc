"""Excel and OpenDocument workbooks, each through the library that reads it best."""

import io
import re
import zipfile
from contextlib import suppress
from datetime import datetime
from itertools import islice, pairwise
from typing import Any, Protocol

import python_calamine

from pymc_fssm.data.errors import MOST_FILE_BYTES, DataError, listed
from pymc_fssm.reading.addresses import position
from pymc_fssm.reading.cells import UNSAVED_FORMULA, is_number
from pymc_fssm.reading.doubts import Doubt, Offer
from pymc_fssm.reading.open_document import OpenDocument
from pymc_fssm.reading.superscripts import marked, marked_in_xlsx

Rows = list[list[object]]
EPOCH = datetime(1899, 12, 30)  # day 0 of most spreadsheets
_MAC_EPOCH = datetime(1904, 1, 1)
_ZIP = b"PK\x03\x04"
_OLD_EXCEL = b"\xd0\xcf\x11\xe0"
_ERROR_CELL = re.compile(rb"""\st=["']e["']""")
_UNSAVED_CELL = re.compile(rb"(?:</f>|<f [^<>]*/>)\s*(?:<v ?/>|<v></v>)?\s*</c>")
_CELL_NAME = re.compile(rb"""<(?:\w+:)?c r=["']([A-Z]+)(\d+)["'][^<>]*(?<!/)>""")
# Assumed. Calamine fills a sheet's whole rectangle, which is a waste if it is large and this empty.
_LARGE_AREA = 1_000_000
_SPARSE = 0.02
_SAMPLED_ROWS = 200  # assumed to reach past the titles of any sheet with a table


class Book(Protocol):
    """An open workbook."""

    names: list[str]
    hidden: set[str]
    epoch: datetime

    def rows(self, name: str, most: int | None = None) -> Rows:
        """Return a sheet's cells, or those of its first rows. The rows' lengths may differ."""


def is_workbook(raw: bytes) -> bool:
    """Say whether a file is an Excel or OpenDocument workbook."""
    return raw.startswith((_ZIP, _OLD_EXCEL))


class _OldExcel:
    """An xls file, read by xlrd, which keeps error values and opens what old exporters wrote."""

    def __init__(self, raw: bytes, with_fonts: bool) -> None:
        import xlrd

        self._book = xlrd.open_workbook(
            file_contents=raw,
            logfile=io.StringIO(),
            ragged_rows=True,
            formatting_info=with_fonts,
            ignore_workbook_corruption=True,
        )
        self.names = self._book.sheet_names()
        self.hidden = {sheet.name for sheet in self._book.sheets() if sheet.visibility}
        self.epoch = _MAC_EPOCH if self._book.datemode else EPOCH

    def rows(self, name: str, most: int | None = None) -> Rows:
        sheet = self._book.sheet_by_name(name)
        rows = [[self._value(cell) for cell in row] for row in islice(sheet.get_rows(), most)]
        for (row, column), fonts in sheet.rich_text_runlist_map.items():
            if row < len(rows):
                rows[row][column] = self._marked(str(rows[row][column]), fonts)
        return rows

    def _marked(self, text: str, fonts: list[tuple[int, int]]) -> str:
        """Mark the footnotes of a text, given where each of its fonts begins."""
        raised = {font.font_index for font in self._book.font_list if font.escapement == 1}
        changes = pairwise([(0, -1), *fonts, (len(text), -1)])
        runs = [(text[start:stop], font in raised) for (start, font), (stop, _) in changes]
        return "".join(marked(runs))

    def _value(self, cell: Any) -> object:
        import xlrd

        if cell.ctype == xlrd.XL_CELL_ERROR:
            return xlrd.error_text_from_code.get(cell.value, "#ERROR!")
        if cell.ctype == xlrd.XL_CELL_BOOLEAN:
            return bool(cell.value)
        if cell.ctype == xlrd.XL_CELL_DATE:
            try:
                return xlrd.xldate_as_datetime(cell.value, self._book.datemode)
            except OverflowError:  # an amount that was formatted as a date
                return cell.value
        return cell.value


class _Calamine:
    """Any workbook, read by calamine, which is fast but takes error values for empty cells."""

    def __init__(self, raw: bytes, epoch: datetime = EPOCH) -> None:
        self._book = python_calamine.CalamineWorkbook.from_filelike(io.BytesIO(raw))
        self.names = self._book.sheet_names
        self.epoch = epoch
        visible = python_calamine.SheetVisibleEnum.Visible
        self.hidden = {page.name for page in self._book.sheets_metadata if page.visible != visible}

    def rows(self, name: str, most: int | None = None) -> Rows:
        sheet = self._book.get_sheet_by_name(name)
        return [list(row) for row in sheet.to_python(skip_empty_area=False, nrows=most)]


class _NewExcel(_Calamine):
    """An xlsx file. The slower openpyxl supplies what calamine hides, and reads sparse sheets."""

    def __init__(self, raw: bytes, archive: zipfile.ZipFile) -> None:
        is_mac = re.search(rb"""date1904=["'](1|true)""", archive.read("xl/workbook.xml"))
        super().__init__(raw, _MAC_EPOCH if is_mac else EPOCH)
        self._raw = raw
        self._has_errors = False
        self._has_unsaved = False
        self._is_sparse = False
        for name in archive.namelist():
            if name.startswith("xl/worksheets/"):
                xml = archive.read(name)
                self._has_errors |= bool(_ERROR_CELL.search(xml))
                self._has_unsaved |= bool(_UNSAVED_CELL.search(xml))
                self._is_sparse |= _is_sparse(xml)
        self._opened: dict[bool, Any] = {}

    def rows(self, name: str, most: int | None = None) -> Rows:
        if self._is_sparse:
            rows = [[cell.value for cell in row] for row in islice(self._cells(name), most)]
        else:
            rows = super().rows(name, most)
        if most is not None:
            return rows
        if self._has_errors:
            for row, column, value in self._of_type("e", name):
                _put(rows, row, column, value)
        if self._has_unsaved:
            saved = {(row, column) for row, column, _ in self._of_type(None, name)}
            for row, column, _ in self._of_type("f", name):
                if (row, column) not in saved:
                    _put(rows, row, column, UNSAVED_FORMULA)
        return rows

    def _cells(self, name: str, with_values: bool = True) -> Any:
        import openpyxl

        if with_values not in self._opened:
            file = io.BytesIO(self._raw)
            book = openpyxl.load_workbook(file, read_only=True, data_only=with_values)
            self._opened[with_values] = book
        sheet = self._opened[with_values][name]
        sheet.reset_dimensions()
        return sheet.iter_rows()

    def _of_type(self, data_type: str | None, name: str) -> list[tuple[int, int, object]]:
        """List the errors ("e"), the formulas ("f"), or all cells that have a result (None)."""
        found = []
        for row in self._cells(name, with_values=data_type != "f"):
            for cell in row:
                # A formula whose result is empty text has the type "str".
                has_result = cell.value is not None or cell.data_type == "str"
                if has_result and data_type in (None, cell.data_type):
                    found.append((cell.row - 1, cell.column - 1, cell.value))
        return found


def _is_sparse(xml: bytes) -> bool:
    """Say whether a sheet's filled cells lie thinly in a large rectangle."""
    cells = _CELL_NAME.findall(xml)
    if not cells:
        return False
    width = 1 + max(position(letters.decode()) for letters in {cell[0] for cell in cells})
    area = width * int(cells[-1][1])
    return area > _LARGE_AREA and len(cells) < _SPARSE * area


def _put(rows: Rows, row: int, column: int, value: object) -> None:
    rows += [[] for _ in range(row + 1 - len(rows))]
    rows[row] += [""] * (column + 1 - len(rows[row]))
    rows[row][column] = value


def _with_footnotes_marked(raw: bytes, archive: zipfile.ZipFile) -> bytes:
    """Return an xlsx file in which raised digits are marks, as the libraries join them on."""
    texts = ("xl/sharedStrings", "xl/worksheets/")
    names = [name for name in archive.namelist() if name.startswith(texts)]
    if not any(b"superscript" in archive.read(name) for name in names):
        return raw
    copy = io.BytesIO()
    with zipfile.ZipFile(copy, "w") as rewritten:
        for name in archive.namelist():
            part = archive.read(name)
            rewritten.writestr(name, marked_in_xlsx(part) if name in names else part)
    return copy.getvalue()


def open_book(raw: bytes) -> Book:
    """Open a workbook of any kind."""
    if raw.startswith(_OLD_EXCEL):
        for with_fonts in (True, False):
            with suppress(Exception):  # each way opens some files that the others cannot
                return _OldExcel(raw, with_fonts)
        return _Calamine(raw)
    archive = zipfile.ZipFile(io.BytesIO(raw))
    size = sum(part.file_size for part in archive.infolist())
    if size > 5 * MOST_FILE_BYTES:
        raise DataError(f"The workbook unpacks to {size / 2**20:,.0f} MiB. Export the table.")
    if "xl/workbook.xml" in archive.namelist():
        return _NewExcel(_with_footnotes_marked(raw, archive), archive)
    if "content.xml" in archive.namelist():
        return OpenDocument(archive, EPOCH)
    return _Calamine(raw)


def _holds_numbers(book: Book, name: str, as_text: bool) -> bool:
    """Tell a sheet with a table from a cover page or a page of notes."""
    count = 0
    for row in book.rows(name, _SAMPLED_ROWS):
        count += sum(type(cell) in (int, float) for cell in row)
        if as_text:
            count += sum(is_number(cell.strip()) for cell in row if isinstance(cell, str))
    return count > 3


def choose_sheet(book: Book, wanted: str | int | None) -> str:
    """Return the sheet of this name or number, or else the only visible one with numbers."""
    if wanted is not None:
        named = [name for name in book.names if name.casefold() == str(wanted).casefold()]
        named += [name for i, name in enumerate(book.names, 1) if str(i) == str(wanted)]
        named += [name for name in book.names if name.strip() == str(wanted).strip()]
        if not named:
            raise DataError(f"There is no sheet {wanted!r}; choose from {listed(book.names, 20)}.")
        return named[0]
    if len(book.names) == 1:
        return book.names[0]
    visible = [name for name in book.names if name not in book.hidden]
    for names in (visible, sorted(book.hidden)):
        for as_text in (False, True):
            found = [name for name in names if _holds_numbers(book, name, as_text)]
            if len(found) == 1:
                return found[0]
            if found:
                offers = [Offer("", {"sheet": name}) for name in found]
                problem = f"The sheets {listed(found, 20)} all hold numbers; --sheet picks one."
                raise Doubt(problem, offers)
    return (visible or book.names)[0]

"""Workbooks, Stata files and Parquet files, each through a library."""

import io
import re
import zipfile

import pandas as pd
import python_calamine

from pymc_fssm.data.errors import MOST_FILE_BYTES, DataError, listed
from pymc_fssm.process import collected_warnings

Rows = list[list[object]]
_ZIP, _OLD_EXCEL = b"PK\x03\x04", b"\xd0\xcf\x11\xe0"
_STATA = re.compile(rb"<stata_dta>|[\x69-\x73][\x01\x02]\x01\x00")


def is_workbook(raw: bytes) -> bool:
    """Say whether a file is an Excel or OpenDocument workbook."""
    return raw.startswith((_ZIP, _OLD_EXCEL))


def _choose_sheet(book: python_calamine.CalamineWorkbook, sheet: str | int | None) -> str:
    names = book.sheet_names
    if sheet is not None:
        named = [name for name in names if name.casefold() == str(sheet).casefold()]
        named = named or [name for i, name in enumerate(names, 1) if str(i) == str(sheet)]
        if not named:
            raise DataError(f"There is no sheet {sheet!r}; choose from {listed(names, 20)}.")
        return named[0]

    def has_numbers(name: str) -> bool:  # a cover page or a page of notes has none
        rows = book.get_sheet_by_name(name).to_python(nrows=200)
        return sum(type(cell) in (int, float) for row in rows for cell in row) > 3

    numeric = list(filter(has_numbers, names)) or names[:1]
    if len(numeric) > 1:
        raise DataError(
            f"The sheets {listed(numeric, 20)} all hold numbers. Pick one with --sheet."
        )
    return numeric[0]


def _error_cells(raw: bytes, sheet: str) -> list[tuple[int, int, str]]:
    """List a sheet's error values, such as #REF!, which calamine takes for empty cells."""
    if raw.startswith(_OLD_EXCEL):
        import xlrd

        page = xlrd.open_workbook(file_contents=raw, logfile=io.StringIO()).sheet_by_name(sheet)
        return [
            (r, c, xlrd.error_text_from_code.get(cell.value, "#ERROR!"))
            for r in range(page.nrows)
            for c, cell in enumerate(page.row(r))
            if cell.ctype == xlrd.XL_CELL_ERROR
        ]
    archive = zipfile.ZipFile(io.BytesIO(raw))
    parts = [name for name in archive.namelist() if name.startswith("xl/worksheets/")]
    if not any(re.search(rb"""\st=["']e["']""", archive.read(name)) for name in parts):
        return []
    import openpyxl

    page = openpyxl.load_workbook(io.BytesIO(raw), read_only=True, data_only=True)[sheet]
    page.reset_dimensions()
    cells = (cell for row in page.iter_rows() for cell in row if cell.data_type == "e")
    return [(cell.row - 1, cell.column - 1, str(cell.value)) for cell in cells]


def _with_visible_errors(raw: bytes) -> bytes:
    """Make an OpenDocument workbook's error cells text, so that calamine gives what they show."""
    archive, copy = zipfile.ZipFile(io.BytesIO(raw)), io.BytesIO()
    if "content.xml" not in archive.namelist():
        return raw

    def as_text(cell: re.Match[bytes]) -> bytes:
        kept = re.sub(rb' office:(string-value|value|value-type)="[^"]*"', b"", cell[1])
        return b'<table:table-cell office:value-type="string"' + kept + b">"

    errors = rb'<table:table-cell([^>]*value-type="error"[^>]*)>'
    with zipfile.ZipFile(copy, "w") as rewritten:
        for name in archive.namelist():
            rewritten.writestr(name, re.sub(errors, as_text, archive.read(name)))
    return copy.getvalue()


def _read_workbook(raw: bytes, sheet: str | int | None) -> tuple[Rows, list[str]]:
    if raw.startswith(_ZIP):
        size = sum(part.file_size for part in zipfile.ZipFile(io.BytesIO(raw)).infolist())
        if size > 5 * MOST_FILE_BYTES:
            raise DataError(f"The workbook unpacks to {size / 2**20:,.0f} MiB. Export the table.")
        raw = _with_visible_errors(raw)
    book = python_calamine.CalamineWorkbook.from_filelike(io.BytesIO(raw))
    name = _choose_sheet(book, sheet)
    rows: Rows = [
        list(row) for row in book.get_sheet_by_name(name).to_python(skip_empty_area=False)
    ]
    for row, column, text in _error_cells(raw, name):
        rows += [[] for _ in range(row + 1 - len(rows))]
        rows[row] += [""] * (column + 1 - len(rows[row]))
        rows[row][column] = text
    return rows, [f"Read the sheet {name!r}."] if len(book.sheet_names) > 1 else []


def _frame_rows(frame: pd.DataFrame) -> Rows:
    if any(name is not None for name in frame.index.names):
        frame = frame.reset_index()
    for name in frame.columns[frame.dtypes == "float32"]:  # 4.9, and not 4.900000095
        frame[name] = frame[name].astype(str).astype(float)
    return [list(frame.columns), *frame.astype(object).where(frame.notna(), "").to_numpy().tolist()]


def read_cells(raw: bytes, sheet: str | int | None) -> tuple[Rows, list[str]] | None:
    """Return a file's cells and notes on them; None if it is none of these kinds."""
    try:
        with collected_warnings(Warning):  # they are about styles and encodings
            if is_workbook(raw):
                return _read_workbook(raw, sheet)
            if raw.startswith(b"PAR1") and raw.endswith(b"PAR1"):
                return _frame_rows(pd.read_parquet(io.BytesIO(raw))), []
            if _STATA.match(raw):
                return _frame_rows(pd.read_stata(io.BytesIO(raw))), []
    except (DataError, KeyboardInterrupt, SystemExit):
        raise
    except BaseException as error:  # each library has its own, and calamine's may be a panic
        raise DataError(f"The file cannot be opened ({error}). Save it again, or as CSV.") from None
    return None

"""What a workbook hides: sheets, formulas, its epoch, and cells far from the table."""

import zipfile
from datetime import date

import numpy as np
import openpyxl
import pytest
from openpyxl.cell.rich_text import CellRichText, TextBlock
from openpyxl.cell.text import InlineFont
from openpyxl.utils.datetime import CALENDAR_MAC_1904

import pymc_fssm as fs

HEADER = ["year", "Bottom 50%", "Top 50%"]
ROWS = [[2020, 20, 80], [2021, 19, 81]]


@pytest.fixture
def book():
    book = openpyxl.Workbook()
    for row in [HEADER, *ROWS]:
        book.active.append(row)
    return book


@pytest.fixture
def read_book(book, tmp_path):
    def read_book(**options):
        book.save(tmp_path / "book.xlsx")
        return fs.read_shares(tmp_path / "book.xlsx", **options)

    return read_book


def test_a_visible_sheet_is_preferred(book, read_book):
    book.active.sheet_state = "hidden"
    shown = book.create_sheet("Table")
    for row in [HEADER, ["2020", "30", "70"], ["2021", "29", "71"]]:
        shown.append(row)
    book.active = 1
    np.testing.assert_allclose(read_book().cumulative, [[0.3], [0.29]])
    with pytest.warns(UserWarning, match="hidden"):
        np.testing.assert_allclose(read_book(sheet=1).cumulative, [[0.2], [0.19]])


def test_only_the_sheets_that_read_are_offered(book, read_book):
    for row in [["year", "exports"], [2020, 7], [2021, 5]]:
        (book["Trade"] if "Trade" in book else book.create_sheet("Trade")).append(row)
    with pytest.raises(fs.DataError, match=r"Read with --sheet Sheet \(shares, 2 periods.*\)\.$"):
        read_book()


def test_a_formula_without_a_value_is_named(book, read_book):
    book.active["C3"] = "=100-B3"
    with pytest.raises(fs.DataError, match=r"Row 3, column C.*formula"):
        read_book()


def test_day_numbers_count_from_the_workbooks_epoch(book, read_book):
    book.epoch = CALENDAR_MAC_1904
    for row, year in ((2, 2020), (3, 2021)):
        book.active.cell(row, 1, (date(year, 12, 31) - date(1904, 1, 1)).days)
    assert read_book().time == (np.datetime64("2020-12-31"), np.datetime64("2021-12-31"))


@pytest.mark.parametrize("cell", ["XFD100000", "B100000", "XFD2"])
def test_a_stray_cell_is_left_out(book, read_book, cell):
    book.active[cell] = 7
    data = read_book()
    np.testing.assert_allclose(data.cumulative, [[0.2], [0.19]])
    assert f"Cells far from the table were left out: {cell}." in data.notes


def test_a_raised_footnote_is_no_digit(book, read_book):
    mark = TextBlock(InlineFont(vertAlign="superscript"), "1")
    for cell, text in {"A2": "2020", "B3": "19", "C1": "Top 50%"}.items():
        book.active[cell] = CellRichText(text, mark)
    data = read_book()
    assert data.time == (2020, 2021)
    np.testing.assert_allclose(data.cumulative, [[0.2], [0.19]])


def test_an_open_document_with_a_footnote_and_a_stray_cell(tmp_path):
    def row(*texts, before=""):
        cells = (f"<table:table-cell><text:p>{text}</text:p></table:table-cell>" for text in texts)
        return f"<table:table-row>{before}{''.join(cells)}</table:table-row>"

    spaces = " ".join(
        f'xmlns:{name}="urn:oasis:names:tc:opendocument:xmlns:{name}:1.0"'
        for name in ("office", "table", "text", "style")
    )
    content = f"""<office:document-content {spaces}>
        <style:style style:name="T1"><style:text-properties style:text-position="super 58%"/>
        </style:style><table:table table:name="Table">{row(*HEADER)}{row(*ROWS[0])}
        {row(2021, '19<text:span text:style-name="T1">2</text:span>', 81)}
        <table:table-row table:number-rows-repeated="99996"/>
        {row(7, before='<table:table-cell table:number-columns-repeated="16383"/>')}
        </table:table></office:document-content>"""
    with zipfile.ZipFile(tmp_path / "book.ods", "w") as archive:
        archive.writestr("content.xml", content)
    data = fs.read_shares(tmp_path / "book.ods")
    np.testing.assert_allclose(data.cumulative, [[0.2], [0.19]])
    assert "Cells far from the table were left out: XFD100000." in data.notes

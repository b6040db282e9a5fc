"""OpenDocument workbooks, read row by row, so that the empty space round a table costs nothing."""

import zipfile
from collections.abc import Iterator
from datetime import datetime
from xml.etree.ElementTree import Element, iterparse

from pymc_fssm.data.errors import MOST_FILE_BYTES, DataError
from pymc_fssm.reading.superscripts import marked

_OFFICE, _TABLE, _TEXT, _STYLE = (
    f"{{urn:oasis:names:tc:opendocument:xmlns:{name}:1.0}}"
    for name in ("office", "table", "text", "style")
)
_CALC = "{urn:org:documentfoundation:names:experimental:calc:xmlns:calcext:1.0}"
_MOST_CELLS = MOST_FILE_BYTES // 8  # with repeats, a small file can claim any number
_MOST_ROWS = 2**24  # the most that any spreadsheet program has


def _repeats(element: Element, what: str) -> int:
    return max(int(element.get(f"{_TABLE}number-{what}-repeated", 1)), 1)


class OpenDocument:
    """An ods file."""

    def __init__(self, archive: zipfile.ZipFile, epoch: datetime) -> None:
        self.epoch = epoch
        self.hidden: set[str] = set()
        self._sheets: dict[str, list[list[object]]] = {}
        self._raised_styles: set[str | None] = set()
        self._hidden_styles: set[str | None] = set()
        self._cell_count = 0
        self._read(archive)
        self.names = list(self._sheets)

    def rows(self, name: str, most: int | None = None) -> list[list[object]]:
        """Return a sheet's cells, or those of its first rows."""
        return self._sheets[name][:most]

    def _read(self, archive: zipfile.ZipFile) -> None:
        rows: list[list[object]] = []
        height = 0  # with the empty rows that no filled one has followed yet
        for _, element in iterparse(archive.open("content.xml")):
            if element.tag == f"{_STYLE}style":
                self._note_style(element)
            elif element.tag == f"{_TABLE}table-row":
                count = _repeats(element, "rows")
                if cells := self._cells(element, count):
                    self._check_size(height + count)
                    rows += [[]] * (height - len(rows)) + [cells] * count
                height += count
                element.clear()
            elif element.tag == f"{_TABLE}table":
                name = element.get(f"{_TABLE}name", "")
                self._sheets[name] = rows
                if element.get(f"{_TABLE}style-name", "") in self._hidden_styles:
                    self.hidden.add(name)
                rows = []
                height = 0

    def _check_size(self, height: int = 0) -> None:
        if self._cell_count > _MOST_CELLS or height > _MOST_ROWS:
            raise DataError("The workbook has too many cells. Export the table.")

    def _note_style(self, style: Element) -> None:
        name = style.get(f"{_STYLE}name")
        for properties in style:
            if properties.get(f"{_TABLE}display") == "false":
                self._hidden_styles.add(name)
            position = properties.get(f"{_STYLE}text-position", "0")
            if not position.startswith(("0", "-", "sub")):
                self._raised_styles.add(name)

    def _cells(self, row: Element, copies: int) -> list[object]:
        cells: list[object] = []
        width = 0
        for cell in row:
            count = _repeats(cell, "columns")
            if (value := self._value(cell)) != "":
                self._cell_count += copies * (width + count - len(cells))
                self._check_size()
                cells += [""] * (width - len(cells)) + [value] * count
            width += count
        return cells

    def _value(self, cell: Element) -> object:
        is_error = cell.get(f"{_CALC}value-type") == "error"
        for key, read in (("value", float), ("date-value", datetime.fromisoformat)):
            if (text := cell.get(_OFFICE + key)) and not is_error:
                return read(text)
        paragraphs = ["".join(marked(self._runs(own))) for own in cell.findall(f"{_TEXT}p")]
        return "\n".join(paragraphs) or cell.get(f"{_OFFICE}string-value", "")

    def _runs(self, element: Element) -> Iterator[tuple[str, bool]]:
        is_raised = element.get(f"{_TEXT}style-name", "") in self._raised_styles
        is_space = element.tag in (f"{_TEXT}s", f"{_TEXT}tab", f"{_TEXT}line-break")
        yield " " if is_space else element.text or "", is_raised
        for child in element:
            yield from self._runs(child)
            yield child.tail or "", is_raised

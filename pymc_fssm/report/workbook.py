"""The measures as an Excel workbook, in which labels stay text."""

import math
import re
from collections.abc import Iterable, Sequence
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from pymc_fssm.data.calendar import show
from pymc_fssm.writing import atomic

_MOST_ROWS = 1_048_575  # that a sheet holds below its header
_UNWRITABLE = re.compile(r"[\x00-\x08\x0b\x0c\x0e-\x1f\ud800-\udfff\ufffe\uffff]")  # in XML
_ABOUT = (
    "Each row is one measure in one period. The mean is the estimate, sd is its standard "
    "deviation, and lower and upper bound its 95% interval. An empty cell is undefined."
)


def _cells(sheet: Any, values: Iterable[object]) -> list[object]:
    from openpyxl.cell import WriteOnlyCell

    cells: list[object] = []
    for value in values:
        if isinstance(value, float) and not math.isinf(value):
            cells.append(None if math.isnan(value) else value)
        elif isinstance(value, int | np.integer):
            cells.append(int(value))
        else:
            cell = WriteOnlyCell(sheet, _UNWRITABLE.sub("\ufffd", show(value)))
            cell.data_type = "s"  # or a label that starts with = would be a formula
            cells.append(cell)
    return cells


def write_workbook(path: Path, table: pd.DataFrame, notes: Sequence[str]) -> None:
    """Write a `table` of measures, on as many sheets as it needs, and a sheet of `notes`."""
    from openpyxl import Workbook  # here, since most runs write none

    book = Workbook(write_only=True)
    for number, first in enumerate(range(0, len(table), _MOST_ROWS), 1):
        sheet = book.create_sheet("Measures" if number == 1 else f"Measures {number}")
        sheet.freeze_panes = "A2"
        sheet.sheet_format.defaultColWidth = 16
        sheet.append(_cells(sheet, map(str, table.columns)))
        part = table.iloc[first : first + _MOST_ROWS]
        columns = [part.iloc[:, position].to_numpy() for position in range(part.shape[1])]
        for row in zip(*columns, strict=True):
            sheet.append(_cells(sheet, row))
    sheet = book.create_sheet("Notes")
    for note in (_ABOUT, *notes):
        sheet.append(_cells(sheet, [note]))
    with atomic(path) as temporary:
        book.save(temporary)

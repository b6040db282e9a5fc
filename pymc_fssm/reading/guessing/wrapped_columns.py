"""Find a table whose periods run down a column, and go on in further blocks beside the first."""

from itertools import pairwise

from pymc_fssm.reading.addresses import write_range
from pymc_fssm.reading.guessing.sheet import Sheet


def ranges_of_blocks(sheet: Sheet) -> list[str]:
    """Return each block's range, if all have the same header and no period is in two; else none."""
    if sheet.time is None or not sheet.headers[sheet.time]:
        return []
    headers = sheet.headers
    times = [column for column, cells in enumerate(headers) if cells == headers[sheet.time]]
    starts = [column - times[0] for column in times]
    blocks = [range(start, stop) for start, stop in pairwise([*starts, len(headers)])]
    names = [[headers[column] for column in block if headers[column]] for block in blocks]
    if len(blocks) < 2 or any(own != names[0] for own in names):
        return []
    periods = [set(sheet.cells(column)) - {""} for column in times]
    if len(set().union(*periods)) < sum(map(len, periods)):
        return []
    view = sheet.view
    return [write_range(view.row_numbers, (view.column_numbers[c] for c in own)) for own in blocks]

"""Tables as CSV, in which labels stay text."""

import re

import pandas as pd

from pymc_fssm.data.calendar import show


def inert(cell: object) -> str:
    """Keep a spreadsheet from running a label as a formula."""
    text = show(cell)
    return (
        f"'{text}" if re.match(r"[=+@\t\r-]", text) and not re.fullmatch(r"-[\d.]+", text) else text
    )


def to_csv(table: pd.DataFrame) -> str:
    """Write a table without its index; labels stay text."""
    safe = table.copy()
    for position, dtype in enumerate(table.dtypes):
        if dtype.kind != "f":
            safe.isetitem(position, table.iloc[:, position].map(inert))
    return safe.rename(columns=inert).to_csv(index=False, float_format="%.10g", lineterminator="\n")

"""Figures that are codes, for a missing value or for one that the agency has capped."""

import re

import numpy as np

from pymc_fssm.data.errors import listed
from pymc_fssm.data.shares import Table

# Assumed, from what agencies write. A real figure has one of these forms once in some 30,000.
_LEAST_CODE = 999  # in size
_SURELY_MISSING = re.compile(r"-(\d)\1{4,}")  # such as the Census Bureau's -666666666
_PERHAPS_MISSING = re.compile(r"-9{3,}|9{5,}|6{6,}|8{6,}")
_SHORT_CODES = (-1, -9, -99)
_CAP_STEP = 50_000  # "250,000 or more" is written 250,001
_BOTTOM_CODE = 2_499  # for "2,500 or less"


def check_codes(table: Table, what: str) -> list[str]:
    """Refuse a cell that is surely a code; return notes on those that may be. `what` they hold."""
    sizes = np.abs(np.nan_to_num(table.values, posinf=0, neginf=0))
    is_whole = (sizes >= _LEAST_CODE) & (sizes % 1 == 0)
    is_sure = np.zeros(sizes.shape, dtype=bool)
    missing = []
    capped = []
    for row, column in np.argwhere(is_whole).tolist():
        value = int(table.values[row, column])
        is_sure[row, column] = bool(_SURELY_MISSING.fullmatch(str(value)))
        if _PERHAPS_MISSING.fullmatch(str(value)):
            missing.append(f"{value:,} ({table.place(row, column)})")
        elif what != "count" and (value % _CAP_STEP == 1 or value == _BOTTOM_CODE):
            capped.append(f"{value:,} ({table.place(row, column)})")
    # Alone they are plausible amounts, but not in a column of large ones.
    is_large = (table.values > _LEAST_CODE).sum(axis=0) > len(table.values) / 2
    for row, column in np.argwhere(np.isin(table.values, _SHORT_CODES) & is_large).tolist():
        missing.append(f"{table.values[row, column]:.0f} ({table.place(row, column)})")
    table.refuse(
        is_sure, f"the {what} is {{value}}, which is a code for a missing value. Leave it empty."
    )
    doubts = {
        "a code for a missing value": missing,
        "a cap, beyond which the true one lies": capped,
    }
    return [
        f"The {what} {listed(cells, 3)} looks like {doubt}, and is taken at its word. If it is "
        "one, leave it empty."
        for doubt, cells in doubts.items()
        if cells
    ]

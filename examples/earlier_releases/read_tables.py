"""Read a list of tables with whichever version is on the path: read_tables.py JOBS RESULTS.

It uses only what every release has, and writes plain JSON.
"""

import json
import sys
import warnings
from pathlib import Path
from typing import Any

import numpy as np

import pymc_fssm as fs


def describe(data: fs.LorenzData) -> dict[str, Any]:
    """Return the numbers of one series; a figure that it lacks is left out."""
    amounts = getattr(data, "amounts", None)
    figures = {
        "x": data.x,
        "cumulative": data.cumulative,
        "mean_income": data.mean_income,
        "standard_errors": data.standard_errors,
        "columns": data.columns if data.columns.size else None,
        "incomes": None if amounts is None else amounts.income,
        "fractions below the incomes": None if amounts is None else amounts.low,
    }
    lists = {
        name: np.asarray(values, float).tolist()
        for name, values in figures.items()
        if values is not None
    }
    return lists | {"time": [str(label) for label in data.time]}


def read(path: str, options: dict[str, Any]) -> dict[str, Any]:
    """Return a file's series by their keys, or the error that it gave."""
    try:
        found = fs.read_shares(path, **options)
    except Exception as error:  # an old release may crash, or not know an option
        return {"error": f"{type(error).__name__}: {error}"}
    series = found if isinstance(found, dict) else {"": found}
    return {"series": {str(key): describe(data) for key, data in series.items()}}


if __name__ == "__main__":
    warnings.simplefilter("ignore")
    jobs = json.loads(Path(sys.argv[1]).read_text())
    Path(sys.argv[2]).write_text(json.dumps([read(*job) for job in jobs]))

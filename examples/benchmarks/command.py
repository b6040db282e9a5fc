"""What a user waits for: the whole command, and the reader."""

import os
import resource
import subprocess
import sys
import tempfile
from pathlib import Path

import numpy as np
import pandas as pd

from examples.common import data_file, show

COMMAND = ["-m", "pymc_fssm"]


def cpu_seconds(words, **environment):
    """Run Python with these arguments, and return the CPU time that it took."""
    before = sum(resource.getrusage(resource.RUSAGE_CHILDREN)[:2])
    variables = os.environ | environment
    subprocess.run(
        [sys.executable, *map(str, words)], check=True, capture_output=True, env=variables
    )
    return sum(resource.getrusage(resource.RUSAGE_CHILDREN)[:2]) - before


def against_import():
    table = [data_file("us_census_a4b.xlsx"), "--columns", "H:M", "--duplicates", "first"]
    with tempfile.TemporaryDirectory() as folder:
        words = [*COMMAND, "fit", *table, "--forecast", 5, "--seed", 1, "--out", folder]
        caches = {"NUMBA_CACHE_DIR": f"{folder}/kernels"}
        caches["PYTENSOR_FLAGS"] = f"base_compiledir={folder}/graphs"
        seconds = {run: cpu_seconds(words, **caches) for run in ("empty caches", "warm")}
        megabytes = (Path(folder) / "fit.nc").stat().st_size / 1e6
    peer = min(cpu_seconds(["-c", "import pymc, arviz, matplotlib.pyplot"]) for _ in range(2))
    rows = [
        {"run": run, "CPU s": own, "over importing": own / peer} for run, own in seconds.items()
    ]
    show(f"The Census workbook to a report; fit.nc has {megabytes:.0f} MB", rows, 3)


def reader():
    """Read long files of many series, beside pandas loading the same file."""
    rng, rows = np.random.default_rng(0), []
    for series in (100, 1000):
        groups = [f"D{k}" for k in range(1, 11)]
        keys = [[f"area{i}" for i in range(series)], range(2000, 2020), groups]
        index = pd.MultiIndex.from_product(keys, names=["area", "year", "decile"])
        shares = np.sort(rng.dirichlet(np.full(10, 3), 20 * series)).ravel()
        with tempfile.TemporaryDirectory() as folder:
            path = Path(folder) / "long.csv"
            pd.Series(100 * shares, index, name="share").round(2).to_csv(path)
            own = cpu_seconds([*COMMAND, "read", path, "--by", "area"])
            peer = cpu_seconds(["-c", "import pandas, sys; pandas.read_csv(sys.argv[1])", path])
        rows.append({"rows": len(index), "CPU s": own, "over pandas": own / peer})
    show("pymc-fssm read --by", rows, 3)

"""The reader's time for long files of many series, beside pandas loading the same file."""

import tempfile
from pathlib import Path

import numpy as np
import pandas as pd

from examples.benchmarks.release import run_python
from examples.common import show


def long_files():
    rng, rows = np.random.default_rng(0), []
    for series in (100, 1000):
        groups = [f"D{k}" for k in range(1, 11)]
        keys = [[f"area{i}" for i in range(series)], range(2000, 2020), groups]
        index = pd.MultiIndex.from_product(keys, names=["area", "year", "decile"])
        shares = np.sort(rng.dirichlet(np.full(10, 3), 20 * series)).ravel()
        with tempfile.TemporaryDirectory() as folder:
            path = Path(folder) / "long.csv"
            pd.Series(100 * shares, index, name="share").round(2).to_csv(path)
            own = run_python(["-m", "pymc_fssm", "read", path, "--by", "area"])[1].cpu
            peer = run_python(["-c", f"import pandas; pandas.read_csv({str(path)!r})"])[1].cpu
        rows.append({"rows": len(index), "CPU s": own, "over pandas": own / peer})
    show("pymc-fssm read --by", rows, 3)

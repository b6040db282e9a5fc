"""Derive the demo's table from libpysal's `us_income` example (pip install libpysal).

The per-capita incomes of 48 states are the US Bureau of Economic Analysis's.
"""

import libpysal
import numpy as np
import pandas as pd

from pymc_fssm.data.examples import FOLDER

states = pd.read_csv(libpysal.examples.get_path("usjoin.csv"))
years = [column for column in states if column.isdecimal()]
incomes = np.sort(states[years].to_numpy(float).T, axis=1)
count = incomes.shape[1]
fractions = np.arange(count + 1) / count
lorenz = np.pad(incomes.cumsum(axis=1), ((0, 0), (1, 0))) / incomes.sum(axis=1, keepdims=True)
# A fifth is 9.6 states, so a state on a limit is split between its two groups.
shares = np.diff([np.interp(np.arange(6) / 5, fractions, row) for row in lorenz])
table = pd.DataFrame(100 * shares, pd.Index(years, name="year"), [f"Q{i}" for i in range(1, 6)])
table = table.round(3).assign(gini=(1 - 2 * np.trapezoid(lorenz, fractions)).round(6))
table.to_csv(FOLDER / "us_states.csv")

"""What the example scripts share: their data, and how they print."""

import argparse
import logging
import os
import warnings
from pathlib import Path

import numpy as np
import pandas as pd
from scipy.special import beta

import pymc_fssm as fs
from pymc_fssm.results.convergence import diagnose
from pymc_fssm.results.view import View

HERE = Path(__file__).parent
# Other people's tables are not in this repository; docs/reading.md says where they come from.
DATA = Path(os.environ.get("PYMC_FSSM_DATA", HERE.parent.parent / "shared" / "data"))
SERIES_KEY = ["country_code", "reporting_level", "welfare_type"]


def start(description, parts=()):
    """Quieten the libraries, and return the parts of the script that were asked for."""
    logging.disable(logging.WARNING)
    warnings.simplefilter("ignore")
    parser = argparse.ArgumentParser(description=description)
    if parts:
        parser.add_argument("parts", nargs="*", help=f"any of {', '.join(parts)}; by default all")
    chosen = getattr(parser.parse_args(), "parts", None) or list(parts)
    if not set(chosen) <= set(parts):
        parser.error(f"choose from {', '.join(parts)}")
    return chosen


def show(title, rows, digits=4):
    """Print rows as a Markdown table."""
    table = pd.DataFrame(rows)
    table = table if isinstance(table.index, pd.RangeIndex) else table.reset_index()
    print(f"\n{title}\n")
    for row in [table.columns, ["---"] * table.shape[1], *table.astype(object).to_numpy()]:
        cells = (f"{cell:.{digits}g}" if isinstance(cell, float) else str(cell) for cell in row)
        print("| " + " | ".join(cells) + " |", flush=True)


def rmse(errors):
    return float(np.sqrt(np.mean(np.square(errors))))


def fit(data, model="fssm", **options):
    """Fit on one core, quietly and repeatably."""
    return fs.fit(data, model, **{"cores": 1, "random_seed": 1, "progressbar": False} | options)


def accuracy(draws, truth):
    """Score draws (chain, draw, ...) by the mean's RMSE and the 95% intervals' length and cover."""
    draws, truth = np.asarray(draws), np.asarray(truth)
    lower, upper = np.quantile(draws, [0.025, 0.975], axis=(0, 1))
    covered = (lower <= truth) & (truth <= upper)
    return rmse(draws.mean(axis=(0, 1)) - truth), (upper - lower).mean(), covered.mean()


def data_file(name):
    if not (DATA / name).exists():
        raise SystemExit(f"{name} is not in {DATA}. Set PYMC_FSSM_DATA to the folder that has it.")
    return DATA / name


def reference(name):
    """Return a simulated table's cumulative shares, their points, and the true Gini."""
    table = pd.read_csv(HERE / "reference" / f"{name}.csv", index_col="t")
    return table.iloc[:, :-1], table.columns[:-1].astype(float).to_numpy(), table["true_gini"]


def census():
    """Return the Census Bureau's Table A-4b, and its published Gini, MLD and Theil."""
    path = data_file("us_census_a4b.xlsx")
    data = fs.read_shares(path, columns="H:M", duplicates="first", keep=["N", "O", "P"])
    return data, data.columns.set_axis(["gini", "mld", "theil"], axis=1)


def fed():
    return fs.read_shares(data_file("fed_wealth_levels.csv"), value="Net worth")


def world_bank(least_surveys=10):
    """Return the World Bank's surveys whose Gini comes from microdata, in series that long."""
    table = pd.read_csv(data_file("world_bank_pip.csv")).query("distribution_type == 'micro'")
    table = table[table.groupby(SERIES_KEY)["gini"].transform("size") >= least_surveys]
    return table.sort_values([*SERIES_KEY, "reporting_year"], ignore_index=True)


def group_shares(surveys, groups):
    """Return deciles, or their sums in pairs, indexed by year."""
    deciles = surveys[[f"decile{i}" for i in range(1, 11)]].to_numpy()
    return pd.DataFrame(deciles.reshape(-1, groups, 10 // groups).sum(2), surveys["reporting_year"])


def beta_lorenz_gini(y, x):
    """Fit Kakwani's curve to one period by least squares on logs, as the World Bank does."""
    columns = np.column_stack([np.ones(len(x)), np.log(x), np.log(1 - x)])
    level, low, high = np.linalg.lstsq(columns, np.log(x - y))[0]
    return 2 * np.exp(level) * beta(1 + low, 1 + high)


def convergence(result):
    """Return the largest R-hat and the smallest bulk ESS, over every variable."""
    check = diagnose(View(result))
    worst = {"R-hat": check.table["r_hat"].max(), "ESS": round(check.table["ess"].min())}
    return worst | {"divergences": check.divergences}

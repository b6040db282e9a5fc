"""The published tables that come with an answer from microdata, a row a survey."""

import numpy as np
import pandas as pd

import pymc_fssm as fs
from examples.common import data_file

SERIES_KEY = ["country_code", "reporting_level", "welfare_type"]
DECILES = [f"decile{i}" for i in range(1, 11)]
QUINTILES = [f"share_q{i}" for i in range(1, 6)]
LINES = {"headcount_3.00": 3.0, "headcount_4.20": 4.2, "headcount_8.30": 8.3}
WEALTH_GROUPS = [f"mean_{band}" for band in ("0_20", "20_40", "40_60", "60_80", "80_90", "90_100")]
WEALTH_SIZES = np.array([0.2, 0.2, 0.2, 0.2, 0.1, 0.1])
FOLDS = 5
TENTHS = tuple(np.arange(1, 10) / 10)


def _labelled(table, area, series):
    """Add the `series` that a row belongs to, and its area's `fold` for cross-validation."""
    fold = table[area].map(lambda name: sum(name.encode()) % FOLDS)
    labels = table[series].agg(" ".join, axis=1)
    return pd.concat([table, pd.DataFrame({"fold": fold, "series": labels})], axis=1)


def world_bank():
    return _labelled(pd.read_csv(data_file("world_bank_2026.csv")), "country_code", SERIES_KEY)


def world_bank_more():
    """Return the same surveys, with GDP per head and further measures."""
    more = pd.read_csv(data_file("world_bank_2026_more.csv"))
    return world_bank().merge(more, on=[*SERIES_KEY, "year"])


def percentiles():
    table = pd.read_csv(data_file("world_bank_percentiles.csv"))
    return _labelled(table, "country_code", SERIES_KEY)


def states(with_answers=True):
    table = _labelled(pd.read_csv(data_file("us_acs_states.csv")), "area", ["area"])
    return table.dropna(subset="gini").reset_index(drop=True) if with_answers else table


def wealth():
    table = pd.read_csv(data_file("ecb_hfcs_wealth.csv")).rename(columns={"wave": "year"})
    return _labelled(table, "country_code", ["country_code"])


def brackets(table):
    """Return the states' counts of households (N, 16), and the 15 limits between them."""
    names = [name for name in table if name.startswith("n_") and not name.endswith("_moe")]
    return table[names], np.array([float(name.split("_")[1]) for name in names[1:]])


def by_series(table, least_surveys=1):
    """Split a table into its series, each indexed by year."""
    parts = {name: rows.set_index("year").sort_index() for name, rows in table.groupby("series")}
    return {name: rows for name, rows in parts.items() if len(rows) >= least_surveys}


def bracket_table(rows, with_mean=True):
    """Return a state's 16 brackets as a checked table."""
    return fs.LorenzData.from_brackets(*brackets(rows), mean=rows["mean"] if with_mean else None)


def threshold_table(rows, with_mean=True):
    """Return a series' incomes at the nine deciles as a checked table."""
    tenths = np.arange(10, 100, 10)
    incomes, mean = rows[[f"p{p}" for p in tenths]], rows["mean"] if with_mean else None
    return fs.LorenzData.from_quantiles(incomes, tenths / 100, mean=mean)


def wealth_table(rows):
    """Return a country's six mean amounts of net wealth as a checked table."""
    return fs.LorenzData.from_means(rows[WEALTH_GROUPS], WEALTH_SIZES)


def shares(rows, groups=5):
    """Return one series' deciles or quintiles as a checked table."""
    if QUINTILES[0] in rows:
        return fs.LorenzData.from_shares(rows[QUINTILES])
    summed = rows[DECILES].to_numpy().reshape(-1, groups, 10 // groups).sum(axis=2)
    return fs.LorenzData.from_shares(pd.DataFrame(summed, rows.index))


def counties():
    table = pd.read_csv(data_file("us_acs_counties.csv"), dtype={"fips": str})
    table = table.assign(year=2010, state=table["fips"].str[:-3])
    return _labelled(table, "state", ["fips"])


def _by_percentile(table, key):
    """Give a row its incomes and its shares below, as Series by population fraction."""
    rows = []
    for _, part in table.groupby(key, sort=False):
        by_rank = part.set_index(part["p"].round(6))
        figures = {"thresholds": by_rank["threshold"], "cumulative": by_rank["share_below"]}
        rows.append(part.iloc[0][[*key, "mean", "gini"]].to_dict() | figures)
    return pd.DataFrame(rows)


def tax():
    """Return the tax tables. Neighbouring years are much alike, so a fold is a run of years."""
    table = pd.read_csv(data_file("wid_tax_percentiles.csv"))
    table = _by_percentile(table[table["p"] > 0], ["country", "income", "year"])
    fold = np.digitize(table["year"], [1973, 1980])
    return table.assign(fold=fold, series=table["country"] + " " + table["income"])


def microdata():
    table = _by_percentile(pd.read_csv(data_file("microdata_percentiles.csv")), ["population"])
    return _labelled(table.assign(year=2000), "population", ["population"])


def irs():
    """Return each year's returns, the limits between their brackets, and the brackets' totals."""
    years = {}
    for year, rows in pd.read_csv(data_file("us_irs_brackets.csv")).groupby("year"):
        counts, limits, totals = rows[["returns", "lower_limit", "amount"]].to_numpy(float).T
        years[year] = counts, limits[1:], totals
    return years


def quintile_table(rows):
    """Return the quintile shares of tax tables or microdata as a checked table."""
    ranks = [0.2, 0.4, 0.6, 0.8]
    return fs.LorenzData.from_cumulative(at_ranks(rows, "cumulative", ranks), ranks)


def decile_threshold_table(rows, ranks=TENTHS):
    """Return their incomes at the deciles, or at other `ranks`, with the mean."""
    incomes = at_ranks(rows, "thresholds", ranks)
    return fs.LorenzData.from_quantiles(incomes, ranks, mean=rows["mean"])


def interpolation_table(rows):
    """Return what Blanchet, Fournier and Piketty's test gives: both, at four percentiles."""
    ranks = [0.1, 0.5, 0.9, 0.99]
    cumulative = fs.LorenzData.from_cumulative(at_ranks(rows, "cumulative", ranks), ranks)
    return cumulative.join(decile_threshold_table(rows, ranks))


def at_ranks(rows, column, ranks):
    """Return the "thresholds" or the "cumulative" shares of tax tables or microdata at `ranks`."""
    return pd.DataFrame([figures.loc[list(ranks)] for figures in rows[column]], rows.index)

"""Incomes and poverty in surveys that were hidden, beside the World Bank's rule."""

import numpy as np
import pandas as pd

import pymc_fssm as fs
from examples.common import fit
from examples.studies import sources
from examples.studies.held_out import hidden
from pymc_fssm.indices.distribution import Distribution
from pymc_fssm.results.view import View

HEADCOUNTS = {f"headcount_{line}": column for column, line in sources.LINES.items()}


def yearly_table(rows, years):
    """Return a series' deciles and means, with an empty row for each other one of these `years`."""
    rows = rows.reindex(years)
    return fs.LorenzData.from_shares(rows[sources.DECILES], mean=rows["mean"])


def _rule(view, shown, year, gdp):
    """Scale the neighbouring surveys by growth, and weigh them by nearness.

    Their distributions are the fit's own, so that the rule loses nothing to the deciles.
    """
    passed = 0.7 if shown["welfare_type"].iloc[0] == "consumption" else 1.0
    found = dict.fromkeys(("median", "gini", *HEADCOUNTS), 0.0)
    for survey, row in zip(shown.index, np.eye(len(shown)), strict=True):
        if weight := np.interp(year, shown.index, row):
            mean = shown["mean"][survey] * (gdp[year] / gdp[survey]) ** passed
            drawn = Distribution(view.curves().at(view.time.get_loc(survey)))
            found["median"] += weight * mean * drawn.quantile(0.5).mean()
            found["gini"] += weight * drawn.gini.mean()
            for name, column in HEADCOUNTS.items():
                found[name] += weight * drawn.share_below(sources.LINES[column] / mean).mean()
    return found


def predictions(rows, with_index):
    """Hide every third survey and the last three, and score both methods on them."""
    future, kept = hidden(len(rows))
    shown = rows[kept]
    data = yearly_table(shown, range(shown.index[0], shown.index[-1] + 1))
    gdp = np.exp(
        np.log(rows["gdp"]).reindex(range(rows.index[0], rows.index[-1] + 1)).interpolate()
    )
    # The series share a seed, so a short chain's error would not average out over them.
    result = fit(data, growth_index=gdp if with_index else None)
    parts = result, fs.forecast(result, int(rows.index[-1] - shown.index[-1]))
    names = {"median": "median", "gini": "gini"} | HEADCOUNTS
    table = pd.concat([fs.measures(part, list(names)) for part in parts])
    table = table.set_index(["time", "measure"])
    view = View(result)
    for year, is_future in zip(rows.index[~kept], future[~kept], strict=True):
        rule = _rule(view, shown, year, gdp)
        for name, column in names.items():
            truth = rows[column][year]
            ours, _, lower, upper = table.loc[year, name]
            scale = np.log if name == "median" else float
            yield {
                "quantity": name.split("_")[0],
                "kind": "forecast" if is_future else "gap",
                "ours": abs(scale(ours) - scale(truth)),
                "rule": abs(scale(rule[name]) - scale(truth)),
                "coverage": round(lower, 6) <= truth <= upper,
            }


def summary(found):
    """Reduce them to mean absolute errors, of the median in logs, and the ratio of those."""

    def row(part):
        totals = part.groupby("series")[["ours", "rule"]].sum()
        ratio = totals["ours"].sum() / totals["rule"].sum()
        spread = (totals["ours"] - ratio * totals["rule"]).sem() / totals["rule"].mean()
        means = part[["ours", "rule", "coverage"]].mean()
        return pd.Series({**means, "cases": len(part), "ratio": ratio, "se": spread})

    return found.groupby(["quantity", "kind"]).apply(row)

"""Estimates from published tables against the microdata's: python -m examples.accuracy [part ...]

Every series is fitted with a prior on fine shape that has not seen its country.
"""

import itertools
import time
from functools import partial, reduce

import numpy as np
import pandas as pd

import pymc_fssm as fs
from examples.common import census, fed, fit, rmse, show, start
from examples.studies import held_out, levels, peers, refits, sources
from examples.studies.held_out import SHORT, over_series, summary, verdict
from pymc_fssm.results.convergence import diagnose
from pymc_fssm.results.measure_draws import MeasureDraws
from pymc_fssm.results.view import View

INTERPOLATED = ["threshold", "top share"]


def estimates(rows, make):
    """Fit one series, and score all that its microdata give, and the Gini's changes."""
    data = make(rows)
    view = View(fs.fit(data, **SHORT))
    curves, surveys = view.curves(), data.observed_periods
    for t, row in zip(surveys, rows.to_dict("records"), strict=True):
        yield from held_out.scored(curves.at(t), row)
    changes = np.diff(view.draws("gini")[:, surveys]).T
    yield from map(partial(verdict, "change of gini"), changes, np.diff(rows["gini"]))


def _scored(table, make):
    series = sources.by_series(table)
    # Tables of one period have no dynamics to sample.
    function = estimates if len(series) < len(table) else held_out.completions
    return over_series(partial(function, make=make), series)


def _world_bank_curves(table, groups):
    """Return the RMSE of the World Bank's two curves, for each quantity that they are used for."""
    found = []
    for rows in sources.by_series(table).values():
        data = sources.shares(rows, groups)
        points = data.cumulative[data.observed_periods]
        pairs = zip(points, rows.to_dict("records"), strict=True)
        for (y, row), peer in itertools.product(pairs, (peers.beta_curve, peers.quadratic_curve)):
            curve = peer(y, data.x)
            incomes = np.diff(curve) * len(curve) * row["mean"]
            errors = {"gini": 1 - 2 * curve.mean() - row["gini"], "peer": peer.__name__}
            errors["median"] = incomes[len(curve) // 2] / row["median"] - 1
            for name in set(sources.LINES) & set(row):
                errors[name] = (incomes < sources.LINES[name]).mean() - row[name]
            found.append(errors)
    return pd.DataFrame(found).groupby("peer").agg(rmse).T


def shares():
    for label, table, groups in (
        ("World Bank, deciles", sources.world_bank_more(), 10),
        ("World Bank, quintiles", sources.world_bank(), 5),
        ("World Bank's percentile file, deciles", sources.percentiles(), 10),
        ("US states, quintiles", sources.states(), 5),
    ):
        table = table.assign(median=table["p50"]) if "median" not in table else table
        scores = summary(_scored(table, partial(sources.shares, groups=groups)))
        show(label, scores.join(_world_bank_curves(table, groups)), 3)


def _rounded(rows, groups, decimals):
    summed = rows[sources.DECILES].to_numpy().reshape(-1, groups, 10 // groups).sum(axis=2)
    percentages = 100 * summed / summed.sum(axis=1, keepdims=True)
    return fs.LorenzData.from_shares(pd.DataFrame(percentages.round(decimals), rows.index))


def rounding():
    table = sources.world_bank_more()
    for groups, decimals in itertools.product((10, 5), (1, 0)):
        scores = summary(_scored(table, partial(_rounded, groups=groups, decimals=decimals)))
        show(f"World Bank, {groups} shares in percent, at {decimals} decimals", scores, 3)


def predictions():
    found = over_series(held_out.predictions, sources.by_series(sources.world_bank(), 10))
    show("Surveys held out", held_out.prediction_summary(found), 3)


def level():
    surveys = sources.by_series(sources.world_bank_more().dropna(subset="gdp"), 8)
    for with_index in (True, False):
        found = over_series(partial(levels.predictions, with_index=with_index), surveys)
        show(
            f"Surveys held out, {'with' if with_index else 'without'} GDP", levels.summary(found), 3
        )


def _elpd(data):
    """Score both models, and say whether each has converged."""
    results = {"fssm": fit(data, draws="auto"), "dlm": fit(data, "dlm", draws=750)}
    table = fs.compare(results).loc[list(results)]
    row = {"surveys": len(data.observed_periods), **table["elpd"].to_dict()}
    row["difference se"] = table["diff_se"].max()
    for model, result in results.items():
        row[f"{model} R-hat"] = diagnose(View(result)).table["r_hat"].max()
        row[f"{model} converged"] = table.loc[model, "converged"]
    return row


def _series_elpd(rows):
    return [_elpd(sources.shares(rows, 10))]


def elpd():
    show("elpd on the Census table", [_elpd(census()[0])], 5)
    found = over_series(_series_elpd, sources.by_series(sources.world_bank(), 10))
    show("elpd on the long series", found, 5)
    show("Their sums", [found.drop(columns="series").sum()], 6)


def loo():
    refits.pareto_k()
    refits.against_refits()


def _joined(rows):
    return sources.shares(rows, 10).join(sources.threshold_table(rows))


def _plain_ginis(states, surveys):
    counts, limits = sources.brackets(states)
    below = counts.cumsum(axis=1).div(counts.sum(axis=1), axis=0).to_numpy()[:, :-1]
    tenths = np.arange(1, 10) / 10
    incomes = surveys[[f"p{p}" for p in range(10, 100, 10)]].div(surveys["mean"], axis=0).to_numpy()
    cumulative = surveys[sources.DECILES].cumsum(axis=1).to_numpy()[:, :-1]
    brackets = map(peers.pareto_top_gini, below, itertools.repeat(limits), states["mean"])
    thresholds = [peers.pareto_top_gini(tenths, row, 1) for row in incomes]
    both = map(partial(peers.generalised_pareto_gini, tenths), incomes, cumulative)
    return {
        "brackets and mean": rmse(list(brackets) - states["gini"]),
        "thresholds and mean": rmse(thresholds - surveys["gini"]),
        "thresholds and shares": rmse(list(both) - surveys["gini"]),
    }


def amounts():
    states, surveys = sources.states(), sources.percentiles()
    surveys = surveys[surveys["series"].isin(surveys["series"].unique()[::3])]  # to save time
    counties = sources.counties()[1::4]  # the constants were chosen on another quarter
    tables = {
        "brackets and mean": (states, sources.bracket_table),
        "brackets alone": (states, partial(sources.bracket_table, with_mean=False)),
        "thresholds and mean": (surveys, sources.threshold_table),
        "thresholds alone": (surveys, partial(sources.threshold_table, with_mean=False)),
        "thresholds and shares": (surveys, _joined),
        "counties, brackets and mean": (counties, sources.bracket_table),
        "counties, brackets alone": (counties, partial(sources.bracket_table, with_mean=False)),
        "net wealth": (sources.wealth(), sources.wealth_table),
    }
    rows = {label: summary(_scored(*table)).loc["gini"] for label, table in tables.items()}
    plain = pd.Series(_plain_ginis(states, surveys), name="plain RMSE")
    show("The Gini from amounts", pd.DataFrame(rows).T.join(plain), 3)


def tax():
    tables = sources.tax()
    incomes = tables.query("income != 'capital'")
    for label, table, make, quantities in (
        ("Tax incomes, quintiles", tables, sources.quintile_table, ["gini"]),
        ("Tax incomes, thresholds and mean", tables, sources.decile_threshold_table, ["gini"]),
        ("Other quantities, quintiles", sources.microdata(), sources.quintile_table, ["gini"]),
        *(
            (f"Interpolation, {country}", rows, sources.interpolation_table, INTERPOLATED)
            for country, rows in incomes.groupby("country")
        ),
    ):
        show(label, summary(_scored(table, make)).loc[quantities], 3)


def own_figures():
    """Set the IRS's own top shares beside the fitted ones. Its brackets change with the year."""
    tables = [
        fs.LorenzData.from_brackets(pd.DataFrame([counts], [year]), limits, bracket_totals=totals)
        for year, (counts, limits, totals) in sources.irs().items()
    ]
    result = fs.fit(reduce(fs.LorenzData.join, tables), **SHORT)
    misses = []
    for year, (counts, _, totals) in sources.irs().items():
        below = counts.cumsum()[:-1] / counts.sum()
        above = 1 - totals.cumsum()[:-1] / totals.sum()
        fitted = 1 - fs.curve(result, below).sel(time=year).mean(("chain", "draw")).to_numpy()
        misses += list(np.abs(fitted / above - 1))
    row = {"top shares": len(misses), "worst relative miss": max(misses)}
    row["figures not ok"] = int((~fs.check_fit(result)["ok"]).sum())
    show("The IRS's tables", [row], 2)


def wealth_cuts():
    data, found = fed(), []
    for k, p in enumerate(data.x):
        rest = np.delete(data.cumulative, k, axis=1), np.delete(data.x, k)
        view = View(fs.fit(fs.LorenzData.from_cumulative(*rest), **SHORT))
        measure = MeasureDraws(view, [f"bottom_{100 * p:g}"], "posterior")
        for t, share in enumerate(data.cumulative[:, k]):
            found.append(verdict(f"share below {p}", measure.at(t)[0][0], share))
    show("The Federal Reserve's table, without one cut", summary(pd.DataFrame(found)), 3)


def union():
    """Half of the areas have no shares in the file, and enter by their brackets."""
    areas = sources.by_series(sources.states(False).query("area != 'Puerto Rico'"))
    nation = areas.pop("United States")
    results = {}
    for name, rows in areas.items():
        held_out.leave_out(rows["fold"].iloc[0])
        if rows["share_q1"].notna().all():
            data = fs.LorenzData.from_shares(rows[sources.QUINTILES], mean=rows["mean"])
        else:
            data = sources.bracket_table(rows)
        results[name] = fs.fit(data, **SHORT)
    combined = fs.combine(results, {name: rows["households"] for name, rows in areas.items()})
    gini = combined.posterior["gini"]
    years = np.intersect1d(gini["time"], nation.index)
    found = [verdict("gini", gini.sel(time=t).values, nation["gini"][t]) for t in years]
    show(f"The United States from {len(areas)} areas", summary(pd.DataFrame(found)), 3)


def _checked(rows, make):
    table = diagnose(View(fit(make(rows)))).table
    return [{"R-hat": table["r_hat"].max(), "ESS": table["ess"].min()}]


def mixing():
    surveys = sources.by_series(sources.world_bank(), 10)
    for label, series, make in (
        ("deciles", surveys, partial(sources.shares, groups=10)),
        ("quintiles", surveys, sources.shares),
        ("brackets", sources.by_series(sources.states(False)), sources.bracket_table),
    ):
        started = time.perf_counter()
        found = over_series(partial(_checked, make=make), series)
        failed = found.query("`R-hat` > 1.01 or ESS < 400")["series"].tolist()
        row = {"series": len(found), "R-hat": found["R-hat"].max(), "ESS": found["ESS"].min()}
        seconds = round(time.perf_counter() - started)
        show(f"Worst convergence from {label}", [row | {"failed": failed, "seconds": seconds}])


if __name__ == "__main__":
    parts = ["shares", "rounding", "predictions", "level", "elpd", "loo", "amounts", "tax"]
    parts += ["own_figures", "wealth_cuts", "union", "mixing"]
    for part in start(__doc__, parts):
        globals()[part]()

"""Fit real series with the reference prior of other countries, and score what they say."""

import json
import logging
import warnings
from concurrent.futures import ProcessPoolExecutor
from functools import cache, partial
from pathlib import Path

import numpy as np
import pandas as pd

import pymc_fssm as fs
from examples.studies import families, level_prior, sources
from pymc_fssm.curves.interpolation.completion import complete_figures, complete_shares
from pymc_fssm.curves.interpolation.drawing import TRANSITORY
from pymc_fssm.curves.interpolation.typical import with_implied_shares
from pymc_fssm.curves.prior import reference as shipped
from pymc_fssm.indices.catalogue import find_measure
from pymc_fssm.indices.distribution import Distribution
from pymc_fssm.results import scores
from pymc_fssm.results.view import View

FOLDER = Path(__file__).parents[2] / "build" / "folds"  # the families without each fold
SHORT = {"draws": 400, "tune": 200, "chains": 1, "cores": 1, "random_seed": 1, "progressbar": False}
TRAINING = ("percentiles", "world_bank", "states", "counties", "wealth", "tax", "microdata")
MORE_MEASURES = {
    "wolfson": "wolfson",
    "poverty_gap_4.2": "poverty_gap_4.20",
    "watts_4.2": "watts_4.20",
    "prosperity_gap_28": "prosperity_gap",
}
CONSTANTS = dict(shipped.reference().constants)


def fit_without(fold):
    """Fit the families without one fold of the countries and states; None leaves out none."""
    tables = {name: getattr(sources, name)() for name in TRAINING}
    found = families.fit_families({name: t[t["fold"] != fold] for name, t in tables.items()})
    FOLDER.mkdir(parents=True, exist_ok=True)
    (FOLDER / f"{fold}.json").write_text(json.dumps(found))
    return found


@cache
def families_without(fold):
    path = FOLDER / f"{fold}.json"
    found = json.loads(path.read_text()) if path.exists() else fit_without(fold)
    return shipped.Reference.from_json({"families": found, "constants": {}}).families


@cache
def level_without(fold):
    """Fit the level's prior without one fold of the countries; None leaves out none."""
    path = FOLDER / f"level_{fold}.json"
    if not path.exists():
        table = sources.world_bank_more()
        FOLDER.mkdir(parents=True, exist_ok=True)
        path.write_text(json.dumps(level_prior.fit(table[table["fold"] != fold])))
    return json.loads(path.read_text())


def leave_out(fold, changes=None):
    """Make this process use the prior that has not seen `fold`, with some constants changed."""
    prior = shipped.reference()
    object.__setattr__(prior, "families", families_without(fold))
    prior.constants.update(CONSTANTS | {"level": level_without(fold)} | (changes or {}))


def _score_one(function, changes, item):
    logging.disable(logging.WARNING)
    warnings.simplefilter("ignore")
    name, rows = item
    found = []
    for fold, part in rows.groupby("fold"):  # only the tax series span several
        leave_out(int(fold), changes)
        found += function(part)
    return pd.DataFrame(found).assign(series=name)


def over_series(function, series, changes=None):
    """Join what `function` finds in each series' rows, each time without that series' fold."""
    with ProcessPoolExecutor(2) as pool:
        together = 1 + len(series) // 50
        found = pool.map(partial(_score_one, function, changes), series.items(), chunksize=together)
        return pd.concat(found, ignore_index=True)


def verdict(quantity, draws, truth):
    """Score draws (S,) of one quantity; the interval score is the width plus 40 times any miss."""
    lower, upper = np.quantile(draws, [0.025, 0.975])
    miss, error = max(lower - truth, truth - upper, 0), draws.mean() - truth
    scored = {"covered": miss == 0, "score": upper - lower + 40 * miss, "z": error / draws.std()}
    return {"quantity": quantity, "error": error, "width": upper - lower} | scored


def summary(verdicts):
    """Reduce verdicts to a row for each quantity."""
    columns = {"cases": ("error", "size"), "RMSE": ("error", lambda e: np.sqrt(np.mean(e**2)))}
    columns |= {"mean absolute error": ("error", lambda e: np.abs(e).mean())}
    columns |= {"width": ("width", "mean")}
    columns |= {"coverage": ("covered", "mean"), "interval score": ("score", "mean")}
    return verdicts.groupby("quantity", sort=False).agg(**columns)


def answers(row):
    """List what a survey's microdata give: a name, a function of drawn curves, and its value."""
    yield "gini", find_measure("gini"), row["gini"]
    if "mld" in row:
        yield "mld", find_measure("mld"), row["mld"]
    for name, p in {"p5": 0.05, "median": 0.5, "p95": 0.95, "p99": 0.99}.items():
        if row.get(name, 0) > 0:
            amount = row[name] / row["mean"]
            yield name, lambda drawn, p=p, a=amount: drawn.quantile(p)[0] / a, 1
    for name, column in MORE_MEASURES.items():
        if column in row and np.isfinite(row[column]):
            yield name, partial(_in_money, name, row["mean"]), row[column]
    for name in set(sources.LINES) & set(row):
        line = sources.LINES[name] / row["mean"]
        yield name, lambda drawn, line=line: _headcount(drawn, line), row[name]
    if "thresholds" in row:
        yield from _interpolated(row)


def _in_money(name, mean, drawn):
    drawn.mean_income = mean
    return find_measure(name)(drawn).round(6)


def _interpolated(row):
    """List what Blanchet, Fournier and Piketty's test asks for, relative to the true values."""
    for p in (0.3, 0.75, 0.95):
        if (amount := row["thresholds"][p] / row["mean"]) > 0:
            yield "threshold", lambda drawn, p=p, a=amount: drawn.quantile(p)[0] / a, 1
        top = 1 - row["cumulative"][p]
        yield "top share", lambda drawn, p=p, top=top: (1 - drawn.lorenz(p)[0]) / top, 1


def _headcount(drawn, line):
    """No survey resolves less than a person in a million, and the file prints no less."""
    return drawn.share_below(line).round(6)


def scored(curves, row):
    """Score one period's curves on all that `answers` lists."""
    drawn = Distribution(curves)
    return [verdict(name, of(drawn), truth) for name, of, truth in answers(row)]


def completions(rows, make, draws=300):
    """Score each survey's curve as its own figures alone complete it, without any dynamics."""
    data = with_implied_shares(make(rows))
    if data.amounts is None:
        completion = complete_shares(data.cumulative, data.x, data.debt > 0, data.rounding)
    else:
        completion = complete_figures(data)
    rng = np.random.default_rng(0)
    for t, row in zip(data.observed_periods, rows.to_dict("records"), strict=True):
        sizes = len(completion.transitory), TRANSITORY
        halves = [rng.normal(size=(draws // 2, size)) for size in sizes]
        normals = [np.vstack([half, -half]) for half in halves]
        points = np.tile(data.cumulative[t], (draws, 1))
        yield from scored(completion.period(t, points, *normals), row)


def hidden(count):
    """Say which of so many surveys are forecast, and which are kept; the others are gaps."""
    number = np.arange(count)
    future = number >= count - 3
    return future, ~future & ((number % 3 != 1) | (number == count - 4))


def predictions(rows, groups=10):
    """Hide every third survey and the last three; score the Gini and the shares there."""
    data, truth = sources.shares(rows, groups), rows["gini"].to_numpy()
    surveys = np.array(data.observed_periods)
    future, kept = hidden(len(rows))
    shown = data.keeping(np.isin(np.arange(len(data.time)), surveys[kept]))
    view, rng = View(fs.fit(shown, **SHORT)), np.random.default_rng(0)
    gini, space = view.draws("gini")[:, surveys], view.state_space(rng)
    plain = np.interp(surveys, surveys[kept], gini[:, kept].mean(axis=0))
    for i in np.flatnonzero(~kept):
        shares = scores.integrated(space, data.cumulative, [surveys[i]], surveys[kept], rng)[:, 0]
        found = verdict("forecast" if future[i] else "gap", gini[:, i], truth[i])
        yield found | {"plain": plain[i] - truth[i], "log score": scores.log_mean(shares)}


def prediction_summary(verdicts):
    groups = verdicts.groupby("quantity", sort=False)
    plain = groups["plain"].agg(lambda errors: np.sqrt(np.mean(errors**2)))
    table = summary(verdicts).assign(**{"log score": groups["log score"].mean()})
    return table.assign(**{"RMSE over plain": table["RMSE"] / plain})

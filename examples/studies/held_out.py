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
from examples.studies import families, sources
from pymc_fssm.curves import reference as shipped
from pymc_fssm.results import scores
from pymc_fssm.results.view import View

FOLDER = Path(__file__).parents[2] / "build" / "folds"  # the families without each fold
SHORT = {"draws": 400, "tune": 200, "chains": 1, "cores": 1, "random_seed": 1, "progressbar": False}
CONSTANTS = dict(shipped.reference().constants)


def fit_without(fold):
    """Fit the families without one fold of the countries and states; None leaves out none."""
    tables = sources.percentiles(), sources.world_bank(), sources.states(), sources.wealth()
    found = families.fit_families(*(table[table["fold"] != fold] for table in tables))
    FOLDER.mkdir(parents=True, exist_ok=True)
    (FOLDER / f"{fold}.json").write_text(json.dumps(found))
    return found


@cache
def families_without(fold):
    path = FOLDER / f"{fold}.json"
    found = json.loads(path.read_text()) if path.exists() else fit_without(fold)
    return shipped.Reference.from_json({"families": found, "constants": {}}).families


def leave_out(fold, changes=None):
    """Make this process use the prior that has not seen `fold`, with some constants changed."""
    prior = shipped.reference()
    object.__setattr__(prior, "families", families_without(fold))
    prior.constants.update(CONSTANTS | (changes or {}))


def _score_one(function, changes, item):
    logging.disable(logging.WARNING)
    warnings.simplefilter("ignore")
    name, rows = item
    leave_out(int(rows["fold"].iloc[0]), changes)
    return pd.DataFrame(function(rows)).assign(series=name)


def over_series(function, series, changes=None):
    """Join what `function` finds in each series' rows, each time without that series' fold."""
    with ProcessPoolExecutor(2) as pool:
        found = pool.map(partial(_score_one, function, changes), series.items())
        return pd.concat(found, ignore_index=True)


def verdict(quantity, draws, truth):
    """Score draws (S,) of one quantity; the interval score is the width plus 40 times any miss."""
    lower, upper = np.quantile(draws, [0.025, 0.975])
    miss, error = max(lower - truth, truth - upper, 0), draws.mean() - truth
    scored = {"covered": miss == 0, "score": upper - lower + 40 * miss, "z": error / draws.std()}
    return {"quantity": quantity, "error": error} | scored


def summary(verdicts):
    """Reduce verdicts to a row for each quantity."""
    columns = {"cases": ("error", "size"), "RMSE": ("error", lambda e: np.sqrt(np.mean(e**2)))}
    columns |= {"coverage": ("covered", "mean"), "interval score": ("score", "mean")}
    return verdicts.groupby("quantity", sort=False).agg(**columns)


def predictions(rows, groups=10):
    """Hide every third survey and the last three; score the Gini and the shares there."""
    data, truth = sources.shares(rows, groups), rows["gini"].to_numpy()
    surveys, number = np.array(data.observed_periods), np.arange(len(rows))
    future = number >= len(rows) - 3
    kept = ~future & ((number % 3 != 1) | (number == len(rows) - 4))
    shown = data.keeping(np.isin(np.arange(len(data.time)), surveys[kept]))
    view, rng = View(fs.fit(shown, **SHORT)), np.random.default_rng(0)
    gini, space = view.draws("gini")[:, surveys], view.state_space(rng)
    plain = np.interp(surveys, surveys[kept], gini[:, kept].mean(axis=0))
    for i in np.flatnonzero(~kept):
        shares = scores.given_neighbours(space, surveys[i], data.cumulative[surveys[i]], rng)
        found = verdict("forecast" if future[i] else "gap", gini[:, i], truth[i])
        yield found | {"plain": plain[i] - truth[i], "log score": scores.log_mean(shares)}


def prediction_summary(verdicts):
    groups = verdicts.groupby("quantity", sort=False)
    plain = groups["plain"].agg(lambda errors: np.sqrt(np.mean(errors**2)))
    table = summary(verdicts).assign(**{"log score": groups["log score"].mean()})
    return table.assign(**{"RMSE over plain": table["RMSE"] / plain})

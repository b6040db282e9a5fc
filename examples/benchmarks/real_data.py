"""Convergence and cost on real tables, with all defaults."""

import time

import pandas as pd

import pymc_fssm as fs
from examples.common import census, convergence, fed, fit, rmse, show
from pymc_fssm.models.registry import command_names


def convergence_at_defaults():
    rows = []
    for label, data in {"Census": census()[0], "Fed wealth": fed()}.items():
        fs.fit(data, draws=2, tune=2, chains=1, progressbar=False)  # load the kernels
        started = time.perf_counter()
        result = fs.fit(data, cores=1, random_seed=1, progressbar=False)
        fitted = time.perf_counter()
        fs.measures(result)
        seconds = {"fit s": fitted - started, "measures s": time.perf_counter() - fitted}
        rows.append({"table": label} | convergence(result) | seconds)
    show("Single tables, one core", rows)


def comparison():
    """Fit each model with its defaults, and score them all on the Census table."""
    data, published = census()
    results, rows = {}, {}
    for name in ("fssm", "mixture", "argp", "dlm", "dlm-sv", "dirichlet"):
        model, options = command_names()[name]
        results[name] = fit(data, model, **options)
        gini = results[name].posterior["gini"].mean(("chain", "draw")).to_numpy()
        rows[name] = {"Gini RMSE": rmse(gini - published["gini"])} | convergence(results[name])
    scores = fs.compare(results, progressbar=False)
    columns = ["elpd", "se", "pareto_k", "plain_pareto_k", "log_ppse"]
    show("The Census table", scores[columns].join(pd.DataFrame(rows).T))
    doubtful = {name: results[name] for name in scores.query("pareto_k > 0.7").index}
    show("With refits", fs.compare(doubtful, reloo=True)[["elpd", "se", "refits"]])

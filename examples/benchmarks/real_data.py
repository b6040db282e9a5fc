"""Convergence and cost on real tables, with all defaults."""

import time

import pandas as pd

import pymc_fssm as fs
from examples.common import (
    SERIES_KEY,
    census,
    convergence,
    fed,
    fit,
    group_shares,
    reference,
    show,
    world_bank,
)
from pymc_fssm.cli.arguments import MODELS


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

    series = {
        key: fs.LorenzData.from_shares(group_shares(surveys, 10))
        for key, surveys in world_bank().groupby(SERIES_KEY)
    }
    started = time.perf_counter()
    fits = fs.fit_many(series, workers=2, random_seed=1, progressbar=False)
    seconds = time.perf_counter() - started
    sampling = sum(result.posterior.attrs["sampling_time"] for result in fits.values())
    checks = pd.DataFrame(map(convergence, fits.values()))
    summary = {"series": len(series), "converged": len(fits) - len(fits.problems)}
    summary |= {"worst R-hat": checks["R-hat"].max(), "least ESS": checks["ESS"].min()}
    summary |= {"seconds": seconds, "sampling's share": sampling / (2 * seconds)}
    show("World Bank series through fit_many, two workers", [summary])


def baselines():
    """Fit each baseline with its defaults, and score them all on the Census table."""
    y, x, _ = reference("sim_k4")
    for label, (data, points) in {"Census": (census()[0], None), "sim_k4": (y, x)}.items():
        rows, results = [], {}
        for name in ("fssm", "mixture", "argp", "dlm", "dlm-sv", "dirichlet"):
            model, options = MODELS[name]
            started = time.perf_counter()
            results[name] = fit(data, model, x=points, **options)
            rows.append({"seconds": time.perf_counter() - started} | convergence(results[name]))
        scores = fs.compare(results)[["elpd", "se", "pareto_k", "plain_pareto_k", "log_ppse"]]
        show(
            f"{label}, one core, compiling included", pd.DataFrame(rows, list(results)).join(scores)
        )

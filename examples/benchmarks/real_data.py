"""Convergence and cost on real tables, with all defaults."""

import time

import pandas as pd

import pymc_fssm as fs
from examples.common import (
    census,
    convergence,
    fed,
    fit,
    reference,
    show,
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

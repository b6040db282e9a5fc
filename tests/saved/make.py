"""Save small results, and what the package computes from them.

Run `python tests/saved/make.py DIR [LABEL ...]` once for each new format, with the labels of the
results that it changes. The files are never rewritten.
"""

import logging
import sys
import warnings
from functools import partial
from pathlib import Path

import numpy as np
import pandas as pd
import pymc as pm
import pytensor

import pymc_fssm as fs

POINTS = [0.1, 0.5, 0.8, 0.97]
MEASURES = ["gini", "top_10", "palma", "p90_p10", "theil", "mld", "relative_poverty"]
MONEY = ["mean", "median", "p10", "p99", "mean_top_10", "headcount", "poverty_gap"]
SHORT = {"draws": 8, "tune": 25, "chains": 2, "cores": 1, "random_seed": 1, "progressbar": False}
POVERTY_LINE = 12e3
PRICES = {"price": [1.0, 3, 2, 5, 4, 6]}
FUTURE_PRICES = {"price": [5.0, 7]}
QUARTERS = ["2000Q1", "2000Q2", "2000Q3", "2000Q4", "2001Q1", "2001Q2"]


def answers(result):
    """Return what `curve`, `measures` and `forecast` give, as arrays by name."""
    has_several = "north_gini" in result.posterior or "model" in result.posterior.dims
    name = "north" if has_several else None
    found = {"curve": fs.curve(result, POINTS, name=name).to_numpy()}
    if has_several or "gini" in result.posterior:
        for uncertainty in ("posterior", "total"):
            table = fs.measures(result, MEASURES, uncertainty=uncertainty, name=name)
            found[uncertainty] = table[["mean", "sd", "lower", "upper"]].to_numpy()
        found |= amounts(result, name)
    effects = result.posterior.coords.get("effect", [])
    covariates = FUTURE_PRICES if "price" in np.array(effects).tolist() else None
    try:
        future = fs.forecast(result, 2, covariates=covariates, name=name)
    except ValueError:  # a forecast, separate periods, or a stand-in with no known future
        return found
    return found | {f"forecast_{key}": value.to_numpy() for key, value in future.posterior.items()}


def amounts(result, name):
    """Return the measures in money and some synthetic incomes, if the result has a scale."""
    try:
        table = fs.measures(result, MONEY, poverty_line=POVERTY_LINE, name=name)
    except ValueError:
        return {}
    first = table["time"].iloc[0]
    return {
        "money": table[["mean", "sd", "lower", "upper"]].to_numpy(),
        "incomes": fs.sample_incomes(result, first, 20, random_seed=1, name=name),
    }


def tables_in_money():
    """Return, by label, made-up tables of each kind that has amounts."""
    years = [2018, 2019, 2021]
    counts = pd.DataFrame([[20, 30, 35, 15], [19, 30, 35, 16], [17, 29, 36, 18]], years)
    means = [47e3, 48e3, 51e3]
    brackets = fs.LorenzData.from_brackets(
        counts, [15e3, 35e3, 80e3], mean=means, bracket_means=[9e3, 25e3, np.nan, np.nan]
    )
    incomes = pd.DataFrame([[10, 35, 95, 230], [10.4, 36, 97, 236], [11, 38, 103, 250]], years)
    thresholds = fs.LorenzData.from_quantiles(1e3 * incomes, [10, 50, 90, 99], mean=means)
    shares = pd.DataFrame([[4.0, 9.5, 15, 23.5, 48], [4.1, 9.5, 15, 23.4, 48]], [2019, 2020])
    wealth = pd.DataFrame([[-8, 10, 50, 150, 600], [-6, 12, 55, 160, 660]], [2018, 2021])
    return {
        "bracket_series": brackets,
        "thresholds": thresholds,
        "debts": fs.LorenzData.from_means(1e3 * wealth),
        "join": fs.LorenzData.from_shares(shares).join(thresholds),
    }


def makers():
    """Return, by label, a function that makes each kind of result."""
    table = fs.example_data()[0].to_frame()[:6].copy()
    table.iloc[2] = np.nan
    data = fs.LorenzData.from_cumulative(table)
    shares = pd.DataFrame(np.diff(fs.example_data()[0].cumulative[:6], prepend=0, append=1))
    own = fs.Basis.beta([(1, 1), (3, 1)]) + fs.Basis.pareto([(0.6, 0.9)])
    variants = {
        "fssm": {},
        "paper": {"basis": "set1", "priors": "paper", "sampler": "gibbs"},
        "own_basis": {"basis": own, "sampler": "nuts"},
        "regressors": {"seasons": 2, "covariates": PRICES, "breaks": [1933]},
        "walk": {"dynamics": "random_walk", "heavy_tails": True},
        "var": {"dynamics": "var", "basis": "oracle"},
        "survey": {"sample_size": 800},
        "standard_errors": {"standard_errors": [0.001, 0.001, 0.002, 0.002, 0.004]},
        "stand_ins": {
            "basis": own,
            "state_mean": [-1.0, -1.5],
            "persistence": 0.9,
            "innovation_scale": 0.1,
            "noise": 0.003,
        },
        "named": {"name": "north"},
        "mixture": {"model": "mixture"},
        "mixture_gibbs": {"model": "mixture", "sampler": "gibbs"},
        "argp": {"model": "argp"},
        "argp_projected": {"model": "argp", "projected": True},
        "dlm": {"model": "dlm"},
        "dlm_discounted": {"model": "dlm", "variance": "stochastic"},
        "dirichlet": {"model": "dirichlet", "sample_size": 900},
        "dirichlet_walk": {"model": "dirichlet", "family": "ortega", "dynamics": "random_walk"},
        "dirichlet_paper": {
            "model": "dirichlet",
            "family": "lognormal",
            "dynamics": "random_walk",
            "priors": "paper",
        },
        "dirichlet_separate": {
            "model": "dirichlet",
            "family": "rasche",
            "dynamics": "separate",
            "separate_precision": True,
        },
    }
    dates = pd.date_range("2020", periods=6, freq="ME")
    counts = pd.DataFrame([[20, 30, 35, 15], [18, 30, 35, 17]], [2020, 2021])
    brackets = fs.LorenzData.from_brackets(counts, [15e3, 35e3, 80e3], median=[35e3, 36e3])
    tables = {
        "means": fs.LorenzData.from_means(1e5 * shares.set_axis(QUARTERS)),
        "dates": fs.LorenzData.from_shares(shares.set_axis(dates)),
        "brackets": brackets,
        "wealth": fs.LorenzData.from_means([[-8, 10, 50, 150, 600]]),
        **tables_in_money(),
    }

    gdp = pd.Series([100, 103, 99, 104, 107, 109], range(2018, 2024))

    def two_models():
        with pm.Model():
            fs.fssm_lorenz(data, name="north")
            fs.fssm_lorenz(data, basis=own, name="south")
            return pm.sample(**SHORT)

    def combined():
        area = fs.fit(brackets, **SHORT)
        return fs.combine({"north": area, "south": area}, {"north": 1, "south": 2})

    def union():
        areas = {label: fs.fit(tables[label], **SHORT) for label in ("bracket_series", "debts")}
        areas["thresholds"] = fs.fit(tables["thresholds"], **SHORT)
        return fs.combine(areas, {"bracket_series": 5, "debts": 1, "thresholds": 2})

    def gathered():
        north = fs.fit(data, basis=own, **SHORT)
        return fs.gather(
            {"north": north, "dlm": fs.fit(data, **SHORT | variants["dlm_discounted"])}
        )

    return {
        **{label: partial(fs.fit, data, **SHORT | options) for label, options in variants.items()},
        **{label: partial(fs.fit, own_table, **SHORT) for label, own_table in tables.items()},
        "forecast": lambda: fs.forecast(fs.fit(data, **SHORT), 2),
        "shape": partial(fs.fit, table, x=data.x, basis=fs.Basis.increasing(3), **SHORT),
        "level": partial(fs.fit, tables["thresholds"], growth_index=gdp, **SHORT),
        "samples": partial(fs.fit, tables["bracket_series"], sample_size=500, **SHORT),
        "two_models": two_models,
        "combined": combined,
        "union": union,
        "gathered": gathered,
    }


if __name__ == "__main__":
    logging.disable(logging.WARNING)
    warnings.simplefilter("ignore")
    pytensor.config.mode = "FAST_COMPILE"
    known = makers()
    for label in sys.argv[2:] or known:
        path = fs.save(known[label](), Path(sys.argv[1]) / f"{label}.nc")
        np.savez_compressed(path.with_suffix(".npz"), **answers(fs.load(path)))
        print(path, flush=True)

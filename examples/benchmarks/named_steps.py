"""The three named steps beside the default sampler, at the default length of `pm.sample`."""

from functools import partial

import pandas as pd
import pymc as pm

import pymc_fssm as fs
from examples.benchmarks.samplers import add_regression, efficiency, lorenz_model, timed
from examples.common import census, convergence, reference, show
from examples.studies import sources

EVERY = 9  # of the World Bank's long series, so many are passed over for each that is taken


def three_steps():
    return [fs.PoissonPGAugmentedStep(), fs.FFBSStep(), fs.TruncNormalARStep()]


def models():
    """Yield each case's name and model."""
    table, published = census()
    y, x, truth = reference("survey_like")
    yield "Census", lorenz_model(table)
    yield "Census, the paper's", lorenz_model(table, basis="set1", priors="paper")
    yield "survey_like, the paper's", lorenz_model(y, x, basis="set1", priors="paper")
    yield "The demo", lorenz_model(fs.example_data()[0])
    for name, rows in list(sources.by_series(sources.world_bank(), 20).items())[::EVERY]:
        for groups in (10, 5):
            yield f"{name}, {groups} groups", lorenz_model(sources.shares(rows, groups))
    regressed = {
        "Census": (lorenz_model(table), published["gini"]),
        "survey_like": (lorenz_model(y, x, basis="set1"), truth),
    }
    for name, (model, gini) in regressed.items():
        add_regression(model, gini.to_numpy())
        yield f"{name}, with a regression", model


def measure(model, make_steps, seed=1):
    """Return the worst R-hat and ESS over all variables, and the effective draws a second."""
    quiet = {"progressbar": False, "compute_convergence_checks": False, "cores": 1}
    with model:
        pm.sample(2, tune=2, chains=1, step=make_steps(), **quiet)  # to compile
        run = partial(pm.sample, chains=4, random_seed=seed, **quiet)
        result, seconds = timed(lambda: run(step=make_steps()))
    return convergence(result) | {"ESS/s": efficiency(result, seconds)["ESS/s"]}


def against_default():
    rows = {}
    for name, model in models():
        named, default = measure(model, three_steps), measure(model, lambda: None)
        rows[name] = {
            "R-hat": named["R-hat"],
            "ESS": named["ESS"],
            "ESS/s": named["ESS/s"],
            "default's R-hat": default["R-hat"],
            "over the default's": named["ESS/s"] / default["ESS/s"],
        }
    show("The three named steps", pd.DataFrame(rows).T)

import warnings

import arviz as az
import numpy as np
import pymc as pm
import pytest
import xarray as xr

import pymc_fssm as fs
from examples.common import DATA
from pymc_fssm._compat import from_groups, groups
from pymc_fssm.data.simulate import hiraki

X = np.array([0.2, 0.4, 0.6, 0.8])
# Under the null a standard normal passes this once in 16,000, so a test of 50 rarely trips.
Z_LIMIT = 4.0

needs_data = pytest.mark.skipif(not DATA.exists(), reason="the agencies' files are not at hand")


def small(periods=12, seed=0):
    return hiraki(periods, random_seed=seed).values


def sample(draws=300, **kwargs):
    quiet = {"progressbar": False, "compute_convergence_checks": False}
    return pm.sample(draws, **quiet | {"tune": 300, "chains": 2, "cores": 1, "random_seed": 0} | kwargs)


def quick_fit(data, model="fssm", **kwargs):
    settings = {"draws": 200, "tune": 200, "chains": 2, "cores": 1, "random_seed": 0}
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", fs.ConvergenceWarning)
        return fs.fit(data, model, progressbar=False, **settings | kwargs)


def ess(draws):
    """Return the effective sample size of each column's mean, for draws (chain, draw, P)."""
    dataset = xr.Dataset({"v": (("chain", "draw", "column"), np.asarray(draws, float))})
    return az.ess(dataset, method="mean")["v"].to_numpy()


def quantile_scores(draws, quantiles, probabilities, reference_ess=np.inf):
    """Return z-scores of the fractions of `draws` (chain, draw, P) below `quantiles` (Q, P)."""
    scores = []
    for quantile, p in zip(quantiles, probabilities, strict=True):
        below = draws < quantile
        variance = p * (1 - p) * (1 / ess(below) + 1 / reference_ess)
        scores.append((below.mean(axis=(0, 1)) - p) / np.sqrt(variance))
    return np.array(scores)


def stacked(result, names):
    posterior = groups(result)["posterior"]
    return np.concatenate([posterior[n].to_numpy().reshape(*posterior[n].shape[:2], -1) for n in names], axis=2)


def disagreement(one, other, names):
    """Return the largest z-score between two results' quartiles."""
    first, second = stacked(one, names), stacked(other, names)
    probabilities = [0.25, 0.5, 0.75]
    quantiles = np.quantile(second, probabilities, axis=(0, 1))
    least = np.min([ess(second < quantile) for quantile in quantiles], axis=0)
    return np.abs(quantile_scores(first, quantiles, probabilities, least)).max()


def result_at(model, points):
    """Make a result whose draws are the given points, for checks that need no sampler."""
    trace = pm.backends.NDArray(model=model)
    trace.setup(len(points), 0)
    function = model.compile_fn(model.unobserved_value_vars, inputs=model.value_vars, on_unused_input="ignore")
    for name, values in zip(trace.varnames, zip(*map(function, points), strict=True), strict=True):
        trace.samples[name] = np.array(values)
    trace.draw_idx = len(points)
    return pm.to_inference_data(pm.backends.base.MultiTrace([trace]), model=model)


def with_posterior(result, **variables):
    """Return a copy of `result` with some posterior variables set to constants."""
    datasets = groups(result)
    posterior = datasets["posterior"]
    changed = {name: 0 * posterior[name] + value for name, value in variables.items()}
    return from_groups(datasets | {"posterior": posterior.assign(changed)})

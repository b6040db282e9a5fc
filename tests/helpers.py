import warnings

import numpy as np
import pymc as pm
import pytest

import pymc_fssm as fs
from examples.common import DATA
from pymc_fssm._compat import from_groups, groups
from pymc_fssm.data.simulate import hiraki
from pymc_fssm.models.registry import find_model

X = np.array([0.2, 0.4, 0.6, 0.8])
# Under the null a standard normal passes this once in 16,000, so a test of 50 rarely trips.
Z_LIMIT = 4.0

needs_data = pytest.mark.skipif(not DATA.exists(), reason="the agencies' files are not at hand")


def small(periods=12, seed=0):
    return hiraki(periods, random_seed=seed).values


def sample(draws=300, **kwargs):
    quiet = {"progressbar": False, "compute_convergence_checks": False}
    return pm.sample(
        draws, **quiet | {"tune": 300, "chains": 2, "cores": 1, "random_seed": 0} | kwargs
    )


def three_steps():
    return [fs.PoissonPGAugmentedStep(), fs.FFBSStep(), fs.TruncNormalARStep()]


def quick_fit(data, model="fssm", **kwargs):
    settings = {"draws": 200, "tune": 200, "chains": 2, "cores": 1, "random_seed": 0}
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", fs.ConvergenceWarning)
        return fs.fit(data, model, progressbar=False, **settings | kwargs)


def result_at(model, points):
    """Make a result whose draws are the given points, for checks that need no sampler."""
    trace = pm.backends.NDArray(model=model)
    trace.setup(len(points), 0)
    function = model.compile_fn(
        model.unobserved_value_vars, inputs=model.value_vars, on_unused_input="ignore"
    )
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


def gappy():
    y = small(5)
    y[1], y[3, 1] = np.nan, np.nan
    return y


def jittered(model, count, size=0.1):
    rng, start = np.random.default_rng(0), model.initial_point()
    return [
        {name: value + size * rng.normal(size=value.shape) for name, value in start.items()}
        for _ in range(count)
    ]


def term(model, *names):
    return model.compile_fn(
        model.logp([model[n] for n in names], sum=False),
        inputs=model.value_vars,
        on_unused_input="ignore",
    )


def add_model(model, data, x=None, name=None, **options):
    return find_model(model)(**options).add(data, x, name)


def exhaustive_but(cases, usual):
    """Mark all `cases` of a slow test but the `usual` ones, which continuous integration runs."""
    return [
        pytest.param(
            *(case if isinstance(case, tuple) else (case,)),
            marks=() if case in usual else pytest.mark.exhaustive,
        )
        for case in cases
    ]

"""Geweke's test: alternating a step with new data must leave the model's prior unchanged."""

import numpy as np
import pymc as pm
import pytest
from pymc.step_methods import CompoundStep
from scipy.special import softmax

import pymc_fssm as fs
from examples.agreement import quantile_scores
from pymc_fssm.kernels.autoregression import SCALE
from pymc_fssm.steps.mixture import MixtureGibbsStep
from tests.helpers import Z_LIMIT, X, small

PERIODS = 6
PRIORS = {"mu": (0.3, 0.6), "phi": (0.5, 0.3), "sigma2": (4, 0.6), "nu2": (5, 0.01)}
BASIS = fs.Basis.named("oracle")
MISSING = np.zeros((PERIODS, 4), bool)
MISSING[2], MISSING[4, 1] = True, True
RNG = np.random.default_rng(0)
OPTIONS = {
    "plain": {},
    "regression": {"seasons": 2, "covariates": RNG.normal(size=PERIODS), "breaks": [3]},
    "walk, heavy tails": {"dynamics": "random_walk", "heavy_tails": 5},
    "given": {
        "innovation_scale": RNG.uniform(0.1, 0.8, (PERIODS, 2)),
        "noise": RNG.uniform(0.02, 0.1, (PERIODS, 4)),
    },
    "survey": {"sample_size": 40, "priors": PRIORS | {"nu2": (5, 5)}},
}


def gibbs(**kwargs):
    return [fs.TruncNormalARStep(), fs.PoissonPGAugmentedStep(**kwargs)]


def worst_score(model, steps, new_data, sweeps=12_000, spoil=None):
    rng, chain = np.random.default_rng(1), []
    step, point = CompoundStep(steps), model.initial_point()
    for method, own in zip(steps, rng.spawn(len(steps)), strict=True):
        method.set_rng(own)
    if spoil:
        spoil(steps)
    for sweep in range(sweeps + 400):
        if sweep == 400:
            step.stop_tuning()
        point, _ = step.step(point)
        model["y_data"].set_value(np.where(MISSING, np.nan, new_data(point, rng)))
        chain.append(np.concatenate([value.ravel() for value in point.values()]))
    transformed = [
        transform.forward(rv, *rv.owner.inputs)
        if (transform := model.rvs_to_transforms[rv])
        else rv
        for rv in model.free_RVs
    ]
    count, probabilities = 4000, [0.15, 0.5, 0.85]
    prior = np.hstack(
        [draws.reshape(count, -1) for draws in pm.draw(transformed, count, random_seed=2)]
    )
    quantiles = np.quantile(prior, probabilities, axis=0)
    return np.abs(
        quantile_scores(np.array(chain)[None, 400:], quantiles, probabilities, count)
    ).max()


def weights(point):
    return softmax(np.pad(point["state"], ((0, 0), (1, 0))), axis=1)


def fssm_score(make_steps, options, **kwargs):
    with pm.Model() as model:
        fs.fssm_lorenz(small(PERIODS), X, basis=BASIS, **{"priors": PRIORS} | options)
        steps = make_steps()
    values, root = BASIS(X), np.eye(4)
    if "sample_size" in options:
        root = np.linalg.cholesky(model["survey_covariance"].get_value())

    def new_data(point, rng):
        sd = options["noise"] if "noise" in options else np.exp(point["nu2_log__"] / 2)
        return weights(point) @ values.T + sd * (root @ rng.normal(size=(PERIODS, 4, 1)))[..., 0]

    return worst_score(model, steps, new_data, **kwargs)


@pytest.mark.parametrize("options", OPTIONS.values(), ids=OPTIONS)
def test_joint_step(options):
    assert fssm_score(lambda: [fs.JointLaplaceStep(sweeps=3)], options) < Z_LIMIT


@pytest.mark.parametrize(
    ("name", "sweeps"), [("plain", 1), ("plain", 3), ("regression", 2), ("given", 1)]
)
def test_gibbs_sweep(name, sweeps):
    assert fssm_score(lambda: gibbs(sweeps=sweeps), OPTIONS[name]) < Z_LIMIT


@pytest.mark.parametrize("make_steps", [gibbs, lambda: [fs.JointLaplaceStep(sweeps=3)]])
def test_a_planted_error_is_found(make_steps):
    def miscount(steps):
        """Add T, not T / 2, to the shape of the innovation variance's conditional."""
        workspace = steps[0].workspaces[0]
        hyper = workspace.dynamics.hyper.copy()  # the model's own prior shares this array
        hyper[SCALE, 0] += PERIODS / 2
        workspace.dynamics = workspace.dynamics._replace(hyper=hyper)

    assert fssm_score(make_steps, {}, spoil=miscount) > Z_LIMIT


def test_mixture_gibbs():
    with pm.Model() as model:
        fs.mixture_lorenz(small(PERIODS), X, basis=BASIS, priors=PRIORS, sampler="gibbs")
        steps = [MixtureGibbsStep()]
    steps[0].sweeps = 1
    values = BASIS(X)

    def new_data(point, rng):
        labels = (rng.random((PERIODS, 4, 1)) > weights(point).cumsum(axis=1)[:, None, :-1]).sum(
            axis=2
        )
        return rng.normal(values[np.arange(4), labels], np.exp(point["nu2_log__"] / 2)[labels])

    assert worst_score(model, steps, new_data) < Z_LIMIT

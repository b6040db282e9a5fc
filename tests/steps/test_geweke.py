"""Geweke's test: alternating a step with new data must leave the model's prior unchanged."""

import numpy as np
import pymc as pm
import pytest

import pymc_fssm as fs
from pymc_fssm.kernels.autoregression import SIGMA
from pymc_fssm.kernels.state import States
from pymc_fssm.results.view import View
from pymc_fssm.steps.abreast import ChainsAbreast
from pymc_fssm.steps.mixture import MixtureGibbsStep
from pymc_fssm.steps.movers import Mover
from pymc_fssm.workflow.runners import LANES
from tests.helpers import Z_LIMIT, X, small, three_steps
from tests.steps.geweke import BASIS, PERIODS, PRIORS, weights, worst_score

RNG = np.random.default_rng(0)
OPTIONS = {
    "plain": {},
    "regression": {"seasons": 2, "covariates": RNG.normal(size=PERIODS), "breaks": [3]},
    "walk, heavy tails": {"dynamics": "random_walk", "heavy_tails": 5},
    "given": {
        "innovation_scale": RNG.uniform(0.1, 0.8, (PERIODS, 2)),
        "noise": RNG.uniform(0.02, 0.1, (PERIODS, 4)),
    },
    "var": {"dynamics": "var"},
    "survey": {"sample_size": 40, "priors": PRIORS | {"nu2": (5, 5)}},
}
PAPER = {"sampler": "gibbs"}


def gibbs(**kwargs):
    return [fs.TruncNormalARStep(), fs.PoissonPGAugmentedStep(**kwargs)]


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


class LastLane(Mover):
    """The last of the four chains that `fit` runs; the data follow it, and not the others."""

    def __init__(self, workspace, rng):
        self.workspace, self.rng = workspace, rng
        states = States(*(np.stack([field] * LANES) for field in workspace.states))
        self.chains = ChainsAbreast(states, workspace.dynamics, "lift" in workspace.names)
        for sampler in self.chains.samplers:
            sampler.sweeps, sampler.sweep_range = 3, (3, 3)

    def move(self, point, tuning):
        workspace = self.workspace
        self.chains.step(tuning, workspace.statistics, workspace.dynamics, self.rng)
        for field, last in zip(workspace.states, self.chains.chain_states[-1], strict=True):
            field[:] = last
        workspace.write(point, workspace.roles)
        return {}


class StepInLanes(fs.JointLaplaceStep):
    def new_mover(self, workspace):
        return LastLane(workspace, self.rng)


@pytest.mark.parametrize(
    "name", ["regression", "walk, heavy tails", pytest.param("var", marks=pytest.mark.slow)]
)
def test_joint_step_in_lanes(name):
    assert fssm_score(lambda: [StepInLanes()], OPTIONS[name]) < Z_LIMIT


@pytest.mark.parametrize(
    ("name", "sweeps"), [("plain", 1), ("plain", 3), ("regression", 2), ("given", 1)]
)
def test_gibbs_sweep(name, sweeps):
    assert fssm_score(lambda: gibbs(sweeps=sweeps), OPTIONS[name] | PAPER) < Z_LIMIT


@pytest.mark.parametrize(
    "name",
    [
        "plain",
        "walk, heavy tails",
        *(pytest.param(name, marks=pytest.mark.slow) for name in ("regression", "given", "survey")),
    ],
)
def test_the_three_named_steps(name):
    assert fssm_score(three_steps, OPTIONS[name], sweeps=6000) < Z_LIMIT


@pytest.mark.slow
def test_ffbs_on_a_vector_autoregression():
    def make_steps():
        model = pm.modelcontext(None)
        parameters = [rv for rv in model.free_RVs if rv.name != "state"]
        return [fs.FFBSStep(), fs.JointLaplaceStep(parameters, sweeps=1)]

    assert fssm_score(make_steps, OPTIONS["var"]) < Z_LIMIT


@pytest.mark.parametrize(
    ("make_steps", "options"),
    [(lambda: gibbs(sweeps=1), PAPER), (lambda: [fs.JointLaplaceStep(sweeps=3)], {})],
)
def test_a_planted_error_is_found(make_steps, options):
    def miscount(steps):
        """Add T, not T / 2, to the shape of the innovation variance's conditional."""
        workspace = steps[0].workspaces[0]
        hyper = workspace.dynamics.hyper.copy()  # the model's own prior shares this array
        hyper[SIGMA, 0] += PERIODS / 2
        workspace.dynamics = workspace.dynamics._replace(hyper=hyper)

    assert fssm_score(make_steps, options, spoil=miscount) > Z_LIMIT


@pytest.mark.parametrize("size", [None, 500])
def test_joint_step_on_a_published_table(states, size):
    """The automatic basis, its correlated noise, its heavy tails and the shape between points."""
    data = fs.LorenzData.from_cumulative(states.to_frame()[:PERIODS])
    with pm.Model() as model:
        priors = {"mu": (0, 0.3), "phi": (0.5, 0.3), "sigma2": (4, 0.05), "nu2": (5, 1e-4)}
        priors |= {"nu2": (5, 5)} if size else {}
        fs.fssm_lorenz(data, priors=priors, sample_size=size)
        steps = [fs.JointLaplaceStep(sweeps=3)]
    values = View(pm.sample_prior_predictive(1, model, ["state"])).basis(X)
    mean, departure, errors = (
        model[name].get_value()
        for name in ("departure_mean", "departure_covariance", "error_covariance")
    )
    roots = np.linalg.cholesky(departure + errors)

    def new_data(point, rng):
        noise = (roots @ rng.normal(size=(PERIODS, 4, 1)))[..., 0]
        return weights(point) @ values.T + mean + np.exp(point["nu2_log__"] / 2) * noise

    # About 500 comparisons are made, most of them of the shape's normals.
    assert worst_score(model, steps, new_data) < Z_LIMIT + 0.5


@pytest.mark.slow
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

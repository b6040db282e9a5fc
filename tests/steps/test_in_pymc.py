"""How the steps behave inside pm.sample."""

import numpy as np
import pymc as pm
import pytest
from pymc.sampling.mcmc import assign_step_methods

import pymc_fssm as fs
from examples.agreement import disagreement, stacked
from tests.helpers import Z_LIMIT, X, sample, small


def assigned(model):
    return {
        v.name.split("_")[0]: step.__name__
        for step, values in assign_step_methods(model)[1].items()
        for v in values
    }


def build(**options):
    with pm.Model() as model:
        fs.fssm_lorenz(small(), X, basis="oracle", **options)
    return model


def test_each_sampler_claims_its_variables_and_leaves_the_users_to_nuts():
    parameters = dict.fromkeys(["mu", "phi", "sigma2"], "TruncNormalARStep")
    with build(sampler="gibbs") as model:
        pm.Normal("other")
    assert assigned(model) == parameters | dict.fromkeys(
        ["state", "nu2"], "PoissonPGAugmentedStep"
    ) | {"other": "NUTS"}
    assert set(assigned(build()).values()) == {"JointLaplaceStep"}
    assert set(assigned(build(sampler="nuts")).values()) == {"NUTS"}


def test_other_models_are_left_alone():
    with pm.Model() as model:
        pm.Normal("state", pm.Normal("mu"), shape=3)
        pm.Bernoulli("flag", 0.5)
    assert assigned(model) == {"mu": "NUTS", "state": "NUTS", "flag": "BinaryGibbsMetropolis"}


@pytest.mark.parametrize("sampler", ["auto", "gibbs"])
@pytest.mark.parametrize("target", ["gini", "sigma"])
def test_a_further_likelihood_leaves_only_the_users_variables_to_nuts(target, sampler):
    with build(sampler=sampler) as model:
        pm.Potential("extra", -pm.HalfNormal("slope") * model[target].sum())
    assert {name for name, step in assigned(model).items() if step == "NUTS"} == {"slope"}


@pytest.mark.parametrize("fixed", ["phi", "mu", "sigma", "sigma2", "nu", "nu2"])
def test_a_parameter_that_pm_do_fixes_is_heeded(fixed):
    """Fixing a parameter is the same as passing that number as its stand-in."""
    value = np.array(0.02) if "nu" in fixed else np.array([0.4, 0.6])
    stand_ins = {"ph": "persistence", "mu": "state_mean", "si": "innovation_scale", "nu": "noise"}
    model = pm.do(build(), {fixed: value**2 if fixed.endswith("2") else value})
    assert set(assigned(model).values()) == {"JointLaplaceStep"}
    results = (sample(model=own) for own in (model, build(**{stand_ins[fixed[:2]]: value})))
    assert disagreement(*results, ["gini"]) < Z_LIMIT


def test_ar1_path_gets_ffbs_only_under_gaussian_observations():
    with pm.Model() as gaussian:
        pm.Normal("y", fs.ar1_path("level", 5), observed=np.arange(5.0))
    assert {step.__name__ for step in assign_step_methods(gaussian)[1]} == {
        "FFBSStep",
        "TruncNormalARStep",
    }
    with pm.Model() as counts:
        pm.Poisson("y", pm.math.exp(fs.ar1_path("level", 5)), observed=np.arange(5))
        with pytest.raises(ValueError, match="not a Gaussian path"):
            fs.FFBSStep()
    assert {step.__name__ for step in assign_step_methods(counts)[1]} == {
        "NUTS",
        "TruncNormalARStep",
    }


@pytest.mark.parametrize("sampler", ["auto", pytest.param("gibbs", marks=pytest.mark.slow)])
def test_a_seed_gives_the_same_draws_however_the_chains_are_run(sampler):
    with build(sampler=sampler):
        runs = [
            {},
            {"cores": 2, "mp_ctx": "fork", "progressbar": True},
            {"cores": 2, "mp_ctx": "spawn"},
        ]
        first, *others = (stacked(sample(20, tune=120, **run), ["state", "nu"]) for run in runs)
    for other in others:
        np.testing.assert_array_equal(first, other)


def test_chains_start_apart_unless_told_where():
    with build(sampler="gibbs"):
        settings = {"tune": 0, "chains": 4, "poisson_pg": {"sweeps": 1}}
        scattered = stacked(sample(4, **settings), ["state"])[:, 0].mean(axis=1)
        told = stacked(
            sample(4, initvals={"state": np.full((12, 2), 5.0), "mu": [5.0, 5.0]}, **settings),
            ["state"],
        )
    assert np.ptp(scattered) > 0.3
    assert told[:, 0].min() > 4


@pytest.mark.parametrize("make_step", [fs.JointLaplaceStep, fs.PoissonPGAugmentedStep])
def test_a_reused_step_sees_new_data_and_forgets_its_tuning(make_step):
    other = small(seed=5) - 0.02
    other[2] = np.nan
    with build(sampler="gibbs"):
        step = make_step()
        sample(10, tune=60, step=step)
        pm.set_data({"y_data": other})
        reused = sample(10, tune=60, step=step)
    with pm.Model():
        fs.fssm_lorenz(other, X, basis="oracle", sampler="gibbs")
        fresh = sample(10, tune=60, step=make_step())
    np.testing.assert_array_equal(stacked(reused, ["gini"]), stacked(fresh, ["gini"]))


def test_adaptation_ends_with_warm_up():
    with build() as model:
        step, point = fs.JointLaplaceStep(rng=0), model.initial_point()
    for _ in range(60):
        point, _ = step.step(point)
    sampler = step.movers[0].sampler
    frozen = [array.copy() for array in sampler.tuning], sampler.sweeps
    step.stop_tuning()
    for _ in range(200):
        point, (statistics,) = step.step(point)
    np.testing.assert_equal((list(sampler.tuning), sampler.sweeps), frozen)
    assert all(0 <= statistics[f"accept_{kind}"] <= 1 for kind in ("path", "shift", "ridge"))


@pytest.mark.parametrize(
    "hostile",
    [
        {"state": np.tile([-690.0, 0], (12, 1)), "mu": np.array([-690.0, 0])},
        {"state": np.tile([690.0, 0], (12, 1))},
        {"state": np.ones((12, 2)), "nu2_log__": np.array(-700.0)},
        {"state": np.ones((12, 2)), "sigma2_log__": np.array([600.0, -600])},
    ],
)
def test_hostile_points_are_survived(hostile):
    with build(priors="paper") as model:
        step, point = fs.JointLaplaceStep(rng=0), model.initial_point() | hostile
    for _ in range(120):
        point, (statistics,) = step.step(point)
        assert all(np.isfinite(value).all() for value in [*point.values(), *statistics.values()])

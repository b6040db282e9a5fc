"""The steps stay exact when a user's own terms depend on their variables."""

from functools import partial

import numpy as np
import pymc as pm
import pytensor.tensor as pt
import pytest
from pymc.step_methods import CompoundStep
from scipy import stats

import pymc_fssm as fs
from examples.agreement import disagreement, ess, quantile_scores, stacked
from examples.common import reference
from pymc_fssm.steps.other_terms import OtherTerms
from tests.helpers import Z_LIMIT, X, exhaustive_but, quick_fit, sample, small, three_steps
from tests.steps.geweke import BASIS, PERIODS, PRIORS, weights, worst_restarted_score, worst_score

CEILING = 0.36  # binds about a third of the time under the prior


def signal(gini):
    return 20 * (gini - 0.35)


# Each term: the likelihood of an outcome given the Gini, and how to simulate that outcome.
TERMS = {
    "normal": (
        lambda gini, seen: pm.Normal("outcome", signal(gini), 0.5, observed=seen),
        lambda gini, rng: rng.normal(signal(gini), 0.5),
    ),
    "Poisson": (
        lambda gini, seen: pm.Poisson("outcome", 4 * pt.exp(signal(gini) / 2), observed=seen),
        lambda gini, rng: rng.poisson(4 * np.exp(signal(gini) / 2)),
    ),
    "Student's t": (
        lambda gini, seen: pm.StudentT("outcome", 3, mu=signal(gini), sigma=0.4, observed=seen),
        lambda gini, rng: signal(gini) + 0.4 * rng.standard_t(3, len(gini)),
    ),
    "lagged": (
        lambda gini, seen: pm.Normal("outcome", 20 * (gini - pt.roll(gini, 1)), 0.5, observed=seen),
        lambda gini, rng: rng.normal(20 * (gini - np.roll(gini, 1)), 0.5),
    ),
}


def build(sampler="auto"):
    with pm.Model() as model:
        fs.fssm_lorenz(small(PERIODS), X, basis=BASIS, priors=PRIORS, sampler=sampler)
    return model


def new_shares(point, rng):
    return rng.normal(weights(point) @ BASIS(X).T, np.exp(point["nu2_log__"] / 2))


def joint_step():
    return fs.JointLaplaceStep(sweeps=3)


def named_steps():
    return CompoundStep(three_steps())


def outcome_score(name, score=worst_restarted_score, make_step=joint_step):
    likelihood, simulate = TERMS[name]
    with build() as model:
        seen = pm.Data("seen", simulate(np.full(PERIODS, 0.35), np.random.default_rng(0)))
        likelihood(model["gini"], seen)
        step = make_step()

    def new_data(point, rng):
        seen.set_value(simulate(weights(point) @ BASIS.gini, rng).astype(seen.dtype))
        return new_shares(point, rng)

    return score(model, step, new_data)


@pytest.mark.slow
@pytest.mark.compiled
@pytest.mark.parametrize("name", exhaustive_but(TERMS, ["Poisson"]))
def test_geweke_with_an_outcome(name):
    assert outcome_score(name) < Z_LIMIT


@pytest.mark.slow
@pytest.mark.compiled
@pytest.mark.parametrize("name", exhaustive_but(["Poisson", "lagged"], ["Poisson"]))
def test_geweke_with_an_outcome_under_the_named_steps(name):
    score = partial(worst_restarted_score, starts=1500, length=4)
    assert outcome_score(name, score, named_steps) < Z_LIMIT


@pytest.mark.slow
@pytest.mark.compiled
def test_geweke_with_an_outcome_in_a_single_chain():
    """This needs the chain to mix as well; a Poisson term is far from quadratic in its tails."""

    def single_chain(model, step, new_data):
        return worst_score(model, [step], new_data)

    assert outcome_score("Poisson", single_chain) < Z_LIMIT


@pytest.mark.slow
@pytest.mark.compiled
@pytest.mark.exhaustive
def test_geweke_finds_a_term_that_is_counted_twice(monkeypatch):
    once = OtherTerms.log_density
    monkeypatch.setattr(OtherTerms, "log_density", lambda self, point: 2 * once(self, point))
    assert outcome_score("Poisson") > Z_LIMIT


@pytest.mark.slow
@pytest.mark.compiled
def test_geweke_with_a_hard_constraint():
    with build() as model:
        allowed = model["gini"][2] < CEILING
        pm.Potential("ceiling", pt.where(allowed, 0, -np.inf))
        step = fs.JointLaplaceStep(sweeps=3)
    assert worst_score(model, [step], new_shares, sweeps=8000, allowed=allowed) < Z_LIMIT


@pytest.mark.slow
@pytest.mark.compiled
@pytest.mark.parametrize("name", exhaustive_but([*TERMS, "parameter"], ["normal", "parameter"]))
def test_the_posterior_is_that_of_nuts(name):
    results = {}
    for sampler in ("auto", "nuts"):
        with build(sampler) as model:
            shift = pm.Normal("shift", 0, 0.02)
            if name == "parameter":
                pm.Normal("outcome", model["sigma"] + shift, 0.05, observed=[0.25, 0.3])
            else:
                likelihood, simulate = TERMS[name]
                seen = simulate(np.linspace(0.3, 0.4, PERIODS), np.random.default_rng(0))
                likelihood(model["gini"] + shift, seen)
            results[sampler] = sample(2500, tune=600, target_accept=0.95)
    assert "accept_terms" in results["auto"].sample_stats
    assert disagreement(*results.values(), ["gini", "shift", "sigma", "phi", "nu"]) < Z_LIMIT


@pytest.mark.slow
@pytest.mark.compiled
def test_a_hard_constraint_keeps_the_draws_of_nuts_that_meet_it():
    """NUTS cannot cross a wall, so it samples without one and its draws are sifted."""
    names, probabilities = ["gini", "sigma", "phi", "nu"], [0.25, 0.5, 0.75]
    with build("nuts"):
        result = sample(3000, tune=600, target_accept=0.95)
    free, states = stacked(result, names), result.posterior["state"].to_numpy()
    floor = np.median(free[..., 2])
    with build() as model:
        pm.Potential("floor", pt.where(model["gini"][2] > floor, 0, -np.inf))
        found = stacked(sample(2500, initvals={"state": states[0, free[0, :, 2].argmax()]}), names)
    quantiles = np.quantile(free[free[..., 2] > floor], probabilities, axis=0)
    assert np.abs(quantile_scores(found, quantiles, probabilities, ess(free) / 2)).max() < Z_LIMIT


@pytest.mark.compiled
@pytest.mark.slow
def test_a_term_informs_the_shape_between_the_points(states):
    """With the automatic basis the Gini is nearly normal, so a normal term has a closed form."""
    data, results = fs.LorenzData.from_cumulative(states.to_frame()[:6]), []
    for informed in (False, True):
        with pm.Model() as model:
            fs.fssm_lorenz(data)
            if informed:
                plain = stacked(results[0], ["gini"])[..., 2]
                published, sd = plain.mean() + plain.std(), plain.std()
                pm.Normal("published", model["gini"][2], sd, observed=published)
            results.append(sample(1000, tune=200))
    found = stacked(results[1], ["gini"])[..., 2]
    importance = np.exp(-0.5 * ((plain - published) / sd) ** 2)
    # Both means have a Monte Carlo error near 0.03 sd, and the term moves the mean by 0.5.
    assert found.mean() == pytest.approx(np.average(plain, weights=importance), abs=0.15 * sd)


def test_a_term_on_a_parameter_of_a_users_path_is_refused_by_name():
    with pm.Model() as model:
        fs.ar1_path("level", 5)
        pm.Potential("extra", -model["level_phi"])
        with pytest.raises(ValueError, match="extra depends on level_phi"):
            fs.TruncNormalARStep()


@pytest.mark.parametrize("basis", ["auto", "set1"])
def test_a_symbolic_measure_is_the_measure(states, basis):
    names = ["gini", "palma", "top_5", "share_50_90"]
    with pm.Model():
        fs.fssm_lorenz(fs.LorenzData.from_cumulative(states.to_frame()[:4]), basis=basis)
        for name in names:
            pm.Deterministic(f"own_{name}", fs.symbolic_measure(name))
        result = sample(20, tune=20)
    table = fs.measures(result, names, uncertainty="posterior").groupby("measure")["mean"]
    for name in names:
        own = stacked(result, [f"own_{name}"]).mean(axis=(0, 1))
        np.testing.assert_allclose(own, table.get_group(name), rtol=1e-9)


@pytest.mark.slow
@pytest.mark.compiled
def test_an_intercept_moves_with_the_ginis_level_and_stays_exact(monkeypatch):
    # So few periods tie the two only loosely, but more would spoil the importance weights.
    monkeypatch.setattr("pymc_fssm.steps.companions._LEAST_EXPLAINED", 0.05)
    y, x, truth = reference("survey_like")
    y, outcome = y[:12], np.random.default_rng(0).normal(truth[:12] / 0.004, 1.0)
    plain = quick_fit(y, x=x, basis="set1", draws=10_000, chains=4, tune=400)
    # The reference sums the intercept out, and then draws it given the Ginis.
    gaps = outcome - plain.posterior["gini"].to_numpy() / 0.004
    covariance = np.eye(12) + 3.0**2
    weights = stats.multivariate_normal(cov=covariance).pdf(gaps)
    intercepts = gaps @ np.linalg.solve(covariance, np.full(12, 3.0**2))
    intercepts += np.random.default_rng(1).normal(0, (12 + 3.0**-2) ** -0.5, intercepts.shape)
    quartiles = np.quantile(intercepts, [0.25, 0.5, 0.75], weights=weights, method="inverted_cdf")

    with pm.Model() as model:
        fs.fssm_lorenz(y, x, basis="set1")
        line = pm.Normal("intercept", 0, 3.0) + model["gini"] / 0.004
        pm.Normal("outcome", line, 1.0, observed=outcome)
        step = fs.JointLaplaceStep()
        result = sample(1500, tune=400, chains=1, step=[step, pm.Slice([model["intercept"]])])
    assert step.movers[0].surrogate.companions.slopes is not None
    draws = result.posterior["intercept"].to_numpy()[..., None]
    worth = ess(plain.posterior["gini"]).min() * weights.mean() ** 2 / (weights**2).mean()
    assert worth > 1000
    assert np.abs(quantile_scores(draws, quartiles, [0.25, 0.5, 0.75], worth)).max() < Z_LIMIT

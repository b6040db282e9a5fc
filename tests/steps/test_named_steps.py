"""The three named steps: who takes what, what they record, and where they lead."""

import logging
import warnings

import numpy as np
import pymc as pm
import pytest
from pymc.step_methods import CompoundStep
from pymc.step_methods.compound import flatten_steps
from pymc.step_methods.state import equal_dataclass_values
from scipy import special, stats

import pymc_fssm as fs
from examples.agreement import disagreement, ess, quantile_scores, stacked
from pymc_fssm.results.convergence import diagnose
from pymc_fssm.results.view import View
from tests.helpers import Z_LIMIT, X, quick_fit, sample, small, three_steps

# A statistic by which each step is known.
SIGNS = {
    fs.PoissonPGAugmentedStep: "augmented_sweeps",
    fs.FFBSStep: "path_sweeps",
    fs.TruncNormalARStep: "accept_shift",
}


def build(data=None, **options):
    with pm.Model() as model:
        if data is None:
            fs.fssm_lorenz(small(), X, basis="oracle", **options)
        else:
            fs.fssm_lorenz(data, **options)
    return model


def test_they_converge_on_a_real_table_to_the_default_samplers_posterior(states):
    with build(states):
        result = sample(1000, tune=400, step=three_steps())
    table = diagnose(View(result)).table
    assert table["r_hat"].max() < 1.02 and table["ess"].min() > 200
    default = quick_fit(states, draws=1000, tune=400)
    assert disagreement(result, default, ["mu", "phi", "sigma", "nu", "gini"]) < Z_LIMIT


@pytest.mark.parametrize("given", SIGNS)
def test_one_alone_gets_both_partners(given, caplog):
    with build(), caplog.at_level(logging.INFO, "pymc"):
        result = sample(5, tune=5, step=[given()])
    assert set(SIGNS.values()) <= set(result.sample_stats)
    assert "JointLaplaceStep" not in caplog.text and "NUTS" not in caplog.text


def test_a_step_built_by_hand_is_the_step_that_pm_sample_picks():
    with build(sampler="gibbs"):
        picked = sample(10, tune=10)
        by_hand = sample(10, tune=10, step=[fs.TruncNormalARStep(), fs.PoissonPGAugmentedStep()])
    np.testing.assert_array_equal(stacked(picked, ["state"]), stacked(by_hand, ["state"]))
    assert (picked.sample_stats["augmented_sweeps"] == 12).all()


def test_only_the_interweaving_step_moves_the_path():
    for sampler, moves in (("gibbs", False), ("auto", True)):
        with build(sampler=sampler) as model:
            step, point = fs.TruncNormalARStep(rng=0), model.initial_point()
        first = point = step.step(point)[0]
        for _ in range(5):
            point = step.step(point)[0]
        assert (point["state"] != first["state"]).any() == moves


def test_under_a_term_the_papers_sampler_becomes_the_three_steps():
    with build(sampler="gibbs") as model:
        pm.Potential("extra", -model["gini"].sum())
        assert set(SIGNS.values()) <= set(sample(5, tune=5).sample_stats)


def build_stuck(states):
    """On a real table the paper's own model and algorithm reach an R-hat above 2."""
    return build(states, basis="set1", priors="paper", sampler="gibbs")


def test_the_papers_sampler_warns_only_where_it_is_not_mixing(states):
    with build_stuck(states), pytest.warns(fs.ConvergenceWarning, match="FFBSStep"):
        sample(2, tune=200, chains=1)
    with build(sampler="gibbs"), warnings.catch_warnings():
        warnings.simplefilter("error", fs.ConvergenceWarning)
        sample(2, tune=200, chains=4)
        sample(2, tune=1000, poisson_pg={"sweeps": 1})


def test_that_warning_comes_out_of_a_worker(states, caplog):
    with build_stuck(states):
        sample(2, tune=200, cores=2, mp_ctx="fork")
    assert "not mixing" in caplog.text


@pytest.mark.parametrize("with_term", [False, True])
@pytest.mark.parametrize("make_steps", [three_steps, lambda: [fs.JointLaplaceStep()]])
@pytest.mark.parametrize("tuning", [True, False])
def test_a_sampling_state_resumes_a_chain(states, make_steps, with_term, tuning):
    with build(fs.LorenzData.from_cumulative(states.to_frame()[:3])) as model:
        if with_term:
            pm.Normal("published", model["gini"][1], 0.001, observed=0.23)
        step, other = CompoundStep(make_steps()), CompoundStep(make_steps())

    def run(step, point, count):
        for _ in range(count):
            point = step.step(point)[0]
        return point

    for seed, method in enumerate(flatten_steps(step)):
        method.set_rng(np.random.default_rng(seed))
    point = run(step, model.initial_point(), 5 if with_term else 48)
    if not tuning:
        step.stop_tuning()
    saved = step.sampling_state
    expected = run(step, point, 4)
    assert not equal_dataclass_values(saved, step.sampling_state)
    for resumed in (step, other):
        resumed.sampling_state = saved
        assert equal_dataclass_values(saved, resumed.sampling_state)
        np.testing.assert_equal(run(resumed, point, 4), expected)


@pytest.mark.compiled
@pytest.mark.slow
def test_the_augmented_step_alone_takes_sharp_terms_on_the_path_and_the_noise():
    """Nothing else moves these variables, so its stretches and its walk must be right."""
    basis, periods, count = fs.Basis.beta([(1, 1), (3, 1)]), 4, 1_000_000
    rng = np.random.default_rng(0)
    y = rng.normal(basis(X).mean(axis=1), 0.08, (periods, 4))

    def term(gini, nu, xp):
        return -xp.log1p(((gini - 0.26) / 0.02) ** 2).sum(axis=-1) - 0.5 * ((nu - 0.1) / 0.004) ** 2

    lags = np.abs(np.subtract.outer(*[np.arange(periods)] * 2))
    state = rng.multivariate_normal(np.zeros(periods), 0.09 / 0.36 * 0.8**lags, count)
    nu = np.sqrt(stats.invgamma(5, scale=0.05).rvs(count, rng))
    weights = np.stack([special.expit(-state), special.expit(state)], axis=-1)
    log_weights = stats.norm.logpdf(y, weights @ basis(X).T, nu[:, None, None]).sum(axis=(1, 2))
    importance = special.softmax(log_weights + term(weights @ basis.gini, nu, np))
    probabilities = [0.05, 0.5, 0.95]
    reference = np.column_stack([state, nu])
    quantiles = np.transpose(
        [
            np.quantile(column, probabilities, weights=importance, method="inverted_cdf")
            for column in reference.T
        ]
    )
    known = {"state_mean": 0.0, "persistence": 0.8, "innovation_scale": 0.3}
    with pm.Model() as model:
        fs.fssm_lorenz(y, X, basis=basis, priors={"nu2": (5, 0.05)}, **known)
        pm.Potential("term", term(model["gini"], model["nu"], pm.math))
        result = sample(20_000, chains=1, step=[fs.PoissonPGAugmentedStep()])
    found = stacked(result, ["state", "nu"])
    assert ess(found).min() > 1000
    size = 1 / (importance**2).sum()
    assert np.abs(quantile_scores(found, quantiles, probabilities, size)).max() < Z_LIMIT


@pytest.mark.compiled
@pytest.mark.slow
def test_they_take_stand_ins_and_terms_as_nuts_does():
    y, results = small(8), []
    y[3], y[5, 0] = np.nan, np.nan
    for sampler in ("auto", "nuts"):
        with pm.Model() as model:
            trend = pm.Normal("slope", 0, 0.05) * np.arange(8.0)[:, None]
            priors = {"sigma2": (8, 0.2)}
            fs.fssm_lorenz(y, X, basis="oracle", priors=priors, state_mean=trend, sampler=sampler)
            pm.Normal("expert", model["phi"], 0.1, observed=[0.3, 0.6])
            pm.StudentT("gap", 3, mu=model["gini"][3], sigma=0.01, observed=0.3)
            steps = three_steps() if sampler == "auto" else None
            results.append(sample(2000, step=steps, target_accept=0.9, nuts_sampler="pymc"))
    assert disagreement(*results, ["slope", "nu", "phi", "sigma", "gini"]) < Z_LIMIT


def walk_precision(periods):
    return np.linalg.inv(1 + 0.04 * np.minimum.outer(*[np.arange(periods)] * 2))


@pytest.mark.parametrize("time_last", [True, False])
@pytest.mark.parametrize(("series", "periods"), [(3, 7), (7, 4)])
@pytest.mark.parametrize("coupled", [False, True])
def test_ffbs_draws_a_whole_panel_exactly(series, periods, time_last, coupled):
    """From one point the draws must have the dense posterior, which no partial update would."""
    rng = np.random.default_rng(0)
    loading = np.eye(series) + coupled * rng.normal(size=(series, series))
    y = rng.normal(size=(series, periods))
    with pm.Model() as model:
        if time_last:
            path = pm.GaussianRandomWalk("path", 0, 0.2, init_dist=pm.Normal.dist(), shape=y.shape)
        else:
            path = pm.Flat("path", shape=y.T.shape).T
            steps = pm.math.concatenate([path[:, :1], (path[:, 1:] - path[:, :-1]) / 0.2], axis=1)
            pm.Potential("walk", -0.5 * (steps**2).sum())
        pm.Normal("y", loading @ path, observed=y)
        step = fs.FFBSStep([model["path"]], rng=0)
    start = model.initial_point()
    draws = np.array([step.step(start)[0]["path"] for _ in range(150)])
    draws = (draws if time_last else draws.mT).reshape(len(draws), -1)
    precision = np.kron(np.eye(series), walk_precision(periods))
    precision += np.kron(loading.T @ loading, np.eye(periods))
    mean = np.linalg.solve(precision, (loading.T @ y).ravel())
    white = (draws - mean) @ np.linalg.cholesky(precision)
    assert np.abs(white.mean(axis=0)).max() < Z_LIMIT / np.sqrt(len(white))
    assert abs(white.var() - 1) < Z_LIMIT * np.sqrt(2 / white.size)


def test_ffbs_takes_series_that_meet_at_long_lags_one_at_a_time():
    loading = np.eye(5, 24) + np.eye(5, 24, 19)  # the first series, and the last three periods on
    y = np.arange(5.0)
    with pm.Model() as model:
        path = pm.GaussianRandomWalk("path", 0, 0.2, init_dist=pm.Normal.dist(), shape=(3, 8))
        pm.Normal("y", loading @ path.ravel(), 3, observed=y)
        step, point = fs.FFBSStep([path], rng=0), model.initial_point()
    draws = np.array([(point := step.step(point)[0])["path"].ravel() for _ in range(200)])
    covariance = np.linalg.inv(np.kron(np.eye(3), walk_precision(8)) + loading.T @ loading / 9)
    errors = np.sqrt(np.diag(covariance) / ess(draws[None]))
    assert (abs(draws.mean(axis=0) - covariance @ loading.T @ y / 9) < Z_LIMIT * errors).all()
    assert ess(draws[None]).min() > 50


@pytest.mark.parametrize("penalty", [-np.inf, -2.0])
def test_ffbs_heeds_a_term_that_has_no_gradient(penalty):
    """A walk is as likely above zero as below, so the penalty alone sets the odds."""
    with pm.Model() as model:
        path = pm.GaussianRandomWalk("path", init_dist=pm.Normal.dist(), steps=5)
        pm.Potential("wall", pm.math.switch(path[3] >= 0, 0, penalty))
        step, point = fs.FFBSStep([path], rng=0), model.initial_point()
    is_below = []
    for _ in range(2000):
        point, _ = step.step(point)
        is_below.append(point["path"][3] < 0)
    share = special.expit(penalty)
    longest_time = 3  # of autocorrelation, since at least half of the draws are taken
    error = np.sqrt(share * (1 - share) * longest_time / len(is_below))
    assert abs(np.mean(is_below) - share) <= Z_LIMIT * error

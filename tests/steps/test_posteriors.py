"""The samplers against independent answers: long NUTS runs, NUTS itself, and the prior."""

import numpy as np
import pandas as pd
import pymc as pm
import pytest
from scipy import stats

import pymc_fssm as fs
from examples.agreement import disagreement, quantile_scores, stacked
from examples.common import HERE, reference
from pymc_fssm._compat import nuts_options
from tests.helpers import Z_LIMIT, X, quick_fit, sample, small

NAMES = ["mu", "phi", "sigma", "nu", "gini"]


def reference_score(name, sampler, draws, **settings):
    y, x, _ = reference(name)
    with pm.Model():
        fs.fssm_lorenz(y, x, basis="oracle", priors="paper", sampler=sampler)
        return score_against_reference(name, sample(draws, tune=600, **settings))


def score_against_reference(name, result):
    expected = pd.read_csv(HERE / "reference" / f"{name}_posterior.csv")
    kept = np.r_[:7, 7:207:20]
    quantiles, size = (
        expected[["q05", "q50", "q95"]].to_numpy()[kept].T,
        expected["ess_bulk"].to_numpy()[kept],
    )
    return np.abs(
        quantile_scores(stacked(result, NAMES)[..., kept], quantiles, [0.05, 0.5, 0.95], size)
    ).max()


@pytest.mark.parametrize("name", ["sim_k4", "sim_k9"])
@pytest.mark.parametrize(("sampler", "draws"), [("auto", 2000), ("gibbs", 2000)])
def test_quantiles_match_the_reference(name, sampler, draws):
    assert reference_score(name, sampler, draws) < Z_LIMIT


@pytest.mark.parametrize("name", ["sim_k4", "sim_k9"])
def test_fit_matches_the_reference(name):
    y, x, _ = reference(name)
    result = quick_fit(y, x=x, basis="oracle", priors="paper", draws=1000, tune=400, chains=4)
    assert score_against_reference(name, result) < Z_LIMIT


@pytest.mark.compiled
@pytest.mark.slow
def test_nuts_matches_the_reference():
    assert reference_score("sim_k9", "nuts", 3000, **nuts_options()) < Z_LIMIT


@pytest.mark.parametrize("sampler", ["auto", "gibbs"])
def test_no_data_returns_the_prior(sampler):
    priors = fs.Priors(mu=(1, 0.1), sigma2=(3, 0.1), nu2=(2, 0.01))
    with pm.Model():
        fs.fssm_lorenz(np.full((5, 4), np.nan), X, basis="oracle", priors=priors, sampler=sampler)
        draws = stacked(sample(2000), ["mu", "phi", "sigma2", "nu2"])
    marginals = [stats.norm(1, 0.1), stats.truncnorm(-9, 1, 0.8, 0.2), stats.invgamma(3, scale=0.1)]
    marginals = [*np.repeat(marginals, 2), stats.invgamma(2, scale=0.01)]
    probabilities = [0.1, 0.5, 0.9]
    quantiles = np.transpose([marginal.ppf(probabilities) for marginal in marginals])
    assert np.abs(quantile_scores(draws, quantiles, probabilities)).max() < Z_LIMIT


@pytest.mark.compiled
@pytest.mark.slow
def test_steps_beside_nuts_match_nuts_alone():
    """The user's own variables stand in for the mean and the noise, and one more term reads phi."""
    y, results = small(8), []
    y[3], y[5, 0] = np.nan, np.nan
    for sampler in ("auto", "nuts"):
        with pm.Model() as model:
            trend = pm.Normal("slope", 0, 0.05) * np.arange(8.0)[:, None]
            noise = pm.LogNormal("size", -4, 0.3) * np.array([1, 1, 2, 2])
            fs.fssm_lorenz(
                y,
                X,
                basis="oracle",
                priors={"sigma2": (8, 0.2)},
                state_mean=trend,
                noise=noise,
                sampler=sampler,
            )
            pm.Normal("expert", model["phi"], 0.1, observed=[0.3, 0.6])
            results.append(sample(2000, tune=500, target_accept=0.9, nuts_sampler="pymc"))
    assert "accept_path" in results[0].sample_stats
    assert disagreement(*results, ["slope", "size", "phi", "sigma", "gini"]) < Z_LIMIT


def test_ffbs_draws_a_users_random_walk_from_its_dense_posterior():
    seen, y = np.array([0, 1, 4, 5]), np.array([0.3, 0.9, -0.4, 0.2])
    with pm.Model() as model:
        walk = pm.GaussianRandomWalk("walk", sigma=0.5, init_dist=pm.Normal.dist(1, 2), shape=6)
        pm.Normal("y", 2 * walk[seen], 0.7, observed=y)
        step = fs.FFBSStep([walk], rng=0)
    point = model.initial_point()
    draws = np.array([step.step(point)[0]["walk"] for _ in range(1500)])
    prior, loading = (
        np.linalg.inv(4 + 0.25 * np.minimum.outer(*[np.arange(6)] * 2)),
        2 * np.eye(6)[seen] / 0.7,
    )
    precision = prior + loading.T @ loading
    mean = np.linalg.solve(precision, prior @ np.ones(6) + loading.T @ y / 0.7)
    white = (draws - mean) @ np.linalg.cholesky(precision)
    assert np.abs(white.mean(axis=0)).max() < Z_LIMIT / np.sqrt(len(white))
    assert np.abs(np.cov(white.T) - np.eye(6)).max() < Z_LIMIT * np.sqrt(2 / len(white))

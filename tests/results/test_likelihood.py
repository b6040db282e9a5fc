"""The log-likelihood with a period's latent values integrated out, against quadrature."""

import arviz as az
import numpy as np
import pymc as pm
import pytest
from scipy import special, stats

import pymc_fssm as fs
from pymc_fssm._compat import from_groups, groups, pointwise_loo
from pymc_fssm.components.state_space import Path
from pymc_fssm.results import likelihood, scores
from pymc_fssm.results.integration import marginal, neighbours
from pymc_fssm.results.view import View
from tests.helpers import Z_LIMIT, X, quick_fit, result_at, sample, small

PHI, SIGMA = 0.8, 0.2
BASIS = fs.Basis.beta([(1, 1), (3, 1)])
GRID = np.linspace(-6, 6, 2401)


def curves(state):
    weight = special.expit(state)[..., None]
    return (1 - weight) * BASIS(X)[:, 0] + weight * BASIS(X)[:, 1]


def table(noise):
    """Return 24 periods with a jump, gaps at the start and inside, and a missing cell."""
    rng = np.random.default_rng(0)
    state = 0.3 * np.sin(np.arange(24)) + (np.arange(24) > 15)
    y = rng.normal(curves(state), noise)
    y[[0, 1, 5, 6, 7, 9, 10, 11]] = y[20, 1] = np.nan
    return y


def known(noise, df):
    options = {"state_mean": 0.0, "persistence": PHI, "innovation_scale": SIGMA, "noise": noise}
    return options | {"basis": BASIS, "heavy_tails": df}


def by_filtering(y, noise, df):
    """Return each observed period's exact leave-one-out log density, on a grid."""
    density = (stats.t(df) if df else stats.norm()).pdf
    evidence = np.exp(np.nansum(stats.norm.logpdf(y[:, None], curves(GRID), noise), axis=-1))
    move = density((GRID - PHI * GRID[:, None]) / SIGMA)
    past, future = np.ones_like(evidence), np.ones_like(evidence)
    past[0] = density(GRID * np.sqrt(1 - PHI**2) / SIGMA)
    for t in range(1, len(y)):
        past[t] = (past[t - 1] * evidence[t - 1]) @ move
        past[t] /= past[t].sum()
        future[-t - 1] = move @ (future[-t] * evidence[-t])
        future[-t - 1] /= future[-t - 1].sum()
    others = past * future
    return np.log((others * evidence).sum(axis=1) / others.sum(axis=1))[np.isfinite(y).any(axis=1)]


@pytest.mark.parametrize("df", [False, 3])
@pytest.mark.parametrize("noise", [0.002, 0.02])
def test_loo_of_a_fit_is_exact_leave_one_out(noise, df):
    y = table(noise)
    result = quick_fit(y, x=X, draws=2000, **known(noise, df))
    found, k = pointwise_loo(result)
    ratios = np.exp(-result.log_likelihood["y"].to_numpy())
    # The relative error of a mean of the ratios, at a quarter of the draws.
    error = ratios.std(axis=(0, 1)) / ratios.mean(axis=(0, 1)) / np.sqrt(1000)
    assert (np.abs(found - by_filtering(y, noise, df)) < Z_LIMIT * error + 0.005).all()
    assert k.max() < 0.7


def test_few_draws_of_a_state_give_the_score_that_many_do(fitted, monkeypatch):
    """A proposal that leant on the posterior's own state would cost a tenth a period."""
    few = pointwise_loo(fitted)[0]
    monkeypatch.setattr(marginal, "_ROBUST_DRAWS", 100)
    many = pointwise_loo(fs.compute_log_likelihood(from_groups(groups(fitted))))[0]
    # The weights' relative sd is below 1, and each of 800 draws has seven of them.
    assert abs((few - many).mean()) < Z_LIMIT / np.sqrt(800 * 7)


@pytest.mark.parametrize("df", [0.0, 0.7, 3.0, 200.0])
@pytest.mark.parametrize("jump", [0.1, 30.0])
@pytest.mark.parametrize(("before", "after"), [(1, 3), (0, 5), (None, 3), (1, None)])
def test_the_prior_between_neighbours_integrates_to_one(before, after, jump, df):
    state = np.outer([0, 0, 0, jump, jump, jump], [0.5, -0.2])[None]
    path = Path.independent(state, 0, 0.1, [0.9, 0.5], [0.3, 0.6])
    if df:
        path = Path(**vars(path) | {"tail_df": df, "variance_scales": np.ones((1, 6))})
    # Fine near both neighbours, and ever coarser in the tails.
    spread = 0.2 * np.sinh(np.linspace(-18, 18, 500))
    axes = [np.unique([*spread, *(spread + far)]) for far in state[0, 3] / [0.9, 0.5]]
    axes = [np.union1d(axis, np.linspace(-15, 20, 700)) for axis in axes]
    states = np.stack(np.meshgrid(*axes, indexing="ij"), axis=-1).reshape(-1, 2, 1)
    density = np.exp(neighbours.between(path, 2, before, after).log_density(states))
    total = np.trapezoid(np.trapezoid(density.reshape(len(axes[0]), -1), axes[1]), axes[0])
    assert total == pytest.approx(1, abs=0.01)


def test_a_coupled_path_has_the_dense_conditional():
    rng = np.random.default_rng(0)
    transition, covariance = np.array([[0.7, 0.3], [-0.2, 0.5]]), np.array([[1, 0.6], [0.6, 2]])
    state, mean = rng.normal(size=(2, 1, 7, 2))
    path = Path.coupled(state, 0, mean, transition[None], covariance[None], 3 * covariance[None])
    response = np.linalg.inv(np.eye(14) - np.kron(np.eye(7, k=-1), transition))
    dense = response @ np.kron(np.diag([3, 1, 1, 1, 1, 1, 1]), covariance) @ response.T
    for before, given in ((0, [0, 1, 10, 11]), (None, [10, 11])):
        gain = dense[4:6, given] @ np.linalg.inv(dense[np.ix_(given, given)])
        expected = stats.multivariate_normal(
            mean[0, 2] + gain @ (state - mean).ravel()[given],
            dense[4:6, 4:6] - gain @ dense[given, 4:6],
        )
        points = rng.normal(size=(5, 2))
        found = neighbours.between(path, 2, before, 5).log_density(points[..., None])
        np.testing.assert_allclose(found[:, 0], expected.logpdf(points))


@pytest.mark.parametrize("builder", [fs.mixture_lorenz, fs.dirichlet_lorenz])
def test_the_state_is_integrated_out_of_other_likelihoods(builder):
    y = small(8)
    with pm.Model() as model:
        builder(y, X)
    rng, count = np.random.default_rng(0), 400
    space = View(result_at(model, [model.initial_point()] * count)).state_space(rng)
    space = space._replace(path=Path.independent(space.path.state, 0, space.path.state, 0.0, 0.05))
    ours = np.exp(scores.integrated(space, y, [2], [], rng))
    states = rng.normal(space.path.state[:, 2], 0.05, (500, count, 2))
    brute = np.exp(space.observer.log_density(states, 2, y[2])).mean(axis=0)
    assert abs(ours.mean() - brute.mean()) < Z_LIMIT * np.sqrt((ours.var() + brute.var()) / count)


@pytest.mark.slow
@pytest.mark.exhaustive
def test_a_periods_own_precision_is_integrated_out():
    y = small(3)
    options = {"family": "lognormal", "dynamics": "separate", "separate_precision": True}
    result = fs.fit(y, "dirichlet", x=X, random_seed=0, progressbar=False, **options)
    found, k = pointwise_loo(result)
    priors = View(result).specification.hyper
    state = np.linspace(-4, 3, 7001)[:, None]
    psi = np.linspace(-6, 20, 131)
    curve = stats.norm.cdf(stats.norm.ppf([0, *X, 1]) - np.exp(state))
    alpha = np.exp(psi)[:, None, None] * np.diff(curve)
    log_prior = stats.norm.logpdf(state.T, *priors["mu"]) + stats.norm.logpdf(
        psi[:, None], *priors["psi"]
    )
    cell = np.ptp(state[:2]) * np.ptp(psi[:2])
    for t, row in enumerate(y):
        terms = (alpha - 1) * np.log(np.diff([0, *row, 1])) - special.gammaln(alpha)
        log_density = special.gammaln(np.exp(psi))[:, None] + terms.sum(axis=-1)
        exact = special.logsumexp(log_density + log_prior) + np.log(cell)
        weights = np.exp(exact - result.log_likelihood["y"][..., t])
        error = az.mcse(weights.to_dataset())["y"]
        assert abs(found[t] - exact) < Z_LIMIT * error < 0.1
    assert k.max() < 0.7


@pytest.fixture
def plain():
    y = table(0.02)
    with pm.Model() as model:
        fs.fssm_lorenz(y, X, name="north", **known(0.02, False))
        pm.Normal("outcome", model["north_gini"], observed=np.zeros(24), dims="north_time")
        return model, sample(20, tune=20), np.isfinite(y).any(axis=1)


def test_a_plain_result_gets_the_group_in_place(plain):
    _, result, seen = plain
    assert fs.compute_log_likelihood(result) is result
    assert dict(result.log_likelihood["north_y"].sizes) == {
        "chain": 2,
        "draw": 20,
        "north_time": seen.sum(),
    }


def test_the_conditional_form_is_pymcs_and_other_variables_stay(plain):
    model, result, seen = plain
    pm.compute_log_likelihood(result, model=model, progressbar=False)
    theirs = groups(result)["log_likelihood"].copy()
    ours = fs.compute_log_likelihood(result, conditional=True).log_likelihood
    np.testing.assert_allclose(ours["north_y"], theirs["north_y"][..., seen])
    assert ours["outcome"].equals(theirs["outcome"])


def test_a_stored_group_is_used_only_if_it_is_integrated_and_current():
    result = quick_fit(small(), x=X, basis="oracle", draws=20)
    expected = result.log_likelihood["y"].copy()
    datasets = groups(result)
    cut = from_groups(datasets | {"posterior": datasets["posterior"].isel(draw=slice(10))})
    assert likelihood.integrated(View(cut)).sizes["draw"] == 10
    fs.compute_log_likelihood(result, conditional=True)
    assert not np.allclose(result.log_likelihood["y"], expected)
    np.testing.assert_allclose(likelihood.integrated(View(result)), expected)

import numpy as np
import pymc as pm
import pytest
from pymc.step_methods.compound import Competence
from scipy import linalg, stats

import pymc_fssm as fs
from pymc_fssm.curves.families import FAMILIES
from pymc_fssm.data.simulate import kobayashi
from pymc_fssm.models import dlm, dlm_guesses
from pymc_fssm.results.view import View
from pymc_fssm.steps.mixture import MixtureGibbsStep
from tests.helpers import Z_LIMIT, X, add_model, gappy, jittered, quick_fit, result_at, small, term

VARIANTS = {
    "mixture": ("mixture", {}),
    "argp": ("argp", {"projected": True}),
    "dlm": ("dlm", {}),
    "survey": ("fssm", {"sample_size": 500}),
    "var": ("fssm", {"dynamics": "var", "basis": "oracle"}),
    **{family: ("dirichlet", {"family": family, "sample_size": 900}) for family in FAMILIES},
    "walk": ("dirichlet", {"family": "ortega", "dynamics": "random_walk"}),
    "diffuse walk": ("dirichlet", {"dynamics": "random_walk", "priors": "paper"}),
    "separate": (
        "dirichlet",
        {"family": "rasche", "dynamics": "separate", "separate_precision": True},
    ),
}


def argp_covariance(draw, periods):
    phi, tau, reach = (draw[name].item() for name in ("phi", "tau", "range"))
    in_time = linalg.toeplitz(phi ** np.arange(periods)) / (1 - phi**2)
    return np.kron(in_time, tau**2 * np.exp(-np.abs(X - X[:, None]) / reach))


@pytest.mark.parametrize("variant", ["mixture", "argp", "dlm", "dagum"])
def test_pymcs_own_tools_work_on_a_named_baseline(variant):
    model_name, options = VARIANTS[variant]
    with pm.Model() as model:
        add_model(model_name, gappy(), X, name="north", **options)
        points = jittered(model, 2)
        result = pm.compute_log_likelihood(result_at(model, points), progressbar=False)
        prior = pm.sample_prior_predictive(3, random_seed=0)
    expected = [term(model, "north_y")(point)[0] for point in points]
    np.testing.assert_allclose(result.log_likelihood["north_y"][0], expected, rtol=1e-6)
    assert prior.prior["north_gini"].std("draw").min() > 0


@pytest.mark.parametrize(
    ("model_name", "priors", "message"),
    [
        ("argp", {"nu2": 0.1}, "nu2 must be .shape, scale"),
        ("argp", {"longest_range": 0}, "longest_range.. must be a positive"),
        ("dlm", {"noise_sd": "small"}, "noise_sd.. must be a positive"),
        ("dirichlet", {"psi": (0, -1)}, "psi must be .mean, sd"),
        ("dirichlet", {"mu": ([0, 0, 0], 1)}, "each of alpha, gamma"),
    ],
)
def test_bad_priors_are_named(model_name, priors, message):
    with pm.Model(), pytest.raises(ValueError, match=message):
        add_model(model_name, small(3), X, priors=priors)


@pytest.mark.parametrize("variant", ["mixture", "argp", "dlm", "kakwani", "walk", "separate"])
def test_changes_of_variables_have_the_right_jacobian(variant):
    model_name, options = VARIANTS[variant]
    with pm.Model() as model:
        add_model(model_name, gappy(), X, **options)
    point, state = jittered(model, 1)[0], model["state"]
    transform = model.rvs_to_transforms[state]
    outputs = [state, transform.forward(state, *state.owner.inputs)]
    outputs = [
        *model.replace_rvs_by_values(outputs),
        model.logp([state]) - model.logp([state], jacobian=False),
    ]
    function = model.compile_fn(outputs, inputs=model.value_vars, on_unused_input="ignore")
    (path, white, log_jacobian), z = function(point), point["state_white__"]
    columns = [
        function(point | {"state_white__": z + unit.reshape(z.shape)})[0] - path
        for unit in np.eye(z.size)
    ]
    np.testing.assert_allclose(white, z, atol=1e-6)
    assert log_jacobian == pytest.approx(
        np.linalg.slogdet(np.reshape(columns, (z.size, -1)))[1], abs=1e-5
    )


@pytest.mark.parametrize("dynamics", ["ar1", "random_walk", "separate"])
def test_dirichlet_whitening_leaves_standard_normals(dynamics):
    """Given the other parameters, the gradient of a standard normal's log density is -z."""
    y = kobayashi(8, random_seed=0).values
    y[1], y[3, 1] = np.nan, np.nan
    y = y[[0, 2, 3]] if dynamics == "separate" else y
    with pm.Model() as model:
        fs.dirichlet_lorenz(y, X, dynamics=dynamics, priors={"psi": (16, 0.01)})
    white = [value for value in model.value_vars if value.name.endswith("white__")]
    point = jittered(model, 1, 0.3)[0]
    gradient = model.compile_dlogp([model.values_to_rvs[value] for value in white])(point)
    z = np.concatenate([point[value.name].ravel() for value in white])
    np.testing.assert_allclose(gradient, -z, atol=0.1)


def test_dirichlet_mean_keeps_its_normal_prior():
    with pm.Model() as model:
        fs.dirichlet_lorenz(gappy(), X, priors={"mu": ([1.0, 0.5], 0.7)})
    point, name = jittered(model, 1)[0], "mu_white__"
    outputs = [*model.replace_rvs_by_values([model["mu"]]), model.logp([model["mu"]])]
    function = model.compile_fn(outputs, inputs=model.value_vars, on_unused_input="ignore")
    mu, density = function(point)
    columns = [function(point | {name: point[name] + unit})[0] - mu for unit in np.eye(2)]
    expected = stats.norm([1, 0.5], 0.7).logpdf(mu).sum() + np.linalg.slogdet(columns)[1]
    assert density == pytest.approx(expected)


@pytest.mark.parametrize(("priors", "by_nuts"), [(None, True), ("paper", False)])
def test_the_mixture_leaves_nuts_under_vague_variances(priors, by_nuts):
    with pm.Model() as model:
        fs.mixture_lorenz(small(5), X, basis="oracle", priors=priors)
    competence = MixtureGibbsStep.competence(model["state"])
    assert (competence == Competence.INCOMPATIBLE) == by_nuts


def dlm_marginal(draw):
    noise, innovation = (
        draw[f"{name}_covariance"].to_numpy()[0, 0] for name in ("noise", "innovation")
    )
    in_time = dlm.DIFFUSE + np.minimum.outer(*[np.arange(5)] * 2)
    return np.tile(X, 5), np.kron(in_time, innovation) + np.kron(np.eye(5), noise)


def argp_marginal(draw):
    return np.zeros(20), argp_covariance(draw, 5) + draw["nu"].item() ** 2 * np.eye(20)


@pytest.mark.parametrize("missing", [1, ([0, 3, 3], [2, 0, 1])], ids=["period", "cells"])
@pytest.mark.parametrize(
    ("builder", "moments", "tolerance"),
    [(fs.dlm_lorenz, dlm_marginal, 1e-3), (fs.argp_lorenz, argp_marginal, 0.01)],
    ids=["dlm", "argp"],
)
def test_gaussian_states_are_summed_out(builder, moments, tolerance, missing):
    y = small(5)
    y[missing] = np.nan
    with pm.Model() as model:
        builder(y, X, priors="paper")
    point, seen = jittered(model, 1, 0.5)[0], np.isfinite(y).ravel()
    mean, covariance = moments(result_at(model, [point]).posterior)
    dense = stats.multivariate_normal(mean[seen], covariance[np.ix_(seen, seen)])
    joint = sum(value.sum() for value in term(model, "state", "y")(point))
    assert joint - stats.norm.logpdf(point["state_white__"]).sum() == pytest.approx(
        dense.logpdf(y.ravel()[seen]), abs=tolerance
    )


@pytest.mark.filterwarnings("ignore:Not convex")
def test_the_discounted_dlm_guesses_its_noise_from_the_data():
    sds = 0.001 * np.sqrt([1, 3, 4, 8])
    y = np.random.default_rng(0).normal(X / 2, sds, (2000, 4))
    guess = dlm_guesses.guess_noise_sd(fs.LorenzData.from_cumulative(y, X))
    # Second differences of white noise halve the effective length.
    assert guess == pytest.approx(0.002, rel=Z_LIMIT / np.sqrt(len(y)))


def test_the_dlm_guesses_both_covariances_from_the_data():
    """The steps between the groups' incomes are independent walks, with noise and gaps."""
    rng, periods = np.random.default_rng(0), 2000
    to_steps = 5 * (np.eye(4, k=1) - 2 * np.eye(4) + np.eye(4, k=-1))
    root = np.linalg.solve(to_steps, np.diag([1, 2, 4, 8])) * 1e-4
    walks = 0.5 * rng.normal(size=(periods, 4)).cumsum(axis=0)
    y = X**2 + (walks + rng.normal(size=(periods, 4))) @ root.T
    y[1:-1:3] = np.nan
    guesses = dlm_guesses.guess_covariances(fs.LorenzData.from_cumulative(y, X))
    # A ratio of variances in this model has a standard error near 3.5 / sqrt(n) a series.
    tolerance = Z_LIMIT * 3.5 / np.sqrt(4 * periods * 2 / 3)
    np.testing.assert_allclose(guesses.noise @ guesses.noise.T, root @ root.T, rtol=tolerance)
    np.testing.assert_allclose(guesses.level @ guesses.level.T, root @ root.T / 4, rtol=tolerance)


@pytest.mark.slow
@pytest.mark.compiled
def test_every_chain_of_the_dlm_follows_the_example_from_1985():
    """One guess for all directions gave a second mode there, in which the level stays flat."""
    data = fs.LorenzData.from_cumulative(fs.example_data()[0].to_frame().loc[1985:])
    result = quick_fit(data, "dlm", chains=8, draws=300, tune=400)
    by_chain = result.posterior["gini"].mean("draw").to_numpy()
    published = fs.crude_gini(data).to_numpy()
    assert np.abs(by_chain - published).max() < np.ptp(published) / 5


def test_the_dlm_prior_is_inverse_wishart():
    with pm.Model() as model:
        fs.dlm_lorenz(small(3), X, priors="paper")
    draws = pm.draw(model["noise_covariance"], 1500, random_seed=0)
    expected = stats.invwishart(5 + 3, 5 * 0.02**2 * np.eye(4)).rvs(20_000, random_state=0)
    for i, j in ((0, 0), (3, 3), (1, 3)):
        assert stats.ks_2samp(draws[:, i, j], expected[:, i, j]).pvalue > 1e-4


def test_argp_path_is_a_separable_gaussian_and_projection_makes_it_monotone():
    curves = []
    for projected in (False, True):
        with pm.Model() as model:
            fs.argp_lorenz(small(5), X, projected=projected, priors="paper")
        point = jittered(model, 1, 1.0)[0]
        draw = result_at(model, [point]).posterior.isel(chain=0, draw=0)
        curves.append(draw["grid_curve"].to_numpy())
    covariance = argp_covariance(draw, 5)
    density = model.compile_fn(
        model.logp([model["state"]], jacobian=False),
        inputs=model.value_vars,
        on_unused_input="ignore",
    )
    assert density(point) == pytest.approx(
        stats.multivariate_normal(cov=covariance).logpdf(draw["state"].to_numpy().ravel())
    )
    assert np.diff(curves[0]).min() < 0 <= np.diff(curves[1]).min()
    padded = np.pad(curves[1], ((0, 0), (1, 1)), constant_values=((0, 0), (0, 1)))
    np.testing.assert_allclose(draw["gini"], 1 - 2 * np.trapezoid(padded, dx=1 / 40))


def test_dirichlet_merges_the_groups_around_a_missing_point():
    y = gappy()
    with pm.Model() as model:
        fs.dirichlet_lorenz(y, X, family="lognormal", sample_size=900)
    point = jittered(model, 1)[0]
    curve, kept = result_at(model, [point]).posterior["curve"].to_numpy()[0, 0, 3], [0, 2, 3]
    alpha = 900 * np.exp(point["psi"]) * np.diff(curve[kept], prepend=0, append=1)
    expected = stats.dirichlet(alpha).logpdf(np.diff(y[3, kept], prepend=0, append=1))
    assert term(model, "y")(point)[0][3] == pytest.approx(expected)
    with pm.Model(), pytest.raises(ValueError, match="must be positive"):
        fs.dirichlet_lorenz([[0.1, 0.09, 0.4, 0.6]], X)


@pytest.mark.parametrize("variant", ["mixture", "dlm", "survey", "ortega"])
def test_replicated_data_have_the_stated_mean_and_covariance(variant):
    model_name, options = VARIANTS[variant]
    with pm.Model() as model:
        add_model(model_name, small(2), X, **options)
    point, count = jittered(model, 1)[0], 1000
    result = result_at(model, [point] * count)
    space = View(result).state_space(np.random.default_rng(0))
    state, observer = space.path.state[:, 0], space.observer
    by_pymc = pm.sample_posterior_predictive(result, model, random_seed=0, progressbar=False)
    whitener = np.linalg.inv(np.linalg.cholesky(observer.covariance(state, 0)[0]))
    for draws in (
        observer.draw(state, 0, np.random.default_rng(1)),
        by_pymc.posterior_predictive["y"].to_numpy()[0, :, 0],
    ):
        white = (draws - observer.mean(state)) @ whitener.T
        assert np.abs(white.mean(axis=0)).max() < Z_LIMIT / np.sqrt(count)
        assert np.abs(np.cov(white.T) - np.eye(4)).max() < Z_LIMIT * np.sqrt(3 / count)


def test_discounted_dlm_matches_its_closed_form():
    """With one point the last precision is gamma, and the smoothed means are linear in the data."""
    y = np.array([0.30, 0.33, np.nan, 0.29, 0.35, 0.36])
    posterior = quick_fit(
        y[:, None], "dlm", x=[0.6], variance="stochastic", priors="paper", draws=2000, tune=0
    ).posterior
    level, factor, scale, filtered = y[0], 1e4 * 0.9, 20 * 0.02**2, []
    for value in y:
        factor /= 0.9
        if np.isfinite(value):
            scale = 0.95 * scale + (value - level) ** 2 / (factor + 1)
            level, factor = level + factor / (factor + 1) * (value - level), factor / (factor + 1)
        filtered.append(level)
    for t in range(4, -1, -1):
        filtered[t] += 0.9 * (filtered[t + 1] - filtered[t])
    state = posterior["state"].to_numpy().reshape(-1, 6)
    assert (
        np.abs(state.mean(axis=0) - filtered) < Z_LIMIT * state.std(axis=0) / np.sqrt(len(state))
    ).all()
    assert (
        stats.kstest(state[:, -1], stats.t(20, level, np.sqrt(factor * scale / 20)).cdf).pvalue
        > 1e-4
    )
    variance = posterior["noise_covariance"].isel(time=-1).to_numpy().ravel()
    assert stats.kstest(scale / variance, stats.chi2(20).cdf).pvalue > 1e-4


def test_discounted_dlm_imputes_single_cells():
    result = quick_fit(gappy(), "dlm", x=X, variance="stochastic", priors="paper")
    assert abs(result.posterior["curve"].mean(("chain", "draw"))[3, 1] - small(5)[3, 1]) < 0.03
    assert np.isfinite(fs.forecast(result, 2).posterior["gini"]).all()

import arviz as az
import numpy as np
import pandas as pd
import pymc as pm
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import linalg, stats
from scipy.special import softmax

import pymc_fssm as fs
from examples.agreement import stacked
from pymc_fssm.components.observations.sizes import equivalent_sizes
from pymc_fssm.components.observations.survey import survey_covariance
from pymc_fssm.data.simulate import sample_shares
from pymc_fssm.kernels.vector import fill_vector_precision
from pymc_fssm.steps.block import find
from tests.helpers import X, add_model, quick_fit, result_at, sample, small


def test_log_density_matches_scipy():
    y, rng = small(4), np.random.default_rng(0)
    y[1], y[2, 3] = np.nan, np.nan
    with pm.Model() as model:
        fs.fssm_lorenz(y, X, basis="oracle", priors="paper")
    mu, phi, sigma2, nu2, state = (
        np.array([0.1, -0.2]),
        np.array([0.9, 0.5]),
        np.array([0.02, 0.05]),
        3e-4,
        rng.normal(size=(4, 2)),
    )
    point = {
        "mu": mu,
        "phi_interval__": 2 * np.arctanh(phi),
        "sigma2_log__": np.log(sigma2),
        "state": state,
        "nu2_log__": np.log(nu2),
    }
    expected = (
        stats.norm(0, 5).logpdf(mu).sum() + stats.truncnorm(-9, 1, 0.8, 0.2).logpdf(phi).sum()
    )
    expected += stats.invgamma(0.0005, scale=0.0005).logpdf([*sigma2, nu2]).sum()
    for j in range(2):
        covariance = sigma2[j] / (1 - phi[j] ** 2) * linalg.toeplitz(phi[j] ** np.arange(4))
        expected += stats.multivariate_normal(np.full(4, mu[j]), covariance).logpdf(state[:, j])
    curve = softmax(np.pad(state, ((0, 0), (1, 0))), axis=1) @ [X, X**3, 1 - (1 - X) ** 0.3]
    expected += np.nansum(stats.norm(curve, np.sqrt(nu2)).logpdf(y))
    assert model.compile_logp(jacobian=False)(point) == pytest.approx(expected)


def test_vector_autoregression_is_stationary_and_the_step_gets_its_precision():
    rng = np.random.default_rng(0)
    with pm.Model() as model:
        fs.fssm_lorenz(small(4), X, basis="oracle", dynamics="var")
    point = {name: rng.normal(size=value.shape) for name, value in model.initial_point().items()}
    draw = result_at(model, [point]).posterior
    transition, innovation = (
        draw[name].to_numpy()[0, 0] for name in ("transition", "innovation_covariance")
    )
    start, power = linalg.solve_discrete_lyapunov(transition, innovation), np.linalg.matrix_power
    covariance = np.block(
        [
            [
                power(transition, s - t) @ start if s >= t else start @ power(transition.T, t - s)
                for t in range(4)
            ]
            for s in range(4)
        ]
    )
    expected = stats.multivariate_normal(np.tile(point["mu"], 4), covariance).logpdf(
        point["state"].ravel()
    )
    assert model.compile_fn(
        model.logp([model["state"]]), inputs=model.value_vars, on_unused_input="ignore"
    )(point) == pytest.approx(expected)
    (workspace,) = fs.JointLaplaceStep([model["state"]], model=model).workspaces
    workspace.read(point)
    diagonal, lower = np.zeros((2, 4, 2, 2))
    fill_vector_precision(workspace.parameters, diagonal, lower, (0, 0))
    precision = np.linalg.inv(covariance).reshape(4, 2, 4, 2)
    np.testing.assert_allclose(diagonal, precision[range(4), :, range(4)], atol=1e-8)
    np.testing.assert_allclose(lower[1:], precision[range(1, 4), :, range(3)], atol=1e-8)


@pytest.mark.slow
@pytest.mark.compiled
@pytest.mark.filterwarnings("ignore:Estimated shape")
def test_pymc_and_arviz_work_unchanged(states):
    with pm.Model() as model:
        fs.fssm_lorenz(states)
        assert np.isfinite(list(model.point_logps().values())).all()
        result = sample()
        prior = pm.sample_prior_predictive(20, random_seed=0)
        pm.sample_posterior_predictive(result, extend_inferencedata=True, progressbar=False)
        pm.compute_log_likelihood(result, progressbar=False)
        assert "gini" in pm.model_to_graphviz().source
    assert np.isfinite(prior.prior_predictive["y"]).all()
    assert result.log_likelihood["y"].dims == ("chain", "draw", "time")
    assert list(result.posterior["time"]) == list(range(1929, 1959))
    replicates = result.posterior_predictive["y"]
    misses = result.observed_data["y"] - replicates.mean(("chain", "draw"))
    # Three states can take up three of a period's four errors, which would leave half of their sd.
    assert 0.35 < (misses / replicates.std(("chain", "draw"))).std() < 1.2
    assert len(az.summary(result, var_names=["mu", "nu"])) == result.posterior.sizes["basis"]
    assert az.loo(result, pointwise=True).pareto_k.size == 30


@settings(max_examples=8)
@given(st.integers(1, 5), st.integers(0, 10**6))
def test_every_drawn_curve_is_a_lorenz_curve_whatever_the_data(periods, seed):
    y = np.random.default_rng(seed).uniform(0, 1, (periods, 4))
    result, grid = quick_fit(y, x=X, draws=10, tune=10, chains=1), np.linspace(0, 1, 101)
    for curves in (fs.curve(each, grid).to_numpy() for each in (result, fs.forecast(result, 3))):
        np.testing.assert_allclose(curves[..., [0, -1]] - [0, 1], 0, atol=1e-12)
        assert np.diff(curves).min() > -1e-12
        assert np.diff(curves, 2).min() > -1e-12


@pytest.mark.parametrize("sampler", ["auto", "gibbs"])
def test_two_curves_and_one_period(sampler):
    basis = fs.Basis.beta([(1, 1), (3, 1)])
    y = [basis(X) @ [0.3, 0.7] + [0.001, -0.001, 0.001, -0.001]]
    result = quick_fit(y, x=X, basis=basis, sampler=sampler, draws=500, tune=2000)
    assert result.posterior["gini"].median() == pytest.approx(0.35, abs=0.005)


def test_gaps_and_points_that_differ_between_periods():
    limits = np.array([[0.3, 0.6, 1], [0.5, 0.9, 1], [0.3, 0.8, 1]])
    table = pd.DataFrame(np.diff(limits**2, prepend=0), [1990, 1993, 1994])
    result = quick_fit(fs.LorenzData.from_shares(table, np.diff(limits, prepend=0)))
    assert result.posterior["curve"].shape[2:] == (5, 5)
    assert list(result.log_likelihood["time"]) == [1990, 1993, 1994]
    np.testing.assert_allclose(result.posterior["gini"].mean(("chain", "draw")), 1 / 3, atol=0.015)


def test_two_models_share_a_pymc_model():
    with pm.Model():
        fs.fssm_lorenz(small(5), X, basis="oracle", name="north")
        fs.fssm_lorenz(small(7), X, basis="oracle")
        with pytest.raises(ValueError, match="its own name"):
            fs.fssm_lorenz(small(7), X, basis="oracle")
        result = sample(20, tune=20)
    assert result.posterior["north_gini"].dims[-1] == "north_time"
    assert [len(fs.measures(result, "gini", name=name)) for name in ("north", "")] == [5, 7]
    assert len(fs.measures(fs.forecast(result, 2, name="north"), "gini")) == 2
    with pytest.raises(ValueError, match="Say which model"):
        fs.measures(result, name="south")


def test_a_basis_that_cannot_reach_the_data_warns():
    with pm.Model(), pytest.warns(UserWarning, match="cannot reach the data"):
        fs.fssm_lorenz([X**9], X, basis="set1")


def test_priors_change_one_by_one():
    with pm.Model() as model:
        fs.fssm_lorenz(small(), X, basis="oracle", priors={"mu": ([1, 2], 0.1)})
    np.testing.assert_allclose(model.initial_point()["mu"], [1, 2])
    np.testing.assert_allclose(find(model["mu"]).block.hyper[0, :, 0], fs.Priors().phi)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"sampler": "hmc"}, "sampler must be one of"),
        ({"priors": {"rho": (0, 1)}}, "keys among"),
        ({"priors": {"sigma2": (-1, 1)}}, "both positive"),
        ({"basis": fs.Basis.beta([(1, 1)])}, "at least two"),
        ({"noise": np.ones(3)}, r"noise has shape \(3,\)"),
        ({"breaks": [40]}, "40 is not a period"),
        ({"seasons": True}, "quarterly or monthly"),
        ({"covariates": np.ones(12)}, "never changes"),
        ({"dynamics": "var", "heavy_tails": True}, "cannot be combined"),
        ({"sample_size": 0}, "number of households"),
    ],
)
@pytest.mark.filterwarnings("ignore:The basis cannot reach")
def test_bad_options_are_explained(options, message):
    with pm.Model(), pytest.raises(ValueError, match=message):
        fs.fssm_lorenz(small(), X, **options)


@pytest.mark.parametrize("size", [0.12, 0.2])
def test_a_large_break_does_not_pass_for_a_jump(size):
    ginis = 0.32 + size * (np.arange(20) >= 10) + np.random.default_rng(0).normal(0, 0.001, 20)
    sigmas = np.sqrt(2) * stats.norm.ppf((ginis[:, None] + 1) / 2)
    result = quick_fit(stats.norm.cdf(stats.norm.ppf(X) - sigmas).round(4), x=X, breaks=[10])
    lower, upper = np.quantile(result.posterior["break_size"], [0.025, 0.975])
    assert size - 0.02 < lower < size < upper < size + 0.02


@pytest.mark.parametrize("form", ["brackets", "thresholds"])
def test_a_gap_in_amounts_lies_at_the_level_of_one_side_or_the_other(form):
    ginis = np.repeat([0.32, np.nan, 0.44], [8, 4, 8]) + np.random.default_rng(0).normal(
        0, 5e-4, 20
    )
    sigmas = np.sqrt(2) * stats.norm.ppf((ginis[:, None] + 1) / 2)
    incomes = stats.lognorm(sigmas, scale=61_234 * np.exp(-(sigmas**2) / 2))
    mean = incomes.mean().ravel()
    if form == "brackets":
        limits = 1000 * np.array([10, 15, 25, 35, 50, 75, 100, 150, 200])
        counts = np.diff(1e5 * incomes.cdf([0, *limits, np.inf])).round()
        data = fs.LorenzData.from_brackets(counts, limits, mean=mean)
    else:
        ranks = [0.1, 0.25, 0.5, 0.75, 0.9]
        data = fs.LorenzData.from_quantiles(incomes.ppf(ranks).round(), ranks, mean=mean)
    in_gap = quick_fit(data).posterior["gini"].to_numpy()[..., 8:12].reshape(-1, 4)
    for draws in in_gap.T:
        sides = np.median(draws[draws < 0.38]), np.median(draws[draws > 0.38])
        assert sides == pytest.approx((0.32, 0.44), abs=0.007)


def test_break_season_and_covariate_are_recovered():
    rng, basis = np.random.default_rng(0), fs.Basis.named("oracle")
    times, driver = np.arange(32), rng.normal(size=32)

    def weights(season, jump):
        state = 0.2 * season * (times % 4 == 3) + 0.5 * jump * (times >= 20) + 0.1 * driver
        return softmax(np.column_stack([0 * state, state, state]), axis=1)

    labels = pd.period_range("2000Q1", periods=32, freq="Q")
    y = pd.DataFrame(rng.normal(weights(1, 1) @ basis(X).T, 5e-4), labels)
    result = quick_fit(y, x=X, basis=basis, seasons=True, breaks=["2005Q1"], covariates=driver)
    mean = result.posterior.mean(("chain", "draw"))
    assert mean["break_size"].item() == pytest.approx(
        (weights(1, 1) - weights(1, 0))[20] @ basis.gini, abs=0.008
    )
    np.testing.assert_allclose(
        mean["adjusted_gini"], weights(0, 1) @ basis.gini + 0.005, atol=0.004
    )
    future = fs.measures(fs.forecast(result, 4, covariates=np.zeros(4)), "gini")
    assert future["time"][future["mean"].idxmax()] == "2008Q4"
    with pytest.raises(ValueError, match="Pass covariates="):
        fs.forecast(result, 4)


def test_survey_covariance_matches_repeated_samples():
    rng = np.random.default_rng(0)
    # The variances turn on the top tail, so the table must show it.
    x, ranks = np.append(X, [0.95, 0.99]), (np.arange(1_000_000) + 0.5) / 1_000_000

    def quantile(p):
        return ((1 - p) ** -0.4 - 1) ** 0.4

    curve = quantile(ranks).cumsum() / quantile(ranks).sum()
    data = fs.LorenzData.from_cumulative(np.interp(x, ranks, curve)[None], x)
    samples = [sample_shares(quantile, 2000, x, rng) for _ in range(3000)]
    covariance = survey_covariance(data, np.array([2000]))
    # Sampling error in a variance is 2.6% here; the rest is the shape inside the top 1%.
    np.testing.assert_allclose(covariance[0, :4], np.cov(np.transpose(samples))[:4], rtol=0.15)
    errors = np.diff(samples, prepend=0, append=1).std(axis=0)
    assert equivalent_sizes(errors, data)[0] == pytest.approx(2000, rel=0.2)


def test_other_shapes_fit_and_forecast_but_have_no_gini():
    basis, ages = fs.Basis.decreasing(3, (0, 100), (0, 1000)), np.arange(10, 100, 10)
    truth = basis(ages) @ [0.2, 0.3, 0.5]
    result = quick_fit(np.random.default_rng(0).normal(truth, 2, (6, 9)), x=ages, basis=basis)
    np.testing.assert_allclose(stacked(result, ["curve"]).mean(axis=(0, 1))[:9], truth, atol=5)
    assert np.diff(fs.curve(fs.forecast(result, 2), np.arange(101))).max() <= 0
    with pytest.raises(ValueError, match="no inequality measures"):
        fs.measures(result)


@pytest.mark.parametrize("model", ["fssm", "mixture"])
def test_priors_that_are_left_out_keep_the_models_defaults(model, states):
    densities = []
    for priors in (fs.Priors(mu=(0, 1)), {"mu": (0, 1)}, None):
        with pm.Model() as built:
            add_model(model, states, priors=priors)
        densities.append(built.point_logps(round_vals=9))
    assert densities[0] == densities[1] != densities[2]

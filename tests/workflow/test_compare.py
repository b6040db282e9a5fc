import arviz as az
import numpy as np
import pytest
from scipy import stats

import pymc_fssm as fs
from examples.agreement import ess
from pymc_fssm._compat import PYMC_6, pointwise_loo
from pymc_fssm.workflow import compare
from tests.helpers import Z_LIMIT, X, quick_fit, small

pytestmark = pytest.mark.filterwarnings("ignore:.*(Pareto|Estimated shape)")
Y = small(8)
OPTIONS = {"x": X, "basis": "oracle", "draws": 1500}


@pytest.fixture(scope="module")
def results():
    return {
        "fssm": quick_fit(Y, **OPTIONS),
        "dlm": quick_fit(Y, "dlm", x=X, variance="stochastic", priors="paper"),
    }


def refit_score(hidden, t):
    """Return log p(y[t] | the rest) by a plain average over a refit, and its standard error."""
    y = Y.copy()
    y[hidden] = np.nan
    posterior = quick_fit(y, **OPTIONS).posterior
    density = (
        stats.norm(posterior["curve"].to_numpy()[:, :, t], posterior["nu"].to_numpy()[..., None])
        .pdf(Y[t])
        .prod(axis=2)
    )
    return np.log(density.mean()), density.std() / density.mean() / np.sqrt(
        ess(density[..., None]).item()
    )


@pytest.fixture(scope="module")
def held_out():
    return np.transpose([refit_score(t, t) for t in range(len(Y))])


def test_integrated_loo_matches_exact_refits(results, held_out):
    exact, errors = held_out
    row = fs.compare(results).loc["fssm"]
    # The importance sampler's own error, from a third as many draws, is allowed as much again.
    assert abs(row["elpd"] - exact.sum()) < 2 * Z_LIMIT * np.linalg.norm(errors)
    assert row["pareto_k"] < row["plain_pareto_k"]


def test_reloo_replaces_the_unreliable_periods(results, held_out, monkeypatch):
    def spoiled(log_likelihood):
        score, k = loo(log_likelihood)
        doubtful = np.isin(np.arange(len(Y)), [0, 5])
        return score + 100 * doubtful, np.where(doubtful, 2, np.minimum(k, 0.5))

    (exact, errors), loo, only = held_out, compare._loo, {"fssm": results["fssm"]}
    monkeypatch.setattr(compare, "_loo", spoiled)
    with pytest.warns(UserWarning, match="in 2 of 8 periods.*reloo=True"):
        fs.compare(only)
    row = fs.compare(only, reloo=True, progressbar=False).iloc[0]
    assert abs(row["elpd"] - exact.sum()) < 2 * Z_LIMIT * np.linalg.norm(errors)
    assert (row["refits"], row["pareto_k"] <= 0.5) == (2, True)


def test_future_score_matches_exact_refits(results):
    exact, errors = np.transpose([refit_score(slice(t, None), t) for t in (6, 7)])
    table = fs.compare({"fssm": results["fssm"]}, leave_future_out=2, progressbar=False)
    assert abs(table["future_elpd"].item() - exact.sum()) < Z_LIMIT * np.sqrt(2) * np.linalg.norm(
        errors
    )


@pytest.mark.parametrize("shares", [False, True])
def test_losses_match_the_predictive_draws(results, shares):
    replicas, y = results["fssm"].posterior_predictive["y"].to_numpy().reshape(-1, *Y.shape), Y
    if shares:
        replicas, y = np.diff(replicas, prepend=0, append=1), np.diff(Y, prepend=0, append=1)
    variance, bias = replicas.var(axis=0).sum(), ((replicas.mean(axis=0) - y) ** 2).sum()
    row = fs.compare(results, weight=3, shares=shares).loc[
        "fssm", ["log_ppv", "log_ppse", "log_loss"]
    ]
    np.testing.assert_allclose(
        row,
        np.log(variance + np.array([0, 1, 0.75]) * bias),
        atol=Z_LIMIT * np.sqrt(2 / len(replicas)),
    )


def test_arviz_takes_the_results_and_the_table(results):
    table = fs.compare(results)
    theirs = az.compare(results)
    elpd = theirs["elpd" if "elpd" in theirs else "elpd_loo"]
    # ArviZ 1 rounds its table.
    np.testing.assert_allclose(table["elpd"], elpd[table.index], rtol=0.06)
    alone, _ = pointwise_loo(results["fssm"])
    assert table["elpd"]["fssm"] == pytest.approx(alone.sum().item(), abs=0.05)
    plot = az.plot_compare(table)
    axes = plot.viz["plot"].item() if PYMC_6 else plot
    assert "higher is better" in axes.get_title()
    assert {label.get_text() for label in axes.get_yticklabels()} >= set(results)


def test_different_data_are_refused(results):
    other = quick_fit(Y + 0.001, x=X, basis="oracle", draws=5, tune=5)
    for function in (fs.compare, fs.gather):
        with pytest.raises(ValueError, match="different data: their shares"):
            function(results | {"other": other})


def test_a_fit_that_has_not_converged_is_marked():
    fits = {
        "long": quick_fit(Y, x=X, basis="oracle", draws=1500, chains=4),
        "short": quick_fit(Y, x=X, basis="oracle", draws=30),
    }
    with pytest.warns(fs.ConvergenceWarning, match="^short: its scores cannot be trusted"):
        table = fs.compare(fits)
    assert table["converged"].to_dict() == {"long": 1, "short": 0}
    assert table.loc["long"].dtype == float

"""A table of one period is drawn without chains, and must get the chains' posterior."""

import numpy as np
import pandas as pd
import pymc as pm
import pytest
import xarray as xr
from scipy import stats

import pymc_fssm as fs
from examples.agreement import disagreement
from pymc_fssm._compat import groups
from pymc_fssm.components.dynamics import single_period
from pymc_fssm.models.fssm import Fssm
from pymc_fssm.results.convergence import diagnose
from pymc_fssm.results.view import View
from tests.helpers import Z_LIMIT, quick_fit

LIMITS = [10, 20, 30, 45, 60, 90, 150]
INCOMES = stats.lognorm(0.8, scale=35)
COUNTS = pd.DataFrame([np.diff(2000 * INCOMES.cdf([0, *LIMITS, np.inf])).round()], [2020])
SHARES = pd.DataFrame([[3.4, 8.6, 14.5, 23.0, 50.5]], [2020])
DEBTS = pd.DataFrame([[-1.2, 1.1, 6.3, 18.9, 74.9]], [2020])

CASES = {
    "brackets": (lambda: fs.LorenzData.from_brackets(COUNTS, LIMITS), {}),
    "a small sample, with a name": (
        lambda: fs.LorenzData.from_brackets(COUNTS, LIMITS, mean=48.2),
        {"sample_size": 150, "name": "north"},
    ),
    "rounded shares": (lambda: fs.LorenzData.from_shares(SHARES, mean=100), {}),
    "whole percentages": (lambda: fs.LorenzData.from_shares(SHARES.round(), mean=100), {}),
    "debts, and other priors": (
        lambda: fs.LorenzData.from_shares(DEBTS),
        {"dynamics": "random_walk", "heavy_tails": False, "priors": {"mu": (0.5, 0.4)}},
    ),
}


def plain_posterior(result):
    view = View(result)
    posterior = view.posterior.isel(shape_normal=[0, -1])
    # Logs, since these have no variance.
    heavy = {name: np.log(posterior[name]) for name in ("shocks", "sigma2") if name in posterior}
    return xr.DataTree.from_dict({"posterior": posterior.assign(heavy)})


@pytest.mark.parametrize("case", CASES)
def test_direct_draws_are_those_of_the_chains(case, monkeypatch):
    make, options = CASES[case]
    settings = {"draws": 1500, "chains": 4, **options}
    direct = quick_fit(make(), **settings)
    monkeypatch.setattr(Fssm, "needs_no_chain", lambda *_: False)
    chains = quick_fit(make(), **settings)
    assert [own.posterior.attrs["route"] for own in (direct, chains)] == ["direct", "lanes"]

    assert set(groups(direct)) == set(groups(chains))
    for group in ("observed_data", "constant_data"):
        xr.testing.assert_equal(groups(direct)[group], groups(chains)[group])
    for group in ("posterior", "sample_stats", "posterior_predictive", "log_likelihood"):
        ours, theirs = groups(direct)[group], groups(chains)[group]
        xr.testing.assert_equal(ours.coords.to_dataset(), theirs.coords.to_dataset())
        assert {k: v.dims for k, v in ours.items()} == {k: v.dims for k, v in theirs.items()}
    pair = [plain_posterior(own) for own in (direct, chains)]
    varying = [name for name, v in pair[0].posterior.data_vars.items() if v.std() > 1e-9]
    assert {"gini", "state", "mu", "nu"} <= set(varying)
    # About 250 comparisons are made in each of five cases.
    assert disagreement(*pair, varying) < Z_LIMIT + 0.5


@pytest.mark.parametrize("case", CASES)
def test_direct_draws_are_all_but_independent(case):
    make, options = CASES[case]
    result = fs.fit(make(), draws="auto", random_seed=0, **options)
    table = diagnose(View(result)).table
    assert table.loc[["gini", "curve"], "ess"].min() >= 1000
    assert table["ess"].min() > 1560 / 2
    assert fs.check_fit(result)["ok"].all()


def test_a_direct_result_is_saved_measured_and_forecast(tmp_path):
    result = fs.load(fs.save(quick_fit(CASES["brackets"][0]()), tmp_path / "fit.nc"))
    stored = fs.measures(result, "gini").iloc[0]
    of_curves = fs.measures(result, ["gini", "median"])
    assert stored["lower"] == pytest.approx(of_curves.loc[0, "lower"], 1e-9)
    assert of_curves.loc[1, "mean"] == pytest.approx(INCOMES.median(), 0.02)
    ahead = fs.measures(fs.forecast(result, 3, random_seed=0), "gini").iloc[-1]
    assert ahead["lower"] < stored["lower"] < stored["upper"] < ahead["upper"]


def test_too_few_direct_draws_are_warned_of():
    with pytest.warns(fs.ConvergenceWarning, match="ESS"):
        fs.fit(CASES["brackets"][0](), draws=30, random_seed=0)


def test_chains_take_over_where_the_proposals_miss(monkeypatch):
    monkeypatch.setattr(single_period, "_MOST_TRIES", 1)
    attributes = quick_fit(CASES["brackets"][0]()).posterior.attrs
    assert attributes["route"] == "lanes"
    assert "direct proposals" in attributes["route_reason"]


def test_an_unlucky_pilot_does_not_end_the_direct_draws():
    # One pilot in fifty fails for these shares.
    table, settled = Fssm().prepare(fs.LorenzData.from_shares([[3, 8, 15, 23, 51]]), None)
    posterior = settled.without_graph(table).single_period()
    for seed in range(400):
        drawn, _ = posterior.draw(2, np.random.default_rng(seed))
        assert np.isfinite(drawn["state"]).all()


def test_a_tables_draws_do_not_depend_on_its_neighbours():
    tables = {case: make() for case, (make, _) in CASES.items()}
    settings = {"draws": 300, "random_seed": 3, "progressbar": False}
    together = fs.fit_many(tables, workers=1, **settings)
    alone = fs.fit_many({"rounded shares": tables["rounded shares"]}, **settings)
    xr.testing.assert_equal(
        *(groups(fits["rounded shares"])["posterior"] for fits in (together, alone))
    )


@pytest.mark.parametrize("options", [{}, {"sample_size": 500}, {"dynamics": "random_walk"}])
def test_plain_pymc_samples_one_period_as_fit_does(options):
    data = fs.LorenzData.from_shares(SHARES.round(), mean=100)
    with pm.Model():
        fs.fssm_lorenz(data, **options)
        sampled = pm.sample(
            500, tune=200, chains=2, cores=1, random_seed=1, progressbar=False,
            compute_convergence_checks=False,
        )  # fmt: skip
    direct = quick_fit(data, draws=1000, chains=2, **options)
    assert disagreement(direct, sampled, ["gini", "curve"]) < Z_LIMIT

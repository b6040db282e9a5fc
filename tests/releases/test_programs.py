"""Things that programs for 0.1 do, and which need more than a signature to keep working."""

import numpy as np
import pandas as pd
import pymc as pm
import pytensor
import pytest

import pymc_fssm as fs
from pymc_fssm._compat import from_groups, groups
from tests.helpers import Z_LIMIT, X, quick_fit, sample, small

YEARS = list(range(2001, 2009))
TABLE = pd.DataFrame(small(8), YEARS, X)
DATA = fs.LorenzData.from_cumulative(TABLE)
FIRST_VARIABLES = ["gini", "curve", "state", "weights", "mu", "phi", "sigma", "nu"]
BRIEF = {"draws": 3, "tune": 3, "chains": 1}


def with_a_term(**options):
    with pm.Model() as model:
        fs.fssm_lorenz(DATA, basis="oracle", **options)
        pm.Normal("published", model["gini"][2], 0.01, observed=0.33)
    return model


@pytest.mark.parametrize(
    "keywords", [{"target_accept": 0.9}, {"nuts": {"max_treedepth": 8}}, {"max_treedepth": 8}]
)
@pytest.mark.parametrize("options", [{}, {"dynamics": "var"}, {"sampler": "gibbs"}], ids=str)
def test_options_for_nuts_are_taken_where_it_has_no_variable(options, keywords):
    result = sample(model=with_a_term(**options), **BRIEF, **keywords)
    assert any("accept_terms" in name for name in result.sample_stats)


def test_options_for_nuts_reach_the_users_own_variables():
    with pm.Model() as model:
        shift = pm.Normal("shift", 0, [1, 100])
        fs.fssm_lorenz(DATA, basis="oracle")
        pm.Normal("published", model["gini"][2] + shift[0], 0.01, observed=0.33)
        result = sample(20, tune=20, chains=1, max_treedepth=1, early_max_treedepth=1)
    assert result.sample_stats["tree_depth"].max() == 1


def test_options_for_nuts_reach_a_step_that_gives_way_to_it():
    with pm.Model() as model:
        pm.Normal("y", fs.ar1_path("level", 5), observed=np.arange(5.0))
        pm.Potential("extra", -(model["level_mu"] ** 2).sum())
        result = sample(20, tune=20, chains=1, nuts={"max_treedepth": 1, "early_max_treedepth": 1})
    assert result.sample_stats["tree_depth"].max() == 1


@pytest.mark.slow
@pytest.mark.compiled
def test_nutpie_gets_every_variable_when_it_is_asked_for():
    result = sample(50, tune=50, model=with_a_term(), nuts_sampler="nutpie", target_accept=0.9)
    assert "diverging" in result.sample_stats
    assert np.isfinite(fs.measures(result, "top_10")["mean"]).all()


@pytest.fixture(scope="module")
def gapped():
    table = fs.example_data()[0].to_frame()[:6].copy()
    table.iloc[3] = np.nan
    return quick_fit(fs.LorenzData.from_cumulative(table), draws=1000)


def keeping(result, names):
    datasets = groups(result)
    return from_groups(datasets | {"posterior": datasets["posterior"][names]})


@pytest.mark.parametrize("names", [FIRST_VARIABLES, ["gini", "weights"], ["weights", "nu"]])
def test_the_first_releases_variables_give_the_same_measures(gapped, names):
    which = ["gini", "top_10", "bottom_40", "p90_p10"]
    expected, found = (fs.measures(result, which) for result in (gapped, keeping(gapped, names)))
    error = expected["sd"] * np.sqrt(2 / 2000)
    assert (np.abs(found["mean"] - expected["mean"]) < Z_LIMIT * error).all()
    np.testing.assert_allclose(
        found["upper"] - found["lower"], expected["upper"] - expected["lower"], rtol=0.25
    )


def test_what_a_term_said_of_the_gini_survives_var_names(gapped):
    """Keeping the draws with a high Gini is what a hard constraint would do."""
    datasets = groups(gapped)
    first = datasets["posterior"]["gini"][0, :, 0]
    high = datasets["posterior"].isel(chain=[0], draw=np.flatnonzero(first > first.median()))
    result = from_groups(datasets | {"posterior": high})
    expected, found = (
        fs.measures(one, ["gini", "top_5"]) for one in (result, keeping(result, FIRST_VARIABLES))
    )
    np.testing.assert_allclose(found["lower"][:6], expected["lower"][:6], atol=1e-6)
    assert (np.abs(found["mean"] - expected["mean"]) < Z_LIMIT * expected["sd"] / 15).all()


@pytest.mark.filterwarnings("ignore")
def test_the_first_releases_variables_give_a_forecast_and_scores(gapped):
    cut = keeping(gapped, FIRST_VARIABLES)
    expected, found = (fs.measures(fs.forecast(result, 2), "gini") for result in (gapped, cut))
    np.testing.assert_allclose(found["mean"], expected["mean"], atol=0.2 * expected["sd"].min())
    scores = fs.compare({"whole": gapped, "cut": cut})
    assert abs(scores["elpd_diff"]).max() < 1


def last_periods(result, labels):
    cut = {
        name: group.sel(time=labels) if name == "posterior" else group
        for name, group in groups(result).items()
    }
    return from_groups(cut)


@pytest.mark.parametrize("count", [1, 3])
@pytest.mark.parametrize(
    ("options", "future"),
    [
        ({}, None),
        ({"seasons": 3, "breaks": [1970], "covariates": np.arange(8.0) ** 2}, [64.0, 81.0]),
        ({"model": "dlm", "variance": "stochastic"}, None),
    ],
    ids=["plain", "regressors", "discounted"],
)
def test_a_result_cut_to_its_last_years_gives_the_same_forecast(options, future, count):
    years = list(range(1960, 2000, 5))
    data = fs.LorenzData.from_cumulative(TABLE.set_axis(years))
    result = quick_fit(data, draws=10, tune=10, **options)
    expected, found = (
        fs.forecast(one, 2, covariates=future).posterior["gini"]
        for one in (result, last_periods(result, years[-count:]))
    )
    assert found["time"].values.tolist() == [2000, 2005]
    np.testing.assert_allclose(found, expected)


def test_a_result_that_has_lost_its_last_year_has_no_forecast(gapped):
    with pytest.raises(ValueError, match="its last, 1934"):
        fs.forecast(last_periods(gapped, [1931, 1932]))


def test_a_cut_result_keeps_each_periods_own_errors():
    counts = pd.DataFrame([[5, 15, 30, 50], [20, 30, 35, 15], [60, 30, 8, 2]], YEARS[:3])
    result = quick_fit(fs.LorenzData.from_brackets(counts, [15e3, 35e3, 80e3]), draws=10, tune=10)
    expected = fs.measures(result, "top_10").iloc[-1]
    found = fs.measures(last_periods(result, YEARS[2:3]), "top_10").iloc[0]
    assert found["sd"] == pytest.approx(expected["sd"])


def test_a_filtered_frames_column_goes_by_position():
    means = pd.Series(np.arange(1.0, 21))[5:13]
    data = fs.LorenzData.from_cumulative(TABLE, mean=means)
    np.testing.assert_array_equal(data.mean_income, means)


@pytest.mark.parametrize("time", [range(8), range(1, 9)], ids=str)
def test_row_numbers_that_overlap_counted_periods_go_by_position_with_a_warning(time):
    means = pd.Series(np.arange(1.0, 21))[5:13]
    with pytest.warns(UserWarning, match="looks like row numbers"):
        data = fs.LorenzData.from_cumulative(TABLE.set_axis(time), mean=means)
    np.testing.assert_array_equal(data.mean_income, means)


def test_other_periods_go_by_position_with_a_warning():
    means = pd.Series(np.arange(1.0, 9), range(1991, 1999))
    with pytest.warns(UserWarning, match="none of the periods 2001 to 2008"):
        data = fs.LorenzData.from_cumulative(TABLE, mean=means)
    np.testing.assert_array_equal(data.mean_income, means)


@pytest.mark.parametrize("index", [range(1991, 1999), pd.date_range("2001", periods=8, freq="YE")])
def test_other_periods_that_run_backwards_are_refused(index):
    with pytest.raises(fs.DataError, match="does not run oldest first"):
        fs.LorenzData.from_cumulative(TABLE, mean=pd.Series(np.arange(1.0, 9), index)[::-1])


def test_single_precision_changes_nothing():
    def both_ways():
        with pm.Model():
            fs.fssm_lorenz(DATA)
            sampled = sample(**BRIEF)
        return [
            fs.measures(result, "gini")["mean"] for result in (sampled, quick_fit(DATA, **BRIEF))
        ]

    with pytensor.config.change_flags(floatX="float32"):
        found = both_ways()
    np.testing.assert_allclose(found, both_ways(), rtol=1e-6)

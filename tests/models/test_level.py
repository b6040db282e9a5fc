"""The level of income: gaps, forecasts, a growth index, prices, and unions over other years."""

import numpy as np
import pandas as pd
import pymc as pm
import pytest
from scipy import stats

import pymc_fssm as fs
from pymc_fssm.components.level.posterior import DRIFT_DF, Spans, summarise
from pymc_fssm.curves.prior.reference import reference
from pymc_fssm.results.view import View
from tests.helpers import Z_LIMIT, quick_fit, sample

SHARES = [7, 12, 17, 23, 41]
YEARS = np.arange(2000, 2016)
GDP = pd.Series(np.exp(np.random.default_rng(0).normal(0.03, 0.06, 20).cumsum()), range(2000, 2020))
MEANS = 100 * GDP[YEARS] ** 0.9


def table(means):
    wobble = np.outer(np.sin(means.index), [0.05, 0, 0, 0, -0.05])
    return fs.LorenzData.from_shares(pd.DataFrame(SHARES + wobble, means.index), mean=means)


def log_means(result, year):
    return np.log(result.posterior["mean_income"].sel(time=year).to_numpy().ravel())


@pytest.fixture(scope="module")
def indexed():
    return quick_fit(table(MEANS.drop([2005, 2006, 2007])), growth_index=GDP, draws=500)


def test_the_posterior_of_the_coefficients_is_importance_samplings():
    prior, rng = reference().constants["level"], np.random.default_rng(1)
    changes, growth = np.array([[0.1, -0.02, 0.3, 0.04], [0.08, 0.01, 0.1, 0.05]])
    spans = Spans(changes, growth, np.array([1, 2, 3, 1]), np.zeros(4, bool))
    drift, count = prior["drift_beside_index"], 400_000
    passed = rng.normal(prior["pass_through"]["mean"], prior["pass_through"]["sd"], count)
    drifts = drift["mean"] + drift["sd"] * rng.standard_t(DRIFT_DF, count)
    sigma2 = prior["step_shape"] * prior["step"] ** 2 / rng.gamma(prior["step_shape"], size=count)
    centres = np.outer(passed, spans.growth) + np.outer(drifts, spans.years)
    sds = np.sqrt(np.outer(sigma2, spans.years))
    weights = stats.t.pdf(spans.changes, prior["tail_df"], centres, sds).prod(axis=1)
    draws = np.array([passed, drifts, np.log(sigma2)])
    mean, sd = draws @ weights / weights.sum(), np.sqrt(np.diag(np.cov(draws, aweights=weights)))

    found = summarise(spans, prior, True)
    # The sampler has 400 independent chains.
    misses = np.append(found.coefficients, found.log_variance[0]) - mean
    assert (np.abs(misses) < Z_LIMIT * sd / np.sqrt(400)).all()
    found_sd = np.append(np.linalg.norm(found.root, axis=1), found.log_variance[1])
    np.testing.assert_allclose(found_sd, sd, rtol=0.15)


def test_a_gap_follows_the_index_between_its_neighbours(indexed):
    assert indexed.posterior["pass_through"].mean() == pytest.approx(0.9, abs=0.1)
    means = fs.measures(indexed, "mean").set_index("time")
    surveyed = MEANS.drop([2005, 2006, 2007])
    np.testing.assert_allclose(means["mean"][surveyed.index], surveyed, rtol=1e-12)
    gap = means.loc[2005:2007]
    assert ((gap["lower"] < MEANS[gap.index]) & (MEANS[gap.index] < gap["upper"])).all()
    np.testing.assert_allclose(gap["mean"], MEANS[gap.index], rtol=0.02)
    # A bridge of four steps has variances in the ratio 3 : 4 : 3.
    sds = [stats.iqr(log_means(indexed, year)) for year in (2005, 2006, 2007)]
    assert sds[1] ** 2 / np.mean([sds[0] ** 2, sds[2] ** 2]) == pytest.approx(4 / 3, rel=0.25)


def test_a_forecast_follows_the_kept_index_or_a_scenario(indexed, tmp_path):
    result = fs.load(fs.save(indexed, tmp_path / "fit.nc"))
    nowcast = fs.forecast(result, 4)
    assert np.median(log_means(nowcast, 2019)) == pytest.approx(
        np.log(100 * GDP[2019] ** 0.9), abs=0.03
    )
    slump = pd.Series([1, 0.9, 0.8, 0.7, 0.6], range(2015, 2020))
    lower = log_means(fs.forecast(result, 4, growth_index=slump), 2019) - log_means(nowcast, 2019)
    expected = np.log(0.6 * GDP[2015] / GDP[2019]) * result.posterior["pass_through"].values.ravel()
    np.testing.assert_allclose(lower, expected, atol=1e-9)
    poverty = fs.measures(fs.load(fs.save(nowcast, tmp_path / "now.nc")), "headcount_60")
    assert (poverty["lower"] < poverty["upper"]).all()
    with pytest.warns(UserWarning, match="growth into 2020"):
        fs.forecast(result, 5)


@pytest.mark.parametrize(
    ("index", "words"),
    [(GDP.pct_change().fillna(0.01) - 0.02, "rates of growth"), (GDP[:1], "fewer than two")],
)
def test_an_index_that_is_none_is_refused(index, words):
    with pytest.raises(fs.DataError, match=words), pm.Model():
        fs.fssm_lorenz(table(MEANS), growth_index=index)


def test_an_index_needs_a_scale():
    with pytest.raises(fs.DataError, match="scale"), pm.Model():
        fs.fssm_lorenz(fs.LorenzData.from_shares([SHARES] * 3), growth_index=[1, 2, 3])


@pytest.mark.parametrize("kind", ["hyperinflation", "new currency"])
def test_nominal_money_breaks_nothing(kind):
    prices = 3.0 ** (YEARS - 2000) if kind == "hyperinflation" else np.where(YEARS < 2004, 1e3, 1)
    nominal = (MEANS * prices).drop(2010)
    result = quick_fit(table(nominal))
    assert np.median(log_means(result, 2010)) == pytest.approx(
        np.log((MEANS * prices)[2010]), abs=0.15
    )
    step = log_means(fs.forecast(result, 1), 2016) - np.log(nominal[2015])
    assert np.median(step) == pytest.approx(np.log(prices[-1] / prices[-2]), abs=0.08)
    assert stats.iqr(step) < 0.15
    real = table(nominal).deflate(pd.Series(prices, YEARS), base=2015)
    np.testing.assert_allclose(real.mean_income[:10], prices[-1] * MEANS.to_numpy()[:10])


def test_deflating_moves_every_amount_and_no_rank():
    counts = pd.DataFrame([[20, 30, 35, 15], [10, 25, 40, 25]], [2000, 2001])
    data = fs.LorenzData.from_brackets(counts, [10, 20, 40]).deflate([50, 100])
    result = quick_fit(data)
    found = fs.measures(result, "rank_20")["mean"]
    np.testing.assert_allclose(found, [0.2, 0.35], atol=0.005)
    with pytest.raises(fs.DataError, match="2001 has money, and no price index"):
        data.deflate(pd.Series({2000: 1.0}))


@pytest.mark.slow
@pytest.mark.compiled
def test_a_term_on_the_mean_gives_importance_samplings_posterior():
    data = table(MEANS[:6].drop([2002, 2003]))
    draws = log_means(quick_fit(data, draws=4000), 2002)
    seen, sd = np.quantile(draws, 0.85), draws.std() / 2
    weights = stats.norm.pdf(seen, draws, sd)
    with pm.Model() as model:
        fs.fssm_lorenz(data)
        pm.Normal("seen", pm.math.log(model["mean_income"][2]), sd, observed=seen)
        found = log_means(sample(150, tune=80), 2002)
    # Its 300 draws are worth about 100; the term moves the mean by 2 of these sds.
    expected = np.average(draws, weights=weights)
    assert abs(found.mean() - expected) < Z_LIMIT * found.std() / 10
    assert abs(draws.mean() - expected) > 1.5 * Z_LIMIT * found.std() / 10


def test_areas_of_other_years_are_combined_and_so_are_their_forecasts():
    areas = {"early": table(MEANS[::3]), "late": table(3 * MEANS[1::2].drop(2007))}
    results = {name: quick_fit(data) for name, data in areas.items()}
    with pytest.warns(UserWarning, match="left out|interpolated") as caught:
        union = fs.combine(results, {"early": 10, "late": 30}, shared_errors=False)
    assert len(caught) == 2
    found = fs.measures(union, ["mean", "poor_100", "headcount_100"]).set_index(["measure", "time"])
    years = found.loc["mean"].index
    assert list(years) == [2001, 2003, 2005, 2006, 2007, 2009, 2011, 2012, 2013, 2015]
    np.testing.assert_allclose(found.loc["mean", "mean"], 2.5 * MEANS[years], rtol=0.12)
    np.testing.assert_allclose(found.loc["poor_100"], 40 * found.loc["headcount_100"])

    assert View(union).surveyed_periods == [0, 1, 2, 3, 5, 6, 7, 8, 9]  # all but 2007

    futures = {name: fs.forecast(results["early"], 2, random_seed=i) for i, name in enumerate("ab")}
    ahead = fs.measures(fs.combine(futures, {"a": 1, "b": 1}), "median")
    assert ahead["time"].tolist() == [2018, 2021]


def test_a_forecast_of_the_gini_sets_out_from_the_last_one(fitted):
    last = fitted.posterior["gini"][..., -1].mean().item()
    ahead = fs.forecast(fitted, 3).posterior["gini"]
    assert (np.abs(ahead.mean(("chain", "draw")) - last) < 0.1 * ahead.std(("chain", "draw"))).all()


def test_a_declared_change_of_currency_stays_at_its_break():
    means = (MEANS * np.where(YEARS < 2007, 1e3, 1))[[2000, 2004, 2009]]
    result = quick_fit(table(means), breaks=[2007])
    for year, truth in {2006: 1e3 * MEANS[2006], 2007: MEANS[2007]}.items():
        assert np.abs(np.quantile(log_means(result, year), [0.1, 0.9]) - np.log(truth)).max() < 0.3


def test_the_level_has_seasons():
    quarters = pd.period_range("2010Q1", periods=16, freq="Q").astype(str)
    means = pd.Series(np.tile([10, 11, 10.5, 14], 4) * 1.005 ** np.arange(16), quarters)
    data = fs.LorenzData.from_shares(pd.DataFrame([SHARES] * 16, quarters), mean=means)
    ahead = fs.measures(fs.forecast(quick_fit(data, seasons=True), 4), "mean")["mean"]
    np.testing.assert_allclose(ahead, 1.005**4 * means[-4:], rtol=0.02)


def test_a_mean_without_shares_is_kept():
    data = fs.LorenzData.from_shares(pd.DataFrame([SHARES] * 3, [2000, 2001, 2004]), mean=MEANS)
    np.testing.assert_allclose(data.mean_income, MEANS[:5])


def test_an_index_is_matched_by_year_and_never_by_position():
    dated = GDP.set_axis(pd.date_range("1995", periods=20, freq="YS"))
    np.testing.assert_allclose(
        table(MEANS[:5]).deflate(dated).mean_income, MEANS[:5] * GDP[2009] / GDP[5:10].to_numpy()
    )
    with pytest.raises(fs.DataError, match="none of the periods"):
        table(MEANS[:5]).deflate({1990 + t: 1.0 for t in range(5)})


def test_fits_with_one_seed_do_not_share_their_errors_of_level(indexed):
    ahead = fs.forecast(indexed, 1)
    union = fs.combine(dict.fromkeys("abcd", ahead), dict.fromkeys("abcd", 1))
    assert stats.iqr(log_means(union, 2016)) < 0.75 * stats.iqr(log_means(ahead, 2016))

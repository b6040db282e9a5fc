"""Rich tops, empty brackets, zeros, ties and one year's losses, on populations that are known."""

import numpy as np
import pandas as pd
import pytest
from scipy import special, stats

import pymc_fssm as fs
from pymc_fssm._compat import groups
from tests.helpers import quick_fit

RANKS = (np.arange(100_000) + 0.5) / 100_000
LIMITS = 1000.0 * np.array([10, 15, 25, 35, 50, 75, 100, 150, 200])
TENTHS = np.arange(1, 10) / 10


def lognormal(sigma=0.7, median=30_000):
    return median * np.exp(sigma * special.ndtri(RANKS))


def gini(incomes):
    return 2 * (np.arange(len(incomes)) + 0.5) @ incomes / (len(incomes) * incomes.sum()) - 1


def brackets(incomes, with_totals=False, **sides):
    which = np.searchsorted(LIMITS, incomes, "right")
    if with_totals:
        sides["bracket_totals"] = np.bincount(which, incomes, 10)
    return fs.LorenzData.from_brackets([np.bincount(which, minlength=10)], LIMITS, **sides)


def fit(data):
    result = quick_fit(data, draws=100, tune=60)
    assert fs.check_fit(result)["ok"].all()
    return result


def last(result, measure, **options):
    return fs.measures(result, measure, **options).iloc[-1]


@pytest.mark.parametrize(("with_totals", "tolerance"), [(False, 0.01), (True, 0.001)])
def test_a_rich_open_bracket_takes_up_the_mean(with_totals, tolerance):
    incomes = lognormal()
    incomes[incomes >= LIMITS[-1]] *= 8
    result = fit(brackets(incomes, with_totals, mean=incomes.mean()))
    assert last(result, "gini")["mean"] == pytest.approx(gini(incomes), abs=tolerance)


def test_empty_brackets_are_empty():
    incomes = lognormal(0.6, 50_000)
    incomes = incomes[(incomes > 25_000) & (incomes < 150_000) & (abs(incomes - 62_500) > 12_500)]
    drawn = fs.sample_incomes(fit(brackets(incomes)), 0, 20_000, random_seed=0)
    assert drawn.min() > 24_999
    assert drawn.max() < 150_001
    assert not (abs(drawn - 62_500) < 12_400).any()


@pytest.mark.parametrize("limit", [1e6, 1e8])
def test_an_empty_top_far_above_the_richest_changes_little(limit):
    incomes = lognormal()
    limits = np.append(LIMITS, limit)
    counts = np.bincount(np.searchsorted(limits, incomes), minlength=len(limits) + 1)
    assert counts[-1] == 0
    found = last(fit(fs.LorenzData.from_brackets([counts], limits)), "gini")
    assert found["mean"] == pytest.approx(gini(incomes), abs=0.005)


def test_percentages_that_hide_people_in_zeros_are_warned_of():
    limits = 2500.0 * np.arange(1, 151)
    counts = np.bincount(np.searchsorted(limits, lognormal()))
    with pytest.warns(UserWarning, match="Rounding has probably hidden people"):
        fs.LorenzData.from_brackets([np.round(100 * counts / counts.sum(), 1)], limits)
    assert not fs.LorenzData.from_brackets([counts], limits).notes


def test_shares_of_too_few_digits_are_warned_of():
    shares = 100 * np.diff(1 - np.sqrt(1 - np.linspace(0, 1, 21)))
    with pytest.warns(UserWarning, match="so few digits"):
        fs.LorenzData.from_shares([shares.round()])
    assert "so few digits" not in " ".join(fs.LorenzData.from_shares([shares.round(1)]).notes)


def test_zeros_are_no_debts_and_ties_are_flat():
    incomes = np.where(RANKS < 0.25, 0, np.maximum(lognormal(), 30_000)).round()
    table = [np.quantile(incomes, TENTHS)]
    result = fit(fs.LorenzData.from_quantiles(table, TENTHS, mean=incomes.mean()))
    assert (fs.curve(result, [0.1, 0.2]) == 0).all()
    assert last(result, "p37")[["lower", "upper"]].tolist() == pytest.approx([30_000] * 2, abs=2)
    assert np.isfinite(last(result, "theil")["mean"])
    with pytest.warns(UserWarning, match="infinite"):
        assert last(result, "mld")["mean"] == np.inf


def test_only_the_year_with_losses_has_debts():
    slump = np.where(RANKS < 0.04, -80_000 * (1 - RANKS / 0.04), lognormal())
    table = [incomes.reshape(10, -1).mean(axis=1) for incomes in (slump, lognormal(), lognormal())]
    with pytest.warns(UserWarning, match="theil in 1 period"):
        theil = fs.measures(fit(fs.LorenzData.from_means(table)), "theil")["mean"]
    assert np.isnan(theil[0])
    np.testing.assert_allclose(theil[1:], 0.7**2 / 2, atol=0.01)


def test_the_highest_thresholds_are_kept():
    ranks = np.array([0.1, 0.5, 0.9, 0.99, 0.9999, 0.99999])
    pareto = 1e4 * (1 - ranks) ** -0.6
    result = fit(fs.LorenzData.from_quantiles([pareto], ranks, mean=1e4 / 0.4))
    assert last(result, "p99.999")["mean"] == pytest.approx(pareto[-1], rel=1e-3)
    assert last(result, "top_1")["mean"] == pytest.approx(0.01**0.4, rel=0.05)


def test_a_unions_poverty_rate_is_the_mean_of_its_areas():
    areas = {"town": lognormal(0.6, 50_000), "land": lognormal(0.7, 20_000)}
    results = {key: fit(brackets(incomes, mean=incomes.mean())) for key, incomes in areas.items()}
    union = fs.combine(results, {"town": 1, "land": 1})
    for line in (5_000, 9_300, 41_000):
        parts = [last(part, "headcount", poverty_line=line)["mean"] for part in results.values()]
        found = last(union, "headcount", poverty_line=line)["mean"]
        assert found == pytest.approx(np.mean(parts), abs=5e-4)


def test_a_mean_for_one_period_leaves_the_others_their_own():
    table = pd.DataFrame([[7, 12, 17, 23, 41]] * 3, [2001, 2002, 2003])
    result = fit(fs.LorenzData.from_shares(table, mean=[100, 110, 120]))
    means = fs.measures(result, "mean", mean_income=pd.Series({2002: 500}))["mean"]
    assert means.tolist() == pytest.approx([100, 500, 120])


def test_a_tiny_share_is_no_flat_stretch():
    incomes = lognormal(2.5)
    found = last(fit(fs.LorenzData.from_means([incomes.reshape(10, -1).mean(axis=1)])), "p9")
    assert found["lower"] < np.quantile(incomes, 0.09) < found["upper"]


def test_a_share_that_is_rounded_to_zero_may_be_more():
    result = fit(fs.LorenzData.from_shares([[0, 1, 3, 8, 88]], mean=1000))
    assert last(result, "p15")["upper"] > 5


def test_people_at_a_limit_are_not_below_it():
    incomes = np.where(RANKS < 0.3, 0, np.minimum(lognormal(), 100_000))
    limits = np.array([1, 20_000, 50_000, 100_000])
    which = np.searchsorted(limits, incomes, "right")
    totals = np.bincount(which, incomes)
    for sides in ({"mean": incomes.mean()}, {"bracket_totals": totals}):
        result = fit(fs.LorenzData.from_brackets([np.bincount(which)], limits, **sides))
        for limit in limits:
            rate = last(result, f"headcount_{limit}")["mean"]
            assert rate == pytest.approx((incomes < limit).mean(), abs=0.002)


def test_percentages_that_miss_their_total_are_warned_of():
    counts = pd.DataFrame([[20, 50, 30], [20, 5.1, 29], [19, 51, 30]], [2000, 2001, 2002])
    with pytest.warns(UserWarning, match=r"54\.1 in 2001"):
        fs.LorenzData.from_brackets(counts, [10, 20])


def lognormal_groups(count, sigmas, decimals):
    below = stats.norm.cdf(stats.norm.ppf(np.arange(count + 1) / count) - np.c_[sigmas])
    ginis = 2 * stats.norm.cdf(np.array(sigmas) / np.sqrt(2)) - 1
    return fs.LorenzData.from_shares((100 * np.diff(below)).round(decimals)), ginis


@pytest.mark.filterwarnings("error::pymc_fssm.MisfitWarning")
@pytest.mark.parametrize(("count", "decimals"), [(100, 1), (300, 2)])
@pytest.mark.parametrize("sigmas", [[0.7], [0.7, 0.72, 0.69, 0.73]])
def test_many_groups_whose_rounded_shares_tie(count, decimals, sigmas):
    data, ginis = lognormal_groups(count, sigmas, decimals)
    result = quick_fit(data, draws=50, tune=100)
    # Each share errs uniformly, and weighs in the Gini by a number between -1 and 1.
    sd = 10.0**-decimals / 100 * np.sqrt(count / 12 / 3)
    drawn = result.posterior["gini"]
    np.testing.assert_allclose(drawn.mean(("chain", "draw")), ginis, atol=4 * sd)
    spread = drawn.std(("chain", "draw"))
    assert ((spread > sd / 2) & (spread < 2 * sd)).all()
    ahead = fs.forecast(result, 1, random_seed=0).posterior["gini"]
    assert abs(ahead.median() - ginis[-1]) < 0.01
    assert ahead.quantile(0.9) - ahead.quantile(0.1) < 0.08


def test_a_long_table_of_many_groups_keeps_no_matrix_a_period():
    data, ginis = lognormal_groups(250, np.linspace(0.6, 0.8, 40), 6)
    result = quick_fit(data, draws=20, tune=100)
    np.testing.assert_allclose(result.posterior["gini"] - ginis, 0, atol=2e-4)
    assert groups(result)["constant_data"].nbytes < 40 * 250**2 * 8 / 2


def test_hundreds_of_thresholds_give_the_gini():
    ranks = np.arange(1, 400) / 400
    incomes = stats.lognorm(0.7, scale=30_000)
    data = fs.LorenzData.from_quantiles([incomes.ppf(ranks).round(-1)], ranks, mean=incomes.mean())
    result = quick_fit(data)
    assert fs.check_fit(result)["ok"].all()
    np.testing.assert_allclose(result.posterior["gini"], 2 * stats.norm.cdf(0.7 / 2**0.5) - 1, 2e-3)

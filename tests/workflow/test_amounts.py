"""Brackets, thresholds, debts and unions, on lognormal incomes whose every figure is known."""

import numpy as np
import pandas as pd
import pytest
from scipy import special, stats

import pymc_fssm as fs
from tests.helpers import X, quick_fit

YEARS = [2018, 2019, 2020]
SIGMA = np.array([0.7, 0.72, 0.75])
LAW = stats.lognorm(SIGMA[:, None], scale=40_000)
MEAN, GINI = pd.Series(LAW.mean()[:, 0], YEARS), 2 * special.ndtr(SIGMA / np.sqrt(2)) - 1
LIMITS, TENTHS = np.array([10, 20, 30, 50, 75, 100, 150]) * 1000, np.arange(1, 10) / 10
COUNTS = pd.DataFrame(np.diff(1e6 * LAW.cdf(LIMITS), prepend=0, append=1e6).round(), YEARS)
THRESHOLDS = pd.DataFrame(LAW.ppf(TENTHS), YEARS)
CUMULATIVE = pd.DataFrame(special.ndtr(special.ndtri(X) - SIGMA[:, None]), YEARS, X)
TABLES = {
    "brackets": lambda: fs.LorenzData.from_brackets(COUNTS, LIMITS, mean=MEAN[::-1]),
    "brackets alone": lambda: fs.LorenzData.from_brackets(COUNTS, LIMITS),
    "thresholds": lambda: fs.LorenzData.from_quantiles(THRESHOLDS, TENTHS, mean=MEAN),
    "one period": lambda: fs.LorenzData.from_quantiles(THRESHOLDS[:1], TENTHS, mean=MEAN[:1]),
    "joined": lambda: fs.LorenzData.from_cumulative(CUMULATIVE).join(TABLES["thresholds"]()),
    "by turns": lambda: fs.LorenzData.from_cumulative(CUMULATIVE[:2], mean=MEAN[:2]).join(
        fs.LorenzData.from_brackets(COUNTS[2:], LIMITS, mean=MEAN[2:])
    ),
}


def of(result, measure, **options):
    return fs.measures(result, measure, **options)


@pytest.mark.parametrize("kind", TABLES)
def test_amounts_give_the_gini_and_the_money(kind, tmp_path):
    result = fs.load(fs.save(quick_fit(TABLES[kind]()), tmp_path / "fit.nc"))
    truths = {"gini": GINI, "mean": MEAN, "median": LAW.median()[:, 0], "p85": LAW.ppf(0.85)[:, 0]}
    for name, truth in truths.items():
        found = of(result, name)
        truth = np.asarray(truth)[: len(found)]
        # A lognormal has a thinner top than real incomes, so allow it three sds.
        assert (np.abs(found["mean"] - truth) <= 3 * found["sd"] + 1e-6 * truth).all(), name
        assert (found["sd"] < (0.08 if "alone" in kind else 0.02) * truth).all(), name
    gini = result.posterior["gini"].mean(("chain", "draw"))
    np.testing.assert_allclose(of(result, "gini")["mean"], gini, rtol=1e-9)
    # The true Gini moves by about 0.01 a year.
    step = fs.forecast(result, 1).posterior["gini"][..., 0] - result.posterior["gini"][..., -1]
    assert 0.002 < np.median(np.abs(step)) < 0.03


def test_sampled_incomes_have_the_tables_distribution():
    incomes = fs.sample_incomes(quick_fit(TABLES["thresholds"]()), 2020, 200_000, random_seed=0)
    # A quantile of so many incomes errs by 0.3%.
    np.testing.assert_allclose(np.quantile(incomes, TENTHS), THRESHOLDS.loc[2020], rtol=0.015)


def test_a_union_is_the_mixture_of_its_areas(tmp_path):
    sizes, scales = {"poor": 3, "rich": 1}, {"poor": 1, "rich": 2.5}
    results = {
        area: quick_fit(fs.LorenzData.from_quantiles(k * THRESHOLDS, TENTHS, mean=k * MEAN))
        for area, k in scales.items()
    }
    union = fs.load(fs.save(fs.combine(results, sizes), tmp_path / "union.nc"))
    people, means = np.array([0.75, 0.25]), np.array([1, 2.5])
    overall = people @ means
    # The mean absolute gap between two lognormals of one sigma has a closed form.
    gaps = np.log(means[:, None] / means)[..., None] / (SIGMA * np.sqrt(2))
    above = means[:, None, None] * (2 * special.ndtr(gaps + SIGMA / np.sqrt(2)) - 1)
    gini = np.einsum("a,b,abt->t", people, people, above) / overall
    np.testing.assert_allclose(of(union, "gini")["mean"], gini, atol=0.003)
    # An area's mean is drawn within its rounding, which here is a few parts in 1e8.
    fitted_means = [of(result, "mean")["mean"] for result in results.values()]
    np.testing.assert_allclose(of(union, "mean")["mean"], people @ fitted_means, rtol=1e-9)
    np.testing.assert_allclose(of(union, "mean")["mean"], overall * MEAN, rtol=1e-7)
    relative = means / overall
    np.testing.assert_allclose(of(union, "mld_between")["mean"], -people @ np.log(relative))
    between = people @ (relative * np.log(relative))
    np.testing.assert_allclose(of(union, "theil_between")["mean"], between)
    within = of(results["poor"], "theil")["mean"]
    np.testing.assert_allclose(of(union, "theil_within")["mean"], within, rtol=0.02)


def test_areas_share_their_error_of_shape():
    """Independent errors would shrink the sd of two like areas' union to 0.71 of an area's."""
    # Areas do not share their rounding, so the shares have digits enough to make it negligible.
    shares = [[7.013, 12.021, 16.987, 23.008, 40.971]]
    area = quick_fit(fs.LorenzData.from_shares(shares, mean=30_000), draws=500)
    areas, sizes = {"north": area, "south": area}, {"north": 1, "south": 1}
    shared, apart = (
        of(fs.combine(areas, sizes, shared_errors=is_shared), "gini")["sd"].item()
        for is_shared in (True, False)
    )
    # With 45% of the variance shared the ratio is 0.85. Either ratio errs by 0.015.
    assert apart < 0.78 * of(area, "gini")["sd"].item() < shared


def test_without_a_mean_the_thresholds_are_still_known():
    """The mean and the curve are both uncertain, in ways that cancel at a published figure."""
    result = quick_fit(fs.LorenzData.from_quantiles(THRESHOLDS, TENTHS))
    median, mean = of(result, "median"), of(result, "mean")
    assert (median["sd"] / median["mean"] < 0.5 * mean["sd"] / mean["mean"]).all()


def test_debts_give_a_gini_and_no_logarithms():
    # Lognormal wealth less a common debt: the Gini grows as the mean shrinks.
    debt, x = 0.3, np.array([0.2, 0.4, 0.6, 0.8, 0.9, 1])
    held = np.diff(special.ndtr(special.ndtri(x) - 1.3), prepend=0)
    sizes = np.diff(x, prepend=0)
    result = quick_fit(fs.LorenzData.from_means([held / sizes - debt], sizes))
    gini = (2 * special.ndtr(1.3 / np.sqrt(2)) - 1) / (1 - debt)
    assert of(result, "gini")["mean"].item() == pytest.approx(gini, abs=0.015)
    assert fs.curve(result, [0.2]).max() < 0
    with pytest.warns(UserWarning, match="mld"):
        assert of(result, "mld")["mean"].isna().all()


@pytest.mark.parametrize(
    ("changes", "words"),
    [
        ({"limits": LIMITS[::-1]}, "limit"),
        ({"counts": COUNTS.mask(COUNTS.eq(COUNTS.iloc[1, 2]), -5)}, "2019.*negative"),
        ({"mean": MEAN.mask(MEAN.index == 2020, 9000)}, "2020.*mean"),
    ],
)
def test_impossible_brackets_are_refused(changes, words):
    with pytest.raises(fs.DataError, match=words):
        fs.LorenzData.from_brackets(**{"counts": COUNTS, "limits": LIMITS} | changes)


@pytest.mark.parametrize("model", ["mixture", "argp", "dlm", "dirichlet"])
def test_a_baseline_says_that_it_cannot_take_amounts(model):
    with pytest.raises(ValueError, match=r"brackets|amounts"):
        fs.fit(TABLES["brackets"](), model)

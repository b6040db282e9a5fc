"""Figures that cannot all be true are refused, and those of a real population never are."""

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import special

from pymc_fssm import DataError, LorenzData

pytestmark = pytest.mark.filterwarnings("error")
RANKS = (np.arange(20_000) + 0.5) / 20_000
LIMITS = 1000.0 * np.array([10, 15, 25, 35, 50, 75, 100, 150, 200])
DECILES = np.arange(1, 10) / 10


def lognormal(sigma=0.7):
    return 30_000 * np.exp(sigma * special.ndtri(RANKS))


INCOMES = lognormal()
MEAN = INCOMES.mean()


def in_2001(row):
    return pd.DataFrame([row], [2001])


def totals(incomes, weights=None):
    return np.bincount(np.searchsorted(LIMITS, incomes, "right"), weights, len(LIMITS) + 1)


def brackets(incomes, **figures):
    return LorenzData.from_brackets(in_2001(totals(incomes)), LIMITS, **figures)


def thresholds(incomes, **figures):
    return LorenzData.from_quantiles(
        in_2001(np.quantile(incomes, DECILES).round()), DECILES, **figures
    )


def shares(incomes, digits=2, **figures):
    percentages = 100 * incomes.reshape(5, -1).sum(axis=1) / incomes.sum()
    return LorenzData.from_shares(in_2001(percentages.round(digits)), **figures)


CONFLICTS = {
    r"% are below [\d,.]+, but also [\d.]+% are below": lambda: brackets(INCOMES).join(
        thresholds(INCOMES / 12)
    ),
    r"10% are below 13,455, but also 10% are below 12,23.": lambda: thresholds(INCOMES).join(
        LorenzData.from_quantiles(in_2001([13_455, 74_000]), [0.1, 0.9])
    ),
    r"mean is 3,193.*at least": lambda: shares(INCOMES, mean=MEAN / 12).join(thresholds(INCOMES)),
    r"mean is 76,6.*at most.* hold": lambda: shares(INCOMES, mean=2 * MEAN).join(
        thresholds(INCOMES)
    ),
    r"at least.* hold.*but at most": lambda: shares(lognormal(0.35)).join(thresholds(INCOMES)),
    r"mean is 49,8.*at most 38,3": lambda: brackets(
        INCOMES, mean=1.3 * MEAN, bracket_totals=totals(INCOMES, INCOMES)
    ),
    r"below 200,000, so the others would hold over 99%": lambda: brackets(INCOMES, mean=1e3 * MEAN),
}


@pytest.mark.parametrize("words", CONFLICTS)
def test_a_conflict_names_its_period_its_figures_and_the_likely_cause(words):
    with pytest.raises(DataError, match=f"2001: .*{words}.* one unit"):
        CONFLICTS[words]()


def test_monthly_limits_and_a_yearly_mean_are_warned_of():
    with pytest.warns(UserWarning, match="over 8.% of all income.*monthly"):
        data = brackets(INCOMES, mean=12 * MEAN * 0.7)
    assert "monthly" in data.notes[-1]


@pytest.mark.filterwarnings("ignore:Not convex", "ignore:.*looks like")
@settings(max_examples=150, deadline=None, derandomize=True)
@given(
    sigma=st.floats(0.1, 1.6),
    zeros=st.sampled_from([0, 0.15]),
    debt=st.sampled_from([0, 0, 8000]),
    heap=st.sampled_from([1, 5000]),
    digits=st.integers(1, 3),
    scale=st.sampled_from([1, 100 / len(RANKS), 1 / 7]),
)
def test_a_real_population_is_never_refused(sigma, zeros, debt, heap, digits, scale):
    incomes = np.where(zeros > RANKS, 0, heap * np.round(lognormal(sigma) / heap)) - debt
    counts = totals(incomes) * scale
    with np.errstate(invalid="ignore"):
        means = totals(incomes, incomes) / totals(incomes)
    if scale < 0.1 and (counts.round(digits) > 0).sum() == (counts > 0).sum():
        counts = counts.round(digits)
    mean = incomes.mean().round()
    counted = LorenzData.from_brackets(
        in_2001(counts), LIMITS, mean=mean, median=np.median(incomes), bracket_means=means
    )
    joined = counted.join(thresholds(incomes, mean=mean)).join(shares(incomes, digits))
    assert joined.observed_periods == [0]


def test_totals_give_the_means():
    data = brackets(INCOMES, bracket_totals=totals(INCOMES, INCOMES).round(-3))
    assert data.mean_income == pytest.approx(MEAN, rel=1e-5)
    top = data.summary()["mean of bracket 10"].item()
    assert top == pytest.approx(INCOMES[LIMITS[-1] < INCOMES].mean(), rel=1e-4)
    with pytest.raises(DataError, match="often in thousands"):
        brackets(INCOMES, bracket_totals=totals(INCOMES, INCOMES) / 1000)


def test_a_code_for_missing_is_refused_before_it_is_taken_for_a_conflict():
    with pytest.raises(DataError, match=r"2001.*median is -666666666.*Leave it empty"):
        brackets(INCOMES, median=-666_666_666)
    with pytest.raises(DataError, match=r'2001, group "0": the income is -999999999'):
        LorenzData.from_quantiles(in_2001([-999_999_999, 20, 30]), [0.2, 0.5, 0.8], mean=25)


@pytest.mark.parametrize(
    ("top", "words"), [(250_001, "a cap"), (999_999, "a code"), (99_999, "a code")]
)
def test_a_doubtful_figure_is_warned_of_and_noted(top, words):
    with pytest.warns(UserWarning, match=f'{top:,} .2001, group "2". looks like {words}'):
        data = LorenzData.from_quantiles(in_2001([20_000, 40_000, top]), [0.2, 0.5, 0.95])
    assert words in data.notes[-1]


def test_a_population_that_rounding_leaves_short_of_one():
    cumulative = in_2001([0.07, 0.19, 0.36, 0.59, 1.0])
    data = LorenzData.from_cumulative(cumulative, [0.2, 0.4, 0.6, 0.8, 0.9999])
    np.testing.assert_allclose(data.x, [0.2, 0.4, 0.6, 0.8], atol=1e-4)
    assert "0.9999" in data.notes[0]


SHARES = pd.DataFrame(
    3 * [[7.1, 12.2, 16.9, 23.0, 40.8]], pd.Index([2001, 2002, 2003], name="Year")
)


@pytest.mark.parametrize("dtype", ["float32", "Float32"])
def test_single_precision_keeps_the_rounding(dtype):
    assert LorenzData.from_shares(SHARES.astype(dtype)).rounding == pytest.approx(0.001)


def test_a_column_of_years_is_never_a_group():
    means = 1000 * SHARES
    for frame in (means.reset_index(), means.assign(year=means.index)):
        data = LorenzData.from_means(frame)
        assert data.time == (2001, 2002, 2003) and len(data.x) == 4
    for frame in (means.reset_index(names="wave"), means.reset_index().to_numpy()):
        with pytest.raises(DataError, match="holds years, 2001 to 2003"):
            LorenzData.from_means(frame)


def test_the_summary_has_every_period_under_a_limit_that_two_tables_share():
    later = LorenzData.from_brackets(pd.DataFrame([[30, 50, 20]], [2002]), [25_000, 60_000])
    shown = brackets(INCOMES).join(later).summary()["below 25000"]
    np.testing.assert_allclose(shown, [(INCOMES < 25_000).mean(), 0.3])

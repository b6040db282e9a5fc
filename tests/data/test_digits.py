"""The units of rounding that a table's digits show."""

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import pymc_fssm as fs
from pymc_fssm.data.digits import money_units, share_units

PERIODS = 12


def group_means(groups, growth=1.01):
    """Return those of lognormals whose mean starts at 9,000."""
    sigma = 0.6 + 0.003 * np.arange(PERIODS)[:, None]
    below = stats.norm.cdf(stats.norm.ppf(np.linspace(0, 1, groups + 1)) - sigma)
    return 9000 * growth ** np.arange(PERIODS)[:, None] * groups * np.diff(below)


def rounded(values, units):
    """Round to `units`, of which 0 leaves a value as it is."""
    units = np.broadcast_to(units, values.shape)
    steps = np.where(units > 0, units, 1)
    return np.where(units > 0, (values / steps).round() * steps, values)


def halves(first, second):
    return np.repeat([first, second], PERIODS // 2)[:, None]


@pytest.mark.parametrize("groups", [5, 10])
@pytest.mark.parametrize(
    "units",
    [
        pytest.param(lambda _: 200, id="twos"),
        pytest.param(lambda _: 250, id="quarters"),
        pytest.param(lambda _: halves(500, 50), id="a change of unit"),
        pytest.param(lambda _: halves(500, 100), id="a change by five"),
        pytest.param(lambda _: halves(0, 100), id="exact, and then rounded"),
        pytest.param(lambda means: np.where(np.arange(means.shape[1]) < 2, 50, 500), id="by group"),
        pytest.param(lambda means: 10 ** np.floor(np.log10(means) - 2), id="three digits"),
    ],
)
def test_each_amount_gets_its_own_unit(groups, units):
    means = group_means(groups)
    expected = np.broadcast_to(units(means), means.shape)
    found = money_units(rounded(means, expected), are_means=True)
    np.testing.assert_array_equal(found, expected)


def test_one_exact_cell_leaves_the_others_rounded():
    means = rounded(group_means(10), 500)
    means[-1, -1] += 123
    assert (money_units(means, are_means=True) == 500).sum() == means.size - 1


@pytest.mark.parametrize(("coarse", "fine"), [(1, 0), (1, 0.001), (0.5, 0.1)])
def test_periods_of_shares_keep_their_units(coarse, fine):
    means = group_means(10)
    shares = 100 * means / means.sum(axis=1, keepdims=True)
    data = fs.LorenzData.from_shares(rounded(shares, halves(coarse, fine)))
    np.testing.assert_allclose(data.units, halves(coarse, fine)[:, 0] / 100)


@pytest.mark.parametrize(("groups", "unit"), [(20, 0.1), (100, 0.1), (100, 0.01), (300, 0.01)])
def test_shares_that_tie_show_no_coarser_unit(groups, unit):
    means = group_means(groups)
    shares = rounded(100 * means / means.sum(axis=1, keepdims=True), unit)
    for table in (shares, *shares[:, None]):
        np.testing.assert_allclose(share_units(table, 100), unit / 100)


def test_made_up_shares_are_no_coarser_than_whole_percentages():
    assert fs.LorenzData.from_shares([[5, 10, 15, 25, 45]]).rounding == 0.01


def test_a_unit_of_money_is_a_smaller_share_as_prices_rise(tmp_path):
    means = rounded(group_means(5, growth=1.5), 100)
    years = pd.RangeIndex(2000, 2000 + PERIODS, name="year")
    pd.DataFrame(means, years, ["Q1", "Q2", "Q3", "Q4", "Q5"]).to_csv(tmp_path / "t.csv")
    for data in (fs.LorenzData.from_means(means), fs.read_shares(tmp_path / "t.csv", kind="means")):
        ratios = data.units / (100 / means.sum(axis=1))
        assert (abs(np.log2(ratios)) < 1).all()


def test_thresholds_of_three_digits_are_rounded_by_their_size():
    incomes = [[8340, 23_100, 47_800, 112_000], [8520, 23_900, 49_300, 117_000]]
    incomes += [[8610, 24_400, 50_700, 121_000]]
    amounts = fs.LorenzData.from_quantiles(incomes, [10, 50, 75, 95]).amounts
    np.testing.assert_allclose(amounts.income_sd * 12**0.5, [[10, 100, 100, 1000]] * 3)


@pytest.mark.parametrize("groups", [5, 10])
def test_chance_seldom_makes_a_period_look_coarser(groups):
    rng = np.random.default_rng(0)
    shares = 100 * rng.dirichlet(np.full(groups, 3), (300, 30))
    units = np.array([share_units(np.sort(table).round(1), 100) for table in shares])
    # A row of quintiles has four free digits, so one in 10,000 is whole by chance.
    assert np.mean(units > 0.001 * 1.01) < 0.002

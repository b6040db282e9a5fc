"""Coarsely rounded shares, against the closed forms of the lognormals that they came from."""

import numpy as np
import pymc as pm
import pytest
from scipy import stats

import pymc_fssm as fs
from examples.agreement import disagreement
from pymc_fssm.curves.bounds import rounding_pattern
from tests.helpers import Z_LIMIT, quick_fit

pytestmark = pytest.mark.filterwarnings("ignore:In .* the shares have so few digits")

MEASURES = ["gini", "bottom_40", "median", "p10"]


def percentages(sigma, groups):
    below = stats.norm.cdf(stats.norm.ppf(np.linspace(0, 1, groups + 1)) - sigma[:, None])
    return 100 * np.diff(below)


def rounded_table(sigma, groups, decimals):
    return fs.LorenzData.from_shares(percentages(sigma, groups).round(decimals), mean=1)


def exact(sigma):
    """Return the `MEASURES` of lognormals with a mean of 1, one after another."""
    incomes = stats.lognorm(sigma, scale=np.exp(-(sigma**2) / 2))
    gini = 2 * stats.norm.cdf(sigma / np.sqrt(2)) - 1
    bottom = stats.norm.cdf(stats.norm.ppf(0.4) - sigma)
    return np.concatenate([gini, bottom, incomes.median(), incomes.ppf(0.1)])


@pytest.mark.parametrize(
    ("groups", "decimals", "periods", "lowest_sigma", "options"),
    [
        pytest.param(20, 1, 1, 0.55, {}, id="one period"),
        pytest.param(20, 0, 1, 0.55, {}, id="ties"),
        pytest.param(10, 0, 12, 0.55, {}, id="a series that moves by less than a unit"),
        pytest.param(20, 0, 4, 1.1, {}, id="zeros"),
        pytest.param(10, 0, 3, 0.55, {"sample_size": 10**6}, id="a large sample"),
    ],
)
def test_the_intervals_allow_for_rounding(groups, decimals, periods, lowest_sigma, options):
    errors, gini_sds = [], []
    for first in lowest_sigma + np.linspace(0, 0.3, 6):
        sigma = first + 0.002 * np.arange(periods)
        result = quick_fit(rounded_table(sigma, groups, decimals), **options)
        found = fs.measures(result, MEASURES)
        errors += list((found["mean"] - exact(sigma)) / found["sd"])
        gini_sds.append(found["sd"][0])
        assert fs.check_fit(result)["ok"].all()
    # They are worth 16 independent errors, whose mean square is above 2.5 once in a thousand.
    assert np.mean(np.square(errors)) < 2.5
    # Rounding alone gives the polygon's Gini an sd of about unit * sqrt(groups) / 6.
    assert np.mean(gini_sds) < 2 * 0.01 / 10**decimals * np.sqrt(groups) / 6


def test_repeating_a_rounded_row_does_not_sharpen_it():
    sds = [
        fs.measures(quick_fit(fs.LorenzData.from_shares([[3, 7, 12, 21, 57]] * rows)), "gini")["sd"]
        for rows in (4, 30)
    ]
    assert sds[1].mean() > 0.8 * sds[0].mean()


def test_the_intervals_of_changes_allow_for_rounding():
    rng, errors = np.random.default_rng(0), []
    for first in np.linspace(0.55, 0.85, 8):
        sigma = first + rng.normal(0, 0.008, 10).cumsum()
        gini = quick_fit(rounded_table(sigma, 10, 0)).posterior["gini"]
        misses = gini.diff("time") - np.diff(exact(sigma)[:10])
        errors += list(misses.mean(("chain", "draw")) / misses.std(("chain", "draw")))
    # That of 72 honest errors has an sd of 0.17, or somewhat more since neighbours are correlated.
    assert np.mean(np.square(errors)) < 1.7


def test_coarse_years_leave_the_precise_ones_alone():
    sigma = np.linspace(0.7, 0.75, 8)
    shares = percentages(sigma, 10).round(2)
    shares[:4] = shares[:4].round()
    result = quick_fit(fs.LorenzData.from_shares(shares))
    last = fs.measures(result, "bottom_40").iloc[-1]
    assert last["sd"] < 3e-4  # the rounding of its four shares has an sd of 6e-5
    assert abs(last["mean"] - shares[-1, :4].sum() / 100) < 3e-4


@pytest.mark.parametrize(("coarse", "options"), [(2, {}), (6, {}), (6, {"sample_size": 10**8})])
def test_the_intervals_allow_for_a_change_of_digits(coarse, options):
    changes, medians = [], []
    for first in np.linspace(0.55, 0.95, 12):
        sigma = first + 0.002 * np.arange(12)
        shares = percentages(sigma, 10)
        shares = np.vstack([shares[:coarse].round(), shares[coarse:].round(1)])
        result = quick_fit(fs.LorenzData.from_shares(shares, mean=1), **options)
        ginis, _, true_medians, _ = exact(sigma).reshape(len(MEASURES), -1)
        drawn = result.posterior["gini"].to_numpy()
        misses = drawn[..., -1] - drawn[..., 0] - (ginis[-1] - ginis[0])
        changes.append(misses.mean() / misses.std())
        last = fs.measures(result, "median").iloc[-1]
        medians.append((last["mean"] - true_medians[-1]) / last["sd"])
    # The mean square of 12 honest errors is above 2.75 once in a thousand.
    assert np.mean(np.square(changes)) < 2.75
    assert np.mean(np.square(medians)) < 2.75


@pytest.mark.parametrize("groups", [5, 10])
def test_the_intervals_allow_for_a_change_of_the_means_unit(groups):
    units = np.repeat([500, 50], 6)[:, None]
    changes = []
    for sigma in np.linspace(0.55, 0.95, 12):
        means = 90 * groups * percentages(np.full(12, sigma), groups)
        means *= 1.02 ** np.arange(12)[:, None]
        result = quick_fit(fs.LorenzData.from_means((means / units).round() * units))
        drawn = result.posterior["gini"].to_numpy()
        misses = drawn[..., -1] - drawn[..., 0]
        changes.append(misses.mean() / misses.std())
    assert np.mean(np.square(changes)) < 2.75  # as above


@pytest.mark.parametrize(
    ("shares", "have_nothing"),
    [
        ([0, 0, 0, 0, 5, 8, 11, 15, 21, 39], 0.4),
        ([0, 0, 1, 5, 7, 9, 11, 14, 19, 34], 0.2),
        ([0, 1, 1, 2, 3, 4, 7, 10, 17, 54], 0),
    ],
)
def test_zeros_before_a_step_are_real_and_those_of_a_smooth_rise_are_not(shares, have_nothing):
    result = quick_fit(fs.LorenzData.from_shares([shares], mean=1))
    found = fs.measures(result, "headcount_0.001").iloc[0]
    assert found["mean"] == pytest.approx(have_nothing, abs=0.05)


@pytest.mark.parametrize("unit", [0.1, 1, 1000])
def test_group_means_of_two_digits_are_rounded(unit):
    means = np.array([3, 5, 7, 9, 10, 12, 15, 18, 23, 40])
    assert fs.LorenzData.from_means([unit * means]).rounding == pytest.approx(1 / means.sum())


@pytest.mark.parametrize("unit", [0.5, 5, 500])
def test_group_means_may_be_rounded_to_fives(unit):
    means = np.array([13, 25, 34, 43, 54, 67, 82, 104, 141, 279])
    assert fs.LorenzData.from_means([unit * means]).rounding == pytest.approx(1 / means.sum())


@pytest.mark.parametrize("step", [0.01, 1, 5, 250, 1000, 12_000])
def test_very_round_means_are_warned_of_whatever_their_unit(step):
    with pytest.warns(UserWarning, match=f"multiples of {step:,}, .* rounded to that tenth"):
        data = fs.LorenzData.from_means(step * np.array([[2, 2, 3, 4, 5, 5, 7, 8, 10, 18]]))
    assert data.rounding == pytest.approx(0.01)
    assert "rounded to that tenth" in data.notes[-1]


@pytest.mark.parametrize("unit", [1, 1000])
def test_a_very_round_mean_beside_amounts_is_warned_of(unit):
    limits = unit * np.array([20, 50, 100])
    with pytest.warns(UserWarning, match=f"multiple of {10 * unit:,}, and is taken as exact"):
        fs.LorenzData.from_brackets([[180, 340, 310, 170]], limits, mean=70 * unit)
    with pytest.warns(UserWarning, match=f"multiple of {unit:,}, and is taken as exact"):
        fs.LorenzData.from_quantiles([limits], [0.18, 0.52, 0.83], mean=67 * unit)
    finer = fs.LorenzData.from_brackets([[180, 340, 310, 170]], limits, mean=67.2 * unit)
    assert not finer.notes


@pytest.mark.parametrize("kind", ["means", "totals"])
def test_the_reader_warns_of_such_figures_too(kind, tmp_path):
    path = tmp_path / "table.csv"
    headers = ",".join(f"D{group}" for group in range(1, 11))
    path.write_text(f"year,{headers}\n2020,2,2,3,4,5,5,7,8,10,18\n")
    with pytest.warns(UserWarning, match="multiples of 1, .* rounded to that tenth"):
        data = fs.read_shares(path, kind=kind)
    assert data.rounding == pytest.approx(0.01)


def test_a_rounded_table_is_saved_forecast_and_sampled_by_pymc(tmp_path):
    data = rounded_table(np.linspace(0.7, 0.75, 6), 10, 0)
    fitted = quick_fit(data, draws=500, chains=2)
    with pm.Model():
        fs.fssm_lorenz(data)
        sampled = pm.sample(
            500, tune=200, chains=2, cores=1, random_seed=1, progressbar=False,
            compute_convergence_checks=False,
        )  # fmt: skip
    assert disagreement(fitted, sampled, ["gini"]) < Z_LIMIT
    loaded = fs.load(fs.save(fitted, tmp_path / "fit.nc"))
    assert fs.measures(loaded, MEASURES).equals(fs.measures(fitted, MEASURES))
    last = fs.measures(loaded, MEASURES).groupby("measure").last()
    ahead = fs.measures(fs.forecast(loaded, 1), MEASURES).set_index("measure").loc[last.index]
    assert (ahead["sd"] > last["sd"]).all()
    assert ((ahead["mean"] - last["mean"]).abs() < ahead["sd"]).all()


def test_the_covariance_of_rounding_is_that_of_simulated_errors():
    shares, parts = np.array([0.05, 0.15, 0.3, 0.5]), np.array([1, 0.6, 0.3, 0.1])
    unit = 1e-4
    errors = unit * np.sqrt(parts) * np.random.default_rng(0).uniform(-0.5, 0.5, (100_000, 4))
    sums = (shares + errors).cumsum(axis=1)
    simulated = np.cov((sums[:, :-1] / sums[:, -1:]).T) / unit**2
    expected = rounding_pattern(shares.cumsum()[:-1], parts)
    np.testing.assert_allclose(simulated, expected, atol=4 * expected.max() * np.sqrt(2 / 100_000))

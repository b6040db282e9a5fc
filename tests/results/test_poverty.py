"""Poverty measures and their changes, against a lognormal's."""

import numpy as np
import pandas as pd
import pytest
from scipy import special

import pymc_fssm as fs
from tests.helpers import quick_fit

RANKS = (np.arange(200_000) + 0.5) / 200_000
PLACES = np.array([0.1, 1, 5, *range(10, 100, 10), 95, 99, 99.9]) / 100


def incomes(mean, sigma):
    return mean * np.exp(sigma * special.ndtri(RANKS) - sigma**2 / 2)


BEFORE, AFTER = incomes(10, 0.6), incomes(13, 0.7)
GAPS = np.maximum(1 - BEFORE / 6, 0)


@pytest.fixture(scope="module")
def result():
    table = pd.DataFrame([np.quantile(own, PLACES) for own in (BEFORE, AFTER)], [2000, 2001])
    return quick_fit(fs.LorenzData.from_quantiles(table, PLACES, mean=[10, 13]))


@pytest.mark.parametrize(
    ("name", "truth"),
    [
        ("headcount_6", (BEFORE < 6).mean()),
        ("poverty_gap_6.0", GAPS.mean()),
        ("poverty_severity_6", (GAPS**2).mean()),
        ("watts_6", np.maximum(np.log(6 / BEFORE), 0).mean()),
        ("sen_shorrocks_thon_6", 2 * ((1 - RANKS) * GAPS).mean()),
        ("poor_6", 500 * (BEFORE < 6).mean()),
        ("rank_20", (BEFORE < 20).mean()),
        ("prosperity_gap_28", 2.8 * np.exp(0.36)),
        ("entropy_2", np.expm1(0.36) / 2),
        ("entropy_-1", np.expm1(0.36) / 2),
        ("entropy_0", 0.18),
        ("s90_s10", BEFORE[-20_000:].sum() / BEFORE[:20_000].sum()),
        ("top_1/bottom_50", BEFORE[-2000:].sum() / BEFORE[:100_000].sum()),
        ("mean/median", np.exp(0.18)),
    ],
)
def test_a_measure_is_the_lognormals(result, name, truth):
    row = fs.measures(result, name, population=500).iloc[0]
    assert row["measure"] == name
    # The fit knows the distribution only at its 15 percentiles.
    assert abs(row["mean"] - truth) < 0.005 * truth + 2 * row["sd"]
    assert row["sd"] < (0.25 if name.startswith("entropy") else 0.03) * truth


def test_a_line_in_the_name_is_the_line_as_an_argument(result):
    named = fs.measures(result, "watts_6")["mean"]
    np.testing.assert_allclose(named, fs.measures(result, "watts", poverty_line=6)["mean"])
    with pytest.raises(ValueError, match="population"):
        fs.measures(result, "poor_6")


def test_draws_of_the_mean_override_the_tables(result):
    doubled = 2 * result.posterior["mean_income"] * (1 + result.posterior["chain"])
    for means in (doubled, doubled.to_numpy()):
        table = fs.measures(result, "mean", mean_income=means)
        np.testing.assert_allclose(table[["lower", "upper"]], [[20, 40], [26, 52]])


def test_a_change_in_poverty_is_split_as_the_lognormals(result):
    rates = [[(incomes(mean, sigma) < 6).mean() for mean in (10, 13)] for sigma in (0.6, 0.7)]
    growth = np.diff(rates, axis=1).mean()
    redistribution = np.diff(rates, axis=0).mean()
    found = fs.poverty_change(result, 2000, 2001, 6)
    expected = [growth, redistribution, growth + redistribution]
    np.testing.assert_allclose(found["mean"], expected, atol=0.003)
    assert ((found["lower"] < found["mean"]) & (found["mean"] < found["upper"])).all()

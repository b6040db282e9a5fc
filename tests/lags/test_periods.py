"""A lag is the period before, whatever the index; and a search past the limits never starts."""

import numpy as np
import pandas as pd
import pytest
import xarray as xr

from pymc_fssm import DataError, lags
from pymc_fssm.lags import bayes, limits, regression

EFFECTS = np.array([1, 0.6, 0.3, 0.1])
DAYS = pd.date_range("2020-01-01", periods=60)
INDEXES = {
    "range of years": pd.RangeIndex(1961, 2021),
    "every fifth year": pd.RangeIndex(1725, 2025, 5),
    "named range": pd.RangeIndex(60, name="t"),
    "integers": pd.Index(np.arange(1961, 2021)),
    "floats": pd.Index(2000 + np.arange(60) / 4),
    "dates": DAYS,
    "zoned dates": DAYS.tz_localize("Asia/Tokyo"),
    "business days": pd.bdate_range("2020", periods=60),
    "quarters": pd.period_range("2000Q1", periods=60, freq="Q"),
    "weeks": pd.period_range("2020-01-06", periods=60, freq="W"),
    "hours": pd.period_range("2020-01-06", periods=60, freq="h"),
    "durations": pd.to_timedelta(range(60), "h"),
    "intervals": pd.interval_range(0, 60),
    "categories": pd.CategoricalIndex(range(1961, 2021)),
    "day first": DAYS.strftime("%d/%m/%Y"),
    "month first": DAYS.strftime("%m/%d/%Y"),
    "words": pd.Index([f"Winter {year}" for year in range(1961, 2021)]),
    "year and month": pd.MultiIndex.from_product([range(2016, 2021), range(1, 13)]),
    "month and year": pd.MultiIndex.from_product([range(2016, 2021), range(1, 13)]).swaplevel(),
    "country and year": pd.MultiIndex.from_product([["Chile"], range(1961, 2021)]),
}


def lagged(index):
    x = np.random.default_rng(0).normal(size=len(index))
    return pd.DataFrame({"y": np.convolve(x, EFFECTS)[: len(x)], "x": x}, index)


def coefficients(y, x, **options):
    return lags.fit(y, x, 3, 1, **options).coefficients


@pytest.mark.parametrize("kind", INDEXES)
def test_periods_must_run_oldest_first(kind):
    table = lagged(INDEXES[kind])
    np.testing.assert_allclose(coefficients(table["y"], table["x"]), EFFECTS)
    newest_first = table.iloc[::-1]
    with pytest.raises(DataError, match=r"comes after .* oldest first"):
        coefficients(newest_first["y"], newest_first["x"])


def test_every_way_in_refuses_the_newest_first():
    table = lagged(INDEXES["range of years"])
    fit = lags.fit(table["y"], table["x"], 3, 1)
    y, x = table["y"].iloc[::-1], table["x"].iloc[::-1]
    for call in (
        lambda: lags.sample(y, x, 3, 1),
        lambda: fit.predict(x),
        lambda: coefficients(y.to_numpy(), x),
        lambda: coefficients(xr.DataArray(y), xr.DataArray(x)),
        lambda: coefficients(y.to_numpy(), x.to_numpy(), controls=x.to_frame() ** 2),
    ):
        with pytest.raises(DataError, match="2019 comes after 2020"):
            call()
    with pytest.raises(DataError, match="same order"):
        coefficients(table["y"], x)


def test_reversed_row_numbers_go_by_position_and_say_so():
    file = lagged(range(60)).iloc[::-1].reset_index(drop=True)
    oldest_first = file.iloc[::-1]
    with pytest.warns(UserWarning, match="counts down from 59 to 0"):
        np.testing.assert_allclose(coefficients(oldest_first["y"], oldest_first["x"]), EFFECTS)


@pytest.mark.parametrize("kind", ["weeks", "hours", "durations", "quarters", "every fifth year"])
def test_no_lag_crosses_a_gap(kind):
    table = lagged(INDEXES[kind]).drop(INDEXES[kind][30])
    with pytest.warns(UserWarning, match="4 periods lack"):
        np.testing.assert_allclose(coefficients(table["y"], table["x"]), EFFECTS)


@pytest.mark.parametrize("masked", ["y", "x", "controls"])
def test_a_masked_value_is_missing(masked):
    table = lagged(range(60)).assign(controls=np.arange(60))
    table.loc[30, masked] = -999
    columns = {name: np.ma.masked_equal(table[name].to_numpy(), -999) for name in table}
    with pytest.warns(UserWarning, match="left out: 30"):
        np.testing.assert_allclose(coefficients(**columns), EFFECTS)


def test_a_masked_value_has_no_monotone_fit():
    masked = np.ma.masked_equal([1, 999, 2], 999)
    with pytest.raises(ValueError, match=r"values\[1\]"):
        lags.piecewise_monotone(masked, 1)
    with pytest.raises(ValueError, match=r"weights\[1\]"):
        lags.piecewise_monotone([1, 3, 2], 1, weights=masked)


@pytest.mark.parametrize(
    ("rows", "max_lag", "sections", "message"),
    [
        (300, range(10**9), range(1, 10**9), "pairs, and the limit is 10,000"),
        (300, range(80), range(1, 80), "limit on work.*fewer or lower"),
        (9000, 4000, 3, "limit on work.*Lower max_lag"),
        (20_000, 5001, 1, "the limit is 5,000"),
        (500_000, 1000, 1, "the limit is 200,000,000"),
    ],
)
def test_a_search_past_the_limits_never_starts(rows, max_lag, sections, message, monkeypatch):
    monkeypatch.setattr(regression, "check_identified", None)
    with pytest.raises(DataError, match=message):
        lags.fit(np.zeros(rows), np.zeros(rows), max_lag, sections)


def test_a_projection_past_the_limit_is_never_sampled(monkeypatch):
    monkeypatch.setattr(bayes, "check_identified", None)
    with pytest.raises(DataError, match="Projecting 4,000 draws"):
        lags.sample(np.zeros(5000), np.zeros(5000), 2000, 3)


def test_searches_of_minutes_are_within_the_limits():
    limits.check_search(limits.grid(range(41), range(1, 9)), 2000, 5, "optimal")
    limits.check_search(limits.grid(range(100), range(1, 100)), 2000, 5, "paper")
    limits.check_search(limits.grid(1000, 2), 5000, 5, "optimal")

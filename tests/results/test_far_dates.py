"""Dates outside the years 1677 to 2262, which nanoseconds cannot hold."""

import io

import arviz as az
import numpy as np
import pandas as pd
import pytest
import xarray as xr
from matplotlib import dates

import pymc_fssm as fs
from pymc_fssm.data.calendar import make_calendar, show
from pymc_fssm.report import pages
from pymc_fssm.report.findings import Findings
from tests.helpers import X, quick_fit, small


@pytest.fixture(scope="module")
def dated():
    table = pd.DataFrame(small(4), pd.date_range("2010", periods=4, freq="YE"))
    return quick_fit(table, x=X, basis="oracle", draws=5, tune=5)


@pytest.mark.parametrize(
    ("labels", "last"),
    [
        (pd.date_range("2010", periods=3, freq="YE"), "12012-12-31"),
        (pd.date_range("2010", periods=3, freq="QS"), "4510-07-01"),
        (pd.date_range("2261-01-01 09:30", periods=3), "2288-05-21 09:30:00"),
        (["2010-02-28", "2011-02-28", "2012-02-29"], "12012-02-29"),
    ],
)
def test_the_calendar_goes_on(labels, last):
    assert show(make_calendar(list(labels)).following(10_000)[-1]) == last


def test_near_dates_stay_in_nanoseconds(dated):
    assert fs.forecast(dated, 2).posterior["time"].dtype == "datetime64[ns]"


def test_a_far_forecast_is_saved_plotted_and_reported(dated, tmp_path):
    future = fs.forecast(dated, 300)
    path = fs.save(future, tmp_path / "future.nc")
    loaded = fs.load(path)
    xr.testing.assert_equal(loaded.posterior["gini"], future.posterior["gini"])
    assert show(fs.measures(loaded, "gini")["time"].iloc[-1]) == "2313-12-31"
    assert az.from_netcdf(path).posterior["time"][-1] == "2313-12-31"
    assert 0 <= fs.prob_increase(loaded, "2014-12-31", pd.Timestamp("2313-12-31")) <= 1

    drawn = fs.plot_measure(dated, forecast=loaded).lines[1].get_xydata()[:, 0]
    assert [dates.num2date(x).year for x in drawn] == list(range(2013, 2314))
    pages.write_report(tmp_path / "report.html", "", "", Findings.of(dated, loaded, str))
    assert "The forecast for 2313-12-31" in (tmp_path / "report.html").read_text()


@pytest.mark.slow
def test_the_longest_forecast_is_drawn_in_years(dated, tmp_path):
    future = fs.load(fs.save(fs.forecast(dated, 10_000), tmp_path / "future.nc"))
    ax = fs.plot_measure(dated, forecast=future)
    ax.figure.savefig(io.BytesIO())
    np.testing.assert_allclose(ax.lines[1].get_xdata()[[0, -1]], [2014, 12014], atol=0.01)
    assert "12013-12-31" in " ".join(Findings.of(dated, future, str).sentences())

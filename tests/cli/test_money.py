"""Prices, growth and poverty lines on the command line."""

import numpy as np
import pandas as pd
import pytest

from pymc_fssm.cli import main

QUICK = ["--draws", "100", "--tune", "50", "--chains", "2", "--seed", "1", "--quiet"]


@pytest.fixture
def table(tmp_path):
    years = pd.Index(range(2010, 2019), name="year")
    frame = pd.DataFrame([[7, 12, 17, 23, 41]] * 9, years, ["Q1", "Q2", "Q3", "Q4", "Q5"], float)
    frame["gdp"] = 1000 * 1.04 ** np.arange(9)
    frame["cpi"] = 1.5 ** np.arange(9)
    frame["mean"] = frame["gdp"] * frame["cpi"] / 100
    frame.loc[[2012, 2013, 2017, 2018], [*frame.columns[:5], "mean"]] = np.nan
    frame.to_csv(tmp_path / "table.csv")
    frame["gdp"].to_csv(tmp_path / "gdp.csv")
    return tmp_path / "table.csv"


@pytest.mark.filterwarnings("ignore")
def test_poverty_is_reported_in_gaps_and_forecasts(table):
    flags = ["--mean", "mean", "--prices", "cpi", "--growth-index", str(table.with_name("gdp.csv"))]
    flags += ["--poverty-line", "60,90.5", "--measures", "top_1", "--forecast", "2"]
    assert main(["fit", str(table), "--out", str(table.parent), *flags, *QUICK]) == 0
    found = pd.read_csv(table.with_name("measures.csv")).pivot(columns="measure", index="time")
    real = 10 * 1.5**6 * 1.04 ** np.arange(9)
    np.testing.assert_allclose(found["mean", "mean"], real, rtol=0.03)
    assert found["mean"][["headcount_60", "poverty_gap_90.5", "top_1"]].notna().all(axis=None)
    page = table.with_name("report.html").read_text()
    assert "Poverty rate below 90.5" in page
    assert "There are no data for 2012, 2013, whose" in page


@pytest.mark.parametrize(
    ("flags", "words"),
    [
        (["--mean", "mean", "--poverty-line", "15,000"], "separator"),
        (["--mean", "mean", "--measures", "watts"], "watts_3"),
        (["--measures", "gni"], "No measure"),
        (["--mean", "mean", "--prices", "deflator"], "deflator"),
    ],
)
def test_what_cannot_be_reported_is_refused_before_the_fit(table, flags, words, capsys):
    assert main(["fit", str(table), "--out", str(table.parent), *flags]) == 2
    assert words in capsys.readouterr().err
    assert not table.with_name("fit.nc").exists()


def test_every_series_gets_the_same_prices(table, capsys):
    frame = pd.read_csv(table)
    both = pd.concat([frame.assign(area="a"), frame[:6].assign(area="b")])
    both.to_csv(table, index=False)
    assert main(["read", str(table), "--by", "area", "--mean", "mean", "--prices", "cpi"]) == 0
    assert capsys.readouterr().err.count("prices of 2015") == 2

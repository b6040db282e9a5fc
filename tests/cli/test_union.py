"""`fit --by --combine`, against the closed form for a mixture of two lognormals."""

import numpy as np
import pandas as pd
import pytest
from scipy import stats

from pymc_fssm.cli import main

QUICK = ["--draws", "100", "--tune", "100", "--chains", "2", "--cores", "1", "--quiet"]
SIGMAS = np.array([0.5, 0.8])
MEANS = np.array([10.0, 30.0])
HOUSEHOLDS = np.array([300, 100])


def exact_gini():
    """Return half the mean absolute difference of two incomes, over the mean."""
    weights = HOUSEHOLDS / HOUSEHOLDS.sum()
    spread = np.hypot.outer(SIGMAS, SIGMAS)
    log_ratio = np.log(np.divide.outer(MEANS, MEANS))
    excess = MEANS[:, None] * (2 * stats.norm.cdf(log_ratio / spread + spread / 2) - 1)
    return weights @ excess @ weights / (weights @ MEANS)


@pytest.fixture
def areas():
    below = stats.norm.cdf(stats.norm.ppf(np.linspace(0, 1, 11)) - SIGMAS[:, None])
    shares = pd.DataFrame(100 * np.diff(below), columns=[f"D{i}" for i in range(1, 11)])
    rows = shares.assign(area=["north", "south"], mean=MEANS, households=HOUSEHOLDS)
    return pd.concat([rows.assign(year=year) for year in (2019, 2020)], ignore_index=True)


def combine(areas, folder, *flags):
    areas.to_csv(folder / "areas.csv", index=False)
    words = ["fit", str(folder / "areas.csv"), "--by", "area", "--combine", "households"]
    return main([*words, "--out", str(folder), *QUICK, *flags])


def test_the_union_is_the_mixture_of_the_areas(areas, tmp_path):
    assert combine(areas, tmp_path, "--mean", "mean") == 0
    found = pd.read_csv(tmp_path / "combined/measures.csv").query("measure == 'gini'")
    assert list(found["time"]) == [2019, 2020]
    assert (found["sd"] < 0.002).all()
    assert (abs(found["mean"] - exact_gini()) < 3 * found["sd"]).all()
    page = (tmp_path / "report.html").read_text()
    assert "of 2 series and of their union" in page
    assert "combined/report.html" in page
    assert "were lined up" in (tmp_path / "combined/report.html").read_text()


def test_no_union_is_made_without_one_of_its_areas(areas, tmp_path, capsys):
    areas.loc[areas["area"] == "south", "D1"] = 40
    assert combine(areas, tmp_path, "--mean", "mean") == 1
    assert "not combined" in capsys.readouterr().err
    assert not (tmp_path / "combined/fit.nc").exists()


@pytest.mark.parametrize(
    ("change", "flags", "words"),
    [
        (lambda rows: rows.drop(columns="mean"), [], "--kind means"),
        (lambda rows: rows.assign(households=0), ["--mean", "mean"], "must be positive"),
        (lambda rows: rows.iloc[[0, 3]], ["--mean", "mean"], "no period in common"),
        (lambda rows: rows, ["--mean", "mean", "--overview-only"], "Drop --overview-only"),
    ],
)
def test_areas_that_cannot_be_joined_are_refused_before_the_fit(
    areas, change, flags, words, tmp_path, capsys
):
    assert combine(change(areas), tmp_path, *flags) == 2
    assert words in capsys.readouterr().err
    assert not list(tmp_path.glob("*/fit.nc"))

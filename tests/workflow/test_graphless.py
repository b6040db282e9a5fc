"""`fit` builds no graph for the default model, and must give what the graph would."""

import numpy as np
import pandas as pd
import pymc as pm
import pytest
import xarray as xr
from scipy import stats

import pymc_fssm as fs
from pymc_fssm._compat import groups
from pymc_fssm.models.fssm import Fssm
from tests.helpers import quick_fit

YEARS = [2001, 2002, 2003, 2006, 2007, 2009]
SIGMAS = np.array([0.70, 0.72, 0.71, 0.76, 0.78, 0.77])[:, None]
MEDIANS = np.array([30, 31, 33, 34, 37, 36])[:, None]
LIMITS = [10, 20, 30, 45, 60, 90, 150]
_BELOW = stats.norm.cdf(stats.norm.ppf(np.linspace(0, 1, 6)) - SIGMAS)
SHARES = pd.DataFrame(100 * np.diff(_BELOW), YEARS)
_FEWER = stats.lognorm.cdf([0, *LIMITS, np.inf], SIGMAS, scale=MEDIANS)
COUNTS = pd.DataFrame((5000 * np.diff(_FEWER)).round(), YEARS)
MEANS = pd.Series((MEDIANS * np.exp(SIGMAS**2 / 2)).ravel(), YEARS)
INDEX = pd.Series(1.02 ** np.arange(9), range(2001, 2010))

shares = fs.LorenzData.from_shares
CASES = {
    "shares with an empty cell": (lambda: shares(SHARES.mask(np.eye(6, 5, 4, bool))), {}),
    "whole percentages": (lambda: shares(SHARES.round()), {"heavy_tails": False}),
    "means in all periods": (lambda: shares(SHARES[:3], mean=MEANS[:3]), {"name": "north"}),
    "means in some": (lambda: shares(SHARES, mean=MEANS[2:5]), {"growth_index": INDEX}),
    "samples": (lambda: shares(SHARES, mean=MEANS[1:]), {"sample_size": 400}),
    "brackets": (
        lambda: fs.LorenzData.from_brackets(COUNTS, LIMITS, mean=MEANS[:2]),
        {"dynamics": "random_walk", "priors": {"nu2": (3, 1e-5)}},
    ),
    "brackets on a named basis": (
        lambda: fs.LorenzData.from_brackets(COUNTS, LIMITS),
        {"basis": "set1"},
    ),
}


@pytest.mark.parametrize("case", CASES)
def test_a_seed_gives_the_same_result_with_and_without_a_graph(case, monkeypatch):
    make, options = CASES[case]
    settings = {"draws": 40, "tune": 40, "chains": 5, **options}
    with monkeypatch.context() as patched:
        patched.setattr(pm, "Model", None)
        without = groups(quick_fit(make(), **settings))
    monkeypatch.setattr(Fssm, "without_graph", lambda *_: None)
    expected = groups(quick_fit(make(), **settings))

    assert list(without) == list(expected)
    for name, group in expected.items():
        xr.testing.assert_allclose(without[name], group, rtol=1e-7, atol=1e-11)
        assert list(without[name].dtypes.items()) == list(group.dtypes.items())
        assert without[name].attrs.keys() == group.attrs.keys()

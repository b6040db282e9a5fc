"""Intervals on a simulated panel whose Ginis are known: at surveys, in a gap, and a year ahead."""

import numpy as np
import pytest
from scipy import special, stats

import pymc_fssm as fs
from tests.helpers import X, quick_fit

SERIES, PERIODS, GAP = 30, 14, 6
STEP = 0.015  # of the log of a series' log sd, each year
LEVEL = 0.9


@pytest.fixture(scope="module")
def panel():
    """Return, for each kind of period, the truths (SERIES,) and the draws (SERIES, S)."""
    rng = np.random.default_rng(0)
    found = {"survey": [], "gap": [], "forecast": []}
    for _ in range(SERIES):
        sigma = rng.uniform(0.5, 0.9) * np.exp(STEP * rng.normal(size=PERIODS + 1).cumsum())
        truth = 2 * special.ndtr(sigma / np.sqrt(2)) - 1
        table = special.ndtr(special.ndtri(X) - sigma[:-1, None]).round(4)
        table[GAP] = np.nan
        result = quick_fit(fs.LorenzData.from_cumulative(table, X), chains=4, draws=100)
        past = result.posterior["gini"].to_numpy()
        found["survey"].append((truth[0], past[..., 0].ravel()))
        found["gap"].append((truth[GAP], past[..., GAP].ravel()))
        found["forecast"].append(
            (truth[-1], fs.forecast(result, 1).posterior["gini"].values.ravel())
        )
    return {kind: tuple(map(np.array, zip(*pairs, strict=True))) for kind, pairs in found.items()}


@pytest.mark.slow
@pytest.mark.parametrize("kind", ["survey", "gap", "forecast"])
def test_the_intervals_cover_and_are_not_wide(panel, kind):
    truths, draws = panel[kind]
    lower, upper = np.quantile(draws, [(1 - LEVEL) / 2, (1 + LEVEL) / 2], axis=1)
    covered = ((lower < truths) & (truths < upper)).sum()
    assert covered >= stats.binom(SERIES, LEVEL).ppf(1e-4)
    # A lognormal's Gini moves by nearly its own size times the step.
    ideal = {"survey": 0.5, "gap": np.sqrt(0.5), "forecast": 1}[kind] * STEP * truths
    assert np.median((upper - lower) / (2 * stats.norm.ppf((1 + LEVEL) / 2) * ideal)) < 1.6

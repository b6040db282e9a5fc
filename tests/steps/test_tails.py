"""One long chain finds a user's heavy tails and second modes, as importance sampling does.

Geweke's test shows that a kernel is invariant, and not that it mixes.
"""

from functools import cache

import numpy as np
import pymc as pm
import pytensor.tensor as pt
import pytest

import pymc_fssm as fs
from examples.agreement import ess
from tests.helpers import Z_LIMIT, X, exhaustive_but, quick_fit, sample, small, three_steps

pytestmark = [pytest.mark.compiled, pytest.mark.slow]

GAP, SURVEYED = 3, 1
PLACES = [("oracle", GAP), ("auto", SURVEYED)]
DRAWS = 4000
# Log densities of a Gini in its own standard units, for NumPy or PyTensor as `xp`.
TERMS = {
    "Cauchy": lambda z, xp: -xp.log1p((z / 0.05) ** 2),
    "outliers": lambda z, xp: xp.logaddexp(
        np.log(0.9 / 0.1) - 0.5 * (z / 0.1) ** 2, np.log(0.1 / 2) - 0.5 * (z / 2) ** 2
    ),
    "two modes": lambda z, xp: xp.logaddexp(
        np.log(0.85) - 0.5 * ((z + 0.7) / 0.15) ** 2, np.log(0.15) - 0.5 * ((z - 0.7) / 0.15) ** 2
    ),
    "hard constraint": lambda z, xp: xp.where((z > -0.5) & (z < 0.8), -np.inf, 0.0),
}


def table(basis):
    values = small(6) if basis == "oracle" else fs.example_data()[0].cumulative[:6].copy()
    values[GAP] = np.nan
    return values


@cache
def ginis_without_a_term(basis):
    """Return draws (chain, draw, time) of the Gini."""
    result = quick_fit(table(basis), x=X, basis=basis, draws=25_000, tune=400, chains=4)
    return result.posterior["gini"].to_numpy()


def check_chain(basis, period, log_density, make_steps=lambda: None):
    """Compare one period's Gini under `log_density`, which takes all the standardised Ginis."""
    ginis = ginis_without_a_term(basis)
    centre = np.median(ginis, axis=(0, 1))
    unit = np.subtract(*np.quantile(ginis, [0.84, 0.16], axis=(0, 1))) / 2
    with pm.Model() as model:
        fs.fssm_lorenz(table(basis), X, basis=basis)
        pm.Potential("term", log_density((model["gini"] - centre) / unit, pt))
        result = sample(DRAWS, tune=500, chains=1, var_names=["gini"], step=make_steps())
    found = result.posterior["gini"]
    importance = np.exp(log_density((ginis - centre) / unit, np))
    importance /= importance.mean()
    reference = ginis[..., period]
    probabilities = np.array([0.02, 0.1, 0.5, 0.9, 0.98])
    quantiles = np.quantile(reference, probabilities, weights=importance, method="inverted_cdf")
    errors = importance[..., None] * ((reference[..., None] < quantiles) - probabilities)
    reference_variance = errors.var(axis=(0, 1)) / ess(errors)
    below = found.to_numpy()[..., period, None] < quantiles
    assert below.any(axis=1).all() and not below.all(axis=1).any(), "a tail was never visited"
    effective = ess(below)
    assert effective.min() > DRAWS / 20
    variance = probabilities * (1 - probabilities) / effective + reference_variance
    scores = (below.mean(axis=(0, 1)) - probabilities) / np.sqrt(variance)
    assert np.abs(scores).max() < Z_LIMIT


@pytest.mark.parametrize("name", TERMS)
@pytest.mark.parametrize(
    ("basis", "period"), [*PLACES, pytest.param("auto", GAP, marks=pytest.mark.exhaustive)]
)
def test_a_term_on_one_period(basis, period, name):
    check_chain(basis, period, lambda z, xp: TERMS[name](z[..., period], xp))


@pytest.mark.parametrize("name", TERMS)
@pytest.mark.parametrize(("basis", "period"), exhaustive_but(PLACES, PLACES[1:]))
def test_a_term_under_the_named_steps(basis, period, name):
    check_chain(basis, period, lambda z, xp: TERMS[name](z[..., period], xp), three_steps)


@pytest.mark.parametrize("name", ["Cauchy", "two modes"])
@pytest.mark.parametrize(("basis", "period"), exhaustive_but(PLACES, PLACES[1:]))
def test_a_term_among_sharp_normal_ones(basis, period, name):
    """Moves of the whole path that ignore the normal terms are seldom accepted."""

    def log_density(z, xp):
        others = z[..., [0, 2, 4, 5]]
        return TERMS[name](z[..., period], xp) - 0.5 * ((others / 0.4) ** 2).sum(axis=-1)

    check_chain(basis, period, log_density)

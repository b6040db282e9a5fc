"""A jump moves freely between the periods of a gap, and the path's prior stays as it is."""

import numpy as np
import pandas as pd
import pymc as pm
import pytest

import pymc_fssm as fs
from pymc_fssm.kernels.autoregression import MU, PHI, SIGMA, Dynamics
from pymc_fssm.kernels.gaps import find_gaps, move_jumps
from pymc_fssm.kernels.state import States
from tests.helpers import Z_LIMIT, three_steps

PERIODS, CHAINS, TAIL_DF = 9, 200_000, 3.0
GAPS = np.array([[0, 4], [4, 6]])
PARAMETERS = np.zeros((MU + 1, 2))
PARAMETERS[[PHI, SIGMA, MU]] = [0.6, -0.8], [0.3, 0.05], [1.0, -2.0]
RNG = np.random.default_rng(0)
DYNAMICS = Dynamics(
    design=np.ones((PERIODS, 1)),
    offset=RNG.normal(size=(PERIODS, 2)),
    precision=RNG.uniform(0.2, 5, (PERIODS, 2)),
    variance_scales=np.ones(PERIODS),
    hyper=np.ones((MU + 1, 2, 2)),
    free=np.ones(MU + 1, bool),
    tail_df=TAIL_DF,
)
MEAN = DYNAMICS.offset + PARAMETERS[MU]


def innovation_sds(scales):
    return PARAMETERS[SIGMA] * np.sqrt(scales[..., None] / DYNAMICS.precision)


def prior_draws(rng):
    scales = TAIL_DF / rng.chisquare(TAIL_DF, (CHAINS, PERIODS))
    deviations = innovation_sds(scales) * rng.normal(size=(CHAINS, PERIODS, 2))
    for t in range(1, PERIODS):
        deviations[:, t] += PARAMETERS[PHI] * deviations[:, t - 1]
    return States(np.tile(PARAMETERS, (CHAINS, 1, 1)), MEAN + deviations, scales)


def test_gaps_lie_between_periods_with_data():
    has_data = np.array([0, 1, 0, 0, 1, 1, 0, 1, 0], bool)
    assert find_gaps(has_data).tolist() == [[1, 4], [5, 7]]
    assert find_gaps(np.zeros(3, bool)).shape == (0, 2)


def test_draws_of_the_prior_remain_draws_of_the_prior():
    rng = np.random.default_rng(1)
    states = prior_draws(rng)
    before = states.path.copy()
    move_jumps(GAPS, states, DYNAMICS, rng)
    has_moved = (states.path != before).any(axis=2).mean(axis=0)
    assert np.flatnonzero(has_moved).tolist() == [1, 2, 3, 5]
    assert has_moved[[1, 5]].min() > 0.5

    # These are independent, with mean 0 and variance 1, and the first have normal fourth moments.
    deviations = states.path - MEAN
    innovations = deviations[:, 1:] - PARAMETERS[PHI] * deviations[:, :-1]
    normals = (innovations / innovation_sds(states.variance_scales)[:, 1:]).reshape(CHAINS, -1)
    chi_squares = (TAIL_DF / states.variance_scales - TAIL_DF) / np.sqrt(2 * TAIL_DF)
    standard = np.hstack([normals, (normals**2 - 1) / np.sqrt(2), chi_squares])
    assert np.abs(standard.mean(axis=0)).max() * np.sqrt(CHAINS) < Z_LIMIT
    correlations = np.corrcoef(standard.T)
    apart = ~np.eye(len(correlations), dtype=bool)
    apart &= ~np.eye(len(apart), k=normals.shape[1], dtype=bool)  # a normal, and its own square
    assert np.abs(correlations[np.triu(apart)]).max() * np.sqrt(CHAINS) < Z_LIMIT + 0.5


def table_with_a_jump():
    years = np.array([*range(2000, 2008), *range(2012, 2020)])
    power = 1.6 + (years > 2010) + 0.002 * np.random.default_rng(0).normal(size=len(years))
    x = np.array([0.2, 0.4, 0.6, 0.8])
    return fs.LorenzData.from_cumulative(pd.DataFrame(x ** power[:, None], years, x))


def sample_in_pymc(sampler="auto", steps=list, add_terms=None):
    with pm.Model() as model:
        fs.fssm_lorenz(table_with_a_jump(), dynamics="random_walk", sampler=sampler)
        if add_terms:
            add_terms(model)
        return pm.sample(
            1000, tune=200, chains=2, cores=1, step=steps() or None, random_seed=1,
            progressbar=False, compute_convergence_checks=False,
        )  # fmt: skip


def periods_of_the_jump(result):
    return np.diff(result.posterior["gini"].sel(time=range(2007, 2013)).to_numpy()).argmax(axis=2)


ROUTES = {
    "fit": lambda: fs.fit(
        table_with_a_jump(), dynamics="random_walk", draws=500, random_seed=1, progressbar=False
    ),
    "the joint step": sample_in_pymc,
    "the named steps": lambda: sample_in_pymc(steps=three_steps),
    "the paper's steps": lambda: sample_in_pymc("gibbs"),
}


@pytest.mark.filterwarnings("ignore:The paper's algorithm is not mixing")
@pytest.mark.parametrize("route", ROUTES)
def test_a_jump_is_equally_likely_in_each_period_of_its_gap(route):
    jumps = periods_of_the_jump(ROUTES[route]())
    assert (jumps[:, 1:] != jumps[:, :-1]).mean() > 0.7  # 0.8 for independent draws
    chances = np.bincount(jumps.ravel(), minlength=5) / jumps.size
    assert np.abs(chances - 0.2).max() < Z_LIMIT * np.sqrt(0.2 * 0.8 / jumps.size)


def test_a_term_tilts_the_odds_of_a_jumps_period():
    def favour_an_early_jump(model):
        gini = model["gini"]
        has_jumped = gini[9] > (gini[7] + gini[12]) / 2
        pm.Potential("by 2009", np.log(3) * has_jumped)

    is_early = periods_of_the_jump(sample_in_pymc(add_terms=favour_an_early_jump)) < 2
    exact = 2 * 3 / (2 * 3 + 3)
    # The chain leaves either side at least one time in five, so a draw counts for a third.
    assert abs(is_early.mean() - exact) < Z_LIMIT * np.sqrt(3 * exact * (1 - exact) / is_early.size)
    assert (is_early[:, 1:] != is_early[:, :-1]).mean() > 0.2

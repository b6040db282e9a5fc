"""A leap is exact, however badly its t fits the target."""

import numpy as np
import pytest

from pymc_fssm.kernels.autoregression import MU, NU, PHI, SIGMA
from pymc_fssm.kernels.proposals import propose_leap
from tests.helpers import Z_LIMIT

CELLS = [PHI, SIGMA, SIGMA, NU], [0, 0, 1, 0]  # the other component walks, so its phi stays at 1
MEAN, SD = np.array([1.2, -2.0, -1.0, -5.0]), np.array([0.4, 0.2, 0.5, 0.1])
DRAWS = 12_000


def table(unbounded):
    parameters = np.ones((MU + 1, 2))
    parameters[CELLS] = np.tanh(unbounded[0]), *np.exp(unbounded[1:])
    return parameters


def standardised(parameters):
    phi, *scales = parameters[CELLS]
    return (np.array([np.arctanh(phi), *np.log(scales)]) - MEAN) / SD


def log_density(parameters):
    """The target is normal on the unbounded scales."""
    phi, *scales = parameters[CELLS]
    return -0.5 * (standardised(parameters) ** 2).sum() - np.log((1 - phi**2) * np.prod(scales))


@pytest.mark.parametrize("step", [0.6, 20.0])
def test_draws_of_the_target_remain_draws_of_it(step):
    rng = np.random.default_rng(0)
    root = SD[:, None] * (0.8 * np.eye(4) + 0.3 * np.tri(4, k=-1))
    cells = np.ravel_multi_index(CELLS, (MU + 1, 2))

    changes = []
    for start in rng.normal(MEAN, SD, (DRAWS, 4)):
        old, new = table(start), table(start)
        log_ratio = propose_leap(new, cells, MEAN + 0.4 * SD, root, step, np.empty(4), rng)
        assert new[PHI, 1] == new[NU, 1] == new[MU, 0] == 1
        chance = np.exp(min(log_ratio + log_density(new) - log_density(old), 0))
        before, after = standardised(old), standardised(new)
        squares = after**2 - before**2
        changes.append(chance * np.array([*after - before, *squares, squares.sum()]))
    assert np.std(changes, axis=0).min() > 0.2  # the chains do move
    assert np.abs(np.mean(changes, 0) / np.std(changes, 0)).max() * np.sqrt(DRAWS) < Z_LIMIT

"""A first estimate of the population's points, for what must be chosen before sampling.

A noisy table's principal directions are the noise's. So its rows are first smoothed by the model

    y_t = average + moves' a_t + d_t + e_t,    a_t = a_{t-1} + N(0, steps),

for the usual moves of a curve, a real departure d_t and the known error e_t. `scatter` fits the
sizes of the steps and of the departure. As the error vanishes, the estimate becomes the table.
"""

from functools import lru_cache

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import spsolve

from pymc_fssm.arrays import Array
from pymc_fssm.curves.noise.samples import Samples
from pymc_fssm.curves.noise.usual_moves import SIZES, usual_moves

# All are assumed. Besides its usual moves, a curve may change by an equal transfer to everybody, or
# by a gain at the very top. These are their sizes in a year, as parts of the total.
_TRANSFER = 0.005
_TO_THE_TOP = 0.002
_WIDE = 1e-4  # the precision of a walk's value, in usual steps, which only fixes its level


def _walks(pulls: Array, information: Array, times: Array, steps: Array) -> Array:
    """Return the walks' posterior mean (N, D), from `pulls` (N, D) and `information` (N, D, D)."""
    count = len(times)
    differences = sparse.eye_array(count - 1, count, k=1) - sparse.eye_array(count - 1, count)
    roughness = differences.T @ sparse.diags_array(1 / np.diff(times)) @ differences
    precision = sparse.kron(roughness, np.linalg.inv(steps))
    precision += sparse.block_diag([sparse.coo_array(block) for block in information])
    precision += _WIDE * sparse.eye_array(pulls.size)
    return spsolve(precision.tocsc(), pulls.ravel()).reshape(pulls.shape)


@lru_cache(1)  # the basis, the noise and the curve ask in turn
def denoised(samples: Samples) -> Array:
    """Return the points (T, K) less their errors. Gaps stay NaN, and empty cells are filled."""
    data = samples.data
    points = samples.points.copy()
    seen = np.array(data.observed_periods)
    if len(seen) < 2:
        return points
    average = samples.average
    moves = (1 + data.debt) * usual_moves(data, average, data.x)[: len(SIZES)]
    moves = np.vstack([moves, _TRANSFER * (average - data.x), -_TO_THE_TOP * average])
    scatter = samples.scatter(moves, linked=True)
    errors = scatter.errors(samples.rounding, samples.covariance)[seen]
    precision = np.linalg.inv(errors + scatter.smooth)
    gaps = points[seen] - average
    pulls = np.einsum("dk,tkl,tl->td", moves, precision, gaps)
    walks = _walks(pulls, moves @ precision @ moves.T, seen, scatter.steps)
    points[seen] -= np.einsum("tjk,tkl,tl->tj", errors, precision, gaps - walks @ moves)
    # Only an exact zero shows the prior on shape that there is a mass at zero.
    return np.where(samples.points == 0, 0, points)

"""Move a jump between the periods of a gap in the data.

Under heavy tails a large change across a gap is one jump, in any of the gap's periods. The path
and the variance scales hold each other to the present one. So the scales of the gap's n innovations
are rotated with the path summed out. Those innovations, of variances s_k, then only have to give

    d_last - phi^n d_first ~ N(0, sum_k phi^(2 (n - k)) s_k),

for the deviations d from the mean on either side. The path is drawn afresh given that sum.
"""

import math
from typing import NamedTuple

import numpy as np

from pymc_fssm.arrays import Array, Flags, Integers
from pymc_fssm.kernels.autoregression import PHI, SIGMA, Dynamics, fill_mean
from pymc_fssm.kernels.exponential import LARGEST_EXPONENT
from pymc_fssm.kernels.jit import kernel, routine
from pymc_fssm.kernels.lanes import copy
from pymc_fssm.kernels.state import States


class _Work(NamedTuple):
    """Work space for one chain."""

    mean: Array  # (T, D), the prior's
    scales: Array  # (T,), the variance scales that are being tried
    own: Array  # (T, D), the innovations' variances s at those scales
    expected: Array  # (T, D), the deviations' means, given the period before the gap
    variances: Array  # (T, D), likewise
    path: Array  # (T, D), the proposal


def find_gaps(has_data: Flags) -> Integers:
    """Return the periods (G, 2) on either side of each gap, given which (T,) have data."""
    seen = np.flatnonzero(has_data)
    return np.column_stack([seen[:-1], seen[1:]])[np.diff(seen) > 1]


@routine
def _predict(first: int, last: int, chain: States, dynamics: Dynamics, work: _Work) -> None:
    """Write the moments of the deviations up to period `last`, given those of period `first`."""
    for j in range(chain.path.shape[1]):
        persistence = chain.parameters[PHI, j]
        scale = chain.parameters[SIGMA, j]
        work.expected[first, j] = chain.path[first, j] - work.mean[first, j]
        work.variances[first, j] = 0.0
        for t in range(first + 1, last + 1):
            work.own[t, j] = scale * scale * work.scales[t] / dynamics.precision[t, j]
            work.expected[t, j] = persistence * work.expected[t - 1, j]
            work.variances[t, j] = persistence * persistence * work.variances[t - 1, j]
            work.variances[t, j] += work.own[t, j]


@routine
def _log_density(t: int, path: Array, work: _Work) -> float:
    """Return that of the state in period t under `_predict`'s moments, up to a constant."""
    total = 0.0
    for j in range(path.shape[1]):
        surprise = path[t, j] - work.mean[t, j] - work.expected[t, j]
        total -= 0.5 * (surprise * surprise / work.variances[t, j] + math.log(work.variances[t, j]))
    return total


@routine
def _draw_between(
    first: int, last: int, chain: States, work: _Work, rng: np.random.Generator
) -> bool:
    """Draw `work.path` backwards between these periods; say whether it stays within range."""
    is_in_range = True
    for j in range(chain.path.shape[1]):
        persistence = chain.parameters[PHI, j]
        deviation = chain.path[last, j] - work.mean[last, j]
        for t in range(last - 1, first, -1):
            ratio = work.variances[t, j] / work.variances[t + 1, j]
            surprise = deviation - work.expected[t + 1, j]
            deviation = work.expected[t, j] + persistence * ratio * surprise
            deviation += math.sqrt(ratio * work.own[t + 1, j]) * rng.standard_normal()
            work.path[t, j] = work.mean[t, j] + deviation
            is_in_range &= abs(work.path[t, j]) < LARGEST_EXPONENT
    return is_in_range


@routine
def _move_jump(
    first: int, last: int, chain: States, dynamics: Dynamics, work: _Work, rng: np.random.Generator
) -> None:
    """Try to rotate the scales of the periods after `first` up to `last`, by any number."""
    count = last - first
    scales = chain.variance_scales[first + 1 : last + 1]
    tried = work.scales[first + 1 : last + 1]
    copy(scales, tried)
    _predict(first, last, chain, dynamics, work)
    log_ratio = -_log_density(last, chain.path, work)

    shift = int(rng.random() * count)
    for k in range(count):
        tried[k] = scales[(k + shift) % count]
    _predict(first, last, chain, dynamics, work)
    log_ratio += _log_density(last, chain.path, work)
    if math.log(rng.random()) < log_ratio and _draw_between(first, last, chain, work, rng):
        copy(tried, scales)
        copy(work.path[first + 1 : last], chain.path[first + 1 : last])


@kernel
def move_jumps(
    gaps: Integers, states: States, dynamics: Dynamics, rng: np.random.Generator
) -> None:
    """Update the paths and variance scales of W chains in place, within the `gaps` (G, 2)."""
    shape = states.path.shape[1:]
    work = _Work(
        mean=np.empty(shape),
        scales=np.empty(shape[0]),
        own=np.empty(shape),
        expected=np.empty(shape),
        variances=np.empty(shape),
        path=np.empty(shape),
    )
    for w in range(states.path.shape[0]):
        chain = States(states.parameters[w], states.path[w], states.variance_scales[w])
        fill_mean(dynamics, chain.parameters, work.mean)
        for g in range(gaps.shape[0]):
            _move_jump(gaps[g, 0], gaps[g, 1], chain, dynamics, work, rng)

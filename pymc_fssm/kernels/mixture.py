"""The mixture's labels, and moves of its parameters that carry the path along.

A few labels a period say little about the path, so the path all but fixes its own parameters and
Gibbs updates barely move them. Holding the innovations fixed instead lets them travel.
"""

import math

import numpy as np

from pymc_fssm.arrays import Array
from pymc_fssm.kernels.augmentation import softmax_weights
from pymc_fssm.kernels.autoregression import MEAN, PERSISTENCE, SCALE, Dynamics, start_factor
from pymc_fssm.kernels.jit import kernel, routine

# Steps of every size between these are tried, so that nothing needs tuning.
_SMALLEST_STEP, _LARGEST_STEP = 0.03, 3.0


@kernel
def cell_densities(gaps: Array, noise: Array) -> Array:
    """Return the normal densities of `gaps` (T, K, L), each cell's largest being 1.

    `noise` is each curve's sd (L,). A cell of NaN gets ones.
    """
    densities, log_noise = np.ones(gaps.shape), np.log(noise)
    for t in range(gaps.shape[0]):
        for k in range(gaps.shape[1]):
            if not math.isnan(gaps[t, k, 0]):
                peak = -math.inf
                for i in range(noise.size):
                    standard = gaps[t, k, i] / noise[i]
                    densities[t, k, i] = -0.5 * standard * standard - log_noise[i]
                    peak = max(peak, densities[t, k, i])
                for i in range(noise.size):
                    densities[t, k, i] = math.exp(densities[t, k, i] - peak)
    return densities


@kernel
def draw_labels(
    path: Array, densities: Array, gaps: Array, rng: np.random.Generator
) -> tuple[Array, Array]:
    """Give each cell to a curve; return the counts (T, L) and each curve's squared gaps (L,)."""
    weights = softmax_weights(path)
    counts, squares = np.zeros(weights.shape), np.zeros(weights.shape[1])
    for t in range(gaps.shape[0]):
        for k in range(gaps.shape[1]):
            if not math.isnan(gaps[t, k, 0]):
                total, label = 0.0, 0
                for i in range(squares.size):
                    total += weights[t, i] * densities[t, k, i]
                total *= rng.random()
                for label in range(squares.size):
                    total -= weights[t, label] * densities[t, k, label]
                    if total < 0:
                        break
                counts[t, label] += 1
                squares[label] += gaps[t, k, label] * gaps[t, k, label]
    return counts, squares


@kernel
def _log_likelihood(path: Array, densities: Array) -> float:
    weights, total, product = softmax_weights(path), 0.0, 1.0
    for t in range(densities.shape[0]):
        for k in range(densities.shape[1]):
            cell = 0.0
            for i in range(densities.shape[2]):
                cell += weights[t, i] * densities[t, k, i]
            product *= cell
            if product < 1e-100:  # one logarithm serves many cells
                total, product = total + math.log(product), 1.0
    return total + math.log(product)


@routine
def _propose(row: int, old: float, step: float, first: float, second: float) -> tuple[float, float]:
    """Step on the unconstrained scale; also return the change in the log prior there."""
    if row == SCALE:
        new = old * math.exp(step)
        return new, second * (1 / (old * old) - 1 / (new * new)) - 2 * first * step
    new, jacobian = old + step, 0.0
    if row == PERSISTENCE:
        new = math.tanh(math.atanh(old) + step)
        jacobian = math.log((1 - new * new) / (1 - old * old))
    return new, jacobian + 0.5 * (old - new) * (old + new - 2 * first) / (second * second)


@routine
def _carry(path: Array, j: int, old: Array, new: Array, moved: Array) -> None:
    """Write column `j` of the path that has the same innovations under `new` parameters."""
    before, after = old[PERSISTENCE, j], new[PERSISTENCE, j]
    ratio = new[SCALE, j] / old[SCALE, j]
    last = path[0, j] - old[MEAN, j]
    deviation = ratio * last * math.sqrt(start_factor(before) / start_factor(after))
    moved[0, j] = new[MEAN, j] + deviation
    for t in range(1, path.shape[0]):
        current = path[t, j] - old[MEAN, j]
        deviation, last = after * deviation + ratio * (current - before * last), current
        moved[t, j] = new[MEAN, j] + deviation


@kernel
def move_with_path(
    path: Array, densities: Array, dynamics: Dynamics, parameters: Array, rng: np.random.Generator
) -> None:
    """Update the free AR(1) parameters and `path` (T, D) in place, with the labels summed out.

    Each moves for one component at a time, and then for all together, as it must to change the
    reference curve's weight alone.
    """
    components, current = path.shape[1], _log_likelihood(path, densities)
    for row in (MEAN, SCALE, PERSISTENCE):
        for chosen in range(components + 1 if dynamics.free[row] else 0):
            size = _SMALLEST_STEP * (_LARGEST_STEP / _SMALLEST_STEP) ** rng.random()
            step, log_ratio = size * rng.standard_normal(), 0.0
            proposed, moved = parameters.copy(), path.copy()
            for j in range(components):
                if chosen in (j, components):
                    first, second = dynamics.hyper[row, 0, j], dynamics.hyper[row, 1, j]
                    proposed[row, j], change = _propose(
                        row, parameters[row, j], step, first, second
                    )
                    log_ratio += change
                    _carry(path, j, parameters, proposed, moved)
            likelihood = _log_likelihood(moved, densities)
            if math.log(rng.random()) < log_ratio + likelihood - current:
                current = likelihood
                for j in range(components):
                    parameters[row, j] = proposed[row, j]
                    for t in range(path.shape[0]):
                        path[t, j] = moved[t, j]

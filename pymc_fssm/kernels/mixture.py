"""The mixture's labels, and Metropolis moves that sum them out.

A few labels a period say little about the path, so the path all but fixes its own parameters and
its labels, and Gibbs updates barely move any of them.
"""

import math

import numpy as np

from pymc_fssm.arrays import Array, Flags
from pymc_fssm.kernels.augmentation import softmax_weights
from pymc_fssm.kernels.autoregression import MEAN, PERSISTENCE, SCALE, Dynamics, start_factor
from pymc_fssm.kernels.jit import kernel, routine
from pymc_fssm.kernels.scalar_path import draw_tridiagonal

# Steps of every size between these are tried, so that nothing needs tuning.
_SMALLEST_STEP, _LARGEST_STEP = 0.03, 3.0
_NARROWEST, _WIDEST = 4, 60  # periods from knot to knot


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
def _log_likelihoods(path: Array, densities: Array) -> Array:
    """Return each period's log-likelihood (T,), up to a constant."""
    weights, logs = softmax_weights(path), np.zeros(path.shape[0])
    for t in range(densities.shape[0]):
        product = 1.0
        for k in range(densities.shape[1]):
            cell = 0.0
            for i in range(densities.shape[2]):
                cell += weights[t, i] * densities[t, k, i]
            product *= cell
            if product < 1e-100 or k == densities.shape[1] - 1:  # one logarithm serves many cells
                logs[t], product = logs[t] + math.log(product), 1.0
    return logs


@kernel
def _bridges(deviation: Array, knots: Flags, persistence: float, noise: Array) -> Array:
    """Draw an AR(1) (T,) from normal `noise`, given `deviation` at knots that never touch."""
    periods = deviation.size
    diagonal, lower, pull = np.ones(periods), np.zeros(periods), np.zeros(periods)
    diagonal[0] = start_factor(persistence)
    for t in range(1, periods):
        diagonal[t - 1] += persistence * persistence
        if knots[t]:
            pull[t - 1] += persistence * deviation[t]
        elif knots[t - 1]:
            pull[t] += persistence * deviation[t - 1]
        else:
            lower[t] = -persistence
    return draw_tridiagonal(diagonal, lower, pull, noise)


@kernel
def redraw_windows(
    path: Array, densities: Array, parameters: Array, passes: int, rng: np.random.Generator
) -> None:
    """Propose stretches of `path` (T, D) from the prior, and accept each on its own, in place."""
    (periods, components), current = path.shape, _log_likelihoods(path, densities)
    knots, noise = np.empty(periods, np.bool_), np.empty(periods)
    for turn in range(passes * components):
        j, width = turn % components, int(_NARROWEST * (_WIDEST / _NARROWEST) ** rng.random())
        offset, mean, moved = int(width * rng.random()), parameters[MEAN, j], path.copy()
        for t in range(periods):
            knots[t] = (t + offset) % width == 0
            noise[t] = parameters[SCALE, j] * rng.standard_normal()
        deviation = _bridges(path[:, j] - mean, knots, parameters[PERSISTENCE, j], noise)
        for t in range(periods):
            moved[t, j] = path[t, j] if knots[t] else mean + deviation[t]
        proposed, first, log_ratio = _log_likelihoods(moved, densities), 0, 0.0
        for t in range(periods):
            log_ratio += proposed[t] - current[t]
            if knots[t] or t == periods - 1:
                if math.log(rng.random()) < log_ratio:
                    for s in range(first, t + 1):
                        path[s, j], current[s] = moved[s, j], proposed[s]
                first, log_ratio = t + 1, 0.0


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
    """Update the free AR(1) parameters and `path` (T, D) in place, holding the innovations.

    Each moves for one component at a time, and then for all together, as it must to change the
    reference curve's weight alone.
    """
    components, current = path.shape[1], _log_likelihoods(path, densities).sum()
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
            likelihood = _log_likelihoods(moved, densities).sum()
            if math.log(rng.random()) < log_ratio + likelihood - current:
                current = likelihood
                for j in range(components):
                    parameters[row, j] = proposed[row, j]
                    for t in range(path.shape[0]):
                        path[t, j] = moved[t, j]

"""The mixture's labels, and Metropolis moves that sum them out.

A few labels a period say little about the path, so the path all but fixes its own parameters and
its labels, and Gibbs updates barely move any of them.

With the labels summed out, period t's likelihood is

    prod_k sum_l w_tl N(y_tk | h_l(x_k), nu_l^2).
"""

import math

import numpy as np

from pymc_fssm.arrays import Array, Flags
from pymc_fssm.kernels.augmentation import softmax_weights
from pymc_fssm.kernels.autoregression import MU, PHI, SIGMA, Dynamics, start_factor
from pymc_fssm.kernels.jit import kernel, routine
from pymc_fssm.kernels.scalar_path import draw_tridiagonal

# Assumed. Steps and stretches of every size between these are tried, so that nothing needs tuning.
_SMALLEST_STEP = 0.03
_LARGEST_STEP = 3.0
_SHORTEST_STRETCH = 4  # periods from knot to knot
_LONGEST_STRETCH = 60


@kernel
def cell_densities(gaps: Array, noise: Array) -> Array:
    """Return the normal densities of `gaps` (T, K, L), each cell's largest being 1.

    `noise` is each curve's sd (L,). A cell of NaN gets ones.
    """
    densities = np.ones(gaps.shape)
    log_noise = np.log(noise)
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
    counts = np.zeros(weights.shape)
    squares = np.zeros(weights.shape[1])
    for t in range(gaps.shape[0]):
        for k in range(gaps.shape[1]):
            if not math.isnan(gaps[t, k, 0]):
                total = 0.0
                label = 0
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
    weights = softmax_weights(path)
    logs = np.zeros(path.shape[0])
    for t in range(densities.shape[0]):
        product = 1.0
        for k in range(densities.shape[1]):
            cell = 0.0
            for i in range(densities.shape[2]):
                cell += weights[t, i] * densities[t, k, i]
            product *= cell
            if product < 1e-100 or k == densities.shape[1] - 1:  # one logarithm serves many cells
                logs[t] = logs[t] + math.log(product)
                product = 1.0
    return logs


@kernel
def _bridges(deviation: Array, knots: Flags, persistence: float, noise: Array) -> Array:
    """Draw an AR(1) (T,) from normal `noise`, given `deviation` at knots that never touch."""
    periods = deviation.size
    diagonal = np.ones(periods)
    lower = np.zeros(periods)
    pull = np.zeros(periods)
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
    periods, components = path.shape
    current = _log_likelihoods(path, densities)
    knots = np.empty(periods, np.bool_)
    noise = np.empty(periods)
    for turn in range(passes * components):
        j = turn % components
        width = int(_SHORTEST_STRETCH * (_LONGEST_STRETCH / _SHORTEST_STRETCH) ** rng.random())
        offset = int(width * rng.random())
        mean = parameters[MU, j]
        moved = path.copy()
        for t in range(periods):
            knots[t] = (t + offset) % width == 0
            noise[t] = parameters[SIGMA, j] * rng.standard_normal()
        deviation = _bridges(path[:, j] - mean, knots, parameters[PHI, j], noise)
        for t in range(periods):
            moved[t, j] = path[t, j] if knots[t] else mean + deviation[t]
        proposed = _log_likelihoods(moved, densities)
        first = 0
        log_ratio = 0.0
        for t in range(periods):
            log_ratio += proposed[t] - current[t]
            if knots[t] or t == periods - 1:
                if math.log(rng.random()) < log_ratio:
                    for s in range(first, t + 1):
                        path[s, j] = moved[s, j]
                        current[s] = proposed[s]
                first = t + 1
                log_ratio = 0.0


@routine
def _propose(row: int, old: float, step: float, first: float, second: float) -> tuple[float, float]:
    """Step on the unconstrained scale; also return the change in the log prior there."""
    if row == SIGMA:
        new = old * math.exp(step)
        return new, second * (1 / (old * old) - 1 / (new * new)) - 2 * first * step
    new = old + step
    jacobian = 0.0
    if row == PHI:
        new = math.tanh(math.atanh(old) + step)
        jacobian = math.log((1 - new * new) / (1 - old * old))
    return new, jacobian + 0.5 * (old - new) * (old + new - 2 * first) / (second * second)


@routine
def _carry(path: Array, j: int, old: Array, new: Array, moved: Array) -> None:
    """Write column `j` of the path that has the same innovations under `new` parameters."""
    before = old[PHI, j]
    after = new[PHI, j]
    ratio = new[SIGMA, j] / old[SIGMA, j]
    last = path[0, j] - old[MU, j]
    deviation = ratio * last * math.sqrt(start_factor(before) / start_factor(after))
    moved[0, j] = new[MU, j] + deviation
    for t in range(1, path.shape[0]):
        current = path[t, j] - old[MU, j]
        deviation = after * deviation + ratio * (current - before * last)
        last = current
        moved[t, j] = new[MU, j] + deviation


@kernel
def move_with_path(
    path: Array, densities: Array, dynamics: Dynamics, parameters: Array, rng: np.random.Generator
) -> None:
    """Update the free AR(1) parameters and `path` (T, D) in place, holding the innovations.

    Each moves for one component at a time, and then for all together, as it must to change the
    reference curve's weight alone.
    """
    components = path.shape[1]
    current = _log_likelihoods(path, densities).sum()
    for row in (MU, SIGMA, PHI):
        for chosen in range(components + 1 if dynamics.free[row] else 0):
            size = _SMALLEST_STEP * (_LARGEST_STEP / _SMALLEST_STEP) ** rng.random()
            step = size * rng.standard_normal()
            log_ratio = 0.0
            proposed = parameters.copy()
            moved = path.copy()
            for j in range(components):
                if chosen in (j, components):
                    first = dynamics.hyper[row, 0, j]
                    second = dynamics.hyper[row, 1, j]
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

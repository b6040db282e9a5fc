"""The papers' simulations, and shares computed from samples of households."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike
from scipy import signal, special

from pymc_fssm.arrays import Array, Seed


class Simulation(NamedTuple):
    """Simulated cumulative shares (T, K) at `x` (K,), with the truth behind them."""

    values: Array
    x: Array
    state: Array  # (T, D)
    gini: Array  # (T,)
    curve: Array  # (T, K)
    sample_size: Array | None = None  # (T,)


def stationary_paths(
    periods: int,
    mean: ArrayLike,
    persistence: ArrayLike,
    variance: ArrayLike,
    rng: np.random.Generator,
) -> Array:
    """Draw independent stationary AR(1) paths (T, D); `variance` is the innovations'."""
    means, phis, variances = np.broadcast_arrays(mean, persistence, variance)
    noise = rng.standard_normal((periods, len(means))) * np.sqrt(variances)
    noise[0] /= np.sqrt(1 - phis**2)
    paths = [
        signal.lfilter([1], [1, -phi], column) for phi, column in zip(phis, noise.T, strict=True)
    ]
    return means + np.transpose(paths)


def hiraki(
    periods: int = 200, points: int = 4, persistence: float = 0.95, random_seed: Seed = None
) -> Simulation:
    """Draw from Hiraki et al.'s section 4.1: three beta curves, and noise of sd 0.01.

    The states depend on the seed and not on the number of points.
    """
    rng = np.random.default_rng(random_seed)
    x = np.arange(1, points + 1) / (points + 1)
    a, b = np.array([[1, 3, 1], [1, 1, 0.3]])
    state = stationary_paths(periods, [0.1, -0.3], persistence, 0.005, rng)
    weights = special.softmax(np.pad(state, ((0, 0), (1, 0))), axis=1)
    curve = weights @ special.betainc(a, b, x[:, None]).T
    return Simulation(rng.normal(curve, 0.01), x, state, weights @ ((a - b) / (a + b)), curve)


def sample_shares(
    quantile: Callable[[Array], Array], households: int, x: Array, rng: np.random.Generator
) -> Array:
    """Return the cumulative shares at `x` (K,) of a sample drawn through a `quantile` function."""
    totals = np.append(0, np.sort(quantile(rng.random(households))).cumsum())
    return np.interp(x * households, np.arange(households + 1), totals / totals[-1])


def singh_maddala_surveys(
    state: Array, sample_size: ArrayLike, groups: int, rng: np.random.Generator
) -> Simulation:
    """Survey Singh-Maddala incomes whose (log alpha, log gamma) follow `state` (T, 2)."""
    x = np.arange(1, groups) / groups
    sizes = np.broadcast_to(sample_size, len(state))
    alpha, gamma = np.exp(state).T
    values = [
        sample_shares(lambda p, a=a, g=g: ((1 - p) ** (-1 / g) - 1) ** (1 / a), int(n), x, rng)  # type: ignore[misc]
        for a, g, n in zip(alpha, gamma, sizes, strict=True)
    ]
    shape = gamma - 1 / alpha
    gini = 1 - special.poch(shape, 1 / alpha) / special.poch(gamma + shape, 1 / alpha)
    curve = special.betainc(1 + 1 / alpha, shape, 1 - (1 - x[:, None]) ** (1 / gamma)).T
    return Simulation(np.array(values), x, state, gini, curve, sizes.astype(float))


def kobayashi(periods: int = 500, random_seed: Seed = None) -> Simulation:
    """Draw from Kobayashi et al.'s section 3.1: quintiles of 5,000 to 15,000 households."""
    rng = np.random.default_rng(random_seed)
    state = stationary_paths(periods, [1.25, 0.4], [0.8, 0.5], [0.015, 0.02], rng)
    return singh_maddala_surveys(state, 1000 * rng.integers(5, 16, periods), 5, rng)

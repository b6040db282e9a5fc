"""The AR(1) prior on a latent path, and its conjugate updates.

Component j of the path is its mean plus deviations d with

    d[t] = persistence * d[t - 1] + scale * noise[t] / sqrt(precision[t, j] / shocks[t]).

The mean is ``offset + design @ coefficients``. The start is stationary, except that a random
walk starts one innovation away from its mean.
"""

import math
from typing import NamedTuple

import numpy as np

from pymc_fssm.arrays import Array, Flags
from pymc_fssm.kernels.jit import Size, kernel, routine
from pymc_fssm.kernels.lanes import where

# Rows of a parameter table (R, D). NOISE uses its first column only; the rows after MEAN are
# the effects of the design's further columns.
PERSISTENCE, SCALE, NOISE, MEAN = range(4)


class Dynamics(NamedTuple):
    """What is given about the path's prior, for T periods and D components."""

    design: Array  # (T, R - MEAN); the first column is ones
    offset: Array  # (T, D)
    precision: Array  # (T, D), relative
    shocks: Array  # (T,), variance multipliers; updated in place if tail_df > 0
    hyper: Array  # (R, 2, D): mean and sd, or the inverse gamma's shape and scale
    free: Flags  # (R,), the rows to update
    tail_df: float


@routine
def start_factor(persistence: float) -> float:
    """Return the first deviation's precision, relative to an innovation's."""
    return where(abs(persistence) < 1.0, 1.0 - persistence * persistence, 1.0)


@routine
def truncated_normal(lower: float, upper: float, rng: np.random.Generator) -> float:
    """Draw a standard normal between two bounds, however far out; NaN if there is no such."""
    sign = 1.0
    if upper < 0.0:
        lower, upper, sign = -upper, -lower, -1.0
    for _ in range(1000):  # every branch accepts about half of its tries
        if lower > 0.0:
            rate = 0.5 * (lower + math.sqrt(lower * lower + 4.0))
            mass = -math.expm1(-rate * (upper - lower))
            draw = lower - math.log1p(-mass * rng.random()) / rate
            penalty = 0.5 * (draw - rate) * (draw - rate)
        elif upper - lower < 2.5:  # sqrt(2 pi): below it a uniform proposal wastes less
            draw = lower + (upper - lower) * rng.random()
            penalty = 0.5 * draw * draw
        else:
            draw = rng.standard_normal()
            penalty = 0.0
        if lower < draw < upper and math.log(rng.random()) < -penalty:
            return sign * draw
    return math.nan


@routine
def draw_scale(shape: float, scale: float, old: float, rng: np.random.Generator) -> float:
    """Draw the root of an inverse gamma variable; keep `old` if it is not representable."""
    variance = scale / rng.standard_gamma(shape)
    return math.sqrt(variance) if 0.0 < variance < math.inf else old


@routine
def update_noise(
    residual: float, observations: float, dynamics: Dynamics, parameters: Array,
    rng: np.random.Generator,
) -> None:  # fmt: skip
    """Draw the noise's sd given the `residual` sum of squares of so many `observations`."""
    shape = dynamics.hyper[NOISE, 0, 0] + 0.5 * observations
    scale = dynamics.hyper[NOISE, 1, 0] + 0.5 * residual
    parameters[NOISE, 0] = draw_scale(shape, scale, parameters[NOISE, 0], rng)


@routine
def fill_mean(dynamics: Dynamics, parameters: Array, mean: Array) -> None:
    """Write the path's prior mean into `mean` (T, D)."""
    design, offset = dynamics.design, dynamics.offset
    for j in range(mean.shape[1]):
        level = parameters[MEAN, j]
        for t in range(mean.shape[0]):
            mean[t, j] = offset[t, j] + level
        for column in range(1, design.shape[1]):
            effect = parameters[MEAN + column, j]
            for t in range(mean.shape[0]):
                mean[t, j] += design[t, column] * effect


@routine
def fill_precision(
    parameters: Array, weight: Array, diagonal: Array, lower: Array, size: Size
) -> float:
    """Write the diagonals (T, D, 1) of the precision's blocks [t, t] and [t, t - 1].

    The innovations have relative precision `weight` (T, D). Returns the parameters' part of half
    the log determinant.
    """
    periods, log_root = weight.shape[0], 0.0
    for j in range(len(size)):
        persistence, scale = parameters[PERSISTENCE, j], parameters[SCALE, j]
        unit, following = 1.0 / (scale * scale), 0.0
        for t in range(periods - 1, -1, -1):
            own = unit * weight[t, j]
            diagonal[t, j, 0] = own + persistence * persistence * following
            lower[t, j, 0] = -persistence * own
            following = own
        diagonal[0, j, 0] += following * (start_factor(persistence) - 1.0)
        log_root += 0.5 * math.log(start_factor(persistence)) - periods * math.log(scale)
    return log_root


@routine
def _update_persistence(
    deviation: Array, weight: Array, j: int, hyper: Array, parameters: Array,
    rng: np.random.Generator,
) -> None:  # fmt: skip
    """Propose from the truncated normal and correct for the stationary start."""
    variance = parameters[SCALE, j] * parameters[SCALE, j]
    first = deviation[0, j] * deviation[0, j]
    # The start's own square cancels the first lagged square, as far as their weights agree.
    cancelled = min(weight[0, j], weight[1, j]) * first if deviation.shape[0] > 1 else 0.0
    squares, products = -cancelled, 0.0
    for t in range(1, deviation.shape[0]):
        squares += weight[t, j] * deviation[t - 1, j] * deviation[t - 1, j]
        products += weight[t, j] * deviation[t - 1, j] * deviation[t, j]
    prior = 1.0 / (hyper[PERSISTENCE, 1, j] * hyper[PERSISTENCE, 1, j])
    sd = 1.0 / math.sqrt(squares / variance + prior)
    centre = sd * sd * (products / variance + prior * hyper[PERSISTENCE, 0, j])
    old = parameters[PERSISTENCE, j]
    new = centre + sd * truncated_normal((-1.0 - centre) / sd, (1.0 - centre) / sd, rng)
    log_ratio = 0.5 * math.log((1.0 - new * new) / (1.0 - old * old))
    log_ratio += 0.5 * (weight[0, j] * first - cancelled) * (new * new - old * old) / variance
    if math.log(rng.random()) < log_ratio:
        parameters[PERSISTENCE, j] = new


@routine
def _update_coefficient(
    deviation: Array, weight: Array, j: int, row: int, design: Array, hyper: Array,
    parameters: Array, rng: np.random.Generator,
) -> None:  # fmt: skip
    """Draw one coefficient of the mean, and shift `deviation` to match."""
    persistence, column = parameters[PERSISTENCE, j], row - MEAN
    start = start_factor(persistence) * weight[0, j] * design[0, column]
    squares, products = start * design[0, column], start * deviation[0, j]
    for t in range(1, deviation.shape[0]):
        regressor = design[t, column] - persistence * design[t - 1, column]
        squares += weight[t, j] * regressor * regressor
        products += weight[t, j] * regressor * (deviation[t, j] - persistence * deviation[t - 1, j])
    variance = parameters[SCALE, j] * parameters[SCALE, j]
    prior = 1.0 / (hyper[row, 1, j] * hyper[row, 1, j])
    precision = squares / variance + prior
    pull = products / variance + prior * (hyper[row, 0, j] - parameters[row, j])
    change = pull / precision + rng.standard_normal() / math.sqrt(precision)
    parameters[row, j] += change
    for t in range(deviation.shape[0]):
        deviation[t, j] -= change * design[t, column]


@routine
def update_parameters(
    path: Array, dynamics: Dynamics, free: Flags, with_shocks: bool, parameters: Array,
    shocks: Array, deviation: Array, weight: Array, rng: np.random.Generator,
) -> None:  # fmt: skip
    """Draw the `free` rows (R,) of the parameters, and perhaps the `shocks`, given `path` (T, D).

    `deviation` (T, D) is work space; `weight` (T, D) is left holding precision / shocks.
    """
    periods, components = path.shape
    hyper = dynamics.hyper
    fill_mean(dynamics, parameters, deviation)
    for j in range(components):
        for t in range(periods):
            deviation[t, j] = path[t, j] - deviation[t, j]
            weight[t, j] = dynamics.precision[t, j] / shocks[t]
        if free[PERSISTENCE]:
            _update_persistence(deviation, weight, j, hyper, parameters, rng)
        for row in range(MEAN, free.size):
            if free[row]:
                _update_coefficient(
                    deviation, weight, j, row, dynamics.design, hyper, parameters, rng
                )
        # From here on `deviation` holds the squared innovations.
        persistence, total = parameters[PERSISTENCE, j], 0.0
        for t in range(periods - 1, 0, -1):
            innovation = deviation[t, j] - persistence * deviation[t - 1, j]
            deviation[t, j] = innovation * innovation
            total += weight[t, j] * deviation[t, j]
        deviation[0, j] *= start_factor(persistence) * deviation[0, j]
        total += weight[0, j] * deviation[0, j]
        if free[SCALE]:
            shape, scale = hyper[SCALE, 0, j] + 0.5 * periods, hyper[SCALE, 1, j] + 0.5 * total
            parameters[SCALE, j] = draw_scale(shape, scale, parameters[SCALE, j], rng)
    if with_shocks and dynamics.tail_df > 0.0:
        for t in range(periods):
            total = dynamics.tail_df
            for j in range(components):
                scale = parameters[SCALE, j]
                total += dynamics.precision[t, j] * deviation[t, j] / (scale * scale)
            shocks[t] = 0.5 * total / rng.standard_gamma(0.5 * (dynamics.tail_df + components))
            for j in range(components):
                weight[t, j] = dynamics.precision[t, j] / shocks[t]


@kernel
def draw_parameters(
    path: Array, dynamics: Dynamics, parameters: Array, rng: np.random.Generator
) -> None:
    """Update `parameters` (R, D) in place, given `path` (T, D)."""
    deviation, weight = np.empty_like(path), np.empty_like(path)
    free, shocks = dynamics.free, dynamics.shocks
    update_parameters(path, dynamics, free, True, parameters, shocks, deviation, weight, rng)

"""The AR(1) prior on a latent path, and its conjugate updates.

Component j of the path is its mean plus deviations d with

    d[t] = persistence * d[t - 1] + scale * noise[t] / sqrt(precision[t, j] / v[t]),

where the variance scales v are 1, or inverse gamma so that the innovations are Student's t.

The mean is ``offset + design @ coefficients``. The start is stationary, except that a random
walk starts one innovation away from its mean.

Given the path, the coefficients are normal, and the squared scale and v are inverse gamma. The
persistence is a truncated normal times the start's factor sqrt(1 - persistence^2), which a
Metropolis step corrects for (Hiraki et al. 2024, section 3).
"""

import math
from typing import NamedTuple

import numpy as np

from pymc_fssm.arrays import Array, Flags
from pymc_fssm.kernels.jit import Size, kernel, routine
from pymc_fssm.kernels.lanes import where

# Rows of a parameter table (R, D). NU uses its first column only; the rows after MU are
# the effects of the design's further columns.
PHI, SIGMA, NU, MU = range(4)


class Dynamics(NamedTuple):
    """What is given about the path's prior, for T periods and D components."""

    design: Array  # (T, R - MU); the first column is ones
    offset: Array  # (T, D)
    precision: Array  # (T, D), relative
    variance_scales: Array  # (T,), variance multipliers; updated in place if tail_df > 0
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
    shape = dynamics.hyper[NU, 0, 0] + 0.5 * observations
    scale = dynamics.hyper[NU, 1, 0] + 0.5 * residual
    parameters[NU, 0] = draw_scale(shape, scale, parameters[NU, 0], rng)


@routine
def fill_mean(dynamics: Dynamics, parameters: Array, mean: Array) -> None:
    """Write the path's prior mean into `mean` (T, D)."""
    design = dynamics.design
    offset = dynamics.offset
    for j in range(mean.shape[1]):
        level = parameters[MU, j]
        for t in range(mean.shape[0]):
            mean[t, j] = offset[t, j] + level
        for column in range(1, design.shape[1]):
            effect = parameters[MU + column, j]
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
    periods = weight.shape[0]
    log_root = 0.0
    for j in range(len(size)):
        persistence = parameters[PHI, j]
        scale = parameters[SIGMA, j]
        unit = 1.0 / (scale * scale)
        following = 0.0
        for t in range(periods - 1, -1, -1):
            precision = unit * weight[t, j]
            diagonal[t, j, 0] = precision + persistence * persistence * following
            lower[t, j, 0] = -persistence * precision
            following = precision
        diagonal[0, j, 0] += following * (start_factor(persistence) - 1.0)
        log_root += 0.5 * math.log(start_factor(persistence)) - periods * math.log(scale)
    return log_root


@routine
def _update_persistence(
    deviation: Array, weight: Array, j: int, hyper: Array, parameters: Array,
    rng: np.random.Generator,
) -> None:  # fmt: skip
    """Propose from the truncated normal and correct for the stationary start."""
    variance = parameters[SIGMA, j] * parameters[SIGMA, j]
    first = deviation[0, j] * deviation[0, j]
    # The start's own square cancels the first lagged square, as far as their weights agree.
    cancelled = min(weight[0, j], weight[1, j]) * first if deviation.shape[0] > 1 else 0.0
    squares = -cancelled
    products = 0.0
    for t in range(1, deviation.shape[0]):
        squares += weight[t, j] * deviation[t - 1, j] * deviation[t - 1, j]
        products += weight[t, j] * deviation[t - 1, j] * deviation[t, j]
    prior = 1.0 / (hyper[PHI, 1, j] * hyper[PHI, 1, j])
    sd = 1.0 / math.sqrt(squares / variance + prior)
    centre = sd * sd * (products / variance + prior * hyper[PHI, 0, j])
    old = parameters[PHI, j]
    new = centre + sd * truncated_normal((-1.0 - centre) / sd, (1.0 - centre) / sd, rng)
    log_ratio = 0.5 * math.log((1.0 - new * new) / (1.0 - old * old))
    log_ratio += 0.5 * (weight[0, j] * first - cancelled) * (new * new - old * old) / variance
    if math.log(rng.random()) < log_ratio:
        parameters[PHI, j] = new


@routine
def _update_coefficient(
    deviation: Array, weight: Array, j: int, row: int, design: Array, hyper: Array,
    parameters: Array, rng: np.random.Generator,
) -> None:  # fmt: skip
    """Draw one coefficient of the mean, and shift `deviation` to match."""
    persistence = parameters[PHI, j]
    column = row - MU
    start = start_factor(persistence) * weight[0, j] * design[0, column]
    squares = start * design[0, column]
    products = start * deviation[0, j]
    for t in range(1, deviation.shape[0]):
        regressor = design[t, column] - persistence * design[t - 1, column]
        squares += weight[t, j] * regressor * regressor
        products += weight[t, j] * regressor * (deviation[t, j] - persistence * deviation[t - 1, j])
    variance = parameters[SIGMA, j] * parameters[SIGMA, j]
    prior = 1.0 / (hyper[row, 1, j] * hyper[row, 1, j])
    precision = squares / variance + prior
    pull = products / variance + prior * (hyper[row, 0, j] - parameters[row, j])
    change = pull / precision + rng.standard_normal() / math.sqrt(precision)
    parameters[row, j] += change
    for t in range(deviation.shape[0]):
        deviation[t, j] -= change * design[t, column]


@routine
def update_parameters(
    path: Array, dynamics: Dynamics, free: Flags, with_variance_scales: bool, parameters: Array,
    variance_scales: Array, deviation: Array, weight: Array, rng: np.random.Generator,
) -> None:  # fmt: skip
    """Draw the `free` rows (R,) of the parameters, given `path` (T, D).

    The `variance_scales` (T,) are drawn too, if `with_variance_scales`.
    `deviation` (T, D) is work space; `weight` (T, D) is left holding precision / variance scales.
    """
    periods, components = path.shape
    hyper = dynamics.hyper
    fill_mean(dynamics, parameters, deviation)
    for j in range(components):
        for t in range(periods):
            deviation[t, j] = path[t, j] - deviation[t, j]
            weight[t, j] = dynamics.precision[t, j] / variance_scales[t]
        if free[PHI]:
            _update_persistence(deviation, weight, j, hyper, parameters, rng)
        for row in range(MU, free.size):
            if free[row]:
                _update_coefficient(
                    deviation, weight, j, row, dynamics.design, hyper, parameters, rng
                )
        # From here on `deviation` holds the squared innovations.
        persistence = parameters[PHI, j]
        total = 0.0
        for t in range(periods - 1, 0, -1):
            innovation = deviation[t, j] - persistence * deviation[t - 1, j]
            deviation[t, j] = innovation * innovation
            total += weight[t, j] * deviation[t, j]
        deviation[0, j] *= start_factor(persistence) * deviation[0, j]
        total += weight[0, j] * deviation[0, j]
        if free[SIGMA]:
            shape = hyper[SIGMA, 0, j] + 0.5 * periods
            scale = hyper[SIGMA, 1, j] + 0.5 * total
            parameters[SIGMA, j] = draw_scale(shape, scale, parameters[SIGMA, j], rng)
    if with_variance_scales and dynamics.tail_df > 0.0:
        for t in range(periods):
            total = dynamics.tail_df
            for j in range(components):
                scale = parameters[SIGMA, j]
                total += dynamics.precision[t, j] * deviation[t, j] / (scale * scale)
            variance_scales[t] = (
                0.5 * total / rng.standard_gamma(0.5 * (dynamics.tail_df + components))
            )
            for j in range(components):
                weight[t, j] = dynamics.precision[t, j] / variance_scales[t]


@kernel
def draw_parameters(
    path: Array, dynamics: Dynamics, parameters: Array, rng: np.random.Generator
) -> None:
    """Update `parameters` (R, D) in place, given `path` (T, D)."""
    deviation = np.empty_like(path)
    weight = np.empty_like(path)
    free = dynamics.free
    variance_scales = dynamics.variance_scales
    update_parameters(
        path, dynamics, free, True, parameters, variance_scales, deviation, weight, rng
    )

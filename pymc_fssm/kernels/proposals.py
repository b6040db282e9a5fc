"""Metropolis proposals for the parameter table, each returning its log Jacobian."""

import math

import numpy as np

from pymc_fssm.arrays import Array
from pymc_fssm.kernels.autoregression import MEAN, NOISE, PERSISTENCE, SCALE, Dynamics
from pymc_fssm.kernels.jit import routine


@routine
def log_prior(parameters: Array, dynamics: Dynamics) -> float:
    """Return the log prior density of the free rows of `parameters` (R, D), up to a constant."""
    total = 0.0
    for row in range(parameters.shape[0]):
        if not dynamics.free[row]:
            continue
        for j in range(1 if row == NOISE else parameters.shape[1]):
            value = parameters[row, j]
            first, second = dynamics.hyper[row, 0, j], dynamics.hyper[row, 1, j]
            if SCALE <= row <= NOISE:
                total -= (2.0 * first + 1.0) * math.log(value) + second / (value * value)
            else:
                total -= 0.5 * (value - first) * (value - first) / (second * second)
    return total


@routine
def shift(parameters: Array, plane: Array, along: float, across: float) -> float:
    """Step within `plane` (2, R, D), in log scales and the inverse tanh of persistence."""
    jacobian = 0.0
    for row in range(parameters.shape[0]):
        for j in range(parameters.shape[1]):
            change, old = along * plane[0, row, j] + across * plane[1, row, j], parameters[row, j]
            if change == 0.0:
                continue
            if row == PERSISTENCE:
                new = math.tanh(math.atanh(old) + change)
                jacobian += math.log((1.0 - new * new) / (1.0 - old * old))
            elif row < MEAN:
                new = old * math.exp(change)
                jacobian += change
            else:
                new = old + change
            parameters[row, j] = new
    return jacobian


@routine
def propose_shift(parameters: Array, plane: Array, step: float, rng: np.random.Generator) -> float:
    """Shift by about `step` in a random direction; short steps would waste a rebuild."""
    length, angle = step * math.exp(0.3 * rng.standard_normal()), 2.0 * math.pi * rng.random()
    return shift(parameters, plane, length * math.cos(angle), length * math.sin(angle))


@routine
def slide(
    parameters: Array, curve: int, direction: Array, log_factor: float, power: float, weights: Array
) -> float:
    """Multiply one curve's mean weight by a factor, moving all weights along `direction`.

    `direction` (D + 1,) sums to zero and is 1 at `curve`. Each scale is multiplied by its
    weight's ratio, old to new, raised to `power`. `weights` (D + 1,) is work space. A weight
    that would turn negative gives NaN.
    """
    weights[0] = 1.0
    for j in range(parameters.shape[1]):
        weights[j + 1] = math.exp(parameters[MEAN, j])
    change = weights[curve] * math.expm1(log_factor)
    jacobian, reference = log_factor, 0.0
    for i in range(weights.size):
        growth = log_factor if i == curve else math.log1p(change * direction[i] / weights[i])
        jacobian -= growth
        if i == 0:
            reference = growth
        else:
            parameters[MEAN, i - 1] += growth - reference
            parameters[SCALE, i - 1] *= math.exp(-power * growth)
            jacobian -= power * growth
    return jacobian


@routine
def propose_ridge(
    parameters: Array, curve: int, directions: Array, rescale: bool, step: float, weights: Array,
    rng: np.random.Generator,
) -> float:  # fmt: skip
    """Slide along one of `directions` (V, D + 1), with steps of widely varying length."""
    direction = directions[int(rng.random() * directions.shape[0])]
    length = step * math.exp(0.8 * rng.standard_normal())
    log_factor = length if rng.random() < 0.5 else -length
    power = rng.random() if rescale else 0.0
    return slide(parameters, curve, direction, log_factor, power, weights)

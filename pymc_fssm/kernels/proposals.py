"""Metropolis proposals for the parameter table, each returning its part of the log ratio.

A *shift* is a random walk in (atanh phi, log sigma, log nu, mu), within a plane.

A *leap* moves all of those but mu at once. In coordinates z that standardise their posterior,

    z' = z cos(a) + r e sin(a),

for standard normals e, and the scale r that Student's t would have given z. That keeps the t as it
is, so only the posterior's ratio to it decides. At a quarter turn z' is all but independent of z.

A *ridge* move multiplies one curve's mean weight by a factor, and lets the others make up for it:

    w' = w + w_l (e^s - 1) d,    sigma_j' = sigma_j (w_j / w_j')^k,

for a symmetric step s, a direction d that sums to 0 with d_l = 1, and a uniform power k. The fitted
curve then barely changes, though the mean states move far.
"""

import math

import numpy as np

from pymc_fssm.arrays import Array, Integers
from pymc_fssm.kernels.autoregression import MU, NU, PHI, SIGMA, Dynamics
from pymc_fssm.kernels.hamiltonian import QUARTER_TURN
from pymc_fssm.kernels.jit import routine

LEAP_DF = 8.0  # assumed; the chain is exact whatever it is


@routine
def log_prior(parameters: Array, dynamics: Dynamics) -> float:
    """Return the log prior density of the free rows of `parameters` (R, D), up to a constant."""
    total = 0.0
    for row in range(parameters.shape[0]):
        if not dynamics.free[row]:
            continue
        for j in range(1 if row == NU else parameters.shape[1]):
            value = parameters[row, j]
            first = dynamics.hyper[row, 0, j]
            second = dynamics.hyper[row, 1, j]
            if SIGMA <= row <= NU:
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
            change = along * plane[0, row, j] + across * plane[1, row, j]
            old = parameters[row, j]
            if change == 0.0:
                continue
            if row == PHI:
                new = math.tanh(math.atanh(old) + change)
                jacobian += math.log((1.0 - new * new) / (1.0 - old * old))
            elif row < MU:
                new = old * math.exp(change)
                jacobian += change
            else:
                new = old + change
            parameters[row, j] = new
    return jacobian


@routine
def propose_shift(parameters: Array, plane: Array, step: float, rng: np.random.Generator) -> float:
    """Shift by about `step` in a random direction; short steps would waste a rebuild."""
    length = step * math.exp(0.3 * rng.standard_normal())
    angle = 2.0 * math.pi * rng.random()
    return shift(parameters, plane, length * math.cos(angle), length * math.sin(angle))


@routine
def leap(values: Array, centre: Array, root: Array, step: float, rng: np.random.Generator) -> float:
    """Turn unbounded `values` (N,) in place by the angle `step`, towards a draw of Student's t.

    That has this `centre` (N,), and a scale whose lower factor is `root` (N, N).
    """
    z = values  # they are standardised where they stand
    before = after = LEAP_DF
    for n in range(centre.size):
        offset = values[n] - centre[n]
        for k in range(n):
            offset -= root[n, k] * z[k]
        z[n] = offset / root[n, n]
        before += z[n] * z[n]

    power = 0.5 * (LEAP_DF + centre.size)
    scale = math.sqrt(0.5 * before / rng.standard_gamma(power))
    angle = min(step, QUARTER_TURN)
    for n in range(centre.size):
        z[n] = math.cos(angle) * z[n] + math.sin(angle) * scale * rng.standard_normal()
        after += z[n] * z[n]

    for n in range(centre.size - 1, -1, -1):
        value = centre[n]
        for k in range(n + 1):
            value += root[n, k] * z[k]
        values[n] = value
    return power * math.log(after / before)


@routine
def propose_leap(
    parameters: Array, cells: Integers, centre: Array, root: Array, step: float, unbounded: Array,
    rng: np.random.Generator,
) -> float:  # fmt: skip
    """Make a `leap` of some `cells` (N,) of the table. `unbounded` is work space."""
    persistences = parameters.shape[1]  # which are the table's first cells
    log_ratio = 0.0
    for n in range(cells.size):
        old = parameters.flat[cells[n]]
        is_persistence = cells[n] < persistences
        unbounded[n] = math.atanh(old) if is_persistence else math.log(old)
        log_ratio -= math.log(1.0 - old * old if is_persistence else old)
    log_ratio += leap(unbounded, centre, root, step, rng)
    for n in range(cells.size):
        is_persistence = cells[n] < persistences
        new = math.tanh(unbounded[n]) if is_persistence else math.exp(unbounded[n])
        log_ratio += math.log(1.0 - new * new if is_persistence else new)
        parameters.flat[cells[n]] = new
    return log_ratio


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
        weights[j + 1] = math.exp(parameters[MU, j])
    change = weights[curve] * math.expm1(log_factor)
    jacobian = log_factor
    reference = 0.0
    for i in range(weights.size):
        growth = log_factor if i == curve else math.log1p(change * direction[i] / weights[i])
        jacobian -= growth
        if i == 0:
            reference = growth
        else:
            parameters[MU, i - 1] += growth - reference
            parameters[SIGMA, i - 1] *= math.exp(-power * growth)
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

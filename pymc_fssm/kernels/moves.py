"""The Metropolis moves of the joint sampler, for W chains in lanes.

For parameters theta, `kernels.laplace` gives a centre m(theta) and a root C(theta), and the path is

    u = m(theta) + C(theta)'^-1 z.

The chain's target in the coordinates (theta, z) is

    log p(theta) + log p(u | theta) + log p(y | u, theta) - log |C(theta)|.

The map depends on theta alone, so the moves are exact however rough it is. Every move begins with
`propose` and `build_frame`. Then `move_path` changes z, or `move_parameters` changes theta with z
held, which carries the path along. A ratio that is not finite rejects.
"""

import math
from typing import NamedTuple

import numpy as np

from pymc_fssm.arrays import Array
from pymc_fssm.kernels.autoregression import NU, SIGMA, Dynamics, fill_mean, fill_precision
from pymc_fssm.kernels.hamiltonian import MOST_LEAPFROGS, QUARTER_TURN, follow_trajectory
from pymc_fssm.kernels.jit import Size, routine
from pymc_fssm.kernels.lanes import copy, copy_where, gather, scatter, to_lanes, where
from pymc_fssm.kernels.laplace import Frame, approximate, score, solve_backward, whiten
from pymc_fssm.kernels.proposals import log_prior, propose_leap, propose_ridge, propose_shift
from pymc_fssm.kernels.state import (
    ACCEPTED,
    FIRST_SHIFT,
    LEAP,
    PATH_MOVE,
    RIDGE_MOVE,
    SHIFT_MOVE,
    TRIED,
    ChainBuffers,
    LaneBuffers,
    States,
    SufficientStatistics,
    Tuning,
)
from pymc_fssm.kernels.vector import fill_vector_precision

# All are assumed. They affect only how quickly the chain mixes.
PATH_ACCEPTANCE = 0.8
ROUNDING_UP = 0.75  # of the leapfrogs, since a turn that is too long loses less than a short one
# Steps of nearly fixed length do best at lower rates than Gaussian ones.
METROPOLIS_ACCEPTANCE = 0.3
SHORTEST_LOG_STEP = -12.0
LONGEST_LOG_STEP = 3.0
# A trajectory's step is shortened by up to this fraction, against resonance.
JITTER = 0.3
# So often it is cut to this fraction instead, which is short enough for a steep wall.
CAUTION_RATE = 0.1
CAUTIOUS_STEP = 0.25


class Density(NamedTuple):
    """The target's logarithm at one point of each chain, and the parts that moves reuse."""

    total: float
    without_path: float  # the part that does not involve z
    residual: float  # the data's sum of squares, at nu = 1


@routine
def _noise_precision(frame: Frame) -> float:
    return 1.0 / (frame.parameters[NU, 0] * frame.parameters[NU, 0])


@routine
def build_frame(
    frame: Frame, lanes: LaneBuffers, chains: ChainBuffers, statistics: SufficientStatistics,
    dynamics: Dynamics, size: Size, coupled: Size, width: Size,
) -> float:  # fmt: skip
    """Fit `frame` to the parameters in `chains.proposal`; return `Density.without_path`."""
    for w in range(len(width)):
        chains.column[w] = log_prior(chains.proposal[w], dynamics)
    to_lanes(chains.proposal, frame.parameters, width)
    if len(width) == 1:
        _add_surrogate(statistics, chains.proposal[0, NU, 0], chains.gram)
    total = gather(chains.column, width)
    total -= statistics.observations * math.log(frame.parameters[NU, 0])

    fill_mean(dynamics, frame.parameters, frame.mean)
    if len(coupled):
        total += fill_vector_precision(frame.parameters, frame.diagonal, frame.lower, size)
    else:
        total += fill_precision(
            frame.parameters, lanes.innovation_precision, frame.diagonal, frame.lower, size
        )

    for t in range(frame.mean.shape[0]):
        for j in range(len(size)):
            frame.centre[t, j] = lanes.reference[t, j] + lanes.pull[j] * frame.mean[t, j]
    log_determinant = approximate(
        frame, chains.gram, _noise_precision(frame), lanes.gradient, lanes.curvature, lanes.weights,
        size, coupled,
    )  # fmt: skip
    return total - log_determinant


@routine
def _add_surrogate(statistics: SufficientStatistics, noise: float, gram: Array) -> None:
    """Write the data's Gram matrices plus the surrogate's, if any, in units of this `noise`."""
    for t in range(statistics.surrogate.shape[0]):
        for i in range(gram.shape[1]):
            for k in range(gram.shape[1]):
                surrogate = noise * noise * statistics.surrogate[t, i, k]
                gram[t, i, k] = statistics.gram[t, i, k] + surrogate


@routine
def density(
    without_path: float, frame: Frame, lanes: LaneBuffers, gram: Array, size: Size, coupled: Size
) -> Density:
    """Evaluate the target at `frame.path`."""
    precision = _noise_precision(frame)
    residual, prior = score(
        frame.path, frame, gram, precision, lanes.gradient, lanes.weights, size, coupled
    )
    return Density(without_path - 0.5 * (precision * residual + prior), without_path, residual)


@routine
def _choose(accepted: bool, proposed: Density, current: Density) -> Density:
    return Density(
        where(accepted, proposed.total, current.total),
        where(accepted, proposed.without_path, current.without_path),
        where(accepted, proposed.residual, current.residual),
    )


@routine
def _decide(
    log_ratio: float, kind: int, log_steps: Array, gain: float, tally: Array, margins: Array,
    width: Size, rng: np.random.Generator,
) -> bool:  # fmt: skip
    """Accept or reject in each lane, count it, and adapt `log_steps` (W,) while `gain` is positive.

    Returns the mask of acceptance. `margins` (W,) is left positive for the same chains.
    """
    target = PATH_ACCEPTANCE if kind == PATH_MOVE else METROPOLIS_ACCEPTANCE
    longest = math.log(QUARTER_TURN) if kind == PATH_MOVE else LONGEST_LOG_STEP
    scatter(log_ratio, margins, width)
    for w in range(len(width)):
        probability = math.exp(min(margins[w], 0.0)) if abs(margins[w]) < math.inf else 0.0
        tally[w, kind, ACCEPTED] += probability
        tally[w, kind, TRIED] += 1.0
        if gain > 0.0:
            adapted = log_steps[w] + gain * (probability - target)
            log_steps[w] = min(max(adapted, SHORTEST_LOG_STEP), longest)
        margins[w] = probability - rng.random()
    return gather(margins, width) > 0.0


@routine
def _kind_of(move: int, tuning: Tuning) -> int:
    if move == 0:
        return PATH_MOVE
    return SHIFT_MOVE if move < FIRST_SHIFT + tuning.shifts.shape[1] else RIDGE_MOVE


@routine
def propose(
    move: int, states: States, chains: ChainBuffers, dynamics: Dynamics, tuning: Tuning,
    rng: np.random.Generator,
) -> None:  # fmt: skip
    """Write the parameters for the move of this number. The path's move keeps the chains' own."""
    kind = _kind_of(move, tuning)
    shift = move - FIRST_SHIFT
    ridge = shift - tuning.shifts.shape[1]
    for w in range(chains.proposal.shape[0]):
        proposal = chains.proposal[w]
        copy(states.parameters[w], proposal)
        step = math.exp(tuning.log_steps[w, move])
        if move == LEAP:
            chains.log_jacobians[w] = propose_leap(
                proposal, tuning.leap_cells[w], tuning.leap_centre[w], tuning.leap_root[w], step,
                chains.leap, rng,
            )  # fmt: skip
        elif kind == SHIFT_MOVE:
            chains.log_jacobians[w] = propose_shift(proposal, tuning.shifts[w, shift], step, rng)
        elif kind == RIDGE_MOVE:
            directions = tuning.ridges[w, ridge]
            chains.log_jacobians[w] = propose_ridge(
                proposal, ridge, directions, dynamics.free[SIGMA], step, chains.weights, rng
            )


@routine
def place_path(move: int, frame: Frame, lanes: LaneBuffers, size: Size, coupled: Size) -> None:
    """Write `frame.path`: the one with the chains' z, or for the path's move the chains' own."""
    if move > 0:
        solve_backward(frame, lanes.white, frame.path, size, coupled)
        return
    copy(frame.centre, lanes.centre)
    copy(lanes.path, frame.path)
    whiten(frame, lanes.white, size, coupled)


@routine
def move_path(
    current: Density, window: tuple[int, int], frame: Frame, lanes: LaneBuffers,
    chains: ChainBuffers, log_steps: Array, gain: float, size: Size, coupled: Size, width: Size,
    rng: np.random.Generator,
) -> Density:  # fmt: skip
    """Move the `window` of z by Hamiltonian Monte Carlo, straight after `place_path`.

    `log_steps` (W,) are the logarithms of the angles.
    """
    factor = 1.0 - JITTER * rng.random() if rng.random() > CAUTION_RATE else CAUTIOUS_STEP
    summed_angles = 0.0
    for w in range(len(width)):
        chains.column[w] = factor * math.exp(log_steps[w])
        summed_angles += chains.column[w]
        for t in range(chains.paths.shape[1]):
            for j in range(len(size)):
                chains.paths[w, t, j] = rng.standard_normal()
    angle = gather(chains.column, width)
    leapfrogs = min(int(QUARTER_TURN * len(width) / summed_angles + ROUNDING_UP), MOST_LEAPFROGS)
    to_lanes(chains.paths, lanes.momentum, width)
    copy(lanes.white, lanes.position)

    precision = _noise_precision(frame)
    log_ratio, residual, prior = follow_trajectory(
        frame, chains.gram, precision, leapfrogs, angle, lanes.position, lanes.momentum, window,
        lanes.gradient, lanes.weights, size, coupled,
    )  # fmt: skip
    total = current.without_path - 0.5 * (precision * residual + prior)

    accepted = _decide(
        log_ratio, PATH_MOVE, log_steps, gain, chains.tally, chains.column, width, rng
    )
    copy_where(accepted, frame.path, lanes.path)
    copy_where(accepted, lanes.position, lanes.white)
    return _choose(accepted, Density(total, current.without_path, residual), current)


@routine
def move_parameters(
    current: Density, proposed: Density, move: int, states: States, frame: Frame,
    lanes: LaneBuffers, chains: ChainBuffers, tuning: Tuning, gain: float, width: Size,
    rng: np.random.Generator,
) -> Density:  # fmt: skip
    """Accept or reject the parameters' move of this number, whose path is in `frame`."""
    log_ratio = proposed.total - current.total + gather(chains.log_jacobians, width)
    kind = _kind_of(move, tuning)
    log_steps = tuning.log_steps[:, move]
    accepted = _decide(log_ratio, kind, log_steps, gain, chains.tally, chains.column, width, rng)
    copy_where(accepted, frame.path, lanes.path)
    copy_where(accepted, frame.centre, lanes.centre)
    for w in range(len(width)):
        if chains.column[w] > 0.0:
            copy(chains.proposal[w], states.parameters[w])
    return _choose(accepted, proposed, current)

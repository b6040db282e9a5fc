"""Sweeps of the joint sampler: conjugate updates, HMC on the path, and moves of both.

W chains run together, one in each lane. They try the same kinds of move in the same order, which
does not depend on their states; each has its own proposals, step sizes and verdicts. A ratio that
is not finite rejects.
"""

import math
from typing import NamedTuple

import numpy as np

from pymc_fssm.arrays import Array, Flags
from pymc_fssm.kernels.autoregression import (
    NOISE,
    SCALE,
    Dynamics,
    fill_mean,
    fill_precision,
    update_noise,
    update_parameters,
)
from pymc_fssm.kernels.hamiltonian import MOST_LEAPFROGS, QUARTER_TURN, follow_trajectory
from pymc_fssm.kernels.jit import Size, kernel, routine
from pymc_fssm.kernels.lanes import gather, number_type, scatter, where
from pymc_fssm.kernels.laplace import Frame, approximate, score, solve_backward, whiten
from pymc_fssm.kernels.proposals import log_prior, propose_ridge, propose_shift
from pymc_fssm.kernels.vector import fill_vector_precision

PATH_MOVE, SHIFT_MOVE, RIDGE_MOVE = range(3)
PATH_ACCEPTANCE = 0.75
# Steps of nearly fixed length do best at lower rates than Gaussian ones.
METROPOLIS_ACCEPTANCE = 0.3


class States(NamedTuple):
    """Where a chain is. For `sweep` each field has a leading axis of chains."""

    parameters: Array  # (R, D)
    path: Array  # (T, D)
    shocks: Array  # (T,)


class Tuning(NamedTuple):
    """What warm-up learns of one chain. For `sweep` each field has a leading axis of chains."""

    reference: Array  # (T, D); Gauss-Newton starts at reference + pull * mean
    pull: Array  # (D,)
    shifts: Array  # (S, 2, R, D), the plane of each shift move
    ridges: Array  # (M, V, D + 1), V directions for each ridge move
    log_steps: Array  # (1 + S + M,): the path's, the shifts', the ridges'
    rates: Array  # (1 + S + M,), the chance that a sweep tries each move; the first chain's count


class Evidence(NamedTuple):
    """The log-likelihood of a period's weights w: -w' (gram / noise**2 + further) w / 2."""

    gram: Array  # (T, L, L)
    observations: float  # the number of cells behind it
    further: Array  # (T, L, L) in a reversible run of one chain, or (0, L, L) for none


@routine
def _copy(source: Array, target: Array) -> None:
    for t in range(source.shape[0]):
        for j in range(source.shape[1]):
            target[t, j] = source[t, j]


@routine
def _take(accepted: bool, source: Array, target: Array) -> None:
    """Copy the lanes that were `accepted`."""
    for t in range(source.shape[0]):
        for j in range(source.shape[1]):
            target[t, j] = where(accepted, source[t, j], target[t, j])


@routine
def _to_lanes(by_chain: Array, target: Array, width: Size) -> None:
    for t in range(target.shape[0]):
        for j in range(target.shape[1]):
            target[t, j] = gather(by_chain[:, t, j], width)


@routine
def _from_lanes(source: Array, by_chain: Array) -> None:
    for t in range(source.shape[0]):
        for j in range(source.shape[1]):
            scatter(source[t, j], by_chain[:, t, j])


@routine
def _decide(
    log_ratio: float, kind: int, move: int, log_steps: Array, gain: float, tally: Array,
    column: Array, width: Size, rng: np.random.Generator,
) -> bool:  # fmt: skip
    """Accept or reject in each lane, count it, and adapt the step while `gain` is positive."""
    target = PATH_ACCEPTANCE if kind == PATH_MOVE else METROPOLIS_ACCEPTANCE
    longest = math.log(QUARTER_TURN) if kind == PATH_MOVE else 3.0
    scatter(log_ratio, column)
    for w in range(column.size):
        chance = math.exp(min(column[w], 0.0)) if abs(column[w]) < math.inf else 0.0
        tally[w, kind, 0] += chance
        tally[w, kind, 1] += 1.0
        if gain > 0.0:
            adapted = log_steps[w, move] + gain * (chance - target)
            log_steps[w, move] = min(max(adapted, -12.0), longest)
        column[w] = chance - rng.random()
    return gather(column, width) > 0.0


@routine
def _sum_of_squares(path: Array, gram: Array, weights: Array) -> float:
    """Sum w' gram w over the periods; `weights` (D + 1,) is work space."""
    squares = 0.0
    for t in range(path.shape[0]):
        total = weights[0] = 1.0
        for j in range(path.shape[1]):
            weights[j + 1] = math.exp(path[t, j])
            total += weights[j + 1]
        for i in range(weights.size):
            for k in range(weights.size):
                squares += weights[i] / total * gram[t, i, k] * (weights[k] / total)
    return max(squares, 0.0)


@routine
def _conjugate_updates(
    parameters: Array, path: Array, shocks: Array, dynamics: Dynamics, reversible: bool,
    free: Flags, deviation: Array, weight: Array, rng: np.random.Generator,
) -> None:  # fmt: skip
    """Draw one chain's dynamics given its path, and leave its innovations' `weight` (T, D).

    Going through the rows forwards or backwards, by a coin, makes the whole `reversible`. `free`
    (R,) and `deviation` (T, D) are work space.
    """
    stages = free.size + 1 if reversible else 1
    backwards = reversible and rng.random() < 0.5
    for stage in range(stages):
        own = stages - 1 - stage if backwards else stage  # a row or, last, the shocks
        for row in range(free.size):
            free[row] = dynamics.free[row] and (row == own or not reversible)
        update_parameters(
            path, dynamics, free, own == stages - 1, parameters, shocks, deviation, weight, rng
        )


@routine
def _propose(
    parameters: Array, move: int, tuning: Tuning, w: int, rescale: bool, weights: Array,
    rng: np.random.Generator,
) -> float:  # fmt: skip
    """Change chain w's `parameters` by a shift or a ridge move; return the log Jacobian."""
    step, ridge = math.exp(tuning.log_steps[w, move]), move - 1 - tuning.shifts.shape[1]
    if ridge < 0:
        return propose_shift(parameters, tuning.shifts[w, move - 1], step, rng)
    return propose_ridge(parameters, ridge, tuning.ridges[w, ridge], rescale, step, weights, rng)


@routine
def _fold(evidence: Evidence, noise: float, gram: Array) -> None:
    """Add the further evidence, if there is any, to the data's, in units of this `noise`."""
    for t in range(evidence.further.shape[0]):
        for i in range(gram.shape[1]):
            for k in range(gram.shape[1]):
                gram[t, i, k] = evidence.gram[t, i, k] + noise * noise * evidence.further[t, i, k]


@routine
def _fill_prior(
    frame: Frame, dynamics: Dynamics, weight: Array, reference: Array, pull: Array, size: Size,
    coupled: Size,
) -> float:  # fmt: skip
    """Write the path's prior into `frame`, and Gauss-Newton's start; return half its log det."""
    fill_mean(dynamics, frame.parameters, frame.mean)
    for t in range(frame.mean.shape[0]):
        for j in range(len(size)):
            frame.centre[t, j] = reference[t, j] + pull[0, j] * frame.mean[t, j]
    if len(coupled):
        return fill_vector_precision(frame.parameters, frame.diagonal, frame.lower, size)
    return fill_precision(frame.parameters, weight, frame.diagonal, frame.lower, size)


@kernel
def sweep(
    sweeps: int, gain: float, reversible: bool, window: tuple[int, int], states: States,
    evidence: Evidence, dynamics: Dynamics, tuning: Tuning, size: Size, coupled: Size, width: Size,
    rng: np.random.Generator,
) -> tuple[Array, Array]:  # fmt: skip
    """Update the `states` of `width` chains in place, `sweeps` times.

    If `coupled` is not empty the path is a vector autoregression. A `reversible` run can serve as
    a Metropolis proposal. Returns the last centres (W, T, D) and, by kind of move, the summed
    acceptance probabilities and the number of tries (W, 3, 2).
    """
    (chains, periods, components), rows = states.path.shape, dynamics.free.size
    number, log_steps = number_type(width), tuning.log_steps
    # In lanes: the frame of the latest proposal, the chains' own values, and work space.
    paths = np.empty((12, periods, components), number)
    priors = np.empty((2 * periods, components, components if len(coupled) else 1), number)
    root = np.empty((periods, components, components), number)
    tables = np.empty((2, rows, components), number)
    frame = Frame(tables[0], paths[0], priors[:periods], priors[periods:], root, paths[1], paths[2])
    path, centre, white, innovation_weight = paths[3], paths[4], paths[5], paths[6]
    gradient, curvature, position, momentum = paths[7], paths[8], paths[9], paths[10]
    reference, pull = paths[11], tables[1, :1]
    weights = np.empty((periods, components + 1), number)
    # By chain.
    proposal, by_chain = np.empty(states.parameters.shape), np.empty(states.path.shape)
    chain_weight, tally = np.empty(states.path.shape), np.zeros((chains, 3, 2))
    column, jacobians, one_period = np.empty(chains), np.empty(chains), np.empty(components + 1)
    gram, free = evidence.gram.copy(), dynamics.free.copy()

    _to_lanes(states.path, path, width)
    _to_lanes(tuning.reference, reference, width)
    _to_lanes(tuning.pull[:, None], pull, width)
    residual = constant = current = precision = path[0, 0]  # for its type; move -1 sets them
    for done in range(sweeps + reversible):
        for w in range(chains):
            own = states.parameters[w]
            if not len(coupled):
                _conjugate_updates(
                    own, states.path[w], states.shocks[w], dynamics, reversible, free, by_chain[w],
                    chain_weight[w], rng,
                )  # fmt: skip
            if reversible and dynamics.free[NOISE]:
                squares = _sum_of_squares(states.path[w], evidence.gram, one_period)
                update_noise(squares, evidence.observations, dynamics, own, rng)
        if done == sweeps:  # a reversible run ends as it began
            break
        _to_lanes(chain_weight, innovation_weight, width)
        # Move 0 is HMC on the path and the others propose parameters. Move -1 fits the frame to
        # the chains' own parameters, which begins a sweep and which HMC needs just before it.
        moves, backwards = log_steps.shape[1], reversible and rng.random() < 0.5
        for turn in range(-1, moves + backwards):
            move = turn
            if backwards and turn >= 0:
                move = moves - 1 - turn if turn < moves - 1 else turn - moves
            if move > 0 and rng.random() > tuning.rates[0, move]:
                continue
            if move == 0:
                # Jittered against resonance, and now and then short enough for a steep wall.
                jitter, total = 1.0 - 0.3 * rng.random() if rng.random() > 0.1 else 0.25, 0.0
                for w in range(chains):
                    column[w] = jitter * math.exp(log_steps[w, 0])
                    total += column[w]
                    for t in range(periods):
                        for j in range(len(size)):
                            by_chain[w, t, j] = rng.standard_normal()
                leapfrogs = min(int(QUARTER_TURN * chains / total + 0.5), MOST_LEAPFROGS)
                _to_lanes(by_chain, momentum, width)
                _copy(white, position)
                log_ratio, new_residual, prior = follow_trajectory(
                    frame, gram, precision, leapfrogs, gather(column, width), position, momentum,
                    window, gradient, weights, size, coupled,
                )  # fmt: skip
                proposed = constant - 0.5 * (precision * new_residual + prior)
            else:
                for w in range(chains):
                    _copy(states.parameters[w], proposal[w])
                    jacobians[w] = 0.0
                    if move > 0:
                        rescale = dynamics.free[SCALE]
                        jacobians[w] = _propose(
                            proposal[w], move, tuning, w, rescale, one_period, rng
                        )
                    column[w] = log_prior(proposal[w], dynamics)
                _to_lanes(proposal, frame.parameters, width)
                _fold(evidence, proposal[0, NOISE, 0], gram)
                noise = frame.parameters[NOISE, 0]
                precision = 1.0 / (noise * noise)
                # The part of the log density that does not involve z.
                constant = gather(column, width) - evidence.observations * math.log(noise)
                constant += _fill_prior(
                    frame, dynamics, innovation_weight, reference, pull, size, coupled
                )
                constant -= approximate(
                    frame, gram, precision, gradient, curvature, weights, size, coupled
                )
                if move < 0:
                    _copy(path, frame.path)
                    whiten(frame, white, size, coupled)
                else:
                    solve_backward(frame, white, frame.path, size, coupled)
                new_residual, prior = score(
                    frame.path, frame, gram, precision, gradient, weights, size, coupled
                )
                proposed = constant - 0.5 * (precision * new_residual + prior)
                log_ratio = proposed - current + gather(jacobians, width)
            if move < 0:
                current, residual = proposed, new_residual
                _copy(frame.centre, centre)
                continue
            kind = min(move, SHIFT_MOVE) if move <= tuning.shifts.shape[1] else RIDGE_MOVE
            accepted = _decide(log_ratio, kind, move, log_steps, gain, tally, column, width, rng)
            current = where(accepted, proposed, current)
            residual = where(accepted, new_residual, residual)
            _take(accepted, frame.path, path)
            _take(accepted, frame.centre if move else position, centre if move else white)
            for w in range(chains):
                if move and column[w] > 0.0:
                    _copy(proposal[w], states.parameters[w])
        _from_lanes(path, states.path)
        scatter(residual, column)
        for w in range(chains if dynamics.free[NOISE] and not reversible else 0):
            update_noise(column[w], evidence.observations, dynamics, states.parameters[w], rng)
    _from_lanes(centre, by_chain)
    return by_chain, tally

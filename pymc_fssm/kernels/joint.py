"""One sweep of the joint sampler: conjugate updates, HMC on the path, and moves of both.

Every acceptance test has the form ``log(uniform) < ratio``, so NaN rejects.
"""

import math
from typing import NamedTuple

import numpy as np

from pymc_fssm.arrays import Array, Flags
from pymc_fssm.kernels.autoregression import (
    NOISE,
    PERSISTENCE,
    SCALE,
    Dynamics,
    fill_mean,
    start_factor,
    update_noise,
    update_parameters,
)
from pymc_fssm.kernels.jit import Size, kernel, routine
from pymc_fssm.kernels.laplace import (
    Frame,
    approximate,
    score,
    solve_backward,
    solve_forward,
    whiten,
)
from pymc_fssm.kernels.proposals import log_prior, propose_ridge, propose_shift
from pymc_fssm.kernels.vector import fill_vector_precision

PATH_MOVE, SHIFT_MOVE, RIDGE_MOVE = range(3)
QUARTER_TURN = 0.5 * math.pi  # takes a standard normal z to an independent one
MOST_LEAPFROGS = 6
PATH_ACCEPTANCE = 0.75
# Steps of nearly fixed length do best at lower rates than Gaussian ones.
METROPOLIS_ACCEPTANCE = 0.3


class Tuning(NamedTuple):
    """What warm-up learns."""

    reference: Array  # (T, D); Gauss-Newton starts at reference + pull * mean
    pull: Array  # (D,)
    shifts: Array  # (S, 2, R, D), the plane of each shift move
    ridges: Array  # (M, V, D + 1), V directions for each ridge move
    log_steps: Array  # (1 + S + M,): the path's, the shifts', the ridges'
    rates: Array  # (1 + S + M,), the chance that a sweep tries each move


class Evidence(NamedTuple):
    """The log-likelihood of a period's weights w: -w' (gram / noise**2 + further) w / 2."""

    gram: Array  # (T, L, L)
    observations: float  # the number of cells behind it
    further: Array  # (T, L, L) in a reversible run, or (0, L, L) for none


class Buffers(NamedTuple):
    """Work space for a sweep; the arrays are (T, D) unless marked."""

    gradient: Array
    curvature: Array
    momentum: Array
    white: Array  # z, the current path in the current frame
    position: Array  # z, along a trajectory
    innovation_precision: Array  # relative, with the shocks divided out
    weights: Array  # (T, D + 1)
    gram: Array  # (T, L, L), the data's with the further evidence
    free: Flags  # (R,), the rows of one conjugate update


@routine
def _copy(source: Array, target: Array) -> None:
    for t in range(source.shape[0]):
        for j in range(source.shape[1]):
            target[t, j] = source[t, j]


@routine
def _fill_precision(frame: Frame, weight: Array, size: Size) -> float:
    """Write the AR(1) prior's precision; return the parameters' part of half its log det."""
    periods, log_root = frame.mean.shape[0], 0.0
    for j in range(len(size)):
        persistence, scale = frame.parameters[PERSISTENCE, j], frame.parameters[SCALE, j]
        unit, following = 1.0 / (scale * scale), 0.0
        for t in range(periods - 1, -1, -1):
            own = unit * weight[t, j]
            frame.diagonal[t, j, j] = own + persistence * persistence * following
            frame.lower[t, j, j] = -persistence * own
            following = own
        frame.diagonal[0, j, j] += following * (start_factor(persistence) - 1.0)
        log_root += 0.5 * math.log(start_factor(persistence)) - periods * math.log(scale)
    return log_root


@routine
def _inner(left: Array, right: Array) -> float:
    total = 0.0
    for t in range(left.shape[0]):
        for j in range(left.shape[1]):
            total += left[t, j] * right[t, j]
    return total


@routine
def _hamiltonian_path(
    frame: Frame, gram: Array, precision: float, angle: float, buffers: Buffers, out: Array,
    size: Size, coupled: Size, rng: np.random.Generator,
) -> tuple[float, float, float]:  # fmt: skip
    """Run HMC in z from `buffers.white` to `buffers.position`, and write the new path into `out`.

    The standard normal part of the target is followed exactly, by rotation; only what the
    approximation misses kicks the momentum. Returns the log acceptance ratio and both sums
    of squares.
    """
    force, momentum, position = buffers.gradient, buffers.momentum, buffers.position
    weights = buffers.weights
    _copy(buffers.white, position)
    for t in range(position.shape[0]):
        for j in range(len(size)):
            momentum[t, j] = rng.standard_normal()
    leapfrogs = min(int(QUARTER_TURN / angle + 0.5), MOST_LEAPFROGS)
    cosine, sine = math.cos(angle), math.sin(angle)
    before = _inner(momentum, momentum)
    residual = prior = 0.0
    _copy(frame.path, out)
    for leapfrog in range(leapfrogs + 1):
        residual, prior = score(out, frame, gram, precision, force, weights, size, coupled)
        if leapfrog == 0:
            before += precision * residual + prior
        solve_forward(frame, force, size, coupled)
        kick = angle if 0 < leapfrog < leapfrogs else 0.5 * angle
        for t in range(position.shape[0]):
            for j in range(len(size)):
                z = position[t, j]
                kicked = momentum[t, j] + kick * (force[t, j] + z)
                momentum[t, j] = cosine * kicked - sine * z if leapfrog < leapfrogs else kicked
                position[t, j] = cosine * z + sine * kicked if leapfrog < leapfrogs else z
        if leapfrog < leapfrogs:
            solve_backward(frame, position, out, size, coupled)
    after = _inner(momentum, momentum) + precision * residual + prior
    return 0.5 * (before - after), residual, prior


@routine
def _decide(
    log_ratio: float, kind: int, move: int, log_steps: Array, gain: float, tally: Array,
    rng: np.random.Generator,
) -> bool:  # fmt: skip
    """Accept or reject, count it, and adapt the move's step while `gain` is positive."""
    chance = math.exp(min(log_ratio, 0.0)) if abs(log_ratio) < math.inf else 0.0
    tally[kind, 0] += chance
    tally[kind, 1] += 1.0
    if gain > 0.0:
        target = PATH_ACCEPTANCE if kind == PATH_MOVE else METROPOLIS_ACCEPTANCE
        longest = math.log(QUARTER_TURN) if kind == PATH_MOVE else 3.0
        log_steps[move] = min(max(log_steps[move] + gain * (chance - target), -12.0), longest)
    return rng.random() < chance


@kernel  # not a routine, which may not return arrays
def _frame(parameters: Array, blocks: Array, paths: Array) -> Frame:
    """Lay a frame over `blocks` (3, T, D, D) and `paths` (3, T, D)."""
    return Frame(
        parameters=parameters, diagonal=blocks[0], lower=blocks[1], root=blocks[2], mean=paths[0],
        centre=paths[1], path=paths[2],
    )  # fmt: skip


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
    frame: Frame, evidence: Evidence, dynamics: Dynamics, buffers: Buffers, reversible: bool,
    coupled: Size, rng: np.random.Generator,
) -> None:  # fmt: skip
    """Draw the parameters given the path, all but the noise unless the run is `reversible`.

    Going through the rows forwards or backwards, by a coin, makes the whole reversible.
    """
    stages, free = dynamics.free.size + 1 if reversible else 1, buffers.free
    backwards = reversible and rng.random() < 0.5
    for stage in range(0 if len(coupled) else stages):
        own = stages - 1 - stage if backwards else stage  # a row or, last, the shocks
        for row in range(free.size):
            free[row] = dynamics.free[row] and (row == own or not reversible)
        update_parameters(
            frame.path, dynamics, free, own == stages - 1, frame.parameters, buffers.gradient,
            buffers.innovation_precision, rng,
        )  # fmt: skip
    if reversible and dynamics.free[NOISE]:
        residual = _sum_of_squares(frame.path, evidence.gram, buffers.weights[0])
        update_noise(residual, evidence.observations, dynamics, frame.parameters, rng)


@routine
def _rebuild(
    frame: Frame, evidence: Evidence, dynamics: Dynamics, tuning: Tuning, buffers: Buffers,
    size: Size, coupled: Size,
) -> float:  # fmt: skip
    """Fit `frame` to its parameters; return the log density's part that does not involve z."""
    noise, parameters = frame.parameters[NOISE, 0], frame.parameters
    constant = log_prior(parameters, dynamics) - evidence.observations * math.log(noise)
    fill_mean(dynamics, parameters, frame.mean)
    if len(coupled):
        constant += fill_vector_precision(parameters, frame.diagonal, frame.lower, size)
    else:
        constant += _fill_precision(frame, buffers.innovation_precision, size)
    for t in range(frame.mean.shape[0]):
        for j in range(len(size)):
            frame.centre[t, j] = tuning.reference[t, j] + tuning.pull[j] * frame.mean[t, j]
    _fold(evidence, noise, buffers.gram)
    return constant - approximate(
        frame, buffers.gram, 1.0 / (noise * noise), buffers.gradient, buffers.curvature,
        buffers.weights, size, coupled,
    )  # fmt: skip


@routine
def _fold(evidence: Evidence, noise: float, gram: Array) -> None:
    """Add the further evidence, if there is any, to the data's, in units of this `noise`."""
    for t in range(evidence.further.shape[0]):
        for i in range(gram.shape[1]):
            for k in range(gram.shape[1]):
                gram[t, i, k] = evidence.gram[t, i, k] + noise * noise * evidence.further[t, i, k]


@kernel
def sweep(
    sweeps: int, gain: float, reversible: bool, parameters: Array, path: Array, evidence: Evidence,
    dynamics: Dynamics, tuning: Tuning, size: Size, coupled: Size, rng: np.random.Generator,
) -> tuple[Array, Array]:  # fmt: skip
    """Update `parameters` (R, D) and `path` (T, D) in place, `sweeps` times.

    If `coupled` is not empty the path is a vector autoregression. A `reversible` run can serve as
    a Metropolis proposal. Returns the last centre (T, D) and, by kind of move, the summed
    acceptance probabilities and the number of tries (3, 2).
    """
    periods, components = path.shape
    table, by_period = np.empty((2, *parameters.shape)), np.empty((12, periods, components))
    blocks, tally = np.zeros((2, 3, periods, components, components)), np.zeros((3, 2))
    frame = _frame(table[0], blocks[0], by_period[:3])
    spare = _frame(table[1], blocks[1], by_period[3:6])
    buffers = Buffers(
        gradient=by_period[6], curvature=by_period[7], momentum=by_period[8], white=by_period[9],
        position=by_period[10], innovation_precision=by_period[11],
        weights=np.empty((periods, components + 1)), gram=evidence.gram.copy(),
        free=dynamics.free.copy(),
    )  # fmt: skip
    log_steps, shifts = tuning.log_steps, tuning.shifts.shape[0]
    _copy(parameters, frame.parameters)
    _copy(path, frame.path)
    residual, constant, current = math.nan, 0.0, 0.0
    for done in range(sweeps + reversible):
        _conjugate_updates(frame, evidence, dynamics, buffers, reversible, coupled, rng)
        if done == sweeps:  # a reversible run ends as it began
            break
        backwards = reversible and rng.random() < 0.5
        # Turn -1 rebuilds the current frame. Move 0 is HMC in it; the others propose a new one.
        for turn in range(-1, log_steps.size):
            move = log_steps.size - 1 - turn if backwards and turn >= 0 else turn
            if move > 0 and rng.random() > tuning.rates[move]:
                continue
            step, jacobian = math.exp(log_steps[max(move, 0)]), 0.0
            if move == 0:
                # Jittered against resonance, and now and then short enough for a steep wall.
                angle = step * (1.0 - 0.3 * rng.random() if rng.random() > 0.1 else 0.25)
                noise = frame.parameters[NOISE, 0]
                precision = 1.0 / (noise * noise)
                _fold(evidence, noise, buffers.gram)
                log_ratio, new_residual, prior = _hamiltonian_path(
                    frame, buffers.gram, precision, angle, buffers, spare.path, size, coupled, rng
                )
                if _decide(log_ratio, PATH_MOVE, move, log_steps, gain, tally, rng):
                    _copy(spare.path, frame.path)
                    _copy(buffers.position, buffers.white)
                    residual = new_residual
                    current = constant - 0.5 * (precision * residual + prior)
                continue
            _copy(frame.parameters, spare.parameters)
            if 0 < move <= shifts:
                jacobian = propose_shift(spare.parameters, tuning.shifts[move - 1], step, rng)
            elif move > shifts:
                ridge = move - 1 - shifts
                jacobian = propose_ridge(
                    spare.parameters, ridge, tuning.ridges[ridge], dynamics.free[SCALE], step,
                    buffers.weights[0], rng,
                )  # fmt: skip
            new_constant, proposed, new_residual = math.nan, math.nan, math.nan
            if abs(jacobian) < math.inf:
                new_constant = _rebuild(spare, evidence, dynamics, tuning, buffers, size, coupled)
                if move < 0:
                    _copy(frame.path, spare.path)
                    whiten(spare, buffers.white, size, coupled)
                else:
                    solve_backward(spare, buffers.white, spare.path, size, coupled)
                noise = spare.parameters[NOISE, 0]
                precision = 1.0 / (noise * noise)
                new_residual, prior = score(
                    spare.path, spare, buffers.gram, precision, buffers.gradient, buffers.weights,
                    size, coupled,
                )  # fmt: skip
                proposed = new_constant - 0.5 * (precision * new_residual + prior)
            kind = SHIFT_MOVE if move <= shifts else RIDGE_MOVE
            log_ratio = proposed - current + jacobian
            if move < 0 or _decide(log_ratio, kind, move, log_steps, gain, tally, rng):
                frame, spare = spare, frame
                constant, current, residual = new_constant, proposed, new_residual
        if dynamics.free[NOISE] and not reversible:
            update_noise(residual, evidence.observations, dynamics, frame.parameters, rng)
    _copy(frame.parameters, parameters)
    _copy(frame.path, path)
    return frame.centre, tally

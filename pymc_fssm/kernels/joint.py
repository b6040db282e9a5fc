"""One sweep of the joint sampler: conjugate updates, HMC on the path, and moves of both.

Every acceptance test has the form ``log(uniform) < ratio``, so NaN rejects.
"""

import math
from typing import NamedTuple

import numpy as np

from pymc_fssm.arrays import Array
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


class Buffers(NamedTuple):
    """Work space for a sweep; all but `weights` are (T, D)."""

    gradient: Array
    curvature: Array
    momentum: Array
    white: Array  # z, the current path in the current frame
    position: Array  # z, along a trajectory
    innovation_precision: Array  # relative, with the shocks divided out
    weights: Array  # (T, D + 1)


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


@kernel
def sweep(
    sweeps: int, gain: float, parameters: Array, path: Array, gram: Array, observations: float,
    dynamics: Dynamics, tuning: Tuning, blocks: Array, size: Size, coupled: Size,
    rng: np.random.Generator,
) -> tuple[Array, Array]:  # fmt: skip
    """Update `parameters` (R, D) and `path` (T, D) in place, `sweeps` times.

    `blocks` (2, 3, T, D, D) holds two frames' diagonal, lower and root. If `coupled` is not
    empty the caller has put a vector autoregression's precision there, and it stays fixed.
    Returns the last centre (T, D) and, by kind of move, the summed acceptance probabilities
    and the number of tries (3, 2).
    """
    periods, components = path.shape
    table, by_period = np.empty((2, *parameters.shape)), np.empty((12, periods, components))
    weights, tally = np.empty((periods, components + 1)), np.zeros((3, 2))
    frame = _frame(table[0], blocks[0], by_period[:3])
    spare = _frame(table[1], blocks[1], by_period[3:6])
    buffers = Buffers(
        gradient=by_period[6], curvature=by_period[7], momentum=by_period[8], white=by_period[9],
        position=by_period[10], innovation_precision=by_period[11], weights=weights,
    )  # fmt: skip
    white, log_steps, shifts = buffers.white, tuning.log_steps, tuning.shifts.shape[0]
    _copy(parameters, frame.parameters)
    _copy(path, frame.path)
    residual, constant, current = math.nan, 0.0, 0.0
    for _ in range(sweeps):
        if len(coupled) == 0:
            update_parameters(
                frame.path,
                dynamics,
                frame.parameters,
                buffers.gradient,
                buffers.innovation_precision,
                rng,
            )
        # Move 0 rebuilds the current frame and runs HMC in it; the others propose a new one.
        for move in range(log_steps.size):
            if move > 0 and rng.random() > tuning.rates[move]:
                continue
            step, jacobian = math.exp(log_steps[move]), 0.0
            _copy(frame.parameters, spare.parameters)
            if 0 < move <= shifts:
                jacobian = propose_shift(spare.parameters, tuning.shifts[move - 1], step, rng)
            elif move > shifts:
                ridge = move - 1 - shifts
                jacobian = propose_ridge(
                    spare.parameters, ridge, tuning.ridges[ridge], dynamics.free[SCALE], step,
                    weights[0], rng,
                )  # fmt: skip
            log_ratio, proposed, new_residual = math.nan, math.nan, math.nan
            noise = spare.parameters[NOISE, 0]
            precision = 1.0 / (noise * noise)
            if abs(jacobian) < math.inf:
                constant = log_prior(spare.parameters, dynamics) - observations * math.log(noise)
                fill_mean(dynamics, spare.parameters, spare.mean)
                if len(coupled) == 0:
                    constant += _fill_precision(spare, buffers.innovation_precision, size)
                for t in range(periods):
                    for j in range(len(size)):
                        start = tuning.reference[t, j] + tuning.pull[j] * spare.mean[t, j]
                        spare.centre[t, j] = start
                constant -= approximate(
                    spare,
                    gram,
                    precision,
                    buffers.gradient,
                    buffers.curvature,
                    weights,
                    size,
                    coupled,
                )
                if move == 0:
                    _copy(frame.path, spare.path)
                    whiten(spare, white, size, coupled)
                else:
                    solve_backward(spare, white, spare.path, size, coupled)
                new_residual, prior = score(
                    spare.path, spare, gram, precision, buffers.gradient, weights, size, coupled
                )
                proposed = constant - 0.5 * (precision * new_residual + prior)
                log_ratio = proposed - current + jacobian
            kind = SHIFT_MOVE if move <= shifts else RIDGE_MOVE
            if move == 0 or _decide(log_ratio, kind, move, log_steps, gain, tally, rng):
                frame, spare = spare, frame
                current, residual = proposed, new_residual
            if move == 0:
                # Jittered against resonance, and now and then short enough for a steep wall.
                angle = step * (1.0 - 0.3 * rng.random() if rng.random() > 0.1 else 0.25)
                log_ratio, new_residual, prior = _hamiltonian_path(
                    frame, gram, precision, angle, buffers, spare.path, size, coupled, rng
                )
                if _decide(log_ratio, PATH_MOVE, move, log_steps, gain, tally, rng):
                    _copy(spare.path, frame.path)
                    _copy(buffers.position, white)
                    residual = new_residual
                    current = constant - 0.5 * (precision * residual + prior)
        if dynamics.free[NOISE]:
            update_noise(residual, observations, dynamics, frame.parameters, rng)
    _copy(frame.parameters, parameters)
    _copy(frame.path, path)
    return frame.centre, tally

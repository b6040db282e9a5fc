"""Sweeps of the joint sampler. One sweep is:

1. conjugate updates of the dynamics, given the path;
2. Hamiltonian Monte Carlo on the whitened path;
3. a leap, and shift and ridge moves of the parameters, which carry the path along;
4. the conjugate update of the noise.

Steps 1 and 3 interweave a centred and a non-centred form (Yu and Meng 2011). A *reversible* sweep
goes through its parts forwards or backwards by a coin, and a run of them ends as it began, with
the conjugate updates. Such a run can serve as a Metropolis proposal.

W chains run together, one in each lane. They try the same kinds of move in the same order, which
does not depend on their states; each has its proposals, step sizes and decisions to itself.
"""

import math

import numpy as np

from pymc_fssm.arrays import Array
from pymc_fssm.kernels.autoregression import NU, Dynamics, update_noise, update_parameters
from pymc_fssm.kernels.jit import Size, kernel, routine
from pymc_fssm.kernels.lanes import from_lanes, gather, scatter, to_lanes
from pymc_fssm.kernels.moves import (
    Density,
    build_frame,
    density,
    move_parameters,
    move_path,
    place_path,
    propose,
)
from pymc_fssm.kernels.state import (
    ChainBuffers,
    States,
    SufficientStatistics,
    Tuning,
    new_chain_buffers,
    new_frame,
    new_lane_buffers,
)


@routine
def _sum_of_squares(path: Array, gram: Array, odds: Array) -> float:
    """Sum w' gram w over the periods; `odds` (L,) is work space."""
    squares = 0.0
    odds[0] = 1.0
    for t in range(path.shape[0]):
        total = 1.0
        for j in range(path.shape[1]):
            odds[j + 1] = math.exp(path[t, j])
            total += odds[j + 1]
        for i in range(odds.size):
            for k in range(odds.size):
                squares += odds[i] / total * gram[t, i, k] * (odds[k] / total)
    return max(squares, 0.0)


@routine
def _update_dynamics(
    reversible: bool, states: States, chains: ChainBuffers, dynamics: Dynamics,
    rng: np.random.Generator,
) -> None:  # fmt: skip
    """Draw each chain's dynamics given its path, and leave its `innovation_precision` up to date.

    If `reversible`, each row of the parameters has a stage to itself, and the variance scales last.
    """
    rows = dynamics.free.size
    stages = rows + 1 if reversible else 1
    backwards = reversible and rng.random() < 0.5
    for turn in range(stages):
        stage = stages - 1 - turn if backwards else turn
        with_variance_scales = stage == stages - 1
        if not with_variance_scales and (stage == NU or not dynamics.free[stage]):
            continue
        for row in range(rows):
            chains.free[row] = dynamics.free[row] and (row == stage or not reversible)
        for w in range(states.path.shape[0]):
            update_parameters(
                states.path[w], dynamics, chains.free, with_variance_scales, states.parameters[w],
                states.variance_scales[w], chains.paths[w], chains.innovation_precision[w], rng,
            )  # fmt: skip


@routine
def _update_noise(
    residuals: Array, states: States, statistics: SufficientStatistics, dynamics: Dynamics,
    rng: np.random.Generator,
) -> None:  # fmt: skip
    """Draw each chain's noise, given its sum of squares in `residuals` (W,)."""
    for w in range(residuals.size):
        update_noise(residuals[w], statistics.observations, dynamics, states.parameters[w], rng)


@kernel
def sweep(
    sweeps: int, gain: float, reversible: bool, window: tuple[int, int], states: States,
    statistics: SufficientStatistics, dynamics: Dynamics, tuning: Tuning, size: Size, coupled: Size,
    width: Size, rng: np.random.Generator,
) -> tuple[Array, Array]:  # fmt: skip
    """Update the `states` of `width` chains in place, `sweeps` times.

    Step sizes adapt at this `gain`. The path's move takes the periods in `window`, and is left out
    if there are none. If `coupled` is not empty the path is a vector autoregression. Only a single
    chain can be `reversible`. Returns the centres (W, T, D) of the last approximation, and the
    tally (W, 3, 2) of the moves.
    """
    # Tests of the width are made when compiling, and spare the lanes half of that work.
    reversible = reversible and len(width) == 1
    frame = new_frame(states, coupled, width)
    lanes = new_lane_buffers(states, tuning, width)
    chains = new_chain_buffers(states, statistics, dynamics)
    moves = tuning.log_steps.shape[1]
    path_steps = tuning.log_steps[:, 0]
    moves_path = window[0] < window[1]
    unset = gather(chains.column, width)  # it gives the type; a sweep's first turn sets the values
    current = Density(unset, unset, unset)

    for done in range(sweeps + reversible):
        if not len(coupled):  # a vector autoregression has no conjugate prior
            _update_dynamics(reversible, states, chains, dynamics, rng)
        if len(width) == 1 and reversible and dynamics.free[NU]:
            chains.column[0] = _sum_of_squares(states.path[0], statistics.gram, chains.weights)
            _update_noise(chains.column, states, statistics, dynamics, rng)
        if done == sweeps:  # a reversible run ends as it began
            break

        to_lanes(chains.innovation_precision, lanes.innovation_precision, width)
        backwards = reversible and rng.random() < 0.5
        # Backwards, the first turn only finds z, and the path moves in a further one.
        for turn in range(moves + (backwards and moves_path)):
            move = (moves - turn) % moves if backwards else turn
            if move > 0 and rng.random() > tuning.rates[0, move]:
                continue
            # All moves share these four calls, since each is compiled as a copy of its routine.
            propose(move, states, chains, dynamics, tuning, rng)
            without_path = build_frame(
                frame, lanes, chains, statistics, dynamics, size, coupled, width
            )
            place_path(move, frame, lanes, size, coupled)
            reached = density(without_path, frame, lanes, chains.gram, size, coupled)
            if move > 0:
                current = move_parameters(
                    current, reached, move, states, frame, lanes, chains, tuning, gain, width, rng
                )
            elif moves_path and (turn > 0 or not backwards):
                current = move_path(
                    reached, window, frame, lanes, chains, path_steps, gain, size, coupled, width,
                    rng,
                )  # fmt: skip
            else:
                current = reached

        from_lanes(lanes.path, states.path, width)
        if dynamics.free[NU] and not reversible:
            scatter(current.residual, chains.column, width)
            _update_noise(chains.column, states, statistics, dynamics, rng)
    from_lanes(lanes.centre, chains.paths, width)
    return chains.paths, chains.tally

"""Carry a path from one surrogate of a user's terms to another.

Each surrogate gives a centre m and a root C, as in `kernels.moves`. The path keeps its z:

    u_new = m_new + C_new'^-1 C_old' (u_old - m_old)
"""

from pymc_fssm.arrays import Array
from pymc_fssm.kernels.autoregression import Dynamics
from pymc_fssm.kernels.jit import Size, kernel
from pymc_fssm.kernels.lanes import copy, from_lanes
from pymc_fssm.kernels.moves import build_frame, density, place_path
from pymc_fssm.kernels.state import (
    States,
    SufficientStatistics,
    Tuning,
    new_chain_buffers,
    new_frame,
    new_lane_buffers,
)


@kernel
def carry_path(
    old: Array, new: Array, states: States, statistics: SufficientStatistics, dynamics: Dynamics,
    tuning: Tuning, size: Size, coupled: Size,
) -> float:  # fmt: skip
    """Move one chain's path in place, from the surrogate `old` (T, L, L) to the `new`.

    Returns the change in the block's log density with the surrogate's, plus the log Jacobian.
    """
    width = (0,)
    frame = new_frame(states, coupled, width)
    lanes = new_lane_buffers(states, tuning, width)
    chains = new_chain_buffers(states, statistics, dynamics)
    copy(states.parameters[0], chains.proposal[0])
    scales = states.variance_scales[0]
    for t in range(states.path.shape[1]):
        for j in range(len(size)):
            lanes.innovation_precision[t, j] = dynamics.precision[t, j] / scales[t]

    change = 0.0
    # The first turn finds z, and the second the path that has it.
    for turn in range(2):
        surrogate = new if turn else old
        guided = SufficientStatistics(statistics.gram, statistics.observations, surrogate)
        without_path = build_frame(frame, lanes, chains, guided, dynamics, size, coupled, width)
        place_path(turn, frame, lanes, size, coupled)
        reached = density(without_path, frame, lanes, chains.gram, size, coupled).total
        change += reached if turn else -reached
    from_lanes(frame.path, states.path, width)
    return change

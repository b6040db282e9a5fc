"""What the joint sampler works on: its chains, their data and tuning, and its work space.

There are W chains, T periods, D components, L = D + 1 curves and R rows of parameters.
"""

from typing import NamedTuple

import numpy as np

from pymc_fssm.arrays import Array, Flags, Integers
from pymc_fssm.kernels.autoregression import Dynamics
from pymc_fssm.kernels.jit import Size, allocating
from pymc_fssm.kernels.lanes import number_type, to_lanes
from pymc_fssm.kernels.laplace import Frame

# Assumed, as PyMC's usual number of chains.
# Fewer chains run in as many lanes, which costs no more and spares compiling another width.
LANES = 4

# The kinds of move, which are the rows of a tally, and its columns. A leap counts as a shift.
PATH_MOVE, SHIFT_MOVE, RIDGE_MOVE = range(3)
ACCEPTED, TRIED = range(2)
LEAP, FIRST_SHIFT = 1, 2  # the numbers of moves; see `Tuning`


class States(NamedTuple):
    """Where a chain is. For `sweep` each field has a leading axis of chains."""

    parameters: Array  # (R, D)
    path: Array  # (T, D)
    variance_scales: Array  # (T,)


class Tuning(NamedTuple):
    """What warm-up learns of one chain. For `sweep` each field has a leading axis of chains.

    The moves are numbered: the path's is 0, the leap is 1, and then come S shift moves and M ridge
    moves.
    """

    reference: Array  # (T, D); Gauss-Newton starts at reference + pull * mean
    pull: Array  # (D,)
    leap_cells: Integers  # (N,), of the flattened parameter table
    leap_centre: Array  # (N,), their mean on the unbounded scales
    leap_root: Array  # (N, N), the lower factor of their covariance there
    shifts: Array  # (S, 2, R, D), the plane of each shift move
    ridges: Array  # (M, V, L), V directions for each ridge move
    log_steps: Array  # (2 + S + M,)
    rates: Array  # (2 + S + M,), how often a sweep tries each move; the first chain's count


class SufficientStatistics(NamedTuple):
    """The log-likelihood of a period's weights w is -w' (gram / nu**2 + surrogate) w / 2."""

    gram: Array  # (T, L, L), of the standardised gaps between the data and the basis curves
    observations: float  # the number of cells behind it
    surrogate: Array  # (T, L, L), for a user's terms in a reversible run of one chain; or (0, L, L)


class LaneBuffers(NamedTuple):
    """Work space in which each number holds all the chains."""

    path: Array  # (T, D), where the chains are
    white: Array  # (T, D), the same in the coordinates z
    centre: Array  # (T, D), of the approximation at the chains' parameters
    reference: Array  # (T, D), from the tuning
    pull: Array  # (D,), from the tuning
    innovation_precision: Array  # (T, D), relative
    position: Array  # (T, D), a trajectory's z
    momentum: Array  # (T, D)
    gradient: Array  # (T, D)
    curvature: Array  # (T, D)
    weights: Array  # (T, L)


class ChainBuffers(NamedTuple):
    """Work space of plain numbers."""

    proposal: Array  # (W, R, D), of parameters
    leap: Array  # (R * D,), for `propose_leap`
    paths: Array  # (W, T, D)
    innovation_precision: Array  # (W, T, D), relative
    column: Array  # (W,), on its way to or from the lanes
    log_jacobians: Array  # (W,), of the proposals
    tally: Array  # (W, 3, 2): by kind of move, the summed acceptance probabilities and the tries
    gram: Array  # (T, L, L), with the surrogate added
    weights: Array  # (L,)
    free: Flags  # (R,), the rows of the present conjugate update


@allocating
def new_frame(states: States, coupled: Size, width: Size) -> Frame:
    """Allocate the approximation of the chains' latest proposal, in lanes."""
    _, periods, components = states.path.shape
    number = number_type(width)
    block = (periods, components, components if len(coupled) else 1)
    return Frame(
        parameters=np.empty((states.parameters.shape[1], components), number),
        mean=np.empty((periods, components), number),
        diagonal=np.empty(block, number),
        lower=np.empty(block, number),
        root=np.empty((periods, components, components), number),
        centre=np.empty((periods, components), number),
        path=np.empty((periods, components), number),
    )


@allocating
def new_lane_buffers(states: States, tuning: Tuning, width: Size) -> LaneBuffers:
    """Allocate the work space, and load the chains' paths and tuning into it."""
    _, periods, components = states.path.shape
    number = number_type(width)
    lanes = LaneBuffers(
        path=np.empty((periods, components), number),
        white=np.empty((periods, components), number),
        centre=np.empty((periods, components), number),
        reference=np.empty((periods, components), number),
        pull=np.empty(components, number),
        innovation_precision=np.empty((periods, components), number),
        position=np.empty((periods, components), number),
        momentum=np.empty((periods, components), number),
        gradient=np.empty((periods, components), number),
        curvature=np.empty((periods, components), number),
        weights=np.empty((periods, components + 1), number),
    )
    to_lanes(states.path, lanes.path, width)
    to_lanes(tuning.reference, lanes.reference, width)
    to_lanes(tuning.pull, lanes.pull, width)
    return lanes


@allocating
def new_chain_buffers(
    states: States, statistics: SufficientStatistics, dynamics: Dynamics
) -> ChainBuffers:
    """Allocate the work space."""
    chains, _, components = states.path.shape
    return ChainBuffers(
        proposal=np.empty(states.parameters.shape),
        leap=np.empty(dynamics.free.size * components),
        paths=np.empty(states.path.shape),
        innovation_precision=np.empty(states.path.shape),
        column=np.empty(chains),
        log_jacobians=np.empty(chains),
        tally=np.zeros((chains, 3, 2)),
        gram=statistics.gram.copy(),
        weights=np.empty(components + 1),
        free=dynamics.free.copy(),
    )

"""Hamiltonian Monte Carlo on the path, in the whitened coordinates z of a frame.

The energy is split into a standard normal part and a remainder U,

    H(z, r) = (z' z + r' r) / 2 + U(z).

The first is followed exactly, by rotating (z, r), and U kicks the momentum between rotations
(Shahbaba, Lan, Johnson and Neal 2014). With a good frame U is nearly 0, and one quarter turn gives
an independent path.
"""

import math

from pymc_fssm.arrays import Array
from pymc_fssm.kernels.jit import Size, routine
from pymc_fssm.kernels.laplace import Frame, score, solve_backward, solve_forward

QUARTER_TURN = 0.5 * math.pi  # takes a standard normal z to an independent one
MOST_LEAPFROGS = 6  # assumed: where more are needed, a shorter trajectory is the better bargain


@routine
def _squared_length(vector: Array) -> float:
    total = 0.0
    for t in range(vector.shape[0]):
        for j in range(vector.shape[1]):
            total += vector[t, j] * vector[t, j]
    return total


@routine
def follow_trajectory(
    frame: Frame, gram: Array, precision: float, leapfrogs: int, angle: float, position: Array,
    momentum: Array, window: tuple[int, int], force: Array, weights: Array, size: Size,
    coupled: Size,
) -> tuple[float, float, float]:  # fmt: skip
    """Move `position` (T, D), which is z, with its `momentum` and with `frame.path`.

    Only the rows from `window[0]` up to `window[1]` move.
    The standard normal part of the target is followed exactly, by rotation through `angle`; only
    what the approximation misses kicks the momentum. `force` (T, D) and `weights` (T, D + 1) are
    work space. Returns the log acceptance ratio and both sums of squares.
    """
    cosine = math.cos(angle)
    sine = math.sin(angle)
    before = _squared_length(momentum)
    residual = prior = 0.0
    for leapfrog in range(leapfrogs + 1):
        residual, prior = score(frame.path, frame, gram, precision, force, weights, size, coupled)
        if leapfrog == 0:
            before += precision * residual + prior
        solve_forward(frame, force, size, coupled)
        kick = angle if 0 < leapfrog < leapfrogs else 0.5 * angle
        for t in range(window[0], window[1]):
            for j in range(len(size)):
                z = position[t, j]
                kicked = momentum[t, j] + kick * (force[t, j] + z)
                momentum[t, j] = cosine * kicked - sine * z if leapfrog < leapfrogs else kicked
                position[t, j] = cosine * z + sine * kicked if leapfrog < leapfrogs else z
        if leapfrog < leapfrogs:
            solve_backward(frame, position, frame.path, size, coupled)
    after = _squared_length(momentum) + precision * residual + prior
    return 0.5 * (before - after), residual, prior

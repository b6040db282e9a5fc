"""Metropolis's rule for proposals that do not depend on where the chain is."""

import math

import numpy as np

from pymc_fssm.arrays import Array, Integers
from pymc_fssm.kernels.jit import kernel


@kernel
def independence_chain(log_weights: Array, exponentials: Array) -> Integers:
    """Return which proposal the chain holds after each try, for standard `exponentials` (N,).

    `log_weights` (N or more,) are the logs of the target's density over the proposal's.
    """
    held = np.empty(exponentials.size, np.int64)
    current = 0
    log_weight = -math.inf
    for number in range(held.size):
        if log_weights[number] + exponentials[number] > log_weight:
            current = number
            log_weight = log_weights[number]
        held[number] = current
    return held

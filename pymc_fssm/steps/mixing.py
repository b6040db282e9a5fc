"""Says at the end of warm-up whether the paper's algorithm is mixing."""

import math
import multiprocessing
import warnings

import numpy as np
from pymc.stats.convergence import SamplerWarning, WarningType

from pymc_fssm.arrays import Array
from pymc_fssm.data.errors import ConvergenceWarning
from pymc_fssm.steps.warmup import WATCHED_PERIODS, autocorrelation_time

# All are assumed, so that a chain that mixes is seldom accused.
_LEAST_DRAWS = 100  # in the later half of warm-up; fewer cannot tell
_LONGEST_TIME = 12.0  # of autocorrelation; four chains of 1,000 draws then have an ESS below 400
_LEAST_TIMES = 6  # that the later half of warm-up must span
_NOT_MIXING = (
    "The paper's algorithm is not mixing on this table: at the end of warm-up its path still moves "
    "too slowly. Build the model with sampler='auto', and then sample by default or with "
    "step=[PoissonPGAugmentedStep(), FFBSStep(), TruncNormalARStep()]."
)


class MixingWatch:
    """Follows some periods of one chain's path through warm-up.

    `effort` is the sweeps a draw, over the default. A chain is not blamed for keeping more of them.
    """

    LEARNT = ("draws",)

    def __init__(self, effort: float) -> None:
        self.longest_time = _LONGEST_TIME / min(effort, 1)
        self.draws: list[Array] = []

    def follow(self, path: Array) -> None:
        """Remember a draw (T, D) of warm-up."""
        self.draws.append(path[:: math.ceil(len(path) / WATCHED_PERIODS)].flatten())

    def is_stuck(self) -> bool:
        """Judge the draws that were followed, and forget them."""
        later = self.draws[len(self.draws) // 2 :]
        self.draws = []
        if len(later) < _LEAST_DRAWS:
            return False
        longest = autocorrelation_time(np.array(later)).max()
        return bool(longest > min(self.longest_time, len(later) / _LEAST_TIMES))


def warn_of_poor_mixing() -> SamplerWarning | None:
    """Warn; or, in a worker process, return the statistic from which `pm.sample` logs a warning."""
    if multiprocessing.parent_process() is not None:
        return SamplerWarning(WarningType.CONVERGENCE, _NOT_MIXING, "warn")
    warnings.warn(_NOT_MIXING, ConvergenceWarning, stacklevel=2)
    return None

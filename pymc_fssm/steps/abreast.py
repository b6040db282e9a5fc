"""Several chains of the joint sampler, which share each call of the kernel."""

import math

import numpy as np

from pymc_fssm.arrays import Array
from pymc_fssm.kernels.autoregression import Dynamics
from pymc_fssm.kernels.joint import sweep
from pymc_fssm.kernels.state import States, SufficientStatistics, Tuning
from pymc_fssm.steps.warmup import JointSampler

# Assumed, for small problems: fewer than under pm.sample, where recording a draw costs more.
LEAST_SWEEPS = 3


class ChainsAbreast:
    """W chains, from `states` with a leading axis. Each learns its own proposals in warm-up.

    They must make the same moves, so the number of sweeps and the rate of each kind of move are
    the averages of what they ask for.
    """

    def __init__(self, states: States, dynamics: Dynamics, coupled: bool) -> None:
        self.states = states
        self.samplers = [JointSampler(path, dynamics, coupled=coupled) for path in states.path]
        for sampler in self.samplers:
            sampler.sweeps = min(sampler.sweeps, LEAST_SWEEPS)
            sampler.sweep_range = sampler.sweeps, sampler.sweep_range[1]
        tunings = [sampler.tuning for sampler in self.samplers]
        self.tuning = Tuning(*map(np.stack, zip(*tunings, strict=True)))
        # Views, so that what a chain learns or changes is where the kernel looks.
        self.chain_states = [States(*fields) for fields in zip(*states, strict=True)]
        for sampler, fields in zip(self.samplers, zip(*self.tuning, strict=True), strict=True):
            sampler.tuning = Tuning(*fields)

    @property
    def sweeps(self) -> int:
        """How many sweeps a step makes."""
        return self.samplers[0].sweeps

    def step(
        self,
        adapting: bool,
        statistics: SufficientStatistics,
        dynamics: Dynamics,
        rng: np.random.Generator,
    ) -> Array:
        """Move every chain; return their tallies (W, 3, 2)."""
        first = self.samplers[0]
        gain = 0.0
        chains = list(zip(self.samplers, self.chain_states, strict=True))
        if adapting or not self.tuning.ridges.any():
            for sampler, state in chains:
                sampler.adapting = adapting
                gain = sampler.begin_draw(state, statistics.gram)
        centres, tallies = sweep(
            self.sweeps, gain, False, (0, len(first.centre)), self.states, statistics, dynamics,
            self.tuning, first.size, first.coupled, (0,) * len(chains), rng,
        )  # fmt: skip
        if adapting:
            for (sampler, state), centre, tally in zip(chains, centres, tallies, strict=True):
                sampler.end_draw(state, centre, tally, statistics.gram, dynamics)
            self.tuning.rates[:] = self.tuning.rates.mean(axis=0)
            sweeps = math.ceil(sum(sampler.sweeps for sampler in self.samplers) / len(chains))
            for sampler in self.samplers:
                sampler.sweeps = sweeps
        return tallies

"""One chain's moves in Laplace-whitened coordinates, with or without a user's terms.

The joint step makes all the moves of `kernels.joint`. `FFBSStep` makes those of the path, and
`TruncNormalARStep` those of the parameters.
"""

import numpy as np

from pymc_fssm.arrays import Array
from pymc_fssm.steps.movers import Mover, Tally
from pymc_fssm.steps.other_terms import OtherTerms
from pymc_fssm.steps.surrogate import Surrogate
from pymc_fssm.steps.warmup import JointSampler
from pymc_fssm.steps.workspace import Point, Workspace

# The rows of the kernel's tally, and then the terms' decisions.
RATES = ("accept_path", "accept_shift", "accept_ridge", "accept_terms")


class LaplaceMover(Mover):
    """Runs a `sampler` on the `workspace`'s roles, judged by the `terms` if there are any."""

    LEARNT = ("sampler", "surrogate")

    def __init__(
        self, workspace: Workspace, sampler: JointSampler, terms: OtherTerms | None,
        rng: np.random.Generator,
    ) -> None:  # fmt: skip
        self.workspace = workspace
        self.sampler = sampler
        self.rng = rng
        self.surrogate = Surrogate(workspace, sampler, terms, rng) if terms else None

    def move(self, point: Point, tuning: bool) -> Tally:
        workspace = self.workspace
        if not tuning:
            self.sampler.freeze()
        if self.surrogate:
            tally = self.surrogate.draw(point)
        else:
            workspace.move_jumps(point, workspace.gaps, self.rng)
            gram = workspace.statistics.gram
            tally = self.sampler.draw(self._sweeps, workspace.states, gram, workspace.dynamics)
            # The path follows every move, even where another step also updates it.
            workspace.write(point, workspace.roles | {"state"})
        workspace.redraw_idle(point, self.rng)
        return dict(zip(RATES, tally.tolist(), strict=False), sweeps=(self.sampler.sweeps, 1))

    def _sweeps(self, gain: float) -> tuple[Array, Array]:
        workspace = self.workspace
        return self.sampler.run(
            self.sampler.sweeps,
            gain,
            workspace.states,
            workspace.statistics,
            workspace.dynamics,
            self.rng,
        )

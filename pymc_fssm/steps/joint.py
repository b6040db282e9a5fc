"""The default step: the path and its parameters move together."""

from functools import partial
from typing import ClassVar

import numpy as np
import pymc as pm

from pymc_fssm.arrays import Array, Json, Seed
from pymc_fssm.steps.base import BlockStep, Variables
from pymc_fssm.steps.block import NORMALS
from pymc_fssm.steps.other_terms import OtherTerms
from pymc_fssm.steps.starts import scatter_start
from pymc_fssm.steps.surrogate import Surrogate
from pymc_fssm.steps.warmup import JointSampler
from pymc_fssm.steps.wiring import Wiring
from pymc_fssm.steps.workspace import Point, Workspace

RATES = ("accept_path", "accept_shift", "accept_ridge", "accept_terms")
_TRIES_TO_START = 50  # assumed: enough to meet a constraint that a tenth of the starts meet


class JointLaplaceStep(BlockStep):
    """Exact updates of `state` (T, D) with its parameters, in Laplace-whitened coordinates.

    Any other term of the model may depend on these variables. Warm-up learns the step sizes and
    how many sweeps a draw needs; nothing adapts after it. `sample_stats` gets `sweeps` and the
    acceptance rates `accept_path`, `accept_shift`, `accept_ridge` and, for the other terms,
    `accept_terms`. A draw that tries no move of a kind repeats the last rate.

    Parameters
    ----------
    vars : list of variables, optional
        `state` and any parameters of `fssm_lorenz` or `fssm`; by default all.
    sweeps : int, optional
        A fixed number of sweeps a draw: ``pm.sample(joint_laplace={"sweeps": 30})``.
    model : pymc.Model, optional
    rng : seed or Generator, optional
        For calling `step` by hand; `pm.sample` supplies its own.
    initial_point, compile_kwargs, blocked
        As `pm.sample` passes them to every step.
    """

    name = "joint_laplace"
    roles = frozenset(
        {"state", "mu", "effects", "phi", "sigma2", "shocks", "nu2", "lift", "loading", *NORMALS}
    )
    likelihoods = ("sum",)
    stats_dtypes_shapes: ClassVar[Json] = {
        **{rate: (np.float64, []) for rate in RATES},
        "sweeps": (np.int64, []),
    }

    def __init__(
        self,
        vars: Variables = None,
        *,
        sweeps: int | None = None,
        model: pm.Model | None = None,
        rng: Seed = None,
        initial_point: Point | None = None,
        compile_kwargs: Json | None = None,
        blocked: bool = True,
    ) -> None:
        if sweeps is not None and sweeps < 1:
            raise ValueError(f"sweeps must be at least 1, not {sweeps}.")
        self.sweeps = sweeps
        super().__init__(vars, model=model, rng=rng, compile_kwargs=compile_kwargs)

    @classmethod
    def unsupported_reason(cls, wiring: Wiring, roles: set[str]) -> str | None:
        """Object only to a block that was changed; other terms are welcome."""
        if read := sorted(wiring.orphans & wiring.readers.keys()):
            return f"{wiring.readers[read[0]]} depends on a variance whose root was fixed"
        return wiring.unsupported_change()

    def prepare(self, claimed: list[tuple[Wiring, set[str]]]) -> None:
        """Also compile the other terms."""
        super().prepare(claimed)
        self.terms = {
            workspace: OtherTerms(workspace.wiring, self.compile_kwargs)
            for workspace in self.workspaces
            if workspace.wiring.terms
        }

    def start_chain(self) -> None:
        """Forget what the previous chain learnt."""
        super().start_chain()
        self.samplers: dict[Workspace, JointSampler] = {}
        self.surrogates: dict[Workspace, Surrogate] = {}
        self.stats: Json = dict.fromkeys([*RATES, "sweeps"], 0) | {"accept_terms": 1.0}

    def start(self, workspace: Workspace, point: Point) -> None:
        """Scatter the start, to a place that the other terms allow."""
        terms = self.terms.get(workspace)
        for _ in range(_TRIES_TO_START):
            scattered = dict(point)
            scatter_start(workspace, scattered, self.rng)
            if terms is None or np.isfinite(terms.log_density(scattered)):
                point.update(scattered)
                break
        workspace.read(point)
        coupled = "lift" in workspace.block.names
        sampler = JointSampler(workspace.path, workspace.dynamics, self.sweeps, coupled)
        self.samplers[workspace] = sampler
        if terms:
            self.surrogates[workspace] = Surrogate(workspace, sampler, terms, self.rng)

    def _sweeps(self, workspace: Workspace, gain: float) -> tuple[Array, Array]:
        sampler = self.samplers[workspace]
        return sampler.run(
            sampler.sweeps,
            gain,
            workspace.states,
            workspace.statistics,
            workspace.dynamics,
            self.rng,
        )

    def update(self, workspace: Workspace, point: Point) -> None:
        """Run one draw's sweeps."""
        sampler = self.samplers[workspace]
        surrogate = self.surrogates.get(workspace)
        if not self.tune:
            sampler.freeze()
        if surrogate:
            self.tally += surrogate.draw(point)
        else:
            arrays = workspace.states, workspace.statistics.gram
            transition = partial(self._sweeps, workspace)
            self.tally[:-1] += sampler.draw(transition, *arrays, workspace.dynamics)
            # The path follows every move, even where another step also updates it.
            workspace.write(point, workspace.roles | {"state"})
        workspace.redraw_idle(point, self.rng)
        self.stats["sweeps"] = sampler.sweeps

    def step(self, point: Point) -> tuple[Point, list[Json]]:
        """Return the next point and the acceptance rates."""
        self.tally = np.zeros((len(RATES), 2))
        point, _ = super().step(point)
        for rate, (accepted, tried) in zip(RATES, self.tally.tolist(), strict=True):
            if tried:
                self.stats[rate] = accepted / tried
        return point, [dict(self.stats)]

"""The default step: the path and its parameters move together."""

from typing import Any, ClassVar

import numpy as np

from pymc_fssm.kernels.warmup import JointSampler
from pymc_fssm.steps.base import OwnVariablesStep
from pymc_fssm.steps.workspace import Point, Workspace

_RATES = ("accept_path", "accept_shift", "accept_ridge")


class JointLaplaceStep(OwnVariablesStep):
    """Exact updates of `state` (T, D) with its parameters, in Laplace-whitened coordinates.

    Warm-up learns the step sizes and how many sweeps a draw needs; nothing adapts after it.
    `sample_stats` gets `sweeps` and the acceptance rates `accept_path`, `accept_shift` and
    `accept_ridge`. A draw that tries no move of a kind repeats the last rate.

    Parameters
    ----------
    vars : list of variables, optional
        `state` and any parameters of `fssm_lorenz` or `fssm`; by default all.
    sweeps : int, optional
        A fixed number of sweeps a draw: ``pm.sample(joint_laplace={"sweeps": 30})``.
    model : pymc.Model, optional
    rng : seed or Generator, optional
        For calling `step` by hand; `pm.sample` supplies its own.
    """

    name = "joint_laplace"
    roles = frozenset({"state", "mu", "effects", "phi", "sigma2", "shocks", "nu2"})
    likelihoods = ("sum",)
    stats_dtypes_shapes: ClassVar[dict[str, Any]] = {
        **{rate: (np.float64, []) for rate in _RATES},
        "sweeps": (np.int64, []),
    }

    def __init__(self, vars: Any = None, *, sweeps: int | None = None, **kwargs: Any) -> None:
        if sweeps is not None and sweeps < 1:
            raise ValueError(f"sweeps must be at least 1, not {sweeps}.")
        self.sweeps = sweeps
        super().__init__(vars, **kwargs)

    def start_chain(self) -> None:
        """Forget what the previous chain learnt."""
        super().start_chain()
        self.samplers: dict[Workspace, JointSampler] = {}
        self.stats: dict[str, Any] = dict.fromkeys([*_RATES, "sweeps"], 0)

    def update(self, workspace: Workspace, point: Point) -> None:
        """Run one draw's sweeps."""
        if workspace not in self.samplers:
            self.samplers[workspace] = JointSampler(workspace.path, workspace.dynamics, self.sweeps)
        sampler = self.samplers[workspace]
        if not self.tune:
            sampler.freeze()
        tally = sampler.draw(
            workspace.parameters,
            workspace.path,
            workspace.gram,
            workspace.observations,
            workspace.dynamics,
            workspace.bands,
            self.rng,
        )
        # The path follows every move, even where another step also updates it.
        workspace.write(point, workspace.roles | {"state"})
        self.tally += tally
        self.stats["sweeps"] = sampler.sweeps

    def step(self, point: Point) -> tuple[Point, list[dict[str, Any]]]:
        """Return the next point and the acceptance rates."""
        self.tally = np.zeros((len(_RATES), 2))
        point, _ = super().step(point)
        for rate, (accepted, tried) in zip(_RATES, self.tally.tolist(), strict=True):
            if tried:
                self.stats[rate] = accepted / tried
        return point, [dict(self.stats)]

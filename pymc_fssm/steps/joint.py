"""The default step: the path and its parameters move together."""

from typing import ClassVar

import numpy as np
import pymc as pm

from pymc_fssm.arrays import Json, Seed
from pymc_fssm.steps import partners
from pymc_fssm.steps.base import BlockStep, Variables
from pymc_fssm.steps.block import NORMALS
from pymc_fssm.steps.laplace import RATES, LaplaceMover
from pymc_fssm.steps.movers import Mover
from pymc_fssm.steps.warmup import JointSampler
from pymc_fssm.steps.workspace import Point, Workspace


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

    name = partners.JOINT
    roles = frozenset(
        {"state", "mu", "effects", "phi", "sigma2", "shocks", "nu2", "lift", "loading", *NORMALS}
    )
    likelihoods = ("sum",)
    takes_vector_autoregression = True
    stats_dtypes_shapes: ClassVar[Json] = {
        **{rate: (np.float64, []) for rate in RATES},
        "sweeps": (np.int64, []),
    }
    tallied: ClassVar[dict[str, str]] = {name: name for name in stats_dtypes_shapes}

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

    def new_mover(self, workspace: Workspace) -> Mover:
        coupled = "lift" in workspace.block.names
        sweep_range = (self.sweeps, self.sweeps) if self.sweeps else None
        sampler = JointSampler(workspace.path, workspace.dynamics, sweep_range, coupled)
        return LaplaceMover(workspace, sampler, self.terms.get(workspace), self.rng)

"""The step for the parameters of an AR(1) path."""

from typing import ClassVar

import numpy as np

from pymc_fssm.arrays import Json
from pymc_fssm.kernels.autoregression import draw_parameters
from pymc_fssm.steps import partners
from pymc_fssm.steps.base import BlockStep
from pymc_fssm.steps.laplace import LaplaceMover
from pymc_fssm.steps.movers import Mover, Tally
from pymc_fssm.steps.warmup import JointSampler
from pymc_fssm.steps.wiring import Wiring
from pymc_fssm.steps.workspace import Point, Workspace


class TruncNormalARStep(BlockStep):
    """Update an AR(1) path's `phi`, `mu` and `sigma2`, and any `effects` and `shocks`.

    Each is drawn given the path; `phi` is proposed from its truncated normal, and corrected for the
    stationary start. In the FSSM the step also interweaves: it moves the parameters again with the
    whitened path held, so that `state` follows them, and `nu2` moves with them. Any other term may
    then depend on these variables. Under ``sampler="gibbs"`` it does not interweave, unless there
    is such a term.

    `sample_stats` gets `sweeps`, and the acceptance rates `accept_shift` and `accept_ridge` of the
    interweaving and `accept_terms` of the other terms.

    Parameters
    ----------
    vars : list of variables, optional
        Parameters made by `fssm_lorenz`, `fssm`, `mixture_lorenz` or `ar1_path`; by default all.
    model : pymc.Model, optional
    rng : seed or Generator, optional
        For calling `step` by hand; `pm.sample` supplies its own.
    """

    name = partners.AUTOREGRESSION
    roles = partners.AUTOREGRESSION_ROLES
    likelihoods = ("sum", "mixture", None)
    stats_dtypes_shapes: ClassVar[Json] = {
        "accept_shift": (np.float64, []),
        "accept_ridge": (np.float64, []),
        "accept_terms": (np.float64, []),
        "sweeps": (np.int64, []),
    }
    tallied: ClassVar[dict[str, str]] = {name: name for name in stats_dtypes_shapes}

    def moved_roles(self, wiring: Wiring, claimed: set[str]) -> set[str]:
        """Add the noise, which is as tightly held by the path as the parameters are."""
        if _interweaves(wiring) and "nu2" in wiring.free:
            return claimed | {"nu2"}
        return claimed

    def new_mover(self, workspace: Workspace) -> Mover:
        if not _interweaves(workspace.wiring):
            return _ConjugateMover(workspace, self.rng)
        sampler = JointSampler(workspace.path, workspace.dynamics, moves_path=False)
        return LaplaceMover(workspace, sampler, self.terms.get(workspace), self.rng)


def _interweaves(wiring: Wiring) -> bool:
    return wiring.block.likelihood == "sum" and not partners.follows_the_paper(wiring)


class _ConjugateMover(Mover):
    """Draws the parameters given the path, as Hiraki et al.'s section 3 does."""

    def __init__(self, workspace: Workspace, rng: np.random.Generator) -> None:
        self.workspace = workspace
        self.rng = rng

    def move(self, point: Point, tuning: bool) -> Tally:
        workspace = self.workspace
        workspace.move_jumps(point, workspace.gaps, self.rng)
        draw_parameters(workspace.path, workspace.dynamics, workspace.parameters, self.rng)
        workspace.write(point, workspace.roles)
        workspace.redraw_idle(point, self.rng)
        return {"sweeps": (1, 1)}

"""The Gibbs steps of Hiraki et al.'s section 3."""

import numpy as np
import pymc as pm
from pymc.step_methods.compound import BlockedStep

from pymc_fssm.arrays import Json, Seed
from pymc_fssm.kernels.augmentation import augmented_sweeps, residual_sum_of_squares
from pymc_fssm.kernels.autoregression import draw_parameters, update_noise
from pymc_fssm.steps.base import BlockStep, Variables, log
from pymc_fssm.steps.block import NORMALS
from pymc_fssm.steps.joint import JointLaplaceStep
from pymc_fssm.steps.wiring import Wiring
from pymc_fssm.steps.workspace import Point, Workspace

# Assumed. Recording a draw costs as much as two sweeps, and successive sweeps differ little.
SWEEPS_PER_DRAW = 12


class _PapersStep(BlockStep):
    """Built by hand it refuses a model with further terms; `pm.sample` gets the joint step."""

    @classmethod
    def fallback(cls, wiring: Wiring, reason: str) -> type[BlockedStep]:
        if wiring.block.likelihood != "sum" or wiring.unsupported_change():
            return super().fallback(wiring, reason)
        log.warning(f"{cls.__name__} gives way to JointLaplaceStep, since {reason}.")
        return JointLaplaceStep


class TruncNormalARStep(_PapersStep):
    """Conjugate updates of an AR(1) path's `phi`, `mu` and `sigma2`, given the path.

    `phi` is proposed from its truncated normal and corrected for the stationary start.

    Parameters
    ----------
    vars : list of variables, optional
        Parameters made by `fssm_lorenz`, `fssm`, `mixture_lorenz` or `ar1_path`; by default all.
    model : pymc.Model, optional
    rng : seed or Generator, optional
        For calling `step` by hand; `pm.sample` supplies its own.
    """

    name = "trunc_normal_ar"
    roles = frozenset({"mu", "effects", "phi", "sigma2", "shocks"})
    likelihoods = ("sum", "mixture", None)

    def update(self, workspace: Workspace, point: Point) -> None:
        """Draw the parameters."""
        draw_parameters(workspace.path, workspace.dynamics, workspace.parameters, self.rng)
        workspace.write(point, workspace.roles)
        workspace.redraw_idle(point, self.rng)


class PoissonPGAugmentedStep(_PapersStep):
    """The paper's update of `state` (T, D), and the conjugate update of `nu2`.

    For each component in turn it draws two Poisson counts and a Pólya-gamma variable a period,
    then the whole path. The latent variables stay inside the step.

    Parameters
    ----------
    vars : list of variables, optional
        `state` and `nu2` of `fssm_lorenz` or `fssm`; by default both.
    sweeps : int, optional
        Sweeps a draw, with the AR(1) parameters updated between them. By default 1, or 12 when
        `pm.sample` picks the step: ``pm.sample(poisson_pg={"sweeps": 1})`` keeps every sweep.
    model : pymc.Model, optional
    rng : seed or Generator, optional
        For calling `step` by hand; `pm.sample` supplies its own.
    """

    name = "poisson_pg"
    roles = frozenset({"state", "nu2", *NORMALS})
    likelihoods = ("sum",)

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
        self.sweeps = sweeps or (SWEEPS_PER_DRAW if initial_point else 1)
        super().__init__(vars, model=model, rng=rng, compile_kwargs=compile_kwargs)

    def prepare(self, claimed: list[tuple[Wiring, set[str]]]) -> None:
        """For several sweeps, also take up the parameters whose conditionals are known."""
        for wiring, roles in claimed:
            if self.sweeps > 1 and "state" in roles:
                roles |= TruncNormalARStep.roles & wiring.free.keys()
                roles -= TruncNormalARStep.roles & wiring.readers.keys()
        super().prepare(claimed)

    def update(self, workspace: Workspace, point: Point) -> None:
        """Draw the path, then the noise."""
        path = workspace.path
        gram, observations, _ = workspace.statistics
        rest = observations, workspace.dynamics, workspace.parameters, self.rng
        if "state" in workspace.roles:
            augmented_sweeps(self.sweeps, path, gram, *rest)
            if not np.isfinite(path).all():
                raise FloatingPointError(
                    "PoissonPGAugmentedStep met a state or a variance that overflows. Start the "
                    "chains nearer the data, or use tighter priors."
                )
        elif "nu2" in workspace.roles - workspace.wiring.orphans:
            update_noise(residual_sum_of_squares(path, gram), *rest)
        workspace.write(point, workspace.roles)
        workspace.redraw_idle(point, self.rng)

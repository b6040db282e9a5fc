"""The Gibbs steps of Hiraki et al.'s section 3."""

from typing import Any

from pymc_fssm.kernels.augmentation import augmented_sweeps, residual_sum_of_squares
from pymc_fssm.kernels.autoregression import draw_parameters, update_noise
from pymc_fssm.steps.base import OwnVariablesStep
from pymc_fssm.steps.block import Block
from pymc_fssm.steps.workspace import Point, Workspace

# Recording a draw costs PyMC as much as two sweeps, and successive sweeps differ little.
SWEEPS_PER_DRAW = 12


class TruncNormalARStep(OwnVariablesStep):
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


class PoissonPGAugmentedStep(OwnVariablesStep):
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
    roles = frozenset({"state", "nu2"})
    likelihoods = ("sum",)

    def __init__(self, vars: Any = None, *, sweeps: int | None = None, **kwargs: Any) -> None:
        self.sweeps = sweeps or (SWEEPS_PER_DRAW if kwargs.get("initial_point") else 1)
        super().__init__(vars, **kwargs)

    def prepare(self, claimed: dict[Block, set[str]], compile_kwargs: dict[str, Any]) -> None:
        """For several sweeps, also take up the parameters whose conditionals are known."""
        for block, roles in claimed.items():
            if self.sweeps > 1 and "state" in roles:
                roles |= (TruncNormalARStep.roles & block.names.keys()) - block.disturbed(
                    self.model
                ).keys()
        super().prepare(claimed, compile_kwargs)

    def update(self, workspace: Workspace, point: Point) -> None:
        """Draw the path, then the noise."""
        path, gram = workspace.path, workspace.gram
        rest = workspace.observations, workspace.dynamics, workspace.parameters, self.rng
        if "state" in workspace.roles:
            augmented_sweeps(self.sweeps, path, gram, *rest)
        else:
            update_noise(residual_sum_of_squares(path, gram), *rest)
        workspace.write(point, workspace.roles)

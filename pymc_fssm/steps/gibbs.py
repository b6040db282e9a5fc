"""The Gibbs steps of Hiraki et al.'s section 3 and supplement."""

from typing import Any

import numpy as np

from pymc_fssm.kernels.augmentation import (
    augmented_sweeps,
    draw_given_latent,
    residual_sum_of_squares,
    softmax_weights,
)
from pymc_fssm.kernels.autoregression import NOISE, draw_parameters, draw_scale, update_noise
from pymc_fssm.kernels.polya_gamma import draw_polya_gamma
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
                roles |= (
                    TruncNormalARStep.roles & block.variables.keys()
                ) - block.disturbed().keys()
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


class MixtureGibbsStep(OwnVariablesStep):
    """The mixture's update of `state` and `nu2`, through labels drawn inside the step."""

    name = "mixture_gibbs"
    roles = frozenset({"state", "nu2"})
    likelihoods = ("mixture",)

    def update(self, workspace: Workspace, point: Point) -> None:
        """Draw the labels, then the path and the variances."""
        path, rng, name = workspace.path, self.rng, workspace.names["nu2"]
        seen = np.isfinite(workspace.values)[..., None]
        squares = np.where(seen, workspace.values[..., None] - workspace.block.basis_values, 0) ** 2
        log_density = -0.5 * (squares * np.exp(-point[name]) + point[name])
        log_density += np.log(softmax_weights(path))[:, None] + rng.gumbel(size=squares.shape)
        labels = seen & (log_density == log_density.max(axis=2, keepdims=True))
        successes, trials = labels.sum(axis=1), seen.sum(axis=(1, 2)).astype(float)
        if "state" in workspace.roles:
            for j in range(path.shape[1]):
                others = np.logaddexp.reduce(np.delete(path, j, axis=1), axis=1, initial=0)
                excess, log_odds = successes[:, j + 1] - trials / 2, path[:, j] - others
                latent = np.array(
                    [trials, excess, log_odds, draw_polya_gamma(trials, log_odds, rng)]
                )
                draw_given_latent(path, j, latent, workspace.dynamics, workspace.parameters, rng)
            workspace.write(point, {"state"})
        if "nu2" in workspace.roles:
            shape, scale = workspace.dynamics.hyper[NOISE, :, 0]
            shapes = shape + 0.5 * successes.sum(axis=0)
            scales = scale + 0.5 * (labels * squares).sum(axis=(0, 1))
            old = np.exp(0.5 * point[name])
            draws = [draw_scale(*each, rng) for each in zip(shapes, scales, old, strict=True)]
            point[name] = 2 * np.log(draws)

"""The mixture's Pólya-gamma Gibbs sampler, from Hiraki et al.'s section S1."""

import numpy as np

from pymc_fssm.arrays import Array
from pymc_fssm.kernels.augmentation import draw_given_latent
from pymc_fssm.kernels.autoregression import NU, draw_parameters, draw_scale
from pymc_fssm.kernels.mixture import cell_densities, draw_labels, move_with_path, redraw_windows
from pymc_fssm.kernels.polya_gamma import draw_polya_gamma
from pymc_fssm.steps.base import BlockStep
from pymc_fssm.steps.movers import Mover, Tally
from pymc_fssm.steps.workspace import Point, Workspace

# Assumed, like the counts below, to balance the moves' costs; the chain is exact whatever they are.
_WINDOW_PASSES = 6
_PASSES = 2  # rounds of Metropolis moves a sweep


class MixtureGibbsStep(BlockStep):
    """Update all the mixture's variables, through labels drawn inside the step."""

    name = "mixture_gibbs"
    roles = frozenset({"state", "nu2", "mu", "phi", "sigma2"})
    likelihoods = ("mixture",)
    sweeps = 4  # a draw

    def new_mover(self, workspace: Workspace) -> Mover:
        return _MixtureMover(workspace, self.sweeps, self.rng)


class _MixtureMover(Mover):
    """Runs the sweeps, each after moves that sum the labels out."""

    def __init__(self, workspace: Workspace, sweeps: int, rng: np.random.Generator) -> None:
        self.workspace = workspace
        self.sweeps = sweeps
        self.rng = rng

    def move(self, point: Point, tuning: bool) -> Tally:
        workspace = self.workspace
        path = workspace.path
        rng = self.rng
        name = workspace.names["nu2"]
        rest = workspace.dynamics, workspace.parameters, rng
        gaps = workspace.values[..., None] - workspace.block.basis_values
        noise = np.exp(0.5 * point[name])
        shape, scale = workspace.dynamics.hyper[NU, :, 0]
        with_path = "state" in workspace.roles
        for _ in range(self.sweeps):
            densities = cell_densities(gaps, noise)
            if with_path:
                for _ in range(_PASSES):
                    move_with_path(path, densities, *rest)
                    redraw_windows(path, densities, workspace.parameters, _WINDOW_PASSES, rng)
                    draw_parameters(path, *rest)
            counts, squares = draw_labels(path, densities, gaps, rng)
            for j in range(path.shape[1] if with_path else 0):
                draw_given_latent(path, j, (0, len(path)), self._latent(path, j, counts), *rest)
            draw_parameters(path, *rest)
            if "nu2" in workspace.roles:
                shapes = shape + counts.sum(axis=0) / 2
                scales = scale + squares / 2
                by_curve = zip(shapes, scales, noise, strict=True)
                noise = np.array([draw_scale(*arguments, rng) for arguments in by_curve])
                point[name] = 2 * np.log(noise)
        workspace.write(point, workspace.roles - {"nu2"})
        return {}

    def _latent(self, path: Array, j: int, counts: Array) -> Array:
        """Return component j's binomial, and its Pólya-gamma variables, as (4, T)."""
        trials = counts.sum(axis=1)
        log_odds = path[:, j] - np.logaddexp.reduce(np.delete(path, j, axis=1), axis=1, initial=0)
        excess = counts[:, j + 1] - trials / 2
        return np.array([trials, excess, log_odds, draw_polya_gamma(trials, log_odds, self.rng)])

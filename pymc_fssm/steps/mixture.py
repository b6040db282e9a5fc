"""The mixture's Pólya-gamma Gibbs sampler, from Hiraki et al.'s section S1."""

import numpy as np

from pymc_fssm.arrays import Array
from pymc_fssm.kernels.augmentation import draw_given_latent
from pymc_fssm.kernels.autoregression import NOISE, draw_parameters, draw_scale
from pymc_fssm.kernels.mixture import cell_densities, draw_labels, move_with_path, redraw_windows
from pymc_fssm.kernels.polya_gamma import draw_polya_gamma
from pymc_fssm.steps.base import OwnVariablesStep
from pymc_fssm.steps.workspace import Point, Workspace

_WINDOW_PASSES = 6


class MixtureGibbsStep(OwnVariablesStep):
    """Update all the mixture's variables, through labels drawn inside the step."""

    name = "mixture_gibbs"
    roles = frozenset({"state", "nu2", "mu", "phi", "sigma2"})
    likelihoods = ("mixture",)
    sweeps, passes = 4, 2  # sweeps a draw, and rounds of Metropolis moves a sweep

    def update(self, workspace: Workspace, point: Point) -> None:
        """Run the sweeps, each after moves that sum the labels out."""
        path, rng, name = workspace.path, self.rng, workspace.names["nu2"]
        rest = workspace.dynamics, workspace.parameters, rng
        gaps = workspace.values[..., None] - workspace.block.basis_values
        noise, (shape, scale) = np.exp(0.5 * point[name]), workspace.dynamics.hyper[NOISE, :, 0]
        with_path = "state" in workspace.roles
        for _ in range(self.sweeps):
            densities = cell_densities(gaps, noise)
            if with_path:
                for _ in range(self.passes):
                    move_with_path(path, densities, *rest)
                    redraw_windows(path, densities, workspace.parameters, _WINDOW_PASSES, rng)
                    draw_parameters(path, *rest)
            counts, squares = draw_labels(path, densities, gaps, rng)
            for j in range(path.shape[1] if with_path else 0):
                draw_given_latent(path, j, self._latent(path, j, counts), *rest)
            draw_parameters(path, *rest)
            if "nu2" in workspace.roles:
                laws = zip(shape + counts.sum(axis=0) / 2, scale + squares / 2, noise, strict=True)
                noise = np.array([draw_scale(*law, rng) for law in laws])
                point[name] = 2 * np.log(noise)
        workspace.write(point, workspace.roles - {"nu2"})

    def _latent(self, path: Array, j: int, counts: Array) -> Array:
        """Return component j's binomial, and its Pólya-gamma variables, as (4, T)."""
        trials = counts.sum(axis=1)
        log_odds = path[:, j] - np.logaddexp.reduce(np.delete(path, j, axis=1), axis=1, initial=0)
        excess = counts[:, j + 1] - trials / 2
        return np.array([trials, excess, log_odds, draw_polya_gamma(trials, log_odds, self.rng)])

"""Widely dispersed starts. `pm.sample` does not jitter for custom steps, which flatters R-hat."""

import numpy as np

from pymc_fssm.arrays import Array
from pymc_fssm.curves.bases.selection import convex_least_squares
from pymc_fssm.kernels.autoregression import MU, NU
from pymc_fssm.steps.block import placeholder_path
from pymc_fssm.steps.block_arrays import BlockArrays
from pymc_fssm.steps.workspace import Point, Workspace

_DISPERSED = {"mu", "phi", "sigma2", "nu2"}


def _default(arrays: BlockArrays, role: str) -> Array | float:
    """Return PyMC's initial value for a role, as the kernels hold it."""
    first, second = arrays.prior(role)
    if role in ("sigma2", "nu2"):
        return np.sqrt(second / np.where(first > 1, first - 1, first + 1))
    return 0.0 if role == "phi" else first


def _disperse(arrays: BlockArrays, roles: set[str], rng: np.random.Generator) -> None:
    """Draw the path and these `roles` around a rough fit to the data."""
    gram, observations, _ = arrays.statistics
    table = arrays.parameters
    block = arrays.block
    shape = arrays.path.shape
    level = block.hyper[MU, 0]
    if observations:
        used = np.isfinite(arrays.values).any(axis=0)
        average = np.nanmean(arrays.values[:, used], axis=0)
        weights = convex_least_squares(block.basis_values[used], average, 0.2 / (shape[1] + 1))
        level = np.log(weights[1:] / weights[0])
    level = level + 0.7 * rng.standard_normal(shape[1])
    scale = 0.1 * np.exp(0.5 * rng.standard_normal(shape[1]))
    if "mu" in arrays.names and "mu" not in roles:
        level = table[MU]
    arrays.path[:] = level + scale * rng.standard_normal(shape)
    odds = np.exp(np.append(0, level))
    misfit = odds @ gram.sum(axis=0) @ odds / odds.sum() ** 2 if observations else 0
    starts = {
        "mu": level,
        "phi": rng.uniform(0.4, 0.95, shape[1]),
        "sigma2": scale,
        "nu2": np.sqrt(misfit / observations) if misfit > 0 else table[NU, 0],
    }
    for role in roles:
        table[arrays.cells[role]] = starts[role]


def scatter_start(workspace: Workspace, point: Point, rng: np.random.Generator) -> None:
    """Replace the default initial values in `point`, and keep the user's own."""
    workspace.read(point)
    if not np.allclose(workspace.path, placeholder_path(*workspace.path.shape)):
        return
    untouched = {
        role
        for role in _DISPERSED.intersection(workspace.held)
        if np.allclose(workspace.parameters[workspace.cells[role]], _default(workspace, role))
    }
    _disperse(workspace, untouched, rng)
    workspace.write(point, untouched | {"state"})


def fresh_start(arrays: BlockArrays, rng: np.random.Generator) -> None:
    """Put a start into the chain's own `arrays`, where there is no point to begin from."""
    for role in arrays.cells.keys() & arrays.held:
        arrays.parameters[arrays.cells[role]] = _default(arrays, role)
    _disperse(arrays, _DISPERSED.intersection(arrays.held), rng)

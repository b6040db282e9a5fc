"""The autoregressive Gaussian process baseline: Hiraki et al.'s section 4.4 and S2.1."""

from typing import Any

import numpy as np
import pymc as pm
import pytensor.tensor as pt
from numpy.typing import ArrayLike
from pytensor.tensor import TensorVariable

from pymc_fssm.arrays import Array
from pymc_fssm.curves.bounds import trapezoid_weights
from pymc_fssm.data.lorenz_data import LorenzData, as_lorenz_data
from pymc_fssm.models import observations, paths
from pymc_fssm.models.linear_whitening import linear_whitening
from pymc_fssm.models.ops import IsotonicRows
from pymc_fssm.models.output import Output, contents
from pymc_fssm.models.priors import check_pair, check_positive, choose

GRID_INTERVALS = 40
_DEFAULT = {"tau2": (1.0, 1e-6), "nu2": (1.0, 1e-7), "longest_range": 100.0}
_PAPER = {"tau2": (0.005, 0.005), "nu2": (0.005, 0.005)}


def argp_lorenz(
    data: LorenzData | ArrayLike,
    x: ArrayLike | None = None,
    *,
    projected: bool = False,
    priors: dict[str, Any] | str | None = None,
    name: str | None = None,
) -> TensorVariable:
    """Add a curve that follows an AR(1) with Gaussian-process innovations, with no shape imposed.

    The posterior has `gini` (time), `curve` and `state` (time, point), `grid_curve` (time, grid),
    `phi`, the innovations' sd `tau` and correlation `range`, and the noise sd `nu`.

    Parameters
    ----------
    data, x, name
        As in `fssm_lorenz`; the data are (T, K).
    projected : bool
        Project each drawn curve on the non-decreasing ones within [0, 1]. This changes `curve`
        and `gini`, not the likelihood.
    priors : dict or "paper", optional
        Inverse gamma (shape, scale) for "tau2" and "nu2", and the uniform "longest_range".

    Returns
    -------
    TensorVariable (T, K)
        The observed variable `y`.
    """
    table, chosen = as_lorenz_data(contents(data), x), choose(priors, _DEFAULT, _PAPER)
    check_positive(chosen, "longest_range")
    for variance in ("tau2", "nu2"):
        check_pair(variance, chosen[variance])
    output = Output(name, table, data)
    periods, points = table.cumulative.shape
    # Shares lie far from the process's mean of zero, which only a persistence near 1 allows.
    inside = pm.distributions.transforms.Interval(-1, 1)
    persistence = paths.starting_at(
        0.9999, pm.Uniform, output("phi"), -1, 1, default_transform=inside
    )
    reach = pm.Uniform(output("range"), 0, chosen["longest_range"])
    # Data fix the variance per unit of distance, tau2 / range; tau2 alone is a long ridge.
    roughness = pm.InverseGamma(output("roughness"), chosen["tau2"][0], chosen["tau2"][1] / reach)
    scale = output.derived("tau", pt.sqrt(roughness * reach))
    noise = output.derived("nu", pt.sqrt(pm.InverseGamma(output("nu2"), *chosen["nu2"])))
    root = scale * exponential_root(table.x, reach)
    start = 1 - persistence**2
    state = paths.vector_autoregression(
        output("state"), (periods, points), 0.0, persistence * np.eye(points), root,
        root / pt.sqrt(start), persistence, start, noise * np.eye(points),
        dims=output.dims("time", "point"), default_transform=linear_whitening(table),
    )  # fmt: skip

    # The unobserved grid points are the kriged state plus an AR(1) that the data never see.
    grid = np.union1d(np.arange(1, GRID_INTERVALS) / GRID_INTERVALS, table.x)
    seen = np.searchsorted(grid, table.x)
    output.add_dim("grid", grid)
    hidden = np.setdiff1d(grid, table.x)
    curve = state
    if hidden.size:
        ordered = np.concatenate([table.x, hidden])
        full = pt.linalg.cholesky(pt.exp(-np.abs(ordered - ordered[:, None]) / reach))
        white = pm.Normal(output("grid_noise"), shape=(periods, hidden.size))
        white = white * paths.stationary_scale(persistence, scale + np.zeros((periods, 1)))
        between = pt.linalg.solve_triangular(full[:points, :points], state.T, lower=True).T
        between = pt.concatenate([between, paths.accumulate(white, persistence)], axis=1)
        curve = (between @ full.T)[:, np.argsort(ordered)]
    if projected:
        curve = pt.clip(IsotonicRows()(curve, projection_weights(grid, table.x)), 0, 1)
    output.derived("grid_curve", curve, "time", "grid")
    output.derived("curve", curve[:, seen], "time", "point")
    output.derived("gini", grid[-1] - curve @ trapezoid_weights(grid), "time")
    output.describe("argp", {"projected": projected, "priors": chosen})
    return output.observe(observations.independent_normal, state, noise)


def projection_weights(grid: Array, x: Array) -> Array:
    """Let the observed points `x` give way only to one another, not to the noisy grid between."""
    return np.where(np.isin(grid, x), 1e9, 1.0)


def exponential_root(x: Array, reach: Any) -> Any:
    """Return the Cholesky factor (K, K) of exp(-|x - x'| / reach), which is Markov in x."""
    fresh = pt.concatenate([np.ones(1), pt.sqrt(-pt.expm1(-2 * np.diff(x) / reach))])
    return np.tri(len(x)) * pt.exp(-np.abs(x - x[:, None]) / reach) * fresh

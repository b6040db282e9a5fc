"""Uncertainty for the constrained lags, by projecting posterior draws on the constraint.

Each draw b of the unconstrained regression on the lags X becomes the c that minimises
|X (b - c)|^2 among the sequences with the given number of monotone sections.
"""

import warnings

import numpy as np
import pymc as pm
import pytensor.tensor as pt
import xarray as xr
from numpy.typing import ArrayLike

from pymc_fssm._compat import Result, from_groups, groups, nuts_options
from pymc_fssm.arrays import Array, Covariates, Json
from pymc_fssm.kernels.monotone import fit_sections
from pymc_fssm.lags.design import check_identified, regressors
from pymc_fssm.lags.limits import check_projection
from pymc_fssm.lags.monotone import first_sign, turning_points
from pymc_fssm.lags.solvers import Cones
from pymc_fssm.process import CONFIGURING, cores_for_nuts
from pymc_fssm.warning_filters import mending_filters


def project(draws: Array, root: Array, sections: int, sign: float) -> Array:
    """Project `draws` (S, P) on the constraint, in the metric of the fit, ``|root @ change|``.

    Lags are collinear, so a plain projection would spoil what the data fix best, such as their
    sum. Each draw's turning points are those of its plain projection, then moved one lag at a
    time while that brings it nearer.
    """
    projected = np.empty_like(draws)
    steps = draws.shape[1] - 1
    for s, draw in enumerate(sign * draws):
        cones = Cones(root, root @ draw)
        turns = turning_points(
            fit_sections(draw, np.ones(len(draw)), min(sections, len(draw))), 1.0
        ).tolist()
        best = (*cones.solve(tuple(turns)), tuple(turns))
        tried = {tuple(turns)}
        while True:
            moved = {
                tuple(sorted(turn + change * (i == j) for j, turn in enumerate(best[2])))
                for i in range(len(turns))
                for change in (-1, 1)
            }
            fresh = [each for each in sorted(moved - tried) if each[0] >= 0 and each[-1] <= steps]
            tried |= moved
            nearer = min(
                ((*cones.solve(each), each) for each in fresh), key=lambda fit: fit[0], default=best
            )
            if not nearer[0] < best[0]:
                break
            best = nearer
        projected[s] = sign * best[1]
    return projected


@mending_filters()
def sample(
    y: ArrayLike,
    x: ArrayLike,
    max_lag: int,
    sections: int,
    first: str = "decreasing",
    *,
    intercept: bool = False,
    controls: Covariates = None,
    **sampling: object,
) -> Result:
    """Sample the regression in PyMC, and project each draw on the constraint.

    The model has independent normal errors and priors far wider than the data. Its bands are
    too narrow if the residuals are autocorrelated.

    Parameters
    ----------
    y, x, max_lag, sections, first, intercept, controls
        As in `fit`; y and x are (T,).
    **sampling
        Passed to `pm.sample`.

    Returns
    -------
    DataTree on PyMC 6, InferenceData on PyMC 5
        The posterior has `coefficients`, `unconstrained`, `cumulative` and `turning_point`
        (lag), `long_run`, `sigma`, and `fixed` (term) if there are such terms. The mean of
        `turning_point` is the probability that the coefficients turn at that lag.
    """
    sign = first_sign(first, sections)
    data = regressors(y, x, max_lag, intercept, controls)
    settings: Json = {"draws": 1000, "chains": 4, "cores": cores_for_nuts()} | sampling
    check_projection(int(max_lag), int(sections), settings["draws"] * (settings["chains"] or 4))
    for note in check_identified(data):
        warnings.warn(note, stacklevel=3)
    matrix = np.hstack([data.fixed, data.lagged])[data.complete]
    target = data.y[data.complete]
    orthogonal, triangle = np.linalg.qr(matrix)
    centre = orthogonal.T @ target
    count = data.fixed.shape[1]
    spread = np.linalg.norm(target - orthogonal @ centre) / np.sqrt(len(target) - len(centre))
    if not spread > 1e-12 * np.abs(target).max():
        raise ValueError("The lags fit y exactly, so there is no uncertainty to sample. Use fit.")
    with CONFIGURING, pm.Model():
        # Orthogonal columns, centred on least squares, make the posterior near standard normal.
        width = 10 * np.linalg.norm(target) / spread
        standard = pm.Normal(
            "standard", pm.Data("prior_mean", -centre / spread), pm.Data("prior_sd", width)
        )
        scale = pm.LogNormal("relative_sigma", 0, 3)
        residual = pm.Data("residual", (target - orthogonal @ centre) / spread)
        pm.Normal("y", pt.dot(pm.Data("columns", orthogonal), standard), scale, observed=residual)
        defaults = {"initvals": {"standard": np.zeros(len(centre))}} | nuts_options()
        datasets = groups(pm.sample(**defaults | settings))

    raw = datasets["posterior"]
    shape = raw["standard"].shape[:2]
    draws = centre + spread * raw["standard"].to_numpy().reshape(-1, len(centre))
    free = np.linalg.solve(triangle[count:, count:], draws[:, count:].T).T
    coefficients = project(free, triangle[count:, count:], sections, sign)
    turns = np.zeros(coefficients.shape)
    for row, draw in zip(turns, coefficients, strict=True):
        row[turning_points(draw, sign)] = 1
    by_lag = {
        "coefficients": coefficients,
        "unconstrained": free,
        "cumulative": coefficients.cumsum(axis=1),
        "turning_point": turns,
    }
    posterior = xr.Dataset(
        {
            name: (("chain", "draw", "lag"), values.reshape(*shape, -1))
            for name, values in by_lag.items()
        },
        {"chain": raw["chain"], "draw": raw["draw"], "lag": np.arange(max_lag + 1)},
    )
    posterior["long_run"] = posterior["coefficients"].sum("lag")
    posterior["sigma"] = spread * raw["relative_sigma"]
    if count:
        fixed = np.linalg.solve(
            triangle[:count, :count], draws[:, :count].T - triangle[:count, count:] @ coefficients.T
        )
        posterior["fixed"] = ("chain", "draw", "term"), fixed.T.reshape(*shape, -1)
        posterior["term"] = data.fixed_names
    observed = xr.Dataset({"y": ("time", target)}, {"time": data.index[data.complete].to_numpy()})
    return from_groups(
        {
            "posterior": posterior,
            "sample_stats": datasets["sample_stats"],
            "observed_data": observed,
        }
    )

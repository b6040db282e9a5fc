"""The Dirichlet state-space baseline of Kobayashi, Yamauchi, Kakamu, Kawakubo and Sugasawa."""

from types import SimpleNamespace
from typing import Any

import numpy as np
import pymc as pm
import pytensor.tensor as pt
from numpy.typing import ArrayLike
from pytensor.tensor import TensorVariable
from scipy import optimize

from pymc_fssm.arrays import Array
from pymc_fssm.curves.bounds import with_ends
from pymc_fssm.curves.families import FAMILIES, NUMPY, Family
from pymc_fssm.data.lorenz_data import LorenzData, as_lorenz_data
from pymc_fssm.data.shares import Table
from pymc_fssm.models import observations, paths
from pymc_fssm.models.output import Output, contents
from pymc_fssm.models.priors import choose, require
from pymc_fssm.models.survey import sample_sizes
from pymc_fssm.models.whitening import LinearisedWhitening, Modes, interpolated

PYTENSOR = SimpleNamespace(
    exp=pt.exp,
    expit=pt.sigmoid,
    ndtr=lambda z: 0.5 * pt.erfc(-z / np.sqrt(2)),
    gammaln=pt.gammaln,
    betainc=pt.betainc,
)
DIFFUSE = 1e5  # the paper's c: a random walk's first variance, in innovations' variances
_DEFAULT = {"tau2": (2.0, 0.001), "psi": (0.0, 10.0)}
_PAPER = {"mu": (0.0, 1.0), "tau2": (3.0, 0.1)}
_PERSISTENCE = {"ar1": 0.9, "random_walk": 1.0, "separate": 0.0}  # typical, for the whitening


def dirichlet_lorenz(
    data: LorenzData | ArrayLike,
    x: ArrayLike | None = None,
    *,
    family: str = "singh_maddala",
    dynamics: str = "ar1",
    sample_size: ArrayLike | None = None,
    separate_precision: bool = False,
    priors: dict[str, Any] | str | None = None,
    name: str | None = None,
) -> TensorVariable:
    """Add Dirichlet shares around a parametric Lorenz curve whose parameters change over time.

    The posterior has `gini` (time), `curve` (time, point), `state` and `parameters` (time,
    parameter), `psi`, and as the dynamics need them `mu`, `rho` and `tau` (parameter).

    Parameters
    ----------
    data, x, name
        As in `fssm_lorenz`; the data are (T, K), and every group's share must be positive.
    family : {"singh_maddala", "lognormal", "dagum", "kakwani", "ortega", "rasche"}
    dynamics : {"ar1", "random_walk", "separate"}
        "separate" draws each period's state from the prior on `mu`.
    sample_size : float or array (T,), optional
        The precision is ``sample_size * exp(psi)``; without it, ``exp(psi)``.
    separate_precision : bool
        With separate periods, give each its own `psi` too, as Chotikapanich and Griffiths do.
    priors : dict or "paper", optional
        Normal (mean, sd) for "mu" and "psi"; inverse gamma (shape, scale) for "tau2". By
        default "mu" is centred on a typical income distribution.

    Returns
    -------
    TensorVariable (T, K)
        The observed variable `y`.
    """
    family = str(family).lower().replace("-", "_")
    require("family", family, FAMILIES)
    require("dynamics", dynamics, _PERSISTENCE)
    if separate_precision and dynamics != "separate":
        raise ValueError("separate_precision needs dynamics='separate'.")
    table, formulas = as_lorenz_data(contents(data), x), FAMILIES[family]
    typical = np.array(formulas.start)  # one near its limit is the less certain on this scale
    chosen = choose(priors, {"mu": (typical, np.maximum(1, typical / 2)), **_DEFAULT}, _PAPER)
    _refuse_empty_groups(table)
    sizes = sample_sizes(1.0 if sample_size is None else sample_size, table)
    output = Output(name, table, data)
    output.add_dim("parameter", formulas.names)
    shape, dims = (len(sizes), len(formulas.names)), output("parameter")

    whitening, precision = _whitening(formulas, table, sizes, _PERSISTENCE[dynamics])
    psi_dims = output("time") if separate_precision else None
    psi = _normal_from(np.log(precision), output("psi"), chosen["psi"], psi_dims)
    mean, persistence, start = 0.0, np.full(shape[1], _PERSISTENCE[dynamics]), np.ones(shape[1])
    if dynamics == "separate":
        mean, scale = chosen["mu"]
    else:
        variance = pm.InverseGamma(output("tau2"), *chosen["tau2"], dims=dims)
        scale = output.derived("tau", pt.sqrt(variance), "parameter")
    if dynamics == "ar1":
        mean = _normal_from(whitening.around.mean(axis=0), output("mu"), chosen["mu"], dims)
        persistence = pm.Uniform(output("rho"), -1, 1, dims=dims)
        start = 1 - persistence**2
    elif dynamics == "random_walk":
        start = start / DIFFUSE
        scale = scale * np.where(np.arange(shape[0]) == 0, np.sqrt(DIFFUSE), 1)[:, None]
    state = paths.autoregression(
        output("state"), shape, mean, persistence, scale, pt.exp(psi), start,
        dims=output.dims("time", "parameter"), default_transform=whitening, start=whitening.around,
    )  # fmt: skip

    parameters = formulas.parameters(PYTENSOR, state)
    output.derived("parameters", pt.stack(parameters, axis=1), "time", "parameter")
    output.derived("gini", formulas.gini(PYTENSOR, *parameters), "time")
    curve = output.derived("curve", formulas.curve(PYTENSOR, state, table.x), "time", "point")
    options = {"family": family, "dynamics": dynamics, "sample_size": sizes, "priors": chosen}
    output.describe("dirichlet", options | {"separate_precision": separate_precision})
    return output.observe(observations.cumulative_dirichlet, curve, sizes * pt.exp(psi))


def _normal_from(start: Any, name: str, prior: Any, dims: str | None) -> TensorVariable:
    """Add a normal whose chains start near `start`; `initval` would bar compute_log_likelihood."""
    return pm.CustomDist(
        name,
        *prior,
        dist=lambda mean, sd, size: pm.Normal.dist(mean, sd, size=size),
        support_point=lambda rv, size, mean, sd: start + pt.zeros(rv.shape),
        class_name="Normal",
        dims=dims,
    )


def _refuse_empty_groups(data: LorenzData) -> None:
    padded = with_ends(data.cumulative)
    before = np.fmax.accumulate(padded, axis=1)[:, :-2]
    table = Table(data.cumulative, list(data.time), [f"up to {point:g}" for point in data.x])
    table.refuse(
        (data.cumulative <= before) | (data.cumulative >= 1),
        "the cumulative share ({value}) does not rise here, and a Dirichlet share must be "
        "positive. Merge groups, set the cell to NaN, or use another model.",
    )


def _whitening(
    family: Family, data: LorenzData, sizes: Array, persistence: float
) -> tuple[LinearisedWhitening, float]:
    """Linearise period by period if the data pin each state down, and else along a smooth path."""
    separate, precision = _linearise(family, data, sizes, 0.0)
    if not persistence or len(sizes) < 3:
        return separate, precision
    weakest = precision * np.quantile(np.linalg.eigvalsh(separate.information)[:, 0], 0.05)
    # Noise alone makes this product about 2.
    if weakest * np.diff(separate.around, axis=0).var(axis=0).min() > 10:
        return separate, precision
    return _linearise(family, data, sizes, persistence)


def _linearise(
    family: Family, data: LorenzData, sizes: Array, persistence: float
) -> tuple[LinearisedWhitening, float]:
    """Find a plausible path by smoothed Gauss-Newton; return its whitening, and exp(psi)."""
    shares = np.diff(with_ends(interpolated(data)))
    weights = sizes * np.isfinite(data.cumulative).mean(axis=1)
    relative = weights / max(weights.mean(), 1e-300)
    modes, identity = Modes(relative, persistence), np.eye(len(family.names))

    def fitted(state: Array) -> Array:
        with np.errstate(all="ignore"):
            return np.diff(with_ends(family.curve(NUMPY, state, data.x)))

    def pooled_misfit(state: Array) -> Array:
        return np.append(100 * (fitted(state) - shares.mean(axis=0)), 0.1 * (state - family.start))

    pooled = optimize.least_squares(pooled_misfit, family.start).x
    state = np.tile(pooled, (len(shares), 1))
    scale = 0.05 if persistence else 1.0
    prior = modes.prior_precision(persistence, 1 - persistence**2 + 1e-4)[..., None] / scale**2
    for _ in range(40):
        expected = fitted(state)
        slopes = np.stack([fitted(state + 1e-6 * step) - expected for step in identity], -1) / 1e-6
        scaled = slopes * (weights[:, None] / np.abs(expected))[..., None]
        information = scaled.transpose(0, 2, 1) @ slopes
        gradient = np.einsum("tki,tk->ti", scaled, shares - expected)
        whitening = LinearisedWhitening(modes, state, information, gradient)
        misfit = weights @ ((shares - expected) ** 2 / np.abs(expected)).sum(axis=1)
        freedom = len(shares) * max(len(data.x) - len(pooled) / 2, 1)
        precision = freedom / (float(misfit) + 1e-7 * float(weights.sum()) + 1e-300)
        pull = prior * (modes.inverse @ (state - pooled))[..., None]
        system = precision * whitening.information + prior * identity
        step = (
            modes.vectors
            @ np.linalg.solve(system, precision * whitening.gradient[..., None] - pull)[..., 0]
        )
        moved = state + 0.5 * np.clip(step, -0.3, 0.3)
        state = np.where((fitted(moved) > 0).all(axis=1, keepdims=True), moved, state)
    return whitening, precision

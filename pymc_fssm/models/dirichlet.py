"""The Dirichlet state-space baseline of Kobayashi, Yamauchi, Kakamu, Kawakubo and Sugasawa."""

from types import SimpleNamespace
from typing import Any

import numpy as np
import pymc as pm
import pytensor.tensor as pt
from numpy.typing import ArrayLike
from pytensor.tensor import TensorVariable

from pymc_fssm.curves.bounds import with_ends
from pymc_fssm.curves.families import FAMILIES, Family
from pymc_fssm.data.lorenz_data import LorenzData, as_lorenz_data
from pymc_fssm.data.shares import Table
from pymc_fssm.models import observations, ops, paths
from pymc_fssm.models.linearisation import Linearisation, linearise_dirichlet
from pymc_fssm.models.output import Output, contents
from pymc_fssm.models.priors import check_pair, check_positive, choose, require
from pymc_fssm.models.survey import sample_sizes
from pymc_fssm.models.whitening import MeanWhitening, PathWhitening

PYTENSOR = SimpleNamespace(
    exp=pt.exp,
    expit=pt.sigmoid,
    ndtr=lambda z: 0.5 * pt.erfc(-z / np.sqrt(2)),
    gammaln=pt.gammaln,
    betainc=ops.betainc,
)
_DEFAULT = {"tau2": (2.0, 0.001), "psi": (0.0, 10.0), "c": None}
_PAPER = {"mu": (0.0, 1.0), "tau2": (3.0, 0.1), "c": 1e5}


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
        default "mu" is centred on a typical income distribution, and a random walk starts from
        that prior; given "c", it starts from zero with c times an innovation's variance.

    Returns
    -------
    TensorVariable (T, K)
        The observed variable `y`.
    """
    family = str(family).lower().replace("-", "_")
    require("family", family, FAMILIES)
    require("dynamics", dynamics, ("ar1", "random_walk", "separate"))
    if separate_precision and dynamics != "separate":
        raise ValueError("separate_precision needs dynamics='separate'.")
    table, formulas = as_lorenz_data(contents(data), x), FAMILIES[family]
    chosen = _priors(priors, formulas, dynamics)
    _refuse_empty_groups(table)
    sizes = sample_sizes(1.0 if sample_size is None else sample_size, table)
    output = Output(name, table, data)
    output.add_dim("parameter", formulas.names)
    shape, dims = (len(sizes), len(formulas.names)), output("parameter")

    near, likeliest = linearise_dirichlet(
        formulas, table, sizes, chosen, smooth=dynamics != "separate"
    )
    psi_dims = output("time") if separate_precision else None
    psi = paths.starting_at(likeliest, pm.Normal, output("psi"), *chosen["psi"], dims=psi_dims)
    mean, persistence = 0.0, np.full(shape[1], float(dynamics == "random_walk"))
    if dynamics == "separate":
        mean, scale = chosen["mu"]
    else:
        variance = pm.InverseGamma(output("tau2"), *chosen["tau2"], dims=dims)
        scale = output.derived("tau", pt.sqrt(variance), "parameter")
    if dynamics == "ar1":
        persistence = pm.Uniform(output("rho"), -1, 1, dims=dims)
        mean = _mean(output, chosen["mu"], near, persistence, scale, pt.exp(psi))
    elif dynamics == "random_walk":
        mean, first = chosen["mu"] if chosen["c"] is None else (0, np.sqrt(chosen["c"]) * scale)
        scale = pt.where(np.arange(shape[0])[:, None] == 0, first, scale)
    state = paths.autoregression(
        output("state"), shape, mean, persistence, scale, pt.exp(psi),
        dims=output.dims("time", "parameter"), default_transform=PathWhitening(near),
    )  # fmt: skip

    parameters = formulas.parameters(PYTENSOR, state)
    output.derived("parameters", pt.stack(parameters, axis=1), "time", "parameter")
    output.derived("gini", formulas.gini(PYTENSOR, *parameters), "time")
    curve = output.derived("curve", formulas.curve(PYTENSOR, state, table.x), "time", "point")
    options = {"family": family, "dynamics": dynamics, "sample_size": sizes, "priors": chosen}
    output.describe("dirichlet", options | {"separate_precision": separate_precision})
    return output.observe(observations.cumulative_dirichlet, curve, sizes * pt.exp(psi))


def _priors(priors: Any, family: Family, dynamics: str) -> dict[str, Any]:
    typical = np.array(family.start)
    # A parameter near its limit is the less certain on this scale, but one period cannot bound it.
    sd = np.maximum(1, typical / 2 * (dynamics != "separate"))
    chosen = choose(priors, {"mu": (typical, sd), **_DEFAULT}, _PAPER)
    check_positive(chosen, "c")
    check_pair("psi", chosen["psi"])
    for name in ("mu", "tau2"):
        check_pair(name, chosen[name], most_axes=1)
        if not {np.size(entry) for entry in chosen[name]} <= {1, len(typical)}:
            raise ValueError(
                f"The prior on {name} must hold numbers, or one value for each of "
                f"{', '.join(family.names)}."
            )
    return chosen


def _mean(output: Output, prior: Any, near: Linearisation, *extra: Any) -> TensorVariable:
    """Add the normal `mu` (d,); `extra` are the inputs that its whitening reads."""
    start = near.around.mean(axis=0)
    return pm.CustomDist(
        output("mu"),
        *(part + np.zeros_like(start) for part in prior),
        *extra,
        dist=lambda mean, sd, *_: pm.Normal.dist(mean, sd),
        logp=lambda value, mean, sd, *_: pm.logp(pm.Normal.dist(mean, sd), value).sum(),
        support_point=lambda *_: pt.as_tensor(start),
        signature="(d),(d),(d),(d),()->(d)",
        class_name="Normal",
        default_transform=MeanWhitening(near),
        dims=output("parameter"),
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

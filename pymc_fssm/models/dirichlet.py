"""The Dirichlet state-space baseline of Kobayashi, Yamauchi, Kakamu, Kawakubo and Sugasawa.

    u_t = mu + rho (u_{t-1} - mu) + tau e_t,
    q_t ~ Dirichlet(n_t exp(psi) (L(x_k; u_t) - L(x_{k-1}; u_t))),

where u_t holds a parametric curve's unconstrained parameters, and q_t the groups' shares.
"""

from dataclasses import dataclass, replace
from types import SimpleNamespace
from typing import ClassVar, Literal, Self

import numpy as np
import pymc as pm
import pytensor.tensor as pt
from numpy.typing import ArrayLike
from pytensor.tensor import TensorVariable

from pymc_fssm.arrays import Array, ByPeriod, Json, TableLike, Tensor
from pymc_fssm.checks import require
from pymc_fssm.components import ops
from pymc_fssm.components.dynamics import distributions as paths
from pymc_fssm.components.fitted import Fitted, Horizon
from pymc_fssm.components.observations.dirichlet import (
    DirichletObserver,
    cumulative_dirichlet,
    log_prior_over_posterior,
)
from pymc_fssm.components.observations.sizes import sample_sizes
from pymc_fssm.components.priors import PriorChoice, check_pair, check_positive, choose
from pymc_fssm.components.recorder import Lookup, Recorder
from pymc_fssm.components.state_space import Path, StateSpace, diagonal
from pymc_fssm.components.whitening.expansion import Linearisation, linearise_dirichlet
from pymc_fssm.components.whitening.linearised import MeanWhitening, PathWhitening
from pymc_fssm.curves.assumed_shape import assumed_curves
from pymc_fssm.curves.bounds import with_ends
from pymc_fssm.curves.drawn import DrawnCurves
from pymc_fssm.curves.families import FAMILIES, Family
from pymc_fssm.curves.kinds import Parametric
from pymc_fssm.data.lorenz_data import LorenzData
from pymc_fssm.data.shares import Table
from pymc_fssm.models.specification import Specification

PYTENSOR = SimpleNamespace(
    exp=pt.exp,
    expit=pt.sigmoid,
    ndtr=lambda z: 0.5 * pt.erfc(-z / np.sqrt(2)),
    gammaln=pt.gammaln,
    betainc=ops.betainc,
)
# Assumed: yearly steps of a few percent in a parameter, and any precision.
_DEFAULT = {"tau2": (2.0, 0.001), "psi": (0.0, 10.0), "c": None}
_PAPER = {"mu": (0.0, 1.0), "tau2": (3.0, 0.1), "c": 1e5}


def dirichlet_lorenz(
    data: "LorenzData | TableLike",
    x: ArrayLike | None = None,
    *,
    family: str = "singh_maddala",
    dynamics: Literal["ar1", "random_walk", "separate"] = "ar1",
    sample_size: "ByPeriod | None" = None,
    separate_precision: bool = False,
    priors: PriorChoice = None,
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
    specification = Dirichlet(
        family=family,
        dynamics=dynamics,
        sample_size=sample_size,
        separate_precision=separate_precision,
        priors=priors,
    )
    return specification.add(data, x, name)


@dataclass(frozen=True, eq=False)
class Dirichlet(Specification):
    """The options of `dirichlet_lorenz`."""

    name: ClassVar[str] = "dirichlet"
    long_name: ClassVar[str] = "the Dirichlet model of Kobayashi et al. (2022)"
    family: str = "singh_maddala"
    dynamics: str = "ar1"
    sample_size: "ByPeriod | None" = None
    separate_precision: bool = False
    priors: PriorChoice = None

    def __post_init__(self) -> None:
        require("dynamics", self.dynamics, ("ar1", "random_walk", "separate"))
        if self.separate_precision and self.dynamics != "separate":
            raise ValueError("separate_precision needs dynamics='separate'.")
        _priors(self.priors, self.formulas, self.dynamics)

    @property
    def formulas(self) -> Family:
        """The family's curves."""
        name = str(self.family).lower().replace("-", "_")
        require("family", name, FAMILIES)
        return FAMILIES[name]

    @property
    def hyper(self) -> Json:
        """The priors, with the defaults filled in."""
        return _priors(self.priors, self.formulas, self.dynamics)

    @property
    def has_forecast(self) -> bool:
        return self.dynamics != "separate"

    @property
    def target_accept(self) -> float | None:
        return 0.95 if self.separate_precision else None  # each period's own makes a funnel

    def settle(self, data: LorenzData) -> Self:
        _refuse_empty_groups(data)
        sizes = sample_sizes(1.0 if self.sample_size is None else self.sample_size, data)
        return replace(self, priors=self.hyper, sample_size=sizes)

    def build(self, recorder: Recorder) -> TensorVariable:
        table = recorder.data
        formulas = self.formulas
        dynamics = self.dynamics
        chosen = self.hyper
        sizes = np.asarray(self.sample_size)
        recorder.add_dim("parameter", formulas.names)
        shape = (len(sizes), len(formulas.names))
        dims = recorder.dims("parameter")

        near, likeliest = linearise_dirichlet(
            formulas, table, sizes, chosen, smooth=dynamics != "separate"
        )
        psi_dims = recorder.dims("time") if self.separate_precision else None
        psi = paths.starting_at(
            likeliest, pm.Normal, recorder("psi"), *chosen["psi"], dims=psi_dims
        )
        mean = 0.0
        persistence = np.full(shape[1], float(dynamics == "random_walk"))
        if dynamics == "separate":
            mean, scale = chosen["mu"]
        else:
            variance = pm.InverseGamma(recorder("tau2"), *chosen["tau2"], dims=dims)
            scale = recorder.derived("tau", pt.sqrt(variance), "parameter")
        if dynamics == "ar1":
            persistence = pm.Uniform(recorder("rho"), -1, 1, dims=dims)
            mean = _mean(recorder, chosen["mu"], near, persistence, scale, pt.exp(psi))
        elif dynamics == "random_walk":
            mean, first = chosen["mu"] if chosen["c"] is None else (0, np.sqrt(chosen["c"]) * scale)
            scale = pt.where(np.arange(shape[0])[:, None] == 0, first, scale)
        state = paths.autoregression(
            recorder("state"), shape, mean, persistence, scale, pt.exp(psi),
            dims=recorder.dims("time", "parameter"), default_transform=PathWhitening(near),
        )  # fmt: skip

        parameters = formulas.parameters(PYTENSOR, state)
        recorder.derived("parameters", pt.stack(parameters, axis=1), "time", "parameter")
        recorder.derived("gini", formulas.gini(PYTENSOR, *parameters), "time")
        curve = recorder.derived("curve", formulas.curve(PYTENSOR, state, table.x), "time", "point")
        return recorder.observe(cumulative_dirichlet, curve, sizes * pt.exp(psi))

    def state_space(self, fitted: Fitted, horizon: Horizon) -> StateSpace:
        psi = fitted.draws("psi")
        precision = np.exp(psi).reshape(len(psi), -1) * np.asarray(self.sample_size)
        observer = DirichletObserver(self.formulas, fitted.data.x, precision)
        return StateSpace(self._path(fitted, horizon.periods), observer)

    def _path(self, fitted: Fitted, ahead: int) -> Path:
        state = fitted.draws("state")
        mean, sd = (np.asarray(part) for part in self.hyper["mu"])
        if self.dynamics == "separate":
            return Path.independent(state, ahead, mean, 0.0, sd)
        scale = fitted.draws("tau")[:, None]
        if self.dynamics == "ar1":
            mean = fitted.draws("mu")[:, None]
            persistence = fitted.draws("rho")
            return Path.independent(state, ahead, mean, persistence, scale)
        if (diffuse := self.hyper["c"]) is not None:
            mean = 0 * mean
            sd = np.sqrt(diffuse) * scale[:, 0]
        start = diagonal(np.broadcast_to(sd**2, state[:, 0].shape))
        return replace(Path.independent(state, ahead, mean, 1.0, scale), start=start)

    def score_correction(self, fitted: Fitted) -> Array | float:
        if not self.separate_precision:
            return 0.0
        return log_prior_over_posterior(fitted.draws("psi"), *self.hyper["psi"])

    def symbolic_lorenz(self, lookup: Lookup, x: Array, p: Array) -> Tensor:
        return self.formulas.curve(PYTENSOR, lookup("state"), p)

    def curves(self, fitted: Fitted) -> DrawnCurves:
        return assumed_curves(Parametric(self.formulas), fitted.draws("state"), fitted.data)

    def gini(self, fitted: Fitted, state: Array, curve: Array) -> Array:
        return Parametric(self.formulas).gini(state)


def _priors(priors: PriorChoice, family: Family, dynamics: str) -> Json:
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


def _mean(recorder: Recorder, prior: Tensor, near: Linearisation, *extra: Tensor) -> TensorVariable:
    """Add the normal `mu` (d,); `extra` are the inputs that its whitening reads."""
    start = near.around.mean(axis=0)
    return pm.CustomDist(
        recorder("mu"),
        *(part + np.zeros_like(start) for part in prior),
        *extra,
        dist=lambda mean, sd, *_: pm.Normal.dist(mean, sd),
        logp=lambda value, mean, sd, *_: pm.logp(pm.Normal.dist(mean, sd), value).sum(),
        support_point=lambda *_: pt.as_tensor(start),
        signature="(d),(d),(d),(d),()->(d)",
        class_name="Normal",
        default_transform=MeanWhitening(near),
        dims=recorder.dims("parameter"),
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

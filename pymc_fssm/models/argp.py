"""The autoregressive Gaussian process baseline: Hiraki et al.'s section 4.4 and S2.1.

f_t(x) = phi f_{t-1}(x) + g_t(x),    Cov(g_t(x), g_t(x')) = tau^2 exp(-|x - x'| / range),
y_tk = f_t(x_k) + nu e_tk.
"""

from dataclasses import dataclass, replace
from typing import ClassVar, Self

import numpy as np
import pymc as pm
import pytensor.tensor as pt
from numpy.typing import ArrayLike
from pytensor.tensor import TensorVariable

from pymc_fssm.arrays import Array, Json, TableLike, Tensor
from pymc_fssm.components.dynamics import distributions as paths
from pymc_fssm.components.fitted import Fitted, Horizon, Variables
from pymc_fssm.components.observations.normal import NormalObserver, independent_normal
from pymc_fssm.components.ops import IsotonicRows
from pymc_fssm.components.priors import PriorChoice, check_pair, check_positive, choose
from pymc_fssm.components.recorder import Lookup, Recorder
from pymc_fssm.components.state_space import Path, StateSpace
from pymc_fssm.components.whitening.gaussian import linear_whitening
from pymc_fssm.curves.bounds import trapezoid_weights
from pymc_fssm.curves.drawn import DrawnCurves
from pymc_fssm.curves.kinds import Polygons, polygon_curves
from pymc_fssm.data.errors import DataError
from pymc_fssm.data.lorenz_data import LorenzData
from pymc_fssm.kernels.monotone import isotonic_rows
from pymc_fssm.models.specification import Specification

# The grid is the paper's. The default priors are assumed: their scales lie below any real table's.
GRID_INTERVALS = 40
_DEFAULT = {"tau2": (1.0, 1e-6), "nu2": (1.0, 1e-7), "longest_range": 100.0}
_PAPER = {"tau2": (0.005, 0.005), "nu2": (0.005, 0.005)}


def argp_lorenz(
    data: "LorenzData | TableLike",
    x: ArrayLike | None = None,
    *,
    projected: bool = False,
    priors: PriorChoice = None,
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
    return Argp(projected=projected, priors=priors).add(data, x, name)


@dataclass(frozen=True, eq=False)
class Argp(Specification):
    """The options of `argp_lorenz`."""

    name: ClassVar[str] = "argp"
    long_name: ClassVar[str] = "the autoregressive Gaussian process of Hiraki et al. (2024)"
    projected: bool = False
    priors: PriorChoice = None

    def __post_init__(self) -> None:
        check_positive(self.hyper, "longest_range")
        for variance in ("tau2", "nu2"):
            check_pair(variance, self.hyper[variance])

    @property
    def hyper(self) -> Json:
        """The priors, with the defaults filled in."""
        return choose(self.priors, _DEFAULT, _PAPER)

    def settle(self, data: LorenzData) -> Self:
        if self.projected and data.debt:
            raise DataError("The projected ARGP cannot take negative shares. Drop the projection.")
        return replace(self, priors=self.hyper)

    def build(self, recorder: Recorder) -> TensorVariable:
        table = recorder.data
        chosen = self.hyper
        periods, points = table.cumulative.shape
        # Shares lie far from the process's mean of zero, which only a persistence near 1 allows.
        inside = pm.distributions.transforms.Interval(-1, 1)
        persistence = paths.starting_at(
            0.9999, pm.Uniform, recorder("phi"), -1, 1, default_transform=inside
        )
        reach = pm.Uniform(recorder("range"), 0, chosen["longest_range"])
        # Data fix the variance per unit of distance, tau2 / range; tau2 alone is a long ridge.
        roughness = pm.InverseGamma(
            recorder("roughness"), chosen["tau2"][0], chosen["tau2"][1] / reach
        )
        scale = recorder.derived("tau", pt.sqrt(roughness * reach))
        noise = recorder.derived("nu", pt.sqrt(pm.InverseGamma(recorder("nu2"), *chosen["nu2"])))
        root = scale * exponential_root(table.x, reach)
        start = 1 - persistence**2
        state = paths.vector_autoregression(
            recorder("state"), (periods, points), 0.0, persistence * np.eye(points), root,
            root / pt.sqrt(start), persistence, start, noise * np.eye(points),
            dims=recorder.dims("time", "point"), default_transform=linear_whitening(table),
        )  # fmt: skip

        # The unobserved grid points are the kriged state plus an AR(1) that the data never see.
        grid = _grid(table.x)
        seen = np.searchsorted(grid, table.x)
        recorder.add_dim("grid", grid)
        hidden = np.setdiff1d(grid, table.x)
        curve = state
        if hidden.size:
            ordered = np.concatenate([table.x, hidden])
            full = pt.linalg.cholesky(pt.exp(-np.abs(ordered - ordered[:, None]) / reach))
            white = pm.Normal(recorder("grid_noise"), shape=(periods, hidden.size))
            white = white * paths.stationary_scale(persistence, scale + np.zeros((periods, 1)))
            between = pt.linalg.solve_triangular(full[:points, :points], state.T, lower=True).T
            between = pt.concatenate([between, paths.accumulate(white, persistence)], axis=1)
            curve = (between @ full.T)[:, np.argsort(ordered)]
        if self.projected:
            curve = pt.clip(IsotonicRows()(curve, projection_weights(grid, table.x)), 0, 1)
        recorder.derived("grid_curve", curve, "time", "grid")
        recorder.derived("curve", curve[:, seen], "time", "point")
        recorder.derived("gini", grid[-1] - curve @ trapezoid_weights(grid), "time")
        return recorder.observe(independent_normal, state, noise)

    def state_space(self, fitted: Fitted, horizon: Horizon) -> StateSpace:
        state = fitted.draws("state")
        persistence = fitted.draws("phi")[:, None, None]
        covariance = _covariance(fitted, fitted.data.x)
        identity = np.eye(state.shape[2])
        start = covariance / (1 - persistence**2)
        path = Path.coupled(state, horizon.periods, 0.0, persistence * identity, covariance, start)
        noise = fitted.draws("nu")[:, None, None]
        return StateSpace(path, NormalObserver(lambda state: state, identity[None, None], noise))

    def symbolic_lorenz(self, lookup: Lookup, x: Array, p: Array) -> Tensor:
        return super().symbolic_lorenz(lambda _: lookup("grid_curve"), _grid(x), p)

    def curves(self, fitted: Fitted) -> DrawnCurves:
        grid = fitted.posterior["grid"].to_numpy()
        return polygon_curves(fitted.draws("grid_curve"), grid)

    def forecast(self, fitted: Fitted, horizon: Horizon) -> Variables:
        """Carry the whole grid forward, from the last state and its kriged surroundings."""
        grid = fitted.posterior["grid"].to_numpy()
        persistence = fitted.draws("phi")[:, None]
        seen = np.searchsorted(grid, fitted.data.x)
        covariance = _covariance(fitted, grid)
        root = np.linalg.cholesky(covariance)

        def innovation() -> Array:
            return (root @ horizon.rng.standard_normal((*root.shape[:2], 1)))[..., 0]

        last = innovation() / np.sqrt(1 - persistence**2)
        gap = (fitted.draws("state")[:, -1] - last[:, seen])[..., None]
        with_seen = covariance[..., seen]
        last += (with_seen @ np.linalg.solve(with_seen[:, seen], gap))[..., 0]
        curves = np.empty((len(last), horizon.periods, len(grid)))
        for t in range(horizon.periods):
            last = curves[:, t] = persistence * last + innovation()
        if self.projected:
            weights = projection_weights(grid, fitted.data.x)
            rows = isotonic_rows(curves.reshape(-1, len(grid)), weights)
            curves = np.clip(rows, 0, 1).reshape(curves.shape)
        return {
            "grid_curve": (("time", "grid"), curves),
            "curve": (("time", "point"), curves[..., seen]),
            "gini": (("time",), Polygons(grid).gini(curves)),
        }


def _grid(x: Array) -> Array:
    return np.union1d(np.arange(1, GRID_INTERVALS) / GRID_INTERVALS, x)


def _covariance(fitted: Fitted, x: Array) -> Array:
    """Return the innovations' covariance (S, K, K) at `x` (K,)."""
    tau, reach = (fitted.draws(name)[:, None, None] for name in ("tau", "range"))
    return tau**2 * np.exp(-np.abs(x - x[:, None]) / reach)


def projection_weights(grid: Array, x: Array) -> Array:
    """Let the observed points `x` give way only to one another, not to the noisy grid between."""
    return np.where(np.isin(grid, x), 1e9, 1.0)


def exponential_root(x: Array, reach: Tensor) -> Tensor:
    """Return the Cholesky factor (K, K) of exp(-|x - x'| / reach), which is Markov in x."""
    fresh = pt.concatenate([np.ones(1), pt.sqrt(-pt.expm1(-2 * np.diff(x) / reach))])
    return np.tri(len(x)) * pt.exp(-np.abs(x - x[:, None]) / reach) * fresh

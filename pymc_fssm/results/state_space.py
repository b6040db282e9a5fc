"""Every model's draws in one form: a Gaussian Markov path, and how it is observed."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy import special

from pymc_fssm.arrays import Array
from pymc_fssm.curves.families import FAMILIES
from pymc_fssm.models import dlm
from pymc_fssm.models.design import Design, covariate_columns
from pymc_fssm.results.observing import Dirichlet, Mixture, Normal, Observer, diagonal
from pymc_fssm.results.view import View


@dataclass
class StateSpace:
    """S draws of a path over T periods with d components, and of what lies `ahead` of it.

    With deviations from `mean`, period t is ``transition @`` period t - 1 plus an innovation of
    covariance ``root(t) @ root(t)'``.
    """

    state: Array  # (S, T, d)
    mean: Array  # (S, T + ahead, d)
    transition: Array  # (S, d, d)
    base_root: Array  # (S, d, d), or (S, T + ahead, d, d)
    scale: Array  # (S, T + ahead, d), multiplies the root's rows
    start: Array  # (S, d, d), the first period's covariance
    observer: Observer

    def root(self, t: int) -> Array:
        """Return a root (S, d, d) of the covariance of period t's innovation."""
        base = self.base_root if self.base_root.ndim == 3 else self.base_root[:, t]
        return self.scale[:, t, :, None] * base

    def innovation(self, t: int) -> Array:
        """Return the covariance (S, d, d) of period t, given the period before it."""
        return self.start if t == 0 else self.root(t) @ self.root(t).mT

    def predict(self, previous: Array, t: int) -> Array:
        """Return the mean (S, d) of period t, given the `previous` state (S, d)."""
        return (
            self.mean[:, t]
            + (self.transition @ (previous - self.mean[:, t - 1])[..., None])[..., 0]
        )


def weights_of(state: Array) -> Array:
    """Turn states (..., D) into weights (..., D + 1)."""
    return special.softmax(np.concatenate([np.zeros_like(state[..., :1]), state], axis=-1), axis=-1)


def _stationary(persistence: Array) -> Array:
    return 1 / np.where(np.abs(persistence) < 1, 1 - persistence**2, 1)


def future_design(view: View, ahead: int, covariates: Any) -> tuple[Design, Array]:
    """Return the design and its columns (T + ahead, P)."""
    options = {k: v for k, v in view.options.items() if k in ("seasons", "covariates", "breaks")}
    design = Design.build(view.calendar, **options)
    future = covariate_columns(covariates, view.calendar.following(ahead))
    if ahead and set(future) != set(design.covariates):
        raise ValueError(
            f"The model has the covariates {list(design.covariates)}, and the forecast was given "
            f"{list(future)}. Pass covariates= with a row for each future period."
        )
    return design, design.matrix(ahead, future)


class _Reader:
    """Builds the state space of the draws `rows`."""

    def __init__(
        self, view: View, rows: slice, ahead: int, covariates: Any, rng: np.random.Generator
    ) -> None:
        self.view, self.rows, self.ahead, self.covariates, self.rng = (
            view,
            rows,
            ahead,
            covariates,
            rng,
        )
        self.state = self.get("state")
        self.draws, periods, self.size = self.state.shape
        self.shape = (self.draws, periods + ahead, self.size)

    def get(self, variable: str) -> Array:
        return self.view.draws(variable)[self.rows]

    def over_time(self, variable: str, option: str) -> Array:
        """Return a parameter or the user's stand-in for it, as (S, 1 or T, size)."""
        if option not in self.view.description.get("given", ()):
            return self.get(variable).reshape(self.draws, 1, -1)
        values = self.get(f"given_{variable}")
        if values.ndim == 3 and self.ahead and option != "noise":
            raise ValueError(
                f"{option} varies over time and its future is unknown, so this model has no "
                "forecast. Append empty periods to the data, and to the expression, instead."
            )
        return values.reshape(self.draws, -1, values.shape[-1])

    def independent(
        self, mean: Any, persistence: Any, scale: Any, observer: Observer
    ) -> StateSpace:
        persistence = np.broadcast_to(persistence, (self.draws, self.size))
        scale = np.broadcast_to(scale, self.shape)
        start = diagonal(scale[:, 0] ** 2 * _stationary(persistence))
        identity = diagonal(np.ones_like(persistence))
        mean = np.broadcast_to(mean, self.shape)
        return StateSpace(self.state, mean, diagonal(persistence), identity, scale, start, observer)

    def coupled(
        self, mean: Any, transition: Array, covariance: Array, start: Array, observer: Observer
    ) -> StateSpace:
        mean, scale = np.broadcast_to(mean, self.shape), np.broadcast_to(1.0, self.shape)
        return StateSpace(
            self.state, mean, transition, np.linalg.cholesky(covariance), scale, start, observer
        )

    def fssm(self) -> StateSpace:
        view, options = self.view, self.view.options
        values = view.basis(view.data.x)

        def curve(state: Array) -> Array:
            return weights_of(state) @ values.T

        observer: Observer
        if view.model == "mixture":
            observer = Mixture(weights_of, values, self.get("nu"))
        else:
            survey = view.group("constant_data").get("survey_covariance")
            pattern = np.eye(len(values))[None] if survey is None else survey.to_numpy()
            observer = Normal(curve, pattern[None], self.over_time("nu", "noise"))
        mean = self.over_time("mu", "state_mean")
        design, matrix = future_design(view, self.ahead, self.covariates)
        if design.names:
            mean = mean + matrix @ self.get("effects")
        if options.get("dynamics") == "var":
            transition, covariance = self.get("transition"), self.get("innovation_covariance")
            pairs = np.einsum("sij,skl->sikjl", transition, transition).reshape(
                self.draws, self.size**2, -1
            )
            start = np.linalg.solve(
                np.eye(self.size**2) - pairs, covariance.reshape(self.draws, -1, 1)
            )
            return self.coupled(
                mean, transition, covariance, start.reshape(covariance.shape), observer
            )
        walks = options.get("dynamics") == "random_walk"
        persistence = 1.0 if walks else self.over_time("phi", "persistence")[:, 0]
        scale = self.over_time("sigma", "innovation_scale")
        if df := options.get("heavy_tails"):
            future = df / self.rng.chisquare(df, (self.draws, self.ahead))
            scale = scale * np.sqrt(np.hstack([self.get("shocks"), future]))[..., None]
        return self.independent(mean, persistence, scale, observer)

    def argp(self) -> StateSpace:
        x, persistence = self.view.data.x, self.get("phi")[:, None, None]
        covariance = argp_covariance(x, self.get("tau"), self.get("range"))
        observer = Normal(
            lambda state: state, np.eye(self.size)[None, None], self.get("nu")[:, None, None]
        )
        start = covariance / (1 - persistence**2)
        return self.coupled(0.0, persistence * np.eye(self.size), covariance, start, observer)

    def dlm(self) -> StateSpace:
        noise, identity = self.get("noise_covariance"), diagonal(np.ones((self.draws, self.size)))
        if self.view.options["variance"] == "constant":
            covariance = self.get("innovation_covariance")
            observer = Normal(lambda state: state, noise[:, None], np.ones((1, 1, 1)))
            return self.coupled(
                self.view.data.x, identity, covariance, dlm.DIFFUSE * covariance, observer
            )
        # Discounting makes each innovation a share of the last level's filtered variance.
        discount, factors = self.view.options["priors"]["level_discount"], [dlm.DIFFUSE]
        observed = set(self.view.data.observed_periods)
        for t in range(self.state.shape[1]):
            factor = factors[-1] / discount
            factors.append(factor / (factor + 1) if t in observed else factor)
        ratios = np.pad(factors, (0, self.ahead), "edge")[:-1] * (1 / discount - 1)
        covariance = (
            np.pad(noise, ((0, 0), (0, self.ahead), (0, 0), (0, 0)), "edge") * ratios[:, None, None]
        )
        observer = Normal(lambda state: state, noise, np.ones((1, 1, 1)))
        return self.coupled(self.view.data.x, identity, covariance, covariance[:, 0], observer)

    def dirichlet(self) -> StateSpace:
        options = self.view.options
        precision = np.exp(self.get("psi")).reshape(self.draws, -1) * options["sample_size"]
        observer = Dirichlet(FAMILIES[options["family"]], self.view.data.x, precision)
        mean, sd = (np.asarray(part) for part in options["priors"]["mu"])
        if options["dynamics"] == "separate":
            if self.ahead:
                raise ValueError("Separate periods have no forecast; use other dynamics.")
            return self.independent(mean, 0.0, sd, observer)
        scale = self.get("tau")[:, None]
        if options["dynamics"] == "ar1":
            return self.independent(self.get("mu")[:, None], self.get("rho"), scale, observer)
        if (diffuse := options["priors"]["c"]) is not None:
            mean, sd = 0 * mean, np.sqrt(diffuse) * scale[:, 0]
        space = self.independent(mean, 1.0, scale, observer)
        space.start = diagonal(np.broadcast_to(sd**2, (self.draws, self.size)))
        return space


def argp_covariance(x: Array, tau: Array, reach: Array) -> Array:
    """Return the ARGP's innovation covariance (S, K, K) at `x` (K,)."""
    return tau[:, None, None] ** 2 * np.exp(-np.abs(x - x[:, None]) / reach[:, None, None])


def state_space(
    view: View,
    rng: np.random.Generator,
    *,
    most_draws: int | None = None,
    ahead: int = 0,
    covariates: Any = None,
) -> StateSpace:
    """Read a fit's state space, thinned evenly to `most_draws`, reaching `ahead` of the data."""
    if "forecast" in view.posterior.attrs:
        raise ValueError("This is a forecast; pass the fit that it came from.")
    draws = int(np.prod(view.sample_shape))
    rows = slice(None, None, -(-draws // (most_draws or draws)))
    reader = _Reader(view, rows, ahead, covariates, rng)
    return {"argp": reader.argp, "dlm": reader.dlm, "dirichlet": reader.dirichlet}.get(
        view.model, reader.fssm
    )()

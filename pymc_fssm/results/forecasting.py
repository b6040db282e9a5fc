"""Forecasts: each posterior draw carried forward by its own dynamics."""

from typing import Any

import numpy as np
import xarray as xr

from pymc_fssm._compat import Result, from_groups
from pymc_fssm.arrays import Array
from pymc_fssm.curves.bounds import trapezoid_weights
from pymc_fssm.curves.families import FAMILIES
from pymc_fssm.data.errors import MOST_PERIODS, MOST_RESULT_BYTES
from pymc_fssm.kernels.monotone import isotonic_rows
from pymc_fssm.models.argp import projection_weights
from pymc_fssm.results.curves import Parametric
from pymc_fssm.results.state_space import (
    StateSpace,
    argp_covariance,
    future_design,
    state_space,
    weights_of,
)
from pymc_fssm.results.view import View

Variables = dict[str, tuple[tuple[str, ...], Array]]


def forecast(
    result: Result,
    periods: int = 5,
    *,
    covariates: Any = None,
    random_seed: Any = 0,
    name: str | None = None,
) -> Result:
    """Draw the curves of the periods after the data.

    Parameters
    ----------
    result : DataTree or InferenceData
        A fit of any model but the Dirichlet with separate periods.
    periods : int
        How many, on the data's own calendar.
    covariates : DataFrame or array (periods, P), optional
        Their future values, if the model has covariates.
    random_seed : seed or Generator
        Fixed by default, so that a result always gives the same forecast.
    name : str, optional
        Which model, if the result holds several.

    Returns
    -------
    DataTree or InferenceData
        A result whose `posterior` has `gini` (time) and `curve` (time, point) for the future.
        `measures`, `curve`, `save` and the plots take it like a fit.
    """
    view, rng = View(result, name), np.random.default_rng(random_seed)
    if not (isinstance(periods, int | np.integer) and 1 <= periods <= MOST_PERIODS):
        raise ValueError(
            f"periods must be a whole number from 1 to {MOST_PERIODS:,}, not {periods}."
        )
    if view.posterior.nbytes * periods / len(view.time) > MOST_RESULT_BYTES:
        raise ValueError(f"A forecast of {periods:,} periods would fill the memory; ask for fewer.")
    space = state_space(view, rng, ahead=periods, covariates=covariates)
    if view.model == "argp":
        variables = _grid_curves(view, periods, rng)
    else:
        variables = _curves(view, space, _simulate(space, periods, rng), covariates)
    posterior = xr.Dataset(
        {
            key: (
                ("chain", "draw", "time", *dims),
                values.reshape(*view.sample_shape, *values.shape[1:]),
            )
            for key, (dims, values) in variables.items()
        },
        attrs={"forecast": 1},
    )
    coords = {dim: view.posterior[dim] for dim in posterior.dims if dim != "time"}
    posterior = posterior.assign_coords(
        coords | {"time": np.array(view.calendar.following(periods))}
    )
    inherited = {group: view.group(group) for group in ("observed_data", "constant_data")}
    return from_groups({"posterior": posterior, **inherited})


def _simulate(space: StateSpace, periods: int, rng: np.random.Generator) -> Array:
    """Return future states (S, periods, d)."""
    past = space.state.shape[1]
    states = [space.state[:, -1]]
    for t in range(past, past + periods):
        state, redo = np.empty_like(states[0]), np.ones(len(states[0]), dtype=bool)
        # A Singh-Maddala state can step to where there is no mean; the model excludes that.
        for _ in range(1000):
            noise = space.root(t) @ rng.standard_normal((*state.shape, 1))
            state[redo] = (space.predict(states[-1], t) + noise[..., 0])[redo]
            redo = ~np.isfinite(space.observer.mean(state)).all(axis=1)
            if not redo.any():
                break
        else:
            raise ValueError("The dynamics leave the family's valid range; forecast fewer periods.")
        states.append(state)
    return np.stack(states[1:], axis=1)


def _curves(view: View, space: StateSpace, state: Array, covariates: Any) -> Variables:
    x, curve = view.data.x, space.observer.mean(state)
    variables: Variables = {"curve": (("point",), curve)}
    variables["state"] = ((str(view.posterior["state"].dims[-1]),), state)
    if view.model == "dlm":
        variables["gini"] = ((), x[-1] - curve @ trapezoid_weights(x))
    elif view.model == "dirichlet":
        variables["gini"] = ((), Parametric(FAMILIES[view.options["family"]]).gini(state))
    else:
        variables["weights"] = (("basis",), weights_of(state))
        if view.model != "shape":
            variables["gini"] = ((), variables["weights"][1] @ view.basis.gini)
    if "adjusted_gini" in view.posterior:
        design, matrix = future_design(view, state.shape[1], covariates)
        columns = design.seasons - 1
        season = matrix[design.periods :, :columns] @ view.draws("effects")[:, :columns]
        variables["adjusted_gini"] = ((), weights_of(state - season) @ view.basis.gini)
    return variables


def _grid_curves(view: View, periods: int, rng: np.random.Generator) -> Variables:
    """Carry the ARGP forward on its whole grid, from the last state and its kriged surroundings."""
    grid, persistence = view.posterior["grid"].to_numpy(), view.draws("phi")[:, None]
    seen = np.searchsorted(grid, view.data.x)
    covariance = argp_covariance(grid, view.draws("tau"), view.draws("range"))
    root = np.linalg.cholesky(covariance)

    def innovation() -> Array:
        return (root @ rng.standard_normal((*root.shape[:2], 1)))[..., 0]

    last = innovation() / np.sqrt(1 - persistence**2)
    gap = (view.draws("state")[:, -1] - last[:, seen])[..., None]
    last += (covariance[..., seen] @ np.linalg.solve(covariance[:, seen][..., seen], gap))[..., 0]
    curves = np.stack([last := persistence * last + innovation() for _ in range(periods)], axis=1)
    if view.options["projected"]:
        rows = isotonic_rows(curves.reshape(-1, len(grid)), projection_weights(grid, view.data.x))
        curves = np.clip(rows, 0, 1).reshape(curves.shape)
    return {
        "grid_curve": (("grid",), curves),
        "curve": (("point",), curves[..., seen]),
        "gini": ((), grid[-1] - curves @ trapezoid_weights(grid)),
    }

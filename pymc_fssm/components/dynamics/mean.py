"""The mean that the states move around: a level, and the effects of regressors.

    m_t = mu + design_t effects,

where the design has harmonics for seasons, standardised covariates, and a step at each break.
"""

from collections.abc import Callable
from dataclasses import dataclass

import pymc as pm

from pymc_fssm.arrays import Array, Tensor
from pymc_fssm.components.dynamics.design import Design, covariate_columns
from pymc_fssm.components.dynamics.distributions import starting_at
from pymc_fssm.components.fitted import Fitted, Horizon
from pymc_fssm.components.recorder import Recorder
from pymc_fssm.components.stand_ins import STATE_MEAN
from pymc_fssm.components.weights import symbolic_weights
from pymc_fssm.kernels.autoregression import MU


@dataclass(frozen=True)
class StateMean:
    """`mu` (D,) or the user's `level` in its place, plus `effects` (P, D) of the design."""

    design: Design
    level: Tensor = None

    def add(self, recorder: Recorder, hyper: Array, start: Array | None = None) -> Tensor:
        """Add the parameters, with priors from `hyper`; chains start `mu` near `start` (D,)."""
        dims = recorder.dims("component")
        if self.level is not None:
            mean = STATE_MEAN.add(recorder, self.level, (self.design.periods, hyper.shape[2]))
        elif start is not None:
            mean = starting_at(start, pm.Normal, recorder("mu"), *hyper[MU], dims=dims)
        else:
            mean = pm.Normal(recorder("mu"), *hyper[MU], dims=dims)
        if not self.design.names:
            return mean
        recorder.add_dim("effect", self.design.names)
        dims = recorder.dims("effect", "component")
        effects = pm.Normal(recorder("effects"), *hyper[MU + 1], dims=dims)
        return mean + self.design.matrix() @ effects

    def read(self, fitted: Fitted, horizon: Horizon) -> Array:
        """Return the mean (S, 1 or T + ahead, D)."""
        mean = STATE_MEAN.read(fitted, horizon.periods)
        columns = self.columns(fitted, horizon)
        return mean + columns @ fitted.draws("effects") if self.design.names else mean

    def columns(self, fitted: Fitted, horizon: Horizon) -> Array:
        """Return the design's columns (T + ahead, P)."""
        future = covariate_columns(horizon.covariates, fitted.calendar.following(horizon.periods))
        if horizon.periods and set(future) != set(self.design.covariates):
            raise ValueError(
                f"The model has the covariates {list(self.design.covariates)}, and the forecast "
                f"was given {list(future)}. Pass covariates= with a row for each future period."
            )
        return self.design.matrix(horizon.periods, future)[fitted.rows[0] :]

    def season(self, columns: Array, effects: Tensor) -> Tensor:
        """Return the seasonal part (..., T, D), from the design's `columns` and the `effects`."""
        count = self.design.seasons - 1
        return columns[:, :count] @ effects[..., :count, :]

    def add_ginis(
        self, recorder: Recorder, state: Tensor, gini: Tensor,
        gini_under: Callable[[Tensor, list[int]], Tensor],
    ) -> None:  # fmt: skip
        """Add `adjusted_gini` and `break_size`, as the design has seasons and breaks.

        `gini_under` gives the Gini that some periods would have under other weights.
        """
        design = self.design
        if design.seasons > 1:
            season = self.season(design.matrix(), recorder["effects"])
            adjusted = gini_under(symbolic_weights(state - season), list(range(design.periods)))
            recorder.derived("adjusted_gini", adjusted, "time")
        if design.breaks:
            recorder.add_dim("break", list(design.breaks))
            starts = list(design.breaks.values())
            without = state[starts] - recorder["effects"][-len(starts) :]
            unbroken = gini_under(symbolic_weights(without), starts)
            recorder.derived("break_size", gini[starts] - unbroken, "break")

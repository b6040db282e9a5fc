"""What a component's NumPy form reads: one model's draws, constants and data."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple, Protocol

import numpy as np
import pandas as pd
import xarray as xr

from pymc_fssm.arrays import Array, ByPeriod, Covariates, Integers, Label
from pymc_fssm.curves.drawn import PeriodCurves
from pymc_fssm.data.calendar import Calendar, make_calendar
from pymc_fssm.data.lorenz_data import LorenzData

# By name: the dimensions after chain and draw, and the values (S, ...).
Variables = dict[str, tuple[tuple[str, ...], Array]]


class Horizon(NamedTuple):
    """How far past the data to look, and what is known of those periods."""

    rng: np.random.Generator
    periods: int = 0
    covariates: Covariates = None
    growth_index: "ByPeriod | None" = None


class StoredCompletion(Protocol):
    """What a result of any format keeps of how its curves are drawn; see `Completion`."""

    @property
    def x(self) -> Array: ...
    @property
    def transitory(self) -> Array: ...
    @property
    def persistent_share(self) -> float: ...
    @property
    def has_means(self) -> bool: ...

    def period(self, t: int, points: Array, persistent: Array, transitory: Array) -> PeriodCurves:
        """Return the draws of period t's curve."""


@dataclass(frozen=True)
class Fitted:
    """One model's part of a result, under its plain names. It has S draws in all."""

    posterior: xr.Dataset
    constants: xr.Dataset
    data: LorenzData
    # A user may have selected some of the fit's periods.
    whole_time: tuple[Label, ...]
    rows: Integers  # where the periods of `data` lie among those
    # Rebuilds the completed curves of a result that has an earlier format.
    earlier_completion: Callable[["Fitted"], StoredCompletion] | None = None

    def draws(self, variable: str) -> Array:
        """Return a variable with its chains joined, (S, ...)."""
        if variable not in self.posterior:
            raise ValueError(
                f"The posterior lacks {variable!r}; sample without var_names to keep it."
            )
        values = self.posterior.variables[variable].transpose("chain", "draw", ...).to_numpy()
        return values.reshape(-1, *values.shape[2:])

    def constant(self, name: str) -> Array:
        """Return an array that the model stored in `constant_data`."""
        return self.constants.variables[name].to_numpy()

    def forecast_of(self, variables: Variables) -> "Fitted":
        """Return the result whose posterior holds these variables of the periods after the data."""
        by_chain = {
            name: (("chain", "draw", *dims), values.reshape(*self.sample_shape, *values.shape[1:]))
            for name, (dims, values) in variables.items()
        }
        return replace(self, posterior=xr.Dataset(by_chain, attrs={"forecast": 1}))

    @property
    def sample_shape(self) -> tuple[int, int]:
        """The numbers of chains and draws."""
        return self.posterior.sizes["chain"], self.posterior.sizes["draw"]

    @cached_property
    def calendar(self) -> Calendar:
        """The whole fit's calendar."""
        return make_calendar(self.whole_time)

    @property
    def time(self) -> pd.Index:
        """The periods of the posterior: the data's, or a forecast's."""
        return pd.Index(self.posterior.variables["time"].to_numpy(), name="time")

    @property
    def is_forecast(self) -> bool:
        """Whether the posterior is of the periods after the data."""
        return "forecast" in self.posterior.attrs

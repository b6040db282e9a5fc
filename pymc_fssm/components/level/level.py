"""The level of income as a part of the FSSM. `walk` has its equations."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import pytensor.tensor as pt

from pymc_fssm.arrays import Array, Json, Tensor
from pymc_fssm.components.dynamics.design import Design
from pymc_fssm.components.fitted import Fitted, Horizon, Variables
from pymc_fssm.components.ledger import Ledger
from pymc_fssm.components.level.growth import (
    Growth,
    warn_of_unknown_growth,
    with_scenario,
    years_a_period,
)
from pymc_fssm.components.level.walk import Drivers, Walk, known_levels, relative_level
from pymc_fssm.components.recorder import Recorder
from pymc_fssm.curves.drawn import DrawnCurves, PeriodCurves
from pymc_fssm.curves.prior.reference import reference
from pymc_fssm.data.lorenz_data import LorenzData


def _seasonal_offsets(data: LorenzData, seasons: int) -> Array:
    """Estimate the log level's offset (seasons,) in each season, from its changes."""
    if seasons == 1:
        return np.zeros(1)
    known, levels = known_levels(data)
    design = np.diff(np.column_stack([np.eye(seasons)[known % seasons], known]), axis=0)
    # Of all the least-squares answers this is the shortest, so a season never seen gets none.
    return np.linalg.lstsq(design, np.diff(levels))[0][:-1]


def level_options(data: LorenzData, design: Design) -> Json:
    """Return the fields of a table's `Level` but the index, as plain values."""
    return {
        "breaks": list(design.breaks.values()),
        "seasons": _seasonal_offsets(data, design.seasons).tolist(),
        "tail_df": reference().constants["level"]["tail_df"],
    }


@dataclass(frozen=True)
class Level:
    """A walk that follows this growth `index` (T or more,), and may jump at these `breaks`."""

    index: Array | None
    sizes: Array | None  # (T,), of the samples, if the levels have sampling errors
    breaks: Sequence[int]
    seasons: Sequence[float]  # the log level's offset in each period of a cycle
    tail_df: float  # kept with a result, so that refitting the prior leaves its forecasts alone

    def _seasonal_steps(self, periods: int) -> Array:
        offsets = np.array(self.seasons)[np.arange(periods) % len(self.seasons)]
        return np.diff(offsets, prepend=offsets[0])

    def _walk(self, data: LorenzData) -> Walk:
        growth = Growth.of(self.index, len(data.time))
        warn_of_unknown_growth(growth, data.time)
        seasonal = self._seasonal_steps(len(data.time))
        has_index = self.index is not None
        drivers = Drivers(growth, has_index, self.breaks, seasonal, len(self.seasons))
        return Walk(data, drivers, self.sizes)

    def add(
        self, recorder: Recorder, points: Tensor, middle: Tensor, drawn_means: Tensor | None
    ) -> None:
        """Add `mean_income`, given the curves' `points` (T, K) and their values (T, 2) at `MIDDLE`.

        `drawn_means` (T,) are the means that were drawn with the curves, if any were.
        """
        walk = self._walk(recorder.data)
        walk.add_normals(recorder)
        found = walk.variables(pt, recorder.__getitem__, points, middle, drawn_means)
        for name, dims in walk.dims.items():
            recorder.derived(name, pt.as_tensor(found[name]), *dims)

    def enter(self, ledger: Ledger) -> Walk:
        """Enter what `add` adds, and return what computes it."""
        walk = self._walk(ledger.data)
        walk.add_normals(ledger)
        for name, dims in walk.dims.items():
            ledger.derived(name, *dims)
        return walk

    def read(self, fitted: Fitted, curves: DrawnCurves) -> DrawnCurves:
        """Give the drawn mean to those of a result's `curves` that have none of their own."""
        if "mean_income" not in fitted.posterior:
            return curves
        means = fitted.draws("mean_income")
        has_own = np.zeros(means.shape[1], bool)
        if not fitted.is_forecast and self.sizes is None:
            has_own = fitted.data.has_money

        def period(t: int) -> PeriodCurves:
            found = curves.at(t)
            return found if has_own[t] else found._replace(mean_income=means[:, t])

        return curves._replace(at=period, has_means=True)

    def future(self, fitted: Fitted, horizon: Horizon, last: Array, middle: Array) -> Variables:
        """Draw the means after the data, from curves at `MIDDLE`.

        `last` (S, 2) are those of the last period, and `middle` (S, ahead, 2) the future's.
        """
        needed = {"mean_income", "level_drift", "level_step"}
        if self.index is not None:
            needed.add("pass_through")
        if not needed <= set(fitted.posterior):  # `var_names` left them out
            return {}
        calendar = fitted.calendar
        index = self.index
        if index is not None and horizon.growth_index is not None:
            index = with_scenario(index, horizon.growth_index, calendar, horizon.periods)
        whole = Growth.of(index, len(calendar.labels) + horizon.periods)
        growth = Growth(*(part[-horizon.periods :] for part in whole))
        warn_of_unknown_growth(growth, calendar.following(horizon.periods))

        years = years_a_period(calendar)
        pass_through = 0.0 if index is None else fitted.draws("pass_through")[:, None]
        scales = self.tail_df / horizon.rng.chisquare(self.tail_df, middle.shape[:2])
        variances = years * fitted.draws("level_step")[:, None] ** 2 * scales
        variances += pass_through**2 * growth.variances
        steps = pass_through * growth.steps + years * fitted.draws("level_drift")[:, None]
        steps = steps + self._seasonal_steps(len(whole.steps))[-horizon.periods :]
        steps = steps + np.sqrt(variances) * horizon.rng.standard_normal(variances.shape)
        start = fitted.draws("mean_income")[:, -1] * relative_level(last)
        means = start[:, None] * np.exp(steps.cumsum(axis=1)) / relative_level(middle)
        return {"mean_income": (("time",), means)}

"""The level of income as a latent series, and the mean income that it gives each period.

The mean moves with the top share, so the series follows a steadier amount: the mean of the middle
three fifths. With that group's mean m_t relative to the overall one, from period t's curve,

    mean_income_t = exp(level_t) / (m_t + c),
    level_t = level_(t-1) + pass_through growth_t + drift years + sd_t e_t.

A period whose table has a scale keeps its own mean. For the others a free walk is drawn, and then
pinned to the nearest known levels on both sides, which makes it a bridge. `posterior` gives the
distributions of the coefficients and of sd_t. All of them are functions of standard normals, in
`lasting_level` and `changing_level`, so only a user's terms move those from their prior.

With sample sizes the known levels have errors, which `errors` describes. The walk is then pulled
towards them, and each period's own mean is corrected by its error.
"""

import warnings
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import pymc as pm
import pytensor.tensor as pt

from pymc_fssm.arrays import Array, Flags, Integers, Json, Label, Tensor
from pymc_fssm.components.dynamics.design import Design
from pymc_fssm.components.fitted import Fitted, Horizon, Variables
from pymc_fssm.components.ledger import Ledger
from pymc_fssm.components.level.errors import level_errors
from pymc_fssm.components.level.growth import Growth, with_scenario, years_a_period
from pymc_fssm.components.level.posterior import Spans, Summary, prior_summary, summarise
from pymc_fssm.components.recorder import Recorder
from pymc_fssm.curves.drawn import DrawnCurves, PeriodCurves
from pymc_fssm.curves.interpolation.typical import typical_curves, typical_means
from pymc_fssm.curves.noise.samples import samples_of
from pymc_fssm.curves.prior.reference import reference
from pymc_fssm.data.calendar import make_calendar, show
from pymc_fssm.data.errors import listed
from pymc_fssm.data.lorenz_data import LorenzData

# Both are assumed, and saved results are forecast with them.
MIDDLE = np.array([0.2, 0.8])
_LEAST_MIDDLE = 0.05  # the c above, since the middle of a distribution of wealth may have nothing
# What each of the standard normals stands for.
_LASTING = ["first coefficient", "second coefficient", "variance"]
_CHANGING = ["step", "variance", "error"]


def relative_level(curve: Tensor) -> Tensor:
    """Return m + c, from curves (..., 2) at `MIDDLE`."""
    middle = (curve[..., 1] - curve[..., 0]) / (MIDDLE[1] - MIDDLE[0])
    return (middle + abs(middle)) / 2 + _LEAST_MIDDLE


def _known_levels(data: LorenzData) -> tuple[Integers, Array]:
    """Return the periods (n,) that have a scale, and their log levels."""
    observed = data.observed_periods
    known = np.flatnonzero(data.has_money)
    curves = typical_curves(data.cumulative[observed], data.x, MIDDLE, data.debt > 0)
    # A period may have a mean and no shares.
    relative = np.interp(known, observed, relative_level(curves))
    return known, np.log(typical_means(data)[known] * relative)


def _seasonal_offsets(data: LorenzData, seasons: int) -> Array:
    """Estimate the log level's offset (seasons,) in each season, from its changes."""
    if seasons == 1:
        return np.zeros(1)
    known, levels = _known_levels(data)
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


def _warn_of_unknown_growth(growth: Growth, labels: Sequence[Label]) -> None:
    if unknown := [show(labels[t]) for t in np.flatnonzero(growth.variances > 0).tolist()]:
        warnings.warn(
            f"growth_index does not give the growth into {listed(unknown)}. It is taken to be like "
            "the index's average, with its uncertainty. Its values between the table's periods are "
            "used only if the table has empty rows for them.",
            stacklevel=2,
        )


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

    def add(
        self, recorder: Recorder, points: Tensor, middle: Tensor, drawn_means: Tensor | None
    ) -> None:
        """Add `mean_income`, given the curves' `points` (T, K) and their values (T, 2) at `MIDDLE`.

        `drawn_means` (T,) are the means that were drawn with the curves, if any were.
        """
        data = recorder.data
        periods = len(data.time)
        years = years_a_period(make_calendar(data.time))
        growth = Growth.of(self.index, periods)
        _warn_of_unknown_growth(growth, data.time)
        known, levels = _known_levels(data)
        is_break = np.isin(np.arange(periods), self.breaks)
        seasonal = self._seasonal_steps(periods)
        errors = None
        if self.sizes is not None:
            errors = level_errors(samples_of(data, self.sizes), known, MIDDLE, _LEAST_MIDDLE)
        spans = Spans(
            changes=np.diff(levels - seasonal.cumsum()[known]),
            growth=np.diff(growth.steps.cumsum()[known]),
            years=years * np.diff(known),
            has_break=np.diff(is_break.cumsum()[known]) > 0,
            errors=errors and errors.variances,
        )
        summary = summarise(spans, reference().constants["level"], self.index is not None)

        recorder.add_dim("level_normal", _LASTING)
        lasting = pm.Normal(recorder("lasting_level"), dims=recorder.dims("level_normal"))
        coefficients = summary.coefficients + (summary.root * lasting[:2]).sum(axis=1)
        if self.index is not None:
            recorder.derived("pass_through", coefficients[0])
        recorder.derived("level_drift", coefficients[1])
        mean, sd = summary.log_variance
        recorder.derived("level_step", pt.exp((mean + sd * lasting[2]) / 2))

        means = pt.as_tensor(np.nan_to_num(typical_means(data)))
        is_implied = data.has_money
        if data.mean_income is not None:
            is_implied &= np.isnan(data.mean_income)
        if is_implied.any():
            means = pt.where(is_implied, drawn_means, means)
        if len(known) < periods or errors:
            recorder.add_dim("level_change", _CHANGING if errors else _CHANGING[:-1])
            dims = recorder.dims("time", "level_change")
            changing = pm.Normal(recorder("changing_level"), dims=dims)
            mean, common, rest = _log_variances(summary, known, years, is_break)
            variances = pt.exp(mean + common * lasting[2] + rest * changing[:, 1])
            variances += coefficients[0] ** 2 * growth.variances
            expected = coefficients[0] * growth.steps + coefficients[1] * years + seasonal
            walk = pt.cumsum(expected + pt.sqrt(variances) * changing[:, 0])
            if errors:
                steps = np.diff(np.exp(mean).cumsum()[known])
                seen = levels
                drawn = walk[known], steps, changing[known, 2]
                levels = errors.smoothed(seen, points, *drawn, len(self.seasons))
                factors = pt.exp(levels - seen) / errors.change_of_middle(points)
                means = pt.set_subtensor(means[known], factors * means[known])
            level = _pinned(walk, known, levels, np.exp(mean))
            means = pt.where(data.has_money, means, pt.exp(level) / relative_level(middle))
        recorder.derived("mean_income", means, "time")

    def draw(self, ledger: Ledger, points: Array, drawn_means: Array) -> None:
        """Draw what `add` adds for a table of one period, given its points (S, 1, K) and means."""
        data = ledger.data
        summary = prior_summary(reference().constants["level"], self.index is not None)
        ledger.add_dim("level_normal", _LASTING)
        lasting = ledger.normals("lasting_level", "level_normal")
        ledger.keep("level_drift", summary.coefficients[1] + lasting[:, :2] @ summary.root[1])
        mean, sd = summary.log_variance
        ledger.keep("level_step", np.exp((mean + sd * lasting[:, 2]) / 2))

        is_published = data.mean_income is not None and np.isfinite(data.mean_income).all()
        means = np.full(drawn_means.shape, data.mean_income) if is_published else drawn_means
        if self.sizes is not None:
            samples = samples_of(data, self.sizes)
            errors = level_errors(samples, np.array([0]), MIDDLE, _LEAST_MIDDLE)
            ledger.add_dim("level_change", _CHANGING)
            changing = ledger.normals("changing_level", "time", "level_change")
            means = means * errors.correction_alone(points, changing[..., 2])
        ledger.keep("mean_income", means, "time")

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
        _warn_of_unknown_growth(growth, calendar.following(horizon.periods))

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


def _log_variances(summary: Summary, known: Integers, years: float, is_break: Flags) -> Array:
    """Return the summary (3, T) of the log variance of the step into each period."""
    periods = np.arange(len(is_break))
    span = np.searchsorted(known, periods) - 1
    span[periods > known[-1]] = -1
    has_break = np.isin(span, span[is_break])
    # A break takes its span's whole variance, and leaves the other steps their usual one.
    found = summary.spans[:, np.where(has_break & ~is_break, -1, span)]
    prior = reference().constants["level"]
    span_years = np.append(years * np.diff(known), (prior["break_sd"] / prior["step"]) ** 2)
    found[0] += np.log(np.where(is_break, span_years[span], years))
    return found


def _pinned(walk: Tensor, known: Integers, levels: Tensor, variances: Array) -> Tensor:
    """Shift a free `walk` (T,) so that it has these `levels` in the `known` periods.

    Between two of them the shift is shared out as the steps' typical `variances` (T,) are.
    """
    elapsed = variances.cumsum()
    place = np.interp(elapsed, elapsed[known], np.arange(len(known)))
    before = place.astype(int)
    after = np.minimum(before + 1, len(known) - 1)
    shifts = levels - walk[known]
    return walk + (1 + before - place) * shifts[before] + (place - before) * shifts[after]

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

from collections.abc import Sequence
from types import ModuleType
from typing import NamedTuple

import numpy as np

from pymc_fssm.arrays import Array, Flags, Integers, Tensor
from pymc_fssm.components.ledger import Book
from pymc_fssm.components.level.errors import level_errors
from pymc_fssm.components.level.growth import Growth, years_a_period
from pymc_fssm.components.level.posterior import Spans, Summary, summarise
from pymc_fssm.components.recorder import Lookup
from pymc_fssm.curves.interpolation.typical import typical_curves, typical_means
from pymc_fssm.curves.noise.samples import samples_of
from pymc_fssm.curves.prior.reference import reference
from pymc_fssm.data.calendar import make_calendar
from pymc_fssm.data.lorenz_data import LorenzData

# Both are assumed, and saved results are forecast with them.
MIDDLE = np.array([0.2, 0.8])
_LEAST_MIDDLE = 0.05  # the c above, since the middle of a distribution of wealth may have nothing
_LEAST_CHANGE = 0.05  # assumed; it keeps a mean positive in the wildest draws of a tiny sample
# What each of the standard normals stands for.
_LASTING = ["first coefficient", "second coefficient", "variance"]
_CHANGING = ["step", "variance", "error"]


def relative_level(curve: Tensor) -> Tensor:
    """Return m + c, from curves (..., 2) at `MIDDLE`."""
    middle = (curve[..., 1] - curve[..., 0]) / (MIDDLE[1] - MIDDLE[0])
    return (middle + abs(middle)) / 2 + _LEAST_MIDDLE


def known_levels(data: LorenzData) -> tuple[Integers, Array]:
    """Return the periods (n,) that have a scale, and their log levels."""
    observed = data.observed_periods
    known = np.flatnonzero(data.has_money)
    curves = typical_curves(data.cumulative[observed], data.x, MIDDLE, data.debt > 0)
    # A period may have a mean and no shares.
    relative = np.interp(known, observed, relative_level(curves))
    return known, np.log(typical_means(data)[known] * relative)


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


class Drivers(NamedTuple):
    """What moves the level in each of T periods, besides its drift and chance."""

    growth: Growth
    has_index: bool
    breaks: Sequence[int]
    seasonal_steps: Array  # (T,)
    seasons: int


class Walk:
    """The level of one table, whose samples may have these `sizes` (T,).

    Its formulas serve a graph and arrays of draws alike. So they take as `math` either
    `pytensor.tensor` or `numpy`, and allow for any leading axes.
    """

    def __init__(self, data: LorenzData, drivers: Drivers, sizes: Array | None) -> None:
        self.data = data
        self.drivers = drivers
        self.years = years_a_period(make_calendar(data.time))
        periods = len(data.time)
        if periods > 1:
            self.known, self.levels = known_levels(data)
        else:  # only changes of the level matter, and it takes time to find
            self.known, self.levels = np.zeros(1, int), np.zeros(1)
        self.errors = None
        if sizes is not None:
            self.errors = level_errors(samples_of(data, sizes), self.known, MIDDLE, _LEAST_MIDDLE)
        # Whether any period's mean depends on the walk.
        self.moves = len(self.known) < periods or self.errors is not None

        is_break = np.isin(np.arange(periods), drivers.breaks)
        prior = reference().constants["level"]
        self.summary = summarise(self._spans(is_break), prior, drivers.has_index)
        self.log_variances = _log_variances(self.summary, self.known, self.years, is_break)
        # The typical variance (T,) that the steps have added by each period.
        self.elapsed = np.exp(self.log_variances[0]).cumsum()
        if self.errors:
            self.pull = self.errors.pull(np.diff(self.elapsed[self.known]), drivers.seasons)
        self.typical_means = np.nan_to_num(typical_means(data))

    def _spans(self, is_break: Flags) -> Spans:
        known = self.known
        return Spans(
            changes=np.diff(self.levels - self.drivers.seasonal_steps.cumsum()[known]),
            growth=np.diff(self.drivers.growth.steps.cumsum()[known]),
            years=self.years * np.diff(known),
            has_break=np.diff(is_break.cumsum()[known]) > 0,
            errors=self.errors and self.errors.variances,
        )

    def add_normals(self, book: Book) -> None:
        """Add the standard normals of which the level is a function."""
        book.add_dim("level_normal", _LASTING)
        book.normal("lasting_level", "level_normal")
        if self.moves:
            book.add_dim("level_change", _CHANGING if self.errors else _CHANGING[:-1])
            book.normal("changing_level", "time", "level_change")

    @property
    def dims(self) -> dict[str, tuple[str, ...]]:
        """Those of each variable that a result keeps."""
        scalars = ["level_drift", "level_step"]
        if self.drivers.has_index:
            scalars.insert(0, "pass_through")
        return dict.fromkeys(scalars, ()) | {"mean_income": ("time",)}

    def variables(
        self, math: ModuleType, lookup: Lookup, points: Tensor, middle: Tensor, drawn_means: Tensor
    ) -> dict[str, Tensor]:
        """Return those variables, given the normals and the curves.

        The curves have these `points` (..., T, K), the values (..., T, 2) at `MIDDLE`, and the
        `drawn_means` (..., T).
        """
        lasting = lookup("lasting_level")
        summary = self.summary
        coefficients = summary.coefficients + (summary.root * lasting[..., None, :2]).sum(axis=-1)
        mean, sd = summary.log_variance

        is_implied = self.data.has_money
        if self.data.mean_income is not None:
            is_implied &= np.isnan(self.data.mean_income)
        means = self.typical_means
        if is_implied.any():
            means = math.where(is_implied, drawn_means, means)
        if self.moves:
            changing = lookup("changing_level")
            walk = self._free_walk(math, coefficients, lasting, changing)
            means = self._means_along(math, walk, changing, points, middle, means)
        return {
            "pass_through": coefficients[..., 0],
            "level_drift": coefficients[..., 1],
            "level_step": math.exp((mean + sd * lasting[..., 2]) / 2),
            "mean_income": means,
        }

    def _free_walk(
        self, math: ModuleType, coefficients: Tensor, lasting: Tensor, changing: Tensor
    ) -> Tensor:
        """Return a walk (..., T) that heeds none of the known levels."""
        growth = self.drivers.growth
        pass_through = coefficients[..., 0, None]
        drift = coefficients[..., 1, None]
        mean, common, rest = self.log_variances
        variances = math.exp(mean + common * lasting[..., 2, None] + rest * changing[..., 1])
        variances += pass_through**2 * growth.variances
        expected = pass_through * growth.steps + drift * self.years + self.drivers.seasonal_steps
        return math.cumsum(expected + math.sqrt(variances) * changing[..., 0], axis=-1)

    def _means_along(
        self, math: ModuleType, walk: Tensor, changing: Tensor, points: Tensor, middle: Tensor,
        means: Tensor,
    ) -> Tensor:  # fmt: skip
        """Pin a free `walk` (..., T) to the known levels, and return every period's mean.

        `means` (..., T) are those of the periods that have a scale. Between two of them the walk's
        shift is shared out as the steps' typical variances are.
        """
        known = self.known
        place = np.interp(self.elapsed, self.elapsed[known], np.arange(len(known)))
        before = place.astype(int)
        after = np.minimum(before + 1, len(known) - 1)
        shifts = self.levels - walk[..., known]
        if self.errors:
            # Matheron's rule: the walk is pulled by how far the table lies from what the walk and a
            # draw of the errors would have shown.
            surprises = shifts - self.errors.of_levels(points, changing[..., 2][..., known])
            pulled = (self.pull * surprises[..., None, :]).sum(axis=-1)
            changes = math.maximum(self.errors.change_of_middle(points), _LEAST_CHANGE)
            factors = math.exp(pulled - shifts) / changes
            latest_known = (self.data.has_money.cumsum() - 1).clip(0)
            means = means * factors[..., latest_known]
            shifts = pulled
        between = (1 + before - place) * shifts[..., before] + (place - before) * shifts[..., after]
        in_gaps = math.exp(walk + between) / relative_level(middle)
        return math.where(self.data.has_money, means, in_gaps)

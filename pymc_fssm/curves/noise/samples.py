"""A table taken as samples of known sizes: their errors, and what they say of the population.

The errors are those of `influence`, at a curve that is smoothed over time and rank. A sample that
happens to miss the rich would otherwise also be taken to be precise.
"""

from functools import cached_property, lru_cache

import numpy as np
from scipy import ndimage, special

from pymc_fssm.arrays import Array, Flags
from pymc_fssm.curves.drawn import PeriodCurves
from pymc_fssm.curves.interpolation.batches import (
    Batch,
    batches_of,
    figure_batches,
    share_batches,
)
from pymc_fssm.curves.interpolation.figures import Figures
from pymc_fssm.curves.interpolation.typical import filled, observed_rows
from pymc_fssm.curves.noise.influence import Influences
from pymc_fssm.curves.noise.scatter import Scatter, fit_scatter, rounding_errors
from pymc_fssm.data.errors import DataError
from pymc_fssm.data.lorenz_data import LorenzData

# All are assumed.
_SMOOTHING = 4.0  # periods, as one sd
_LEAST_SPACING = 0.4  # in log odds; deciles have it
_BY_CHANCE = 5.0  # a bracket may be empty by chance if it is expected to have fewer households


def smoothed_curves(data: LorenzData) -> Array:
    """Return the table (T, K) smoothed over time, with its gaps filled."""
    observed = data.observed_periods
    if not observed:
        raise DataError("Survey noise depends on the shares, and none is observed.")
    curves = ndimage.gaussian_filter1d(observed_rows(data), _SMOOTHING, axis=0)
    times = np.arange(len(data.time))
    return np.stack([np.interp(times, observed, column) for column in curves.T], axis=1)


def _spaced(x: Array) -> list[int]:
    """Choose among the points `x` some that are far enough apart to show no noise between them."""
    odds = special.logit(x)
    kept = [len(x) - 1]
    for k in reversed(range(len(x))):
        if odds[kept[0]] - odds[k] >= _LEAST_SPACING:
            kept.insert(0, k)
    return kept


def _are_empty_by_chance(figures: Figures, expected: Array) -> Flags:
    """Say which limits (J,) only mark a bracket that a sample may well have missed.

    `expected` (J,) is how many of its households should lie below each figure, and then come all.
    """
    limits = np.flatnonzero(figures.is_limit)
    limits = limits[np.argsort(figures.values[limits])]
    is_empty = np.diff(figures.low[limits], prepend=0, append=1) == 0
    is_rare = np.diff(expected[limits], prepend=0, append=expected[-1]) < _BY_CHANCE
    by_chance = is_empty & is_rare
    # Such a bracket joins the one above it, or at the top the one below.
    is_idle = np.where(figures.low[limits] == 1, by_chance[1:], by_chance[:-1])
    return np.isin(np.arange(len(figures.values)), limits[is_idle])


class Samples:
    """The periods of `data`, as samples of these `sizes` (T,)."""

    def __init__(self, data: LorenzData, sizes: Array) -> None:
        self.data = data
        self.sizes = sizes

    @cached_property
    def curves(self) -> dict[int, PeriodCurves]:
        """Each period's smoothed curve, by its position."""
        found: dict[int, PeriodCurves] = {}
        kept = _spaced(self.data.x)
        points = smoothed_curves(self.data)[:, kept]
        for batch in share_batches(points, self.data.x[kept], self.data.debt > 0):
            typical = batch.typical_curves()
            found |= {int(t): typical.of_draws([i]) for i, t in enumerate(batch.positions)}
        return found

    def influences(self, t: int, *ranks: Array) -> Influences:
        """Return period t's influences, on figures at the table's points and at these `ranks`."""
        return Influences(self.curves[t], self.sizes[t], np.concatenate([self.data.x, *ranks]))

    @cached_property
    def _of_points(self) -> list[Influences]:
        return [self.influences(t) for t in range(len(self.sizes))]

    @cached_property
    def covariance(self) -> Array:
        """The sampling covariance (T, K, K) of the points."""
        return np.array([own.covariance(own.on_lorenz(self.data.x)) for own in self._of_points])

    @cached_property
    def has_total(self) -> Flags:
        """Which periods (T,) have shares or a mean, and so count the richest's incomes."""
        has_shares = np.isfinite(self.data.published).any(axis=1)
        means = self.data.mean_income
        return has_shares if means is None else has_shares | np.isfinite(means)

    @cached_property
    def bias(self) -> Array:
        """The points' expected error (T, K). A table that shows no total never saw the top."""
        data = self.data
        biases = np.array([own.lorenz_bias(data.x) for own in self._of_points])
        # The states follow the samples' expected points, so a gap's bias lies between theirs.
        seen = data.observed_periods
        biases = (biases * self.has_total[:, None])[seen]
        return np.transpose([np.interp(range(len(self.sizes)), seen, own) for own in biases.T])

    @cached_property
    def points(self) -> Array:
        """The samples' own points (T, K), with empty cells filled; gaps stay NaN."""
        return filled(self.data.cumulative, self.data.x, self.data.debt > 0)

    @cached_property
    def average(self) -> Array:
        """Their average (K,), in which a larger sample counts for more."""
        seen = self.data.observed_periods
        errors = 1 / self.sizes[seen]
        # Real changes set the rows apart too, so none may count for very much more than is usual.
        return np.average(self.points[seen], axis=0, weights=1 / (errors + np.median(errors)))

    @cached_property
    def rounding(self) -> Array:
        """The covariance (T, K, K) of their rounding."""
        return np.broadcast_to(rounding_errors(self.data, self.average), self.covariance.shape)

    def scatter(self, steps: Array, known: Array | float = 0.0, linked: bool = False) -> Scatter:
        """Fit the points' scatter around walks of these usual `steps` (D, K), as `fit_scatter`."""
        data = self.data
        seen = data.observed_periods
        known = known + self.rounding[seen].mean(axis=0)
        sampling = self.covariance[seen].mean(axis=0)
        return fit_scatter(data, self.average, steps, known, data.noisy, linked, sampling)

    def population_batches(self) -> list[Batch]:
        """Condition each period on its own figures, allowing for their sampling errors.

        Only the errors that the points leave over count here. The prior on shape would otherwise
        pull every period the same way, which no number of periods averages out.
        """
        figures = {}
        for batch in figure_batches(self.data):
            t = batch.positions.item()
            figures[t] = self._with_errors(t, batch)
        return batches_of(figures)

    def _with_errors(self, t: int, batch: Batch) -> Figures:
        figures = batch.layout.figures
        means = batch.typical_curves().mean_income
        assert means is not None
        curve = self.curves[t]
        incomes = np.append(figures.values, np.inf) / means
        coefficients = np.repeat(curve.coefficients, len(incomes), axis=0)
        expected = self.sizes[t] * curve.kind.rank(coefficients, incomes)
        figures = figures.selected(~_are_empty_by_chance(figures, expected))
        influences = self.influences(t, figures.low, figures.high)
        # The model follows the totals below the points, and the overall one if it is shown.
        ends = np.append(self.data.x, 1) if self.has_total[t] else self.data.x
        followed = influences.on_figures(0 * ends, ends)
        rest = influences.residuals(influences.on_figures(figures.low, figures.high), followed)
        return figures._replace(errors=figures.errors + means**2 * influences.covariance(rest))


@lru_cache(1)  # the basis, the noise, the curve and the level all ask in turn
def _latest(data: LorenzData, sizes: tuple[float, ...]) -> Samples:
    return Samples(data, np.array(sizes))


def samples_of(data: LorenzData, sizes: Array) -> Samples:
    """Return the `Samples` of a table, whose implied shares must have been filled in."""
    return _latest(data, tuple(sizes))

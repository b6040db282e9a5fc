"""Condition the prior on every period of a table, and find each period's typical curve."""

from collections.abc import Sequence
from functools import cached_property
from typing import NamedTuple
from weakref import WeakKeyDictionary

import numpy as np

from pymc_fssm.arrays import Array, Integers
from pymc_fssm.curves.bounds import with_ends
from pymc_fssm.curves.drawn import PeriodCurves
from pymc_fssm.curves.interpolation.conditioning import Blend, linearise, probabilities
from pymc_fssm.curves.interpolation.contrasts import rise_weights
from pymc_fssm.curves.interpolation.drawing import sparse_rows
from pymc_fssm.curves.interpolation.figures import (
    Figures,
    group_means,
    period_figures,
    share_figures,
)
from pymc_fssm.curves.interpolation.layout import Layout, lay_out, next_to_nothing
from pymc_fssm.data.lorenz_data import LorenzData
from pymc_fssm.kernels import increments as kernels
from pymc_fssm.kernels.tilting import tilted

# Assumed. However well a cell is known, it may take some of a tilt.
_LEAST_VARIANCE = 1e-4
_LEAST_CONTRAST = 1e-9  # of the mean
_PART_OF_POOREST = 0.3  # of those below the lowest figure
_NARROW = 0.1  # in log odds; a narrower cell is no freer for it, when a curve is moved
_GUESSES = 2  # at a mean that only shares beside amounts imply, after the first
_NOTHING = 1e-12  # a group's mean that is zero but for the rounding of sums


class _Periods(NamedTuple):
    """Periods that share a layout."""

    positions: Integers  # (T,), in the table
    layout: Layout
    values: Array  # (T, J), of the layout's figures
    points: Array | None = None  # (T, K), if the figures are the shares at those


class Batch:
    """The T periods at `positions`, which share a layout, and what the prior says of them."""

    def __init__(self, periods: _Periods, blend: Blend) -> None:
        self.positions = periods.positions
        self.layout = periods.layout
        self.points = periods.points
        self.blend = blend

    @cached_property
    def latent_covariance(self) -> Array:
        """The covariance (L, L) of the latent values, given the figures."""
        return self.blend.covariance()

    @cached_property
    def freedom(self) -> Array:
        """How readily each increment (n,) takes a tilt: the less it is known, the more."""
        loadings = self.layout.loadings
        variances = (loadings @ self.latent_covariance * loadings).sum(axis=1)
        variances = variances.clip(_LEAST_VARIANCE) + self.layout.untied_variances
        return variances / np.append(1, self.layout.curves.widths)

    @property
    def first_rise(self) -> int:
        """Which of the points' rises is the first contrast; -1 if there are no such points."""
        if self.points is None:
            return -1
        return int(self.layout.contrasts.upper[0])

    @property
    def poorest(self) -> tuple[float, float]:
        """The usual and the largest fraction of people whom a draw may give next to nothing."""
        layout = self.layout
        is_open = not (layout.figures.has_debts or layout.untied_variances[0])
        return is_open * self.blend.poorest(), _PART_OF_POOREST * layout.figures.high.min()

    def rises(self, points: Array, x: Array) -> Array:
        """Return the rises (T, K + 2) of `points` (T, K), as the kernel has them."""
        widths = np.diff(with_ends(x))
        return kernels.rises_of(np.array(points, order="C"), widths, self.layout.figures.has_debts)

    @cached_property
    def typical(self) -> Array:
        """The increments (T, n) of the typical curves, which meet the figures."""
        figures = self.layout.figures
        if self.points is None:
            targets = self.blend.contrasts().clip(_LEAST_CONTRAST * figures.typical)
        else:
            targets = self.rises(self.points, figures.high[:-1])[:, self.first_rise :]
        rows = sparse_rows([self.layout.rows], self.freedom[None])
        targets = np.array(targets, order="C")
        # A start that is far off leaves a little of the miss, which the second tilt takes.
        return tilted(tilted(self.blend.increments(), targets, rows), targets, rows)

    def move_to(self, points: Array, x: Array, mean: float) -> None:
        """Tilt the typical curves as little as gives them these `points` (T, K) and this `mean`."""
        curves = self.layout.curves
        has_debts = self.layout.figures.has_debts
        weights = rise_weights(curves, x, has_debts)
        rows = sparse_rows([weights], 1 / np.append(1, curves.widths.clip(_NARROW))[None])
        targets = mean * self.rises(points, x)[:, has_debts : has_debts + len(weights)]
        self.typical = tilted(self.typical, np.array(targets, order="C"), rows)

    def typical_curves(self) -> PeriodCurves:
        """Return the T typical curves, in the place of draws."""
        increments = self.typical.copy()
        kind = self.layout.curves
        weights = kind.mean_weights
        if self.layout.figures.has_debts:
            increments[:, 0] -= increments[:, 1:] @ weights[1:]
        means = increments @ weights
        return PeriodCurves(kind, increments.cumsum(axis=1) / means[:, None], kind.knots, means)


def _conditioned(groups: Sequence[_Periods]) -> list[Batch]:
    fits = [linearise(group.layout, group.values) for group in groups]
    return [
        Batch(group, Blend(fit, weights))
        for group, fit, weights in zip(groups, fits, probabilities(fits), strict=True)
    ]


def _convex_means(points: Array, x: Array, has_debts: bool) -> Array:
    """Return the groups' means (T, K + 1). Those that noise has put out of order are pooled."""
    means = group_means(points, x)
    widths = np.diff(with_ends(x))
    rises = kernels.rises_of(np.array(points, order="C"), widths, has_debts)
    pooled = rises[:, -1:] - np.pad(rises[:, -2:0:-1].cumsum(axis=1)[:, ::-1], ((0, 0), (0, 1)))
    means = np.where((np.diff(means) < -_NOTHING).any(axis=1, keepdims=True), pooled, means)
    means = np.where(np.abs(means) < _NOTHING, 0, means)
    return means if has_debts else np.where(means < 0, kernels.LEAST_INCOME, means)


def share_batches(points: Array, x: Array, has_debts: bool, unit: float = 0.0) -> list[Batch]:
    """Condition on cumulative shares `points` (T, K) at `x`, of groups rounded to `unit`.

    Rows of NaN are gaps. Without `has_debts`, a negative share is taken for noise.
    """
    known = np.flatnonzero(np.isfinite(points).all(axis=1))
    means = _convex_means(points[known], x, has_debts)
    is_in_debt = means[:, :1] < 0
    kinds = np.where(is_in_debt, -1, (means <= 0).astype(int) + next_to_nothing(means, 1.0))
    groups = []
    for kind in np.unique(kinds, axis=0):
        rows = (kinds == kind).all(axis=1)
        figures = share_figures(points[known[rows]].mean(axis=0), x, unit)
        layout = lay_out(figures._replace(values=means[rows].mean(axis=0)))
        groups.append(_Periods(known[rows], layout, means[rows], points[known[rows]]))
    return _conditioned(groups)


def _own_layout(data: LorenzData, t: int) -> _Periods:
    def laid_out(guess: float | None) -> _Periods:
        layout = lay_out(period_figures(data, t, guess))
        return _Periods(np.array([t]), layout, layout.figures.values[None])

    period = laid_out(None)
    if period.layout.figures.rests_on_a_guess:
        for _ in range(_GUESSES):
            means = _conditioned([period])[0].typical_curves().mean_income
            assert means is not None
            period = laid_out(means.item())
    return period


# A model asks for the shares that the amounts imply, for their means, and for what they leave open.
_BY_TABLE: WeakKeyDictionary[LorenzData, list[Batch]] = WeakKeyDictionary()


def keep_batches(data: LorenzData, batches: list[Batch]) -> None:
    """Let `figure_batches` of `data` return these."""
    _BY_TABLE[data] = batches


def batches_of(figures: dict[int, Figures]) -> list[Batch]:
    """Condition each period, given by its position, on these `figures`."""
    layouts = {t: lay_out(own) for t, own in figures.items()}
    return _conditioned(
        [_Periods(np.array([t]), own, own.figures.values[None]) for t, own in layouts.items()]
    )


def figure_batches(data: LorenzData) -> list[Batch]:
    """Condition each period of a table on all of its own figures."""
    if data in _BY_TABLE:
        return _BY_TABLE[data]
    return _conditioned([_own_layout(data, t) for t in data.observed_periods])

"""What thresholds and bracket means say of a period's curve, and of its mean income.

Each period's amounts are compared with the same amounts of the reference curves. That gives the
shares that they imply, which the model then follows through time, and the joint law of all that
they leave open: the errors of those shares, the shape between them, and the mean.
"""

from collections.abc import Callable
from dataclasses import replace
from typing import NamedTuple

import numpy as np
from scipy.linalg import block_diag

from pymc_fssm.arrays import Array, Flags, Integers
from pymc_fssm.curves.interpolation.completion import (
    Completion,
    complete,
    examples,
    over_time,
    symmetric_root,
    transitory_directions,
    widened,
)
from pymc_fssm.curves.interpolation.pieces import Pieces, log_ratios, make_plan, points_of
from pymc_fssm.curves.prior import regression
from pymc_fssm.curves.prior.reference import FineCurves, reference
from pymc_fssm.data.lorenz_data import LorenzData
from pymc_fssm.kernels.pieces import FLATTEST_RATIO

_OUTERMOST = 5e-4  # a threshold nearer an end than this tells of a handful of people
_LEAST_SD = 0.002  # of a log amount; pieces follow real incomes, which heap, no more closely
_PASSES = 3


class Ladder(NamedTuple):
    """One period's J amounts, plus the debt, poorest first. Its mean income may be NaN."""

    low: Array
    high: Array
    logs: Array
    sd: Array  # of the logs
    log_mean: float
    heaping: float  # the sd of a log error that all the amounts share, against the mean

    @property
    def middle(self) -> int:
        """The rung nearest the median, against which the mean is measured."""
        return int(np.abs(self.low + self.high - 1).argmin())

    def of(self, income: Callable[[Array], Array], lorenz: Callable[[Array], Array]) -> Array:
        """Return the logs (M, J) of the same amounts of other curves, relative to their means."""
        wide = self.high > self.low
        values = income(np.where(wide, 0.5, self.low))
        shares = lorenz(self.high[wide]) - lorenz(self.low[wide])
        values[:, wide] = shares / (self.high - self.low)[wide]
        return np.log(np.maximum(values, 1e-9))

    def features(self, logs: Array) -> Array:
        """Describe amounts whose `logs` (M, J) are relative to the mean, if that is known."""
        steps = np.log(np.maximum(np.diff(logs), 0) + FLATTEST_RATIO)
        return steps if np.isnan(self.log_mean) else np.hstack([steps, logs[:, [self.middle]]])

    def observed(self) -> tuple[Array, Array]:
        """Return the features (1, F) of this period, and the covariance (F, F) of their errors."""
        logs = self.logs[None] - np.nan_to_num(self.log_mean)
        # Differences over a whole sd, since a rise near 0 is far from linear in the amounts.
        moves = self.features(logs + np.diag(self.sd)) - self.features(logs - np.diag(self.sd))
        shared = self.features(logs + self.heaping) - self.features(logs)
        return self.features(logs), moves.T @ moves / 4 + shared.T @ shared


def ladder(data: LorenzData, t: int) -> Ladder | None:
    """Return a period's amounts in order, with those at one place averaged; None if it has none."""
    amounts, debt = data.amounts, data.debt
    mean = np.nan if data.mean_income is None else data.mean_income[t]
    if amounts is None or (debt and np.isnan(mean)):
        return None
    usable = (amounts.high[t] > _OUTERMOST) & (amounts.low[t] < 1 - _OUTERMOST)
    if not usable.any():
        return None
    places, rung = np.unique(
        np.column_stack([amounts.low[t], amounts.high[t]])[usable], axis=0, return_inverse=True
    )
    income = amounts.income[t, usable] + (debt * mean if debt else 0)
    own = rung.ravel() == np.arange(len(places))[:, None]
    own = own / own.sum(axis=1, keepdims=True)
    logs = own @ np.log(income)
    # An empty bracket puts two limits at one place, and the income there between them.
    variance = own @ (
        (np.log(income) - logs[rung.ravel()]) ** 2 + (amounts.income_sd[t, usable] / income) ** 2
    )
    middles = places.mean(axis=1)
    slope = np.gradient(logs, middles) if len(logs) > 1 else np.ones(1)
    variance += (slope * (own @ amounts.place_sd[t, usable])) ** 2
    # Reported incomes heap on round numbers, which are where brackets start. So all the brackets'
    # means are off together from those of a smooth curve.
    is_counted = (amounts.place_sd[t, usable] > 0).any()
    heaping = reference().constants["heaping_sd"] if is_counted else 0.0
    low, high = places.T
    return Ladder(low, high, logs, np.sqrt(variance), np.log((1 + debt) * mean), heaping)


class _Law(NamedTuple):
    """For each period with data: the latent values, the rises, and the log mean income."""

    periods: Integers  # (n,)
    means: Array  # (n, N + K + 1)
    covariances: Array  # (n, N + K + 1, N + K + 1)
    exact: Flags  # (n,), whether the rises are published
    ladders: list[Ladder | None]


def _regress_period(
    data: LorenzData, points: Array, own: Ladder | None
) -> list[regression.Regression]:
    """Regress what is unknown on a period's `points` (K,), which may be NaN, and its amounts."""
    x, debt, seen, fits = data.x, data.debt, np.isfinite(points), []
    observed = log_ratios((points[None, seen] + debt * x[seen]) / (1 + debt), x[seen])
    noise = np.zeros((seen.sum(), seen.sum()))
    if own:
        features, errors = own.observed()
        observed, noise = np.hstack([observed, features]), block_diag(noise, errors)
    for family, all_log_ratios, latents in examples(reference().families, tuple(x), debt > 0):
        curves: FineCurves = family.sample
        features = all_log_ratios if seen.all() else log_ratios(curves.lorenz(x[seen]), x[seen])
        level = np.zeros((len(features), 1))
        if own:
            logs = own.of(curves.income, curves.lorenz)
            features, level = np.hstack([features, own.features(logs)]), -logs[:, [own.middle]]
        targets = np.hstack([latents, all_log_ratios, level])
        fits += regression.regress(family.weight, features, targets, observed, noise)
    return fits


def _law(data: LorenzData) -> _Law:
    shares, rungs = data.published, [ladder(data, t) for t in range(len(data.time))]
    periods = [t for t, own in enumerate(rungs) if own or np.isfinite(shares[t]).any()]
    if not periods:
        raise ValueError("No period has amounts inside the population, so nothing can be fitted.")
    fits = [_regress_period(data, shares[t], rungs[t]) for t in periods]
    probabilities = regression.probabilities(
        np.hstack([[fit.log_odds for fit in own] for own in fits])
    )
    blended = [regression.blend(own, probabilities[:, [i]]) for i, own in enumerate(fits)]
    means, covariances = (np.vstack(part) for part in zip(*blended, strict=True))
    exact = np.isfinite(shares[periods]).all(axis=1)
    law = _Law(np.array(periods), means, covariances, exact, [rungs[t] for t in periods])
    pieces = Pieces(make_plan(data.x, None, data.debt))
    covariances[:] = widened(covariances, pieces.plan, reference())
    covariances *= np.where(exact, 1, reference().constants["amounts_spread"] ** 2)[:, None, None]
    for i, t in enumerate(periods):
        _meet_evidence(pieces, data.x, shares[t], law.ladders[i], means[i], covariances[i])
    return law


def _meet_evidence(
    pieces: Pieces, x: Array, points: Array, own: Ladder | None, mean: Array, covariance: Array
) -> None:
    """Condition a period's law, in place, on its curve really having the published figures.

    The regression leaves a little variance there, since its features are not linear in the law.
    """
    debt, seen, known = pieces.plan.debt, np.isfinite(points), len(x)
    shifted = Pieces(pieces.plan._replace(debt=0.0))
    has_mean = own is not None and bool(np.isfinite(own.log_mean))

    def figures(values: Array) -> Array:
        through = points_of(values[:, -known - 1 : -1], x)
        if own is None:
            return through[:, seen]
        rows = shifted.complete(through, values[:, : -known - 1])
        logs = own.of(lambda p: shifted.slope(rows, p, 1 - p), lambda p: shifted.value(rows, p))
        level = values[:, -1:]
        return np.hstack([through[:, seen], logs + level, level[:, : int(has_mean)]])

    target, sd = (points + debt * x)[seen] / (1 + debt), np.full(seen.sum(), 1e-7)
    if own:
        logs = np.append(own.logs, [own.log_mean] * has_mean) - own.logs[own.middle]
        target = np.append(target, logs)
        sd = np.concatenate([sd, np.hypot(own.sd, _LEAST_SD), [1e-7 + own.heaping] * has_mean])
    root, white = symmetric_root(covariance), np.zeros(len(mean))
    for _ in range(_PASSES):
        values = figures(mean + (white + 1e-4 * np.eye(len(mean) + 1, len(mean), -1)) @ root) / sd
        slopes, misses = (values[1:] - values[0]).T / 1e-4, target / sd - values[0]
        gain = np.linalg.solve(slopes @ slopes.T + np.eye(len(sd)), slopes).T
        step = gain @ (misses + slopes @ white) - white
        white += step / max(1, np.abs(step).max() / 3)
    mean += white @ root
    covariance[:] = root @ (np.eye(len(mean)) - gain @ slopes) @ root


def with_implied_shares(data: LorenzData) -> LorenzData:
    """Fill `cumulative` in the periods that have amounts, with the shares that those imply."""
    return data if data.amounts is None or data.implied is not None else _implied(data, _law(data))


def _implied(data: LorenzData, law: _Law) -> LorenzData:
    cumulative, x = data.published, data.x
    points = points_of(law.means[:, -len(x) - 1 : -1], x)
    own = cumulative[law.periods]
    cumulative[law.periods] = np.where(np.isnan(own), points + data.debt * (points - x), own)
    cells = np.isnan(data.published) & np.isfinite(cumulative)
    return replace(data, cumulative=cumulative, implied=cells if cells.any() else None)


def complete_amounts(data: LorenzData) -> Completion:
    """Find the law of the curves of a table that has amounts."""
    law, x, periods = _law(data), data.x, len(data.time)
    known = len(x)
    free = law.means.shape[1] - known - 1
    points = _implied(data, law).cumulative[law.periods]
    usual = complete(points, x, data.debt)
    # The kernel adds the rises times the slopes to the latent values, so that is taken off here.
    change = np.eye(free + known + 1)
    change[free:-1, :free] = -usual.slopes
    intercept = law.means @ change
    intercept[:, free:] = 0
    covariances = change.T @ law.covariances @ change
    mean = np.zeros(periods)
    for i, (t, own) in enumerate(zip(law.periods, law.ladders, strict=True)):
        certain = np.zeros(len(change), bool)
        certain[free:-1], certain[-1] = law.exact[i], own is None or np.isfinite(own.log_mean)
        covariances[i, certain], covariances[i, :, certain] = 0, 0
        if own and np.isnan(own.log_mean):
            mean[t] = np.exp(own.logs[own.middle] + law.means[i, -1])
    roots = symmetric_root(covariances)
    changing = transitory_directions(
        usual.pieces, points.mean(axis=0), intercept.mean(axis=0), roots.mean(axis=0)
    )
    return replace(
        usual,
        intercept=over_time(intercept, law.periods, periods),
        scale=np.ones(periods),
        root=over_time(roots, law.periods, periods),
        transitory=changing,
        mean=mean,
    )

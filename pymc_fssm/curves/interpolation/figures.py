"""What one period publishes, as mean incomes between ranks, with the errors of their rounding.

A threshold is such a figure whose two ranks are equal, a share is a group's mean relative to the
overall one, and the overall mean runs from rank 0 to 1.
"""

from typing import NamedTuple

import numpy as np
from scipy.linalg import block_diag

from pymc_fssm.arrays import Array, Flags
from pymc_fssm.curves.bounds import rounding_pattern, with_ends
from pymc_fssm.data.amounts import Amounts
from pymc_fssm.data.digits import money_unit
from pymc_fssm.data.lorenz_data import LorenzData

# All are assumed.
_RANK_DIGITS = 13  # percentages that sum to 100 may not do so as floats
_LEAST_ERROR = 1e-6  # relative. Figures that repeat one another would otherwise have no density.
_UNKNOWN_MEAN_SD = 0.5  # relative to a guess from the amounts, and so wide that they decide


class Figures(NamedTuple):
    """J figures of one period, in one unit."""

    low: Array  # (J,), population fractions
    high: Array
    values: Array
    errors: Array  # (J, J), their covariance
    is_limit: Flags  # whether it is a bracket's limit, whose rank was counted
    typical: float  # the mean, or else a guess at it
    rests_on_a_guess: bool = False  # whether shares were put into money by that guess

    @property
    def has_debts(self) -> bool:
        """Whether the figures show that some incomes are negative."""
        is_inside = self.high > 0
        if (self.values[is_inside] < 0).any():
            return True
        # People below a limit of 0 have losses, unless their mean is given as 0.
        is_band = self.high > self.low
        has_losers = (self.is_limit & is_inside & (self.values == 0)).any()
        return bool(has_losers and not (is_band & (self.low == 0) & (self.values == 0)).any())

    def selected(self, kept: Flags) -> "Figures":
        """Return the figures that are `kept` (J,)."""
        return self._replace(
            low=self.low[kept],
            high=self.high[kept],
            values=self.values[kept],
            errors=self.errors[np.ix_(kept, kept)],
            is_limit=self.is_limit[kept],
        )


def group_means(points: Array, x: Array) -> Array:
    """Return the groups' means (..., K + 1) relative to the overall one, from points at `x`."""
    return np.diff(with_ends(points)) / np.diff(with_ends(x))


def _hides_income(means: Array, x: Array, unit: float) -> bool:
    """Say whether zeros that start the groups' `means` (K + 1,) are the foot of a smooth rise.

    The lower half of the other groups is carried down as a power of rank. If that gives the last
    zero a `unit` or more, the rounding would have shown it, so those people really have nothing.
    """
    first = int(np.argmax(means > 0))
    if not first or means[:first].any() or first + 1 == len(means):
        return False
    edges = with_ends(x)
    log_ranks = np.log((edges[1:] + edges[:-1]) / 2)
    start = min(first + 1, len(means) - 2)  # the first may be partly of people with nothing
    lower = slice(start, start + max((len(means) - start) // 2, 2))
    power_law = np.polyfit(log_ranks[lower], np.log(means[lower].clip(means[first])), 1)
    share = np.exp(np.polyval(power_law, log_ranks[first - 1])) * np.diff(edges)[first - 1]
    return bool(share < unit)


def _without_rounded_zeros(means: Array, x: Array, unit: float) -> Array:
    """Give a little to groups (K + 1,) whose share of 0 may be only the rounding's doing."""
    if not _hides_income(means, x, unit):
        return means
    count = np.argmax(means > 0)
    ceiling = min(unit / 2 / np.diff(with_ends(x)).max(), means[count])
    return np.append(ceiling * np.arange(1, count + 1) / (count + 1), means[count:])


def has_rounded_zeros(data: LorenzData) -> bool:
    """Say whether a row without empty cells has a share that was rounded down to 0."""
    means = group_means(data.cumulative, data.x)
    with_zeros = np.flatnonzero((means[:, 0] == 0) & np.isfinite(means).all(axis=1))
    return any(_hides_income(means[t], data.x, data.units[t]) for t in with_zeros)


def share_figures(
    points: Array, x: Array, unit: float = 0.0, parts: Array | float = 1.0
) -> Figures:
    """Describe cumulative shares `points` (K,) at `x`, whose groups were rounded to `unit`.

    An average of such shares keeps only some `parts` (K + 1,) of the errors' variances.
    """
    edges = with_ends(x)
    means = _without_rounded_zeros(group_means(points, x), x, unit)
    of_shares = np.diff(np.diff(np.pad(rounding_pattern(points, parts), 1), axis=0))
    errors = unit**2 * of_shares / np.outer(np.diff(edges), np.diff(edges))
    errors += np.diag((_LEAST_ERROR * np.maximum(np.abs(means), 0.01)) ** 2)
    return Figures(edges[:-1], edges[1:], means, errors, np.zeros(len(means), bool), 1.0)


def _errors_of_limits(ranks: Array, limits: Array, rank_sds: Array) -> Array:
    """Return the covariance (B, B) that errors of counting give the incomes at the limits' ranks.

    Each count errs by itself, so the ranks, which are in order, err as a Brownian bridge does.
    """
    rises = np.diff(limits, prepend=min(0, 2 * limits[0]), append=np.inf)
    slopes = rises / np.maximum(np.diff(ranks, prepend=0, append=1), 1e-100)
    # Across an empty bracket the slope is infinite, so each limit takes its gentler side, and at
    # most that of the heaviest tail.
    slopes = np.minimum(slopes[:-1], slopes[1:]).clip(max=np.abs(limits) / (1 - ranks))
    odds = np.arange(1, len(limits) + 1) / np.arange(len(limits), 0, -1)
    correlations = np.sqrt(np.minimum.outer(odds, odds) / np.maximum.outer(odds, odds))
    return correlations * np.outer(slopes * rank_sds, slopes * rank_sds)


def _amount_figures(amounts: Amounts, t: int, mean: float) -> Figures:
    seen = np.isfinite(amounts.income[t])
    low = amounts.low[t, seen].round(_RANK_DIGITS)
    high = amounts.high[t, seen].round(_RANK_DIGITS)
    incomes = amounts.income[t, seen]
    is_limit = amounts.is_limit[t, seen]
    typical = mean if np.isfinite(mean) else float(np.median(incomes[incomes > 0]))

    least = _LEAST_ERROR * np.maximum(np.abs(incomes), 0.01 * typical)
    errors = np.diag(amounts.income_sd[t, seen] ** 2 + least**2)
    limits = np.flatnonzero(is_limit & (low > 0) & (low < 1))
    # Brackets' means belong to the counts as they are published, so those are then taken as exact.
    if limits.size and (low == high).all():
        limits = limits[np.lexsort((incomes[limits], low[limits]))]
        rank_sds = amounts.place_sd[t, seen][limits]
        errors[np.ix_(limits, limits)] += _errors_of_limits(low[limits], incomes[limits], rank_sds)
    return Figures(low, high, incomes, errors, is_limit, typical)


def _joined(first: Figures, second: Figures) -> Figures:
    return Figures(
        low=np.append(first.low, second.low),
        high=np.append(first.high, second.high),
        values=np.append(first.values, second.values),
        errors=block_diag(first.errors, second.errors),
        is_limit=np.append(first.is_limit, second.is_limit),
        typical=first.typical,
    )


def _with_mean(amounts: Figures, mean: float, unit: float) -> Figures:
    """Add the mean. It is exact, unless the brackets' means give it too; then it is rounded."""
    is_repeated = (amounts.high - amounts.low).sum() > 1 - 1e-9
    variance = (_LEAST_ERROR * mean / 100) ** 2 + is_repeated * unit**2 / 12
    one = np.ones(1)
    return _joined(
        amounts, Figures(0 * one, one, mean * one, np.diag(variance * one), one < 0, mean)
    )


def _guessed_mean(amounts: Figures, shares: Figures) -> float:
    middles = (shares.low + shares.high) / 2
    relative = np.interp((amounts.low + amounts.high) / 2, middles, shares.values)
    is_telling = (relative > 0) & (amounts.values > 0)
    ratios = amounts.values[is_telling] / relative[is_telling]
    return float(np.median(ratios)) if ratios.size else amounts.typical


def _with_shares(amounts: Figures, shares: Figures, mean: float, guess: float | None) -> Figures:
    """Add shares in money. An unknown mean is then an error that all of them have in common."""
    errors = shares.errors
    is_guessed = bool(np.isnan(mean))
    if is_guessed:
        mean = guess or _guessed_mean(amounts, shares)
        errors = errors + _UNKNOWN_MEAN_SD**2 * np.outer(shares.values, shares.values)
    in_money = shares._replace(values=mean * shares.values, errors=mean**2 * errors)
    return _joined(amounts, in_money)._replace(typical=mean, rests_on_a_guess=is_guessed)


def period_figures(data: LorenzData, t: int, guess: float | None = None) -> Figures:
    """Return all that period t publishes: in money if it has amounts, or else relative.

    A `guess` at an unknown mean replaces the crude one.
    """
    seen = np.isfinite(data.published[t])
    shares = None
    if seen.any():
        shares = share_figures(data.published[t, seen], data.x[seen], data.units[t])
    if data.amounts is None or not data.amounts.known[t]:
        assert shares is not None, "the period has data"
        return shares
    mean = np.nan if data.mean_income is None else data.mean_income[t]
    amounts = _amount_figures(data.amounts, t, mean)
    if shares is not None:
        return _with_shares(amounts, shares, mean, guess)
    if data.mean_income is None or np.isnan(mean):
        return amounts
    return _with_mean(amounts, mean, money_unit(data.mean_income))

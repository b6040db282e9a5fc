"""Refuse figures of one period that cannot all be true, and name two that disagree.

Each figure is the mean income of the people between two ranks, which for a threshold are the same.
Incomes rise with rank, so a figure that lies wholly below another cannot be the larger. Shares give
such figures relative to the overall mean; beside amounts, each pair then bounds that mean.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from pymc_fssm.arrays import Array, Label
from pymc_fssm.data.amounts import SLACK, Amounts
from pymc_fssm.data.calendar import show
from pymc_fssm.data.errors import DataError

# All are assumed.
_SDS = 4.0  # of a figure's rounding or sampling error
# A top of at most this fraction of people, with at least this share of all income, is
_DOUBTFUL_TOP = 0.25, 0.85  # past any country's wealth, as a yearly mean and monthly limits are
_ABSURD_TOP = 0.1, 0.99  # and past belief, as limits in thousands are.
_CURE = "Check that both are in one unit, such as yearly or monthly, and of one population."


class _Figures(NamedTuple):
    """One period's J figures, as ranges: of the ranks that they span, and of their values."""

    low: Array
    high: Array
    least: Array
    most: Array
    texts: list[str]


def _of_amounts(amounts: Amounts, t: int) -> _Figures:
    seen = np.isfinite(amounts.income[t])
    low, high, income = amounts.low[t, seen], amounts.high[t, seen], amounts.income[t, seen]
    place_sd = amounts.place_sd[t, seen]
    # A median that is published beside counts was often interpolated, so counted ranks give way.
    leeway = SLACK / 2 * np.minimum(low, 1 - high) + 1e-9
    reach = np.where(place_sd > 0, _SDS * place_sd + leeway, 0)
    slack = _SDS * amounts.income_sd[t, seen] + SLACK / 2 * np.abs(income)
    texts = [
        f"{100 * a:.6g}% are below {value:,.6g}"
        if a == b
        else f"the mean from P{100 * a:.6g} to P{100 * b:.6g} is {value:,.6g}"
        for a, b, value in zip(low, high, income, strict=True)
    ]
    return _Figures(low - reach, high + reach, income - slack, income + slack, texts)


def _of_shares(cumulative: Array, x: Array, unit: float) -> _Figures:
    """Return the groups' means, relative to the overall one."""
    seen = np.isfinite(cumulative)
    edges = np.r_[0, x[seen], 1]
    shares = np.diff(np.r_[0, cumulative[seen], 1])
    slack = 2 * unit + SLACK / 2 * np.abs(shares)
    texts = [
        f"those from P{100 * a:.6g} to P{100 * b:.6g} hold {100 * share:.4g}%"
        for a, b, share in zip(edges[:-1], edges[1:], shares, strict=True)
    ]
    widths = np.diff(edges)
    return _Figures(
        edges[:-1], edges[1:], (shares - slack) / widths, (shares + slack) / widths, texts
    )


def _order_conflict(figures: _Figures) -> str:
    """Name two amounts of which the one lower in rank is the larger."""
    is_below = figures.high[:, None] <= figures.low
    excess = np.where(is_below, figures.least[:, None] - figures.most, 0)
    if not (excess > 0).any():
        return ""
    lower, upper = np.unravel_index(excess.argmax(), excess.shape)
    return f"{figures.texts[lower]}, but also {figures.texts[upper]}."


def _bound(ratios: Array, amounts: _Figures, groups: _Figures) -> tuple[float, str]:
    """Return the largest of `ratios` (J, G), and the two figures that give it."""
    amount, group = np.unravel_index(ratios.argmax(), ratios.shape)
    return ratios[amount, group], f"{amounts.texts[amount]} and {groups.texts[group]}"


def _share_conflict(amounts: _Figures, groups: _Figures, mean: float) -> str:
    """Name amounts and shares that leave no room for the `mean`, which is NaN if unknown."""
    with np.errstate(divide="ignore", invalid="ignore"):
        is_below = (amounts.high[:, None] <= groups.low) & (groups.most > 0)
        floors = np.where(is_below, amounts.least[:, None] / groups.most, 0)
        is_above = (amounts.low[:, None] >= groups.high) & (groups.least > 0)
        ceilings = np.where(is_above, amounts.most[:, None] / groups.least, np.inf)
    least, why_least = _bound(floors, amounts, groups)
    negative_most, why_most = _bound(-ceilings, amounts, groups)
    most = -negative_most
    if mean < least:
        return f"the mean is {mean:,.6g}, but it is at least {least:,.6g} if {why_least}."
    if mean > most:
        return f"the mean is {mean:,.6g}, but it is at most {most:,.6g} if {why_most}."
    if least > most:
        return (
            f"the mean is at least {least:,.6g} if {why_least}, but at most {most:,.6g} if "
            f"{why_most}."
        )
    return ""


def _total_bounds(amounts: Amounts, t: int) -> tuple[Array, Array, Array]:
    """Cut the population at the amounts' ranks; return each part's size, least and most mean."""
    seen = np.isfinite(amounts.income[t])
    low, high, income = amounts.low[t, seen], amounts.high[t, seen], amounts.income[t, seen]
    edges = np.unique(np.r_[0, low, high, 1].round(12))
    starts = edges[:-1, None]
    ends = edges[1:, None]
    is_same = (np.abs(low - starts) < 1e-11) & (np.abs(high - ends) < 1e-11)
    least = np.where((high < starts + 1e-11) | is_same, income, -np.inf).max(axis=1)
    most = np.where((low > ends - 1e-11) | is_same, income, np.inf).min(axis=1)
    # Without a sign of debts, the poorest have at least nothing.
    if income.min() > 0:
        least = np.maximum(least, 0)
    return np.diff(edges), least, most


def _mean_conflict(sizes: Array, least: Array, most: Array, mean: float, slack: float) -> str:
    lowest = sizes @ least
    highest = sizes @ most
    if mean < (1 - SLACK) * lowest - slack:
        return f"the mean is {mean:,.6g}, but the other amounts make it at least {lowest:,.6g}."
    if mean > (1 + SLACK) * highest + slack:
        return f"the mean is {mean:,.6g}, but the other amounts make it at most {highest:,.6g}."
    return ""


def _rich_top(sizes: Array, most: Array, mean: float, limits: tuple[float, float]) -> str:
    """Say so if the mean leaves the open top, of at most so many people, at least such a share."""
    people, share = limits
    top_share = 1 - sizes[:-1] @ most[:-1] / mean
    if np.isinf(most[-1]) and sizes[-1] <= people + 1e-9 and top_share > share and most[-2] > 0:
        return (
            f"the mean is {mean:,.6g}, and {100 * (1 - sizes[-1]):.4g}% are below {most[-2]:,.6g}, "
            f"so the others would hold over {np.floor(100 * top_share):.0f}% of all income."
        )
    return ""


def check_figures(
    time: Sequence[Label], amounts: Amounts, means: Array | None, cumulative: Array, x: Array,
    units: Array,
) -> list[str]:  # fmt: skip
    """Refuse a table whose figures contradict one another; return a note if some are doubtful.

    `means` (T,) and the `cumulative` shares (T, K) at `x` (K,), rounded to `units` (T,), are NaN
    where unknown.
    """
    doubts = []
    for t in np.flatnonzero(amounts.known).tolist():
        mean = np.nan if means is None else means[t]
        figures = _of_amounts(amounts, t)
        sizes, least, most = _total_bounds(amounts, t)
        # Each miscounted person may be among the richest.
        slack = _SDS * np.nanmax(amounts.place_sd[t]) * np.abs(figures.most).max()
        conflict = _order_conflict(figures) or _mean_conflict(sizes, least, most, mean, slack)
        if np.isfinite(cumulative[t]).any():
            groups = _of_shares(cumulative[t], x, units[t])
            conflict = conflict or _share_conflict(figures, groups, mean)
        elif len(sizes) > 1:
            conflict = conflict or _rich_top(sizes, most, mean, _ABSURD_TOP)
            if doubt := _rich_top(sizes, most, mean, _DOUBTFUL_TOP):
                doubts.append(f"{show(time[t])}: {doubt} {_CURE}")
        if conflict:
            raise DataError(f"{show(time[t])}: {conflict} {_CURE}")
    if len(doubts) > 1:
        return [f"{doubts[0]} So it is in {len(doubts) - 1} more periods."]
    return doubts

"""Curves made of convex pieces: where their edges lie, and the way to and from latent values."""

from itertools import pairwise

import numpy as np
from scipy import special

from pymc_fssm.arrays import Array, Integers
from pymc_fssm.curves.bounds import with_ends
from pymc_fssm.kernels import format_2_pieces as kernels
from pymc_fssm.kernels.format_2_pieces import (
    FLATTEST_RATIO,
    HEAVIEST_TAIL,
    LEAST_INCOME,
    Plan,
)
from pymc_fssm.results.migrations.tabulated_ranks import tabulated_rank

# All are assumed. Saved results are evaluated with them, so they may not change.
# A piece's shape is fixed by its edges, so groups are split until what that hides is small.
_WIDEST = 0.055
_WIDEST_LOG_ODDS = 0.9
_WIDEST_END = 0.013


def _middle(low: float, high: float) -> float | None:
    """Return where to split a piece; None if it is narrow enough."""
    if low == 0 or high == 1:
        return (low + high) / 2 if high - low > _WIDEST_END else None
    odds = special.logit([low, high])
    if odds[1] - odds[0] > _WIDEST_LOG_ODDS:
        return float(special.expit(odds.mean()))
    return (low + high) / 2 if high - low > _WIDEST else None


def make_plan(x: Array, slopes: Array | None = None, debt: float = 0.0) -> Plan:
    """Lay out the pieces of curves through points at `x` (K,); `slopes` are zero by default."""
    waiting = list(pairwise(with_ends(x).tolist()))
    splits = []
    while waiting:
        low, high = waiting.pop(0)
        if (middle := _middle(low, high)) is not None:
            splits.append((low, middle, high))
            waiting += [(low, middle), (middle, high)]
    edges = np.union1d(with_ends(x), [middle for _, middle, _ in splits])
    if slopes is None:
        slopes = np.zeros((len(x), len(x) + 2 * len(splits) + 2))
    given, places = (np.searchsorted(edges, p) for p in (with_ends(x), np.reshape(splits, (-1, 3))))
    return Plan(edges, given, places, np.ascontiguousarray(slopes), float(debt))


def log_ratios(points: Array, x: Array) -> Array:
    """Describe how much richer each group is than the last, as (..., K).

    These are the log ratios of neighbouring groups' mean incomes. They are positive, so they are
    given on a log scale in turn, on which they are nearly normal.
    """
    means = np.maximum(np.diff(with_ends(points)) / np.diff(with_ends(x)), LEAST_INCOME)
    return np.log(np.maximum(np.diff(np.log(means)), 0) + FLATTEST_RATIO)


def _log_odds(part: Array, whole: Array) -> Array:
    return special.logit(np.clip(part / np.maximum(whole, 1e-300), 0.005, 0.995))


def latent_values(plan: Plan, curve: Array, income: Array, end_areas: Array) -> Array:
    """Return the latent values (M, N) under which pieces follow M convex curves.

    `curve` and `income` (M, E) are those curves and their slopes at the edges; the two outermost
    slopes are not read. `end_areas` (M, 2) are the areas under them in the end pieces.
    """
    edges = plan.edges
    given = plan.given
    income = np.where(edges > 0, income, 0)
    means = np.diff(curve[:, given]) / np.diff(edges[given])
    columns = list(_log_odds(income[:, given[1:-1]] - means[:, :-1], np.diff(means)).T)
    for left, new, right in plan.splits:
        lower = edges[new] - edges[left]
        upper = edges[right] - edges[new]
        mean = (curve[:, right] - curve[:, left]) / (lower + upper)
        sag = curve[:, left] + lower * mean - curve[:, new]
        room = np.maximum(lower * (mean - income[:, left]), 1e-100)
        if right == len(edges) - 1:
            columns.append(_log_odds(sag, room))
        else:
            other = np.maximum(upper * (income[:, right] - mean), 1e-100)
            least = np.minimum(room, other)
            most = np.maximum(room, other)
            columns.append(_log_odds(sag * least, sag * least + (least - sag).clip(0) * most))
        columns.append(_log_odds(income[:, new] - mean + sag / lower, sag / lower + sag / upper))

    widths = np.diff(edges)[[0, -1]]
    means = np.diff(curve)[:, [0, -1]] / widths
    sags = (widths * (curve[:, [0, -2]] + curve[:, [1, -1]]) / 2 - end_areas) / widths**2
    above = income[:, 1] - means[:, 0]
    drop = 2 * sags[:, 0] * above / np.maximum(above - 4 * sags[:, 0], 1e-100)
    index = 2 - (means[:, 1] - income[:, -2]) / np.maximum(2 * sags[:, 1], 1e-100)
    tail = -np.log(np.clip(HEAVIEST_TAIL - index, 0.03, 10))
    return np.column_stack([*columns, _log_odds(means[:, 0] - drop, means[:, 0]), tail])


def piece_of(edges: Array, p: Array) -> Integers:
    """Return the piece that each of `p` (P,) lies in."""
    return np.searchsorted(edges[1:-1], p)


class Pieces:
    """Evaluates curves from the coefficients that `complete` gives."""

    def __init__(self, plan: Plan) -> None:
        self.plan = plan

    def complete(self, points: Array, offsets: Array) -> Array:
        """Return the coefficients (M, C) of curves through `points` (M, K)."""
        # numba compiles again for each layout, and for arrays that are read-only.
        points = np.array(points, order="C")
        offsets = np.array(offsets, order="C")
        return kernels.coefficients(points, offsets, self.plan)

    def _summaries(self, coefficients: Array, p: Array, with_gini: bool) -> Array:
        rows = np.ascontiguousarray(coefficients).reshape(-1, coefficients.shape[-1])
        edges = self.plan.edges
        found = kernels.summaries(rows, edges, piece_of(edges, p), np.array(p, float), with_gini)
        return (1 + self.plan.debt) * found.reshape(*coefficients.shape[:-1], -1)

    def value(self, coefficients: Array, p: Array) -> Array:
        return self._summaries(coefficients, p, False) - self.plan.debt * p

    def gini(self, coefficients: Array) -> Array:
        return self._summaries(coefficients, np.zeros(0), True)[..., 0]

    def slope(self, coefficients: Array, p: Array, rest: Array) -> Array:
        rows = np.ascontiguousarray(coefficients).reshape(-1, coefficients.shape[-1])
        edges = self.plan.edges
        debt = self.plan.debt
        found = kernels.incomes(rows, edges, piece_of(edges, p), np.array(p), np.array(rest))
        found = found.reshape(*coefficients.shape[:-1], -1)
        return (1 + debt) * found - debt if debt else found

    def rank(self, coefficients: Array, income: Array) -> Array:
        return tabulated_rank(self, self.plan.edges[1:-1], coefficients, income)

    def bottom_order(self, coefficients: Array) -> Array:
        floor = (1 + self.plan.debt) * coefficients[..., len(self.plan.edges)] - self.plan.debt
        return np.where(floor >= 0, 0, np.nan)

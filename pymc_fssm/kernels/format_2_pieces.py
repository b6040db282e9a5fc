"""Format 2's curves, which pass through given points and are convex whatever the latent values.

A curve is made of pieces between `edges`. It is held as one row of coefficients: the curve at the
edges, its slope (the relative income) there, and the shapes of the two end pieces. A middle piece
is a rational quadratic, the bottom piece a power law above a floor, and the top piece a
generalised Pareto tail.

Latent values, one for each free choice, place each income and each added edge within the range
that convexity leaves to it.

At the fraction s of a piece of width 1, the curve lies below its chord by

    middle:  s (1 - s) a b / (a (1 - s) + b s)
    bottom:  b s (1 - s^k)
    top:     b (1 - s) ((1 - s)^-x - 1) / x,

where b and a are how far the incomes at its edges lie below and above its mean, k is the bottom's
power, and x is the tail's index.
"""

import math
from typing import NamedTuple

import numpy as np

from pymc_fssm.arrays import Array, Integers
from pymc_fssm.kernels.jit import kernel, routine

# All are assumed. Saved results are evaluated with them, so they may not change.
# A group with no income at all would make every measure on logs infinite in half of the draws.
LEAST_INCOME = 1e-5
HEAVIEST_TAIL = 0.95  # the reciprocal of Pareto's index; at 1 the mean is infinite
FLATTEST_RATIO = 1e-3  # added to the log ratio of neighbouring groups, which may be 0
FARTHEST_LATENT = 25.0  # beyond it a logistic is 0 or 1 to eleven digits
_LARGEST_LOG_RATIO = 20.0  # between neighbouring groups, which keeps their means finite
_LIGHTEST_LOG_TAIL = 5.0  # the top's index is at least HEAVIEST_TAIL less the exponential of this

# A row of coefficients has the curve at the E edges, then the incomes there, and then these two.
BOTTOM_POWER = -2
TAIL_INDEX = -1
# The latent values are one for the income at each given point, two for each split, and then these.
FLOOR_LATENT = -2
TAIL_LATENT = -1


class Plan(NamedTuple):
    """How K given points become a curve with E edges, through N latent values."""

    edges: Array  # (E,), from 0 to 1
    given: Integers  # (K + 2,), which edges are 0, the given points, and 1
    splits: Integers  # (E - K - 2, 3): in order, a piece's left edge, the new one, its right edge
    slopes: Array  # (K, N), of the latent values on the log ratios of the given groups
    debt: float  # pieces describe incomes plus this many means, which are positive


@routine
def _logistic(latent: float) -> float:
    return 1.0 / (1.0 + math.exp(-min(max(latent, -FARTHEST_LATENT), FARTHEST_LATENT)))


@routine
def _ordered_means(points: Array, plan: Plan, means: Array, first: Integers) -> None:
    """Write the groups' mean incomes (K + 1,), pooling neighbours that are out of order.

    `first` (K + 2,) is work space, for where each pool begins.
    """
    edges = plan.edges
    given = plan.given
    groups = means.size
    pools = 0
    below = 0.0
    for g in range(groups):
        low = edges[given[g]]
        high = edges[given[g + 1]]
        above = (points[g] + plan.debt * high) / (1.0 + plan.debt) if g + 1 < groups else 1.0
        means[pools] = (above - below) / (high - low)
        first[pools] = g
        below = above
        while pools and means[pools - 1] > means[pools]:
            start = edges[given[first[pools - 1]]]
            middle = edges[given[first[pools]]]
            share = means[pools - 1] * (middle - start) + means[pools] * (high - middle)
            pools -= 1
            means[pools] = share / (high - start)
        pools += 1
    for g in range(groups - 1, -1, -1):
        if first[pools - 1] > g:
            pools -= 1
        means[g] = max(means[pools - 1], LEAST_INCOME)


@routine
def _split(curve: Array, income: Array, plan: Plan, split: int, bend: float, climb: float) -> None:
    """Add an edge inside a piece: `bend` sets the curve there, and `climb` the income."""
    left = plan.splits[split, 0]
    new = plan.splits[split, 1]
    right = plan.splits[split, 2]
    lower = plan.edges[new] - plan.edges[left]
    upper = plan.edges[right] - plan.edges[new]
    mean = (curve[right] - curve[left]) / (lower + upper)
    # The curve may sag below its chord until it meets the tangent at either end.
    room = max(lower * (mean - income[left]), 0.0)
    if right < plan.edges.size - 1:
        other = max(upper * (income[right] - mean), 0.0)
        least = min(room, other)
        most = max(room, other)
        fraction = _logistic(bend)
        sag = least * most * fraction / (least * (1.0 - fraction) + most * fraction + 1e-300)
    else:
        sag = room * _logistic(bend)
    curve[new] = curve[left] + lower * mean - sag
    income[new] = mean - sag / lower + _logistic(climb) * (sag / lower + sag / upper)


class _Work(NamedTuple):
    """Work space for one curve."""

    means: Array  # (K + 1,), the groups' mean incomes
    log_ratios: Array  # (K,)
    latent: Array  # (N,)
    pools: Integers  # (K + 2,)


@routine
def _find_latent(offsets: Array, slopes: Array, work: _Work) -> None:
    """Write the latent values for the groups in `work.means`, which any further offsets move."""
    known, free = slopes.shape
    means = work.means
    log_ratios = work.log_ratios
    for k in range(known):
        log_ratios[k] = math.log(math.log(means[k + 1] / means[k]) + FLATTEST_RATIO)
    if offsets.size > free:  # the points are themselves uncertain
        for k in range(known):
            log_ratios[k] += offsets[free + k]
            step = math.exp(log_ratios[k]) - FLATTEST_RATIO
            means[k + 1] = means[k] * math.exp(min(max(step, 0.0), _LARGEST_LOG_RATIO))
    for n in range(free):
        work.latent[n] = offsets[n]
    for k in range(known):
        for n in range(free):
            work.latent[n] += log_ratios[k] * slopes[k, n]


@routine
def _fill(means: Array, latent: Array, plan: Plan, row: Array) -> None:
    """Write the coefficients of the curve with these groups' `means` and `latent` values."""
    edges = plan.edges
    given = plan.given
    known = means.size - 1
    curve = row[: edges.size]
    income = row[edges.size : BOTTOM_POWER]
    of_splits = latent[known:FLOOR_LATENT]

    total = 0.0
    for g in range(known + 1):
        total += means[g] * (edges[given[g + 1]] - edges[given[g]])
    curve[0] = 0.0
    income[0] = 0.0
    curve[-1] = 1.0
    income[-1] = 0.0
    for k in range(known):
        below = given[k]
        here = given[k + 1]
        curve[here] = curve[below] + means[k] / total * (edges[here] - edges[below])
        income[here] = (means[k] + _logistic(latent[k]) * (means[k + 1] - means[k])) / total
    for split in range(plan.splits.shape[0]):
        bend = of_splits[2 * split]
        climb = of_splits[2 * split + 1]
        _split(curve, income, plan, split, bend, climb)

    bottom_mean = curve[1] / edges[1]
    income[0] = bottom_mean * _logistic(latent[FLOOR_LATENT])
    row[BOTTOM_POWER] = max(income[1] - bottom_mean, 0.0) / (bottom_mean - income[0])
    row[TAIL_INDEX] = HEAVIEST_TAIL - math.exp(min(-latent[TAIL_LATENT], _LIGHTEST_LOG_TAIL))


@routine
def _sides(row: Array, edges: Array, piece: int) -> tuple[float, float, float]:
    """Return a piece's mean income, and its distances to the incomes at both edges."""
    mean = (row[piece + 1] - row[piece]) / (edges[piece + 1] - edges[piece])
    lowest = row[edges.size + piece]
    highest = row[edges.size + piece + 1]
    return mean, max(mean - lowest, 1e-100), max(highest - mean, 1e-100)


@routine
def _pareto(log_rest: float, index: float) -> float:
    """Return (rest**-index - 1) / index."""
    return math.expm1(-index * log_rest) / index if index != 0.0 else -log_rest


@routine
def _sag_area(below: float, above: float) -> float:
    """Integrate a middle piece's distance from its chord, for a piece of width 1."""
    skew = (below - above) / (below + above)
    square = skew * skew
    integral = 0.0
    if square < 0.0625:  # the closed form cancels here
        for k in range(9, -1, -1):
            integral = integral * square + 4.0 / ((2 * k + 1) * (2 * k + 3))
    else:
        integral = (2.0 - (1.0 - square) * math.log(below / above) / skew) / square
    return integral * below * above / (4.0 * (below + above))


@routine
def _gini(row: Array, edges: Array) -> float:
    last = edges.size - 2
    total = 1.0
    power = row[BOTTOM_POWER]
    index = row[TAIL_INDEX]
    for piece in range(last + 1):
        _, below, above = _sides(row, edges, piece)
        if piece == 0:
            area = below * power / (2.0 * (power + 2.0))
        elif piece == last:
            area = below / (2.0 * (2.0 - index))
        else:
            area = _sag_area(below, above)
        width = edges[piece + 1] - edges[piece]
        total += width * (2.0 * width * area - row[piece] - row[piece + 1])
    return total


@routine
def _value(row: Array, edges: Array, piece: int, p: float) -> float:
    mean, below, above = _sides(row, edges, piece)
    width = edges[piece + 1] - edges[piece]
    s = (p - edges[piece]) / width
    if s <= 0.0 or s >= 1.0:
        return row[piece] if s <= 0.0 else row[piece + 1]
    if piece == 0:
        sag = below * s * (1.0 - s ** row[BOTTOM_POWER])
    elif piece == edges.size - 2:
        sag = below * (1.0 - s) * _pareto(math.log1p(-s), row[TAIL_INDEX])
    else:
        sag = s * (1.0 - s) * below * above / (above * (1.0 - s) + below * s)
    return row[piece] + width * (mean * s - sag)


@kernel
def coefficients(points: Array, offsets: Array, plan: Plan) -> Array:
    """Complete the curves through `points` (M, K); returns their coefficients (M, 2 E + 2).

    `offsets` (M, N) are added to the latent values. With K more columns, those are added to the
    log ratios, and the curves no longer pass through the points.
    """
    known, free = plan.slopes.shape
    rows = np.empty((points.shape[0], 2 * plan.edges.size + 2))
    work = _Work(
        np.empty(known + 1), np.empty(known), np.empty(free), np.empty(known + 2, np.int64)
    )
    for m in range(points.shape[0]):
        _ordered_means(points[m], plan, work.means, work.pools)
        _find_latent(offsets[m], plan.slopes, work)
        _fill(work.means, work.latent, plan, rows[m])
    return rows


@kernel
def summaries(rows: Array, edges: Array, pieces: Integers, p: Array, with_gini: bool) -> Array:
    """Return the curves at `p` (P,), which lie in `pieces`, and then perhaps the Gini."""
    found = np.empty((rows.shape[0], p.size + with_gini))
    for m in range(rows.shape[0]):
        for i in range(p.size):
            found[m, i] = _value(rows[m], edges, pieces[i], p[i])
        if with_gini:
            found[m, p.size] = _gini(rows[m], edges)
    return found


@kernel
def incomes(rows: Array, edges: Array, pieces: Integers, p: Array, rest: Array) -> Array:
    """Return the slopes (M, P) at `p`, which lie in `pieces`; `rest` is 1 - p."""
    found = np.empty((rows.shape[0], p.size))
    last = edges.size - 2
    place = np.empty(p.size)  # within the piece; in the end pieces, the log distance from the end
    for i in range(p.size):
        piece = pieces[i]
        width = edges[piece + 1] - edges[piece]
        place[i] = (rest[i] if piece == last else p[i] - edges[piece]) / width
        if piece == 0 or piece == last:
            place[i] = math.log(place[i])
    for m in range(rows.shape[0]):
        row = rows[m]
        piece = -1
        mean = 0.0
        below = 0.0
        above = 0.0
        power = row[BOTTOM_POWER]
        index = row[TAIL_INDEX]
        for i in range(p.size):
            if pieces[i] != piece:
                piece = pieces[i]
                mean, below, above = _sides(row, edges, piece)
            s = place[i]
            if piece == 0:
                floor = row[edges.size]
                found[m, i] = floor + below * (1.0 + power) * math.exp(power * s)
            elif piece == last:
                found[m, i] = mean - below + below * (1.0 - index) * _pareto(s, index)
            else:
                scale = above * (1.0 - s) + below * s
                lean = above * (1.0 - s) * (1.0 - s) - below * s * s
                found[m, i] = mean - below * above * lean / (scale * scale)
    return found

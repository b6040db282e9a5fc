"""Choose basis curves for a table.

Each period's curve is completed, the cloud of curves is reduced to its principal directions,
those are turned until their changes over time are uncorrelated, and a simplex is put around the
cloud with one corner along each. The states are then well identified and move independently, as
their prior assumes. Each corner is a mixture of dictionary curves, so it is a Lorenz curve with
an exact Gini.

Small samples leave the curve uncertain, so their simplex must be wider. Otherwise a weight can fall
to zero, where the data no longer hold its state, and the chains wander there.
"""

import itertools
from collections.abc import Iterator
from functools import cache

import numpy as np
from scipy import optimize, special

from pymc_fssm.arrays import Array
from pymc_fssm.curves.bases.primitives import Primitive, evaluate_all
from pymc_fssm.curves.interpolation.typical import average_curve, typical_curves
from pymc_fssm.curves.noise.scatter import fit_scatter
from pymc_fssm.curves.noise.usual_moves import SIZES, usual_moves
from pymc_fssm.curves.prior.reference import reference
from pymc_fssm.data.lorenz_data import LorenzData

DICTIONARY = (
    *(
        Primitive("beta", (a, b))
        for a in (1, 1.15, 1.4, 2, 3, 5, 9, 18, 40, 120)
        for b in (1, 0.85, 0.7, 0.55, 0.4, 0.25, 0.12)
    ),
    # Incomes that level off, which no mixture of the beta curves does.
    *(
        Primitive("ramp", pair)
        for pair in ((1, 40), (1, 15), (1, 6), (2, 8), (4, 9), (6, 9), (8, 8), (9, 6), (12, 4))
    ),
    *(Primitive("ramp", pair) for pair in ((20, 4), (30, 3), (60, 3))),
)
# All that follow are assumed, as the dictionary is. The curves meet the table whatever the basis,
# so they bear only on gaps, forecasts and mixing. `_LONG_SERIES` was chosen with the Census
# Bureau's table in view. The number of curves for a short series is fitted: see `prior/`.
_CENTRAL_WEIGHTS = np.array([0.35, 0.35, 0.15, 0.15, 0.15])  # the corners' usual odds
MOST_CURVES = len(_CENTRAL_WEIGHTS)
_BETWEEN = 0.03  # the emphasis on the curves between the points, against that on the points
LEAST_WEIGHT = 0.03  # smaller weights put the states far out, where they mix slowly
_LONG_SERIES = (30, 50)  # periods with data, from which one more curve is learnt well enough
_MOST_PERIODS = 150  # more add time and no accuracy
_GRID = special.expit(np.arange(-6, 8.1, 0.4))  # where curves are compared between the points
_ADDED = 2 * len(SIZES)  # curves near the average, one for each usual move
# A corner lies so many times as far out as the farthest period, which leaves room to forecast.
_REACH = np.array([4.0, 8.0, 8.0, 8.0])
# It lies at least this part of the way to equality or to its opposite, for a series that is still.
_LEAST_REACH = np.array([0.4, 0.06, 0.02, 0.01])
# The same for samples, whose curves are uncertain. It was chosen for the mixing of samples of 300.
_LEAST_REACH_OF_SAMPLES = np.array([0.6, 0.25, 0.1, 0.05])
_SLIDES = 12  # of a wide simplex, towards where its corners are convex
# Far corners may not be convex, so these multiples are tried: for the level, and for the others.
_LEVEL_TRIES = (1.5, 1.0, 0.7)
_OTHER_TRIES = (1.0, 0.65, 0.4)
_REFINEMENTS = 10
# A simplex fits about as well as the best if it misses by this factor, plus any table's rounding.
_NEARLY = 1.15
_FINEST_ROUNDING = 1e-5
_NEAR_A_SINGLE_PERIOD = 1e-4  # its lasting departure takes up such a miss, so the search may end


def convex_least_squares(columns: Array, target: Array, floor: float = 0.0) -> Array:
    """Find weights of at least `floor`, summing to 1, with `columns` (K, L) nearest `target`."""
    count = columns.shape[1]
    spare = 1 - count * floor
    gaps = spare * columns + (floor * columns.sum(axis=1) - target)[:, None]
    # The nearest point of a hull is that of its cone, scaled: no penalty needs tuning.
    system = np.ones((len(gaps) + 1, count))
    system[:-1] = gaps / max(np.abs(gaps).max(), 1e-300)
    wanted = np.zeros(len(system))
    wanted[-1] = 1
    weights = optimize.nnls(system, wanted, maxiter=50 * count)[0]
    return floor + spare * weights / weights.sum()


def best_fit(columns: Array, values: Array) -> Array:
    """Fit each row of `values` (T, K) by a convex combination of `columns` (K, L)."""
    fitted = np.full(values.shape, np.nan)
    for t, row in enumerate(values):
        if (seen := np.isfinite(row)).any():
            fitted[t] = columns @ convex_least_squares(columns[seen], row[seen])
    return fitted


def _cloud(data: LorenzData) -> Array:
    """Return the completed curves at the table's points and `_GRID`, and six near their average.

    The added curves give even a single period directions to move in. All are of incomes plus the
    table's `debt`.
    """
    x = data.x
    debt = data.debt
    rows = _rows_with_data(data.cumulative, x)
    points = np.concatenate([x, _GRID])
    if len(rows) == 1 and np.isfinite(rows).all():
        curves = average_curve(data, rows[0]).value(points)
    else:
        curves = typical_curves(rows, x, points, debt > 0)
    moves = usual_moves(data, curves.mean(axis=0)[: len(x)], points)
    curves = (curves + debt * points) / (1 + debt)
    return np.vstack([curves, curves.mean(axis=0) + moves])


def _directions(curves: Array, data: LorenzData, count: int) -> tuple[Array, Array]:
    """Write the centred `curves` (N, P) nearly as scores (N, count) times directions (count, P).

    The first columns of the curves are at the table's points.
    """
    centre = curves.mean(axis=0)
    points = len(data.x)
    scores = np.linalg.svd((curves - centre)[:, :points], full_matrices=False)[0][:, :count]
    directions = scores.T @ (curves - centre)
    # A random walk of T steps has T / 6 times a step's variance about its mean.
    usual = directions[:, :points] / np.sqrt(len(curves) * (len(data.time) / 6 + 1))
    average = centre[:points] + data.debt * (centre[:points] - data.x)
    usual = (1 + data.debt) * usual
    root = np.eye(count)
    if len(data.observed_periods) > 1:
        root = np.linalg.cholesky(fit_scatter(data, average, usual, linked=True).steps)
    root = root @ np.linalg.svd(root.T @ usual)[0]
    return np.linalg.solve(root, scores.T).T, root.T @ directions


def _offsets(centre: Array, scores: Array, directions: Array, least_reach: Array) -> Array:
    """Return the offsets (D, P) from `centre` of all corners but the first, towards inequality."""
    count = len(directions)
    directions = directions * np.where(directions.sum(axis=1) < 0, 1.0, -1.0)[:, None]
    gap = (_GRID - centre[-len(_GRID) :]).max()
    least = least_reach[:count] * min(gap, 1 - gap)
    reach = _REACH[:count] * np.abs(scores).max(axis=0)
    return np.maximum(reach, least / np.abs(directions).max(axis=1))[:, None] * directions


def _simplices(curves: Array, scores: Array, directions: Array) -> Iterator[Array]:
    """Yield corners (L, P) around `curves` (N, P), one along each direction, the roomiest first.

    Far corners keep the softmax nearly linear over the data and leave room to forecast, but may
    not be convex.
    """
    # Random weights drift towards the middle of their simplex. With the latest level in the
    # middle, that does not pull forecasts back to the past.
    count = len(directions) + 1
    # A long series has moved so far that its simplex would then miss the early periods.
    pull = 0.5 if count == MOST_CURVES else 1.0
    latest = pull * np.eye(count - 1)[0] * scores[-_ADDED - 1]
    centre = curves.mean(axis=0) + latest @ directions
    farthest = _offsets(centre, scores - latest, directions, _LEAST_REACH)
    for level, rest in itertools.product(_LEVEL_TRIES, _OTHER_TRIES):
        for signs in itertools.product((rest, -rest), repeat=count - 2):
            offsets = np.array([level, *signs])[:, None] * farthest
            opposite = -_CENTRAL_WEIGHTS[1:count] @ offsets / _CENTRAL_WEIGHTS[0]
            yield centre + np.vstack([opposite, offsets])


def _affine_weights(corners: Array, curves: Array) -> Array:
    """Return the weights (N, L), of either sign, that bring `corners` (P, L) nearest `curves`."""
    later = np.linalg.lstsq(corners[:, 1:] - corners[:, :1], curves.T - corners[:, :1])[0]
    return np.vstack([1 - later.sum(axis=0), later]).T


def _enclosing_weights(corners: Array, curves: Array) -> Array:
    """Do the same, with no weight below the least."""
    weights = _affine_weights(corners, curves)
    for outside in np.flatnonzero(weights.min(axis=1) < LEAST_WEIGHT):
        weights[outside] = convex_least_squares(corners, curves[outside], LEAST_WEIGHT)
    return weights


def _distance(fitted: Array, curves: Array) -> float:
    return float(np.sqrt(np.mean((fitted - curves) ** 2)))


def _miss(corners: Array, curves: Array) -> float:
    """Return the rms distance of `curves` (N, P) from the simplex with these `corners` (P, L)."""
    return _distance(_enclosing_weights(corners, curves) @ corners.T, curves)


def _will_do_for_one_period(corners: Array, curves: Array) -> bool:
    weights = _affine_weights(corners, curves)
    is_inside = weights.min() > LEAST_WEIGHT
    return bool(is_inside and _distance(weights @ corners.T, curves) < _NEAR_A_SINGLE_PERIOD)


def _refine(mixing: Array, dictionary: Array, curves: Array) -> Array:
    """Alternate between weights and corners, so that what one corner lacks the others make up."""
    mixing = mixing.copy()
    for _ in range(_REFINEMENTS):
        weights = _enclosing_weights(dictionary @ mixing, curves)
        for j, usage in enumerate(weights.T):
            corners = dictionary @ mixing
            target = corners[:, j] + usage @ (curves - weights @ corners.T) / (usage @ usage)
            mixing[:, j] = convex_least_squares(dictionary, target)
    return mixing


def _rows_with_data(cumulative: Array, x: Array) -> Array:
    rows = cumulative[np.isfinite(cumulative).any(axis=1)]
    if not len(rows):
        raise ValueError("No share is observed, so no basis can be chosen. Pass basis= yourself.")
    if len(rows) > _MOST_PERIODS:
        ranked = np.argsort(np.nanmean(rows - x, axis=1), kind="stable")
        spread = ranked[np.linspace(0, len(rows) - 1, _MOST_PERIODS).astype(int)]
        rows = rows[np.union1d(spread, len(rows) - 1)]
    return rows


def _targets(data: LorenzData) -> tuple[Array, Array, Array]:
    """Return the cloud (N, P), each point's emphasis (P,) and the emphasised dictionary."""
    emphasis = np.concatenate([np.ones(len(data.x)), np.full(len(_GRID), _BETWEEN)])
    dictionary = evaluate_all(DICTIONARY, np.concatenate([data.x, _GRID]))
    return _cloud(data), emphasis, dictionary * emphasis[:, None]


def typical_mixtures(data: LorenzData, count: int) -> Array:
    """Return weights on `DICTIONARY` for the average curves of `count` classes of inequality."""
    curves, emphasis, dictionary = _targets(data)
    classes = np.array_split(curves[np.argsort(-curves.sum(axis=1))] * emphasis, count)
    return np.stack([convex_least_squares(dictionary, rows.mean(axis=0)) for rows in classes], 1)


def usual_count(data: LorenzData) -> int:
    """Return how many curves a table gets: more for a long one, but no more than it has points."""
    extra = sum(len(data.observed_periods) >= length for length in _LONG_SERIES)
    return min(reference().constants["curves"] + extra, MOST_CURVES, max(len(data.x), 2))


def _slide(corners: Array, dictionary: Array) -> tuple[Array, float]:
    """Move `corners` (L, P) together until mixtures reach them; return those and their rms miss."""
    for _ in range(_SLIDES):
        mixing = np.stack([convex_least_squares(dictionary, corner) for corner in corners], 1)
        misses = (dictionary @ mixing).T - corners
        corners = corners + misses.mean(axis=0)
    return mixing, float(np.sqrt(misses.var(axis=0).mean()))


def wide_mixtures(data: LorenzData) -> Array:
    """Do as `choose_mixtures` does, for a first estimate from samples.

    The simplex keeps its size, and gives up its place where the two conflict. The model's lasting
    departure makes up for that.
    """
    count = usual_count(data)
    curves, emphasis, dictionary = _targets(data)
    centre = curves.mean(axis=0)
    scores, directions = _directions(curves, data, count - 1)
    farthest = _offsets(centre, scores, directions, _LEAST_REACH_OF_SAMPLES)
    slid = []
    for signs in itertools.product((1, -1), repeat=count - 2):
        offsets = np.array([1, *signs])[:, None] * farthest
        corners = centre + np.vstack([-offsets.sum(axis=0), offsets])
        slid.append(_slide(corners * emphasis, dictionary))
    return min(slid, key=lambda found: found[1])[0]


def choose_mixtures(data: LorenzData, count: int | None = None) -> Array:
    """Return each basis curve's weights on `DICTIONARY`, (len(DICTIONARY), count)."""
    x = data.x
    count = usual_count(data) if count is None else count
    if not 2 <= count <= min(MOST_CURVES, len(x) + 1):
        raise ValueError(
            f"curves must be from 2 to {min(MOST_CURVES, len(x) + 1)} here, not {count}."
        )
    curves, emphasis, dictionary = _targets(data)
    target = curves * emphasis

    @cache  # the simplices share most of their corners
    def mixture(corner: bytes) -> Array:
        return convex_least_squares(dictionary, np.frombuffer(corner))

    candidates = []
    is_single = len(data.observed_periods) == 1
    for corners in _simplices(curves, *_directions(curves, data, count - 1)):
        mixing = np.stack([mixture(corner.tobytes()) for corner in corners * emphasis], 1)
        if is_single and _will_do_for_one_period(dictionary @ mixing, target):
            return mixing
        candidates.append(mixing)
    misses = [_miss(dictionary @ mixing, target) for mixing in candidates]
    candidates.append(_refine(candidates[np.argmin(misses)], dictionary, target))
    misses.append(_miss(dictionary @ candidates[-1], target))
    # The roomiest that fits about as well as any, or within the rounding of any real table.
    return candidates[np.argmax(np.array(misses) <= _NEARLY * min(misses) + _FINEST_ROUNDING)]

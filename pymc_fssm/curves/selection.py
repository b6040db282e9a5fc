"""Choose basis curves for a table.

Each period's curve is completed, the cloud of curves is reduced to its principal directions,
and a simplex is put around it with one corner along each direction. The states are then well
identified and move independently, as their prior assumes. Each corner is a mixture of
dictionary curves, so it is a Lorenz curve with an exact Gini.
"""

import itertools
from collections.abc import Iterator

import numpy as np
from scipy import optimize, special

from pymc_fssm.arrays import Array
from pymc_fssm.curves.completion import Completion, ShapePrior, complete
from pymc_fssm.curves.primitives import Primitive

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
_CENTRAL_WEIGHTS = np.array([0.4, 0.3, 0.15, 0.15])  # of the corners, in the average period
_LEAST_WEIGHT = 0.03  # smaller weights put the states far out, where they mix slowly
_MOST_PERIODS = 150  # more add time and no accuracy
_GRID = special.expit(np.arange(-6, 8.1, 0.4))


def convex_least_squares(columns: Array, target: Array, floor: float = 0.0) -> Array:
    """Find weights of at least `floor`, summing to 1, with `columns` (K, L) nearest `target`."""
    count = columns.shape[1]
    spare = 1 - count * floor
    gaps = spare * columns + (floor * columns.sum(axis=1) - target)[:, None]
    # The nearest point of a hull is that of its cone, scaled: no penalty needs tuning.
    system = np.vstack([gaps / max(np.abs(gaps).max(), 1e-300), np.ones(count)])
    weights = optimize.nnls(system, np.eye(len(system))[-1], maxiter=50 * count)[0]
    return floor + spare * weights / weights.sum()


def best_fit(columns: Array, values: Array) -> Array:
    """Fit each row of `values` (T, K) by a convex combination of `columns` (K, L)."""
    fitted = np.full(values.shape, np.nan)
    for t, row in enumerate(values):
        if (seen := np.isfinite(row)).any():
            fitted[t] = columns @ convex_least_squares(columns[seen], row[seen])
    return fitted


def _noise_level(cumulative: Array, x: Array) -> float:
    """Estimate the noise from what three principal directions leave unexplained."""
    seen = np.isfinite(cumulative)
    filled = cumulative
    if not seen.all():
        filled = np.where(seen, cumulative, complete(cumulative, x, 1e-3).lorenz(x))
    kept = min(3, len(x) - 1)
    left = np.linalg.svd(filled - filled.mean(axis=0), compute_uv=False)[kept:]
    freedom = (len(filled) - 1 - kept) * (len(x) - kept) * seen.mean()
    level = np.sqrt((left**2).sum() / freedom) if freedom > 0 and len(x) > 2 else 0.0
    if len(filled) < 8:  # too few periods to tell: take each one's roughness for noise as well
        roughness = cumulative - complete(cumulative, x, 2e-3).lorenz(x)
        level = max(level, 1.5 * np.sqrt(np.nanmean(roughness**2)))
    return max(float(level), 2e-5)


def _cloud(rows: Array, x: Array, prior: ShapePrior) -> Array:
    """Return the completed curves at `x` and then `_GRID`, and six more near their average.

    The added curves give even a single period directions to move in.
    """
    points = np.concatenate([x, _GRID])
    completion = complete(rows, x, _noise_level(rows, x), prior)
    curves = completion.lorenz(points)
    # The completion supplies the shape between the points; at the points the data stand.
    for curve, row in zip(curves, rows, strict=True):
        seen = np.isfinite(row)
        curve += np.interp(points, [0, *x[seen], 1], [0, *(row - curve[: len(x)])[seen], 0])
    edges = completion.edges
    average = np.log(completion.shares().mean(axis=0) / np.diff(edges))
    normal = special.ndtri((edges[1:] + edges[:-1]) / 2)
    shapes = np.array([0.03 * normal, 0.004 * normal**2, 0.001 * np.clip(normal, -3, 3) ** 3])
    shapes *= max(float(completion.gini().mean()), 0.02)
    nearby = Completion(edges, average + np.vstack([shapes, -shapes])).lorenz(points)
    return np.vstack([curves, curves.mean(axis=0) + nearby - nearby.mean(axis=0)])


def _simplices(curves: Array, points: int, count: int) -> Iterator[Array]:
    """Yield corners (count, P) around `curves` (N, P), the roomiest first.

    The first `points` columns are the observed ones. Far corners keep the softmax nearly
    linear over the data and leave room to forecast, but may not be convex.
    """
    centre = curves.mean(axis=0)
    scores = np.linalg.svd((curves - centre)[:, :points], full_matrices=False)[0][:, : count - 1]
    directions = scores.T @ (curves - centre)
    directions *= np.where(directions.sum(axis=1) < 0, 1.0, -1.0)[:, None]  # towards inequality
    gap = (_GRID - centre[points:]).max()
    least = np.array([0.4, 0.06, 0.02])[: count - 1] * min(gap, 1 - gap)
    reach = np.array([4.0, 8.0, 8.0])[: count - 1] * np.abs(scores).max(axis=0)
    reach = np.maximum(reach, least / np.abs(directions).max(axis=1))
    for level, rest in itertools.product((1.5, 1.0, 0.7), (1.0, 0.65, 0.4)):
        for signs in itertools.product((rest, -rest), repeat=count - 2):
            offsets = (reach * [level, *signs])[:, None] * directions
            reference = -_CENTRAL_WEIGHTS[1:count] @ offsets / _CENTRAL_WEIGHTS[0]
            yield centre + np.vstack([reference, offsets])


def _enclose(corners: Array, curves: Array) -> tuple[Array, float]:
    """Return the weights (N, L) that bring `corners` (P, L) nearest `curves`, and the rms miss."""
    weights = np.array([convex_least_squares(corners, row, _LEAST_WEIGHT) for row in curves])
    return weights, float(np.sqrt(np.mean((weights @ corners.T - curves) ** 2)))


def _refine(mixing: Array, dictionary: Array, curves: Array) -> Array:
    """Alternate between weights and corners, so that what one corner lacks the others make up."""
    mixing = mixing.copy()
    for _ in range(10):
        weights, _ = _enclose(dictionary @ mixing, curves)
        for j, own in enumerate(weights.T):
            corners = dictionary @ mixing
            target = corners[:, j] + own @ (curves - weights @ corners.T) / (own @ own)
            mixing[:, j] = convex_least_squares(dictionary, target)
    return mixing


def _rows_with_data(cumulative: Array, x: Array) -> Array:
    rows = cumulative[np.isfinite(cumulative).any(axis=1)]
    if not len(rows):
        raise ValueError("No share is observed, so no basis can be chosen. Pass basis= yourself.")
    if len(rows) > _MOST_PERIODS:
        ranked = np.argsort(np.nanmean(rows - x, axis=1), kind="stable")
        rows = rows[ranked[np.linspace(0, len(rows) - 1, _MOST_PERIODS).astype(int)]]
    return rows


def _targets(cumulative: Array, x: Array, prior: ShapePrior) -> tuple[Array, Array, Array]:
    """Return the cloud (N, P), each point's emphasis (P,) and the emphasised dictionary."""
    emphasis = np.concatenate([np.ones(len(x)), np.full(len(_GRID), 0.2)])
    dictionary = np.stack([part(np.concatenate([x, _GRID])) for part in DICTIONARY], axis=1)
    return (
        _cloud(_rows_with_data(cumulative, x), x, prior),
        emphasis,
        dictionary * emphasis[:, None],
    )


def typical_mixtures(cumulative: Array, x: Array, count: int) -> Array:
    """Return weights on `DICTIONARY` for the average curves of `count` classes of inequality."""
    curves, emphasis, dictionary = _targets(cumulative, x, ShapePrior())
    classes = np.array_split(curves[np.argsort(-curves.sum(axis=1))] * emphasis, count)
    return np.stack([convex_least_squares(dictionary, rows.mean(axis=0)) for rows in classes], 1)


def choose_mixtures(
    cumulative: Array, x: Array, count: int | None = None, prior: ShapePrior = ShapePrior()
) -> Array:
    """Return each basis curve's weights on `DICTIONARY`, (len(DICTIONARY), count)."""
    count = min(max(len(x), 2), 4) if count is None else count
    if not 2 <= count <= min(4, len(x) + 1):
        raise ValueError(f"curves must be from 2 to {min(4, len(x) + 1)} here, not {count}.")
    curves, emphasis, dictionary = _targets(cumulative, x, prior)
    target = curves * emphasis
    candidates = [
        np.stack([convex_least_squares(dictionary, corner) for corner in corners * emphasis], 1)
        for corners in _simplices(curves, len(x), count)
    ]
    misses = [_enclose(dictionary @ mixing, target)[1] for mixing in candidates]
    candidates.append(_refine(candidates[np.argmin(misses)], dictionary, target))
    misses.append(_enclose(dictionary @ candidates[-1], target)[1])
    # The roomiest that fits about as well as any, or within the rounding of any real table.
    return candidates[np.argmax(np.array(misses) <= 1.15 * min(misses) + 1e-5)]

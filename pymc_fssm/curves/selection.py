"""Choose basis curves for a table.

Each period's curve is completed, the cloud of curves is reduced to its principal directions,
and a simplex is put around it with one corner along each direction. The states are then well
identified and move independently, as their prior assumes. Each corner is a mixture of
dictionary curves, so it is a Lorenz curve with an exact Gini.
"""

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
_CENTRAL_WEIGHTS = np.array([0.3, 0.4, 0.15, 0.15])  # of the corners, in the average period
_LEAST_WEIGHT = 0.03  # smaller weights put the states far out, where they mix slowly
_MOST_PERIODS = 300  # more add time and no accuracy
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
    return max(float(level), 2e-5)


def _widen(cloud: Completion) -> Completion:
    """Add three pairs of curves near the average, so that even one period has directions."""
    centres = (cloud.edges[1:] + cloud.edges[:-1]) / 2
    average = np.log(cloud.shares().mean(axis=0) / np.diff(cloud.edges))
    spread = max(float(cloud.gini().mean()), 0.02)
    normal = special.ndtri(centres)
    shapes = np.array([0.03 * normal, 0.004 * normal**2, 0.001 * np.clip(normal, -3, 3) ** 3])
    added = average + spread * np.vstack([shapes, -shapes])
    return Completion(cloud.edges, np.vstack([cloud.log_income, added]))


def _ideal_corners(curves: Array, points: int, count: int) -> Array:
    """Put a simplex around `curves` (N, P), whose first `points` columns are observed."""
    centre = curves.mean(axis=0)
    scores = np.linalg.svd((curves - centre)[:, :points], full_matrices=False)[0][:, : count - 1]
    directions = scores.T @ (curves - centre)
    towards_inequality = np.where(directions.sum(axis=1) < 0, 1.0, -1.0)
    scores, directions = scores * towards_inequality, directions * towards_inequality[:, None]
    # Far corners keep the softmax nearly linear over the data, and leave room to forecast.
    gap = (_GRID - centre[points:]).max()
    least = np.array([0.4, 0.1, 0.03])[: count - 1] * min(gap, 1 - gap)
    reach = np.array([3.0, 10.0, 10.0])[: count - 1] * np.abs(scores).max(axis=0)
    reach = np.maximum(reach, least / np.abs(directions).max(axis=1))
    offsets = reach[:, None] * directions
    reference = -_CENTRAL_WEIGHTS[1:count] @ offsets / _CENTRAL_WEIGHTS[0]
    return centre + np.vstack([reference, offsets])


def choose_mixtures(
    cumulative: Array, x: Array, count: int | None = None, prior: ShapePrior = ShapePrior()
) -> Array:
    """Return each basis curve's weights on `DICTIONARY`, (len(DICTIONARY), count)."""
    count = min(max(len(x), 2), 4) if count is None else count
    if not 2 <= count <= min(4, len(x) + 1):
        raise ValueError(f"curves must be from 2 to {min(4, len(x) + 1)} here, not {count}.")
    rows = cumulative[np.isfinite(cumulative).any(axis=1)]
    if not len(rows):
        raise ValueError("No share is observed, so no basis can be chosen. Pass basis= yourself.")
    if len(rows) > _MOST_PERIODS:
        ranked = np.argsort(np.nanmean(rows - x, axis=1), kind="stable")
        rows = rows[ranked[np.linspace(0, len(rows) - 1, _MOST_PERIODS).astype(int)]]
    points = np.concatenate([x, _GRID])
    curves = _widen(complete(rows, x, _noise_level(rows, x), prior)).lorenz(points)
    ideal = _ideal_corners(curves, len(x), count)

    # Ideal corners need not be convex. Alternate between the nearest valid corners and the
    # weights they imply, so that what one corner loses the others make up.
    emphasis = np.concatenate([np.ones(len(x)), np.full(len(_GRID), 0.2)])
    dictionary = np.stack([part(points) for part in DICTIONARY], axis=1) * emphasis[:, None]
    curves, ideal = curves * emphasis, ideal * emphasis
    mixing = np.stack([convex_least_squares(dictionary, corner) for corner in ideal], axis=1)
    for _ in range(20):
        corners = dictionary @ mixing
        weights = np.array([convex_least_squares(corners, row, _LEAST_WEIGHT) for row in curves])
        for j, own in enumerate(weights.T):
            corners = dictionary @ mixing
            target = corners[:, j] + own @ (curves - weights @ corners.T) / (own @ own)
            mixing[:, j] = convex_least_squares(dictionary, target)
    return mixing

"""What observed points alone say about the Gini coefficient (Mehran, 1975).

The least Gini is that of the polygon through the points. The greatest adds, for each group of width
w and mean m whose incomes lie between a and b,

    w^2 (m - a) (b - m) / (b - a),

at the limits between the groups that make the sum largest.
"""

import numpy as np
from scipy import optimize

from pymc_fssm.arrays import Array


def with_ends(values: Array) -> Array:
    """Put 0 before and 1 after the last axis of `values`."""
    ends = np.ones((*values.shape[:-1], 1))
    return np.concatenate([0 * ends, values, ends], axis=-1)


def trapezoid_weights(x: Array) -> Array:
    """Return c such that the polygon through y at `x` (K,) has Gini ``x[-1] - y @ c``."""
    edges = with_ends(x)
    return edges[2:] - edges[:-2]


def rounding_pattern(points: Array, parts: Array | float = 1.0) -> Array:
    """Return the covariance (K, K) that rounding the groups' shares to 1 gives `points` (K,).

    Each group's error is uniform, or has these `parts` (K + 1,) of that variance. The shares are
    then summed, and rescaled to a total of 1.
    """
    sums = np.broadcast_to(parts, len(points) + 1).cumsum()
    below, total = sums[:-1], sums[-1]
    strays = below - total * points
    bridge = np.minimum.outer(below, below) - np.outer(below, below) / total
    return (bridge + np.outer(strays, strays) / total) / 12


def _upper_gap(widths: Array, means: Array, floor: float) -> float:
    """Maximise the Gini within groups: each splits between the incomes at its two limits."""
    below = np.append(floor, means[:-1])
    above = means
    weight = widths**2

    def loss(limits: Array) -> tuple[float, Array]:
        down = np.maximum(means - limits, 0)
        up = np.maximum(limits[1:] - means[:-1], 0)
        total = np.maximum(down[:-1] + up, 1e-300)
        # The top group has no upper limit, so all of it can sit at its lower one.
        gap = weight[:-1] @ (down[:-1] * up / total) + weight[-1] * down[-1]
        gradient = -weight * np.append((up / total) ** 2, 1)
        gradient[1:] += weight[:-1] * (down[:-1] / total) ** 2
        return -gap, -gradient

    start = np.append(floor, (below + above)[1:] / 2)
    limits = list(zip(below, above, strict=True))
    options = {"ftol": 1e-14, "gtol": 1e-10}
    return -optimize.minimize(loss, start, jac=True, bounds=limits, options=options).fun


def mehran_bounds(cumulative: Array, x: Array, signed: bool = False) -> Array:
    """Return the least and the greatest Gini (T, 2) through `cumulative` (T, K) at `x` (K,).

    A period with no observation gives NaN. Where noise makes a row non-convex, the upper
    bound is that of its convex minorant. If `signed`, incomes may be negative.
    """
    bounds = np.full((len(cumulative), 2), np.nan)
    for t, row in enumerate(cumulative):
        if (seen := np.isfinite(row)).any():
            widths = np.diff(with_ends(x[seen]))
            means = np.diff(with_ends(row[seen])) / widths
            floor = -1e6 if signed else 0.0
            means = np.maximum(optimize.isotonic_regression(means, weights=widths).x, floor)
            points = np.stack([row[seen], np.cumsum(means * widths)[:-1]])
            bounds[t] = x[seen][-1] - points @ trapezoid_weights(x[seen])
            bounds[t, 1] += _upper_gap(widths, means, floor)
    return bounds

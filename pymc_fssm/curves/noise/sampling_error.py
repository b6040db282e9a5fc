"""How the shares of a sample scatter around the population's.

For incomes y relative to the mean, with quantile function Q, the influence of one household on the
ordinate L(p) is, up to a constant,

    min(y - Q(p), 0) - L(p) y.

The ordinates' covariance is that of these functions, over the sample size (Beach and Davidson
1983).
"""

import numpy as np

from pymc_fssm.arrays import Array
from pymc_fssm.curves.interpolation.completion import complete
from pymc_fssm.curves.prior.reference import NODES


def ordinate_covariance(points: Array, x: Array, households: Array, debt: float = 0.0) -> Array:
    """Return the sampling covariance (T, K, K) of curves through `points` (T, K) at `x` (K,).

    It is the variance of their influence functions over `households` (T,).
    """
    completion = complete(points, x, debt)
    edges = np.union1d(NODES, x)
    rows = completion.typical(points)
    middles = (edges[1:] + edges[:-1]) / 2
    widths = np.diff(edges)
    income = completion.pieces.slope(rows, middles, 1 - middles)
    # Incomes too rare to turn up in a sample would make the variance infinite, not typical.
    rarest = np.searchsorted(edges, 1 - 0.1 / households) - 1
    income = np.minimum(income, np.take_along_axis(income, rarest[:, None], axis=1))[..., None]
    influence = np.minimum(income - completion.pieces.slope(rows, x, 1 - x)[:, None], 0)
    influence -= completion.pieces.value(rows, x)[:, None] * income
    influence -= (widths @ influence)[:, None]
    return (influence.mT * widths) @ influence / households[:, None, None]


def rounding_pattern(points: Array) -> Array:
    """Return the covariance (K, K) that rounding the groups' shares to 1 gives `points` (K,).

    Each group's error is uniform; the shares are then summed, and rescaled to a total of 1.
    """
    rescaled = np.tri(len(points), len(points) + 1) - points[:, None]
    return rescaled @ rescaled.T / 12

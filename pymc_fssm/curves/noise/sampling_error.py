"""How the shares of a sample scatter around the population's.

For incomes y relative to the mean, with quantile function Q, the influence of one household on the
ordinate L(p) is, up to a constant,

    min(y - Q(p), 0) - L(p) y.

The ordinates' covariance is that of these functions, over the sample size (Beach and Davidson
1983).
"""

import numpy as np

from pymc_fssm.arrays import Array
from pymc_fssm.curves.drawn import PeriodCurves
from pymc_fssm.curves.interpolation.batches import share_batches
from pymc_fssm.curves.prior.reference import FINE_RANKS


def ordinate_covariance(points: Array, x: Array, households: Array, has_debts: bool) -> Array:
    """Return the sampling covariance (T, K, K) of curves through `points` (T, K) at `x` (K,)."""
    covariance = np.empty((len(points), len(x), len(x)))
    for batch in share_batches(points, x, has_debts):
        sizes = households[batch.positions]
        covariance[batch.positions] = covariance_of(batch.typical_curves(), x, sizes)
    return covariance


def covariance_of(curves: PeriodCurves, x: Array, households: Array) -> Array:
    """Return the variance (T, K, K) of the influence functions at `x`, over `households` (T,).

    There are T `curves`, or one for all.
    """
    edges = np.union1d(FINE_RANKS, x)
    widths = np.diff(edges)
    income = curves.incomes((edges[1:] + edges[:-1]) / 2)
    # Incomes too rare to turn up in a sample would make the variance infinite, not typical.
    rarest = np.searchsorted(edges, 1 - 0.1 / households) - 1
    income = np.minimum(income, np.take_along_axis(income, rarest[:, None], axis=1))[..., None]
    influence = np.minimum(income - curves.incomes(x)[:, None], 0)
    influence -= curves.value(x)[:, None] * income
    influence -= (widths @ influence)[:, None]
    return (influence.mT * widths) @ influence / households[:, None, None]

"""The ways in which a Lorenz curve usually moves from year to year."""

import numpy as np
from scipy import special

from pymc_fssm.arrays import Array
from pymc_fssm.curves.interpolation.typical import average_curve
from pymc_fssm.curves.prior.reference import FINE_RANKS
from pymc_fssm.data.lorenz_data import LorenzData

# Both are assumed. The log incomes move by so many Ginis times a normal score, its square and its
# cube. Each is about a year's usual change.
SIZES = (0.03, 0.004, 0.001)
_LEAST_GINI = 0.02  # by which they are scaled, so that even equal incomes can move


def usual_moves(data: LorenzData, average: Array, at: Array) -> Array:
    """Return three changes and then their opposites, (6, P), of a table's `average` curve (K,).

    They are given at `at` (P,), and are those of the incomes plus the table's `debt`.
    """
    debt = data.debt
    curve = average_curve(data, average).value(FINE_RANKS)[0]
    shares = np.diff(curve + debt * FINE_RANKS).clip(1e-12) / (1 + debt)
    middles = (FINE_RANKS[1:] + FINE_RANKS[:-1]) / 2
    normal = special.ndtri(middles)
    powers = np.array([normal, normal**2, np.clip(normal, -3, 3) ** 3])
    gini = 2 * float(shares @ middles) - 1
    shapes = np.array(SIZES)[:, None] * powers * max(gini, _LEAST_GINI)
    moved = special.softmax(np.log(shares) + np.vstack([shapes, -shapes]), axis=1).cumsum(axis=1)
    nearby = np.array([np.interp(at, FINE_RANKS, np.append(0, row)) for row in moved])
    return nearby - nearby.mean(axis=0)

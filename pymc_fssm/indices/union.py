"""The distribution of income in a union of areas, draw by draw.

With population shares s_a and mean incomes m_a relative to the union's, its distribution is the
mixture of the areas', and the parts of inequality between them are

    Theil = sum_a s_a m_a log m_a,    mean log deviation = -sum_a s_a log m_a.
"""

import numpy as np
from scipy import special

from pymc_fssm.arrays import Array
from pymc_fssm.curves.drawn import Curves

# The grids are assumed: dense in both tails, where a curve bends most.
_FAR_OUT = special.expit(-np.arange(4.9, 21, 0.5))
_NEAR = np.array([1.25, 1.5, 2.5, 3.5]) / 100
# Where the union's curve is kept, and the finer places at which each area's is cut into cells.
GRID = np.unique([*np.arange(1, 100) / 100, *_FAR_OUT[:14], *_NEAR, *(1 - _NEAR), *(1 - _FAR_OUT)])
CUTS = np.unique([*np.arange(401) / 400, *GRID])
# Cells go into bins of the asinh of income over a tiny part of the mean, which keeps them in order
# without a sort. The incomes in a bin differ by under 1.5%.
_BINS = 3000
_LOWEST = -15.0
_HIGHEST = 26.0
_UNIT = 1e-4


class Union:
    """Gathers areas one at a time, so that its cost is linear in their number.

    `mean_income` (S,) is the union's, and must be known beforehand.
    """

    def __init__(self, mean_income: Array) -> None:
        self.mean_income = mean_income
        count = len(mean_income)
        self.people, self.income = np.zeros((2, count, _BINS))
        self.theil_between, self.mld_between = np.zeros((2, count))

    def add(self, kind: Curves, rows: Array, mean_income: Array, weight: float) -> None:
        """Add an area's curves `rows` (S, C), which holds this fraction of all the people."""
        relative = mean_income / self.mean_income
        widths = np.diff(CUTS)
        curve = np.pad(
            kind.value(rows, CUTS[1:-1]), ((0, 0), (1, 1)), constant_values=((0, 0), (0, 1))
        )
        amounts = relative[:, None] * np.diff(curve)
        place = (np.arcsinh(amounts / (_UNIT * widths)) - _LOWEST) / (_HIGHEST - _LOWEST)
        bins = (place * _BINS).clip(0, _BINS - 1).astype(int) + _BINS * np.arange(len(rows))[
            :, None
        ]
        for total, cells in ((self.people, widths + 0 * amounts), (self.income, amounts)):
            np.add.at(total.ravel(), bins.ravel(), weight * cells.ravel())
        self.theil_between += weight * relative * np.log(relative)
        self.mld_between -= weight * np.log(relative)

    def curve(self) -> Array:
        """Return the union's Lorenz curves (S, len(GRID))."""
        curves = np.empty((len(self.mean_income), len(GRID)))
        for s in range(len(curves)):
            people = np.append(0, self.people[s].cumsum())
            income = np.append(0, self.income[s].cumsum())
            curves[s] = np.interp(GRID, people / people[-1], income / income[-1])
        return curves

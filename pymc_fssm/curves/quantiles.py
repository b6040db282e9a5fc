"""Distributions whose quantile function is linear in the log odds of rank, between nodes.

With nodes z_0 < ... < z_(n-1) on the scale z = logit(p), the income at rank p is

    Q(p) = d_0 + sum_i d_i r_i(p),

where the ramp r_i rises from 0 to 1 across the cell from z_(i-1) to z_i. Incomes are flat beyond
the outer nodes. If no increment d_i past the first is negative, the Lorenz curve is convex. An
increment of 0 is a tie, and one in a very narrow cell is a jump.

Every threshold, total and mean is linear in the increments, and so is the Gini times the mean:

    integral of r_i from p to 1 = r_i(p) (1 - p) + the cell's average of (1 - u) [u > p],
    Gini mean = sum_i d_i (the cell's average of u (1 - u)).
"""

from functools import cached_property

import numpy as np
from scipy import special

from pymc_fssm.arrays import Array, Integers

_SAME_INCOME = 5e-5  # relative; assumed, and a little above the error with which a figure is met


def _log_growth(start: Array, width: Array) -> Array:
    """Return how much the log of rank grows from the log odds `start` over this `width`."""
    return -np.log1p(special.expit(-start) * np.expm1(-width))


class QuantileFunctions:
    """Curves with these `nodes` (n,), as log odds; the coefficients are the incomes there.

    The methods that return weights give, for each increment, what it adds to a figure.
    """

    def __init__(self, nodes: Array) -> None:
        self.nodes = nodes
        self.widths = np.diff(nodes)
        self._latest = np.zeros(0), np.zeros((0, len(nodes)))

    @cached_property
    def knots(self) -> Array:
        """The nodes (n,) as population fractions."""
        return special.expit(self.nodes)

    @cached_property
    def people(self) -> Array:
        """The fraction (n - 1,) of the population in each cell."""
        starts = self.nodes[:-1]
        return special.expit(starts) * np.expm1(_log_growth(starts, self.widths))

    @cached_property
    def mean_weights(self) -> Array:
        """The weights (n,) of the mean."""
        return self._weights_above(np.array([-np.inf]))[0]

    @cached_property
    def gini_weights(self) -> Array:
        """The weights (n,) of the Gini times the mean."""
        return np.append(0, self.people / self.widths)

    def _ramps(self, odds: Array) -> Array:
        cell, along = self._place(odds)
        ramps = (np.arange(len(self.nodes)) <= cell[:, None]).astype(float)
        ramps[np.arange(len(odds)), cell + 1] = along
        return ramps

    def _place(self, odds: Array) -> tuple[Integers, Array]:
        """Return the cell in which each of the log `odds` lies, and how far along it."""
        cell = np.searchsorted(self.nodes[1:-1], odds)
        return cell, ((odds - self.nodes[cell]) / self.widths[cell]).clip(0, 1)

    def _weights_above(self, odds: Array) -> Array:
        """Return the weights (P, n) of the total held above the log `odds` (P,)."""
        cell, _ = self._place(odds)
        of_whole_cells = np.append(1, _log_growth(self.nodes[:-1], self.widths) / self.widths)
        is_below = np.arange(len(self.nodes)) <= cell[:, None]
        weights = np.where(is_below, special.expit(-odds)[:, None], of_whole_cells)
        weights[np.arange(len(odds)), cell + 1] = self._ramp_above(odds, cell)
        return weights

    def _ramp_above(self, odds: Array, cell: Integers) -> Array:
        """Integrate the ramp across each `cell` (P,), from the log `odds` (P,) to the top."""
        first = self.nodes[cell]
        last = self.nodes[cell + 1]
        start = odds.clip(first, last)
        along = (start - first) / self.widths[cell]
        return along * special.expit(-odds) + _log_growth(start, last - start) / self.widths[cell]

    def lorenz_weights(self, p: Array) -> Array:
        """Return the weights (P, n) of the total held below `p` (P,)."""
        asked, weights = self._latest
        if not np.array_equal(p, asked):  # period after period asks for the same
            weights = self.mean_weights - self._weights_above(special.logit(p))
            self._latest = p.copy(), weights
        return weights

    def lorenz_terms(self, p: Array) -> tuple[Integers, Array, Array]:
        """Return the same weights in short, as three arrays (P,).

        Up to the first, a cell, they are the mean's weights less the second. The third is the next
        weight, and all later ones are 0.
        """
        odds = special.logit(p)
        cell, _ = self._place(odds)
        return (
            cell,
            special.expit(-odds),
            self.mean_weights[cell + 1] - self._ramp_above(odds, cell),
        )

    def band_weights(self, low: Array, high: Array) -> Array:
        """Return the weights (F, n) of the mean incomes between the log odds `low` and `high` (F,).

        Where the two are equal, they are the weights of the income there.
        """
        weights = self._ramps(low)
        # The other ramps stay exactly 1 or 0, so the difference of two figures has a short support.
        rises_inside = (weights[:, 1:] < 1) & (self.nodes[:-1] < high[:, None])
        band, cell = np.nonzero(rises_inside & (high > low)[:, None])
        between = self._ramp_above(low[band], cell) - self._ramp_above(high[band], cell)
        people = special.expit(-low) - special.expit(-high)
        weights[band, cell + 1] = between / people[band]
        return weights

    def value(self, coefficients: Array, p: Array) -> Array:
        return np.diff(coefficients, prepend=0) @ self.lorenz_weights(p).T

    def slope(self, coefficients: Array, p: Array, rest: Array) -> Array:
        with np.errstate(divide="ignore"):
            odds = np.log(p) - np.log(rest)
        cell, along = self._place(odds)
        lower = coefficients[..., cell]
        return lower + along * (coefficients[..., cell + 1] - lower)

    def rank(self, coefficients: Array, income: Array) -> Array:
        # Where many have just this income, the least error must not put them all below it.
        clearly_less = income * (1 - _SAME_INCOME * np.sign(income))
        is_below = coefficients < clearly_less[..., None]
        below = np.where(is_below[..., -1], len(self.nodes), is_below.argmin(axis=-1))
        cell = (below - 1).clip(0, len(self.widths) - 1)
        lower = np.take_along_axis(coefficients, cell[..., None], -1)[..., 0]
        upper = np.take_along_axis(coefficients, cell[..., None] + 1, -1)[..., 0]
        upper = np.where(np.abs(upper - income) < _SAME_INCOME * np.abs(upper), income, upper)
        along = (income - lower) / np.maximum(upper - lower, 1e-300)
        inside = special.expit(self.nodes[cell] + along.clip(0, 1) * self.widths[cell])
        return np.select([below == 0, below == len(self.nodes)], [0.0, 1.0], inside)

    def gini(self, coefficients: Array) -> Array:
        return np.diff(coefficients) @ self.gini_weights[1:]

    def bottom_order(self, coefficients: Array) -> Array:
        floor = coefficients[..., 0]
        return np.select([floor > 0, floor == 0], [0, np.inf], np.nan)

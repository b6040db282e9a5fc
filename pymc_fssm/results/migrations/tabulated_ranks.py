"""Poverty rates as formats 1 and 2 had them: read off the nodes of the rule that integrates."""

import numpy as np

from pymc_fssm.arrays import Array
from pymc_fssm.curves.drawn import Curves, PeriodCurves
from pymc_fssm.indices.distribution import quadrature


def tabulated_rank(kind: Curves, knots: Array, coefficients: Array, income: Array) -> Array:
    """Return the fraction (S,) of people below a relative `income` (S,)."""
    p, rest, _ = quadrature(knots)
    incomes = kind.slope(coefficients, p, rest)
    count = (incomes < income[..., None]).sum(axis=-1)
    upper = np.clip(count, 1, len(p) - 1)
    low, high = (np.take_along_axis(incomes, i[..., None], -1)[..., 0] for i in (upper - 1, upper))
    fraction = np.clip((income - low) / np.maximum(high - low, 1e-300), 0, 1)
    return np.where(count > 0, p[upper - 1] + fraction * np.diff(p)[upper - 1], 0)


class _Tabulated:
    def __init__(self, kind: Curves, knots: Array) -> None:
        self.kind = kind
        self.knots = knots

    def value(self, coefficients: Array, p: Array) -> Array:
        return self.kind.value(coefficients, p)

    def slope(self, coefficients: Array, p: Array, rest: Array) -> Array:
        return self.kind.slope(coefficients, p, rest)

    def rank(self, coefficients: Array, income: Array) -> Array:
        return tabulated_rank(self.kind, self.knots, coefficients, income)

    def gini(self, coefficients: Array) -> Array:
        return self.kind.gini(coefficients)

    def bottom_order(self, coefficients: Array) -> Array:
        return self.kind.bottom_order(coefficients)


def with_tabulated_ranks(curves: PeriodCurves) -> PeriodCurves:
    """Return the same curves, whose ranks are those of `tabulated_rank`."""
    return curves._replace(kind=_Tabulated(curves.kind, curves.knots))

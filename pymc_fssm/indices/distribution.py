"""Drawn distributions of income, and the rule that integrates over them.

With a Lorenz curve L, the income at rank p relative to the mean is y(p) = L'(p). The average of any
function g of income is the integral of g(y(p)) over p from 0 to 1.
"""

from functools import cached_property, lru_cache

import numpy as np
from scipy import special

from pymc_fssm.arrays import Array
from pymc_fssm.curves.bounds import with_ends
from pymc_fssm.curves.drawn import PeriodCurves


def quadrature(knots: Array) -> tuple[Array, Array, Array]:
    """Return nodes p, 1 - p and weights for integrals over (0, 1), with panels ending at `knots`.

    Gauss-Legendre panels in asinh of the log odds reach within 1e-290 of the top, as the
    heaviest tails need.
    """
    inner = np.arcsinh(special.logit(knots))
    fixed = np.array(
        [-4.5, -3.5, -2.8, -2.2, *np.arange(-1.75, 1.8, 0.25), 2.2, 2.8, 3.5, 4.3, 5.2, 6.2, 7.2]
    )
    edges = np.union1d(inner, fixed[np.abs(fixed[:, None] - inner).min(axis=1) > 0.08])
    nodes, weights = special.roots_legendre(4 if len(edges) < 45 else 3)
    half = np.diff(edges)[:, None] / 2
    t = (edges[:-1, None] + half * (1 + nodes)).ravel()
    p = special.expit(np.sinh(t))
    rest = special.expit(-np.sinh(t))
    weights = (half * weights).ravel() * np.cosh(t) * p * rest
    # Each group gets exactly its width, so that polygons are integrated without error.
    group = np.searchsorted(inner, t)
    return p, rest, weights * (np.diff(with_ends(knots)) / np.bincount(group, weights))[group]


@lru_cache(8)  # most tables have the same knots in every period
def _rule(knots: bytes) -> tuple[Array, Array, Array]:
    return quadrature(np.frombuffer(knots))


class Distribution:
    """One period's S drawn distributions of income, relative to its mean.

    The `mean_income` and the `poverty_line`, in one currency, broadcast to (S,) and may be NaN.
    """

    def __init__(
        self, curves: PeriodCurves, mean_income: Array | float = np.nan,
        poverty_line: Array | float = np.nan, population: float = np.nan,
    ) -> None:  # fmt: skip
        self.curves = curves.kind
        self.coefficients = curves.coefficients
        self.knots = curves.knots
        self.mean_income = mean_income
        self.population = population
        self.line = poverty_line / mean_income + np.zeros(len(curves.coefficients))

    @property
    def p(self) -> Array:
        """The nodes (N,) of the rule."""
        return _rule(self.knots.tobytes())[0]

    def lorenz(self, *points: float) -> Array:
        """Return the shares held below `points`, as (P, S)."""
        return np.moveaxis(self.curves.value(self.coefficients, np.array(points)), -1, 0)

    def quantile(self, *points: float) -> Array:
        """Return the incomes at `points`, as (P, S)."""
        p = np.array(points)
        return np.moveaxis(self.curves.slope(self.coefficients, p, 1 - p), -1, 0)

    @cached_property
    def gini(self) -> Array:
        """The exact Gini coefficients."""
        return self.curves.gini(self.coefficients)

    @cached_property
    def income(self) -> Array:
        """Incomes at the nodes, (S, N)."""
        p, rest, _ = _rule(self.knots.tobytes())
        return self.curves.slope(self.coefficients, p, rest)

    @cached_property
    def log_income(self) -> Array:
        """Their logarithms; an income that underflows is tiny, not zero."""
        return np.log(self.income + 1e-300)

    @cached_property
    def bottom_order(self) -> Array:
        """The power of p with which incomes fall to zero."""
        return self.curves.bottom_order(self.coefficients)

    def mean(self, values: Array) -> Array:
        """Average `values` (S, N) over the population."""
        return values @ _rule(self.knots.tobytes())[2]

    def share_below(self, level: Array) -> Array:
        """Return the fraction of people with an income below `level` (..., S)."""
        level = level + np.zeros(len(self.coefficients))
        shape = (*level.shape, self.coefficients.shape[-1])
        return self.curves.rank(np.broadcast_to(self.coefficients, shape), level)

    def shortfall(self, level: Array | float) -> Array:
        """Return how far each income is below `level` (S, 1), as a fraction of it."""
        return np.maximum(1 - self.income / level, 0)

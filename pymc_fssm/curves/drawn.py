"""Drawn Lorenz curves, whatever model drew them, as functions of the population fraction."""

from collections.abc import Callable, Sequence
from typing import NamedTuple, Protocol

import numpy as np

from pymc_fssm.arrays import Array, Integers


class Curves(Protocol):
    """Evaluates curves from their coefficients (..., C) at points (P,), giving (..., P)."""

    def value(self, coefficients: Array, p: Array) -> Array:
        """Return the curves."""

    def slope(self, coefficients: Array, p: Array, rest: Array) -> Array:
        """Return incomes relative to the mean; `rest` is 1 - p."""

    def rank(self, coefficients: Array, income: Array) -> Array:
        """Undo `slope`: return the fraction (...) of people below a relative `income` (...)."""

    def gini(self, coefficients: Array) -> Array:
        """Return the Gini coefficients (...)."""

    def bottom_order(self, coefficients: Array) -> Array:
        """Return c (...), where the lowest incomes fall like p**c; NaN if they are negative."""


class PeriodCurves(NamedTuple):
    """One period's S curves."""

    kind: Curves
    coefficients: Array  # (S, C)
    knots: Array  # where the slope may jump or bend
    mean_income: Array | None = None  # (S,), if it was drawn with the curves

    def value(self, p: Array) -> Array:
        """Return the curves (S, P) at `p`."""
        return self.kind.value(self.coefficients, p)

    def incomes(self, p: Array) -> Array:
        """Return the incomes (S, P) at `p`, relative to the mean."""
        return self.kind.slope(self.coefficients, p, 1 - p)

    def gini(self) -> Array:
        """Return the Gini coefficients (S,)."""
        return self.kind.gini(self.coefficients)

    def of_draws(self, rows: Integers | slice | list[int]) -> "PeriodCurves":
        """Keep some of the draws."""
        means = None if self.mean_income is None else self.mean_income[rows]
        return self._replace(coefficients=self.coefficients[rows], mean_income=means)


# Gives the measures (M, S) of some curves.
Evaluator = Callable[[PeriodCurves], Array]
# Gives the errors (M, S) of one period's measures, from its position and the measures' names.
ShapeError = Callable[[int, Evaluator, Sequence[str]], Array | float]


class DrawnCurves(NamedTuple):
    """A result's S curves in each of its periods."""

    at: Callable[[int], PeriodCurves]  # those of the period at a position
    has_means: bool = False  # whether any period's mean income was drawn
    # Gives the Gini's error (S,) that lasts through the series.
    persistent_error: Callable[[], Array] | None = None
    # What the draws leave out of the uncertainty about the shape between the table's points.
    shape_error: ShapeError | None = None
    is_lower_bound: bool = False  # whether they are polygons, which show no inequality in a group

    @classmethod
    def stored(cls, kind: Curves, coefficients: Array, knots: Array) -> "DrawnCurves":
        """Wrap coefficients (S, T, C) that the result already holds."""
        return cls(lambda t: PeriodCurves(kind, coefficients[:, t], knots))

    def summaries(self, periods: int, p: Array, with_gini: bool) -> tuple[Array, Array]:
        """Return the curves (S, T, P) of all `periods` at `p`, and perhaps their Ginis (S, T)."""
        values = []
        ginis = []
        for period in map(self.at, range(periods)):
            values.append(period.value(p))
            if with_gini:
                ginis.append(period.gini())
        return np.stack(values, axis=1), np.transpose(ginis)

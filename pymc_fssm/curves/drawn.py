"""Drawn Lorenz curves, whatever model drew them, as functions of the population fraction."""

from collections.abc import Callable, Sequence
from functools import lru_cache
from typing import NamedTuple, Protocol

import numpy as np

from pymc_fssm.arrays import Array
from pymc_fssm.curves.bases.basis import Basis
from pymc_fssm.curves.bounds import with_ends
from pymc_fssm.curves.families import NUMPY, Family


class Curves(Protocol):
    """Evaluates curves from their coefficients (..., C) at points (P,), giving (..., P)."""

    def value(self, coefficients: Array, p: Array) -> Array:
        """Return the curves."""

    def slope(self, coefficients: Array, p: Array, rest: Array) -> Array:
        """Return incomes relative to the mean; `rest` is 1 - p."""

    def gini(self, coefficients: Array) -> Array:
        """Return the Gini coefficients (...)."""

    def bottom_order(self, coefficients: Array) -> Array:
        """Return c (...), where the lowest incomes fall like p**c; NaN if they are negative."""


def _product(coefficients: Array, columns: Array) -> Array:
    """Multiply by `columns` (P, C) in one call to BLAS."""
    flat = coefficients.reshape(-1, coefficients.shape[-1]) @ columns.T
    return flat.reshape(*coefficients.shape[:-1], len(columns))


class Combinations:
    """Convex combinations of a basis; the coefficients are the weights."""

    def __init__(self, basis: Basis) -> None:
        self.basis = basis
        # Measures ask for the same few sets of points in every period.
        self._values = lru_cache(64)(lambda p: basis(np.frombuffer(p)))
        self._slopes = lru_cache(64)(self._basis_slopes)

    def _basis_slopes(self, p: bytes, rest: bytes) -> Array:
        slopes = [part.slope(np.frombuffer(p), np.frombuffer(rest)) for part in self.basis.parts]
        return np.stack(slopes, axis=-1) @ self.basis.mixing

    def value(self, coefficients: Array, p: Array) -> Array:
        return _product(coefficients, self._values(p.tobytes()))

    def slope(self, coefficients: Array, p: Array, rest: Array) -> Array:
        return _product(coefficients, self._slopes(p.tobytes(), rest.tobytes()))

    def gini(self, coefficients: Array) -> Array:
        return coefficients @ self.basis.gini

    def bottom_order(self, coefficients: Array) -> Array:
        order = min(part.bottom_order() for part in self.basis.parts)
        lowest = self.slope(coefficients, np.array([1e-12]), np.array([1 - 1e-12]))[..., 0]
        return np.where(lowest < 0, np.nan, order)


class Parametric:
    """Members of a family; the coefficients are its unconstrained states."""

    def __init__(self, family: Family) -> None:
        self.family = family

    def value(self, coefficients: Array, p: Array) -> Array:
        return self.family.curve(NUMPY, coefficients, p)

    def slope(self, coefficients: Array, p: Array, rest: Array) -> Array:
        parameters = self.family.parameters(NUMPY, coefficients[..., None, :])
        return self.family.slope(p, rest, *parameters)

    def gini(self, coefficients: Array) -> Array:
        return self.family.gini(NUMPY, *self.family.parameters(NUMPY, coefficients))

    def bottom_order(self, coefficients: Array) -> Array:
        return self.family.bottom_order(*self.family.parameters(NUMPY, coefficients))


class Polygons:
    """Straight lines between `knots` (K,); the coefficients are the values there."""

    def __init__(self, knots: Array) -> None:
        self.edges = with_ends(knots)

    def _slopes(self, coefficients: Array) -> Array:
        return np.diff(with_ends(coefficients)) / np.diff(self.edges)

    def value(self, coefficients: Array, p: Array) -> Array:
        hats = [np.interp(p, self.edges, row) for row in np.eye(len(self.edges))]
        return _product(with_ends(coefficients), np.array(hats).T)

    def slope(self, coefficients: Array, p: Array, rest: Array) -> Array:
        # At a knot income jumps, and the quantile is taken half-way.
        slopes = self._slopes(coefficients)
        inner = self.edges[1:-1]
        below, above = (np.searchsorted(inner, p + shift) for shift in (-1e-12, 1e-12))
        return (slopes[..., below] + slopes[..., above]) / 2

    def gini(self, coefficients: Array) -> Array:
        return np.diff(with_ends(coefficients)) @ (self.edges[1:] + self.edges[:-1]) - 1

    def bottom_order(self, coefficients: Array) -> Array:
        lowest = self._slopes(coefficients).min(axis=-1)
        return np.select([lowest > 0, lowest == 0], [0, np.inf], np.nan)


# Gives the measures (M, S) of some curves, from their kind, coefficients (S, C) and knots.
Evaluator = Callable[[Curves, Array, Array], Array]
# Gives the errors (M, S) of one period's measures, from its position and the measures' names.
ShapeError = Callable[[int, Evaluator, Sequence[str]], Array | float]


def _no_error(t: int, evaluate: Evaluator, names: Sequence[str]) -> float:
    return 0.0


class DrawnCurves(NamedTuple):
    """A result's S curves in each of its periods."""

    kind: Curves
    at: Callable[[int], Array]  # the coefficients (S, C) of the period at a position
    knots: Array  # where the slope may jump
    mean_income: Callable[[int], Array] | None = None  # a period's draws (S,), if it is uncertain
    persistent_error: Array | None = None  # (S,), the Gini's that lasts through the series
    # What the draws leave out of the uncertainty about the shape between the table's points.
    shape_error: ShapeError = _no_error
    is_lower_bound: bool = False  # whether they are polygons, which show no inequality in a group

    @classmethod
    def stored(cls, kind: Curves, coefficients: Array, knots: Array) -> "DrawnCurves":
        """Wrap coefficients (S, T, C) that the result already holds."""
        is_polygon = isinstance(kind, Polygons)
        return cls(kind, lambda t: coefficients[:, t], knots, is_lower_bound=is_polygon)

    def stacked(self, periods: int) -> Array:
        """Return the coefficients (S, T, C) of all the `periods`."""
        return np.stack([self.at(t) for t in range(periods)], axis=1)

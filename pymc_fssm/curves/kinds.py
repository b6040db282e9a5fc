"""Kinds of curve, with the methods of `drawn.Curves`. The default model's is in `quantiles`."""

from collections.abc import Callable
from functools import cached_property, lru_cache

import numpy as np
from scipy import special

from pymc_fssm.arrays import Array, Integers
from pymc_fssm.curves.bases.basis import Basis
from pymc_fssm.curves.bounds import with_ends
from pymc_fssm.curves.drawn import DrawnCurves
from pymc_fssm.curves.families import NUMPY, Family

# Assumed. A smooth curve is inverted between these log odds, which is right to a part in 100,000.
_HALVINGS = 12
_ODDS = np.linspace(-20, 20, 2**_HALVINGS + 1)
_RANKS = special.expit(_ODDS)


def _searched_rank(income_at: Callable[[Integers], Array], income: Array) -> Array:
    """Return the rank (...) of `income`, given each curve's income at its own one of `_RANKS`."""
    low = np.zeros(income.shape, int)
    for halving in range(_HALVINGS - 1, -1, -1):
        low += 2**halving * (income_at(low + 2**halving) < income)
    lower = income_at(low)
    along = (income - lower) / np.maximum(income_at(low + 1) - lower, 1e-300)
    inside = special.expit(_ODDS[low] + along.clip(0, 1) * (_ODDS[1] - _ODDS[0]))
    return np.where(lower < income, inside, 0)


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

    @cached_property
    def _fine_slopes(self) -> Array:
        return self._basis_slopes(_RANKS.tobytes(), special.expit(-_ODDS).tobytes())

    def rank(self, coefficients: Array, income: Array) -> Array:
        return _searched_rank(lambda at: np.vecdot(coefficients, self._fine_slopes[at]), income)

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

    def rank(self, coefficients: Array, income: Array) -> Array:
        parameters = self.family.parameters(NUMPY, coefficients)
        rests = special.expit(-_ODDS)
        return _searched_rank(
            lambda at: self.family.slope(_RANKS[at], rests[at], *parameters), income
        )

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

    def rank(self, coefficients: Array, income: Array) -> Array:
        return (self._slopes(coefficients) < income[..., None]) @ np.diff(self.edges)

    def gini(self, coefficients: Array) -> Array:
        return np.diff(with_ends(coefficients)) @ (self.edges[1:] + self.edges[:-1]) - 1

    def bottom_order(self, coefficients: Array) -> Array:
        lowest = self._slopes(coefficients).min(axis=-1)
        return np.select([lowest > 0, lowest == 0], [0, np.inf], np.nan)


def polygon_curves(values: Array, knots: Array) -> DrawnCurves:
    """Return the polygons through `values` (S, T, K) at `knots`."""
    return DrawnCurves.stored(Polygons(knots), values, knots)._replace(is_lower_bound=True)


class Splines:
    """Convex quadratic splines through values at fine `knots` (K,), which are the coefficients.

    In each cell, income runs straight from the cell's lower edge to its mean, and on to its upper
    edge (Schumaker 1983). So incomes have no jumps, and every cell keeps its total.
    """

    def __init__(self, knots: Array) -> None:
        self.edges = with_ends(knots)
        self.widths = np.diff(self.edges)

    def _cells(self, coefficients: Array) -> tuple[Array, Array, Array, Array]:
        """Return each cell's lowest, mean and highest income, and the part of it below its mean."""
        means = np.diff(with_ends(coefficients)) / self.widths
        rises = np.diff(means).clip(0)
        slopes = rises / (self.widths[1:] + self.widths[:-1])
        # A cell's share of a rise grows with the slope on its far side, so a flat one stays flat.
        far_slopes = np.pad(slopes, [(0, 0)] * (slopes.ndim - 1) + [(1, 1)], mode="edge")
        lower_pull = self.widths[:-1] * np.sqrt(far_slopes[..., :-2]) + 1e-30
        upper_pull = self.widths[1:] * np.sqrt(far_slopes[..., 2:]) + 1e-30
        at_knots = means[..., :-1] + rises * lower_pull / (lower_pull + upper_pull)
        lowest = np.concatenate([means[..., :1], at_knots], axis=-1)
        highest = np.concatenate([at_knots, means[..., -1:]], axis=-1)
        # The end cells have one neighbour, and are flat.
        lowest[..., -1] = means[..., -1]
        highest[..., 0] = means[..., 0]
        part = (highest - means) / np.maximum(highest - lowest, 1e-300)
        return lowest, means, highest, part.clip(1e-9, 1 - 1e-9)

    def _locate(self, coefficients: Array, p: Array) -> tuple[Integers, Array, list[Array]]:
        cell = np.searchsorted(self.edges[1:-1], p)
        along = (p - self.edges[cell]) / self.widths[cell]
        return cell, along, [field[..., cell] for field in self._cells(coefficients)]

    def value(self, coefficients: Array, p: Array) -> Array:
        cell, along, (lowest, mean, highest, part) = self._locate(coefficients, p)
        before = (mean - lowest) * along * (1 - along / (2 * part))
        after = (highest - mean) * (1 - along) * (1 - (1 - along) / (2 * (1 - part)))
        sag = np.where(along < part, before, after)
        return with_ends(coefficients)[..., cell] + self.widths[cell] * (mean * along - sag)

    def slope(self, coefficients: Array, p: Array, rest: Array) -> Array:
        _, along, (lowest, mean, highest, part) = self._locate(coefficients, p)
        steepness = np.where(along < part, (mean - lowest) / part, (highest - mean) / (1 - part))
        return mean + steepness * (along - part)

    def rank(self, coefficients: Array, income: Array) -> Array:
        lowest, mean, highest, part = self._cells(coefficients)
        before = (income[..., None] - lowest) / np.maximum(mean - lowest, 1e-300)
        after = (income[..., None] - mean) / np.maximum(highest - mean, 1e-300)
        return (part * before.clip(0, 1) + (1 - part) * after.clip(0, 1)) @ self.widths

    def gini(self, coefficients: Array) -> Array:
        lowest, mean, _, part = self._cells(coefficients)
        between = Polygons(self.edges[1:-1]).gini(coefficients)
        return between + 2 / 3 * ((mean - lowest) * part) @ self.widths**2

    def bottom_order(self, coefficients: Array) -> Array:
        return Polygons(self.edges[1:-1]).bottom_order(coefficients)

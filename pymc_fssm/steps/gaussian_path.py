"""Exact draws of a Gaussian path in any model, read from the gradient of its log density.

For a normal conditional with precision P, the gradient at u + d is g(u) - P d. In a path each
period touches only its neighbours, so every third period can be moved at once, and three moves a
series give all of P. The draw u + P^-1 g(u) + C'^-1 z, with C C' = P, filters forward and samples
backward. One more gradient checks that the conditional is what it was taken for.

A hard constraint or a step in the density has no gradient. So the density itself judges each draw,
as a Metropolis proposal; a Gaussian path's is always taken.
"""

import math
from collections.abc import Callable, Iterator
from contextlib import suppress

import numpy as np

from pymc_fssm.arrays import Array, Integers
from pymc_fssm.kernels.tridiagonal import factorise, solve_lower, solve_upper
from pymc_fssm.steps.other_terms import acceptance_probability
from pymc_fssm.steps.workspace import Point

# Both are assumed.
_MOST_COUPLED_SERIES = 100  # a joint draw costs their cube; more are drawn one at a time
_TOLERANCE = 1e-6  # of the check, relative to the gradient's size

# The chains that are drawn in turn. Each is (n, d): flat places in the path, d at each of n steps.
Layout = list[Integers]


class NotGaussianError(ValueError):
    """The path's conditional distribution is not a first-order Gaussian Markov chain."""


def _layouts(shape: tuple[int, ...]) -> Iterator[Layout]:
    """List the ways in which time may run through an array, the cheapest first."""
    places = np.arange(np.prod(shape)).reshape(shape)
    longest_first = sorted(range(len(shape)), key=lambda axis: -shape[axis])
    by_time = [np.moveaxis(places, axis, 0).reshape(shape[axis], -1) for axis in longest_first]
    for table in by_time:  # independent series, laid end to end
        yield [table.T.reshape(-1, 1)]
    for table in by_time:  # series that touch one another
        if 1 < table.shape[1] <= _MOST_COUPLED_SERIES:
            yield [table]
    for table in by_time:  # series that touch at longer lags, one at a time
        if table.shape[1] > 1:
            yield [series[:, None] for series in table.T]


class GaussianPath:
    """The path called `name` in a point. `evaluate` gives the log density and its gradient."""

    def __init__(self, name: str, evaluate: Callable[[Point], tuple[Array, Array]]) -> None:
        self.name = name
        self.evaluate = evaluate

    def draw(self, point: Point, first: int, rng: np.random.Generator) -> tuple[int, float]:
        """Redraw the path in `point`.

        Return the number of the layout that served, from `first`, and the acceptance rate.
        """
        for number, layout in enumerate(_layouts(point[self.name].shape)):
            if number < first:
                continue
            drawn = dict(point)
            with suppress(NotGaussianError):  # another layout may serve
                rates = [self._draw_chain(drawn, places, rng) for places in layout]
                point.update(drawn)
                return number, float(np.mean(rates))
        raise NotGaussianError(
            f"Given the rest of the model, {self.name} is not a Gaussian path in which each period "
            "touches only its neighbours. FFBSStep needs an AR(1) or a random walk with normal "
            "observations; leave this variable to NUTS."
        )

    def _moved(self, point: Point, places: Integers, change: Array) -> Array:
        path = point[self.name].copy()
        path.flat[places] += change
        return path

    def _after(self, point: Point, places: Integers, change: Array) -> tuple[float, Array]:
        """Return the log density after a `change` at some `places`, and its gradient there."""
        moved = point | {self.name: self._moved(point, places, change)}
        log_density, gradient = self.evaluate(moved)
        return float(log_density), np.array(gradient, dtype=float).ravel()[places]

    def _precision(self, point: Point, places: Integers, information: Array) -> Array:
        """Return the precision's rows (n, d, 2 d), as `kernels.tridiagonal` holds them."""
        steps, width = places.shape
        rows = np.zeros((steps, width, 2 * width))
        for phase in range(3):
            for column in range(width):
                change = np.zeros(places.shape)
                change[phase::3, column] = 1
                response = information - self._after(point, places, change)[1]
                rows[phase::3, :, width + column] = response[phase::3]
                rows[phase + 1 :: 3, :, column] = response[phase + 1 :: 3]
        return rows

    def _draw_chain(self, point: Point, places: Integers, rng: np.random.Generator) -> float:
        """Redraw some `places` of the path; return the probability that the draw was taken."""
        log_density, information = self._after(point, places, np.zeros(places.shape))
        rows = self._precision(point, places, information)
        root = factorise(rows)
        white = solve_lower(information[None], root) + rng.standard_normal(places.shape)
        change = solve_upper(white, root)[0]
        if not np.isfinite(change).all():
            raise NotGaussianError
        before, within = np.split(rows, 2, axis=2)
        of_period = np.einsum("tik,tk->ti", within, change)
        expected = information - of_period
        expected[1:] -= np.einsum("tik,tk->ti", before[1:], change[:-1])
        expected[:-1] -= np.einsum("tki,tk->ti", before[1:], change[1:])
        proposed, gradient = self._after(point, places, change)
        error = np.abs(gradient - expected).max()
        if not error <= _TOLERANCE * (np.abs(information).max() + np.abs(of_period).max()):
            raise NotGaussianError
        foreseen = np.vdot(information + gradient, change) / 2  # the rise of a quadratic
        log_ratio = proposed - log_density - foreseen
        if log_density == -math.inf or log_ratio > -_TOLERANCE:
            probability = 1.0
        else:
            probability = acceptance_probability(log_ratio)
        if probability == 1 or rng.random() < probability:
            point[self.name] = self._moved(point, places, change)
        return probability

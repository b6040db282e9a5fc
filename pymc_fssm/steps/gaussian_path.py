"""Exact draws of a Gaussian path in any model, read from the gradient of its log density.

For a normal conditional with precision P, the gradient at u + d is g(u) - P d. In a path each
period touches only its neighbours, so every third period can be moved at once, and three moves a
series give all of P. The draw u + P^-1 g(u) + C'^-1 z, with C C' = P, filters forward and samples
backward. One more gradient checks that the conditional is what it was taken for.
"""

from collections.abc import Callable, Iterator

import numpy as np

from pymc_fssm.arrays import Array, Integers
from pymc_fssm.kernels.tridiagonal import factorise, solve_lower, solve_upper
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
    """The path called `name` in a point, with the `gradient` of the model's log density."""

    def __init__(self, name: str, gradient: Callable[[Point], Array]) -> None:
        self.name = name
        self.gradient = gradient

    def draw(self, point: Point, first: int, rng: np.random.Generator) -> int:
        """Redraw the path in `point`; return the number of the layout that served, from `first`."""
        for number, layout in enumerate(_layouts(point[self.name].shape)):
            if number < first:
                continue
            drawn = dict(point)
            if all(self._draw_chain(drawn, places, rng) for places in layout):
                point.update(drawn)
                return number
        raise NotGaussianError(
            f"Given the rest of the model, {self.name} is not a Gaussian path in which each period "
            "touches only its neighbours. FFBSStep needs an AR(1) or a random walk with normal "
            "observations; leave this variable to NUTS."
        )

    def _moved(self, point: Point, places: Integers, change: Array) -> Array:
        path = point[self.name].copy()
        path.flat[places] += change
        return path

    def _gradient_after(self, point: Point, places: Integers, change: Array) -> Array:
        gradient = self.gradient(point | {self.name: self._moved(point, places, change)})
        return np.array(gradient, dtype=float).ravel()[places]

    def _precision(self, point: Point, places: Integers, information: Array) -> Array:
        """Return the precision's rows (n, d, 2 d), as `kernels.tridiagonal` holds them."""
        steps, width = places.shape
        rows = np.zeros((steps, width, 2 * width))
        for phase in range(3):
            for column in range(width):
                change = np.zeros(places.shape)
                change[phase::3, column] = 1
                response = information - self._gradient_after(point, places, change)
                rows[phase::3, :, width + column] = response[phase::3]
                rows[phase + 1 :: 3, :, column] = response[phase + 1 :: 3]
        return rows

    def _draw_chain(self, point: Point, places: Integers, rng: np.random.Generator) -> bool:
        """Redraw some `places` of the path, unless they prove not to be a Gaussian chain."""
        information = self._gradient_after(point, places, np.zeros(places.shape))
        rows = self._precision(point, places, information)
        root = factorise(rows)
        white = solve_lower(information[None], root) + rng.standard_normal(places.shape)
        change = solve_upper(white, root)[0]
        if not np.isfinite(change).all():
            return False
        before, within = np.split(rows, 2, axis=2)
        of_period = np.einsum("tik,tk->ti", within, change)
        expected = information - of_period
        expected[1:] -= np.einsum("tik,tk->ti", before[1:], change[:-1])
        expected[:-1] -= np.einsum("tki,tk->ti", before[1:], change[1:])
        error = np.abs(self._gradient_after(point, places, change) - expected).max()
        if not error <= _TOLERANCE * (np.abs(information).max() + np.abs(of_period).max()):
            return False
        point[self.name] = self._moved(point, places, change)
        return True

"""The distribution of a period's state u, given the states of the nearest periods that have data.

With those periods a < t < b, and the states between them summed out,

    p(u | u_a, u_b) = p(u | u_a) p(u_b | u) / p(u_b | u_a).

For a normal path this is normal. With heavy tails the g variance scales of a stretch are written as
their harmonic mean r times their ratios to it. Given the ratios, r is InverseGamma(g df / 2,
g df / 2), so with r summed out each factor above the line is Student's t, with g df degrees of
freedom. The factor below it is then an integral over the ratio of the two stretches' r.
"""

import math
from typing import NamedTuple, Protocol

import numpy as np

from pymc_fssm.arrays import Array
from pymc_fssm.components.state_space import Path
from pymc_fssm.results.integration import matrices, standard
from pymc_fssm.results.integration.matrices import draws_last, squared_length

# Of the trapezoid rule, both assumed: its error is then near a thousandth.
_NODE_SPACING = 1.4  # in widths of the integrand's narrowest peak
_TAIL_DECAY = 6.0  # the log of the factor by which the integrand falls before the last node


class Prior(Protocol):
    """The distribution of a state before its own period's data are seen."""

    is_normal: bool

    def log_density(self, states: Array) -> Array:
        """Return the log density (N, S) of `states` (N, d, S)."""

    def expand(self, state: Array, precision: Array) -> Array:
        """Add its curvature at `state` (d, S) to `precision` (d, d, S); return its gradient."""


class NormalPrior:
    """A normal distribution, from its `mean` (S, d) and `precision` (S, d, d)."""

    is_normal = True

    def __init__(self, mean: Array, precision: Array) -> None:
        self.mean = draws_last(mean)
        self.precision = draws_last(precision)
        self.root = matrices.cholesky(self.precision)

    def log_density(self, states: Array) -> Array:
        squares = squared_length(matrices.times_upper(self.root, states - self.mean))
        scale = matrices.log_determinant(self.root)
        return scale + standard.log_density(squares, len(self.mean), math.inf)

    def expand(self, state: Array, precision: Array) -> Array:
        precision += self.precision
        return np.einsum("iks,ks->is", self.precision, self.mean - state)


class Link(NamedTuple):
    """One factor: slope * u - target, for arrays (d, S), is standard with `df`."""

    slope: Array
    target: Array
    df: float


class IndependentPrior:
    """The product of `links` over exp(`log_constant`), for components that move independently."""

    def __init__(self, links: list[Link], log_constant: Array) -> None:
        self.links = links
        self.log_constant = log_constant
        self.is_normal = links[0].df == math.inf

    def log_density(self, states: Array) -> Array:
        total = -self.log_constant
        for slope, target, df in self.links:
            squares = squared_length(slope * states - target)
            total = total + standard.log_density(squares, len(slope), df)
        return total

    def expand(self, state: Array, precision: Array) -> Array:
        gradient = np.zeros(state.shape)
        for slope, target, df in self.links:
            miss = target - slope * state
            if df < math.inf:  # the mean of 1 / r given the state, as EM has it
                weighted = slope * ((df + len(slope)) / (df + squared_length(miss)))
            else:
                weighted = slope
            np.einsum("iis->is", precision)[:] += weighted * slope
            gradient += weighted * miss
        return gradient


def between(path: Path, t: int, before: int | None, after: int | None) -> Prior:
    """Return the prior of period t, given the periods `before` and `after` it, if there are any."""
    if path.is_independent:
        return _independent(path, t, before, after)
    return _coupled(path, t, before, after)


def _coupled(path: Path, t: int, before: int | None, after: int | None) -> NormalPrior:
    mean, _, covariance = path.carry(before, t)
    precision = np.linalg.inv(covariance)
    if after is None:
        return NormalPrior(mean, precision)
    expected, transition, covariance = path.carry(t, after, mean)
    gain = np.linalg.solve(covariance, transition).mT
    precision += gain @ transition
    pull = gain @ (path.state[:, after] - expected)[..., None]
    return NormalPrior(mean + np.linalg.solve(precision, pull)[..., 0], precision)


def _stretch(path: Path, start: int | None, end: int) -> tuple[Array, Array, float]:
    """Return the persistence and the scale (d, S) from one period to a later, and the degrees.

    With no `start`, the scale is that of period `end` by itself.
    """
    persistence = np.einsum("sii->is", path.transition)
    periods = range(0 if start is None else start + 1, end + 1)
    variance = np.zeros(persistence.shape)
    for t in periods:
        variance *= persistence**2
        variance += np.einsum("sii->is", path.start) if t == 0 else path.scale[:, t].T ** 2
    df = math.inf
    if path.variance_scales is not None:
        variance *= (1 / path.variance_scales[:, periods.start : periods.stop]).mean(axis=1)
        df = path.tail_df * len(periods)
    return np.ascontiguousarray(persistence ** len(periods)), np.sqrt(variance), df


def _independent(path: Path, t: int, before: int | None, after: int | None) -> IndependentPrior:
    def deviation(period: int) -> Array:
        return draws_last(path.state[:, period] - path.mean[:, period])

    level = draws_last(path.mean[:, t])
    persistence, scale, df = _stretch(path, before, t)
    expected = level if before is None else level + persistence * deviation(before)
    earlier = Link(1 / scale, expected / scale, df)
    log_constant = np.log(scale).sum(axis=0)
    if after is None:
        return IndependentPrior([earlier], log_constant)
    persistence, later_scale, df = _stretch(path, t, after)
    slope = persistence / later_scale
    later = Link(slope, deviation(after) / later_scale + slope * level, df)
    surprise = later.target - slope * expected
    log_constant += _log_convolution(surprise**2, (slope * scale) ** 2, earlier.df, later.df)
    return IndependentPrior([earlier, later], log_constant)


def _log_convolution(squares: Array, ratios: Array, first_df: float, second_df: float) -> Array:
    """Return the log density (S,) of sqrt(ratios) e + f, for standard vectors e and f (d, S).

    It is taken at a vector whose entries have these `squares`. For Student's t, let x be the log of
    e's variance scale over f's. Given x the other scale integrates in closed form.
    """
    size = len(squares)
    distance = (squares / (1 + ratios)).sum(axis=0)
    if first_df == math.inf:
        return standard.log_density(distance, size, math.inf) - 0.5 * np.log1p(ratios).sum(axis=0)
    first = first_df / 2
    second = second_df / 2
    power = first + second + size / 2
    spacing = _NODE_SPACING * math.sqrt(1 / (first + size / 2) + 1 / (second + size / 2))
    least = min(first, second)
    tail = max(_TAIL_DECAY / least, math.sqrt(4 * _TAIL_DECAY / least))
    reach = math.ceil((math.log1p(distance.max() / least) + tail) / spacing)
    logs = np.empty((2 * reach + 1, squares.shape[1]))
    for node, x in enumerate(spacing * np.arange(-reach, reach + 1)):
        shrinkage = 1 / (1 + ratios * math.exp(x))
        rate = first * math.exp(-x) + second + 0.5 * np.einsum("is,is->s", squares, shrinkage)
        logs[node] = 0.5 * np.log(shrinkage.prod(axis=0)) - power * np.log(rate) - first * x
    constant = math.lgamma(power) - size / 2 * math.log(2 * math.pi) + math.log(spacing)
    constant += sum(shape * math.log(shape) - math.lgamma(shape) for shape in (first, second))
    return constant + matrices.log_sum(logs)

"""A published table: the basis's combination, plus a real departure from it, plus rounding.

    c_t = f_t + m + d_t,    d_t ~ N(0, nu^2 D),
    y_t = c_t + r_t,        r_t ~ N(0, nu^2 E_t).

The departure belongs to the period's curve c_t, so drawn curves meet the published shares up to
their rounding. m, D and E_t are estimated from the table before sampling.

The graph has the same joint distribution in the other order: first `y`, with the departure summed
out, and then `basis_departure` given `y`. So `y` is an ordinary normal variable, whose replicates
scatter as real tables do, and the curves follow whatever table is observed for it.
"""

from collections.abc import Callable
from dataclasses import dataclass
from typing import ClassVar, NamedTuple

import numpy as np

from pymc_fssm.arrays import Array, Draws, Tensor
from pymc_fssm.components.automatic_priors import average_weights, usual_steps
from pymc_fssm.components.fitted import Fitted, Horizon, Variables
from pymc_fssm.components.ledger import Book, Ledger
from pymc_fssm.components.observations.departure import (
    add_departure,
    by_pattern,
    conditional_departure,
    find_patterns,
)
from pymc_fssm.components.observations.noise import (
    Noise,
    Observation,
    add_size,
)
from pymc_fssm.components.observations.normal import (
    NormalObserver,
    correlated_normal,
    times_triangle,
)
from pymc_fssm.components.priors import Hyper
from pymc_fssm.components.recorder import Lookup, Recorder
from pymc_fssm.components.stand_ins import NOISE
from pymc_fssm.components.state_space import Observer
from pymc_fssm.components.weights import WeightedBasis
from pymc_fssm.curves.bases.basis import Basis
from pymc_fssm.curves.bases.selection import best_fit
from pymc_fssm.curves.bounds import trapezoid_weights
from pymc_fssm.curves.interpolation.typical import observed_rows
from pymc_fssm.curves.noise.scatter import fit_scatter, rounding_errors
from pymc_fssm.data.lorenz_data import LorenzData
from pymc_fssm.kernels.departure import GAIN, ROOT


class Moments(NamedTuple):
    """The estimates of m, D and E_t."""

    mean: Array  # (K,)
    departure: Array  # (K, K)
    errors: Array  # (T, K, K), or (1, K, K) if all periods have the same

    @property
    def covariance(self) -> Array:
        """That of the data (T or 1, K, K) around the basis, at nu = 1."""
        return self.departure + self.errors

    @classmethod
    def stored(cls, fitted: Fitted) -> "Moments":
        """Read what `store` stored."""
        names = ("departure_mean", "departure_covariance", "error_covariance")
        return cls(*map(fitted.constant, names))

    def store(self, recorder: Book) -> None:
        """Keep the estimates in the result."""
        recorder.add_dim("other_point", recorder.data.x)
        recorder.constant("departure_mean", self.mean, "point")
        recorder.constant("departure_covariance", self.departure, "point", "other_point")
        first = "time" if len(self.errors) == len(recorder.data.time) else "every_time"
        if first != "time":
            recorder.add_dim(first, range(1))
        recorder.constant("error_covariance", self.errors, first, "point", "other_point")


def estimate_moments(data: LorenzData, basis: Basis) -> tuple[Moments, float]:
    """Fit the moments to a table; also return the estimate of `nu`."""
    values = basis(data.x)
    rows = observed_rows(data)
    average = rows.mean(axis=0) if len(rows) else values.mean(axis=1)
    rounding = rounding_errors(data, average)
    is_noisy = data.noisy and data.amounts is None
    steps = usual_steps(data, values, average_weights(data, basis))
    scatter = fit_scatter(data, average, steps, rounding.mean(axis=0), is_noisy)
    errors = rounding + scatter.independent
    variance = np.diagonal(scatter.smooth + errors, 0, 1, 2).mean()
    mean = average - best_fit(values, average[None])[0]
    return Moments(mean, scatter.smooth / variance, errors / variance), float(np.sqrt(variance))


class EnteredNoise(NamedTuple):
    """What a model without a graph needs of its noise."""

    moments: Moments
    prior: Hyper  # the usual one on `nu2`
    # From draws in which `basis_departure` is still standard normal, to its own values and to the
    # curves' points, both (S, T, K).
    departures: Callable[[Draws], tuple[Array, Array]]


@dataclass(frozen=True)
class TableNoise(Noise):
    """Departures from this `basis` that are part of the curve, and rounding that is not."""

    meets_the_data: ClassVar[bool] = True
    basis: Basis
    # Whether forecasts set out from the last curve. Those of earlier formats do not.
    is_anchored: bool = True

    def estimate(self, recorder: Book) -> tuple[Moments, Hyper]:
        """Store what is estimated from the table; return its moments and the prior on `nu2`."""
        moments, estimate = estimate_moments(recorder.data, self.basis)
        moments.store(recorder)
        # Assumed: centred on the estimate, and worth four cells of data.
        return moments, (2.0, 2 * estimate**2)

    def add(self, recorder: Recorder, combined: Tensor, prior: Hyper | None) -> Observation:
        moments, usual_prior = self.estimate(recorder)
        prior = prior or usual_prior
        size = add_size(recorder, prior)
        expected = combined + moments.mean
        covariance = moments.covariance
        observed = recorder.observe(correlated_normal, expected, size**2 * covariance)
        add_departure(recorder, observed, expected, size, moments.departure, moments.errors)
        return Observation(observed, prior, covariance, moments.mean)

    def enter(self, ledger: Ledger) -> EnteredNoise:
        """Enter what `add` adds, and return what computes it."""
        moments, usual_prior = self.estimate(ledger)
        ledger.sampled("nu2")
        ledger.derived("nu")
        ledger.normal("basis_departure", "time", "point")
        given = _GivenTable(ledger.data, moments)
        # The departure's mean is linear in the weights, so it is found for the L curves alone.
        curves = self.basis(ledger.data.x).T + moments.mean
        means = given.mean(curves[:, None]).swapaxes(0, 1)  # (T, L, K)

        def departures(draws: Draws) -> tuple[Array, Array]:
            weights = draws["weights"]
            found = given.scatter(draws["nu"], draws["basis_departure"])
            found += (weights.swapaxes(0, 1) @ means).swapaxes(0, 1)
            return found, np.tensordot(weights, curves, 1) + found

        return EnteredNoise(moments, usual_prior, departures)

    def read(self, fitted: Fitted, combined: WeightedBasis) -> Observer:
        moments = Moments.stored(fitted)
        covariance = moments.covariance[None]
        expected = WeightedBasis(combined.values + moments.mean[:, None])
        return NormalObserver(expected, covariance, NOISE.read(fitted))

    def future(self, fitted: Fitted, horizon: Horizon, bend: Array) -> Variables:
        """Centre the future on the last period's departure, and take off the softmax's `bend`.

        Both would otherwise pull a forecast back towards the series' past.
        """
        size = NOISE.read(fitted)
        root = np.linalg.cholesky(Moments.stored(fitted).departure)
        normals = horizon.rng.standard_normal((len(size), horizon.periods, len(root)))
        departures = size * normals @ root.T
        if self.is_anchored:
            combined = fitted.draws("weights") @ self.basis(fitted.data.x).T
            points, _ = self.drawn_points(fitted, combined, np.random.default_rng(0))
            last = (points - combined)[:, -1].mean(axis=0) - Moments.stored(fitted).mean
            departures += last - bend
        return {"basis_departure": (("time", "point"), departures)}

    def points(self, combined: Tensor, lookup: Lookup) -> Tensor:
        return combined + lookup("departure_mean") + lookup("basis_departure")

    def drawn_points(
        self, fitted: Fitted, combined: Array, rng: np.random.Generator
    ) -> tuple[Array, Array | float]:
        moments = Moments.stored(fitted)
        if "basis_departure" in fitted.posterior:
            points = combined + moments.mean + fitted.draws("basis_departure")
            return points + self._beyond_the_departure(fitted, rng), 0.0
        if "curve" in fitted.posterior and fitted.data.amounts is None:
            return fitted.draws("curve"), 0.0
        points, leeway = _redraw_points(fitted, combined + moments.mean, moments, rng)
        return points + self._beyond_the_departure(fitted, rng), leeway

    def _beyond_the_departure(self, fitted: Fitted, rng: np.random.Generator) -> Array | float:
        """Return what else a kind of noise adds to the drawn points (S, T, K)."""
        return 0.0


class _GivenTable:
    """The distribution of the departures, given the `data`."""

    def __init__(self, data: LorenzData, moments: Moments) -> None:
        self.data = data
        precision = np.linalg.inv(moments.departure)
        self.matrices = conditional_departure(data.cumulative, moments.errors, precision)
        self.patterns = find_patterns(data.cumulative, moments.errors)

    def mean(self, expected: Array) -> Array:
        """Return their means (S, T, K), around the `expected` points (S, T, K)."""
        gaps = np.nan_to_num(self.data.cumulative) - expected  # an empty cell has no gain
        return by_pattern(gaps, self.matrices[:, GAIN], self.patterns)

    def scatter(self, size: Array, normals: Array) -> Array:
        """Turn `normals` (S, T, K) into distances from those means, at the `size` nu (S,)."""
        distances = normals * size[:, None, None]
        for pattern, root in enumerate(self.matrices[:, ROOT]):
            periods = np.flatnonzero(self.patterns == pattern)
            rows = distances.take(periods, axis=1).reshape(-1, len(root))
            products = times_triangle(rows, root, lower=True)
            distances[:, periods] = products.reshape(len(size), len(periods), -1)
        return distances

    def leeway(self) -> Array:
        """Return one sd (T, K) of them at nu = 1, in the direction that moves the Gini."""
        roots = self.matrices[:, ROOT]
        towards_gini = roots @ trapezoid_weights(self.data.x)
        towards_gini /= np.linalg.norm(towards_gini, axis=1, keepdims=True)
        return (towards_gini[:, None] @ roots)[self.patterns, 0]


def _redraw_points(
    fitted: Fitted, expected: Array, moments: Moments, rng: np.random.Generator
) -> tuple[Array, Array]:
    """Draw the points (S, T, K) given the data and their `expected` values, with their leeway."""
    values = fitted.data.cumulative
    if "nu" in fitted.posterior:
        size = fitted.draws("nu")
    else:
        squares = np.nansum((values - expected) ** 2, axis=(1, 2))
        size = np.sqrt(squares / np.isfinite(values).sum())
    given = _GivenTable(fitted.data, moments)
    departures = given.mean(expected) + given.scatter(size, rng.standard_normal(expected.shape))
    return expected + departures, size[:, None, None] * given.leeway()

"""A table whose mean departure m is in error, since it is the average of rows that are.

    c_t = f_t + m + d_t - b_t + U_t z,
    y_t = f_t + m + d_t + r_t.

The second line is `table`'s. The first corrects the curve by the expected error b_t, and draws the
rest from the standard normals z, `lasting_departure`, which all periods share. Here the error is
that of coarse rounding, and `sampled` adds a sample's.

Rounded rows that repeat look free of noise, and are not. So `nu` is held near its estimate.
"""

from dataclasses import dataclass
from functools import reduce
from typing import NamedTuple

import numpy as np

from pymc_fssm.arrays import Array, Draws, Tensor
from pymc_fssm.components.automatic_priors import average_weights, state_directions
from pymc_fssm.components.fitted import Fitted, Horizon, Variables
from pymc_fssm.components.ledger import Book, Ledger
from pymc_fssm.components.observations.noise import Observation
from pymc_fssm.components.observations.table import (
    EnteredNoise,
    Moments,
    TableNoise,
    estimate_moments,
)
from pymc_fssm.components.priors import Hyper
from pymc_fssm.components.recorder import Lookup, Recorder
from pymc_fssm.curves.noise.rounding import average_error, periods_by_digits
from pymc_fssm.data.lorenz_data import LorenzData

_NU2_WEIGHT = 100.0  # assumed: its prior's shape for each cell


def held_near(nu2: float, data: LorenzData) -> Hyper:
    """Return a prior on `nu2` that the table cannot move, for errors whose size is known."""
    weight = _NU2_WEIGHT * len(data.observed_periods) * len(data.x)
    return weight, weight * nu2


class Correction(NamedTuple):
    """The b_t and the U_t of every period."""

    bias: Array  # (T, K)
    roots: Array  # (T, K, N)

    def plus(self, other: "Correction") -> "Correction":
        """Add an independent one."""
        return Correction(self.bias + other.bias, np.dstack([self.roots, other.roots]))

    def store(self, recorder: Book) -> None:
        """Keep it in the result."""
        recorder.add_dim("departure_normal", range(self.roots.shape[2]))
        recorder.constant("sample_bias", self.bias, "time", "point")
        recorder.constant("departure_root", self.roots, "time", "point", "departure_normal")


def _responses(moments: Moments, directions: Array) -> Array:
    """Return how (T or 1, K, K) a period's curve follows a lasting change in its own row.

    The states take what lies along their `directions` (D, K), and the departure some of the rest.
    """
    precision = np.linalg.inv(moments.covariance)
    along = directions @ precision
    of_states = directions.T @ np.linalg.pinv(along @ directions.T) @ along
    rest = np.eye(directions.shape[1]) - of_states
    return of_states + moments.departure @ precision @ rest


def rounding_correction(data: LorenzData, moments: Moments, directions: Array) -> Correction:
    """Return the correction for lasting rounding, under states with these `directions` (D, K).

    The periods with the same digits share one error. It reaches their own curves directly, and
    all curves through the mean departure.
    """
    identity = np.eye(len(data.x))
    sets = periods_by_digits(data)
    responses = _responses(moments, directions) if len(sets) > 1 else None
    corrections = []
    for is_member in sets:
        if not data.units[is_member].any():
            continue
        weight = is_member.sum() / len(data.observed_periods)
        # A view, since the whole array would take a gigabyte for a long table of 1,000 groups.
        reach = np.broadcast_to(weight * identity, (len(data.time), *identity.shape))
        if responses is not None:
            excess = np.zeros(len(data.time))
            excess[data.observed_periods] = is_member[data.observed_periods] - weight
            reach = reach + excess[:, None, None] * responses
        error = average_error(data.keeping(is_member))
        corrections.append(Correction(reach @ error.mean, reach @ error.root))
    return reduce(Correction.plus, corrections)


@dataclass(frozen=True)
class CorrectedNoise(TableNoise):
    """`TableNoise` whose curves take the `Correction` that `estimate` stores."""

    def estimate(self, recorder: Book) -> tuple[Moments, Hyper]:
        moments, estimate = estimate_moments(recorder.data, self.basis)
        moments.store(recorder)
        weights = average_weights(recorder.data, self.basis)
        directions = state_directions(self.basis(recorder.data.x), weights)
        rounding_correction(recorder.data, moments, directions).store(recorder)
        return moments, held_near(estimate**2, recorder.data)

    def add(self, recorder: Recorder, combined: Tensor, prior: Hyper | None) -> Observation:
        observation = super().add(recorder, combined, prior)
        recorder.normal("lasting_departure", "departure_normal")
        return observation

    def enter(self, ledger: Ledger) -> EnteredNoise:
        uncorrected = super().enter(ledger)
        ledger.normal("lasting_departure", "departure_normal")
        _, bias = ledger.constants["sample_bias"]
        _, roots = ledger.constants["departure_root"]

        def departures(draws: Draws) -> tuple[Array, Array]:
            found, points = uncorrected.departures(draws)
            return found, points + np.tensordot(draws["lasting_departure"], roots, (1, 2)) - bias

        return uncorrected._replace(departures=departures)

    def future(self, fitted: Fitted, horizon: Horizon, bend: Array) -> Variables:
        dims, departures = super().future(fitted, horizon, bend)["basis_departure"]
        lasting = _normals(fitted, horizon.rng) @ fitted.constant("departure_root")[-1].T
        return {"basis_departure": (dims, departures + lasting[:, None])}

    def points(self, combined: Tensor, lookup: Lookup) -> Tensor:
        lasting = (lookup("departure_root") * lookup("lasting_departure")).sum(axis=-1)
        return super().points(combined, lookup) + lasting - lookup("sample_bias")

    def _beyond_the_departure(self, fitted: Fitted, rng: np.random.Generator) -> Array | float:
        if fitted.is_forecast:  # its departures hold all
            return 0.0
        lasting = np.einsum("tkn,sn->stk", fitted.constant("departure_root"), _normals(fitted, rng))
        return lasting - fitted.constant("sample_bias")


def _normals(fitted: Fitted, rng: np.random.Generator) -> Array:
    """Return `lasting_departure` (S, N), drawn anew if `var_names` left it out."""
    if "lasting_departure" in fitted.posterior:
        return fitted.draws("lasting_departure")
    shape = np.prod(fitted.sample_shape), fitted.constant("departure_root").shape[2]
    return rng.standard_normal(shape)

"""Default priors for the automatic basis, whose states have no fixed unit.

They are set in units of the curve, by constants that `examples/calibrate.py` chose for their
predictions of surveys that were held out.

With m periods a year, and state j moving the average curve by d_j, its usual step is

    s_j = steps_j rms(x - curve) / (sqrt(m) rms(d_j)),

and sigma_j^2 ~ InverseGamma(shape, shape s_j^2).
"""

import numpy as np

from pymc_fssm.arrays import Array, Json
from pymc_fssm.curves.bases.basis import Basis
from pymc_fssm.curves.bases.selection import LEAST_WEIGHT, convex_least_squares
from pymc_fssm.curves.prior.reference import reference
from pymc_fssm.data.calendar import make_calendar
from pymc_fssm.data.lorenz_data import LorenzData

# Assumed. A large break can cross the whole simplex, and under a narrower prior it would pass for
# one of the heavy tails' jumps.
_EFFECT_SD = 2.0


def average_weights(data: LorenzData, basis: Basis, is_sampled: bool = False) -> Array:
    """Return the weights (L,) that stand for the table's average curve.

    Samples take the middle of an automatic basis, where their uncertain states have most room.
    """
    seen = np.isfinite(data.cumulative).any(axis=0)
    if (is_sampled and basis.automatic) or not seen.any():
        return np.full(len(basis), 1 / len(basis))
    average = np.nanmean(data.cumulative[:, seen], axis=0)
    return convex_least_squares(basis(data.x)[seen], average, LEAST_WEIGHT)


def state_directions(values: Array, weights: Array) -> Array:
    """Return how each state moves the points, (D, K), for basis `values` (K, L) and `weights`."""
    return (weights * (values - (values @ weights)[:, None])).T[1:]


def usual_scales(data: LorenzData, values: Array, weights: Array) -> Array:
    """Return the innovations' usual sds (D,), as if the periods were years or parts of one."""
    directions = state_directions(values, weights)
    gap = np.sqrt(np.mean((data.x - values.mean(axis=1)) ** 2))
    steps = np.array(reference().constants["steps"][: len(directions)])
    return steps * gap / np.sqrt((directions**2).mean(axis=1) * _per_year(data))


def usual_steps(data: LorenzData, values: Array, weights: Array) -> Array:
    """Return how far each state usually moves the points in a period, (D, K)."""
    return usual_scales(data, values, weights)[:, None] * state_directions(values, weights)


def _per_year(data: LorenzData) -> int:
    return make_calendar(data.time).per_year or 1


def automatic_priors(data: LorenzData, scales: Array) -> Json:
    """Return those on `phi`, `sigma2` and `effects`, given the innovations' usual sds (D,)."""
    constants = reference().constants
    mean, sd = constants["phi"]
    shape = constants["sigma2_shape"]
    parts = _per_year(data)
    return {
        "phi": (1 - (1 - mean) / parts, sd / parts),
        "sigma2": (shape, shape * scales**2),
        "effects": (0.0, _EFFECT_SD),
    }

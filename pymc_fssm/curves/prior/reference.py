"""What distributions of income look like in fine detail, before any table is seen.

A distribution is a quantile function on the reference nodes; see `curves.quantiles`. The prior is a
mixture of families. In each, the logs of the increments are

    log d = mean + B a + e,    a ~ N(0, covariance),    e_i ~ N(0, roughness / (people_i + c)),

up to a common scale. B is a basis of splines in log odds, and e is the roughness of a sample, which
is the greater the fewer people a cell has. The first increment is the lowest income. In a family
with debts it is the mean, so that the mean is positive and the lowest incomes need not be.

`examples/calibrate.py` fits the families and the constants, and writes `reference.json`. That file
names the data and the command behind each.
"""

import json
from dataclasses import dataclass
from functools import cache, cached_property
from pathlib import Path

import numpy as np
from scipy import interpolate, linalg, special

from pymc_fssm.arrays import Array, Json
from pymc_fssm.curves.quantiles import QuantileFunctions

REFERENCE_FILE = Path(__file__).with_name("reference.json")

# The grids are assumed: about as fine as the published percentiles that the families are fitted to.
_BOTTOM = [1e-8, 1e-5, 2e-4, 0.001, 0.0025, 0.005, 0.01, 0.015, 0.02, 0.03, 0.04, 0.05, 0.065, 0.08]
_UPPER = [0.92, 0.935, 0.95, 0.96, 0.97, 0.98, 0.985, 0.99, 0.993, 0.995, 0.997, 0.998, 0.999]
_TOP = 1 - np.array([6e-4, 3.5e-4, 2e-4, 1e-4, 5e-5, 2e-5, 1e-5, 3e-6, 1e-6, 1e-7, 1e-8])
RANKS = np.concatenate([_BOTTOM, np.arange(4, 37) / 40, _UPPER, _TOP])
REFERENCE = QuantileFunctions(special.logit(RANKS))
# Edges for sums over a whole population: the percentiles, and ever closer towards both ends.
_FAR_OUT = special.expit(-np.arange(4.8, 13.1, 0.25))
FINE_RANKS = np.unique([*np.arange(101) / 100, *_FAR_OUT[:18], *(1 - _FAR_OUT)])
_SPLINE_RANKS = [
    *(4e-4, 0.0016, 0.004, 0.008, 0.016, 0.03, 0.055, 0.09, 0.135, 0.19, 0.25, 0.32, 0.4, 0.5),
    *(0.6, 0.68, 0.75),
    *(0.82, 0.88, 0.925, 0.96, 0.982, 0.993, 0.998, 0.9996, 0.99995, 0.999995),
]
SPLINE_KNOTS = special.logit(_SPLINE_RANKS)
# Assumed: the c above. It keeps the thin cells of the tails from being rough without bound.
_FEWEST_PEOPLE = 0.01


def _spline_basis() -> Array:
    """Return B (N, M). The first increment has its own column. The far tails follow the ends."""
    middles = REFERENCE.nodes[:-1] + REFERENCE.widths / 2
    splines = interpolate.CubicSpline(SPLINE_KNOTS, np.eye(len(SPLINE_KNOTS)), bc_type="natural")
    return linalg.block_diag(1.0, splines(middles.clip(SPLINE_KNOTS[0], SPLINE_KNOTS[-1])))


SPLINES = _spline_basis()
# The variances (N,) of e at a roughness of 1.
ROUGH_VARIANCES = np.append(0, 1 / (REFERENCE.people + _FEWEST_PEOPLE))


@dataclass(frozen=True, eq=False)
class ShapeFamily:
    """A normal distribution of log increments, and its prior `weight`."""

    name: str
    weight: float
    has_debts: bool
    mean: Array  # (N,)
    covariance: Array  # (M, M), of the splines' coefficients
    roughness: float  # about 1 over the size of a sample that is as rough

    @cached_property
    def smooth_covariance(self) -> Array:
        """The covariance (N, N) of B a."""
        return SPLINES @ self.covariance @ SPLINES.T


@dataclass(frozen=True, eq=False)
class Reference:
    """The families, and the constants that were fitted with them."""

    families: tuple[ShapeFamily, ...]
    constants: Json

    @classmethod
    def from_json(cls, stored: Json) -> "Reference":
        """Read what `examples/calibrate.py` wrote."""
        families = []
        for family in stored["families"]:
            size = len(family["root"])
            root = np.zeros((size, size))
            root[np.tril_indices(size)] = np.concatenate(family["root"])
            rest = {key: family[key] for key in ("name", "weight", "has_debts", "roughness")}
            families.append(
                ShapeFamily(mean=np.array(family["mean"]), covariance=root @ root.T, **rest)
            )
        return cls(tuple(families), stored["constants"])


@cache
def reference() -> Reference:
    """Return the prior that ships with the package."""
    return Reference.from_json(json.loads(REFERENCE_FILE.read_text()))

"""What distributions of income look like in fine detail, before any table is seen.

Write a distribution's log quantile function against log odds, and let b hold its slopes on 26
segments. The prior is a mixture of a few families, in each of which

    log b ~ N(mean, covariance).

`reference.json` is as release 0.2 fitted it, and is never refitted.
"""

import json
from dataclasses import dataclass
from functools import cache, cached_property
from pathlib import Path

import numpy as np
from scipy import special

from pymc_fssm.arrays import Array, Integers, Json

REFERENCE_FILE = Path(__file__).with_name("reference.json")
# The grids are assumed: about as fine as the published percentiles that the families are fitted to.
# Between these the log quantile function has one slope, before it is roughened.
BREAKS = np.array([1, 2, 4, 7, *range(10, 91, 5), 93, 96, 98, 99]) / 100
_TAIL = special.expit(-np.arange(4.8, 13.1, 0.25))
_HALVES = np.array([0.0125, 0.015, 0.025, 0.035])
# Incomes are linear between these: the percentiles, and ever closer towards both ends.
NODES = np.unique([*np.arange(101) / 100, *_TAIL[:18], *_HALVES, *(1 - _HALVES), *(1 - _TAIL)])
_ODDS = np.diff(special.logit(NODES[1:-1]), prepend=np.nan, append=np.nan)
_STEPS = np.nan_to_num(_ODDS)  # of log odds across each cell; the two outermost cells are flat
_SEGMENT = np.searchsorted(BREAKS, (NODES[1:] + NODES[:-1]) / 2)
_WIDTHS = np.diff(NODES)
# The next four are assumed. No table reaches the outermost thousandth, which has its own log slope.
_FAR = 0.001
_FAR_SD = 0.3
_STEEPEST_TOP = 0.93  # at a slope of 1 the mean is infinite
SAMPLE_SIZE = 1500  # curves a family; regressions on them then err by under a tenth of an sd


@dataclass(frozen=True)
class FineCurves:
    """M distributions, by their incomes (M, len(NODES)) relative to the mean."""

    nodes: Array

    @classmethod
    def from_slopes(cls, log_slopes: Array, roughness: Array | float = 1.0) -> "FineCurves":
        """Build curves from log slopes (M, len(BREAKS) + 1), times `roughness` (M, cells)."""
        slopes = np.exp(np.minimum(log_slopes, 3))[:, _SEGMENT] * roughness
        top = np.equal(_SEGMENT, len(BREAKS))
        slopes[:, top] /= (1 + (slopes[:, top] / _STEEPEST_TOP) ** 8) ** (1 / 8)
        logs = np.pad((slopes * _STEPS).cumsum(axis=1), ((0, 0), (1, 0)))
        nodes = np.exp(logs - logs[:, -1:])
        return cls(nodes / ((nodes[:, 1:] + nodes[:, :-1]) @ _WIDTHS / 2)[:, None])

    @cached_property
    def _lorenz(self) -> Array:
        shares = (self.nodes[:, 1:] + self.nodes[:, :-1]) * _WIDTHS / 2
        return np.pad(shares.cumsum(axis=1), ((0, 0), (1, 0)))

    @cached_property
    def _areas(self) -> Array:
        rise = (2 * self.nodes[:, :-1] + self.nodes[:, 1:]) * _WIDTHS / 6
        return np.pad(((self._lorenz[:, :-1] + rise) * _WIDTHS).cumsum(axis=1), ((0, 0), (1, 0)))

    def _locate(self, p: Array) -> tuple[tuple[Integers, Integers], Array, Array, Array]:
        """Return the index of the node below `p`, the distance to it, the income and its slope."""
        cell = np.searchsorted(NODES[1:-1], p, side="right")
        rows = np.arange(len(self.nodes))[:, None]
        income = self.nodes[rows, cell]
        slope = (self.nodes[rows, cell + 1] - income) / _WIDTHS[cell]
        return (rows, cell), p - NODES[cell], income, slope

    def income(self, p: Array) -> Array:
        """Return the incomes (M, P) at `p`, which is (P,) or (M, P)."""
        _, past, income, slope = self._locate(p)
        return income + past * slope

    def lorenz(self, p: Array) -> Array:
        """Return the curves (M, P) at `p`."""
        index, past, income, slope = self._locate(p)
        return self._lorenz[index] + past * (income + past * slope / 2)

    def area(self, p: Array) -> Array:
        """Return the areas (M, P) under the curves up to `p`."""
        index, past, income, slope = self._locate(p)
        inside = self._lorenz[index] + past * (income / 2 + past * slope / 6)
        return self._areas[index] + past * inside


@dataclass(frozen=True, eq=False)
class ShapeFamily:
    """A normal distribution of log slopes, and its prior `weight`. See `Plan` for `debt`."""

    name: str
    weight: float
    mean: Array
    covariance: Array
    roughness: float  # the sd of single percentiles' log slopes about their segment's
    debt: float = 0.0

    @cached_property
    def sample(self) -> FineCurves:
        """Curves from the family, the same on every call."""
        rng = np.random.default_rng(0)
        half = SAMPLE_SIZE // 2
        normals = rng.standard_normal((half, len(self.mean) + len(_STEPS) + 2))
        # Exact first and second moments spare the regressions most of their sampling error.
        normals = np.linalg.solve(np.linalg.cholesky(normals.T @ normals / half), normals.T).T
        smooth, cells, far = np.split(np.vstack([normals, -normals]), [len(self.mean), -2], axis=1)
        roughness = np.exp(self.roughness * cells)
        totals = _STEPS[:, None] * (_SEGMENT[:, None] == np.arange(len(self.mean)))
        roughness *= (totals.sum(axis=0) / (roughness @ totals))[:, _SEGMENT]
        roughness *= np.exp(_FAR_SD * far @ np.array([NODES[1:] < _FAR, NODES[:-1] > 1 - _FAR]))
        log_slopes = self.mean + smooth @ np.linalg.cholesky(self.covariance).T
        return FineCurves.from_slopes(log_slopes, roughness)


@dataclass(frozen=True, eq=False)
class Reference:
    """The families, and the constants that were fitted with them."""

    families: tuple[ShapeFamily, ...]
    constants: Json

    @classmethod
    def from_json(cls, stored: Json) -> "Reference":
        """Read `reference.json`."""
        families = []
        for family in stored["families"]:
            size = len(family["mean"])
            root = np.zeros((size, size))
            root[np.tril_indices(size)] = np.concatenate(family["root"])
            rest = {key: family[key] for key in ("name", "weight", "roughness", "debt")}
            families.append(
                ShapeFamily(mean=np.array(family["mean"]), covariance=root @ root.T, **rest)
            )
        return cls(tuple(families), stored["constants"])


@cache
def reference() -> Reference:
    """Return format 2's prior."""
    return Reference.from_json(json.loads(REFERENCE_FILE.read_text()))

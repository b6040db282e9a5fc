"""The uncertainty about the shape inside the groups, as results of format 1 were read with.

Levelling incomes within a set of groups changes a measure by some amount: the part of it that
rests on the fitted shape alone. That part is given a lognormal error of mean 1, separately for
the bottom group, the top group and those between. It shrinks as the groups get finer, and is
zero for a share that was observed.
"""

import re
from collections.abc import Sequence

import numpy as np
from scipy import special

from pymc_fssm.arrays import Array, Flags
from pymc_fssm.components.fitted import Fitted
from pymc_fssm.curves.bounds import with_ends
from pymc_fssm.curves.drawn import Curves, DrawnCurves, Evaluator
from pymc_fssm.curves.kinds import Polygons
from pymc_fssm.indices.distribution import quadrature
from pymc_fssm.results.migrations.tabulated_ranks import tabulated_rank

# These constants are part of format 1, and are never refitted. The sds at 0.1 and 0.2 were fitted
# to deciles and quintiles by release 0.1's calibration; the others were assumed.
# The sd of each part's log error, by the width of its (widest) group. The narrower an end group,
# the less its neighbours say about its tail.
BOTTOM_SD = {0.1: 0.35, 0.2: 0.25}
MIDDLE_SD = {0.2: 0.04, 0.4: 0.1}
TOP_SD = {0.05: 0.2, 0.1: 0.09, 0.2: 0.065}
# Measures that take the log of income turn on the very poorest, of whom shares say least.
LOG_MEASURE_FACTOR = 2.5
CORRELATION = 0.5  # between two periods' errors, which come partly from a lasting shape
_SHAPE_DRAWS = 32  # enough to size the error, which hardly varies between draws


class Levelled:
    """`curves` with incomes made equal within the `levelled` (K + 1,) groups between `x` (K,)."""

    def __init__(self, curves: Curves, x: Array, levelled: Flags, knots: Array) -> None:
        self.curves = curves
        self.x = x
        self.levelled = levelled
        self.knots = knots
        self.polygons = Polygons(x)

    def _inside(self, p: Array) -> Flags:
        return self.levelled[np.searchsorted(self.x, p)]

    def value(self, coefficients: Array, p: Array) -> Array:
        flat = self.polygons.value(self.curves.value(coefficients, self.x), p)
        return np.where(self._inside(p), flat, self.curves.value(coefficients, p))

    def slope(self, coefficients: Array, p: Array, rest: Array) -> Array:
        means = np.diff(with_ends(self.curves.value(coefficients, self.x))) / np.diff(
            with_ends(self.x)
        )
        flat = means[..., np.searchsorted(self.x, p)]
        return np.where(self._inside(p), flat, self.curves.slope(coefficients, p, rest))

    def rank(self, coefficients: Array, income: Array) -> Array:
        return tabulated_rank(self, self.knots, coefficients, income)

    def gini(self, coefficients: Array) -> Array:
        p, _, weights = quadrature(self.knots)
        lifted = self.value(coefficients, p) - self.curves.value(coefficients, p)
        return self.curves.gini(coefficients) - 2 * lifted @ weights

    def bottom_order(self, coefficients: Array) -> Array:
        order = self.curves.bottom_order(coefficients)
        return np.zeros_like(order) if self.levelled[0] else order


def _by_width(table: dict[float, float], width: float) -> float:
    return float(np.interp(width, list(table), list(table.values())))


def parts(x: Array) -> list[Flags]:
    """Return which groups (K + 1,) are the bottom, the middle and the top."""
    group = np.arange(len(x) + 1)
    return [group == 0, (group > 0) & (group < len(x)), group == len(x)]


def relative_errors(x: Array, names: Sequence[str], draws: int, period: int) -> Array:
    """Return the three parts' relative errors (3, M, draws) for M measures in one period.

    They are the same on every call.
    """
    widths = np.diff(with_ends(x))
    uniform = (np.arange(draws) + 0.5) / draws
    evenly = np.tile(special.ndtri(uniform), (3, 1))
    persistent, transitory = (
        np.random.default_rng(seed).permuted(evenly, axis=1) for seed in (0, 1 + period)
    )
    normals = np.sqrt(CORRELATION) * persistent + np.sqrt(1 - CORRELATION) * transitory
    tables = zip(parts(x), (BOTTOM_SD, MIDDLE_SD, TOP_SD), strict=True)
    sd = np.array([[_by_width(table, widths[groups].max(initial=0))] for groups, table in tables])
    on_logs = np.array([bool(re.fullmatch(r"mld|atkinson_[1-9].*", name)) for name in names])
    sd = (sd * np.where(on_logs, LOG_MEASURE_FACTOR, 1))[..., None]
    return np.expm1(sd * normals[:, None] - sd**2 / 2)


class Format1Shape:
    """The error of shape of `curves`, which were drawn for the table in `fitted`."""

    def __init__(self, curves: DrawnCurves, fitted: Fitted) -> None:
        self.curves = curves
        self.fitted = fitted

    def _points(self, t: int) -> Array:
        """Return period t's points; one without data is as coarse as the series as a whole."""
        data = self.fitted.data
        seen = np.isfinite(data.cumulative)
        if not self.fitted.is_forecast and seen[t].any():
            return data.x[seen[t]]
        return data.x[seen.any(axis=0)] if seen.any() else data.x

    def errors(self, t: int, evaluate: Evaluator, names: Sequence[str]) -> Array:
        """Return the errors (M, S) of period t's measures."""
        curves = self.curves.at(t)
        count = len(curves.coefficients)
        few = curves.of_draws(np.s_[:: max(count // _SHAPE_DRAWS, 1)])
        x = self._points(t)
        plain = evaluate(few)
        total = np.zeros((len(names), count))
        for groups, relative in zip(parts(x), relative_errors(x, names, count, t), strict=True):
            levelled = evaluate(few._replace(kind=Levelled(few.kind, x, groups, few.knots)))
            with np.errstate(invalid="ignore"):
                part = (plain - levelled).mean(axis=1)
            total += np.nan_to_num(part, posinf=0, neginf=0)[:, None] * relative
        return total

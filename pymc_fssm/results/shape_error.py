"""Uncertainty about the shape of the curve inside the groups, which shares cannot reveal.

Levelling incomes within a set of groups changes a measure by some amount: the part of it that
rests on the fitted shape alone. That part is given a lognormal error of mean 1, separately for
the bottom group, the top group and those between. It shrinks as the groups get finer, and is
zero for a share that was observed. `examples/accuracy.py` measures the coverage.
"""

import numpy as np
from scipy import special

from pymc_fssm.arrays import Array, Flags
from pymc_fssm.curves.bounds import with_ends
from pymc_fssm.results.curves import Curves, Polygons

# The sd of each part's log error, by the width of its (widest) group. The values at 0.1 and
# 0.2 are calibrated on deciles and quintiles; those beyond are a cautious extension. The
# narrower an end group, the less its neighbours say about its tail.
BOTTOM_SD = {0.1: 0.3, 0.2: 0.15}
MIDDLE_SD = {0.2: 0.04, 0.4: 0.1}
TOP_SD = {0.1: 0.3, 0.2: 0.11}
CORRELATION = 0.5  # between two periods' errors, which come partly from a lasting shape


class Levelled:
    """`curves` with incomes made equal within the `levelled` (K + 1,) groups between `x` (K,)."""

    def __init__(self, curves: Curves, x: Array, levelled: Flags, rule: tuple[Array, ...]) -> None:
        self.curves, self.x, self.levelled, self.rule = curves, x, levelled, rule
        self.polygons = Polygons(x)

    def _inside(self, p: Array) -> Flags:
        return self.levelled[np.searchsorted(self.x, p)]

    def value(self, coefficients: Array, p: Array) -> Array:
        flat = self.polygons.value(self.curves.value(coefficients, self.x), p)
        return np.where(self._inside(p), flat, self.curves.value(coefficients, p))

    def slope(self, coefficients: Array, p: Array, rest: Array) -> Array:
        means = np.diff(with_ends(self.curves.value(coefficients, self.x))) / np.diff(with_ends(self.x))
        flat = means[..., np.searchsorted(self.x, p)]
        return np.where(self._inside(p), flat, self.curves.slope(coefficients, p, rest))

    def gini(self, coefficients: Array) -> Array:
        p, _, weights = self.rule
        lifted = self.value(coefficients, p) - self.curves.value(coefficients, p)
        return self.curves.gini(coefficients) - 2 * lifted @ weights

    def bottom_order(self, coefficients: Array) -> Array:
        order = self.curves.bottom_order(coefficients)
        return np.zeros_like(order) if self.levelled[0] else order


def parts(x: Array) -> list[tuple[Flags, float]]:
    """Return the groups (K + 1,) of each part, and the sd of its log error."""
    widths, group = np.diff(with_ends(x)), np.arange(len(x) + 1)
    masks = [group == 0, (group > 0) & (group < len(x)), group == len(x)]
    return [
        (mask, float(np.interp(widths[mask].max(initial=0), list(sds), list(sds.values()))))
        for mask, sds in zip(masks, (BOTTOM_SD, MIDDLE_SD, TOP_SD), strict=True)
    ]


def standard_errors(draws: int, period: int) -> Array:
    """Return standard normals (3, draws) for one period, the same on every call."""
    evenly = np.tile(special.ndtri((np.arange(draws) + 0.5) / draws), (3, 1))
    lasting, own = (np.random.default_rng(seed).permuted(evenly, axis=1) for seed in (0, 1 + period))
    return np.sqrt(CORRELATION) * lasting + np.sqrt(1 - CORRELATION) * own

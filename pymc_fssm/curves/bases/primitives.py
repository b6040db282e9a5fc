"""The single curves that bases are made of, all on the unit interval."""

from dataclasses import dataclass
from functools import lru_cache
from typing import Literal

import numpy as np
from scipy import special

from pymc_fssm.arrays import Array

# Assumed: fine enough that straight lines between the points miss a smooth curve by about 1e-7.
# Where a user's function is tabulated: evenly, and ever closer towards both ends.
_END = np.geomspace(1e-12, 2e-2, 500)
TABLE_POINTS = np.concatenate([[0], _END, np.linspace(0, 1, 2001)[41:-41], 1 - _END[::-1], [1]])
_MOST_KEPT_POINTS = 2000  # assumed: more than any table has


@dataclass(frozen=True)
class Primitive:
    """The curve ``start + (end - start) * g(s)`` for s in [0, 1].

    By `kind`, g is the beta cdf, ``(1 - (1 - s)**a)**(1 / b)``, the scaled integral of the
    beta cdf, or straight lines through `parameters` at `TABLE_POINTS`. `mirrored` uses
    ``1 - g(1 - s)`` instead.
    """

    kind: Literal["beta", "pareto", "ramp", "table"]
    parameters: tuple[float, ...]
    start: float = 0.0
    end: float = 1.0
    mirrored: bool = False

    def _unit(self, s: Array) -> Array:
        if self.kind == "table":
            return np.interp(s, TABLE_POINTS, self.parameters)
        a, b = self.parameters
        if self.kind == "pareto":
            return (1 - (1 - s) ** a) ** (1 / b)
        if self.kind == "ramp":
            return ((a + b) * s * special.betainc(a, b, s) - a * special.betainc(a + 1, b, s)) / b
        return special.betainc(a, b, s)

    def __call__(self, s: Array) -> Array:
        unit = 1 - self._unit(1 - s) if self.mirrored else self._unit(s)
        return self.start + (self.end - self.start) * unit

    def area(self) -> float:
        """Integrate the curve over [0, 1]."""
        if self.kind == "table":
            area = float(np.trapezoid(self.parameters, TABLE_POINTS))
        else:
            a, b = self.parameters
            area = {
                "beta": b / (a + b),
                "pareto": special.beta(1 / a, 1 / b + 1) / a,
                "ramp": (b + 1) / (2 * (a + b + 1)),
            }[self.kind]
        return self.start + (self.end - self.start) * (1 - area if self.mirrored else area)

    def slope(self, s: Array, rest: Array) -> Array:
        """Differentiate a Lorenz curve; `rest` is 1 - s, which keeps the far tail exact."""
        if self.kind == "table":
            slopes = np.diff(self.parameters) / np.diff(TABLE_POINTS)
            return np.interp(s, (TABLE_POINTS[1:] + TABLE_POINTS[:-1]) / 2, slopes)
        a, b = self.parameters
        if self.kind == "ramp":
            return (a + b) / b * special.betainc(a, b, s)
        if self.kind == "beta":
            return s ** (a - 1) * rest ** (b - 1) / special.beta(a, b)
        inner = -np.expm1(a * log_rest(s, rest))
        return a / b * inner ** (1 / b - 1) * rest ** (a - 1)

    def bottom_order(self) -> float:
        """Return c such that a Lorenz curve's slope behaves like s**c at 0; inf if it is flat."""
        if self.kind == "table":
            near, far = np.interp([1e-6, 1e-4], TABLE_POINTS, self.parameters)
            return round(np.log(far / near) / np.log(100) - 1, 2) if near > 0 else np.inf
        a, b = self.parameters
        return {"beta": a - 1, "pareto": 1 / b - 1, "ramp": a}[self.kind]


def evaluate_all(parts: tuple[Primitive, ...], s: Array) -> Array:
    """Return the values (..., len(parts)) at `s` (...). Callers may share them, so change none."""
    if s.ndim == 1 and len(s) <= _MOST_KEPT_POINTS:
        return _kept_values(parts, s.tobytes())
    return _values(parts, s)


def _values(parts: tuple[Primitive, ...], s: Array) -> Array:
    return np.stack([part(s) for part in parts], axis=-1)


@lru_cache(4)  # a fit asks for its table's points again and again, and so may the next fit
def _kept_values(parts: tuple[Primitive, ...], points: bytes) -> Array:
    return _values(parts, np.frombuffer(points))


def log_rest(s: Array, rest: Array) -> Array:
    """Return log(1 - s) from whichever of `s` and ``rest = 1 - s`` holds more digits."""
    return np.where(s < 0.5, np.log1p(-np.minimum(s, 0.5)), np.log(rest))

"""Make named primitives of a given shape, and check that a user's function has one."""

from collections.abc import Callable, Iterable
from dataclasses import replace
from typing import Literal

import numpy as np

from pymc_fssm.arrays import Array
from pymc_fssm.curves.bases.primitives import Primitive

NamedCurves = dict[str, Primitive]

_PROPERTIES = {
    "lorenz": ("increasing", "convex"),
    "increasing": ("increasing",),
    "decreasing": ("decreasing",),
    "convex": ("convex",),
    "concave": ("concave",),
}


def from_pairs(
    kind: Literal["beta", "pareto"],
    pairs: Iterable[tuple[float, float]],
    allowed: Callable[[float, float], bool],
    rule: str,
) -> NamedCurves:
    """Make one curve for each pair of positive parameters that is `allowed`."""
    curves = {}
    for pair in pairs:
        if np.shape(pair) != (2,):
            raise ValueError(f"Give a list of (a, b) pairs, such as [(1, 1)]; found {pair!r}.")
        a, b = map(float, pair)
        name = f"{kind}({a:g}, {b:g})"
        if not (0 < a < np.inf and 0 < b < np.inf and allowed(a, b)):
            raise ValueError(f"{name} is not convex, or not a curve of this shape: use {rule}.")
        if name in curves:
            raise ValueError(f"{name} is listed twice; remove one.")
        curves[name] = Primitive(kind, (a, b))
    return curves


def _count(curves: int) -> int:
    if curves < 2:
        raise ValueError(f"curves must be at least 2, not {curves}.")
    return curves


def steps(curves: int | Iterable[tuple[float, float]]) -> NamedCurves:
    """Make rising steps; a count gives those of the monotone Bernstein polynomials."""
    if isinstance(curves, int):
        curves = [(k, curves + 1 - k) for k in range(1, _count(curves) + 1)]
    return from_pairs("beta", curves, lambda a, b: True, "positive a and b")


def ramps(curves: int, mirrored: bool) -> NamedCurves:
    """Make the straight line and smooth hinges; they are concave if `mirrored`."""
    hinges = {
        f"ramp({k}, {curves - k})": Primitive("ramp", (k, curves - k), mirrored=mirrored)
        for k in range(1, _count(curves))
    }
    return {"line": Primitive("beta", (1, 1)), **hinges}


def placed(
    curves: NamedCurves, limits: tuple[float, float], direction: str, free_ends: bool
) -> NamedCurves:
    """Stretch unit curves between two limits."""
    low, high = map(float, limits)
    if not -np.inf < low < high < np.inf:
        raise ValueError(f"limits must be (low, high) and finite, not {limits}.")
    if direction not in ("increasing", "decreasing"):
        raise ValueError(f"direction must be 'increasing' or 'decreasing', not {direction!r}.")
    start, end = (low, high) if direction == "increasing" else (high, low)
    curves = {name: replace(curve, start=start, end=end) for name, curve in curves.items()}
    if free_ends:
        curves["low"] = Primitive("beta", (1, 1), low, low)
        curves["high"] = Primitive("beta", (1, 1), high, high)
    return curves


def tabulate(name: str, function: Callable, points: Array, shape: str) -> Primitive:
    """Evaluate a user's function at `points`, and refuse it unless it has `shape`."""
    if shape not in _PROPERTIES:
        raise ValueError(f"shape must be one of {', '.join(_PROPERTIES)}, not {shape!r}.")
    if shape == "lorenz" and (points[0], points[-1]) != (0, 1):
        raise ValueError("Lorenz curves are defined on (0, 1); name another shape or interval.")
    with np.errstate(all="ignore"):
        try:
            values = np.broadcast_to(np.asarray(function(points), dtype=float), points.shape)
        except (TypeError, ValueError):  # written for one number at a time
            values = np.array([function(point) for point in points], dtype=float)
    if not np.isfinite(values).all():
        raise ValueError(f"{name} is not finite at x = {points[~np.isfinite(values)][0]:g}.")
    if shape == "lorenz" and max(abs(values[0]), abs(values[-1] - 1)) > 1e-9:
        raise ValueError(
            f"{name} runs from {values[0]:g} to {values[-1]:g}, but a Lorenz curve runs from 0 "
            "to 1. Rescale it, or name another shape."
        )
    fraction = (points[1:-1] - points[:-2]) / np.maximum(points[2:] - points[:-2], 1e-300)
    below_chord = values[:-2] + fraction * (values[2:] - values[:-2]) - values[1:-1]
    rise = np.diff(values)
    margins = {"increasing": rise, "decreasing": -rise}
    margins |= {"convex": below_chord, "concave": -below_chord}
    for needed in _PROPERTIES[shape]:
        wrong = margins[needed] < -1e-11 * np.abs(values).max()  # beyond rounding
        if wrong.any():
            raise ValueError(
                f"{name} is not {needed} near x = {points[1 + margins[needed].argmin()]:.4g}, so "
                f"it is not a {shape} curve. Correct it, or name another shape."
            )
    return Primitive("table", tuple(values.tolist()))

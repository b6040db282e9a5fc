"""Draw again the shapes of completed curves that `pm.sample(var_names=...)` left out.

Where the result has its Ginis the shapes are drawn given those, so that what a user's terms have
said of the Gini is kept. A period's Gini is nearly linear in three standard normals,

    gini_t = constant + a_t l + b_t c_t + e_t d_t,

for the persistent shape (l), the transitory shape (c_t) and the leeway of the points (d_t). So
draws that ignore the Ginis get the least change of those normals that meets them (Matheron's rule).
"""

from typing import NamedTuple

import numpy as np

from pymc_fssm.arrays import Array
from pymc_fssm.components.fitted import Fitted, StoredCompletion
from pymc_fssm.curves.interpolation.drawing import TRANSITORY

# For Newton's method on standard normals, in which the Gini is nearly linear; all are assumed.
_ITERATIONS = 4
_MOST_ITERATIONS = 20
_TOLERANCE = 1e-6
_NUDGE = 1e-3
_LONGEST_STEP = 4.0


class ShapeDraws(NamedTuple):
    """All that fixes S draws of the curves."""

    points: Array  # (S, T, K)
    persistent: Array  # (S, N)
    transitory: Array  # (S, T, TRANSITORY)


def restore_shapes(
    fitted: Fitted,
    completion: StoredCompletion,
    points: Array,
    leeway: Array | float,
    rng: np.random.Generator,
) -> ShapeDraws:
    """Draw the shapes of curves through `points` (S, T, K), which may move by their `leeway`."""
    count, periods, _ = points.shape
    draws = ShapeDraws(
        points=points,
        persistent=rng.standard_normal((count, len(completion.transitory))),
        transitory=rng.standard_normal((count, periods, TRANSITORY)),
    )
    if "gini" in fitted.posterior:
        for _ in range(_ITERATIONS):
            draws = _nearer_the_ginis(fitted, completion, draws, leeway)
        for t in range(periods):
            _meet_stubborn_ginis(fitted, completion, draws, t)
    return draws


def _meet_stubborn_ginis(
    fitted: Fitted, completion: StoredCompletion, draws: ShapeDraws, t: int
) -> None:
    """Move all of period t's transitory normals, in place, in the draws that still miss.

    Near its bounds a Gini hardly answers to the first of them.
    """
    columns = np.searchsorted(fitted.data.x, completion.x)
    wanted = fitted.draws("gini")[:, t]
    rows = np.arange(len(wanted))

    def ginis(nudge: Array | float) -> Array:
        normals = draws.persistent[rows], draws.transitory[rows, t] + nudge
        return completion.period(t, draws.points[rows, t][:, columns], *normals).gini()

    for _ in range(_MOST_ITERATIONS):
        rows = rows[np.abs(wanted[rows] - ginis(0.0)) > _TOLERANCE]
        if not rows.size:
            return
        current = ginis(0.0)
        slopes = np.transpose([ginis(nudge) - current for nudge in _NUDGE * np.eye(TRANSITORY)])
        pull = _NUDGE * (wanted[rows] - current) / ((slopes**2).sum(axis=1) + 1e-300)
        steps = pull[:, None] * slopes
        draws.transitory[rows, t] += steps / np.linalg.norm(steps, axis=1, keepdims=True).clip(1)


def _nearer_the_ginis(
    fitted: Fitted, completion: StoredCompletion, draws: ShapeDraws, leeway: Array | float
) -> ShapeDraws:
    """Make one step of Newton's method."""
    columns = np.searchsorted(fitted.data.x, completion.x)

    def ginis(points: Array, transitory: Array) -> Array:
        found = np.empty(points.shape[:2])
        for t in range(points.shape[1]):
            curves = completion.period(t, points[:, t, columns], draws.persistent, transitory[:, t])
            found[:, t] = curves.gini()
        return found

    first = np.eye(TRANSITORY)[0]  # of a period's normals, the one that moves its Gini
    current = ginis(draws.points, draws.transitory)
    by_transitory = (ginis(draws.points, draws.transitory + _NUDGE * first) - current) / _NUDGE
    by_leeway = (ginis(draws.points + _NUDGE * leeway, draws.transitory) - current) / _NUDGE
    share = completion.persistent_share
    by_persistent = by_transitory * np.sqrt(share / (1 - share))

    misses = fitted.draws("gini") - current
    variance = by_transitory**2 + by_leeway**2 + 1e-300
    precision = 1 + (by_persistent**2 / variance).sum(axis=1, keepdims=True)
    common = _limited((by_persistent * misses / variance).sum(axis=1, keepdims=True) / precision)
    pull = (misses - by_persistent * common) / variance
    return ShapeDraws(
        points=draws.points + _limited(by_leeway * pull)[..., None] * leeway,
        persistent=draws.persistent + common * completion.transitory[:, 0],
        transitory=draws.transitory + _limited(by_transitory * pull)[..., None] * first,
    )


def _limited(step: Array) -> Array:
    return step.clip(-_LONGEST_STEP, _LONGEST_STEP)

"""Draw again the parts of a completed curve that `pm.sample(var_names=...)` left out.

The parts are the departures from the basis, and the standard normals of the shape. Where the result
has its Ginis they are drawn given those, so that what a user's terms have said of the Gini is kept.
A period's Gini is nearly linear in three standard normals,

    gini_t = constant + a_t l + b_t c_t + e_t d_t,

for the shape that lasts (l), the period's own shape (c_t) and its departure (d_t). So draws that
ignore the Ginis get the least change of those normals that meets them (Matheron's rule).
"""

import numpy as np

from pymc_fssm.arrays import Array
from pymc_fssm.components.completion import stored_completion
from pymc_fssm.components.fitted import Fitted, Variables
from pymc_fssm.components.observations.table import TableNoise
from pymc_fssm.curves.bounds import trapezoid_weights
from pymc_fssm.curves.completion import CHANGING, Completion
from pymc_fssm.kernels.departure import GAIN, ROOT, conditional_law

# For Newton's method on standard normals, in which the Gini is nearly linear; all are assumed.
_STEPS = 4
_NUDGE = 1e-3
_LONGEST_STEP = 4.0


def restore(fitted: Fitted, combined: Array, noise: TableNoise | None) -> Fitted:
    """Add the missing variables of curves whose basis gives the points `combined` (S, T, K).

    `noise` is None for curves that have no departure.
    """
    rng = np.random.default_rng(0)  # a result always gives the same numbers
    expected = combined if noise is None else combined + noise.mean
    departures = leeway = np.zeros_like(combined)
    if noise is not None:
        departures, leeway = _departures(fitted, expected, noise, rng)
    points = expected + departures
    variables: Variables = {}
    if not {"lasting_shape", "changing_shape"} <= {*fitted.posterior}:
        completion = stored_completion(fitted)
        lasting = rng.standard_normal((len(points), len(completion.changing)))
        changing = rng.standard_normal((*points.shape[:2], CHANGING))
        for _ in range(_STEPS if "gini" in fitted.posterior else 0):
            _approach_ginis(fitted, completion, points, leeway, lasting, changing)
        variables["lasting_shape"] = ("shape_normal",), lasting
        variables["changing_shape"] = ("time", "shape_change"), changing
    if noise is not None:
        variables["basis_departure"] = ("time", "point"), points - expected
    return fitted.with_draws(variables)


def _departures(
    fitted: Fitted, expected: Array, noise: TableNoise, rng: np.random.Generator
) -> tuple[Array, Array]:
    """Return the departures (S, T, K) from the `expected` points, and their leeway (S, T, K).

    The leeway is one sd of what the result leaves open, in the direction that moves the Gini.
    """
    if "basis_departure" in fitted.posterior:
        return fitted.draws("basis_departure"), np.zeros_like(expected)
    if "curve" in fitted.posterior and fitted.data.amounts is None:
        return fitted.draws("curve") - expected, np.zeros_like(expected)
    values = fitted.data.cumulative
    gaps = np.nan_to_num(values - expected)
    if "nu" in fitted.posterior:
        size = fitted.draws("nu")
    else:
        size = np.sqrt((gaps**2).sum(axis=(1, 2)) / np.isfinite(values).sum())
    size = size[:, None, None]
    given_data = conditional_law(values.copy(), noise.errors.copy(), np.linalg.inv(noise.departure))
    gain, root = given_data[:, GAIN], given_data[:, ROOT]
    scatter = np.einsum("tki,stk->sti", root, rng.standard_normal(gaps.shape))
    towards_gini = root @ trapezoid_weights(fitted.data.x)
    towards_gini /= np.linalg.norm(towards_gini, axis=1, keepdims=True)
    leeway = size * np.einsum("tki,tk->ti", root, towards_gini)
    return np.einsum("tik,stk->sti", gain, gaps) + size * scatter, leeway


def _approach_ginis(
    fitted: Fitted, completion: Completion, points: Array, leeway: Array, lasting: Array,
    changing: Array,
) -> None:  # fmt: skip
    """Make one step of Newton's method on `points`, `lasting` and `changing`, in place."""
    columns = np.searchsorted(fitted.data.x, completion.x)

    def ginis(points: Array, changing: Array) -> Array:
        found = np.empty(points.shape[:2])
        for t in range(points.shape[1]):
            offsets = completion.offsets(t, lasting, changing[:, t])
            curves = completion.pieces.complete(points[:, t, columns], offsets)
            found[:, t] = completion.pieces.gini(curves)
        return found

    # The first of a period's normals is the one that moves its Gini.
    current = ginis(points, changing)
    by_changing = (ginis(points, changing + _NUDGE * np.eye(CHANGING)[0]) - current) / _NUDGE
    by_departure = (ginis(points + _NUDGE * leeway, changing) - current) / _NUDGE
    by_lasting = by_changing * np.sqrt(completion.lasting / (1 - completion.lasting))
    variance = by_changing**2 + by_departure**2 + 1e-300
    misses = fitted.draws("gini") - current
    precision = 1 + (by_lasting**2 / variance).sum(axis=1, keepdims=True)
    common = _limited((by_lasting * misses / variance).sum(axis=1, keepdims=True) / precision)
    pull = (misses - by_lasting * common) / variance
    lasting += common * completion.changing[:, 0]
    changing[..., 0] += _limited(by_changing * pull)
    points += _limited(by_departure * pull)[..., None] * leeway


def _limited(step: Array) -> Array:
    return step.clip(-_LONGEST_STEP, _LONGEST_STEP)

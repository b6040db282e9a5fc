"""What a basis or a family assumes of the shape inside the groups, and how wrong that may be.

Such a model has no error of shape in its posterior. It is drawn afterwards, by the completion that
the automatic basis has in its posterior, through the points of the model's mean curve. For a
measure M, a completed curve g and the typical one f, the error is M(g) - M(f).
"""

from collections.abc import Sequence
from functools import cached_property

import numpy as np

from pymc_fssm.arrays import Array
from pymc_fssm.curves.drawn import Curves, DrawnCurves, Evaluator
from pymc_fssm.curves.interpolation.completion import complete_shares
from pymc_fssm.curves.interpolation.drawing import TRANSITORY, Completion
from pymc_fssm.data.lorenz_data import LorenzData

_AVERAGED = 200  # assumed: enough draws for their mean curve to stand for a period's


def assumed_curves(kind: Curves, coefficients: Array, data: LorenzData) -> DrawnCurves:
    """Return curves of `coefficients` (S, T, C) whose shape between the points is assumed."""
    return DrawnCurves.stored(kind, coefficients, data.x)._replace(
        shape_error=AssumedShape(kind, coefficients, data).errors
    )


class AssumedShape:
    """Other curves through the same points, one for each draw; the same on every call."""

    def __init__(self, kind: Curves, coefficients: Array, data: LorenzData) -> None:
        self.kind = kind
        self.coefficients = coefficients
        self.has_debts = data.debt > 0
        seen = np.isfinite(data.cumulative).any(axis=0)
        self.x = data.x[seen] if seen.any() else data.x

    @cached_property
    def _points(self) -> Array:
        every = max(len(self.coefficients) // _AVERAGED, 1)
        return self.kind.value(self.coefficients[::every], self.x).mean(axis=0)

    @cached_property
    def _completion(self) -> Completion:
        return complete_shares(self._points, self.x, self.has_debts)

    @cached_property
    def _persistent(self) -> Array:
        shape = len(self.coefficients), len(self._completion.transitory)
        return np.random.default_rng(0).standard_normal(shape)

    def errors(self, t: int, evaluate: Evaluator, names: Sequence[str]) -> Array:
        """Return the errors (M, S) of period t's measures."""
        count = len(self.coefficients)
        transitory = np.random.default_rng(1 + t).standard_normal((count, TRANSITORY))
        # The first row is the typical curve.
        normals = (np.pad(part, ((1, 0), (0, 0))) for part in (self._persistent, transitory))
        points = np.tile(self._points[t], (count + 1, 1))
        measures = evaluate(self._completion.period(t, points, *normals))
        # An infinite measure stays so, whatever its error.
        with np.errstate(invalid="ignore"):
            errors = measures[:, 1:] - measures[:, :1]
        return np.nan_to_num(errors, posinf=0, neginf=0)

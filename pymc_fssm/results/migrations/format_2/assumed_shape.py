"""What a basis or a family assumes of the shape inside the groups, and how wrong that may be.

Such a model has no error of shape in its posterior. It is drawn afterwards, by the completion that
the automatic basis has in its posterior, but around the model's mean curve. For a measure M, that
curve f and a completed curve g through the same points, the error is M(g) - M(f).
"""

from collections.abc import Sequence
from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy import special

from pymc_fssm.arrays import Array
from pymc_fssm.components.fitted import Fitted
from pymc_fssm.curves.bounds import with_ends
from pymc_fssm.curves.drawn import DrawnCurves, Evaluator, PeriodCurves
from pymc_fssm.results.migrations.format_2.completion import TRANSITORY, Completion, complete
from pymc_fssm.results.migrations.format_2.pieces import Pieces, latent_values, make_plan

# Both are assumed, and large enough that their error is far below the shape's.
_AVERAGED = 200  # draws whose mean curve stands for a period's
_NODES = 24  # of the rule for the areas under the two end pieces


class _MeanCurves(NamedTuple):
    """Each period's mean curve, written as convex pieces."""

    pieces: Pieces
    points: Array  # (T, K)
    latents: Array  # (T, N)
    completion: Completion


class AssumedShape:
    """Other curves through the same points, one for each draw; the same on every call."""

    def __init__(self, curves: DrawnCurves, fitted: Fitted) -> None:
        data = fitted.data
        self.kind = curves.at(0).kind
        self.coefficients = np.stack(
            [curves.at(t).coefficients for t in range(len(fitted.time))], 1
        )
        seen = np.isfinite(data.cumulative).any(axis=0)
        self.x = data.x[seen] if seen.any() else data.x

    @cached_property
    def _mean_curves(self) -> _MeanCurves:
        count, periods, _ = self.coefficients.shape
        plan = make_plan(self.x)
        edges = plan.edges
        inner = edges[1:-1]
        # The cubes crowd the nodes towards the ends, where a tail's curve is steep.
        nodes, weights = special.roots_legendre(_NODES)
        near = ((1 + nodes) / 2) ** 3
        weights = 1.5 * weights * ((1 + nodes) / 2) ** 2
        in_end_pieces = np.concatenate([edges[1] * near, 1 - (1 - edges[-2]) * near])
        values = []
        incomes = []
        for t in range(periods):
            rows = self.coefficients[:: max(count // _AVERAGED, 1), t]
            values.append(self.kind.value(rows, np.append(inner, in_end_pieces)).mean(axis=0))
            incomes.append(self.kind.slope(rows, inner, 1 - inner).mean(axis=0))
        at_edges, in_ends = np.split(np.array(values), [len(inner)], axis=1)
        end_areas = in_ends.reshape(periods, 2, -1) @ weights * np.diff(edges)[[0, -1]]
        curve = with_ends(at_edges)
        points = curve[:, plan.given[1:-1]]
        latents = latent_values(plan, curve, np.pad(incomes, ((0, 0), (1, 1))), end_areas)
        return _MeanCurves(Pieces(plan), points, latents, complete(points, self.x))

    @cached_property
    def _persistent(self) -> Array:
        shape = len(self.coefficients), self._mean_curves.latents.shape[1]
        return np.random.default_rng(0).standard_normal(shape)

    def errors(self, t: int, evaluate: Evaluator, names: Sequence[str]) -> Array:
        """Return the errors (M, S) of period t's measures."""
        pieces, points, latents, completion = self._mean_curves
        transitory = np.random.default_rng(1 + t).standard_normal(
            (len(self.coefficients), TRANSITORY)
        )
        changes = completion.offsets(t, self._persistent, transitory) - completion.intercept[t]
        # The first row is the mean curve itself.
        drawn = latents[t] + np.pad(changes, ((1, 0), (0, 0)))
        rows = pieces.complete(np.tile(points[t], (len(drawn), 1)), drawn)
        measures = evaluate(PeriodCurves(pieces, rows, pieces.plan.edges[1:-1]))
        return np.nan_to_num(measures[:, 1:] - measures[:, :1], posinf=0, neginf=0)

"""What a basis or a family assumes of the shape inside the groups, and how wrong that may be.

Such a model has no such error in its posterior. It is drawn afterwards, by the completion that the
automatic basis has in its posterior, but around the model's own curve.
"""

import numpy as np
from scipy import special

from pymc_fssm.arrays import Array
from pymc_fssm.curves.bounds import with_ends
from pymc_fssm.curves.completion import CHANGING, complete
from pymc_fssm.curves.drawn import DrawnCurves
from pymc_fssm.curves.pieces import Pieces, latent_values, make_plan
from pymc_fssm.data.lorenz_data import LorenzData

_AVERAGED = 200  # draws whose mean curve stands for a period's


class AssumedShape:
    """Other curves through the same points, `count` for each period; the same on every call."""

    def __init__(self, curves: DrawnCurves, data: LorenzData, periods: int, count: int) -> None:
        seen = np.isfinite(data.cumulative).any(axis=0)
        x = data.x[seen] if seen.any() else data.x
        plan, (nodes, weights) = make_plan(x), special.roots_legendre(24)
        edges, self.count = plan.edges, count
        # The cubes crowd the nodes towards the ends, where a tail's curve is steep.
        near, weights = ((1 + nodes) / 2) ** 3, 1.5 * weights * ((1 + nodes) / 2) ** 2
        ends = np.concatenate([edges[1] * near, 1 - (1 - edges[-2]) * near])
        values, incomes = [], []
        for t in range(periods):
            rows = curves.at(t)[:: max(count // _AVERAGED, 1)]
            values.append(curves.kind.value(rows, np.append(edges[1:-1], ends)).mean(axis=0))
            incomes.append(curves.kind.slope(rows, edges[1:-1], 1 - edges[1:-1]).mean(axis=0))
        inner, tails = np.split(np.array(values), [len(edges) - 2], axis=1)
        areas = tails.reshape(periods, 2, -1) @ weights * np.diff(edges)[[0, -1]]
        curve, income = with_ends(inner), np.pad(incomes, ((0, 0), (1, 1)))
        self.pieces, self.points = Pieces(plan), curve[:, plan.given[1:-1]]
        self.latents = latent_values(plan, curve, income, areas)
        self.law = complete(self.points, x)
        self.lasting = np.random.default_rng(0).standard_normal((count, self.latents.shape[1]))

    def at(self, t: int) -> Array:
        """Return the coefficients (1 + count, C) of period t's own curve, then the others'."""
        own = np.random.default_rng(1 + t).standard_normal((self.count, CHANGING))
        errors = self.law.offsets(t, self.lasting, own) - self.law.intercept[t]
        latents = self.latents[t] + np.pad(errors, ((1, 0), (0, 0)))
        return self.pieces.complete(np.tile(self.points[t], (len(latents), 1)), latents)

"""Moves of a block's standard normals when a user's terms depend on them.

Both kinds turn the normals v towards fresh ones e,

    v' = v cos(angle) + e sin(angle),

which leaves their prior unchanged, so the terms alone decide. Elliptical slice sampling (Murray,
Adams and MacKay 2010) finds the angle by shrinking. A visit to one period is given its angle.
"""

import math

import numpy as np

from pymc_fssm.arrays import Array, Integers
from pymc_fssm.steps.block import LASTING_NORMALS, NORMALS
from pymc_fssm.steps.other_terms import OtherTerms, acceptance_probability
from pymc_fssm.steps.visits import Visits
from pymc_fssm.steps.workspace import Point, Workspace

# Assumed; the chain is exact whatever they are.
_MOST_PARTS = 8  # into which the rows are split, where one slice over all would be too thin
_LATEST_WEIGHT = 0.03  # the weight of the latest draw in a running mean


class NormalMoves:
    """One chain's moves of those normals among a `workspace`'s roles that the `terms` read."""

    LEARNT = ("visits", "shrinks")

    def __init__(self, workspace: Workspace, terms: OtherTerms, rng: np.random.Generator) -> None:
        read = workspace.roles & workspace.wiring.readers.keys()
        names = {role: workspace.names[role] for role in NORMALS if role in read}
        # Names in the point, of the normals (T, ...) of which each period has its own.
        self.by_period = [name for role, name in names.items() if role not in LASTING_NORMALS]
        self.terms = terms
        self.rng = rng
        self.visits = Visits(len(workspace.path), 0, rng)
        self.shrinks = dict.fromkeys(names.values(), 0.0)  # how often a draw's slices shrink
        self.log_density = 0.0

    def move(self, point: Point, log_density: float, adapting: bool) -> None:
        """Move the normals in `point`, where the terms have this `log_density`."""
        self.log_density = log_density
        for name in self.shrinks:
            rows = self.rng.permutation(len(point[name]))
            parts = min(2 ** int(1.5 * self.shrinks[name]), _MOST_PARTS, len(rows))
            shrinks = sum(self._slice(point, name, part) for part in np.array_split(rows, parts))
            if adapting:
                self.shrinks[name] += _LATEST_WEIGHT * (shrinks - self.shrinks[name])
        if self.by_period:
            for period, angle in self.visits.plan():
                self._visit(point, period, angle, adapting)

    def _slice(self, point: Point, name: str, rows: Integers) -> int:
        """Move some `rows` of one variable along an ellipse; return how often the slice shrank."""
        fresh = self.rng.standard_normal(point[name][rows].shape)
        level = self.log_density - self.rng.exponential()
        angle = self.rng.uniform(0, 2 * np.pi)
        low = angle - 2 * np.pi
        high = angle
        shrinks = 0
        while high - low > 1e-9:
            value = _turned(point[name], rows, fresh, angle)
            proposed = self.terms.log_density(point | {name: value})
            if proposed >= level:
                point[name] = value
                self.log_density = proposed
                break
            if angle < 0:
                low = angle
            else:
                high = angle
            angle = self.rng.uniform(low, high)
            shrinks += 1
        return shrinks

    def _visit(self, point: Point, period: int, angle: float, adapting: bool) -> None:
        """Move all of one period's normals together."""
        changes = {}
        for name in self.by_period:
            fresh = self.rng.standard_normal(point[name][period].shape)
            changes[name] = _turned(point[name], period, fresh, angle)
        proposed = self.terms.log_density(point | changes)
        if adapting:
            self.visits.learn(period, angle, proposed - self.log_density)
        if self.rng.random() < acceptance_probability(proposed - self.log_density):
            point.update(changes)
            self.log_density = proposed


def _turned(normals: Array, rows: Integers | int, fresh: Array, angle: float) -> Array:
    turned = normals.copy()
    turned[rows] = math.cos(angle) * normals[rows] + math.sin(angle) * fresh
    return turned

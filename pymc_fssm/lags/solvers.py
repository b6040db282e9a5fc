"""Least squares under piecewise monotone constraints.

Every function takes the problem as ``|target - root @ coefficients|**2``, with `root` (P, P)
from a QR decomposition, and the first section rising.
"""

import math
from collections.abc import Iterator
from itertools import combinations
from typing import NamedTuple

import numpy as np
from scipy import optimize

from pymc_fssm.arrays import Array
from pymc_fssm.kernels.monotone import fit_sections
from pymc_fssm.lags.monotone import turning_points

MOST_ENUMERATED = 20_000  # patterns of turning points: a few seconds' work


class Solution(NamedTuple):
    """Coefficients (P,), and how they were reached."""

    coefficients: Array
    optimum: str  # "global", "local", or "approximate" for the paper's algorithm
    iterations: int = 0
    converged: bool = True


class Cones:
    """The convex problems that fixed turning points leave."""

    def __init__(self, root: Array, target: Array) -> None:
        # In terms of the first coefficient and the steps, only the steps' signs are constrained.
        steps = root @ np.tri(len(target))
        self.level = steps[:, 0]
        self.target = target
        self.steps = steps[:, 1:]
        unit = self.level / np.linalg.norm(self.level)
        self._columns = self.steps - np.outer(unit, unit @ self.steps)
        self._rest = target - unit * (unit @ target)

    def solve(self, turns: tuple[int, ...]) -> tuple[float, Array]:
        """Return the least sum of squares, and the coefficients, that reverse at `turns`."""
        count = self.steps.shape[1]
        signs = (-1.0) ** np.searchsorted(turns, np.arange(count), side="right")
        sizes = np.zeros(0)
        norm = 0.0
        if count:
            sizes, norm = optimize.nnls(self._columns * signs, self._rest, maxiter=100 * count)
        level = (
            self.level @ (self.target - self.steps @ (signs * sizes)) / (self.level @ self.level)
        )
        return norm**2, np.cumsum(np.append(level, signs * sizes))


def _patterns(steps: int, sections: int) -> Iterator[tuple[int, ...]]:
    for turns in range(min(sections, steps + 1)):
        yield from combinations(range(steps), turns)


def paper_algorithm(
    root: Array, target: Array, sections: int, tolerance: float, max_iterations: int
) -> Solution:
    """Run Algorithm 1: Fletcher-Reeves steps from zero, each projected on the constraint.

    The gradient follows the conjugate-gradient recurrence, which reproduces the printed tables.
    Recomputed at the projected point instead, it can diverge.
    """
    coefficients = np.zeros(len(target))
    direction = np.zeros(len(target))
    previous = np.inf
    descent = root.T @ target
    for iteration in range(1, max_iterations + 1):
        direction = descent + (descent @ descent) / previous * direction
        previous = float(descent @ descent)
        image = root @ direction
        if not image.any():
            return Solution(coefficients, "approximate", iteration)
        step = (descent @ direction) / (image @ image)
        descent = descent - step * (root.T @ image)
        old = coefficients
        coefficients = fit_sections(old + step * direction, np.ones(len(target)), sections)
        if np.linalg.norm(coefficients - old) <= tolerance * np.linalg.norm(coefficients):
            return Solution(coefficients, "approximate", iteration)
    return Solution(coefficients, "approximate", max_iterations, converged=False)


def _neighbours(turns: tuple[int, ...], steps: int, sections: int) -> Iterator[tuple[int, ...]]:
    """Move one turning point anywhere, or a pair of them to make a new short section."""
    for kept in combinations(turns, max(len(turns) - 1, 0)):
        yield from (tuple(sorted((*kept, place))) for place in range(steps + 1))
    room = [turns] if len(turns) + 2 < sections else combinations(turns, max(len(turns) - 2, 0))
    for kept in room if sections > 2 else ():
        yield from (tuple(sorted((*kept, place, place + 1))) for place in range(steps))
    if len(turns) + 1 < sections:
        yield from (tuple(sorted((*turns, place))) for place in range(steps))


def best_solution(
    root: Array, target: Array, sections: int, tolerance: float, max_iterations: int
) -> Solution:
    """Enumerate the turning points if they are few; otherwise improve several starts locally."""
    cones = Cones(root, target)
    steps = len(target) - 1
    free = np.linalg.solve(root, target)
    if len(turning_points(free, 1.0)) < sections:
        return Solution(free, "global")
    if sum(math.comb(steps, turns) for turns in range(sections)) <= MOST_ENUMERATED:
        return Solution(
            cones.solve(min(_patterns(steps, sections), key=lambda t: cones.solve(t)[0]))[1],
            "global",
        )

    costs: dict[tuple[int, ...], float] = {}

    def cost(turns: tuple[int, ...]) -> float:
        if turns not in costs:
            costs[turns] = cones.solve(turns)[0]
        return costs[turns]

    # Algorithm 1's answer lies in its own start's cone, so the result cannot be worse.
    starts = [
        paper_algorithm(root, target, sections, each, max_iterations).coefficients
        for each in (tolerance, 1e-3)
    ]
    for start in [*starts, fit_sections(free, np.ones(len(free)), sections)]:
        turns = tuple(turning_points(start, 1.0).tolist())
        while cost(turns) > cost(better := min(_neighbours(turns, steps, sections), key=cost)):
            turns = better
    return Solution(cones.solve(min(costs, key=cost))[1], "local")

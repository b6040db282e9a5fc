"""Tilt increments d as little as gives their contrasts A d the targets b.

    d' = d (1 + M A' lambda),    (A D M A') lambda = b - A d,

where M says how free each increment is. That system is banded, but for a few rows. If a tilt would
make an increment negative, it is cut short and repeated, so the result is always a valid curve.

Several curves are tilted at once, one in each lane. None depends on another.
"""

import math
from typing import NamedTuple

import numpy as np

from pymc_fssm.arrays import Array, Integers
from pymc_fssm.kernels.jit import allocating, kernel, routine
from pymc_fssm.kernels.lanes import anywhere, gather, number_type, scatter, where

# All are assumed. Saved results are evaluated with them, so they may not change.
_MOST_TILTS = 40
_LARGEST_TILT = 20.0  # by which one tilt may multiply or divide an increment
_RIDGE = 1e-11  # relative. It settles contrasts that repeat or contradict one another.

_WIDTH = (0,) * 8  # as many lanes as the widest registers have


class Rows(NamedTuple):
    """The weights A of the contrasts of P layouts, in order of where their supports stop."""

    number: Integers  # (P,), how many each has
    start: Integers  # (P, F), the first increment with a weight
    stop: Integers  # (P, F)
    offset: Integers  # (P, F), such that weights[offset + i] belongs to increment i
    weights: Array
    freedom: Array  # (P, n)


class Work(NamedTuple):
    """Work space for the curves of one layout. All but the first two fields hold lanes."""

    first: Integers  # (F,), the column at which each row of the system begins
    offset: Integers  # (F,), such that system[offset + g] is that row's column g
    system: Array  # its lower envelope
    solution: Array  # (F,)
    ridge: Array  # (F,)
    targets: Array  # (F,)
    increments: Array  # (n,)
    mobility: Array  # (n,), the diagonal of D M
    tilts: Array  # (n,)


@allocating
def work_for(rows: Rows, p: int) -> Work:
    """Allocate the work space for layout p."""
    count = rows.number[p]
    size = rows.freedom.shape[1]
    first = np.empty(count, np.int64)
    offset = np.empty(count, np.int64)
    cells = 0
    for f in range(count):
        first[f] = f
        while first[f] and rows.stop[p, first[f] - 1] > rows.start[p, f]:
            first[f] -= 1
        offset[f] = cells - first[f]
        cells += f + 1 - first[f]
    number = number_type(_WIDTH)
    return Work(
        first=first,
        offset=offset,
        system=np.empty(cells, number),
        solution=np.empty(count, number),
        ridge=np.empty(count, number),
        targets=np.empty(count, number),
        increments=np.empty(size, number),
        mobility=np.empty(size, number),
        tilts=np.empty(size, number),
    )


@routine
def _larger(one: float, other: float) -> float:
    return where(one > other, one, other)


@routine
def _assemble(rows: Rows, p: int, work: Work) -> None:
    """Write the lower envelope of A D M A', and the misses b - A d into `work.solution`."""
    weights = rows.weights
    for f in range(rows.number[p]):
        here = rows.offset[p, f]
        miss = work.targets[f]
        for i in range(rows.start[p, f], rows.stop[p, f]):
            miss -= weights[here + i] * work.increments[i]
        work.solution[f] = miss
        for g in range(work.first[f], f + 1):
            there = rows.offset[p, g]
            total = 0.0
            for i in range(max(rows.start[p, f], rows.start[p, g]), rows.stop[p, g]):
                total += weights[here + i] * weights[there + i] * work.mobility[i]
            work.system[work.offset[f] + g] = total


@routine
def _solve(work: Work) -> None:
    """Solve the system in place, by Cholesky's method within its envelope."""
    system = work.system
    solution = work.solution
    for f in range(solution.size):
        here = work.offset[f]
        for g in range(work.first[f], f + 1):
            there = work.offset[g]
            total = system[here + g]
            for k in range(max(work.first[f], work.first[g]), g):
                total -= system[here + k] * system[there + k]
            if g < f:
                system[here + g] = total * system[there + g]
                solution[f] -= system[here + g] * solution[g]
            else:  # the diagonal holds reciprocals
                system[here + f] = 1.0 / math.sqrt(_larger(total, 0.0) + work.ridge[f])
        solution[f] *= system[here + f]
    for f in range(solution.size - 1, -1, -1):
        here = work.offset[f]
        solution[f] *= system[here + f]
        for g in range(work.first[f], f):
            solution[g] -= system[here + g] * solution[f]


@routine
def _tilt(rows: Rows, p: int, work: Work) -> None:
    """Change `work.increments`, so that their contrasts are `work.targets`."""
    increments = work.increments
    cut = 1.0 + 0.0 * increments[0]  # positive in the lanes whose last tilt was cut short
    for done in range(_MOST_TILTS):
        for i in range(increments.size):
            work.mobility[i] = rows.freedom[p, i] * increments[i] * increments[i]
            work.tilts[i] = 0.0
        _assemble(rows, p, work)
        for f in range(rows.number[p]):
            # It fades more slowly than the increments of a contrast that cannot be met.
            faded = 0.1 * work.ridge[f] if done else 1e-300
            work.ridge[f] = _larger(_RIDGE * work.system[work.offset[f] + f], faded)
        _solve(work)
        for f in range(rows.number[p]):
            for i in range(rows.start[p, f], rows.stop[p, f]):
                work.tilts[i] += rows.weights[rows.offset[p, f] + i] * work.solution[f]
        is_moving = cut > 0.0
        cut = 0.0 * cut
        for i in range(increments.size):
            factor = where(is_moving, 1.0 + work.tilts[i] * rows.freedom[p, i] * increments[i], 1.0)
            allowed = where(factor < 1.0 / _LARGEST_TILT, 1.0 / _LARGEST_TILT, factor)
            allowed = where(allowed > _LARGEST_TILT, _LARGEST_TILT, allowed)
            cut = _larger(abs(allowed - factor), cut)
            increments[i] *= allowed
        if not anywhere(cut > 0.0):
            return


@routine
def tilt(increments: Array, targets: Array, rows: Rows, p: int, work: Work) -> None:
    """Tilt `increments` (C, n) of layout p in place, to meet `targets` (C, F)."""
    for first in range(0, increments.shape[0], len(_WIDTH)):
        batch = slice(first, first + len(_WIDTH))
        for i in range(work.increments.size):
            work.increments[i] = gather(increments[batch, i], _WIDTH)
        for f in range(work.targets.size):
            work.targets[f] = gather(targets[batch, f], _WIDTH)
        _tilt(rows, p, work)
        for i in range(work.increments.size):
            scatter(work.increments[i], increments[batch, i], _WIDTH)


@kernel
def tilted(increments: Array, targets: Array, rows: Rows) -> Array:
    """Return `increments` (T, n) of the first layout, tilted to meet `targets` (T, F)."""
    result = increments.copy()
    tilt(result, targets, rows, 0, work_for(rows, 0))
    return result

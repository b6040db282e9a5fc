"""Draw the increments of quantile functions that meet their period's figures exactly.

A draw starts from the period's typical increments, with an error that is linear in the logs:

    d = typical exp(scale root z + slopes (features(c) - centre)),

for standard normals z, and the points c at which the model follows the curve through time. Its
contrasts A d then miss their targets b only to second order. The least tilt that meets them is

    d' = d (1 + M A' lambda),    (A D M A') lambda = b - A d,

where M says how free each increment is. That system is banded, but for a few rows. If a tilt would
make an increment negative, it is cut short and repeated, so every draw is a valid curve.
"""

import math
from typing import Any, NamedTuple

import numpy as np

from pymc_fssm.arrays import Array, Flags, Integers
from pymc_fssm.kernels.jit import allocating, kernel, routine

# All are assumed. Saved results are evaluated with them, so they may not change.
# A poorest group with no income at all would make every measure on logs infinite.
LEAST_INCOME = 1e-5
LEAST_RISE = 1e-7  # from a group's mean to the next, relative to the overall mean
FEATURE_OFFSET = 2e-3  # added to a rise before its log is taken, since it may be 0
_LEFT_TO_POOREST = 0.1  # of their incomes
_FLOOR_PART = 0.15  # so many fewer people are raised to a floor than are lowered
_MOST_TILTS = 40
_LARGEST_TILT = 20.0  # by which one tilt may multiply or divide an increment
LARGEST_ERROR = 12.0  # in the log of an increment, so that no normals make it overflow
_RIDGE = 1e-11  # relative. It settles contrasts that repeat or contradict one another.
_LEAST_TARGET = 0.05  # of its typical value, however far rounding moves a contrast


class Rows(NamedTuple):
    """The weights A of the contrasts of P layouts, in order of where their supports stop."""

    number: Integers  # (P,), how many each has
    start: Integers  # (P, F), the first increment with a weight
    stop: Integers  # (P, F)
    offset: Integers  # (P, F), such that weights[offset + i] belongs to increment i
    weights: Array
    freedom: Array  # (P, n)


class Plan(NamedTuple):
    """How the curves of T periods are drawn, on P layouts that are padded to n increments.

    The errors have n columns for the increments, and then F for the contrasts.
    """

    widths: Array  # (K + 1,), of the groups between the points
    layout: Integers  # (T,)
    typical: Array  # (T, n)
    ceiling: Array  # (T, n), the largest errors
    contrasts: Array  # (T, F), of the typical increments
    centre: Array  # (T, K + 2)
    scale: Array  # (T,)
    persistent_root: Array  # (P, N, n + F)
    transitory_root: Array  # (P, H, n + F)
    slopes: Array  # (P, K + 2, n + F)
    first_rise: Integers  # (P,): from here on the rises of c are the targets; -1 if they are not
    has_debts: Flags  # (P,)
    poorest: Array  # (P, 2), the usual and the largest fraction that `_reshape_poorest` takes
    mean_weights: Array  # (P, n)


class _Work(NamedTuple):
    """Work space for one curve."""

    system: Array  # (F, F)
    first: Integers  # (F,), where each of its rows begins
    solution: Array  # (F,)
    ridge: Array  # (F,)
    mobility: Array  # (n,), the diagonal of D M
    tilts: Array  # (n,)


@allocating
def _work_for(rows: Rows) -> _Work:
    count = rows.start.shape[1]
    size = rows.freedom.shape[1]
    first = np.empty(count, np.int64)
    system = np.empty((count, count))
    return _Work(system, first, np.empty(count), np.empty(count), np.empty(size), np.empty(size))


@routine
def _find_envelope(rows: Rows, p: int, first: Integers) -> None:
    for f in range(rows.number[p]):
        first[f] = f
        while first[f] and rows.stop[p, first[f] - 1] > rows.start[p, f]:
            first[f] -= 1


@routine
def _assemble(increments: Array, targets: Array, rows: Rows, p: int, work: _Work) -> None:
    """Write the lower envelope of A D M A', and the misses b - A d into `work.solution`."""
    weights = rows.weights
    for f in range(rows.number[p]):
        here = rows.offset[p, f]
        miss = targets[f]
        for i in range(rows.start[p, f], rows.stop[p, f]):
            miss -= weights[here + i] * increments[i]
        work.solution[f] = miss
        for g in range(work.first[f], f + 1):
            there = rows.offset[p, g]
            total = 0.0
            for i in range(max(rows.start[p, f], rows.start[p, g]), rows.stop[p, g]):
                total += weights[here + i] * weights[there + i] * work.mobility[i]
            work.system[f, g] = total


@routine
def _solve(count: int, work: _Work) -> None:
    """Solve the system in place, by Cholesky's method within its envelope."""
    system = work.system
    solution = work.solution
    for f in range(count):
        for g in range(work.first[f], f + 1):
            total = system[f, g]
            for k in range(max(work.first[f], work.first[g]), g):
                total -= system[f, k] * system[g, k]
            if g < f:
                system[f, g] = total * system[g, g]
                solution[f] -= system[f, g] * solution[g]
            else:  # the diagonal holds reciprocals
                system[f, f] = 1.0 / math.sqrt(max(total, 0.0) + work.ridge[f])
        solution[f] *= system[f, f]
    for f in range(count - 1, -1, -1):
        solution[f] *= system[f, f]
        for g in range(work.first[f], f):
            solution[g] -= system[f, g] * solution[f]


@routine
def _tilt(increments: Array, targets: Array, rows: Rows, p: int, work: _Work) -> None:
    """Change `increments` in place, so that their contrasts are the `targets`."""
    count = rows.number[p]
    for done in range(_MOST_TILTS):
        for i in range(increments.size):
            work.mobility[i] = rows.freedom[p, i] * increments[i] ** 2
            work.tilts[i] = 0.0
        _assemble(increments, targets, rows, p, work)
        for f in range(count):
            # It fades more slowly than the increments of a contrast that cannot be met.
            faded = 0.1 * work.ridge[f] if done else 1e-300
            work.ridge[f] = max(_RIDGE * work.system[f, f], faded)
        _solve(count, work)
        for f in range(count):
            for i in range(rows.start[p, f], rows.stop[p, f]):
                work.tilts[i] += rows.weights[rows.offset[p, f] + i] * work.solution[f]
        is_cut = False
        for i in range(increments.size):
            factor = 1.0 + work.tilts[i] * rows.freedom[p, i] * increments[i]
            allowed = min(max(factor, 1.0 / _LARGEST_TILT), _LARGEST_TILT)
            is_cut |= allowed != factor
            increments[i] *= allowed
        if not is_cut:
            return


@kernel
def tilted(increments: Array, targets: Array, rows: Rows) -> Array:
    """Return `increments` (T, n) of the first layout, tilted to meet `targets` (T, F)."""
    work = _work_for(rows)
    _find_envelope(rows, 0, work.first)
    result = increments.copy()
    for t in range(result.shape[0]):
        _tilt(result[t], targets[t], rows, 0, work)
    return result


@routine
def find_rises(points: Array, widths: Array, has_debts: bool, rises: Array, sizes: Array) -> None:
    """Write the poorest group's mean, the K rises to each next, and the richest group's mean.

    Neighbours that are out of order are pooled. `sizes` (2, K + 1) is work space.
    """
    pools = 0
    below = 0.0
    for g in range(widths.size):
        above = points[g] if g < points.size else 1.0
        rises[pools] = (above - below) / widths[g]
        sizes[0, pools] = widths[g]
        sizes[1, pools] = g
        below = above
        while pools and rises[pools - 1] > rises[pools]:
            total = rises[pools - 1] * sizes[0, pools - 1] + rises[pools] * sizes[0, pools]
            pools -= 1
            sizes[0, pools] += sizes[0, pools + 1]
            rises[pools] = total / sizes[0, pools]
        pools += 1
    for g in range(widths.size - 1, -1, -1):
        if sizes[1, pools - 1] > g:
            pools -= 1
        rises[g] = rises[pools - 1] if has_debts else max(rises[pools - 1], 0.0)
    rises[widths.size] = rises[widths.size - 1]
    for g in range(widths.size - 1, 0, -1):
        rises[g] = max(rises[g] - rises[g - 1], LEAST_RISE)
    rises[0] = max(rises[0], LEAST_INCOME)


@kernel
def rises_of(points: Array, widths: Array, has_debts: bool) -> Array:
    """Do as `find_rises` does for each row of `points` (T, K); returns (T, K + 2)."""
    rises = np.empty((points.shape[0], widths.size + 1))
    sizes = np.empty((2, widths.size))
    for t in range(points.shape[0]):
        find_rises(points[t], widths, has_debts, rises[t], sizes)
    return rises


@routine
def _add_errors(errors: Array, factor: float, direction: Array) -> None:
    for i in range(errors.size):
        errors[i] += factor * direction[i]


@routine
def _dot(first: Array, second: Array) -> float:
    total = 0.0
    for i in range(first.size):
        total += first[i] * second[i]
    return total


@routine
def _start(plan: Plan, t: int, rises: Array, errors: Array, increments: Array) -> None:
    """Write a draw's increments before the tilt, and turn the contrasts' `errors` into targets."""
    p = plan.layout[t]
    size = increments.size
    first = plan.first_rise[p]
    if first < 0:
        # Rounding is added, and not multiplied, so that it cancels from a sum of contrasts.
        for i in range(size, errors.size):
            errors[i] = math.log(max(1.0 + errors[i], _LEAST_TARGET))
    for k in range(rises.size):
        move = math.log(rises[k] + FEATURE_OFFSET) - plan.centre[t, k]
        _add_errors(errors, move, plan.slopes[p, k])
    for i in range(size):
        error = min(max(errors[i], -LARGEST_ERROR), plan.ceiling[t, i])
        increments[i] = plan.typical[t, i] * math.exp(error)
    for f in range(errors.size - size):
        if first < 0:
            errors[size + f] = plan.contrasts[t, f] * math.exp(errors[size + f])
        else:
            errors[size + f] = rises[min(first + f, rises.size - 1)]


@routine
def _reshape_poorest(increments: Array, normal: float, plan: Plan, p: int) -> None:
    """Give the very poorest next to nothing, or for a negative `normal` the income of the next.

    Surveys of income find some such households, and a sample has a lowest income. Either changes
    a few ranks by much, which no normal distribution of the log increments does.
    """
    fraction = plan.poorest[p, 0] * normal * normal * (1.0 if normal > 0.0 else _FLOOR_PART)
    fraction = min(fraction, plan.poorest[p, 1])
    if fraction < 1e-30:
        return
    income = 0.0
    lowered = 0.0
    for i in range(increments.size):
        rank = 1.0 - plan.mean_weights[p, i]
        taken = 1.0 / (1.0 + (rank / fraction) ** 4)
        if normal > 0.0:
            income += increments[i]
            loss = (1.0 - _LEFT_TO_POOREST) * taken * income
            increments[i] += lowered - loss
            lowered = loss
        elif i:
            increments[0] += taken * increments[i]
            increments[i] *= 1.0 - taken
        if taken < 1e-4:
            break


@kernel
def draw(
    points: Array, persistent: Array, transitory: Array, periods: Integers, plan: Plan, rows: Rows
) -> Array:
    """Return S draws of the increments (S, T, n) of these `periods` (T,).

    Their `points` are (S, T, K), and their normals `persistent` (S, N) and `transitory` (S, T, H).
    The first increment is the lowest income, with debts too.
    """
    size = plan.typical.shape[1]
    result = np.empty((points.shape[0], periods.size, size))
    work = _work_for(rows)
    errors = np.empty(plan.slopes.shape[2])
    rises = np.empty(plan.widths.size + 1)
    sizes = np.empty((2, plan.widths.size))
    lasting = np.empty((0, 0))
    p = -1
    for column in range(periods.size):
        t = periods[column]
        if plan.layout[t] != p:
            p = plan.layout[t]
            lasting = persistent @ plan.persistent_root[p]
            _find_envelope(rows, p, work.first)
        for s in range(points.shape[0]):
            for i in range(errors.size):
                errors[i] = plan.scale[t] * lasting[s, i]
            for h in range(transitory.shape[2]):
                factor = plan.scale[t] * transitory[s, column, h]
                _add_errors(errors, factor, plan.transitory_root[p, h])
            increments = result[s, column]
            find_rises(points[s, column], plan.widths, plan.has_debts[p], rises, sizes)
            _start(plan, t, rises, errors, increments)
            _reshape_poorest(increments, persistent[s, -1], plan, p)
            _tilt(increments, errors[size:], rows, p, work)
            if plan.has_debts[p]:
                increments[0] -= _dot(plan.mean_weights[p, 1:], increments[1:])
    return result


_PLAN_FIELDS = len(Plan._fields)


@kernel
def evaluate(
    points: Array, persistent: Array, transitory: Array, periods: Integers, readout: Array,
    *fields: Any,
) -> Array:  # fmt: skip
    """Draw as `draw` does, from the `fields` of a plan and its rows, and read the curves out.

    `readout` (P, O + 1, n) has the weights of O figures and then of the mean. Returns those,
    (S, T, O + 1), with the figures relative to the mean.
    """
    plan = Plan(*fields[:_PLAN_FIELDS])
    drawn = draw(points, persistent.copy(), transitory, periods, plan, Rows(*fields[_PLAN_FIELDS:]))
    found = np.empty((drawn.shape[0], periods.size, readout.shape[1]))
    for column in range(periods.size):
        weights = readout[plan.layout[periods[column]]]
        for s in range(drawn.shape[0]):
            mean = _dot(weights[-1], drawn[s, column])
            found[s, column, -1] = mean
            for o in range(found.shape[2] - 1):
                found[s, column, o] = _dot(weights[o], drawn[s, column]) / mean
    return found

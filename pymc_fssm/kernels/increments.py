"""Draw the increments of quantile functions that meet their period's figures exactly.

A draw starts from the period's typical increments, with an error that is linear in the logs:

    d = typical exp(scale root z + slopes (features(c) - centre)),

for standard normals z, and the points c at which the model follows the curve through time. Its
contrasts then miss their targets only to second order, and `kernels.tilting` makes that up.
"""

import math
from typing import Any, NamedTuple

import numpy as np

from pymc_fssm.arrays import Array, Flags, Integers
from pymc_fssm.kernels.exponential import exponentiate
from pymc_fssm.kernels.jit import allocating, kernel, routine
from pymc_fssm.kernels.tilting import Rows, Work, tilt, work_for

# All are assumed. Saved results are evaluated with them, so they may not change.
# A poorest group with no income at all would make every measure on logs infinite.
LEAST_INCOME = 1e-5
LEAST_RISE = 1e-7  # from a group's mean to the next, relative to the overall mean
_SPILL = 1.2e-3  # of a cell, a little more than the layouts' thinnest part of one
_WIDEST_CELL = 0.025  # of the population
FEATURE_OFFSET = 2e-3  # added to a rise before its log is taken, since it may be 0
_LEFT_TO_POOREST = 0.1  # of their incomes
_FLOOR_PART = 0.15  # so many fewer people are raised to a floor than are lowered
LARGEST_ERROR = 12.0  # in the log of an increment, so that no normals make it overflow
_LEAST_TARGET = 0.05  # of its typical value, however far rounding moves a contrast

_BLOCK = 128  # cells that are drawn together; assumed to stay in the processor's cache


class Plan(NamedTuple):
    """How the curves of T periods are drawn, on P layouts that are padded to n increments.

    The errors have n columns for the increments. If any `first_rise` is -1, F more follow, for the
    contrasts.
    """

    widths: Array  # (K + 1,), of the groups between the points
    layout: Integers  # (T,)
    typical: Array  # (T, n)
    ceiling: Array  # (T, n), the largest errors
    centre: Array  # (T, K + 2)
    scale: Array  # (T,)
    persistent_root: Array  # (P, N, n + F)
    transitory_root: Array  # (P, H, n + F)
    slopes: Array  # (P, K + 2, n)
    first_rise: Integers  # (P,): from here on the rises of c are the targets; -1 if they are not
    has_debts: Flags  # (P,)
    poorest: Array  # (P, 2), the usual and the largest fraction that `_reshape_poorest` takes
    mean_weights: Array  # (P, n)
    gini_weights: Array  # (P, n)


class _Draws(NamedTuple):
    """What `evaluate` is given of S draws in T periods."""

    points: Array  # (S, T, K)
    persistent: Array  # (S, N)
    transitory: Array  # (S, T, H)
    periods: Integers  # (T,)


class _Block(NamedTuple):
    """Work space for C cells, each of which is one draw of one period."""

    transitory: Array  # (C, H)
    rises: Array  # (C, K + 2)
    moves: Array  # (C, K + 2), of the features from their centre
    lasting: Array  # (C, n + F), the errors from the persistent normals, a row a draw
    errors: Array  # (C, n + F), those from the transitory ones
    responses: Array  # (C, n), to the moves
    increments: Array  # (C, n)
    targets: Array  # (C, F)
    logs: Array  # (n,)
    sizes: Array  # (2, K + 1), for `find_rises`


@allocating
def _new_block(cells: int, plan: Plan, rows: Rows) -> _Block:
    _, features, size = plan.slopes.shape
    errors = plan.persistent_root.shape[2]
    return _Block(
        transitory=np.empty((cells, plan.transitory_root.shape[1])),
        rises=np.empty((cells, features)),
        moves=np.empty((cells, features)),
        lasting=np.empty((cells, errors)),
        errors=np.empty((cells, errors)),
        responses=np.empty((cells, size)),
        increments=np.empty((cells, size)),
        targets=np.empty((cells, rows.start.shape[1])),
        logs=np.empty(size),
        sizes=np.empty((2, plan.widths.size)),
    )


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
    # Even the steepest step reaches a little way into the next group, so a tie cannot follow it.
    for g in range(2, widths.size):
        spill = _SPILL * min(_WIDEST_CELL / widths[g - 1], 1.0)
        shortfall = max(spill * rises[g - 1] - rises[g], 0.0)
        rises[g - 1] -= shortfall
        rises[g] += shortfall


@kernel
def rises_of(points: Array, widths: Array, has_debts: bool) -> Array:
    """Do as `find_rises` does for each row of `points` (T, K); returns (T, K + 2)."""
    rises = np.empty((points.shape[0], widths.size + 1))
    sizes = np.empty((2, widths.size))
    for t in range(points.shape[0]):
        find_rises(points[t], widths, has_debts, rises[t], sizes)
    return rises


@routine
def _describe(
    cell: int, points: Array, transitory: Array, t: int, plan: Plan, block: _Block
) -> None:
    """Write what one draw of period t has to itself, from its `points` (K,) and normals (H,)."""
    rises = block.rises[cell]
    find_rises(points, plan.widths, plan.has_debts[plan.layout[t]], rises, block.sizes)
    for k in range(rises.size):
        block.moves[cell, k] = math.log(rises[k] + FEATURE_OFFSET) - plan.centre[t, k]
    for h in range(transitory.size):
        block.transitory[cell, h] = transitory[h]


@routine
def _moved_typical(logs: Array, t: int, plan: Plan, block: _Block, out: Array) -> None:
    """Write period t's typical increments (n,), with their `logs` moved by so much."""
    for i in range(out.size):
        block.logs[i] = min(max(logs[i], -LARGEST_ERROR), plan.ceiling[t, i])
    exponentiate(block.logs, out)
    for i in range(out.size):
        out[i] *= plan.typical[t, i]


@routine
def _find_targets(cell: int, t: int, plan: Plan, rows: Rows, block: _Block) -> None:
    """Write the targets of a draw's contrasts: its points' rises, or else its amounts."""
    p = plan.layout[t]
    targets = block.targets[cell]
    if plan.first_rise[p] >= 0:
        rises = block.rises[cell]
        for f in range(targets.size):
            targets[f] = rises[min(plan.first_rise[p] + f, rises.size - 1)]
        return
    # In a gap the points may be far from the centre, where no contrast is linear in them.
    moved = block.increments[cell]
    _moved_typical(block.responses[cell], t, plan, block, moved)
    for f in range(rows.number[p]):
        contrast = 0.0
        for i in range(rows.start[p, f], rows.stop[p, f]):
            contrast += rows.weights[rows.offset[p, f] + i] * moved[i]
        # Rounding is added, and not multiplied, so that it cancels from a sum of contrasts.
        targets[f] = contrast * max(1.0 + block.errors[cell, moved.size + f], _LEAST_TARGET)


@routine
def _start(cell: int, lasting: Array, t: int, plan: Plan, rows: Rows, block: _Block) -> None:
    """Write a draw's increments before the tilt, and the targets of its contrasts."""
    errors = block.errors[cell]
    responses = block.responses[cell]
    scale = plan.scale[t]
    for i in range(errors.size):
        errors[i] = scale * (errors[i] + lasting[i])
    _find_targets(cell, t, plan, rows, block)
    for i in range(responses.size):
        responses[i] += errors[i]
    _moved_typical(responses, t, plan, block, block.increments[cell])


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


@routine
def _put_lowest_income_first(increments: Array, mean_weights: Array) -> None:
    """With debts the first increment is the mean while a curve is drawn."""
    for i in range(1, increments.size):
        increments[0] -= mean_weights[i] * increments[i]


@allocating
def _draw_block(
    draws: Integers, columns: Integers, given: _Draws, plan: Plan, rows: Rows, block: _Block,
    work: Work,
) -> Array:  # fmt: skip
    """Return the increments (C, n) of rising `draws` (C,), in `columns` (C,) of one layout."""
    count = draws.size
    p = plan.layout[given.periods[columns[0]]]
    for cell in range(count):
        s = draws[cell]
        column = columns[cell]
        t = given.periods[column]
        _describe(cell, given.points[s, column], given.transitory[s, column], t, plan, block)
    persistent = given.persistent[draws[0] : draws[-1] + 1]
    np.dot(persistent, plan.persistent_root[p], block.lasting[: len(persistent)])
    np.dot(block.transitory[:count], plan.transitory_root[p], block.errors[:count])
    np.dot(block.moves[:count], plan.slopes[p], block.responses[:count])
    increments = block.increments[:count]
    for cell in range(count):
        lasting = block.lasting[draws[cell] - draws[0]]
        _start(cell, lasting, given.periods[columns[cell]], plan, rows, block)
        _reshape_poorest(increments[cell], given.persistent[draws[cell], -1], plan, p)
    tilt(increments, block.targets[:count], rows, p, work)
    if plan.has_debts[p]:
        for cell in range(count):
            _put_lowest_income_first(increments[cell], plan.mean_weights[p])
    return increments


@routine
def _accumulate(increments: Array, plan: Plan, p: int, incomes: Array, totals: Array) -> float:
    """Write the running sums (n,) of the increments, and of their parts in the mean.

    Returns the Gini times the mean.
    """
    income = total = spread = 0.0
    for i in range(increments.size):
        income += increments[i]
        total += increments[i] * plan.mean_weights[p, i]
        spread += increments[i] * plan.gini_weights[p, i]
        incomes[i] = income
        totals[i] = total
    return spread


@routine
def _read_out(
    increments: Array, readout: Array, plan: Plan, p: int, sums: Array, out: Array
) -> None:
    """Write one curve's figures, as `evaluate` returns them. `sums` (2, n) is work space."""
    incomes, totals = sums[0], sums[1]
    spread = _accumulate(increments, plan, p, incomes, totals)
    inverse = 1.0 / totals[-1]
    out[-1] = totals[-1]
    if not readout.size:
        for i in range(incomes.size):
            out[i] = incomes[i] * inverse
        return
    out[-2] = spread * inverse
    for o in range(readout.shape[1]):
        cell, rest, part = int(readout[p, o, 0]), readout[p, o, 1], readout[p, o, 2]
        out[o] = (totals[cell] - rest * incomes[cell] + part * increments[cell + 1]) * inverse


@routine
def _end_of_layout(first: int, periods: Integers, plan: Plan) -> int:
    """Return where the run of `periods` ends that share their layout with the `first`."""
    end = first + 1
    while end < periods.size and plan.layout[periods[end]] == plan.layout[periods[first]]:
        end += 1
    return end


_PLAN_FIELDS = len(Plan._fields)


@kernel
def evaluate(
    points: Array, persistent: Array, transitory: Array, periods: Integers, readout: Array,
    *fields: Any,
) -> Array:  # fmt: skip
    """Draw S curves in each of these `periods` (T,), from the `fields` of a plan and its rows.

    Their `points` are (S, T, K), and their normals `persistent` (S, N) and `transitory` (S, T, H).
    `readout` (P, O, 3) has each layout's `QuantileFunctions.lorenz_terms` of O points. Returns the
    curves there, the Gini and the mean, (S, T, O + 2). If `readout` is empty, it returns the
    relative incomes at the n nodes, and the mean.
    """
    plan = Plan(*fields[:_PLAN_FIELDS])
    rows = Rows(*fields[_PLAN_FIELDS:])
    given = _Draws(points, np.ascontiguousarray(persistent), transitory, periods)
    count = points.shape[0]
    size = plan.typical.shape[1]
    found = np.empty((count, periods.size, readout.shape[1] + 2 if readout.size else size + 1))
    sums = np.empty((2, size))
    block = _new_block(min(count * periods.size, _BLOCK), plan, rows)
    draws = np.empty(_BLOCK, np.int64)
    columns = np.empty(_BLOCK, np.int64)
    first = 0
    while first < periods.size:
        end = _end_of_layout(first, periods, plan)
        p = plan.layout[periods[first]]
        work = work_for(rows, p)
        for begin in range(0, count * (end - first), _BLOCK):
            cells = min(count * (end - first) - begin, _BLOCK)
            for cell in range(cells):
                draws[cell] = (begin + cell) // (end - first)
                columns[cell] = first + (begin + cell) % (end - first)
            drawn = _draw_block(draws[:cells], columns[:cells], given, plan, rows, block, work)
            for cell in range(cells):
                _read_out(drawn[cell], readout, plan, p, sums, found[draws[cell], columns[cell]])
        first = end
    return found

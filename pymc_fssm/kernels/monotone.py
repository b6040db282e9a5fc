"""Least-squares fits with monotone sections.

A best fit splits the data into disjoint runs, each fitted monotonically by itself: however two
neighbouring runs meet, the step between them continues one of the two.
"""

import numpy as np

from pymc_fssm.arrays import Array, Integers
from pymc_fssm.kernels.jit import kernel, routine


@routine
def _pool(value: float, weight: float, means: Array, masses: Array, top: int) -> tuple[int, float]:
    """Push a value on a stack of rising block means; return its new height and the added cost."""
    cost = 0.0
    while top > 0 and means[top - 1] > value:
        top -= 1
        gap = means[top] - value
        total = masses[top] + weight
        share = masses[top] / total
        cost += share * weight * gap * gap
        value = value + share * gap
        weight = total
    means[top] = value
    masses[top] = weight
    return top + 1, cost


@kernel
def isotonic(values: Array, weights: Array) -> Array:
    """Return the best non-decreasing fit to `values` (n,), by pooling adjacent violators."""
    size = values.size
    means = np.empty(size)
    masses = np.empty(size)
    ends = np.empty(size, np.int64)
    top = 0
    for i in range(size):
        top, _ = _pool(values[i], weights[i], means, masses, top)
        ends[top - 1] = i
    fit = np.empty(size)
    block = 0
    for i in range(size):
        block += i > ends[block]
        fit[i] = means[block]
    return fit


@kernel
def isotonic_rows(values: Array, weights: Array) -> Array:
    """Fit each row of `values` (T, n) by a non-decreasing one, with `weights` (n,)."""
    fit = np.empty(values.shape)
    for t in range(values.shape[0]):
        row = isotonic(values[t].copy(), weights)
        for i in range(row.size):
            fit[t, i] = row[i]
    return fit


@kernel
def best_runs(values: Array, weights: Array, sections: int) -> Integers:
    """Split `values` (n,) into runs that rise and fall in turn; return their limits (k + 1,).

    ``cost[m, i]`` is the least cost of the first i values in m runs. Time is O(k n^2) at worst
    and memory O(k n).
    """
    size = values.size
    cost = np.full((sections + 1, size + 1), np.inf)
    origin = np.zeros((sections + 1, size + 1), np.int64)
    means = np.empty(size)
    masses = np.empty(size)
    cost[0, 0] = 0.0
    for m in range(1, sections + 1):
        sign = 1.0 if m % 2 else -1.0
        for i in range(size + 1):  # the run may be empty
            cost[m, i] = cost[m - 1, i]
            origin[m, i] = i
        for start in range(size if m > 1 else 1):
            # A turning point is a local extreme of the data, and can begin its run.
            level = sign * values[start]
            before = values[max(start - 1, 0)]
            after = values[min(start + 1, size - 1)]
            if start > 0 and (level > sign * before or level > sign * after):
                continue
            total = cost[m - 1, start]
            top = 0
            for i in range(start, size):
                top, added = _pool(sign * values[i], weights[i], means, masses, top)
                total += added
                if total < cost[m, i + 1]:
                    cost[m, i + 1] = total
                    origin[m, i + 1] = start
                elif total > cost[m - 1, i + 1]:
                    break  # starting afresh here is cheaper, now and for every later end
    limits = np.empty(sections + 1, np.int64)
    limits[sections] = size
    for m in range(sections, 0, -1):
        limits[m - 1] = origin[m, limits[m]]
    return limits


@kernel
def fit_sections(values: Array, weights: Array, sections: int) -> Array:
    """Return the best fit to `values` (n,) with at most `sections` sections, rising first."""
    limits = best_runs(values, weights, sections)
    fit = np.empty(values.size)
    for m in range(sections):
        start = limits[m]
        sign = -1.0 if m % 2 else 1.0
        run = isotonic(sign * values[start : limits[m + 1]], weights[start : limits[m + 1]])
        for i in range(run.size):
            fit[start + i] = sign * run[i]
    return fit

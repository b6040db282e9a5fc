"""`piecewise_monotone` beside a plain dynamic programme on scipy's isotonic regression."""

import time
import timeit

import numpy as np
from scipy.optimize import isotonic_regression

from examples.common import show
from pymc_fssm.lags import piecewise_monotone

SECTIONS = 5


def run_cost(values, rising):
    return ((isotonic_regression(values, increasing=rising).x - values) ** 2).sum()


def plain_programme(values):
    """Return the least sum of squares; each run's cost is computed once for each direction."""
    size = len(values)
    best = np.full((SECTIONS + 1, size + 1), np.inf)
    best[:, 0] = 0
    for end in range(1, size + 1):
        costs = [
            [run_cost(values[start:end], rising) for start in range(end)]
            for rising in (False, True)
        ]
        for m in range(1, SECTIONS + 1):
            best[m, end] = min(best[m - 1, end], (best[m - 1, :end] + costs[m % 2]).min())
    return best[SECTIONS, size]


def race():
    rng, rows = np.random.default_rng(0), []
    for size in (1_000, 10_000):
        values = np.sin(np.linspace(0, 5 * np.pi, size)) + 0.3 * rng.standard_normal(size)
        fit = piecewise_monotone(values, SECTIONS)
        ours = min(timeit.repeat(lambda: piecewise_monotone(values, SECTIONS), number=1, repeat=3))  # noqa: B023
        started = time.perf_counter()
        if size <= 1_000:
            np.testing.assert_allclose(plain_programme(values), fit.rss)
            peer, how = time.perf_counter() - started, "whole"
        else:  # the whole would take hours, so time a random sample of its runs
            for start, end in np.sort(rng.integers(size, size=(20_000, 2))):
                run_cost(values[start : end + 1], start % 2 == 0)
            peer, how = (
                (time.perf_counter() - started) / 20_000 * size * (size + 1),
                "from 20,000 runs",
            )
        rows.append(
            {"n": size, "ours s": ours, "plain s": peer, "plain timed": how, "ratio": peer / ours}
        )
    show(f"At most {SECTIONS} sections", rows)

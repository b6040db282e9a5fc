"""Tables of very many groups."""

import resource

import numpy as np
from scipy import stats

import pymc_fssm as fs
from examples.benchmarks.timed_jobs import timed
from examples.common import show


def lognormal(groups, periods, seed=0):
    sigmas = 0.7 + 0.01 * np.random.default_rng(seed).standard_normal((periods, 1)).cumsum(axis=0)
    below = stats.norm.cdf(stats.norm.ppf(np.arange(groups + 1) / groups) - sigmas)
    return fs.LorenzData.from_shares(np.diff(below))


def scaling():
    rows = []
    for periods in (1, 150):
        fs.fit(lognormal(10, periods), draws=2, tune=2, progressbar=False)  # loads the kernels
    for groups, periods, draws, runs in (
        (100, 1, 1000, 5),
        (1000, 1, 1000, 5),
        (1000, 150, 100, 1),
    ):
        settings = {"draws": draws, "random_seed": 1, "progressbar": False}
        tables = [lognormal(groups, periods, seed) for seed in range(runs)]
        seconds = np.median([timed(fs.fit, table, **settings)[1] for table in tables])
        peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1e6
        rows.append(
            {"groups": groups, "periods": periods, "draws": draws, "CPU s": seconds, "GB": peak}
        )
    show("Lognormal shares, in four chains", rows, 3)

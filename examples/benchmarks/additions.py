"""What the level of income and the log-likelihood add to a fit, and what `combine` holds."""

import tracemalloc

import numpy as np
import pandas as pd

import pymc_fssm as fs
from examples.benchmarks.timed_jobs import timed
from examples.common import census, show
from examples.studies import sources

EVERY = 5  # of the World Bank's long series
REPEATS = 3
SETTINGS = {"random_seed": 1, "progressbar": False, "cores": 1}


def _seconds(function, *arguments, **options):
    return min(timed(function, *arguments, **options)[1] for _ in range(REPEATS))


def times():
    series = list(sources.by_series(sources.world_bank(), 10).values())[::EVERY]
    rows = []
    for surveys in series:
        shares = surveys[sources.DECILES]
        plain = fs.LorenzData.from_shares(shares)
        with_means = fs.LorenzData.from_shares(shares, mean=surveys["mean"])
        result = fs.fit(plain, **SETTINGS)
        rows.append(
            {
                "without a level": _seconds(fs.fit, plain, **SETTINGS),
                "with it": _seconds(fs.fit, with_means, **SETTINGS),
                "log-likelihood": _seconds(fs.compute_log_likelihood, result),
            }
        )
    plain, with_level, likelihood = pd.DataFrame(rows).sum()
    added = {"level": with_level / plain - 1, "log-likelihood": likelihood / (plain - likelihood)}
    show(f"The part of a fit's time that is added, over {len(series)} series", [added], 2)


def combining():
    shares = census()[0].to_frame()
    fits = {
        area: fs.fit(
            fs.LorenzData.from_cumulative(shares, mean=np.full(len(shares), mean)), **SETTINGS
        )
        for area, mean in (("poorer", 30_000), ("richer", 50_000))
    }
    tracemalloc.start()
    union = fs.combine(fits, {"poorer": 2, "richer": 1})
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    sizes = {"peak MiB": peak / 2**20, "its result": union.posterior.nbytes / 2**20}
    show(f"combine on two fits of {len(shares)} periods", [sizes], 3)

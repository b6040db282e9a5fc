"""Areas that share a prior: NUTS samples the prior, and the package's step samples each area.

python -m examples.regions simulated   twelve simulated areas
python -m examples.regions states      whether pooling helps US states with few years of data
"""

import numpy as np
import pandas as pd
import pymc as pm

import pymc_fssm as fs
from examples.common import convergence, fit, show, start
from examples.studies import held_out, sources
from pymc_fssm.data.simulate import hiraki

AREAS, SHORT_SERIES, YEARS_SHOWN = 12, 4, 3
SETTINGS = {"chains": 4, "cores": 1, "random_seed": 1, "progressbar": False, "target_accept": 0.95}


def simulated():
    with pm.Model():
        national = pm.Normal("national", 0, 1, shape=2)
        means = pm.Normal("regional", national, 0.2, shape=(AREAS, 2))
        persistence = pm.Beta("persistence", 8, 2)
        for i in range(AREAS):
            table = hiraki(25, persistence=0.8, random_seed=i)
            shared = {"state_mean": means[i], "persistence": persistence}
            fs.fssm_lorenz(table.values, table.x, basis="oracle", name=f"area{i}", **shared)
        result = pm.sample(**SETTINGS)
    show("Twelve simulated areas", [convergence(result)])


def pooled(tables, watched):
    """Fit the areas with a common trend in their first state, which is the level of inequality."""
    with pm.Model():
        trend = pm.Normal("trend", 0, 0.1)
        for name, data in tables.items():
            basis = fs.Basis.auto(data)
            # Each area has its own basis, so the trend is shared in units of the Gini.
            weights = np.full(len(basis), 1 / len(basis))
            effects = (weights * (basis.gini - weights @ basis.gini))[1:]
            decades = (np.arange(len(data.time)) - data.observed_periods[-1]) / 10
            drift = trend * np.outer(decades, effects / (effects @ effects))
            level = pm.Normal(f"{name}_level", 0, 1.5, shape=len(effects))
            fs.fssm_lorenz(data, name=name, state_mean=level + drift)
        # Compiling every area's curves would take longer than the sampling.
        names = ["trend", *(f"{name}_gini" for name in watched)]
        return pm.sample(500, tune=400, var_names=names, **SETTINGS)


def states():
    areas = dict(list(sources.by_series(sources.states()).items())[:AREAS])
    tables = {name: sources.shares(rows) for name, rows in areas.items()}
    short = list(areas)[:SHORT_SERIES]
    for name in short:
        periods = len(tables[name].time)
        tables[name] = tables[name].keeping(np.arange(periods) >= periods - YEARS_SHOWN)
    together, found = pooled(tables, short), []
    for name in short:
        alone = fit(tables[name]).posterior["gini"]
        for label, gini in (("alone", alone), ("pooled", together.posterior[f"{name}_gini"])):
            for t, truth in enumerate(areas[name]["gini"].iloc[:-YEARS_SHOWN]):
                found.append(held_out.verdict(label, gini.to_numpy()[..., t], truth))
    show("The hidden years of four short series", held_out.summary(pd.DataFrame(found)), 3)
    show("The pooled fit", [convergence(together)])


if __name__ == "__main__":
    for part in start(__doc__, ["simulated", "states"]):
        globals()[part]()

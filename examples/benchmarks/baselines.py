"""Whether every baseline converges when `pm.sample` is left to itself."""

import itertools
import time

import pymc as pm

import pymc_fssm as fs
from examples.common import census, convergence, reference, show
from pymc_fssm.curves.families import FAMILIES

GROUPS = {
    "The mixture, ARGP and DLM": {
        "mixture, NUTS": (fs.mixture_lorenz, {}),
        "mixture, Gibbs": (fs.mixture_lorenz, {"sampler": "gibbs"}),
        "ARGP, projected": (fs.argp_lorenz, {"projected": True}),
        "DLM": (fs.dlm_lorenz, {}),
        "DLM, discounted": (fs.dlm_lorenz, {"variance": "stochastic"}),
    }
} | {
    f"Dirichlet, {dynamics}": {
        family: (fs.dirichlet_lorenz, {"family": family, "dynamics": dynamics})
        for family in FAMILIES
    }
    for dynamics in ("ar1", "random_walk", "separate")
}


def converge():
    tables = {"Census": (census()[0],), "sim_k4": reference("sim_k4")[:2]}
    for (title, models), (label, data) in itertools.product(GROUPS.items(), tables.items()):
        rows = []
        for name, (builder, options) in models.items():
            started = time.perf_counter()
            with pm.Model():
                builder(*data, **options)
                result = pm.sample(chains=4, cores=1, random_seed=1, progressbar=False)
            seconds = round(time.perf_counter() - started)
            rows.append({"model": name} | convergence(result) | {"seconds": seconds})
        show(f"{title}, on {label}; one core, compiling included", rows)

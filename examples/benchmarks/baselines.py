"""Whether every baseline converges when `pm.sample` is left to itself."""

import time

import pymc as pm

import pymc_fssm as fs
from examples.common import census, convergence, reference, show
from pymc_fssm.curves.families import FAMILIES


def converge(title, models):
    """Print a table for each data set; a fit that misses at 1,000 draws gets 2,000 too."""
    for label, data in {"Census": (census()[0],), "sim_k4": reference("sim_k4")[:2]}.items():
        rows = []
        for name, (builder, options) in models.items():
            for draws in (1000, 2000):
                started = time.perf_counter()
                with pm.Model():
                    builder(*data, **options)
                    result = pm.sample(draws, chains=4, cores=1, random_seed=1, progressbar=False)
                seconds = {"seconds": round(time.perf_counter() - started)}
                rows.append({"model": name, "draws": draws} | convergence(result) | seconds)
                if rows[-1]["R-hat"] <= 1.01:
                    break
        show(f"{title}, on {label}; one core, compiling included", rows)


def mixture():
    samplers = {name: (fs.mixture_lorenz, {"sampler": name}) for name in ("nuts", "gibbs")}
    converge("The mixture", samplers)


def gaussian():
    models = {
        "ARGP, projected": (fs.argp_lorenz, {"projected": True}),
        "DLM": (fs.dlm_lorenz, {}),
        "DLM, discounted": (fs.dlm_lorenz, {"variance": "stochastic"}),
    }
    converge("The ARGP and the DLM", models)


def dirichlet():
    for dynamics in ("ar1", "random_walk", "separate"):
        models = {
            family: (fs.dirichlet_lorenz, {"family": family, "dynamics": dynamics})
            for family in FAMILIES
        }
        converge(f"Dirichlet, {dynamics}", models)

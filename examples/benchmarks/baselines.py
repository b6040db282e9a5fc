"""What each baseline costs on the Census table, and whether it converges, with `fit`'s defaults."""

import pymc_fssm as fs
from examples.benchmarks.timed_jobs import timed
from examples.common import census, convergence, show

MODELS = {
    "FSSM": ("fssm", {}),
    "Mixture, NUTS": ("mixture", {}),
    "Mixture, Gibbs": ("mixture", {"sampler": "gibbs"}),
    "ARGP": ("argp", {}),
    "DLM": ("dlm", {}),
    "DLM, discounted": ("dlm", {"variance": "stochastic"}),
    "Dirichlet, AR(1)": ("dirichlet", {}),
    "Dirichlet, random walk": ("dirichlet", {"dynamics": "random_walk"}),
    "Dirichlet, separate": ("dirichlet", {"dynamics": "separate"}),
}


def on_census():
    data, rows = census()[0], []
    for name, (model, options) in MODELS.items():
        settings = {"cores": 1, "random_seed": 1, "progressbar": False, **options}
        fs.fit(data, model, draws=10, tune=10, **settings)  # compiles
        result, seconds = timed(fs.fit, data, model, **settings)
        rows.append({"model": name} | convergence(result) | {"CPU s": seconds})
    show("The Census table, once compiled", rows, 4)

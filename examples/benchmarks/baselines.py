"""What each baseline costs on the Census table, and whether it converges, with `fit`'s defaults."""

import pymc_fssm as fs
from examples.benchmarks.timed_jobs import timed
from examples.common import census, convergence, show

MODELS = {
    "FSSM": ("fssm", {}),
    "FSSM, VAR": ("fssm", {"dynamics": "var"}),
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
        likelihood = timed(fs.compute_log_likelihood, result)[1]
        costs = {"CPU s": seconds, "log-likelihood adds": likelihood / (seconds - likelihood)}
        rows.append({"model": name} | convergence(result) | costs)
    show("The Census table, once compiled", rows, 4)

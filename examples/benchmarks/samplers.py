"""Effective samples per CPU-second, beside nutpie in the same run."""

import itertools
import os
import subprocess
import sys
import tempfile
import time
import tracemalloc
from dataclasses import asdict, replace
from functools import partial
from typing import ClassVar

import arviz as az
import numpy as np
import pandas as pd
import pymc as pm
from pymc.step_methods.compound import BlockedStep
from scipy.special import softmax

import pymc_fssm as fs
from examples.benchmarks.peer import plain_model
from examples.common import HERE, census, reference, show
from pymc_fssm.data.simulate import stationary_paths

WATCHED = ["mu", "phi", "sigma", "nu", "gini", "slope", "intercept", "scatter"]
DEFAULT = replace(fs.Priors(), nu2=(1.0, 1e-7))
# Each case is data, a basis, priors, and whether an outcome is regressed on the Gini.
EASY = {
    "sim_k4": ("sim_k4", "oracle", fs.Priors.paper(), False),
    "sim_k9": ("sim_k9", "oracle", fs.Priors.paper(), False),
}
HARD = {
    "survey_like": ("survey_like", "set1", DEFAULT, False),
    "survey_like, with a regression": ("survey_like", "set1", DEFAULT, True),
}
DRAWS, FIRST_PEER_DRAWS = 2000, 250


def timed(function):
    started = time.process_time()
    return function(), time.process_time() - started


def efficiency(result, seconds):
    names = [name for name in WATCHED if name in result.posterior]
    ess, r_hat = (f(result, var_names=names) for f in (az.ess, az.rhat))
    least = min(float(ess[name].min()) for name in names)
    return {
        "ESS/s": least / seconds,
        "ESS": least,
        "R-hat": max(float(r_hat[name].max()) for name in names),
        "seconds": seconds,
    }


def add_regression(model, true_gini, noise=1.0):
    """Regress on the model's Gini an outcome that is the standardised true one, plus `noise`."""
    centre, spread = np.mean(true_gini), np.std(true_gini)
    outcome = np.random.default_rng(0).normal((true_gini - centre) / spread, noise)
    with model:
        line = pm.Normal("intercept") + pm.Normal("slope") * (model["gini"] - centre) / spread
        pm.Normal("outcome", line, pm.HalfNormal("scatter", 2), observed=outcome)


def own_sampler(model, tune=1000, **options):
    """Compile once, and return a function of the draws a chain that runs `pm.sample`."""
    quiet = {"progressbar": False, "compute_convergence_checks": False, "cores": 1, "model": model}
    quiet |= options
    pm.sample(2, tune=2, chains=1, **quiet)
    return lambda draws: pm.sample(draws, tune=tune, chains=4, random_seed=1, **quiet)


def lorenz_model(*data, **options):
    with pm.Model() as model:
        fs.fssm_lorenz(*data, **options)
    return model


def nutpie_given(seconds, model):
    """Run nutpie for at least so many CPU seconds, by doubling its warm-up and its draws."""
    import nutpie

    compiled, draws = nutpie.compile_pymc_model(model), FIRST_PEER_DRAWS
    quiet = {"chains": 4, "cores": 1, "progress_bar": False, "save_warmup": False, "seed": 1}
    while True:
        run = partial(nutpie.sample, compiled, draws=draws, tune=min(draws, 400), **quiet)
        result, spent = timed(run)
        if spent >= seconds:
            return efficiency(result, spent)
        draws *= 2


def race(cases):
    for case, (name, basis, priors, regressed) in cases.items():
        (y, x, truth), curves = reference(name), fs.Basis.named(basis)
        own = lorenz_model(y, x, basis=basis, priors=priors)
        peers = {
            f"nutpie, {form}": plain_model(y, curves(x), curves.gini, asdict(priors), centred)
            for form, centred in (("centred", True), ("non-centred", False))
        }
        for model in [own, *peers.values()] * regressed:
            add_regression(model, truth.to_numpy())
        rows = {"joint": efficiency(*timed(partial(own_sampler(own), DRAWS)))}
        rows |= {key: nutpie_given(rows["joint"]["seconds"], peer) for key, peer in peers.items()}
        show(case, pd.DataFrame(rows).T)
        # The ESS of chains that disagree measures nothing, so it gives no ratio.
        converged = [rows[key]["ESS/s"] for key in peers if rows[key]["R-hat"] <= 1.01]
        if converged:
            print(
                f"\nThe joint step gives {rows['joint']['ESS/s'] / max(converged):.1f} times that."
            )
        else:
            print("\nnutpie has not converged in that time.")


def regression():
    """Compare the cost of an effective draw with a regression on the Gini, and without."""
    (data, published), (y, x, truth), rows = census(), reference("survey_like"), {}
    cases = {
        "Census": (partial(lorenz_model, data), published["gini"]),
        "survey_like": (partial(lorenz_model, y[:120], x, basis="set1"), truth[:120]),
    }
    for (case, (build, gini)), regressed in itertools.product(cases.items(), (False, True)):
        model = build()
        if regressed:
            add_regression(model, gini.to_numpy(), noise=0.5)
        found = efficiency(*timed(partial(own_sampler(model), 1000)))
        rows[case + ", with a regression" * regressed] = found
    show("pm.sample's default length", pd.DataFrame(rows).T)


class Idle(BlockedStep):
    """Takes every variable, and does nothing."""

    stats_dtypes_shapes: ClassVar[dict] = {}

    def __init__(self, vars, model, blocked):
        self.vars = [model.rvs_to_values[variable] for variable in vars]

    def step(self, point):
        return point, [{}]


def floor():
    """Time `pm.sample` on sim_k9 with the joint step, and with a step that does nothing."""
    model = lorenz_model(*reference("sim_k9")[:2], basis="oracle", priors="paper")
    idle = Idle(model.free_RVs, model=model, blocked=True)
    rows = {"joint": efficiency(*timed(partial(own_sampler(model), DRAWS)))}
    seconds = timed(partial(own_sampler(model, step=idle), DRAWS))[1]
    rows["idle, were its draws independent"] = {"ESS/s": 4 * DRAWS / seconds, "seconds": seconds}
    show("pm.sample's own cost", pd.DataFrame(rows).T)


def scaling():
    """Time and memory for ten times the periods, on series like the paper's Japanese survey."""
    rng, x, rows = np.random.default_rng(0), np.arange(1, 5) / 5, []
    state = stationary_paths(
        2250, [1.384, -0.027, -0.059, -0.045], [0.942, 0.959, 0.805, 0.821],
        [0.00061, 0.00161, 0.00178, 0.00059], rng,
    )  # fmt: skip
    weights = softmax(np.pad(state, ((0, 0), (1, 0))), axis=1)
    y = rng.normal(weights @ fs.Basis.named("set1")(x).T, 0.0015)
    for periods in (225, 2250):
        sample = partial(own_sampler(lorenz_model(y[:periods], x, basis="set1"), 250), 250)
        result, seconds = timed(sample)
        tracemalloc.start()
        sample()
        peak = tracemalloc.get_traced_memory()[1] / 2**20
        tracemalloc.stop()
        sweeps = float(result.sample_stats["sweeps"].mean())
        rows.append(
            {"periods": periods, "ms a draw": seconds / 2, "sweeps": sweeps, "peak MiB": peak}
        )
    show("Scaling", [*rows, {key: rows[1][key] / rows[0][key] for key in rows[0]}])


def first_fit(sampler):
    """Fit sim_k4 with 4 chains of 1,000 draws, as a new user would."""
    y, x, _ = reference("sim_k4")
    settings = {"chains": 4, "cores": 1, "random_seed": 1, "progressbar": False}
    if sampler == "joint":
        with pm.Model():
            fs.fssm_lorenz(y, x, basis="oracle", priors="paper")
            pm.sample(**settings)
    else:
        basis = fs.Basis.named("oracle")
        with plain_model(y, basis(x), basis.gini, asdict(fs.Priors.paper()), centred=True):
            pm.sample(nuts_sampler="nutpie", **settings)


def cold_start():
    """Run `first_fit` twice in new processes, starting from empty caches."""
    rows = []
    for sampler in ("joint", "nutpie"):
        with tempfile.TemporaryDirectory() as folder:
            caches = {
                "NUMBA_CACHE_DIR": f"{folder}/numba",
                "PYTENSOR_FLAGS": f"base_compiledir={folder}",
            }
            code = f"from examples.benchmarks.samplers import first_fit; first_fit({sampler!r})"
            for run in ("first", "second"):
                started = time.perf_counter()
                log = subprocess.run(
                    [sys.executable, "-c", code], cwd=HERE.parent, check=True, capture_output=True,
                    text=True, env=os.environ | caches | {"NUMBA_DEBUG_CACHE": "1"},
                ).stdout  # fmt: skip
                compiled = sum(
                    "data saved" in line and "kernels" in line for line in log.splitlines()
                )
                rows.append(
                    {
                        "sampler": sampler,
                        "process": run,
                        "seconds": time.perf_counter() - started,
                        "kernels compiled": compiled,
                    }
                )
    show("A new process, import included", rows)

"""Effective samples per CPU-second, beside nutpie in the same run."""

import os
import subprocess
import sys
import tempfile
import time
import tracemalloc
from dataclasses import asdict, replace

import arviz as az
import numpy as np
import pandas as pd
import pymc as pm
from scipy.special import softmax

import pymc_fssm as fs
from examples.benchmarks.peer import plain_model
from examples.common import HERE, reference, show
from pymc_fssm.data.simulate import stationary_paths

WATCHED = ["mu", "phi", "sigma", "nu", "gini"]
SEEDS = (1, 2, 3)
DEFAULT = replace(fs.Priors(), nu2=(1.0, 1e-7))
# Data, basis, priors, and the draws a chain for nutpie and Gibbs. Where they do not converge
# their ESS stays near the number of chains however long they run, so short runs flatter them.
EASY = {
    "sim_k4": ("sim_k4", "oracle", fs.Priors.paper(), 2500),
    "sim_k9": ("sim_k9", "oracle", fs.Priors.paper(), 2500),
}
HARD = {
    "survey_like, paper's priors": ("survey_like", "set1", fs.Priors.paper(), 200),
    "survey_like, default priors": ("survey_like", "set1", DEFAULT, 200),
    "sim_k4, seven Pareto curves": ("sim_k4", "misspecified", DEFAULT, 200),
}


def timed(function):
    started = time.process_time()
    return function(), time.process_time() - started


def efficiency(result, seconds):
    ess, r_hat = (f(result, var_names=WATCHED) for f in (az.ess, az.rhat))
    return {
        "ESS/s": min(float(ess[name].min()) for name in WATCHED) / seconds,
        "R-hat": max(float(r_hat[name].max()) for name in WATCHED),
        "seconds": seconds,
    }


def own_sampler(y, x, basis, priors, sampler, draws, tune=1000):
    with pm.Model() as model:
        fs.fssm_lorenz(y, x, basis=basis, priors=priors, sampler=sampler)
    quiet = {"progressbar": False, "compute_convergence_checks": False, "cores": 1, "model": model}
    _, compiling = timed(lambda: pm.sample(2, tune=2, chains=1, **quiet))
    return lambda seed: pm.sample(draws, tune=tune, chains=4, random_seed=seed, **quiet), compiling


def nutpie_sampler(y, x, basis, priors, centred, draws):
    import nutpie

    curves = fs.Basis.named(basis)
    model = plain_model(y, curves(x), curves.gini, asdict(priors), centred)
    compiled, compiling = timed(lambda: nutpie.compile_pymc_model(model))
    settings = {
        "draws": draws,
        "chains": 4,
        "cores": 1,
        "progress_bar": False,
        "save_warmup": False,
    }
    return lambda seed: nutpie.sample(compiled, seed=seed, **settings), compiling


def race(cases):
    for case, (name, basis, priors, draws) in cases.items():
        problem = (*reference(name)[:2], basis, priors)
        samplers = {
            "joint": own_sampler(*problem, "auto", 5000),
            "gibbs": own_sampler(*problem, "gibbs", draws, tune=200),
            "nutpie, centred": nutpie_sampler(*problem, True, draws),
            "nutpie, non-centred": nutpie_sampler(*problem, False, draws),
        }
        runs = {label: [] for label in samplers}
        for seed in SEEDS:
            for label, (sample, _) in samplers.items():
                # A form of nutpie that the first seed leaves well behind the other is dropped.
                rivals = [
                    run[0]["ESS/s"] for other, run in runs.items() if "nutpie" in other and run
                ]
                if (
                    "nutpie" in label
                    and seed != SEEDS[0]
                    and runs[label][0]["ESS/s"] < 0.8 * max(rivals)
                ):
                    continue
                runs[label].append(efficiency(*timed(lambda: sample(seed))))  # noqa: B023
        rows = []
        for label, run in runs.items():
            table = pd.DataFrame(run)
            rows.append(
                {"sampler": label, "ESS/s": table["ESS/s"].median()}
                | {"by seed": ", ".join(f"{value:.3g}" for value in table["ESS/s"])}
                | {"worst R-hat": table["R-hat"].max(), "CPU s": table["seconds"].median()}
                | {"compile s": samplers[label][1]}
            )
        peer = max(row["ESS/s"] for row in rows[2:])
        show(case, [row | {"times nutpie": row["ESS/s"] / peer} for row in rows])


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
        sample, _ = own_sampler(y[:periods], x, "set1", None, "auto", 250, 250)
        result, seconds = timed(lambda: sample(1))  # noqa: B023
        tracemalloc.start()
        sample(1)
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

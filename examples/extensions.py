"""Worked examples of the FSSM's options, each beside the plain model."""

import numpy as np
import pandas as pd
from scipy.special import softmax

import pymc_fssm as fs
from examples.agreement import disagreement
from examples.common import census, convergence, data_file, fit, rmse, show, start
from pymc_fssm.data.simulate import hiraki, stationary_paths

SHORT = {"chains": 1, "tune": 300, "draws": 600}


def seasons():
    data = fs.read_shares(data_file("japan_fies_quarterly.csv"), kind="means")
    results = {"plain": fit(data), "seasons": fit(data, seasons=True)}
    scores = fs.compare(results, leave_future_out=8, horizon=4, progressbar=False)
    checks = pd.DataFrame(map(convergence, results.values()), list(results))
    show(
        "Japan, quarterly",
        scores[["elpd", "elpd_diff", "diff_se", "pareto_k", "future_elpd"]].join(checks),
    )


def dynamics():
    (data, published), rows = census(), {}
    variants = {
        "plain": {},
        "random walk": {"dynamics": "random_walk"},
        "VAR": {"dynamics": "var"},
        "break in 1993": {"breaks": [1993]},
        "normal innovations": {"heavy_tails": False},
        "trend as a covariate": {"covariates": np.arange(len(data.time))},
    }
    results = {label: fit(data, **options) for label, options in variants.items()}
    scores = fs.compare(results)
    for label, result in results.items():
        error = fs.measures(result, "gini")["mean"].to_numpy() - published["gini"].to_numpy()
        rows[label] = (
            {"Gini RMSE": rmse(error)}
            | scores.loc[label, ["elpd_diff", "diff_se"]].to_dict()
            | convergence(result)
        )
    show("Census", pd.DataFrame(rows).T)
    size = 100 * results["break in 1993"].posterior["break_size"].quantile([0.025, 0.5, 0.975])
    shocks = results["plain"].posterior["shocks"].median(("chain", "draw"))
    print("\nThe 1993 break in Gini points:", size.to_numpy().round(1))
    print("The largest shock:", shocks.idxmax().item())


def jump():
    """A quiet series whose Gini jumps by 0.06, seen through noise of 0.005."""
    basis, x, errors = fs.Basis.named("oracle"), np.arange(1, 5) / 5, {}
    for seed in range(8):
        rng = np.random.default_rng(seed)
        state = (
            stationary_paths(100, [0.1, -0.3], 0.95, 0.01**2, rng)
            + 0.55 * (np.arange(100) >= 50)[:, None]
        )
        weights = softmax(np.pad(state, ((0, 0), (1, 0))), axis=1)
        y = rng.normal(weights @ basis(x).T, 0.005)
        for label, options in {
            "normal innovations": {"heavy_tails": False},
            "default": {},
            "known break": {"breaks": [50]},
        }.items():
            gini = fit(y, x=x, **SHORT | options).posterior["gini"].mean(("chain", "draw"))
            errors.setdefault(label, []).append((gini.to_numpy() - weights @ basis.gini)[47:53])
    show("RMSE within three periods of the jump", [{label: rmse(e) for label, e in errors.items()}])


def against_nuts():
    truth, rows = hiraki(10, random_seed=1), []
    variants = {
        "seasons, a covariate and a break": {
            "seasons": 2,
            "covariates": np.cos(np.arange(10)),
            "breaks": [5],
        },
        "random walk with heavy tails": {"dynamics": "random_walk", "heavy_tails": 5},
        "VAR": {"dynamics": "var"},
        "survey noise": {"sample_size": 300},
        "convex curves": {"basis": fs.Basis.convex(3)},
    }
    shared = {
        "x": truth.x,
        "basis": "oracle",
        "priors": {"sigma2": (8, 0.2)},
        "draws": 2000,
        "target_accept": 0.95,
    }
    for label, options in variants.items():
        ours, nuts = (
            fit(truth.values, sampler=sampler, **shared | options) for sampler in ("auto", "nuts")
        )
        names = [n for n in ("mu", "phi", "sigma", "nu", "effects", "curve") if n in ours.posterior]
        rows.append({"option": label, "largest z-score": disagreement(ours, nuts, names)})
    show("Quartiles of every parameter and curve, against NUTS alone", rows, 2)


if __name__ == "__main__":
    PARTS = {
        "seasons": seasons,
        "dynamics": dynamics,
        "jump": jump,
        "nuts": against_nuts,
    }
    for part in start(__doc__, PARTS):
        PARTS[part]()

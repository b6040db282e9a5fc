"""Kobayashi et al.'s Table 1 and interval widths, and their Table 2 on the Census table."""

import numpy as np

import pymc_fssm as fs
from examples.common import accuracy, census, convergence, fit, show, start
from pymc_fssm.curves.families import FAMILIES
from pymc_fssm.data.simulate import kobayashi

SETTINGS = {"priors": "paper", "chains": 2, "tune": 400, "draws": 600}
SEPARATE = {"dynamics": "separate", "separate_precision": True}
COMPARED = 100  # periods fitted separately; each stands alone, so more add only time


def table_1():
    truth, rows = kobayashi(random_seed=1), []
    joint = fit(truth.values, "dirichlet", x=truth.x, sample_size=truth.sample_size, **SETTINGS)
    for name in ("mu", "rho", "tau2", "psi"):
        for draws in (
            joint.posterior[name].stack(sample=("chain", "draw")).to_numpy().reshape(-1, 1200)
        ):
            lower, upper = np.quantile(draws, [0.025, 0.975])
            rows.append({"name": name, "mean": draws.mean(), "lower": lower, "upper": upper})
    show("Table 1", rows)
    separate, rows = fit(truth.values[:COMPARED], "dirichlet", x=truth.x, **SETTINGS | SEPARATE), []
    for label, result in {"state space": joint, "separate": separate}.items():
        gini, shapes = (
            result.posterior[name].to_numpy()[:, :, :COMPARED] for name in ("gini", "parameters")
        )
        row = dict(
            zip(
                ["Gini RMSE", "Gini width", "coverage"],
                accuracy(gini, truth.gini[:COMPARED]),
                strict=True,
            )
        )
        for j, name in enumerate(["alpha width", "gamma width"]):
            row[name] = accuracy(shapes[..., j], np.exp(truth.state[:COMPARED, j]))[1]
        rows.append({"approach": label} | row | convergence(result))
    show(f"Intervals over the first {COMPARED} periods", rows)
    crude = fs.crude_gini(joint).to_numpy()
    print(f"\nRelative bias of the crude Gini: {np.mean(crude / truth.gini - 1):.3f}")


def table_2():
    data = census()[0]
    for label, options in {"AR": {}, "RW": {"dynamics": "random_walk"}, "DIR": SEPARATE}.items():
        rows = []
        for family in FAMILIES:
            result = fit(data, "dirichlet", family=family, **SETTINGS | options)
            losses = fs.compare({"": result}, shares=True).iloc[0]
            rows.append(
                {"family": family, "r = 1": losses["log_loss"], "r = inf": losses["log_ppse"]}
                | convergence(result)
            )
        show(f"Table 2, {label}, on the Census table", rows)


if __name__ == "__main__":
    PARTS = {"1": table_1, "2": table_2}
    for part in start(__doc__, PARTS):
        PARTS[part]()

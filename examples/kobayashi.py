"""Kobayashi et al.'s Table 1 and interval widths, and their Table 2 on the Census table."""

import numpy as np

import pymc_fssm as fs
from examples.common import accuracy, census, convergence, fit, show, start
from pymc_fssm.curves.families import FAMILIES
from pymc_fssm.data.simulate import kobayashi

SETTINGS = {"priors": "paper", "chains": 2, "tune": 500, "draws": 2000}
SEPARATE = {"dynamics": "separate", "separate_precision": True}


def realised(state):
    """Estimate the AR(1) parameters from the true path (T, 2), by least squares."""
    deviation = state - state.mean(axis=0)
    rho = (deviation[1:] * deviation[:-1]).sum(axis=0) / (deviation[:-1] ** 2).sum(axis=0)
    tau2 = (deviation[1:] - rho * deviation[:-1]).var(axis=0)
    return {"mu": state.mean(axis=0), "rho": rho, "tau2": tau2, "psi": [np.nan]}


def table_1():
    truth, rows = kobayashi(random_seed=1), []
    joint = fit(truth.values, "dirichlet", x=truth.x, sample_size=truth.sample_size, **SETTINGS)
    for name, values in realised(truth.state).items():
        columns = joint.posterior[name].to_numpy().reshape(-1, len(values)).T
        for value, draws in zip(values, columns, strict=True):
            lower, upper = np.quantile(draws, [0.025, 0.975])
            rows.append(
                {"name": name, "path": value, "mean": draws.mean(), "lower": lower, "upper": upper}
            )
    show("Table 1", rows)

    separate, rows = fit(truth.values, "dirichlet", x=truth.x, **SETTINGS | SEPARATE), []
    for label, result in {"state space": joint, "separate": separate}.items():
        posterior, shapes = result.posterior, np.exp(truth.state)
        targets = {
            "Gini": (posterior["gini"], truth.gini),
            "alpha": (posterior["parameters"][..., 0], shapes[:, 0]),
            "gamma": (posterior["parameters"][..., 1], shapes[:, 1]),
            "curve": (posterior["curve"], truth.curve),
        }
        for name, pair in targets.items():
            scores = dict(zip(["RMSE", "width", "coverage"], accuracy(*pair), strict=True))
            rows.append({"approach": label, "of": name} | scores)
        print(f"\n{label}: {convergence(result)}")
    show("95% intervals", rows)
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

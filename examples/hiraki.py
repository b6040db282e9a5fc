"""Hiraki et al.'s Tables 1, 2, S1 and S2, and their Table 3 on the Census table."""

import arviz as az
import numpy as np
from scipy.special import softmax

import pymc_fssm as fs
from examples.common import accuracy, census, convergence, fit, rmse, show, start
from pymc_fssm.data.simulate import hiraki

SETTINGS = {"priors": "paper", "chains": 2, "draws": 2000, "tune": 500}
RIVALS = {
    "ARGP": ("argp", {"projected": True}),
    "DLM, IW": ("dlm", {}),
    "DLM, SV": ("dlm", {"variance": "stochastic", "tune": 0}),
}


def cell(scores):
    error, length, coverage = scores
    return f"{100 * error:.2f} / {length:.3f} / {coverage:.2f}"


def table_1():
    rows, parameters = [], []
    for points in (4, 9):
        for persistence in (0.9, 0.95, 0.99):
            truth = hiraki(200, points, persistence, random_seed=1)
            weights = softmax(np.pad(truth.state, ((0, 0), (1, 0))), axis=1)
            for model, sampler in (("fssm", "auto"), ("mixture", "gibbs")):
                result = fit(
                    truth.values, model, x=truth.x, basis="oracle", sampler=sampler, **SETTINGS
                )
                posterior = result.posterior
                scores = {
                    "weights": accuracy(posterior["weights"], weights),
                    "Gini": accuracy(posterior["gini"], truth.gini),
                }
                rows.append(
                    {"K": points, "phi": persistence, "model": model}
                    | {k: cell(v) for k, v in scores.items()}
                    | convergence(result)
                )
                for name, unit in {"phi": 1, "mu": 1, "sigma2": 100, "nu2": 1e4}.items():
                    if (persistence, model) == (0.95, "fssm"):
                        for draws in (
                            unit * posterior[name].to_numpy().reshape(2 * SETTINGS["draws"], -1).T
                        ):
                            lower, upper = np.quantile(draws, [0.025, 0.975])
                            parameters.append(
                                {
                                    "K": points,
                                    "name": name,
                                    "mean": draws.mean(),
                                    "lower": lower,
                                    "upper": upper,
                                }
                            )
    show("Table 1: 100 RMSE / length / coverage", rows)
    show("Table S1", parameters, 3)


def losses(result):
    scores = fs.compare({"": result}).iloc[0][["log_ppv", "log_ppse"]].to_dict()
    gini = {"Gini's R-hat": az.rhat(result, var_names="gini")["gini"].max().item()}
    return scores | convergence(result) | gini


def table_2():
    for points in (4, 9):
        truth, rows, curves = hiraki(200, points, random_seed=1), [], []
        models = {basis: ("fssm", {"basis": basis}) for basis in ("oracle", "misspecified")}
        for label, (model, options) in (models | RIVALS).items():
            result = fit(truth.values, model, x=truth.x, **SETTINGS | options)
            rows.append(
                {"model": label, "Gini RMSE": accuracy(result.posterior["gini"], truth.gini)[0]}
                | losses(result)
            )
            # The vanilla ARGP's curve is the state that the projected one starts from.
            for name in ("curve", "state") if model == "argp" else ("curve",):
                draws, quintiles = (
                    result.posterior[name].to_numpy(),
                    np.searchsorted(truth.x, [0.19, 0.39, 0.59, 0.79]),
                )
                cells = {
                    f"{truth.x[k]:g}": cell(accuracy(draws[..., k], truth.curve[:, k]))
                    for k in quintiles
                }
                curves.append({"model": label + ", vanilla" * (name == "state")} | cells)
        show(f"Table 2, K = {points}", rows)
        show(f"Table S2, K = {points}: 100 RMSE / length / coverage", curves)


def table_3():
    (data, published), rows = census(), []
    models = {basis: ("fssm", {"basis": basis}) for basis in ("set1", "set2", "set3")}
    for label, (model, options) in (models | RIVALS).items():
        result = fit(data, model, **SETTINGS | options)
        error = (
            result.posterior["gini"].mean(("chain", "draw")).to_numpy()
            - published["gini"].to_numpy()
        )
        rows.append({"model": label, "Gini RMSE": rmse(error)} | losses(result))
    show("Table 3, on the Census table", rows)


if __name__ == "__main__":
    PARTS = {"1": table_1, "2": table_2, "3": table_3}
    for part in start(__doc__, PARTS):
        PARTS[part]()

"""Simulation-based calibration of the default sampler, and the coverage of its forecasts."""

from functools import partial

import numpy as np
import pymc as pm
from scipy import stats
from scipy.special import softmax

import pymc_fssm as fs
from examples.common import show, start
from pymc_fssm.data.simulate import hiraki
from pymc_fssm.workflow.chains import Chains
from pymc_fssm.workflow.route import choose_route

REPLICATIONS, PERIODS, AHEAD, KEPT, THIN = 300, 30, 5, 99, 3
X = np.arange(1, 5) / 5
PRIORS = {"mu": (0, 0.7), "nu2": (3, 1e-5)}  # noise near 0.002, as in real surveys


def summaries(mu, phi, sigma2, nu2, state):
    """Join the parameters with the Gini of a period with data, and of one without."""
    gini = softmax(np.pad(state[[0, 10]], ((0, 0), (1, 0))), axis=1) @ fs.Basis.named("set1").gini
    return np.hstack([mu, phi, sigma2, nu2, gini])


def ranks():
    """Rank each truth among its posterior draws: uniform if the sampler is exact."""
    with pm.Model() as model:
        fs.fssm_lorenz(np.full((PERIODS, 4), np.nan), X, basis="set1", priors=PRIORS)
        step, first = fs.JointLaplaceStep(), model.initial_point()
    truths = pm.draw(
        [model[n] for n in ("mu", "phi", "sigma2", "nu2", "state", "y")], REPLICATIONS, 1
    )
    found = []
    for replication, (*truth, y) in enumerate(zip(*truths, strict=True)):
        y[10], y[20, 1] = np.nan, np.nan
        pm.set_data({"y_data": y}, model=model)
        step.set_rng(np.random.default_rng(replication))
        point, draws = first, []
        for draw in range(250 + KEPT * THIN):
            if draw == 250:
                step.stop_tuning()
            point, _ = step.step(point)
            if draw >= 250 and draw % THIN == 0:
                variances = np.exp(point["sigma2_log__"]), np.exp(point["nu2_log__"])
                phi = np.tanh(point["phi_interval__"] / 2)
                draws.append(summaries(point["mu"], phi, *variances, point["state"]))
        found.append((np.array(draws) < summaries(*truth)).sum(axis=0))
    names = [f"{name}[{j}]" for name in ("mu", "phi", "sigma") for j in range(4)]
    show_uniformity([*names, "nu", "gini", "gini, no data"], found)


def show_uniformity(names, found):
    rows = [
        {"quantity": name, "p": stats.chisquare(np.bincount(rank // 10, minlength=10)).pvalue}
        | {"90% coverage": np.mean((rank >= 5) & (rank < 95))}
        for name, rank in zip(names, np.transpose(found), strict=True)
    ]
    show(f"Uniformity of ranks over {len(found)} replications", rows, 2)


def table_ranks(sample_size=None):
    """Do the same for the default model of a published table, through the chains of `fit`.

    The basis and the priors are those chosen for the demo's last years, and then stay fixed.
    """
    table = fs.LorenzData.from_cumulative(fs.example_data()[0].to_frame()[-20:])
    with pm.Model() as model:
        fs.fssm_lorenz(table, sample_size=sample_size)
    watched = {
        "mu": (0,), "phi": (1,), "sigma": (0,), "nu": (), "shocks": (5,), "gini": (3,),
        "basis_departure": (3, 1), "curve": (15, 1), "state": (10, 0),
    }  # fmt: skip
    *truths, tables = pm.draw([model[name] for name in [*watched, "y"]], REPLICATIONS, 1)
    found, route = [], choose_route(model)
    for replication, y in enumerate(tables):
        y[10], y[15, 1] = np.nan, np.nan
        pm.set_data({"y_data": y}, model=model)
        chains = Chains.of_graph(model, route, 3, 300, np.random.default_rng(replication))
        chains.run(KEPT // 3, 2 * THIN, 1, lambda done, wanted: None)
        posterior = chains.groups()["posterior"]
        found.append([
            (posterior[name].to_numpy()[:, :, *cell] < truth[replication][cell]).sum()
            for (name, cell), truth in zip(watched.items(), truths, strict=True)
        ])  # fmt: skip
    show_uniformity([f"{name}{list(cell)}" for name, cell in watched.items()], found)


def forecasts():
    covered = []
    for seed in range(100):
        truth = hiraki(60 + AHEAD, random_seed=seed)
        settings = {
            "draws": 400,
            "tune": 200,
            "chains": 1,
            "random_seed": seed,
            "progressbar": False,
        }
        result = fs.fit(truth.values[:60], x=truth.x, basis="oracle", **settings)
        future = fs.measures(fs.forecast(result, AHEAD), "gini", uncertainty="posterior")
        covered.append((future["lower"] <= truth.gini[60:]) & (truth.gini[60:] <= future["upper"]))
    show(
        "95% intervals of the Gini, 100 series",
        {"ahead": range(1, AHEAD + 1), "coverage": np.mean(covered, axis=0)},
    )


if __name__ == "__main__":
    PARTS = {"ranks": ranks, "table": table_ranks, "forecasts": forecasts}
    PARTS["samples"] = partial(table_ranks, 1000)
    for part in start(__doc__, PARTS):
        PARTS[part]()

"""Build a model, sample it and check it, in one call."""

import threading
import warnings
from collections.abc import Callable, Iterator
from contextlib import contextmanager, nullcontext
from typing import Any

import numpy as np
import pymc as pm
import pytensor
import xarray as xr
from numpy.typing import ArrayLike

from pymc_fssm._compat import Result, from_groups, groups, nuts_options
from pymc_fssm.data.errors import MOST_RESULT_BYTES, DataError
from pymc_fssm.data.lorenz_data import LorenzData
from pymc_fssm.models.argp import GRID_INTERVALS, argp_lorenz
from pymc_fssm.models.dirichlet import dirichlet_lorenz
from pymc_fssm.models.dlm import dlm_lorenz
from pymc_fssm.models.fssm import fssm, fssm_lorenz
from pymc_fssm.models.mixture import mixture_lorenz
from pymc_fssm.models.priors import require
from pymc_fssm.results.convergence import diagnose
from pymc_fssm.results.state_space import state_space
from pymc_fssm.results.view import View
from pymc_fssm.steps.block import find

BUILDERS: dict[str, Callable[..., Any]] = {
    "fssm": fssm_lorenz,
    "mixture": mixture_lorenz,
    "argp": argp_lorenz,
    "dlm": dlm_lorenz,
    "dirichlet": dirichlet_lorenz,
}
_CONFIG_LOCK = threading.RLock()  # PyTensor's configuration is global


class ConvergenceWarning(UserWarning):
    """The chains disagree, or hold too few independent draws."""


@contextmanager
def _uncompiled() -> Iterator[None]:
    """Run PyTensor's graphs in Python.

    Where this package's kernels do all the sampling, the graphs only record the draws, and
    compiling them anew for each table would take longer than the fit.
    """
    with _CONFIG_LOCK, pytensor.config.change_flags(mode="FAST_COMPILE"):
        yield


def fit(
    data: LorenzData | ArrayLike,
    model: str = "fssm",
    *,
    x: ArrayLike | None = None,
    draws: int | None = None,
    tune: int | None = None,
    chains: int = 4,
    cores: int | None = None,
    random_seed: Any = None,
    progressbar: bool = True,
    target_accept: float | None = None,
    **options: Any,
) -> Result:
    """Fit one table, and warn with `ConvergenceWarning` if the chains have not converged.

    Parameters
    ----------
    data : LorenzData or array (T, K)
        An array needs its points `x` (K,).
    model : {"fssm", "mixture", "argp", "dlm", "dirichlet"}
        "fssm" also takes a basis of another shape.
    draws, tune : int, optional
        Per chain. By default 1,000 each; where NUTS takes part, 2,000 and 600.
    chains, cores, random_seed, progressbar, target_accept
        As in `pm.sample`.
    **options
        Passed to the model's builder, such as `fssm_lorenz`.

    Returns
    -------
    DataTree on PyMC 6, InferenceData on PyMC 5
        With `log_likelihood` (periods that have data) and `posterior_predictive`.
    """
    require("model", model, BUILDERS)
    other_shape = getattr(options.get("basis"), "shape", "lorenz") != "lorenz"
    sampling_seed, predictive_seed = np.random.default_rng(random_seed).spawn(2)
    with pm.Model() as built:
        builder: Callable[..., Any] = fssm if model == "fssm" and other_shape else BUILDERS[model]
        builder(data, x, **options)

    claimed = [bool((own := find(rv)) and own[0].step_for(own[1])) for rv in built.free_RVs]
    usual_draws, usual_tune = (1000, 1000) if all(claimed) else (2000, 600)
    draws, tune = usual_draws if draws is None else draws, usual_tune if tune is None else tune
    if min(draws, chains) < 1 or tune < 0:
        raise ValueError("draws and chains must be at least 1, and tune at least 0.")
    _refuse_if_huge(built, model, (draws + tune) * chains)
    if options.get("separate_precision"):
        target_accept = target_accept or 0.95  # each period's own precision makes a funnel
    settings = {} if any(claimed) else nuts_options()
    if target_accept is not None and not all(claimed):
        settings["target_accept"] = target_accept
    with _uncompiled() if all(claimed) else nullcontext():
        result = pm.sample(
            draws,
            tune=tune,
            chains=chains,
            cores=cores,
            random_seed=sampling_seed,
            progressbar=progressbar,
            quiet=not progressbar,
            compute_convergence_checks=False,
            model=built,
            **settings,
        )
    try:
        view = View(result)
        datasets = groups(result) | _predictions(view, predictive_seed)
        problem = diagnose(view).problem
    except KeyboardInterrupt:
        warnings.warn(
            "Interrupted: the draws are kept, unchecked.", ConvergenceWarning, stacklevel=2
        )
        return result
    datasets["posterior"].attrs["convergence_problem"] = problem
    datasets["posterior"].attrs["cut_short"] = int(view.sample_shape != (chains, draws))
    if problem:
        warnings.warn(problem, ConvergenceWarning, stacklevel=2)
    return from_groups(datasets)


def _refuse_if_huge(built: pm.Model, model: str, draws: int) -> None:
    lengths = {dim.rsplit("_", 1)[-1]: len(labels) for dim, labels in built.coords.items()}
    per_period = 3 * lengths["point"] + 2 * lengths.get("basis", 0) + 2
    per_period += 2 * GRID_INTERVALS * (model == "argp")
    size = 8 * draws * lengths["time"] * per_period
    if size > MOST_RESULT_BYTES:
        raise DataError(
            f"The draws would take {size / 2**30:.0f} GiB, and the limit is "
            f"{MOST_RESULT_BYTES / 2**30:.0f}. Use fewer draws, chains, periods or points."
        )


def _predictions(view: View, rng: np.random.Generator) -> dict[str, xr.Dataset]:
    """Compute what `pm.compute_log_likelihood` and `pm.sample_posterior_predictive` would.

    Working on all draws at once needs no compiling. A period without data is no observation,
    and ArviZ cannot smooth its constant likelihood, so it is left out of that group.
    """
    space, values = state_space(view, rng), view.data.cumulative
    observed = view.data.observed_periods
    template = view.posterior["curve"].transpose("chain", "draw", "time", "point")
    replicas = [space.observer.draw(space.state[:, t], t, rng) for t in range(len(values))]
    scores = [space.observer.log_density(space.state[:, t], t, values[t]) for t in observed]
    by_period = template.isel(point=0, time=observed, drop=True)
    arrays = {
        "posterior_predictive": template.copy(data=np.stack(replicas, 1).reshape(template.shape)),
        "log_likelihood": by_period.copy(data=np.transpose(scores).reshape(by_period.shape)),
    }
    return {group: view.with_prefix(array.to_dataset(name="y")) for group, array in arrays.items()}

"""Build a model, sample it and check it, in one call."""

import json
import math
import os
import threading
import warnings
from collections.abc import Iterator
from contextlib import contextmanager

import numpy as np
import pymc as pm
import pytensor
import xarray as xr
from numpy.typing import ArrayLike

from pymc_fssm._compat import Result, from_groups, groups, nuts_options
from pymc_fssm.arrays import Seed, TableLike
from pymc_fssm.data.errors import MOST_RESULT_BYTES, DataError
from pymc_fssm.data.lorenz_data import LorenzData
from pymc_fssm.models.registry import find_model
from pymc_fssm.results.convergence import diagnose
from pymc_fssm.results.view import View
from pymc_fssm.workflow.chains import Chains, own_steps
from pymc_fssm.workflow.progress import progress_bar

_CONFIG_LOCK = threading.RLock()  # PyTensor's configuration is global


class ConvergenceWarning(UserWarning):
    """The chains disagree, or hold too few independent draws."""


@contextmanager
def _uncompiled() -> Iterator[None]:
    """Run PyTensor's graphs in Python.

    Where this package's kernels do all the sampling, the graphs only find the start, and
    compiling them anew for each table would take longer than the fit.
    """
    with _CONFIG_LOCK, pytensor.config.change_flags(mode="FAST_COMPILE"):
        yield


def fit(
    data: "LorenzData | TableLike",
    model: str = "fssm",
    *,
    x: ArrayLike | None = None,
    draws: int | None = None,
    tune: int | None = None,
    chains: int = 4,
    cores: int | None = None,
    random_seed: Seed = None,
    progressbar: bool = True,
    target_accept: float | None = None,
    name: str | None = None,
    **options: object,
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
    name : str, optional
        Prefixes variables and dimensions with ``name_``.
    **options
        The model's own, as its builder lists them: see `fssm_lorenz`, for one.

    Returns
    -------
    DataTree on PyMC 6, InferenceData on PyMC 5
        With `log_likelihood` (periods that have data) and `posterior_predictive`.
    """
    specification = find_model(model)(**options)
    sampling_seed, predictive_seed = np.random.default_rng(random_seed).spawn(2)
    with _CONFIG_LOCK, pm.Model(model=None) as built:
        specification.add(data, x, name)
    by_own_steps = own_steps(built) is not None
    usual_draws, usual_tune = (1000, 1000) if by_own_steps else (2000, 600)
    draws, tune = usual_draws if draws is None else draws, usual_tune if tune is None else tune
    if min(draws, chains) < 1 or tune < 0:
        raise ValueError("draws and chains must be at least 1, and tune at least 0.")
    _refuse_if_huge(built, draws * chains)
    settings = {"draws": draws, "tune": tune, "chains": chains, "target_accept": target_accept}
    if by_own_steps:
        with _uncompiled():
            runner = Chains(built, chains, tune, cores or os.cpu_count() or 1, sampling_seed)
        with progress_bar("Sampling", progressbar) as show:
            runner.run(draws, show)
        datasets = runner.groups()
    else:
        accept = target_accept or specification.target_accept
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
            **nuts_options(),
            **({} if accept is None else {"target_accept": accept}),
        )
        datasets = groups(result)
    view, attributes = View(from_groups(datasets)), datasets["posterior"].attrs
    attributes["fit_settings"] = json.dumps(settings)
    attributes["cut_short"] = int(view.fitted.sample_shape != (chains, draws))
    try:
        datasets |= _predictions(view, predictive_seed)
        problem = diagnose(view).problem
    except KeyboardInterrupt:
        problem, attributes["cut_short"] = "Interrupted: the draws are kept, unchecked.", 1
    attributes["convergence_problem"] = problem
    if problem:
        warnings.warn(problem, ConvergenceWarning, stacklevel=2)
    return from_groups(datasets)


def _refuse_if_huge(built: pm.Model, draws: int) -> None:
    def cells(name: str) -> int:
        return math.prod(len(built.coords[dim]) for dim in built.named_vars_to_dims.get(name, ()))

    stored = [*built.free_RVs, *built.deterministics, *built.observed_RVs]
    size = 8 * draws * sum(cells(variable.name) for variable in stored)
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
    space, values = view.state_space(rng), view.data.cumulative
    observed = view.data.observed_periods
    template = view.posterior["curve"].transpose("chain", "draw", "time", "point")
    replicas = [space.observer.draw(space.path.state[:, t], t, rng) for t in range(len(values))]
    scores = [space.observer.log_density(space.path.state[:, t], t, values[t]) for t in observed]
    by_period = template.isel(point=0, time=observed, drop=True)
    arrays = {
        "posterior_predictive": template.copy(data=np.stack(replicas, 1).reshape(template.shape)),
        "log_likelihood": by_period.copy(data=np.transpose(scores).reshape(by_period.shape)),
    }
    return {group: view.with_prefix(array.to_dataset(name="y")) for group, array in arrays.items()}

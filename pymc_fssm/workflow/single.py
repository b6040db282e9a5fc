"""Build a model, sample it and check it, in one call."""

import json
import math
import time
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass, replace
from importlib.util import find_spec
from typing import Literal

import numpy as np
import pymc as pm
import pytensor
import xarray as xr
from numpy.typing import ArrayLike

from pymc_fssm._compat import Result, from_groups, groups, nuts_options
from pymc_fssm.arrays import Json, Seed, TableLike
from pymc_fssm.components.precision import CONFIGURING, double_precision
from pymc_fssm.data.errors import MOST_RESULT_BYTES, DataError
from pymc_fssm.data.lorenz_data import LorenzData
from pymc_fssm.models.registry import find_model
from pymc_fssm.process import cores_for_nuts, one_blas_thread, usable_cores
from pymc_fssm.results.convergence import LARGEST_R_HAT, Convergence, diagnose
from pymc_fssm.results.rounding import rounded
from pymc_fssm.results.view import View
from pymc_fssm.workflow.chains import Chains
from pymc_fssm.workflow.flat import FlatModel
from pymc_fssm.workflow.progress import progress_bar
from pymc_fssm.workflow.runners import has_own_step, own_steps

WANTED_ESS, AUTO_THINNING = 1000, 2  # by draws="auto"
FIRST_DRAWS, MOST_DRAWS, MOST_NUTS_DRAWS = 1560, 16_000, 8000  # the first is over all chains

Groups = dict[str, xr.Dataset]


class ConvergenceWarning(UserWarning):
    """The chains disagree, or hold too few independent draws."""


@dataclass(frozen=True)
class _Run:
    """How to sample: `draws` a chain, and then more up to `most_draws` while that is needed."""

    draws: int
    most_draws: int
    thin: int
    tune: int
    chains: int
    cores: int | None
    progressbar: bool
    target_accept: float | None
    rng: np.random.Generator
    may_flatten: bool

    def is_whole(self, datasets: Groups, draws: int) -> bool:
        """Say whether a run to so many draws was not interrupted."""
        sizes = datasets["posterior"].sizes
        return (sizes["chain"], sizes["draw"]) == (self.chains, draws)


def fit(
    data: "LorenzData | TableLike",
    model: str = "fssm",
    *,
    x: ArrayLike | None = None,
    draws: int | Literal["auto"] | None = None,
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
    x : array (K,), optional
    draws : int or "auto", optional
        Per chain. By default 1,000, or 2,000 where NUTS takes part. "auto" samples until every
        R-hat is at most 1.01 and every ESS at least 1,000, or warns at 16,000 draws a chain; where
        NUTS takes part it doubles the default until the ESS is 400, and stops at 8,000. The draws
        of "auto" are rounded to single precision, which makes their file a third of the size.
    tune : int, optional
        Warm-up draws per chain: by default 400, or 600 where NUTS takes part.
    chains, cores, random_seed, progressbar, target_accept
        As in `pm.sample`. Where this package's steps take every variable the chains run in
        threads, and a seed gives the same draws whatever `cores` is.
    name : str, optional
        Prefixes variables and dimensions with ``name_``.
    **options
        The model's own, as its builder lists them: see `fssm_lorenz`, for one.

    Returns
    -------
    DataTree on PyMC 6, InferenceData on PyMC 5
        With `log_likelihood` (periods that have data) and `posterior_predictive`.

    Examples
    --------
    >>> import pymc_fssm as fs
    >>> data, exact = fs.example_data()
    >>> result = fs.fit(data, draws="auto", random_seed=1, progressbar=False)
    >>> result.posterior["gini"].dims
    ('chain', 'draw', 'time')
    """
    specification = find_model(model)(**options)
    if not (draws in (None, "auto") or (isinstance(draws, int | np.integer) and draws >= 1)):
        raise ValueError(f"draws must be 'auto' or a whole number from 1, not {draws!r}.")
    if chains < 1 or (tune or 0) < 0 or (cores is not None and cores < 1):
        raise ValueError("chains and cores must be at least 1, and tune at least 0.")
    with CONFIGURING, pm.Model(model=None) as built:
        specification.add(data, x, name)
    by_own_steps, rng = own_steps(built) is not None, np.random.default_rng(random_seed)
    first = most = int(draws or (1000 if by_own_steps else 2000)) if draws != "auto" else 2000
    if draws == "auto":
        first = max(FIRST_DRAWS // chains, 300) if by_own_steps else first
        most = MOST_DRAWS if by_own_steps else MOST_NUTS_DRAWS
    # One chain cannot show that it has converged.
    most = min(most if chains > 1 else first, _most_draws_in_memory(built, chains, first))
    tune = int((400 if by_own_steps else 600) if tune is None else tune)
    accept = target_accept or specification.target_accept
    # A stored draw costs more than a step does, in time and on disk.
    thin = AUTO_THINNING if draws == "auto" else 1
    may_flatten = not (specification.is_left_to_pymc or any(map(has_own_step, built.free_RVs)))
    run = _Run(first, most, thin, tune, chains, cores, progressbar, accept, rng, may_flatten)
    with double_precision():
        sample = _sample_alone if by_own_steps else _sample_with_nuts
        datasets, problem, whole = sample(built, run)
    if problem and whole and most > first:
        problem = f"Sampling stopped at the cap of {most:,} draws a chain. {problem}"
    try:
        datasets |= _predictions(View(from_groups(datasets)), rng)
    except KeyboardInterrupt:
        whole = False
    if draws == "auto":
        datasets = {group: rounded(own) for group, own in datasets.items()}
    datasets["posterior"].attrs |= {
        "fit_settings": json.dumps({"tune": tune, "target_accept": target_accept}),
        "convergence_problem": problem,
        "cut_short": int(not whole),
    }
    if problem:
        warnings.warn(problem, ConvergenceWarning, stacklevel=2)
    return from_groups(datasets)


@contextmanager
def _uncompiled() -> Iterator[None]:
    """Have NumPy run the graphs that are made meanwhile; compiling would outlast the fit."""
    with CONFIGURING, pytensor.config.change_flags(mode="FAST_COMPILE", cxx=""):
        yield


def _check(datasets: Groups) -> Convergence | None:
    """Diagnose a fit; None if the user interrupts that."""
    try:
        return diagnose(View(from_groups(datasets)))
    except KeyboardInterrupt:
        return None


_UNCHECKED = "Interrupted: the draws are kept, unchecked."


def _sample_alone(model: pm.Model, run: _Run) -> tuple[Groups, str, bool]:
    """Sample by the package's steps; return the groups, the problem, and whether it finished."""
    with _uncompiled():
        chains = Chains(model, run.chains, run.tune, run.cores or usable_cores(), run.rng)
    draws = run.draws
    with progress_bar("Sampling", run.progressbar) as show, one_blas_thread():
        while True:
            chains.run(draws, run.thin, show)
            datasets = chains.groups()
            if (check := _check(datasets)) is None:
                return datasets, _UNCHECKED, False
            whole = run.is_whole(datasets, draws)
            # R-hat exceeds 1 by about the reciprocal of the length.
            r_hat, ess = check.table["r_hat"].max(), check.table["ess"].min()
            lack = max(WANTED_ESS / ess, (r_hat - 1) / (LARGEST_R_HAT - 1))
            if not (lack > 1 and whole and draws < run.most_draws):
                short = f"The smallest ESS is {ess:.0f}, and {WANTED_ESS:,} were wanted."
                is_short = run.most_draws > run.draws and whole and lack > 1
                return datasets, check.problem or (short if is_short else ""), whole
            draws = min(math.ceil(draws * min(1.05 * lack**1.3, 3)), run.most_draws)


def _nuts_draws(model: pm.Model, run: _Run) -> Groups:
    """Sample once, where NUTS takes some variables or all of them."""
    with _uncompiled():
        flat = FlatModel(model, run.chains) if run.may_flatten else None
    seed, shown = int(run.rng.integers(2**30)), run.progressbar
    settings: Json = {
        "draws": run.draws,
        "tune": run.tune,
        "chains": run.chains,
        "cores": run.cores or cores_for_nuts(),
    }
    if run.target_accept is not None:
        settings["target_accept"] = run.target_accept
    if flat and find_spec("nutpie") and pytensor.config.mode != "FAST_COMPILE" and run.tune:
        import nutpie

        compiled, started = flat.for_nutpie(), time.perf_counter()
        sampled = groups(
            nutpie.sample(compiled, seed=seed, save_warmup=False, progress_bar=shown, **settings)
        )
        timing = {"sampling_time": time.perf_counter() - started, "tuning_steps": run.tune}
        sampled["posterior"].attrs |= timing
    else:
        settings |= {"random_seed": seed, "progressbar": shown, "quiet": not shown}
        settings |= {"model": flat.model if flat else model, **nuts_options()}
        sampled = groups(pm.sample(compute_convergence_checks=False, **settings))
    return flat.groups(sampled) if flat else sampled


def _sample_with_nuts(model: pm.Model, run: _Run) -> tuple[Groups, str, bool]:
    """Sample by NUTS, which cannot go on from where it stopped; returns as `_sample_alone`."""
    datasets = _nuts_draws(model, run)
    if (check := _check(datasets)) is None:
        return datasets, _UNCHECKED, False
    whole = run.is_whole(datasets, run.draws)
    if whole and check.failed and run.draws < run.most_draws:
        return _sample_with_nuts(model, replace(run, draws=min(2 * run.draws, run.most_draws)))
    return datasets, check.problem, whole


def _most_draws_in_memory(model: pm.Model, chains: int, wanted: int) -> int:
    """Return how many draws a chain a result may hold; raise if that is fewer than `wanted`."""

    def cells(name: str) -> int:
        return math.prod(len(model.coords[dim]) for dim in model.named_vars_to_dims.get(name, ()))

    stored = [*model.free_RVs, *model.deterministics, *model.observed_RVs]
    size = 8 * chains * sum(cells(variable.name) for variable in stored)
    if size * wanted > MOST_RESULT_BYTES:
        raise DataError(
            f"The draws would take {size * wanted / 2**30:.0f} GiB, and the limit is "
            f"{MOST_RESULT_BYTES / 2**30:.0f}. Use fewer draws, chains, periods or points."
        )
    return MOST_RESULT_BYTES // size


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

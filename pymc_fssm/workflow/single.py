"""Build a model, sample it and check it, in one call."""

import json
import warnings
from typing import Literal

import numpy as np
from numpy.typing import ArrayLike

from pymc_fssm._compat import Result, from_groups
from pymc_fssm.arrays import Seed, TableLike
from pymc_fssm.data.errors import ConvergenceWarning, MisfitWarning
from pymc_fssm.data.lorenz_data import LorenzData
from pymc_fssm.models.registry import find_model
from pymc_fssm.process import one_blas_thread
from pymc_fssm.results import likelihood
from pymc_fssm.results.fit_check import find_misfit
from pymc_fssm.results.rounding import round_draws
from pymc_fssm.results.view import View
from pymc_fssm.warning_filters import mending_filters
from pymc_fssm.workflow.datasets import Groups
from pymc_fssm.workflow.posterior import Request, draw_posterior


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
    """Fit one table, and check the fit.

    It warns with `ConvergenceWarning` if the chains have not converged, and with `MisfitWarning` if
    the default model does not give back every figure of the table.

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
        NUTS takes part it doubles 1,000 draws until the ESS is 400, and stops at 8,000. The draws
        of "auto" are rounded to single precision, which makes their file a third of the size.
    tune : int, optional
        Warm-up draws per chain: by default 200 for the default model without a sample size, 600
        where NUTS takes part, and otherwise 400. A single period is drawn directly, and needs none.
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
        With `posterior_predictive`, and the `log_likelihood` of `compute_log_likelihood`. The
        posterior's attributes `route` and `route_reason` say how it was sampled, and why.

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
    rng = np.random.default_rng(random_seed)
    with mending_filters():
        # BLAS rounds differently on more threads, and a seed would then give other draws.
        with one_blas_thread():
            table, settled = specification.prepare(data, x)
        request = Request(
            settled=settled, table=table, source=data, name=name, draws=draws, tune=tune,
            chains=chains, cores=cores, progressbar=progressbar, target_accept=target_accept,
            rng=rng,
        )  # fmt: skip
        (datasets, problem, is_whole), route, tune = draw_posterior(request)
        view = View(datasets)
        try:
            with one_blas_thread():
                datasets |= _predictions(view, rng)
        except KeyboardInterrupt:
            is_whole = False
        if draws == "auto":
            round_draws(datasets.values())
        datasets["posterior"].attrs |= {
            "route": route.name,
            "route_reason": route.reason,
            "fit_settings": json.dumps({"tune": tune, "target_accept": target_accept}),
            "convergence_problem": problem,
            "cut_short": int(not is_whole),
        }
        misfit = find_misfit(view)
        result = from_groups(datasets)
    if problem:
        warnings.warn(problem, ConvergenceWarning, stacklevel=2)
    if misfit:
        warnings.warn(misfit, MisfitWarning, stacklevel=2)
    return result


def _predictions(view: View, rng: np.random.Generator) -> Groups:
    """Compute the log-likelihood, and what `pm.sample_posterior_predictive` would.

    Working on all draws at once needs no compiling.
    """
    space = view.state_space(rng)
    template = view.posterior["curve"].transpose("chain", "draw", "time", "point")
    replicas = [space.observer.draw(space.path.state[:, t], t, rng) for t in range(len(view.time))]
    arrays = {
        "posterior_predictive": template.copy(data=np.stack(replicas, 1).reshape(template.shape)),
        "log_likelihood": likelihood.pointwise(view),
    }
    return {group: view.with_prefix(array.to_dataset(name="y")) for group, array in arrays.items()}

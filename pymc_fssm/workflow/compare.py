"""One table that scores several models of the same data."""

import json
import warnings
from collections.abc import Mapping

import numpy as np
import pandas as pd
import xarray as xr
from rich.console import Console
from rich.progress import track

from pymc_fssm._compat import Result, for_plot_compare, from_groups, pointwise_loo
from pymc_fssm.arrays import Array, Flags, Seed
from pymc_fssm.data.errors import ConvergenceWarning
from pymc_fssm.results import likelihood, scores
from pymc_fssm.results.convergence import diagnose
from pymc_fssm.results.gather import views_of_same_data
from pymc_fssm.results.view import View
from pymc_fssm.warning_filters import collected_warnings, mending_filters, warn_again
from pymc_fssm.workflow.limits import check_leave_future_out
from pymc_fssm.workflow.single import fit

RELIABLE_K = 0.7  # assumed, as ArviZ does


@mending_filters()
def compare(
    results: Mapping[str, Result],
    *,
    weight: float = 1.0,
    shares: bool = False,
    reloo: bool = False,
    leave_future_out: int = 0,
    horizon: int = 1,
    random_seed: Seed = 0,
    progressbar: bool = True,
) -> pd.DataFrame:
    """Score fits of the same data, the best first.

    Parameters
    ----------
    results : dict of results
        By label, or as `gather` returns them. Fits of different data are refused.
    weight : float
        Gelfand and Ghosh's weight on fit, from 0 to infinity.
    shares : bool
        Sum the losses over groups' shares, as Kobayashi et al. do, not cumulative shares.
    reloo : bool
        Score each period whose Pareto k exceeds 0.7 by a refit without it; its k is then 0.
    leave_future_out : int
        Also score forecasts of this many last periods. It refits each model once every
        `horizon` periods, on the earlier data alone.
    horizon : int
        How far each refit forecasts.
    random_seed : seed or Generator
    progressbar : bool

    Returns
    -------
    DataFrame
        A row a model, which `az.plot_compare` takes. `elpd`, `se` and `pareto_k` (the largest) are
        leave-one-period-out, on the densities of `compute_log_likelihood`; `elpd_diff` and
        `diff_se` are against the best. `plain_elpd` and `plain_pareto_k` keep each period's state
        as given. `log_ppv`, `log_ppse` and `log_loss` are the logs of the posterior predictive
        variance, squared error and weighted loss. `converged` is 1, or 0 for a fit whose scores
        cannot be trusted, which also gives a `ConvergenceWarning`. On request, the number of
        `refits`, and `future_elpd` and `future_se`. Last come `rank` and ArviZ's names for columns.
    """
    views = views_of_same_data(results)
    if not weight >= 0 or horizon < 1:
        raise ValueError("weight must be at least 0, and horizon at least 1.")
    check_leave_future_out(next(iter(views.values())).data, leave_future_out)
    rows = {}
    pointwise = {}
    seed = np.random.default_rng(random_seed).integers(2**62)
    shown = progressbar and (reloo or leave_future_out > 0)
    for label, view in track(
        views.items(), "Scoring", console=Console(stderr=True), disable=not shown
    ):
        rng = np.random.default_rng(seed)
        values = view.data.cumulative
        observed = view.data.observed_periods
        if not observed:
            raise ValueError("No period has data, so there is nothing to score.")
        pointwise[label], k = _loo(likelihood.integrated(view))
        unreliable = np.flatnonzero(k > RELIABLE_K)
        for i in unreliable if reloo else ():
            others = np.arange(len(values)) != observed[i]
            (pointwise[label][i],) = _refitted_scores(view, others, [observed[i]], rng)
            k[i] = 0
        plain_scores, plain_k = _loo(likelihood.pointwise(view, conditional=True))
        variance, bias = scores.predictive_loss(view.state_space(rng), values, shares)
        rows[label] = {
            "elpd": pointwise[label].sum(),
            "se": _standard_error(pointwise[label]),
            "pareto_k": k.max(),
            "plain_elpd": plain_scores.sum(),
            "plain_pareto_k": plain_k.max(),
            "log_ppv": np.log(variance),
            "log_ppse": np.log(variance + bias),
            "log_loss": np.log(variance + (1 - 1 / (1 + weight)) * bias),
            # Not a bool, beside which pandas would give a model's row as objects.
            "converged": int(_has_converged(label, view)),
        }
        if reloo:
            rows[label]["refits"] = len(unreliable)
        elif len(unreliable):
            warnings.warn(
                f"{label}: Pareto k exceeds {RELIABLE_K} in {len(unreliable)} of {len(k)} "
                "periods, so its elpd may be too kind there. reloo=True refits without each.",
                stacklevel=3,
            )
        if leave_future_out:
            future = _future_scores(view, leave_future_out, horizon, rng)
            rows[label] |= {"future_elpd": future.sum(), "future_se": _standard_error(future)}
    table = pd.DataFrame.from_dict(rows, "index").rename_axis("model")
    table = table.sort_values("elpd", ascending=False)
    gaps = [pointwise[label] - pointwise[table.index[0]] for label in table.index]
    table.insert(2, "elpd_diff", [gap.sum() for gap in gaps])
    table.insert(3, "diff_se", [_standard_error(gap) for gap in gaps])
    return for_plot_compare(table)


def _has_converged(label: str, view: View) -> bool:
    """Diagnose the draws as they are now, however they were made, and warn of a problem."""
    problem = diagnose(view).problem
    if problem:
        warnings.warn(
            f"{label}: its scores cannot be trusted. {problem}", ConvergenceWarning, stacklevel=4
        )
    return not problem


def _standard_error(pointwise: Array) -> float:
    return float(np.sqrt(len(pointwise) * pointwise.var()))


def _loo(log_likelihood: xr.DataArray) -> tuple[Array, Array]:
    """Run ArviZ's PSIS-LOO on (chain, draw, time); return the pointwise scores and Pareto k."""
    dataset = log_likelihood.to_dataset(name="y")
    with collected_warnings() as caught:
        score, k = pointwise_loo(from_groups({"posterior": dataset, "log_likelihood": dataset}))
    for warning in caught:
        if not str(warning.message).startswith("Estimated shape parameter"):  # the table has it
            warn_again(warning)
    return np.array(score), np.array(k)


def refit(view: View, kept: Flags, random_seed: Seed) -> View:
    """Fit the model as before, to the periods `kept` (T,); an automatic basis is chosen anew."""
    specification = view.specification
    chains, draws = view.fitted.sample_shape
    options = specification.options()
    attributes = view.posterior.attrs
    options |= {
        "tune": attributes.get("tuning_steps"),
        **json.loads(attributes.get("fit_settings", "{}")),
    }
    options |= {"chains": chains, "draws": draws, "random_seed": random_seed, "progressbar": False}
    return View(fit(view.data.keeping(kept), specification.name, **options))


def _refitted_scores(view: View, kept: Flags, scored: list[int], rng: np.random.Generator) -> Array:
    """Score some periods by a fit to the periods `kept` (T,)."""
    refitted = refit(view, kept, rng)
    seen = refitted.data.observed_periods
    draws = scores.integrated(refitted.state_space(rng), view.data.cumulative, scored, seen, rng)
    return scores.log_mean(draws)


def _future_scores(view: View, count: int, horizon: int, rng: np.random.Generator) -> Array:
    periods = np.arange(len(view.time))
    found: list[float] = []
    for first in periods[-count::horizon]:
        if scored := [t for t in view.data.observed_periods if first <= t < first + horizon]:
            found.extend(_refitted_scores(view, periods < first, scored, rng))
    return np.array(found)

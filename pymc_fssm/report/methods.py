"""A paragraph of methods for one fit, which a paper can quote."""

import numpy as np

from pymc_fssm import __version__
from pymc_fssm.data.calendar import show
from pymc_fssm.data.lorenz_data import LorenzData
from pymc_fssm.report.findings import Findings
from pymc_fssm.results.view import View

_SAMPLERS = {
    "lanes": "a Metropolis sampler that moves the parameters and the path together",
    "steps": "the package's Markov chain steps",
    "nuts": "the No-U-Turn sampler",
}


def methods(found: Findings) -> str:
    """Say what was fitted to what, how it was sampled, and what the estimates are."""
    view = found.view
    sentences = [_source(view), *view.specification.account(len(view.time))]
    if view.specification.was_sampled:
        sentences.append(_sampling(view))
    if found.convergence and len(found.convergence.table):
        checks = found.convergence.table
        sentences.append(
            "Among the parameters, the states and the estimates, the largest R-hat was "
            f"{checks['r_hat'].max():.3f}, and the smallest effective sample size "
            f"{checks['ess'].min():,.0f}."
        )
    if found.problem:
        sentences.append("The sampler had not converged.")
    if ahead := len(found.rows("gini")) - len(view.time):
        periods = "period" if ahead == 1 else f"{ahead} periods"
        sentences.append(f"Each draw was simulated forward to forecast the next {periods}.")
    sentences.append("Estimates are posterior means, with central 95% intervals.")
    return " ".join(sentences)


def _source(view: View) -> str:
    time = view.data.time
    when = show(time[0])
    if len(time) > 1:
        surveys = len(view.surveyed_periods)
        when = f"{len(time)} periods from {when} to {show(time[-1])}"
        if 0 < surveys < len(time):
            when += f", of which {surveys} have data"
    kinds = _kinds_of_figures(view.data) if view.specification.was_sampled else []
    figures = f" ({', '.join(kinds)})" if kinds else ""
    return (
        f"The distribution was estimated from grouped data{figures} for {when}, by pymc-fssm "
        f"{__version__}."
    )


def _kinds_of_figures(data: LorenzData) -> list[str]:
    has: dict[str, bool | np.bool] = {"shares of the total": np.isfinite(data.published).any()}
    if amounts := data.amounts:
        has["counts in brackets"] = amounts.is_limit.any()
        has["percentiles"] = ((amounts.low == amounts.high) & ~amounts.is_limit).any()
        has["groups' means"] = (amounts.low < amounts.high).any()
    has["the mean"] = data.mean_income is not None and np.isfinite(data.mean_income).any()
    return [kind for kind, is_present in has.items() if is_present]


def _sampling(view: View) -> str:
    chains, draws = view.fitted.sample_shape
    route = view.posterior.attrs.get("route", "")
    if route == "direct":
        return f"The posterior was drawn {chains * draws:,} times, with no path to sample."
    sampler = f" of {_SAMPLERS[route]}" if route in _SAMPLERS else ""
    runs = "One chain" if chains == 1 else f"Each of {chains} chains"
    return f"{runs}{sampler} gave {draws:,} draws after warm-up."

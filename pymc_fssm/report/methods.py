"""A paragraph of methods for one fit, which a paper can quote."""

from pymc_fssm import __version__
from pymc_fssm.data.calendar import show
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
            f"The largest R-hat was {checks['r_hat'].max():.3f}, and the smallest effective "
            f"sample size {checks['ess'].min():,.0f}."
        )
    if found.problem:
        sentences.append("The sampler had not converged.")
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
    return (
        f"The distribution was estimated from grouped data for {when}, by pymc-fssm {__version__}."
    )


def _sampling(view: View) -> str:
    chains, draws = view.fitted.sample_shape
    route = view.posterior.attrs.get("route", "")
    if route == "direct":
        return f"The posterior was drawn {chains * draws:,} times, with no path to sample."
    sampler = f" of {_SAMPLERS[route]}" if route in _SAMPLERS else ""
    runs = "One chain" if chains == 1 else f"Each of {chains} chains"
    return f"{runs}{sampler} gave {draws:,} draws after warm-up."

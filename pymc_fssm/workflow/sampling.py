"""Sample a model by its route, for as long as was asked or as convergence needs."""

import math
import time
from dataclasses import dataclass, replace
from importlib.util import find_spec
from typing import Literal, NamedTuple

import numpy as np
import pymc as pm
import pytensor

from pymc_fssm._compat import groups, nuts_options
from pymc_fssm.arrays import Json
from pymc_fssm.components.configuration import uncompiled
from pymc_fssm.process import CONFIGURING, cores_for_nuts, one_blas_thread, usable_cores
from pymc_fssm.results.convergence import LARGEST_R_HAT, Convergence, diagnose
from pymc_fssm.results.view import View
from pymc_fssm.workflow.chains import Chains
from pymc_fssm.workflow.datasets import Groups
from pymc_fssm.workflow.flat import FlatModel
from pymc_fssm.workflow.limits import most_draws_in_memory
from pymc_fssm.workflow.progress import progress_bar
from pymc_fssm.workflow.route import Route


class Defaults(NamedTuple):
    """Lengths of a chain."""

    draws: int
    tune: int
    most_draws: int  # under draws="auto"


# All are assumed: enough for the real tables of docs/accuracy.md to converge, and little more.
STEP_DEFAULTS = Defaults(draws=1000, tune=400, most_draws=16_000)
NUTS_DEFAULTS = Defaults(draws=2000, tune=600, most_draws=8000)
QUICK_TUNE = 200  # for the default model in lanes, whose chains share what they learn
# Under draws="auto", with this package's steps:
WANTED_ESS = 1000
FIRST_DRAWS = 1560  # over all chains
_LEAST_FIRST_DRAWS = 300  # a chain
_FIRST_NUTS_DRAWS = 1000  # a chain, where NUTS takes part
_THINNING = 2  # a stored draw costs more than a step does, in time and on disk
_MOST_GROWTH = 3  # of the length from one check to the next

_UNCHECKED = "Interrupted: the draws are kept, unchecked."


class Lengths(NamedTuple):
    """A chain makes `draws`, and then more up to `most_draws` while they are needed."""

    draws: int
    most_draws: int
    thin: int
    tune: int


@dataclass(frozen=True)
class Settings:
    """How to sample."""

    route: Route
    lengths: Lengths
    chains: int
    cores: int | None
    progressbar: bool
    target_accept: float | None
    rng: np.random.Generator

    def is_whole(self, datasets: Groups, draws: int) -> bool:
        """Say whether a run to so many draws was not interrupted."""
        sizes = datasets["posterior"].sizes
        return (sizes["chain"], sizes["draw"]) == (self.chains, draws)


class Sampled(NamedTuple):
    """What came of sampling."""

    datasets: Groups
    problem: str  # with convergence; empty if there is none
    is_whole: bool  # whether it ran to its end


def _first_length(draws: int | Literal["auto"] | None, chains: int, defaults: Defaults) -> int:
    """Return how many draws a chain makes before they are first checked."""
    if draws != "auto":
        return int(draws or defaults.draws)
    if defaults is NUTS_DEFAULTS:
        return _FIRST_NUTS_DRAWS
    return max(FIRST_DRAWS // chains, _LEAST_FIRST_DRAWS)


def choose_lengths(
    draw_bytes: int,
    route: Route,
    draws: int | Literal["auto"] | None,
    tune: int | None,
    chains: int,
) -> Lengths:
    """Fill in the lengths that the user left open, and refuse draws that would fill the memory."""
    defaults = NUTS_DEFAULTS if route.uses_nuts else STEP_DEFAULTS
    first = _first_length(draws, chains, defaults)
    # One chain cannot show that it has converged.
    most = defaults.most_draws if draws == "auto" and chains > 1 else first
    return Lengths(
        draws=first,
        most_draws=min(most, most_draws_in_memory(draw_bytes, chains, first)),
        thin=_THINNING if draws == "auto" else 1,
        tune=int(defaults.tune if tune is None else tune),
    )


def sample(model: pm.Model, settings: Settings) -> Sampled:
    """Sample `model`, and check the draws."""
    if settings.route.uses_nuts:
        return _noting_the_cap(_sample_with_nuts(model, settings), settings.lengths)
    with uncompiled():
        chains = Chains.of_graph(
            model, settings.route, settings.chains, settings.lengths.tune, settings.rng
        )
    return sample_chains(chains, settings)


def sample_chains(chains: Chains, settings: Settings) -> Sampled:
    """Run chains of this package's steps, and check the draws."""
    return _noting_the_cap(_run_until_enough(chains, settings), settings.lengths)


def _noting_the_cap(sampled: Sampled, lengths: Lengths) -> Sampled:
    if sampled.problem and sampled.is_whole and lengths.most_draws > lengths.draws:
        cap = f"Sampling stopped at the cap of {lengths.most_draws:,} draws a chain."
        return sampled._replace(problem=f"{cap} {sampled.problem}")
    return sampled


def _check(datasets: Groups) -> Convergence | None:
    """Diagnose a fit; None if the user interrupts that."""
    try:
        return diagnose(View(datasets))
    except KeyboardInterrupt:
        return None


def _run_until_enough(chains: Chains, settings: Settings) -> Sampled:
    """Sample by the package's steps, which go on from where they stopped."""
    lengths = settings.lengths
    cores = settings.cores or usable_cores()
    draws = lengths.draws
    with progress_bar("Sampling", settings.progressbar) as show, one_blas_thread():
        while True:
            chains.run(draws, lengths.thin, cores, show)
            datasets = chains.groups()
            check = _check(datasets)
            if check is None:
                return Sampled(datasets, _UNCHECKED, False)
            is_whole = settings.is_whole(datasets, draws)
            ess = check.table["ess"].min()
            # R-hat exceeds 1 by about the reciprocal of the length.
            excess = (check.table["r_hat"].max() - 1) / (LARGEST_R_HAT - 1)
            shortfall = max(WANTED_ESS / ess, excess)
            wants_more = shortfall > 1 and is_whole and lengths.most_draws > lengths.draws
            if not wants_more:
                return Sampled(datasets, check.problem, is_whole)
            if draws >= lengths.most_draws:
                too_few = f"The smallest ESS is {ess:.0f}, and {WANTED_ESS:,} were wanted."
                return Sampled(datasets, check.problem or too_few, is_whole)
            # A little more than seems needed, since a short run overstates its ESS.
            growth = min(1.05 * shortfall**1.3, _MOST_GROWTH)
            draws = min(math.ceil(draws * growth), lengths.most_draws)


def _sample_with_nuts(model: pm.Model, settings: Settings) -> Sampled:
    """Sample by NUTS, which must start again for a longer run."""
    lengths = settings.lengths
    datasets = _nuts_draws(model, settings)
    check = _check(datasets)
    if check is None:
        return Sampled(datasets, _UNCHECKED, False)
    is_whole = settings.is_whole(datasets, lengths.draws)
    if is_whole and check.failed and lengths.draws < lengths.most_draws:
        longer = lengths._replace(draws=min(2 * lengths.draws, lengths.most_draws))
        return _sample_with_nuts(model, replace(settings, lengths=longer))
    return Sampled(datasets, check.problem, is_whole)


def _nuts_draws(model: pm.Model, settings: Settings) -> Groups:
    if settings.route.name == "pymc":
        return _by_pymc(model, settings)
    with uncompiled():
        flat = FlatModel(model, settings.chains)
    with CONFIGURING:
        compiles = pytensor.config.mode != "FAST_COMPILE"
    if find_spec("nutpie") and compiles and settings.lengths.tune:
        return flat.groups(_by_nutpie(flat, settings))
    return flat.groups(_by_pymc(flat.model, settings))


def _shared_keywords(settings: Settings) -> Json:
    """Return the keywords that PyMC and nutpie both take."""
    keywords: Json = {
        "draws": settings.lengths.draws,
        "tune": settings.lengths.tune,
        "chains": settings.chains,
        "cores": settings.cores or cores_for_nuts(),
    }
    if settings.target_accept is not None:
        keywords["target_accept"] = settings.target_accept
    return keywords


def _by_pymc(model: pm.Model, settings: Settings) -> Groups:
    with CONFIGURING:  # it compiles and samples in one call
        result = pm.sample(
            model=model,
            random_seed=int(settings.rng.integers(2**30)),
            progressbar=settings.progressbar,
            quiet=not settings.progressbar,
            compute_convergence_checks=False,
            **_shared_keywords(settings),
            **nuts_options(),
        )
    return groups(result)


def _by_nutpie(flat: FlatModel, settings: Settings) -> Groups:
    import nutpie

    with CONFIGURING:
        compiled = flat.for_nutpie()
    started = time.perf_counter()
    result = nutpie.sample(
        compiled,
        seed=int(settings.rng.integers(2**30)),
        save_warmup=False,
        progress_bar=settings.progressbar,
        **_shared_keywords(settings),
    )
    datasets = groups(result)
    datasets["posterior"].attrs["sampling_time"] = time.perf_counter() - started
    datasets["posterior"].attrs["tuning_steps"] = settings.lengths.tune
    return datasets

"""The route "direct": draws of a table of one period, which need no chain."""

import time

import numpy as np

from pymc_fssm.components.dynamics.single_period import NoGoodProposal
from pymc_fssm.kernels.normals import standard_normals
from pymc_fssm.results.convergence import diagnose
from pymc_fssm.results.view import View
from pymc_fssm.workflow.graphless import GraphlessDerivation
from pymc_fssm.workflow.sampling import WANTED_ESS, Sampled


def draw_directly(
    derivation: GraphlessDerivation, chains: int, length: int, rng: np.random.Generator
) -> Sampled | None:
    """Return the groups that so many chains of this `length` would; None if chains are needed."""
    started = time.perf_counter()
    try:
        sampled, rates = derivation.model.single_period().draw(chains * length, rng)
    except NoGoodProposal:
        return None
    ledger = derivation.ledger
    values = {name: own.reshape(chains, length, *own.shape[1:]) for name, own in sampled.items()}
    for name in ledger.normals:
        values[name] = standard_normals((chains, length, *ledger.shape(name)), rng)
    posterior = derivation.variables(values)
    statistics = {name: np.full((chains, length), rate) for name, rate in rates.items()}
    timing = {"sampling_time": time.perf_counter() - started, "tuning_steps": 0}
    datasets = derivation.groups(posterior, statistics, timing)
    # The draws are all but independent, so they can only be too few.
    problem = diagnose(View(datasets)).problem if chains * length < WANTED_ESS else ""
    return Sampled(datasets, problem, True)

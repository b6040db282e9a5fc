"""The route "direct": draws of a table whose periods need no chain, made without a PyMC graph."""

import time
from typing import Literal

import numpy as np

from pymc_fssm.components.dynamics.single_period import NoGoodProposal
from pymc_fssm.components.fitted import Variables
from pymc_fssm.components.ledger import Ledger
from pymc_fssm.components.saved_format import DESCRIPTION, FORMAT_VERSION, describe
from pymc_fssm.data.lorenz_data import LorenzData
from pymc_fssm.models.specification import Specification
from pymc_fssm.results.convergence import diagnose
from pymc_fssm.results.view import View
from pymc_fssm.workflow.datasets import Groups, labelled
from pymc_fssm.workflow.limits import check_size
from pymc_fssm.workflow.sampling import STEP_DEFAULTS, WANTED_ESS, Sampled, first_length

# What a draw holds: the curve, its departure and a replicate, and the normals of the shape.
_CELLS_A_POINT = 3
_OTHER_CELLS = 130


def draw_directly(
    settled: Specification, data: LorenzData, name: str | None,
    draws: int | Literal["auto"] | None, chains: int, rng: np.random.Generator,
) -> Sampled | None:  # fmt: skip
    """Draw a posterior that needs no chain; return None for any other."""
    if not settled.needs_no_chain(data):
        return None
    length = first_length(draws, chains, STEP_DEFAULTS)
    check_size(8 * chains * length * (_CELLS_A_POINT * len(data.x) + _OTHER_CELLS))
    try:
        datasets = _groups(settled, data, name, (chains, length), rng)
    except NoGoodProposal:
        return None
    # The draws are all but independent, so they can only be too few.
    problem = diagnose(View(datasets)).problem if chains * length < WANTED_ESS else ""
    return Sampled(datasets, problem, True)


def _groups(
    settled: Specification, data: LorenzData, name: str | None, shape: tuple[int, int],
    rng: np.random.Generator,
) -> Groups:  # fmt: skip
    """Return the groups that the model's chains would, with this `shape` of chains and draws."""
    started = time.perf_counter()
    prefix = f"{name}_" if name else ""
    ledger = Ledger(data, shape[0] * shape[1], rng)
    settled.draw(ledger)
    ledger.add_dim("description", [describe(settled.to_json(), data, prefix)])
    ledger.constant(DESCRIPTION, np.array([FORMAT_VERSION]), "description")

    def prefixed(variables: Variables) -> Variables:
        return {
            prefix + plain: (tuple(prefix + dim for dim in dims), values)
            for plain, (dims, values) in variables.items()
        }

    def by_chain(variables: Variables) -> Variables:
        return {
            key: (("chain", "draw", *dims), values.reshape(*shape, *values.shape[1:]))
            for key, (dims, values) in variables.items()
        }

    arrays = {
        "posterior": by_chain(prefixed(ledger.posterior)),
        "sample_stats": by_chain(ledger.statistics),
        "observed_data": prefixed({"y": (("time", "point"), data.cumulative.copy())}),
        "constant_data": prefixed(ledger.constants),
    }
    labels = {prefix + dim: own for dim, own in ledger.labels.items()}
    datasets = {group: labelled(variables, labels) for group, variables in arrays.items()}
    for group in ("posterior", "sample_stats"):
        datasets[group].attrs |= {"sampling_time": time.perf_counter() - started, "tuning_steps": 0}
    return datasets

"""What a user asked of NUTS, and which steps they gave, in the running call of `pm.sample`.

PyMC refuses `target_accept=` if no variable is left for NUTS, and `nuts_sampler="nutpie"` if any
goes to another step. Whether one is left depends on this package, and not on the user. PyMC tells
a step nothing of those arguments, so they are read from the call's frame, and only here. If a later
PyMC renames them, nothing is found, and its own errors come back.
"""

import inspect
import logging
from collections.abc import Mapping, Sequence

import pymc as pm
from pymc.step_methods.compound import BlockedStep, flatten_steps
from pymc.step_methods.hmc.base_hmc import BaseHMC

from pymc_fssm._compat import ChainStep
from pymc_fssm.arrays import Json

_SAMPLE = inspect.unwrap(pm.sample).__code__
# `pm.sample` takes these directly, and not only in `nuts={...}`, when NUTS has every variable.
_NUTS_KEYWORDS = {*inspect.signature(pm.NUTS.__init__).parameters}
_NUTS_KEYWORDS |= {*inspect.signature(BaseHMC.__init__).parameters}
log = logging.getLogger("pymc")


def _local_variables() -> Mapping:
    """Return the variables of the call of `pm.sample` that led here; none if there is no such."""
    frame = inspect.currentframe()
    while frame is not None and frame.f_code is not _SAMPLE:
        frame = frame.f_back
    return {} if frame is None else frame.f_locals


def given_steps() -> list[BlockedStep]:
    """Return the steps in `step=`."""
    given = _local_variables().get("step") or []
    listed = given if isinstance(given, Sequence) else [given]
    return [step for compound in listed for step in flatten_steps(compound)]


def asks_for_external_nuts() -> bool:
    """Say whether `nuts_sampler` names a sampler that must have every variable, such as nutpie."""
    return _local_variables().get("nuts_sampler") not in (None, "pymc")


def gather_nuts_options() -> None:
    """Move options such as `max_treedepth=` into `nuts={...}`, before any step is made."""
    keywords = _local_variables().get("kwargs", {})
    options = {name: keywords.pop(name) for name in _NUTS_KEYWORDS & keywords.keys()}
    if options:
        keywords["nuts"] = options | keywords.get("nuts", {})


def take_nuts_options(step: type[ChainStep]) -> Json:
    """Return the options for NUTS, in case `step` gives way to it.

    If PyMC has given NUTS no variable, the last of this package's steps removes them from the call.
    """
    call = _local_variables()
    options = call.get("kwargs", {}).get("nuts", {})
    selected = call.get("selected_steps", {})
    ours = [kind for kind in selected if issubclass(kind, ChainStep)]
    if "nuts" in call.get("kwargs", {}) and pm.NUTS not in selected and ours[-1:] == [step]:
        del call["kwargs"]["nuts"]
        log.info(f"The options {options} have no effect unless NUTS samples some variable.")
    return options

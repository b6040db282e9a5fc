"""How `fit` samples a model. It is decided here alone, and recorded in the result."""

from typing import Literal, NamedTuple

import pymc as pm
from pytensor.tensor import TensorVariable

from pymc_fssm.steps.base import BlockStep, step_named
from pymc_fssm.steps.block import find
from pymc_fssm.steps.joint import JointLaplaceStep
from pymc_fssm.steps.wiring import Wiring


class Route(NamedTuple):
    """A way to sample, and why it was chosen.

    - "direct": draws that need no chain.
    - "lanes": the joint step, four chains at once in a vector register.
    - "steps": this package's steps, a chain a thread.
    - "nuts": NUTS, on the model's density as a function of one vector.
    - "pymc": `pm.sample`, on the model as it stands.
    """

    name: Literal["direct", "lanes", "steps", "nuts", "pymc"]
    reason: str

    @property
    def uses_nuts(self) -> bool:
        """Whether NUTS takes any variable."""
        return self.name in ("nuts", "pymc")


DIRECT = Route("direct", "a table of one period has no path to sample")
NOT_DIRECT = Route("lanes", "too few of the direct proposals for one period would be accepted")
IN_LANES = Route("lanes", "the joint step takes every variable, and nothing else depends on them")


def variables_by_step(model: pm.Model) -> dict[type[BlockStep] | None, list[TensorVariable]]:
    """Group the free variables by the step that their builder chose; None is for NUTS."""
    grouped: dict[type[BlockStep] | None, list[TensorVariable]] = {}
    for variable in model.free_RVs:
        mark = find(variable)
        step = step_named(mark.step) if mark and mark.step else None
        grouped.setdefault(step, []).append(variable)
    return grouped


def choose_route(model: pm.Model, left_to_pymc: bool = False) -> Route:
    """Return the quickest route that is exact for this model."""
    grouped = variables_by_step(model)
    if left_to_pymc:
        return Route("pymc", "sampler='nuts' asks for a check that shares no code with the steps")
    if None in grouped:
        if any(mark.step for variable in model.free_RVs if (mark := find(variable))):
            return Route("pymc", "only pm.sample mixes this package's steps with NUTS")
        return Route("nuts", "no step of this package takes any variable")
    if others := [step.__name__ for step in grouped if step and step is not JointLaplaceStep]:
        return Route("steps", f"{others[0]} runs one chain at a time")
    blocks = {mark.block for variable in model.free_RVs if (mark := find(variable))}
    if len(blocks) > 1:
        return Route("steps", "the lanes hold one FSSM, and the model has several")
    (block,) = blocks
    if terms := Wiring(model, block).terms:
        return Route("steps", f"the lanes would leave out the term {next(iter(terms))}")
    if any(isinstance(value, str) for value in block.given.values()):
        return Route("steps", "a stand-in is an expression, which the lanes cannot evaluate")
    return IN_LANES

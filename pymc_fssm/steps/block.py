"""What a model builder tells the steps, and which variables they may therefore claim."""

import logging
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import pymc as pm
from pytensor.graph.traversal import ancestors
from pytensor.tensor import TensorVariable

from pymc_fssm.arrays import Array

# PyMC's logger, so that the line stands beside its list of steps.
_log = logging.getLogger("pymc")


def placeholder_path(periods: int, components: int) -> Array:
    """Return the path's default initial value, by which the steps know to scatter the start.

    It is not flat, since a flat path would pull an innovation scale towards zero.
    """
    return 0.05 * np.sin(np.arange(1.0, periods * components + 1)).reshape(periods, components)


@dataclass(eq=False)
class Block:
    """The variables that one builder added to a model, by role.

    The roles are "state", "mu", "effects", "phi", "sigma2", "shocks" and "nu2".
    """

    model: pm.Model
    variables: dict[str, TensorVariable] = field(default_factory=dict)
    steps: dict[str, str] = field(default_factory=dict)  # role: the step that pm.sample picks
    # Arrays or the user's expressions: "mean" and "scale" (T, D), "persistence" (D,),
    # "noise" (T, K), and for a vector autoregression "bands" (2, T, D, D).
    given: dict[str, Any] = field(default_factory=dict)
    design: Array = field(default_factory=lambda: np.ones((0, 1)))
    hyper: Array = field(default_factory=lambda: np.ones((0, 2, 0)))
    tail_df: float = 0.0
    likelihood: str | None = None  # "sum", "mixture", "discount", or None if it is the user's
    observed: TensorVariable | None = None
    basis_values: Array = field(default_factory=lambda: np.ones((0, 0)))  # (K, L)
    correlation: Array | None = None  # (T, K, K)

    def attach(self) -> None:
        """Mark the variables, so that a step given one of them finds the rest."""
        for variable in self.variables.values():
            variable.tag.fssm_block = self

    def disturbed(self) -> dict[str, str]:
        """Map each role that some other term of the model depends on to that term's name."""
        model, own = self.model, [*self.variables.values(), self.observed]
        terms = [(rv, rv.owner.inputs) for rv in model.basic_RVs if rv not in own]
        terms += [(potential, [potential]) for potential in model.potentials]
        found: dict[str, str] = {}
        for term, inputs in terms:
            parents = set(ancestors(inputs, blockers=model.basic_RVs))
            found |= {role: term.name for role, rv in self.variables.items() if rv in parents}
        return found

    def step_for(self, role: str) -> str | None:
        """Name the step that `pm.sample` should give a role to; None leaves it to NUTS."""
        disturbed = self.disturbed()
        if "state" in disturbed and self.likelihood is None:
            del disturbed["state"]  # the path is there to be observed
        cause = disturbed.get(role) or disturbed.get("state")
        return None if cause else self.steps.get(role)

    def explain(self, role: str) -> None:
        """Log why a role goes to NUTS, if another term of the model is the reason."""
        if cause := self.disturbed().get(role):
            rest = " and its parameters" if role == "state" else ""
            _log.warning(
                f"{cause} depends on {self.variables[role].name}, so NUTS samples it{rest} "
                "in place of the pymc-fssm steps. The result is exact, but may mix slowly."
            )


def find(variable: TensorVariable) -> tuple[Block, str] | None:
    """Return the block and role of a variable that this package made.

    A copy, as `pm.do` makes, keeps the mark but may stand in another model: it is not ours.
    """
    block: Any = getattr(variable.tag, "fssm_block", None)
    roles = block.variables.items() if block else ()
    return next(((block, role) for role, own in roles if own is variable), None)

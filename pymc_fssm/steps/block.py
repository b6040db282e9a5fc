"""What a model builder tells the steps, and which variables they may therefore claim."""

import logging
from dataclasses import dataclass, field
from typing import NamedTuple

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


@dataclass(frozen=True, eq=False)
class Block:
    """The variables that one builder added to a model, by role, and what their steps must know.

    The roles are the variables' plain names, such as "state", "phi" and "nu2". A block holds names
    and not variables, so it serves every copy of the model.
    """

    names: dict[str, str]
    steps: dict[str, str]  # role: the step that pm.sample picks
    # Arrays, or the names of expressions: stand-ins for "mu", "phi", "sigma" and "nu", and a
    # vector autoregression's "transition" and "covariance".
    given: dict[str, Array | str] = field(default_factory=dict)
    design: Array = field(default_factory=lambda: np.ones((0, 1)))  # (T, 1 + P)
    hyper: Array = field(default_factory=lambda: np.ones((0, 2, 0)))  # (R, 2, D)
    tail_df: float = 0.0
    likelihood: str | None = None  # "sum", "mixture", "discount", or None if it is the user's
    observed: str | None = None
    basis_values: Array = field(default_factory=lambda: np.ones((0, 0)))  # (K, L)
    covariance: Array | None = None  # (T, K, K), of the noise at nu = 1; None is the identity

    def attach(self, model: pm.Model) -> None:
        """Mark the variables, so that a step given one of them finds the rest."""
        for role, name in self.names.items():
            model[name].tag.fssm_mark = Mark(self, role, model, model[name])

    def disturbed(self, model: pm.Model) -> dict[str, str]:
        """Map each role that some other term of the model depends on to that term's name."""
        own = [*self.names.values(), self.observed]
        terms = [(rv, rv.owner.inputs) for rv in model.basic_RVs if rv.name not in own]
        terms += [(potential, [potential]) for potential in model.potentials]
        found: dict[str, str] = {}
        for term, inputs in terms:
            parents = set(ancestors(inputs, blockers=model.basic_RVs))
            found |= {
                role: term.name for role, name in self.names.items() if model[name] in parents
            }
        return found


class Mark(NamedTuple):
    """What a variable of this package carries."""

    block: Block
    role: str
    model: pm.Model
    variable: TensorVariable

    def step(self) -> str | None:
        """Name the step that `pm.sample` should give the variable to; None leaves it to NUTS."""
        disturbed = self.block.disturbed(self.model)
        if self.block.likelihood is None:
            disturbed.pop("state", None)  # the path is there to be observed
        cause = disturbed.get(self.role) or disturbed.get("state")
        return None if cause else self.block.steps.get(self.role)

    def explain(self) -> None:
        """Log why the variable goes to NUTS, if another term of the model is the reason."""
        if cause := self.block.disturbed(self.model).get(self.role):
            rest = " and its parameters" if self.role == "state" else ""
            _log.warning(
                f"{cause} depends on {self.variable.name}, so NUTS samples it{rest} "
                "in place of the pymc-fssm steps. The result is exact, but may mix slowly."
            )


def find(variable: TensorVariable) -> Mark | None:
    """Return the mark of a variable that this package made.

    A copy, as `pm.do` makes, keeps the mark but may stand in another model: it is not ours.
    """
    mark = getattr(variable.tag, "fssm_mark", None)
    return mark if mark and mark.variable is variable else None

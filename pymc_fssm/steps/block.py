"""What a model builder tells the steps, and how it travels with the variables."""

import copy
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np
import pymc as pm
from pytensor.compile.builders import OpFromGraph
from pytensor.tensor import TensorVariable

from pymc_fssm.arrays import Array

# Roles whose values, as PyMC holds them, are standard normals that the package's own terms
# do not involve.
# A seed's streams go to them in this order, so a new one comes last.
NORMALS = (
    *("basis_departure", "changing_shape", "lasting_shape"),
    *("lasting_level", "changing_level", "lasting_departure"),
)
LASTING_NORMALS = ("lasting_shape", "lasting_level", "lasting_departure")  # all periods share these


def placeholder_path(periods: int, components: int) -> Array:
    """Return the path's default initial value, by which the steps know to scatter the start.

    It is not flat, since a flat path would pull an innovation scale towards zero.
    """
    return 0.05 * np.sin(np.arange(1.0, periods * components + 1)).reshape(periods, components)


@dataclass(frozen=True, eq=False)
class Block:
    """The variables that one builder added to a model, by role, and what their steps must know.

    The roles are the variables' plain names, such as "state", "phi" and "nu2". Four are released
    names for what the code calls otherwise: "shocks" are the variance scales, "lift" is the
    unconstrained transition, and "lasting_shape" and "changing_shape" are the persistent and the
    transitory shape. A block holds names and not variables, so it serves every copy of the model.
    """

    names: dict[str, str]
    steps: dict[str, str]  # role: the step that pm.sample picks
    # Arrays, or the names of expressions: stand-ins for "mu", "phi", "sigma" and "nu".
    given: dict[str, Array | str] = field(default_factory=dict)
    design: Array = field(default_factory=lambda: np.ones((0, 1)))  # (T, 1 + P)
    hyper: Array = field(default_factory=lambda: np.ones((0, 2, 0)))  # (R, 2, D)
    tail_df: float = 0.0
    likelihood: str | None = None  # "sum", "mixture", "discount", or None if it is the user's
    observed: str | None = None
    basis_values: Array = field(default_factory=lambda: np.ones((0, 0)))  # (K, L)
    covariance: Array | None = None  # (T or 1, K, K), of the noise at nu = 1; None is identity

    # For each role, how the builder's model names its value: this shows the transform.
    values: dict[str, str] = field(default_factory=dict)

    def attach(self, model: pm.Model) -> None:
        """Mark the variables, so that a step given one of them finds the rest.

        The mark is on a private copy of each variable's Op, since only that survives every way
        in which PyMC copies a model.
        """
        for role, name in self.names.items():
            variable = model[name]
            self.values[role] = model.rvs_to_values[variable].name
            if not isinstance(variable.owner.op, OpFromGraph):  # which no other variable shares
                variable.owner.op = copy.copy(variable.owner.op)
            variable.owner.op.fssm_mark = Mark(self, role)
            variable.tag.fssm_home = model.root


class Mark(NamedTuple):
    """What a variable of this package carries."""

    block: Block
    role: str

    @property
    def step(self) -> str | None:
        """The name of the step that the builder chose; None is NUTS."""
        return self.block.steps.get(self.role)


def find(variable: TensorVariable) -> Mark | None:
    """Return the mark of a variable that this package made, or of a copy of one."""
    mark = variable.owner and getattr(variable.owner.op, "fssm_mark", None)
    return mark if mark and mark.block.names[mark.role] == variable.name else None


def home(variable: TensorVariable) -> pm.Model | None:
    """Return the model that a marked variable was built in; None if the variable is a copy."""
    model = getattr(variable.tag, "fssm_home", None)
    return model if model is not None and model.named_vars.get(variable.name) is variable else None

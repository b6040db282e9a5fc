"""What the steps that work on this package's own variables have in common."""

from collections.abc import Sequence
from typing import Any, ClassVar

import numpy as np
import pymc as pm
from pymc.step_methods.compound import Competence
from pytensor.tensor import TensorVariable

from pymc_fssm._compat import ChainStep
from pymc_fssm.steps.block import Block, find
from pymc_fssm.steps.workspace import Point, Workspace


class OwnVariablesStep(ChainStep):
    """A step for variables made by a model builder, which tells it their conditionals."""

    name: ClassVar[str]
    roles: ClassVar[frozenset[str]]
    likelihoods: ClassVar[tuple[str | None, ...]]

    def __init__(
        self,
        vars: Sequence[TensorVariable] | TensorVariable | None = None,
        *,
        model: pm.Model | None = None,
        rng: Any = None,
        initial_point: Point | None = None,
        compile_kwargs: dict[str, Any] | None = None,
        blocked: bool = True,
    ) -> None:
        self.model = model = pm.modelcontext(model)
        if vars is None:
            vars = [rv for rv in model.free_RVs if not self._objection(rv)]
            if not vars:
                raise ValueError(
                    f"The model has no variable that {type(self).__name__} can update."
                )
        self.vars: list[TensorVariable] = []
        claimed: dict[Block, set[str]] = {}
        for variable in vars if isinstance(vars, Sequence) else [vars]:
            rv = model.values_to_rvs.get(variable, variable)
            if rv in model.deterministics and f"{rv.name}2" in model.named_vars:
                rv = model[f"{rv.name}2"]  # sigma and nu stand for their squares
            if objection := self._objection(rv):
                raise ValueError(f"{type(self).__name__} cannot update {rv.name}: {objection}")
            block, role, *_ = find(rv)  # type: ignore[misc]
            claimed.setdefault(block, set()).add(role)
            self.vars.append(model.rvs_to_values[rv])
        self.prepare(claimed, compile_kwargs or {})
        self.set_rng(np.random.default_rng(rng))

    @classmethod
    def _objection(cls, rv: TensorVariable) -> str | None:
        found = find(rv)
        if found is None:
            return "it was not made by fssm_lorenz, fssm or ar1_path. Leave it to NUTS."
        block, role, model, _ = found
        if role not in cls.roles or block.likelihood not in cls.likelihoods:
            return "that is another step's variable. Leave it out, and pm.sample will assign it."
        disturbed = block.disturbed(model)
        # A step that moves the path with its parameters needs the path's conditional too.
        cause = disturbed.get(role) or ("state" in cls.roles and disturbed.get("state"))
        if cause:
            return f"{cause} changes its conditional distribution. Leave it to NUTS."
        if "transition" in block.given and (
            cls.name != "joint_laplace" or role not in ("state", "nu2")
        ):
            return "in a vector autoregression JointLaplaceStep takes the state, and NUTS the rest."
        return None

    @classmethod
    def competence(cls, var: TensorVariable, has_grad: bool = False) -> Competence:
        """Claim only what a builder of this package assigned to this step."""
        if (found := find(var)) and found.block.steps.get(found.role) == cls.name:
            if found.step():
                return Competence.IDEAL
            found.explain()
        return Competence.INCOMPATIBLE

    def prepare(self, claimed: dict[Block, set[str]], compile_kwargs: dict[str, Any]) -> None:
        """Set up for the roles claimed in each block."""
        self.workspaces = [
            Workspace(self.model, block, own, compile_kwargs) for block, own in claimed.items()
        ]

    def start_chain(self) -> None:
        """Forget the previous chain."""
        self.tune, self.started = True, False

    def update(self, workspace: Workspace, point: Point) -> None:
        """Draw new values of the step's roles into `workspace`."""
        raise NotImplementedError

    def step(self, point: Point) -> tuple[Point, list[dict[str, Any]]]:
        """Return the next point and the step's statistics."""
        point = dict(point)
        for workspace in self.workspaces:
            if not self.started:
                workspace.scatter(point, self.rng)
            workspace.read(point)
            self.update(workspace, point)
        self.started = True
        return point, [{}]

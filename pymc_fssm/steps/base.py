"""What the steps that update a block's variables have in common."""

import logging
from collections.abc import Sequence
from typing import ClassVar, TypeAlias

import numpy as np
import pymc as pm
from pymc.step_methods.compound import BlockedStep, Competence
from pytensor.tensor import TensorVariable

from pymc_fssm._compat import ChainStep
from pymc_fssm.arrays import Json, Seed
from pymc_fssm.steps import sample_call
from pymc_fssm.steps.block import Block, find
from pymc_fssm.steps.starts import scatter_start
from pymc_fssm.steps.wiring import Wiring
from pymc_fssm.steps.workspace import Point, Workspace

Variables: TypeAlias = "Sequence[TensorVariable] | TensorVariable | None"
# PyMC's logger, so that a line stands beside its list of steps.
log = logging.getLogger("pymc")


def as_random(model: pm.Model, variables: Variables) -> list[TensorVariable]:
    """Return the random variables that a user means; `sigma` and `nu` stand for their squares."""
    found = []
    for variable in variables if isinstance(variables, Sequence) else [variables]:
        rv = model.values_to_rvs.get(variable, variable)
        is_root = rv in model.deterministics and f"{rv.name}2" in model.named_vars
        found.append(model.named_vars[f"{rv.name}2"] if is_root else rv)
    return found


class _WithFallback(ChainStep):
    """Holds `__new__`, which would otherwise hide the steps' signatures."""

    def __new__(cls: "type[BlockStep]", *args: object, **kwargs: object) -> BlockedStep:  # type: ignore[misc]
        """Give `pm.sample` another step if this one cannot serve a copied model.

        `competence` sees a variable alone, and a copy does not lead to its model.
        """
        if kwargs.get("initial_point") is not None and kwargs.get("vars") is not None:
            nuts_options = sample_call.take_nuts_options(cls)
            model = pm.modelcontext(kwargs.get("model"))
            for block in {find(rv).block for rv in as_random(model, kwargs["vars"]) if find(rv)}:  # type: ignore[union-attr]
                wiring = Wiring(model, block)
                if reason := cls.unsupported_reason(wiring, set(cls.roles)):
                    shared = {key: kwargs[key] for key in ("vars", "initial_point")}
                    fallback = cls.fallback(wiring, reason)
                    if fallback is pm.NUTS:
                        shared |= nuts_options
                    return fallback(model=model, **shared)
        return super().__new__(cls, *args, **kwargs)


class BlockStep(_WithFallback):
    """A step for variables made by a model builder, which tells it their conditionals."""

    name: ClassVar[str]
    roles: ClassVar[frozenset[str]]
    likelihoods: ClassVar[tuple[str | None, ...]]

    def __init__(
        self,
        vars: Variables = None,
        *,
        model: pm.Model | None = None,
        rng: Seed = None,
        initial_point: Point | None = None,
        compile_kwargs: Json | None = None,
        blocked: bool = True,
    ) -> None:
        self.model = pm.modelcontext(model)
        step_name = type(self).__name__
        self.compile_kwargs = compile_kwargs or {}
        if vars is None:
            vars = [rv for rv in self.model.free_RVs if self._takes(rv)]
            if not vars:
                raise ValueError(f"The model has no variable that {step_name} can update.")
        self.vars: list[TensorVariable] = []
        self.claimed: dict[Block, set[str]] = {}
        for rv in as_random(self.model, vars):
            if (mark := find(rv)) is None:
                raise ValueError(
                    f"{step_name} cannot update {rv.name}: it was not made by fssm_lorenz, fssm or "
                    "ar1_path. Leave it to NUTS."
                )
            if not self._takes(rv):
                raise ValueError(
                    f"{step_name} cannot update {rv.name}: that is another step's variable. Leave "
                    "it out, and pm.sample will assign it."
                )
            self.claimed.setdefault(mark.block, set()).add(mark.role)
            self.vars.append(self.model.rvs_to_values[rv])
        self._term_count = -1
        self.set_rng(np.random.default_rng(rng))

    @classmethod
    def _takes(cls, rv: TensorVariable) -> bool:
        mark = find(rv)
        return bool(mark and mark.role in cls.roles and mark.block.likelihood in cls.likelihoods)

    @classmethod
    def unsupported_reason(cls, wiring: Wiring, roles: set[str]) -> str | None:
        """Say why the step cannot update these roles of a block in its model, if it cannot."""
        if unsupported_change := wiring.unsupported_change():
            return unsupported_change
        if "lift" in wiring.block.names:
            return "only JointLaplaceStep takes a vector autoregression"
        if read := sorted(roles & wiring.readers.keys()):
            return f"{wiring.readers[read[0]]} depends on {wiring.block.names[read[0]]}"
        return None

    @classmethod
    def fallback(cls, wiring: Wiring, reason: str) -> type[BlockedStep]:
        """Return the kind of step that serves where this one objects, and log why."""
        log.warning(f"{cls.__name__} gives way to NUTS, since {reason}. The result is exact.")
        return pm.NUTS

    @classmethod
    def competence(cls, var: TensorVariable, has_grad: bool = False) -> Competence:
        """Claim only what a builder of this package assigned to this step."""
        mark = find(var)
        if mark is None or mark.step != cls.name:
            return Competence.INCOMPATIBLE
        sample_call.gather_nuts_options()
        has_density = mark.block.likelihood != "discount"
        if has_density and sample_call.asks_for_external_nuts():
            return Competence.INCOMPATIBLE
        return Competence.IDEAL

    def start_chain(self) -> None:
        """Forget the previous chain, and look again if terms were added since the step was made."""
        self.tune = True
        self.started = False
        root = self.model.root
        if (count := len(root.basic_RVs) + len(root.potentials)) != self._term_count:
            wirings = [(Wiring(root, block), roles) for block, roles in self.claimed.items()]
            for wiring, roles in wirings:
                if reason := self.unsupported_reason(wiring, roles):
                    raise ValueError(
                        f"{type(self).__name__} cannot update these variables: {reason}. Leave "
                        "the step out, and pm.sample will find one that can."
                    )
            self.prepare(wirings)
            self._term_count = count

    def prepare(self, claimed: list[tuple[Wiring, set[str]]]) -> None:
        """Set up for the roles claimed in each block."""
        self.workspaces = [
            Workspace(wiring, roles, self.compile_kwargs) for wiring, roles in claimed
        ]

    def update(self, workspace: Workspace, point: Point) -> None:
        """Draw new values of the step's roles into `point`."""
        raise NotImplementedError

    def start(self, workspace: Workspace, point: Point) -> None:
        """Move a new chain's `point` away from the other chains'."""
        # Another term may rule out the place that the scatter picks; a user's path is observed.
        if not workspace.wiring.terms or workspace.block.likelihood is None:
            scatter_start(workspace, point, self.rng)

    def step(self, point: Point) -> tuple[Point, list[Json]]:
        """Return the next point and the step's statistics."""
        point = dict(point)
        for workspace in self.workspaces:
            if not self.started:
                self.start(workspace, point)
            workspace.read(point)
            self.update(workspace, point)
        self.started = True
        return point, [{}]

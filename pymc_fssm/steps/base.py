"""What the steps that update a block's variables have in common."""

import logging
from collections.abc import Sequence
from typing import ClassVar, TypeAlias

import numpy as np
import pymc as pm
from pymc.step_methods import STEP_METHODS
from pymc.step_methods.compound import BlockedStep, Competence, CompoundStep
from pytensor.tensor import TensorVariable

from pymc_fssm._compat import ChainStep
from pymc_fssm.arrays import Json, Seed
from pymc_fssm.steps import partners, sample_call
from pymc_fssm.steps.block import Block, find
from pymc_fssm.steps.movers import BlockStepState, Mover, Tally, restore, snapshot
from pymc_fssm.steps.other_terms import OtherTerms
from pymc_fssm.steps.starts import scatter_start
from pymc_fssm.steps.wiring import Wiring
from pymc_fssm.steps.workspace import Point, Workspace

Variables: TypeAlias = "Sequence[TensorVariable] | TensorVariable | None"
_TRIES_TO_START = 50  # assumed: enough to meet a constraint that a tenth of the starts meet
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


def step_named(name: str) -> "type[BlockStep]":
    """Return the step of this package that has this `name`."""
    (step,) = (step for step in STEP_METHODS if issubclass(step, BlockStep) and step.name == name)
    return step


class _WithSubstitute(ChainStep):
    """Holds `__new__`, which would otherwise hide the steps' signatures."""

    def __new__(cls: "type[BlockStep]", *args: object, **kwargs: object) -> BlockedStep:  # type: ignore[misc]
        """Give `pm.sample`, which passes both of these keywords, a substitute if one is needed."""
        is_picked = kwargs.get("initial_point") is not None and kwargs.get("vars") is not None
        if is_picked and (substitute := cls.substitute(kwargs, sample_call.take_nuts_options(cls))):
            return substitute
        return super().__new__(cls, *args, **kwargs)


class BlockStep(_WithSubstitute):
    """A step for variables made by a model builder, which tells it their conditionals.

    A kind of step says which `roles` it takes under which `likelihoods`, and makes a `Mover` for
    each block and chain.
    """

    name: ClassVar[str]
    roles: ClassVar[frozenset[str]]
    likelihoods: ClassVar[tuple[str | None, ...]]
    takes_vector_autoregression: ClassVar[bool] = False
    needs_gradient: ClassVar[bool] = True  # of the other terms
    # For each of `stats_dtypes_shapes`: the entry of the movers' tallies that it averages.
    tallied: ClassVar[dict[str, str]] = {}
    _state_class = BlockStepState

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
        self.compile_kwargs = compile_kwargs or {}
        if vars is None:
            vars = [rv for rv in self.model.free_RVs if self.takes(rv)]
        self.vars: list[TensorVariable] = []
        self.claimed: dict[Block, set[str]] = {}
        for rv in as_random(self.model, vars):
            self.claim(rv)
        if not self.vars:
            raise ValueError(f"The model has no variable that {type(self).__name__} can update.")
        self._term_count = -1
        self.set_rng(np.random.default_rng(rng))

    # Which variables the step takes.

    @classmethod
    def takes(cls, rv: TensorVariable) -> bool:
        """Say whether a variable has one of the step's roles, in a block of its kind."""
        mark = find(rv)
        return bool(mark and mark.role in cls.roles and mark.block.likelihood in cls.likelihoods)

    def claim(self, rv: TensorVariable) -> None:
        """Add a variable to the step's own, or say why it cannot be."""
        refusal = f"{type(self).__name__} cannot update {rv.name}"
        if (mark := find(rv)) is None:
            raise ValueError(
                f"{refusal}: it was not made by fssm_lorenz, fssm or ar1_path. Leave it to NUTS."
            )
        if not self.takes(rv):
            raise ValueError(
                f"{refusal}: that is another step's variable. Leave it out, and pm.sample will "
                "assign it."
            )
        self.claimed.setdefault(mark.block, set()).add(mark.role)
        self.vars.append(self.model.rvs_to_values[rv])

    @classmethod
    def competence(cls, var: TensorVariable, has_grad: bool = False) -> Competence:
        """Claim only what a builder of this package, or a partner, leaves to this step."""
        mark = find(var)
        if mark is None or partners.step_for(mark) != cls.name:
            return Competence.INCOMPATIBLE
        sample_call.gather_nuts_options()
        has_density = mark.block.likelihood != "discount"
        if has_density and sample_call.asks_for_external_nuts():
            return Competence.INCOMPATIBLE
        return Competence.IDEAL

    @classmethod
    def unsupported_reason(cls, wiring: Wiring, roles: set[str]) -> str | None:
        """Say why the step cannot update these roles of a block in its model, if it cannot."""
        if unsupported_change := wiring.unsupported_change():
            return unsupported_change
        if "lift" in wiring.block.names and not cls.takes_vector_autoregression:
            return "only JointLaplaceStep and FFBSStep take a vector autoregression"
        if read := sorted(wiring.orphans & wiring.readers.keys()):
            return f"{wiring.readers[read[0]]} depends on a variance whose root was fixed"
        # Only in the FSSM do the steps take further terms.
        if wiring.block.likelihood != "sum" and (read := sorted(roles & wiring.readers.keys())):
            return f"{wiring.readers[read[0]]} depends on {wiring.block.names[read[0]]}"
        return None

    @classmethod
    def substitute(cls, keywords: Json, nuts_options: Json) -> BlockedStep | CompoundStep | None:
        """Return what `pm.sample` should have in place of the step that it makes with `keywords`.

        `competence` sees a variable alone, and a copy of a variable does not lead to its model.
        """
        model = pm.modelcontext(keywords.get("model"))
        claimed: dict[Block, set[str]] = {}
        for rv in as_random(model, keywords["vars"]):
            if (mark := find(rv)) and cls.takes(rv):
                claimed.setdefault(mark.block, set()).add(mark.role)
        paths = []
        for block, roles in claimed.items():
            wiring = Wiring(model, block)
            if reason := cls.unsupported_reason(wiring, set(cls.roles)):
                return cls.give_way(reason, keywords, nuts_options)
            if partners.lacks_ffbs(wiring, cls.name, roles):
                paths.append(wiring.free["state"])
        if not paths:
            return None
        compile_kwargs = keywords.get("compile_kwargs")
        ffbs = step_named(partners.FFBS)(paths, model=model, compile_kwargs=compile_kwargs)
        by_hand: Json = keywords | {"initial_point": None}
        return CompoundStep([ffbs, cls(**by_hand)])

    @classmethod
    def give_way(cls, reason: str, keywords: Json, nuts_options: Json) -> BlockedStep:
        """Return NUTS for the variables, and log why."""
        log.warning(f"{cls.__name__} gives way to NUTS, since {reason}. The result is exact.")
        shared = {key: keywords.get(key) for key in ("vars", "model", "initial_point")}
        return pm.NUTS(**shared, **nuts_options)

    # A chain.

    def start_chain(self) -> None:
        """Forget the previous chain, and look again if terms were added since the step was made."""
        self.tune = True
        self.started = False
        self.movers: list[Mover] = []
        # Until a move is tried its statistic is 0, but where there are no terms they refuse none.
        self.stats: Json = {
            name: float(entry == "accept_terms") for name, entry in self.tallied.items()
        }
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
        """Set up for the roles claimed in each block, and compile the other terms."""
        self.workspaces = []
        self.terms: dict[Workspace, OtherTerms] = {}
        for wiring, roles in claimed:
            workspace = Workspace(wiring, self.moved_roles(wiring, roles), self.compile_kwargs)
            self.workspaces.append(workspace)
            if wiring.terms and wiring.block.likelihood == "sum":
                self.terms[workspace] = OtherTerms(
                    wiring, workspace.roles, self.needs_gradient, self.compile_kwargs
                )

    def moved_roles(self, wiring: Wiring, claimed: set[str]) -> set[str]:
        """Return the roles that the kernels update: those `claimed`, and any that help them mix."""
        return claimed

    def new_mover(self, workspace: Workspace) -> Mover:
        """Return a new chain's moves of a block, which start from the `workspace`'s values."""
        raise NotImplementedError

    def _scatter(self, workspace: Workspace, point: Point) -> None:
        """Move a new chain's `point` away from the other chains', to where the terms allow it."""
        terms = self.terms.get(workspace)
        if workspace.wiring.terms and workspace.block.likelihood == "mixture":
            return  # those terms are not compiled, and may rule out the place that is picked
        for _ in range(_TRIES_TO_START):
            scattered = dict(point)
            scatter_start(workspace, scattered, self.rng)
            if terms is None or np.isfinite(terms.log_density(scattered)):
                point.update(scattered)
                return

    def step(self, point: Point) -> tuple[Point, list[Json]]:
        """Return the next point and the step's statistics."""
        point = dict(point)
        tallies = self.move(point)
        self.started = True
        for name, entry in self.tallied.items():
            counted = [tally[entry] for tally in tallies if entry in tally]
            if tries := sum(count for _, count in counted):
                self.stats[name] = sum(total for total, _ in counted) / tries
        return point, [dict(self.stats)]

    def move(self, point: Point) -> list[Tally]:
        """Draw new values of the step's variables into `point`."""
        tallies = []
        for number, workspace in enumerate(self.workspaces):
            if not self.started:
                self._scatter(workspace, point)
            workspace.read(point)
            if not self.started:
                self.movers.append(self.new_mover(workspace))
            tallies.append(self.movers[number].move(point, self.tune))
        return tallies

    @property
    def learnt(self) -> list[Json]:
        """What the chain's movers have learnt, for `sampling_state`."""
        return [snapshot(mover) for mover in self.movers]

    @learnt.setter
    def learnt(self, snapshots: list[Json]) -> None:
        self.movers = []
        for workspace, saved in zip(self.workspaces, snapshots, strict=False):
            self.movers.append(self.new_mover(workspace))
            restore(self.movers[-1], saved)

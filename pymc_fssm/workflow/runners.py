"""What one thread of `fit` advances: a chain of any of our steps, or four of the joint step."""

from abc import ABC, abstractmethod

import numpy as np
import pymc as pm
from pymc.step_methods import STEP_METHODS
from pytensor.tensor import TensorVariable

from pymc_fssm.arrays import Array, Json
from pymc_fssm.kernels.abreast import ChainsAbreast
from pymc_fssm.kernels.joint import States
from pymc_fssm.steps.base import OwnVariablesStep
from pymc_fssm.steps.block import NORMALS, find
from pymc_fssm.steps.joint import RATES, JointLaplaceStep
from pymc_fssm.steps.starts import fresh_start
from pymc_fssm.steps.workspace import Point
from pymc_fssm.workflow.derivation import Draws

# Fewer chains run in as many lanes, which costs no more and spares compiling another width.
LANES = 4


def has_own_step(rv: TensorVariable) -> bool:
    """Say whether a builder gave this variable to one of the package's steps."""
    return bool((mark := find(rv)) and mark.step)


def own_steps(model: pm.Model) -> dict[type[OwnVariablesStep], list] | None:
    """Return the variables of each of the package's steps; None if NUTS must take any."""
    kinds = {kind.name: kind for kind in STEP_METHODS if issubclass(kind, OwnVariablesStep)}
    assigned: dict[type[OwnVariablesStep], list] = {}
    for rv in model.free_RVs:
        if (mark := find(rv)) is None or mark.step not in kinds:
            return None
        assigned.setdefault(kinds[mark.step], []).append(rv)
    return assigned


class Runner(ABC):
    """Makes steps of `count` chains, and keeps the draws that it is asked to."""

    def __init__(self, count: int) -> None:
        self.count, self.steps_done, self.kept = count, 0, 0

    @abstractmethod
    def step(self, tuning: bool) -> None:
        """Move every chain once."""

    @abstractmethod
    def keep(self) -> None:
        """Keep the present values as a draw."""

    @abstractmethod
    def hand_over(self, draws: int) -> Draws:
        """Return and forget the oldest draws: the values as PyMC holds them, and statistics."""


class OneChain(Runner):
    """A chain of the steps that `pm.sample` would pick."""

    def __init__(self, model: pm.Model, start: Point, rng: np.random.Generator) -> None:
        super().__init__(1)
        assigned = own_steps(model) or {}
        self.steps = [
            kind(variables, model=model, initial_point=start, rng=own)
            for (kind, variables), own in zip(
                assigned.items(), rng.spawn(len(assigned)), strict=True
            )
        ]
        self.point = start
        self.statistics: Json = {}
        self.draws: list[Json] = []

    def step(self, tuning: bool) -> None:
        for step in self.steps:
            step.tune = tuning
            self.point, (own,) = step.step(self.point)
            self.statistics |= own

    def keep(self) -> None:
        self.draws.append(self.point | self.statistics)

    def hand_over(self, draws: int) -> Draws:
        oldest = self.draws[:draws]
        del self.draws[:draws]
        return {name: np.array([[draw[name] for draw in oldest]]) for name in oldest[0]}


class JointChains(Runner):
    """Up to `LANES` chains of a model that is one block, all of it the joint step's."""

    def __init__(self, model: pm.Model, count: int, rng: np.random.Generator) -> None:
        super().__init__(count)
        (self.workspace,) = JointLaplaceStep(model=model).workspaces
        workspace, starts, self.rng = self.workspace, [], rng
        workspace.read_given({})
        for _ in range(LANES):
            fresh_start(workspace, rng)
            starts.append([field.copy() for field in workspace.states])
        states = States(*map(np.stack, zip(*starts, strict=True)))
        self.chains = ChainsAbreast(states, workspace.dynamics, "lift" in workspace.names)
        # No other term involves the normals, so they are drawn for many draws at once. Each has
        # its own stream, which is then the same however the draws are handed over.
        self.normals = {}
        for role, own in zip(NORMALS, rng.spawn(len(NORMALS)), strict=True):
            if role in workspace.names:
                dims = model.named_vars_to_dims[workspace.block.names[role]]
                self.normals[workspace.names[role]] = own, [len(model.coords[d]) for d in dims]
        self.rates = np.zeros((LANES, len(RATES) - 1))
        self.draws: list[list[Array]] = []

    def step(self, tuning: bool) -> None:
        tally = self.chains.step(tuning, self.workspace.evidence, self.workspace.dynamics, self.rng)
        accepted, tried = tally[..., 0], tally[..., 1]
        np.divide(accepted, tried, out=self.rates, where=tried > 0)

    def keep(self) -> None:
        self.draws.append([own[: self.count].copy() for own in (*self.chains.states, self.rates)])

    def hand_over(self, draws: int) -> Draws:
        *states, rates = (np.stack(own, axis=1) for own in zip(*self.draws[:draws], strict=True))
        del self.draws[:draws]
        workspace, shape = self.workspace, (self.count, draws)
        found = {
            workspace.names[role]: workspace.value(role, States(*states)) for role in workspace.held
        }
        for name, (rng, own) in self.normals.items():
            found[name] = rng.standard_normal((draws, self.count, *own)).swapaxes(0, 1)
        statistics = dict(zip(RATES, [*np.moveaxis(rates, 2, 0), np.ones(shape)], strict=True))
        return found | statistics | {"sweeps": np.full(shape, self.chains.sweeps)}


def make_runners(model: pm.Model, chains: int, rng: np.random.Generator) -> list[Runner]:
    """Share so many chains among runners, in a way that does not depend on the cores."""
    marks = [mark for rv in model.free_RVs if (mark := find(rv))]
    block = marks[0].block
    is_plain = not any(isinstance(value, str) for value in block.given.values())
    if is_plain and all(m.block is block and m.step == JointLaplaceStep.name for m in marks):
        counts = [min(LANES, chains - first) for first in range(0, chains, LANES)]
        streams = rng.spawn(len(counts))
        return [JointChains(model, *own) for own in zip(counts, streams, strict=True)]
    start = model.initial_point(random_seed=0)
    return [OneChain(model, start, own) for own in rng.spawn(chains)]

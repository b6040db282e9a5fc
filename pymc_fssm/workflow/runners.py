"""What one thread of `fit` advances: a chain of any of our steps, or four of the joint step."""

from abc import ABC, abstractmethod

import numpy as np
import pymc as pm

from pymc_fssm.arrays import Array, Json
from pymc_fssm.kernels.state import ACCEPTED, LANES, TRIED, States
from pymc_fssm.steps.abreast import ChainsAbreast
from pymc_fssm.steps.block import NORMALS
from pymc_fssm.steps.joint import JointLaplaceStep
from pymc_fssm.steps.laplace import RATES
from pymc_fssm.steps.starts import fresh_start
from pymc_fssm.steps.workspace import Point
from pymc_fssm.workflow.derivation import Draws
from pymc_fssm.workflow.route import Route, variables_by_step


class Runner(ABC):
    """Makes steps of `count` chains, and keeps the draws that it is asked to."""

    def __init__(self, count: int) -> None:
        self.count = count
        self.steps_done = 0
        self.kept = 0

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
        grouped = variables_by_step(model)
        streams = rng.spawn(len(grouped))
        self.steps = [
            step(variables, model=model, initial_point=start, rng=stream)
            for (step, variables), stream in zip(grouped.items(), streams, strict=True)
            if step is not None
        ]
        self.point = start
        self.statistics: Json = {}
        self.draws: list[Json] = []

    def step(self, tuning: bool) -> None:
        for step in self.steps:
            step.tune = tuning
            self.point, (statistics,) = step.step(self.point)
            self.statistics |= {name: statistics[name] for name in step.tallied}

    def keep(self) -> None:
        self.draws.append(self.point | self.statistics)

    def hand_over(self, draws: int) -> Draws:
        oldest = self.draws[:draws]
        del self.draws[:draws]
        return {name: np.array([[draw[name] for draw in oldest]]) for name in oldest[0]}


class JointChains(Runner):
    """Up to `LANES` chains of the joint step, for a model on the route "lanes"."""

    def __init__(self, model: pm.Model, count: int, rng: np.random.Generator) -> None:
        super().__init__(count)
        self.rng = rng
        (workspace,) = JointLaplaceStep(model=model).workspaces
        self.workspace = workspace
        workspace.read_given({})
        starts = []
        for _ in range(LANES):
            fresh_start(workspace, rng)
            starts.append([field.copy() for field in workspace.states])
        states = States(*map(np.stack, zip(*starts, strict=True)))
        self.chains = ChainsAbreast(states, workspace.dynamics, "lift" in workspace.names)
        # No other term involves the normals, so they are drawn for many draws at once. Each has a
        # stream to itself, which is then the same however the draws are handed over.
        self.normals = {}
        for role, stream in zip(NORMALS, rng.spawn(len(NORMALS)), strict=True):
            if role in workspace.names:
                dims = model.named_vars_to_dims[workspace.block.names[role]]
                shape = [len(model.coords[dim]) for dim in dims]
                self.normals[workspace.names[role]] = stream, shape
        self.rates = np.zeros((LANES, len(RATES) - 1))  # of all but the terms
        self.draws: list[list[Array]] = []

    def step(self, tuning: bool) -> None:
        workspace = self.workspace
        tally = self.chains.step(tuning, workspace.statistics, workspace.dynamics, self.rng)
        tried = tally[..., TRIED]
        np.divide(tally[..., ACCEPTED], tried, out=self.rates, where=tried > 0)

    def keep(self) -> None:
        arrays = (*self.chains.states, self.rates)
        self.draws.append([array[: self.count].copy() for array in arrays])

    def hand_over(self, draws: int) -> Draws:
        by_field = zip(*self.draws[:draws], strict=True)
        *fields, rates = (np.stack(arrays, axis=1) for arrays in by_field)
        del self.draws[:draws]
        workspace = self.workspace
        states = States(*fields)
        found = {workspace.names[role]: workspace.value(role, states) for role in workspace.held}
        for name, (stream, shape) in self.normals.items():
            found[name] = stream.standard_normal((draws, self.count, *shape)).swapaxes(0, 1)
        by_draw = (self.count, draws)
        statistics = dict(zip(RATES, [*np.moveaxis(rates, 2, 0), np.ones(by_draw)], strict=True))
        return found | statistics | {"sweeps": np.full(by_draw, self.chains.sweeps)}


def make_runners(
    model: pm.Model, route: Route, chains: int, rng: np.random.Generator
) -> list[Runner]:
    """Share so many chains among runners, in a way that does not depend on the cores."""
    if route.name == "lanes":
        counts = [min(LANES, chains - first) for first in range(0, chains, LANES)]
        streams = zip(counts, rng.spawn(len(counts)), strict=True)
        return [JointChains(model, count, stream) for count, stream in streams]
    start = model.initial_point(random_seed=0)
    return [OneChain(model, start, stream) for stream in rng.spawn(chains)]

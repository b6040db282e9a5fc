"""What one thread of `fit` advances: a chain of any of our steps, or four of the joint step."""

from abc import ABC, abstractmethod
from typing import Self

import numpy as np
import pymc as pm

from pymc_fssm.arrays import Array, Draws, Json
from pymc_fssm.components.graphless import Graphless
from pymc_fssm.kernels.gaps import move_jumps
from pymc_fssm.kernels.normals import standard_normals
from pymc_fssm.kernels.state import ACCEPTED, LANES, TRIED, States
from pymc_fssm.steps.abreast import ChainsAbreast
from pymc_fssm.steps.block import NORMALS
from pymc_fssm.steps.block_arrays import BlockArrays
from pymc_fssm.steps.joint import JointLaplaceStep
from pymc_fssm.steps.laplace import RATES
from pymc_fssm.steps.starts import fresh_start
from pymc_fssm.steps.workspace import Point
from pymc_fssm.workflow.route import Route, variables_by_step

Shapes = dict[str, tuple[int, ...]]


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
        """Return and forget the oldest draws: the values of the free variables, and statistics."""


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
    """Up to `LANES` chains of the joint step, on a block's `arrays` that have their data.

    `shapes` has that of each role of standard normals.
    """

    def __init__(
        self, arrays: BlockArrays, shapes: Shapes, count: int, rng: np.random.Generator
    ) -> None:
        super().__init__(count)
        self.rng = rng
        self.arrays = arrays
        starts = []
        for _ in range(LANES):
            fresh_start(arrays, rng)
            starts.append([field.copy() for field in arrays.states])
        states = States(*map(np.stack, zip(*starts, strict=True)))
        self.chains = ChainsAbreast(states, arrays.dynamics, "lift" in arrays.names)
        # No other term involves the normals, so they are drawn for many draws at once. Each has a
        # stream to itself, which is then the same however the draws are handed over.
        streams = dict(zip(NORMALS, rng.spawn(len(NORMALS)), strict=True))
        self.normals = {arrays.names[role]: (streams[role], own) for role, own in shapes.items()}
        self.rates = np.zeros((LANES, len(RATES) - 1))  # of all but the terms
        self.draws: list[list[Array]] = []

    @classmethod
    def of_graph(cls, model: pm.Model, count: int, rng: np.random.Generator) -> Self:
        """Start the chains of a model on the route "lanes"."""
        (workspace,) = JointLaplaceStep(model=model).workspaces
        workspace.read_given({})
        shapes = {}
        for role in workspace.names.keys() & NORMALS:
            dims = model.named_vars_to_dims[workspace.block.names[role]]
            shapes[role] = tuple(len(model.coords[dim]) for dim in dims)
        return cls(workspace, shapes, count, rng)

    @classmethod
    def of_graphless(cls, model: Graphless, count: int, rng: np.random.Generator) -> Self:
        """Start the chains of a model without a graph."""
        ledger = model.ledger
        arrays = BlockArrays(model.block, model.block.names, set(ledger.free))
        arrays.observe(ledger.data.cumulative)
        return cls(arrays, {role: ledger.shape(role) for role in ledger.normals}, count, rng)

    def step(self, tuning: bool) -> None:
        arrays = self.arrays
        if len(arrays.gaps):
            move_jumps(arrays.gaps, self.chains.states, arrays.dynamics, self.rng)
        tally = self.chains.step(tuning, arrays.statistics, arrays.dynamics, self.rng)
        tried = tally[..., TRIED]
        np.divide(tally[..., ACCEPTED], tried, out=self.rates, where=tried > 0)

    def keep(self) -> None:
        arrays = (*self.chains.states, self.rates)
        self.draws.append([array[: self.count].copy() for array in arrays])

    def hand_over(self, draws: int) -> Draws:
        by_field = zip(*self.draws[:draws], strict=True)
        *fields, rates = (np.array(field).swapaxes(0, 1) for field in by_field)
        del self.draws[:draws]
        arrays = self.arrays
        states = States(*fields)
        found = {arrays.names[role]: arrays.value(role, states) for role in arrays.held}
        for name, (stream, shape) in self.normals.items():
            found[name] = standard_normals((draws, self.count, *shape), stream).swapaxes(0, 1)
        by_draw = (self.count, draws)
        statistics = dict(zip(RATES, [*np.moveaxis(rates, 2, 0), np.ones(by_draw)], strict=True))
        return found | statistics | {"sweeps": np.full(by_draw, self.chains.sweeps)}


def _by_register(chains: int, rng: np.random.Generator) -> list[tuple[int, np.random.Generator]]:
    """Share so many chains among registers, in a way that does not depend on the cores."""
    counts = [min(LANES, chains - first) for first in range(0, chains, LANES)]
    return list(zip(counts, rng.spawn(len(counts)), strict=True))


def make_runners(
    model: pm.Model, route: Route, chains: int, rng: np.random.Generator
) -> list[Runner]:
    """Return the runners of so many chains of a PyMC model."""
    if route.name == "lanes":
        return [JointChains.of_graph(model, *own) for own in _by_register(chains, rng)]
    start = model.initial_point(random_seed=0)
    return [OneChain(model, start, stream) for stream in rng.spawn(chains)]


def graphless_runners(model: Graphless, chains: int, rng: np.random.Generator) -> list[Runner]:
    """Return the runners of so many chains of a model without a graph."""
    return [JointChains.of_graphless(model, *own) for own in _by_register(chains, rng)]

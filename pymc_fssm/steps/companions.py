"""Moves that take a user's own parameters along with the block.

Where similar basis curves leave the Gini's level open, a regression's intercept pins it, and it
pins the intercept. Neither can then move far while the other is held. So a reversible run of ridge
moves, from the path u to u', also shifts such parameters theta:

    theta' = theta + B (s(u') - s(u)),

where s is the weights' average over time, and B is a regression from warm-up. The shift keeps
volumes and the reverse run undoes it, so the ratio of all the user's terms and priors decides.
"""

from copy import copy

import numpy as np

from pymc_fssm.arrays import Array
from pymc_fssm.kernels.augmentation import softmax_weights
from pymc_fssm.steps.other_terms import OtherTerms, acceptance_probability
from pymc_fssm.steps.warmup import JointSampler
from pymc_fssm.steps.workspace import Point, Workspace

# All are assumed. They trade time for mixing, and the chain is exact whatever they are.
_FIRST_FIT = 80  # draws; B is fitted again each time the count doubles
_LEAST_EXPLAINED = 0.4  # of some parameter's variance, below which the moves are not worth making
_RUNS = 3  # in one draw


class Companions:
    """One chain's moves of a `workspace`'s block with the parameters that its `terms` read."""

    LEARNT = ("history", "slopes")

    def __init__(self, workspace: Workspace, terms: OtherTerms, rng: np.random.Generator) -> None:
        self.workspace = workspace
        self.terms = terms
        self.rng = rng
        self.history: list[Array] = []  # s, and then theta
        self.slopes: Array | None = None  # B' (D, size of theta)

    def _summary(self) -> Array:
        return softmax_weights(self.workspace.path)[:, 1:].mean(axis=0)

    def learn(self, point: Point) -> None:
        """Note a draw of warm-up, and now and then fit B to the later half of them."""
        latest = [np.ravel(point[name]) for name in self.terms.companions]
        self.history.append(np.concatenate([self._summary(), *latest]))
        doublings = np.log2(len(self.history) / _FIRST_FIT)
        if doublings < 0 or not doublings.is_integer():
            return
        recent = np.array(self.history[len(self.history) // 2 :])
        summaries, values = np.hsplit(recent - recent.mean(axis=0), [self.workspace.path.shape[1]])
        slopes = np.linalg.lstsq(summaries, values)[0]
        is_tied = (summaries @ slopes).var(axis=0) > _LEAST_EXPLAINED * values.var(axis=0)
        self.slopes = slopes if is_tied.any() else None

    def _shifted(self, point: Point, shift: Array) -> Point:
        shifted = dict(point)
        ends = np.cumsum([np.size(point[name]) for name in self.terms.companions])
        for name, part in zip(self.terms.companions, np.split(shift, ends[:-1]), strict=True):
            old = np.asarray(point[name])
            shifted[name] = np.asarray(old + part.reshape(old.shape), old.dtype)
        return shifted

    def move(self, point: Point, sampler: JointSampler, moved: set[str]) -> None:
        """Move the roles `moved` and the user's parameters, along the `sampler`'s ridges."""
        assert self.slopes is not None
        workspace = self.workspace
        rates = sampler.tuning.rates.copy()
        rates[: sampler.ridge_moves.start] = 0
        ridges = copy(sampler)
        ridges.tuning = sampler.tuning._replace(rates=rates / rates.max())
        current = self.terms.outer_density(point)
        for _ in range(_RUNS):
            before = self._summary()
            arguments = workspace.states, workspace.statistics, workspace.dynamics, self.rng
            ridges.run(1, 0.0, *arguments, reversible=True, window=(0, 0))
            proposal = self._shifted(point, (self._summary() - before) @ self.slopes)
            workspace.write(proposal, moved)
            proposed = self.terms.outer_density(proposal)
            if self.rng.random() < acceptance_probability(proposed - current):
                point.update(proposal)
                current = proposed
            else:
                workspace.load(point)

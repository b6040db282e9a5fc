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
_FIRST_FIT = 80  # draws; proposals are fitted again each time the count doubles
_LEAST_EXPLAINED = 0.4  # of some parameter's variance, below which the moves are not worth making
_RUNS = 3  # in one draw


def draws_to_fit(history: list[Array]) -> Array | None:
    """Return the later half of warm-up's `history`, if it is time to fit a proposal to it."""
    doublings = np.log2(len(history) / _FIRST_FIT)
    is_time = doublings >= 0 and doublings.is_integer()
    return np.array(history[len(history) // 2 :]) if is_time else None


def gathered(point: Point, names: list[str]) -> Array:
    """Return the values that have these `names` as one vector."""
    return np.concatenate([np.ravel(point[name]) for name in names], dtype=float)


def shifted(point: Point, names: list[str], shift: Array) -> Point:
    """Return a copy of `point` in which `shift` is added to the `gathered` values."""
    moved = dict(point)
    start = 0
    for name in names:
        old = np.asarray(point[name])
        part = shift[start : start + old.size].reshape(old.shape)
        moved[name] = np.asarray(old + part, old.dtype)
        start += old.size
    return moved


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
        self.history.append(np.append(self._summary(), gathered(point, self.terms.companions)))
        if (recent := draws_to_fit(self.history)) is None:
            return
        summaries, values = np.hsplit(recent - recent.mean(axis=0), [self.workspace.path.shape[1]])
        slopes = np.linalg.lstsq(summaries, values)[0]
        is_tied = (summaries @ slopes).var(axis=0) > _LEAST_EXPLAINED * values.var(axis=0)
        self.slopes = slopes if is_tied.any() else None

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
            shift = (self._summary() - before) @ self.slopes
            proposal = shifted(point, self.terms.companions, shift)
            workspace.write(proposal, moved)
            proposed = self.terms.outer_density(proposal)
            is_accepted = self.rng.random() < acceptance_probability(proposed - current)
            workspace.settle(point, proposal, is_accepted)
            if is_accepted:
                current = proposed

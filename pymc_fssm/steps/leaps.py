"""Leaps of a user's own parameters, which carry the path along.

Where an outcome tells as much of the Gini as the table does, the path pins a regression's slope and
scatter, and they pin the path. So the parameters leap as in `kernels.proposals`, and the path goes
from its approximation under their old quadratic to that under their new one (`kernels.carrying`).
The quadratics only choose the proposal; the user's true terms and priors judge it.
"""

import math

import numpy as np

from pymc_fssm.arrays import Array
from pymc_fssm.kernels.hamiltonian import QUARTER_TURN
from pymc_fssm.kernels.moves import METROPOLIS_ACCEPTANCE
from pymc_fssm.kernels.proposals import leap
from pymc_fssm.steps.companions import draws_to_fit, gathered, shifted
from pymc_fssm.steps.other_terms import OtherTerms, acceptance_probability, quadratic_at
from pymc_fssm.steps.warmup import JointSampler, autocorrelation_time
from pymc_fssm.steps.workspace import Point, Workspace

# All are assumed. They trade time for mixing, and the chain is exact whatever they are.
_SLOW = 3.0  # the autocorrelation time, in draws, from which the parameters leap
_QUICK = 2.0  # leaps are added until it is about this
_MOST_LEAPS = 4  # in one draw


class Leaps:
    """One chain's leaps of the parameters that the `terms` read, with a `workspace`'s path."""

    LEARNT = ("history", "count", "centre", "root", "log_angle")

    def __init__(
        self, workspace: Workspace, sampler: JointSampler, terms: OtherTerms,
        rng: np.random.Generator,
    ) -> None:  # fmt: skip
        self.workspace = workspace
        self.sampler = sampler
        self.terms = terms
        self.rng = rng
        self.history: list[Array] = []
        self.count = 0  # of leaps in a draw
        self.centre = np.zeros(0)
        self.root = np.zeros((0, 0))
        self.log_angle = 0.0

    def learn(self, point: Point) -> None:
        """Note a draw of warm-up, and now and then fit the leaps and their count."""
        self.history.append(gathered(point, self.terms.companions))
        if (recent := draws_to_fit(self.history)) is None:
            return
        time = autocorrelation_time(recent).max()
        if self.count:
            self.count = int(np.clip(round(self.count * time / _QUICK), 1, _MOST_LEAPS))
        elif time > _SLOW:
            self.count = 1
        covariance = np.atleast_2d(np.cov(recent.T))
        variances = np.where(np.diag(covariance) > 0, np.diag(covariance), 1.0)
        # Correlations are shrunk by the number of independent draws behind them.
        trust = len(recent) / (len(recent) + 5 * time)
        self.root = np.linalg.cholesky(trust * covariance + (1 - trust) * np.diag(variances))
        self.centre = recent.mean(axis=0)

    def move(self, point: Point, reference: Point, quadratic: Array, gain: float) -> Array:
        """Try one leap from `point`, whose `quadratic` was fitted at the block's `reference`.

        Returns the quadratic of where the chain then is. The angle adapts at this `gain`.
        """
        workspace = self.workspace
        names = self.terms.companions
        current = self._beyond_quadratic(point, quadratic)

        before = gathered(point, names)
        after = before.copy()
        log_ratio = leap(after, self.centre, self.root, math.exp(self.log_angle), self.rng)
        proposal = shifted(point, names, after - before)
        new_quadratic = self.terms.quadratic(proposal | reference)
        log_ratio += self.sampler.carry(
            quadratic, new_quadratic, workspace.states, workspace.statistics, workspace.dynamics
        )
        workspace.write(proposal, {"state"})
        log_ratio += self._beyond_quadratic(proposal, new_quadratic) - current

        probability = acceptance_probability(log_ratio)
        self.log_angle += gain * (probability - METROPOLIS_ACCEPTANCE)
        self.log_angle = min(self.log_angle, math.log(QUARTER_TURN))
        is_accepted = self.rng.random() < probability
        workspace.settle(point, proposal, is_accepted)
        return new_quadratic if is_accepted else quadratic

    def _beyond_quadratic(self, point: Point, quadratic: Array) -> float:
        """Return the user's log density less the `quadratic`, which the kernel has counted."""
        return self.terms.outer_density(point) - quadratic_at(self.workspace.path, quadratic)

"""Exact moves of a block when other terms of the model depend on it.

A reversible run of the joint kernel leaves the block's own posterior unchanged, so accepting it
with the ratio of the other terms is exact (Liu's surrogate transitions). Where that rejects too
often, a quadratic that follows the terms is folded into the kernel, and only the remainder judges.
Where that fails too, short moves are added, which need no approximation.
"""

import math

import numpy as np

from pymc_fssm.arrays import Array
from pymc_fssm.kernels.augmentation import softmax_weights
from pymc_fssm.kernels.autoregression import draw_parameters
from pymc_fssm.kernels.hamiltonian import QUARTER_TURN
from pymc_fssm.kernels.warmup import FIRST_REVIEW, JointSampler
from pymc_fssm.steps.block import NORMALS
from pymc_fssm.steps.other_terms import OtherTerms
from pymc_fssm.steps.workspace import Point, Workspace

GOOD_RATE = 0.8  # of acceptance; above it a fold, or shorter runs, would only cost time
POOR_RATE = 0.4  # below it the short moves are added
MOST_RUNS, MOST_PARTS, SHORT_MOVES = 12, 8, 6
_MEMORY = 0.03  # the weight of the latest draw in a running mean


class Surrogate:
    """One chain's moves under `terms`. What it learns is frozen with its `sampler`."""

    def __init__(
        self, workspace: Workspace, sampler: JointSampler, terms: OtherTerms,
        rng: np.random.Generator,
    ) -> None:  # fmt: skip
        self.workspace, self.sampler, self.terms, self.rng = workspace, sampler, terms, rng
        self.read = workspace.roles & workspace.wiring.readers.keys()
        self.moved = (workspace.roles | {"state"}).intersection(workspace.held)
        self.rates = [1.0, 1.0 if terms.gradient else 0.0]  # without and with the fold
        self.reference: Point = {}  # where the fold is made; it may not follow the chain
        self.cuts = dict.fromkeys(NORMALS, 0.0)  # how often a draw's slices shrink
        # For the short moves: of the path alone, and of each parameter that a term reads.
        self.held = workspace.dynamics._replace(free=workspace.free_rows(set()), tail_df=0.0)
        self.local = JointSampler(workspace.path, self.held, 1, bool(sampler.coupled))
        self.log_steps: dict[tuple[str, int], float] = {}
        self.current = 0.0

    @property
    def _gain(self) -> float:
        return (len(self.sampler.history) + 4.0) ** -0.5 if self.sampler.adapting else 0.0

    def draw(self, point: Point) -> Array:
        """Move `point`; return the kernel's tally with a row for the terms' verdicts, (4, 2)."""
        workspace, verdicts = self.workspace, np.zeros(2)
        self.current, before = self.terms.log_density(point), dict(point)
        tally = self.sampler.draw(
            lambda gain: self._runs(point, gain, verdicts),
            workspace.states, workspace.evidence.gram, workspace.dynamics,
        )  # fmt: skip
        if self.sampler.adapting:  # warm-up may have moved the path unasked
            workspace.write(point, self.moved)
            self.current = self.terms.log_density(point)
            if not np.isfinite(self.current):
                point.update(before)
                self.current = self.terms.log_density(point)
                workspace.load(point)
            for name in (workspace.names[role] for role in self.moved):
                old, count = self.reference.get(name, point[name]), len(self.sampler.history)
                self.reference[name] = old + min(1, 6 / count) * (point[name] - old)
        if max(self.rates) < POOR_RATE:
            self._short_moves(point)
        for role in NORMALS:
            if role in self.read:
                self._move_normals(point, role)
        return np.vstack([tally, verdicts])

    def _runs(self, point: Point, gain: float, verdicts: Array) -> tuple[Array, Array]:
        """Make a draw's sweeps, in as many judged runs as the terms call for."""
        sampler, count = self.sampler, len(self.sampler.history)
        plain, folded = self.rates
        fold = bool(plain < GOOD_RATE and folded > plain + 0.05)
        if sampler.adapting and count % 4 == 3 and plain < GOOD_RATE and self.terms.gradient:
            fold = not fold  # so that both rates stay known
        further = self.workspace.evidence.further
        if fold:
            further = self.terms.quadratic(point | self.reference)
        rate = self.rates[fold]
        runs = 1 if rate > GOOD_RATE else min(math.ceil(2 / (rate + 0.01)), MOST_RUNS)
        sweeps, tally = -(-sampler.sweeps // runs), np.zeros((3, 2))
        for _ in range(runs):
            chance, centre, own = self._judged(point, sampler, sweeps, gain, further)
            verdicts += chance, 1
            tally += own
        if sampler.adapting and count >= FIRST_REVIEW // 2:
            self.rates[fold] += (3 if count < 150 else 1) * _MEMORY * (verdicts[0] / runs - rate)
        return centre, tally

    def _judged(
        self, point: Point, sampler: JointSampler, sweeps: int, gain: float, further: Array
    ) -> tuple[float, Array, Array]:
        """Propose a reversible run; return its chance of acceptance, its centre and its tally."""
        workspace = self.workspace

        def folded() -> float:
            weights = softmax_weights(workspace.path)[: len(further)]
            return -0.5 * float(np.einsum("ti,tik,tk->", weights, further, weights))

        remainder, proposal = self.current - folded(), dict(point)
        centre, tally = sampler.run(
            sweeps, gain, workspace.states, workspace.evidence._replace(further=further),
            workspace.dynamics if sampler is self.sampler else self.held, self.rng, reversible=True,
        )  # fmt: skip
        workspace.write(proposal, self.moved)
        proposed = self.terms.log_density(proposal)
        chance = _chance(proposed - folded() - remainder)
        # The first draws of warm-up only have to reach the posterior.
        arriving = self.sampler.adapting and len(self.sampler.history) < FIRST_REVIEW // 2
        if self.rng.random() < chance or (arriving and np.isfinite(proposed)):
            point.update(proposal)
            self.current = proposed
        else:
            workspace.load(point)
        return chance, centre, tally

    def _short_moves(self, point: Point) -> None:
        workspace, tuning = self.workspace, self.local.tuning
        tuning.reference[:], tuning.pull[:] = (
            self.sampler.tuning.reference,
            self.sampler.tuning.pull,
        )
        for _ in range(SHORT_MOVES):
            chance, _, tally = self._judged(point, self.local, 1, 0.0, workspace.evidence.further)
            longer = tuning.log_steps[0] + self._gain * (chance * tally[0, 0] - POOR_RATE)
            tuning.log_steps[0] = min(longer, math.log(QUARTER_TURN))
        if not self.sampler.coupled:
            unread = workspace.roles - self.read
            tail_df = workspace.dynamics.tail_df if "shocks" in unread else 0.0
            dynamics = self.held._replace(free=workspace.free_rows(unread), tail_df=tail_df)
            draw_parameters(workspace.path, dynamics, workspace.parameters, self.rng)
            workspace.write(point, unread - {"state"})
        if self.terms.everything:
            self._move_parameters(point)
            workspace.load(point)
            self.current = self.terms.log_density(point)

    def _move_parameters(self, point: Point) -> None:
        """Move each parameter that a term reads by a random walk on its conditional density."""
        assert self.terms.everything is not None
        current = float(self.terms.everything(point))
        for role in sorted(self.read & self.moved - {"state"}):
            name = self.workspace.names[role]
            for cell in np.tile(np.arange(point[name].size), 3).tolist():
                log_step, value = self.log_steps.get((role, cell), -2.0), point[name].copy()
                value.flat[cell] += math.exp(log_step) * self.rng.standard_normal()
                proposed = float(self.terms.everything(point | {name: value}))
                chance = _chance(proposed - current)
                self.log_steps[role, cell] = log_step + self._gain * (chance - POOR_RATE)
                if self.rng.random() < chance:
                    point[name], current = value, proposed

    def _move_normals(self, point: Point, role: str) -> None:
        """Move standard normals by elliptical slices, a few periods at a time if need be."""
        name, cuts = self.workspace.names[role], 0
        parts = min(2 ** int(1.5 * self.cuts[role]), MOST_PARTS) if role != "lasting_shape" else 1
        for rows in np.array_split(self.rng.permutation(len(point[name])), parts):
            start = point[name]
            other = self.rng.standard_normal(start[rows].shape)
            level, angle = self.current - self.rng.exponential(), self.rng.uniform(0, 2 * np.pi)
            low, high = angle - 2 * np.pi, angle
            while high - low > 1e-9:
                value = start.copy()
                value[rows] = math.cos(angle) * start[rows] + math.sin(angle) * other
                if (proposed := self.terms.log_density(point | {name: value})) >= level:
                    point[name], self.current = value, proposed
                    break
                low, high = (angle, high) if angle < 0 else (low, angle)
                angle, cuts = self.rng.uniform(low, high), cuts + 1
        if self.sampler.adapting:
            self.cuts[role] += _MEMORY * (cuts - self.cuts[role])


def _chance(log_ratio: float) -> float:
    return 0.0 if math.isnan(log_ratio) else math.exp(min(log_ratio, 0.0))

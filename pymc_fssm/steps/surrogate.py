"""Exact moves of a block when other terms of the model depend on it.

Let p be the block's own posterior, and f the log density of the other terms. A reversible run of
the joint kernel on p exp(q), for any surrogate q, is a valid proposal for p exp(f). It is accepted
with probability

    min(1, exp[(f - q)(proposal) - (f - q)(current)])

(Liu 2001, "Monte Carlo Strategies in Scientific Computing", on surrogate transitions). A *plain*
run has q = 0. A *guided* run has a quadratic q that follows f, and is accepted more often. But a
quadratic has light tails and one mode, so guided runs alone never find what else f has. Every draw
therefore has plain moves too: of the whole path, and of single periods.
"""

import math
from typing import NamedTuple

import numpy as np

from pymc_fssm.arrays import Array
from pymc_fssm.kernels.autoregression import draw_parameters
from pymc_fssm.kernels.hamiltonian import MOST_LEAPFROGS, QUARTER_TURN
from pymc_fssm.kernels.state import ACCEPTED, PATH_MOVE
from pymc_fssm.steps.companions import Companions
from pymc_fssm.steps.leaps import Leaps
from pymc_fssm.steps.normals import NormalMoves
from pymc_fssm.steps.other_terms import OtherTerms, acceptance_probability, quadratic_at
from pymc_fssm.steps.visits import Visits
from pymc_fssm.steps.warmup import ARRIVAL, FIRST_REVIEW, FORGETTING, JointSampler
from pymc_fssm.steps.workspace import Point, Workspace

# All are assumed. They trade time for mixing, and the chain is exact whatever they are.
GOOD_RATE = 0.8  # of acceptance; above it a surrogate, or shorter runs, would only cost time
POOR_RATE = 0.4  # below it the short moves are added
MOST_RUNS = 12  # into which a draw's sweeps are cut
SHORT_MOVES = 6
LEAST_VISITS = 1
_JUMP = 10  # a variance scale that is so many times another of its gap
_LATEST_WEIGHT = 0.03  # the weight of the latest draw in a running mean


class Run(NamedTuple):
    """What came of one proposal."""

    probability: float  # of acceptance
    change: float  # of the terms' log density, had it been accepted
    path: Array  # (T, D), the proposed one
    centre: Array  # (T, D), of the kernel's approximation
    tally: Array  # (3, 2), of the kernel's own moves


class Surrogate:
    """One chain's moves under `terms`. What it learns is frozen with its `sampler`."""

    LEARNT = (
        "plain_rate", "guided_rate", "reference", "path_sampler", "short_log_step", "visits",
        "log_steps", "normals", "companions", "leaps",
    )  # fmt: skip

    def __init__(
        self, workspace: Workspace, sampler: JointSampler, terms: OtherTerms,
        rng: np.random.Generator,
    ) -> None:  # fmt: skip
        self.workspace = workspace
        self.sampler = sampler
        self.terms = terms
        self.rng = rng
        self.read = workspace.roles & workspace.wiring.readers.keys()
        self.moved = (workspace.roles | {"state"}).intersection(workspace.held)
        self.log_density = 0.0  # of the terms, where the chain is
        self.plain_rate = 1.0
        self.guided_rate = 1.0 if terms.gradient else 0.0
        self.reference: Point = {}  # where the quadratic is fitted; it may not follow the chain
        self.no_quadratic = workspace.statistics.surrogate
        # For moves of the path alone.
        self.held = workspace.dynamics._replace(free=workspace.free_rows(set()), tail_df=0.0)
        self.path_sampler = JointSampler(workspace.path, self.held, (1, 1), bool(sampler.coupled))
        self.short_log_step = -1.0
        self.visits = Visits(len(workspace.path), LEAST_VISITS, rng)
        # For random walks of the parameters that a term reads, by role and cell.
        self.log_steps: dict[tuple[str, int], float] = {}
        self.normals = NormalMoves(workspace, terms, rng)
        self.companions = Companions(workspace, terms, rng)
        self.leaps = Leaps(workspace, sampler, terms, rng)

    @property
    def _draws_done(self) -> int:
        """How many draws of warm-up there have been."""
        return len(self.sampler.history)

    @property
    def _gain(self) -> float:
        return (self._draws_done + 4.0) ** -0.5 if self.sampler.adapting else 0.0

    @property
    def _prefers_guided(self) -> bool:
        return self.plain_rate < GOOD_RATE and self.guided_rate > self.plain_rate + 0.05

    def draw(self, point: Point) -> Array:
        """Move `point`; return the kernel's tally with a row for the terms' decisions, (4, 2)."""
        workspace = self.workspace
        self.log_density = self.terms.log_density(point)
        self._move_jumps(point)
        quadratic = self.no_quadratic
        is_plain_enough = self.plain_rate >= GOOD_RATE
        if self.terms.gradient and not is_plain_enough:
            quadratic = self.terms.quadratic(point | self.reference)
            quadratic = self._leap(point, quadratic)
        before = dict(point)
        decisions = np.zeros(2)
        tally = self.sampler.draw(
            lambda gain: self._sweeps(point, gain, quadratic, decisions),
            workspace.states, workspace.statistics.gram, workspace.dynamics,
        )  # fmt: skip
        if self.sampler.adapting:
            self._follow_warmup(point, before)
        if not is_plain_enough:
            self._plain_moves(point, quadratic)
        self._move_with_companions(point)
        self.normals.move(point, self.log_density, self.sampler.adapting)
        return np.vstack([tally, decisions])

    def _move_jumps(self, point: Point) -> None:
        """Move each jump within its gap, if the terms agree. Other gaps are not worth asking."""
        workspace = self.workspace
        for gap in workspace.gaps:
            first, last = gap
            scales = workspace.states.variance_scales[first + 1 : last + 1]
            if scales.max() < _JUMP * scales.min():  # which the move does not change
                continue
            proposal = dict(point)
            workspace.move_jumps(proposal, gap[None], self.rng)
            proposed = self.terms.log_density(proposal)
            probability = acceptance_probability(proposed - self.log_density)
            self._decide(point, proposal, proposed, probability)

    def _decide(self, point: Point, proposal: Point, proposed: float, probability: float) -> None:
        """Accept with this `probability` a `proposal` at which the terms are `proposed`."""
        is_accepted = self.rng.random() < probability
        self.workspace.settle(point, proposal, is_accepted)
        if is_accepted:
            self.log_density = proposed

    def _leap(self, point: Point, quadratic: Array) -> Array:
        """Let the user's parameters leap, if they mix slowly; return their `quadratic` after it."""
        if not (self.terms.companions and self.sampler.moves_path):
            return quadratic
        if self.sampler.adapting:
            self.leaps.learn(point)
        for _ in range(self.leaps.count):
            quadratic = self.leaps.move(point, self.reference, quadratic, self._gain)
            self.log_density = self.terms.log_density(point)
        return quadratic

    def _sweeps(
        self, point: Point, gain: float, quadratic: Array, decisions: Array
    ) -> tuple[Array, Array]:
        """Make a draw's sweeps, in as many runs as the terms call for; count their `decisions`."""
        guided = self._prefers_guided
        if self.sampler.adapting and self._draws_done % 4 == 3 and len(quadratic):
            guided = not guided  # so that both rates stay known
        rate = self.guided_rate if guided else self.plain_rate
        runs = 1 if rate > GOOD_RATE else min(math.ceil(2 / (rate + 0.01)), MOST_RUNS)
        sweeps = math.ceil(self.sampler.sweeps / runs)
        surrogate = quadratic if guided else self.no_quadratic
        tally = np.zeros((3, 2))
        for _ in range(runs):
            run = self._run(point, self.sampler, sweeps, gain, surrogate)
            decisions += run.probability, 1
            tally += run.tally
        if self.sampler.adapting and self._draws_done >= ARRIVAL:
            weight = _LATEST_WEIGHT * (3 if self._draws_done < 150 else 1)
            rate += weight * (decisions[0] / runs - rate)
            if guided:
                self.guided_rate = rate
            else:
                self.plain_rate = rate
        return run.centre, tally

    def _follow_warmup(self, point: Point, before: Point) -> None:
        """Take up a path that warm-up moved unasked, if the terms allow it; move the reference."""
        workspace = self.workspace
        workspace.write(point, self.moved)
        self.log_density = self.terms.log_density(point)
        if not np.isfinite(self.log_density):
            point.update(before)
            self.log_density = self.terms.log_density(point)
            workspace.load(point)
        weight = min(1, FORGETTING / self._draws_done)
        for role in self.moved:
            name = workspace.names[role]
            old = self.reference.get(name, point[name])
            self.reference[name] = old + weight * (point[name] - old)

    def _run(
        self, point: Point, sampler: JointSampler, sweeps: int, gain: float, surrogate: Array,
        window: tuple[int, int] | None = None,
    ) -> Run:  # fmt: skip
        """Propose a reversible run under a `surrogate` (T or 0, L, L), and accept or reject it."""
        workspace = self.workspace
        surrogate_before = quadratic_at(workspace.path, surrogate)
        dynamics = workspace.dynamics if sampler is self.sampler else self.held
        statistics = workspace.statistics._replace(surrogate=surrogate)
        centre, tally = sampler.run(
            sweeps, gain, workspace.states, statistics, dynamics, self.rng, True, window
        )
        proposal = dict(point)
        workspace.write(proposal, self.moved if sampler is self.sampler else {"state"})
        proposed = self.terms.log_density(proposal)
        change = proposed - self.log_density
        expected = quadratic_at(workspace.path, surrogate) - surrogate_before
        run = Run(
            acceptance_probability(change - expected), change, workspace.path.copy(), centre, tally
        )
        is_arriving = self.sampler.adapting and self._draws_done < ARRIVAL
        is_forced = is_arriving and np.isfinite(proposed)
        self._decide(point, proposal, proposed, 1.0 if is_forced else run.probability)
        return run

    def _move_with_companions(self, point: Point) -> None:
        if not (len(self.sampler.tuning.ridges) and self.terms.companions):
            return
        if self.sampler.adapting:
            self.companions.learn(point)
        if self.companions.slopes is not None:
            self.companions.move(point, self.sampler, self.moved)
            self.log_density = self.terms.log_density(point)

    def _plain_moves(self, point: Point, quadratic: Array) -> None:
        """Add moves that rest on no approximation of the terms."""
        if self._prefers_guided:
            sweeps = math.ceil(self.sampler.sweeps / 4)
            self._run(point, self.sampler, sweeps, 0.0, self.no_quadratic)
        tuning = self.path_sampler.tuning
        tuning.reference[:] = self.sampler.tuning.reference
        tuning.pull[:] = self.sampler.tuning.pull
        if "state" in self.read:
            for period, angle in self.visits.plan():
                self._visit(point, period, angle, quadratic)
        is_stuck = max(self.plain_rate, self.guided_rate) < POOR_RATE
        if is_stuck and self.sampler.moves_path:
            self._short_moves(point)
        self._draw_unread_parameters(point)
        if is_stuck and self.terms.everything:
            self._walk_read_parameters(point)

    def _visit(self, point: Point, period: int, angle: float, quadratic: Array) -> None:
        """Move one period free of the surrogate, and its neighbours as far as they must follow."""
        surrogate = self.no_quadratic
        if self._prefers_guided:
            surrogate = quadratic.copy()
            surrogate[period] = 0
        # Earlier periods follow by themselves. Later ones stay, unless the window holds them.
        length = 2 ** (int(self.rng.geometric(0.5)) - 1)
        window = period, min(period + length, len(self.workspace.path))
        self.path_sampler.tuning.log_steps[0] = (
            self.sampler.tuning.log_steps[0]
            if angle == QUARTER_TURN
            else math.log(angle / MOST_LEAPFROGS)
        )
        before = self.workspace.path.copy()
        run = self._run(point, self.path_sampler, 1, 0.0, surrogate, window)
        if self.sampler.adapting and self._draws_done > FIRST_REVIEW:
            expected = quadratic_at(run.path, quadratic) - quadratic_at(before, quadratic)
            self.visits.learn(period, angle, run.change - expected)

    def _short_moves(self, point: Point) -> None:
        """Move the whole path by steps short enough for the terms to accept."""
        for _ in range(SHORT_MOVES):
            self.path_sampler.tuning.log_steps[0] = self.short_log_step
            run = self._run(point, self.path_sampler, 1, 0.0, self.no_quadratic)
            self.short_log_step += self._gain * (
                run.probability * run.tally[PATH_MOVE, ACCEPTED] - POOR_RATE
            )
            self.short_log_step = min(self.short_log_step, math.log(QUARTER_TURN))

    def _draw_unread_parameters(self, point: Point) -> None:
        """Make the conjugate updates that the terms do not disturb."""
        if self.sampler.coupled:
            return
        workspace = self.workspace
        unread = workspace.roles - self.read
        tail_df = workspace.dynamics.tail_df if "shocks" in unread else 0.0
        dynamics = self.held._replace(free=workspace.free_rows(unread), tail_df=tail_df)
        draw_parameters(workspace.path, dynamics, workspace.parameters, self.rng)
        workspace.write(point, unread - {"state"})

    def _walk_read_parameters(self, point: Point) -> None:
        """Move each parameter that a term reads by a random walk on its conditional density."""
        assert self.terms.everything is not None
        current = float(self.terms.everything(point))
        for role in sorted(self.read & self.moved - {"state"}):
            name = self.workspace.names[role]
            for cell in np.tile(np.arange(point[name].size), 3).tolist():
                log_step = self.log_steps.get((role, cell), -2.0)
                value = point[name].copy()
                value.flat[cell] += math.exp(log_step) * self.rng.standard_normal()
                proposed = float(self.terms.everything(point | {name: value}))
                probability = acceptance_probability(proposed - current)
                self.log_steps[role, cell] = log_step + self._gain * (probability - POOR_RATE)
                if self.rng.random() < probability:
                    point[name] = value
                    current = proposed
        self.workspace.load(point)
        self.log_density = self.terms.log_density(point)

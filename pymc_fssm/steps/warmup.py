"""The joint sampler for one chain: its state between draws, and what it learns in warm-up."""

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from pymc_fssm.arrays import Array, Flags, Integers
from pymc_fssm.kernels.augmentation import softmax_weights
from pymc_fssm.kernels.autoregression import MU, NU, PHI, SIGMA, Dynamics
from pymc_fssm.kernels.carrying import carry_path
from pymc_fssm.kernels.joint import sweep
from pymc_fssm.kernels.state import (
    ACCEPTED,
    FIRST_SHIFT,
    LEAP,
    PATH_MOVE,
    States,
    SufficientStatistics,
    Tuning,
)

# All are assumed. They trade time for mixing, and the chain is exact whatever they are.
FIRST_REVIEW = 50  # draws; the proposals are reviewed again each time the count doubles
ARRIVAL = FIRST_REVIEW // 2  # the first draws only have to reach the posterior
# Where the noise cannot grow, a scattered start fits so badly that any jump from it is accepted.
# So the first draws only take the path to the approximation's centre.
FIRST_CENTRED = 3
RIGID_NOISE = 100  # for each period: the shape of such a prior on nu2
FORGETTING = 6  # a running mean gives the n-th draw this many times its even weight, 1 / n
# Sweeps are added until the slowest parameter forgets in about this many draws.
TARGET_AUTOCORRELATION_TIME = 3.0
MOST_SWEEPS = 12
WATCHED_PERIODS = 64  # states whose mixing is followed, evenly spread
# Up to this many states a draw, extra sweeps pay for themselves against what pm.sample spends
# on recording it. Small problems therefore start with several, and may take many.
FREE_STATES = 1200
# Vague priors let an idle weight stray far below e^-30. Tuning to such a spell would spoil the
# rest of the chain, so warm-up turns back there; the draws after it are free to go.
FARTHEST_WARMUP_STATE = 30.0
# Runs a draw's sweeps at some gain of adaptation, and returns what `sweep` does.
Transition = Callable[[float], tuple[Array, Array]]
GOOD_LEAP = 0.7  # an angle, from which a leap is worth more than the shifts that it covers
RAREST_MOVE = 0.1  # a move that looked idle in warm-up may be the one that leaves a mode


class _Record(NamedTuple):
    """What warm-up remembers of one draw. Stacked, each field has a leading axis of draws."""

    parameters: Array  # (R, D)
    watched: Array  # some periods of the path
    level: Array  # (D,), the average over time of the approximation's centre
    mean: Array  # (D,), the same of the prior's mean


def autocorrelation_time(series: Array) -> Array:
    """Estimate the integrated autocorrelation time of each column of `series` (N, P)."""
    count = len(series)
    power = np.abs(np.fft.rfft(series - series.mean(axis=0), 2 * count, axis=0)) ** 2
    covariance = np.fft.irfft(power, axis=0)[: count - count % 2]
    pairs = (covariance[::2] + covariance[1::2]) / np.maximum(covariance[0], 1e-300)
    return np.maximum(2 * np.minimum.accumulate(np.maximum(pairs, 0)).sum(axis=0) - 1, 1)


def ridge_directions(information: Array, weights: Array) -> Array:
    """Find, for each curve, how the others can best make up for a change in its weight.

    `information` (L, L) is what the data say about the mean `weights` (L,). Returns (L, V, L):
    besides the best direction, one that spares each other curve, whose weight may be too
    small to give way.
    """
    curves = len(weights)
    # Where the data are silent, curves give way in proportion to their weight.
    cost = information + np.diag(1 / np.maximum(weights, 0.05) ** 2)
    directions = np.zeros((curves, 2 * curves, curves))
    for curve in range(curves):
        for spared in range(curves):
            rest = [i for i in range(curves) if i not in (curve, spared)] or [1 - curve]
            system = np.ones((len(rest) + 1, len(rest) + 1))
            system[:-1, :-1] = cost[np.ix_(rest, rest)]
            system[-1, -1] = 0
            solution = np.linalg.solve(system, np.append(-cost[rest, curve], -1))
            directions[curve, spared, rest] = solution[:-1]
        directions[curve, :, curve] = 1
        directions[curve, curves:] = directions[curve, curve]
    return directions


class JointSampler:
    """Sweeps of the joint kernel for one chain, adapting until `freeze` is called.

    Parameters
    ----------
    path : ndarray (T, D)
        Where the chain starts.
    dynamics : Dynamics
        Says which parameters are free.
    sweep_range : (int, int), optional
        The least and the most sweeps a draw, between which warm-up chooses.
    coupled : bool
        Whether the path is a vector autoregression.
    moves_path : bool
        If not, the path only follows the parameters, and another step must refresh it.
    """

    LEARNT = ("sweeps", "adapting", "centre", "mean", "history", "reviewed", "tuning")

    def __init__(
        self, path: Array, dynamics: Dynamics, sweep_range: tuple[int, int] | None = None,
        coupled: bool = False, moves_path: bool = True,
    ) -> None:  # fmt: skip
        self.moves_path = moves_path
        components = path.shape[1]
        self.size = (0,) * components
        self.coupled = (0,) * coupled
        least = min(max(FREE_STATES // path.size, 1), 8)
        self.sweep_range = sweep_range or (least, max(MOST_SWEEPS, 10 * least))
        self.sweeps = self.sweep_range[0]
        self.adapting = True
        self.free: Flags = np.repeat(dynamics.free[:, None], components, axis=1)
        self.free[NU, 1:] = False
        if coupled:
            self.free[-components:] &= np.tri(components, k=-1, dtype=bool)
        self.groups = self._groups()
        self.centre = path.copy()
        self.mean = path.copy()
        self.history: list[_Record] = []
        self.reviewed = 0
        self._even_weights = np.full(len(path), 1 / len(path))
        curves = components + 1 if dynamics.free[MU] else 0
        leaping = np.flatnonzero(self.free[:MU])
        self.tuning = Tuning(
            reference=path.copy(),
            pull=np.zeros(components),
            leap_cells=leaping,
            leap_centre=np.zeros(len(leaping)),
            leap_root=np.eye(len(leaping)),
            shifts=np.zeros((len(self.groups), 2, *self.free.shape)),
            ridges=np.zeros((curves, 2 * curves, components + 1)),
            log_steps=np.full(FIRST_SHIFT + len(self.groups) + curves, -1.0),
            rates=np.ones(FIRST_SHIFT + len(self.groups) + curves),
        )
        self.tuning.rates[LEAP] = 0  # until the first review
        self._orient_shifts(0.1 * np.eye(self.free.size))

    @property
    def ridge_moves(self) -> slice:
        """Their numbers among all the moves."""
        return slice(FIRST_SHIFT + len(self.groups), None)

    def _groups(self) -> list[list[int]]:
        """List the cells of the flattened parameter table that each shift move leads."""
        cells = np.arange(self.free.size).reshape(-1, len(self.size))
        pairs = [PHI, SIGMA]
        groups = [cells[pairs, j][self.free[pairs, j]].tolist() for j in range(len(self.size))]
        groups += [[cell] for cell in cells[NU][self.free[NU]]]
        effects = cells[MU + 1 :].T[self.free[MU + 1 :].T].tolist()
        groups += [effects[i : i + 2] for i in range(0, len(effects), 2)]
        if self.coupled:  # no conjugate update moves the mean
            groups += [[cell] for cell in cells[MU][self.free[MU]]]
        return [group for group in groups if group]

    def _covered_shifts(self) -> Integers:
        """Number those shift moves whose parameters a leap moves too."""
        leaders = [group[0] for group in self.groups]
        return FIRST_SHIFT + np.flatnonzero(np.isin(leaders, self.tuning.leap_cells))

    def _orient_shifts(self, covariance: Array) -> None:
        """Let each move carry the other parameters along, as far as they go together."""
        movable = self.free.copy()
        movable[MU] = False  # the means lie on a curved ridge, and have their own moves
        for plane, group in zip(self.tuning.shifts, self.groups, strict=True):
            root = np.linalg.cholesky(covariance[np.ix_(group, group)])
            directions = np.linalg.solve(root, covariance[group])
            leading = np.isin(np.arange(movable.size), group).reshape(movable.shape)
            plane[: len(group)] = directions.reshape(-1, *movable.shape) * (movable | leading)

    def _orient_leap(self, mean: Array, covariance: Array) -> None:
        cells = self.tuning.leap_cells
        self.tuning.leap_centre[:] = mean[cells]
        self.tuning.leap_root[:] = np.linalg.cholesky(covariance[np.ix_(cells, cells)])
        if cells.size and self.reviewed == FIRST_REVIEW:
            self.tuning.rates[LEAP] = 1

    def _orient_ridges(self, parameters: Array, gram: Array) -> None:
        if len(self.tuning.ridges):
            weights = softmax_weights(self.centre).mean(axis=0)
            information = gram.sum(axis=0) / parameters[NU, 0] ** 2
            self.tuning.ridges[:] = ridge_directions(information, weights)

    def _as_one_lane(self, state: States) -> tuple[States, Tuning]:
        states = States(*(field[None] for field in state))
        return states, Tuning._make(field[None] for field in self.tuning)

    def run(
        self, sweeps: int, gain: float, state: States, statistics: SufficientStatistics,
        dynamics: Dynamics, rng: np.random.Generator, reversible: bool = False,
        window: tuple[int, int] | None = None,
    ) -> tuple[Array, Array]:  # fmt: skip
        """Call `sweep` with what has been learnt."""
        states, tuning = self._as_one_lane(state)
        window = window or (0, len(state.path) if self.moves_path else 0)
        centre, tally = sweep(
            sweeps, gain, reversible, window, states, statistics, dynamics, tuning, self.size,
            self.coupled, (0,), rng,
        )  # fmt: skip
        return centre[0], tally[0]

    def carry(
        self, old: Array, new: Array, state: States, statistics: SufficientStatistics,
        dynamics: Dynamics,
    ) -> float:  # fmt: skip
        """Call `carry_path` with what has been learnt."""
        states, tuning = self._as_one_lane(state)
        return carry_path(old, new, states, statistics, dynamics, tuning, self.size, self.coupled)

    def draw(self, transition: Transition, state: States, gram: Array, dynamics: Dynamics) -> Array:
        """Apply `transition` to the chain's `state`; return a tally (3, 2)."""
        centre, tally = transition(self.begin_draw(state, gram))
        self.end_draw(state, centre, tally, gram, dynamics)
        return tally

    def begin_draw(self, state: States, gram: Array) -> float:
        """Prepare for a draw's sweeps, and return their gain of adaptation."""
        if not self.tuning.ridges.any():
            self._orient_ridges(state.parameters, gram)
        if not self.adapting:
            return 0.0
        self._last_parameters = state.parameters.copy()
        self._last_path = state.path.copy()
        return (len(self.history) + 4.0) ** -0.5 / self.sweeps**0.5

    def end_draw(
        self, state: States, centre: Array, tally: Array, gram: Array, dynamics: Dynamics
    ) -> None:
        """Learn from a draw of warm-up, given what its sweeps returned."""
        if not self.adapting:
            return
        parameters, path, _ = state
        count = len(self.history)
        if np.abs(path).max() > FARTHEST_WARMUP_STATE > np.abs(self._last_path).max():
            parameters[:] = self._last_parameters
            path[:] = self._last_path
            centre = self.centre
        if not np.isfinite(centre).all():
            centre = path
        is_rigid = dynamics.hyper[NU, 0, 0] >= RIGID_NOISE * len(path)
        if self.moves_path and is_rigid and count < FIRST_CENTRED:
            parameters[:] = self._last_parameters
            path[:] = centre
        if self.moves_path and count < ARRIVAL and tally[PATH_MOVE, ACCEPTED] < 0.01:
            path[:] = centre  # from a start far out in the tails HMC would only crawl
        self._learn(parameters, path, centre, dynamics)
        if count + 1 == max(FIRST_REVIEW, 2 * self.reviewed):
            self._review()
            self._orient_ridges(parameters, gram)

    def _learn(self, parameters: Array, path: Array, centre: Array, dynamics: Dynamics) -> None:
        mean = dynamics.offset + dynamics.design @ parameters[MU:][: dynamics.design.shape[1]]
        watched = path[:: math.ceil(len(path) / WATCHED_PERIODS)]
        even = self._even_weights  # a product is quicker than `mean`
        self.history.append(_Record(parameters.copy(), watched.copy(), even @ centre, even @ mean))
        # Early draws are far from the posterior: follow them, and forget them later.
        count = len(self.history)
        rate = 1.0 if count < ARRIVAL else FORGETTING / count
        self.centre += rate * (centre - self.centre)
        self.mean += rate * (mean - self.mean)
        self.tuning.reference[:] = self.centre - self.tuning.pull * self.mean

    def _review(self) -> None:
        """Fit the proposals, and the number of sweeps, to the later half of the history."""
        self.reviewed = len(self.history)
        by_field = zip(*self.history[self.reviewed // 2 :], strict=True)
        recent = _Record(*map(np.array, by_field))
        # On a ridge the path's level follows its mean; where the data fix it, it does not.
        mean = recent.mean - recent.mean.mean(axis=0)
        slope = (recent.level * mean).sum(axis=0) / np.maximum((mean**2).sum(axis=0), 1e-12)
        self.tuning.pull[:] = slope > 0.5
        self.tuning.reference[:] = self.centre - self.tuning.pull * self.mean

        table = np.where(self.free, recent.parameters, 0.5)  # any value that the transforms take
        table[:, PHI] = np.arctanh(table[:, PHI])
        table[:, [SIGMA, NU]] = np.log(table[:, [SIGMA, NU]])
        flat = table.reshape(len(table), -1)
        times = np.where(self.free.ravel(), autocorrelation_time(flat), 1.0)
        covariance = np.cov(flat.T)
        # Correlations are shrunk by the number of independent draws behind them.
        trust = len(flat) / (len(flat) + 20 * times.max())
        shrunk = trust * covariance + np.diag((1 - trust) * np.diag(covariance) + 1e-8)
        self._orient_shifts(shrunk)
        self._orient_leap(flat.mean(axis=0), shrunk)
        if self.reviewed > FIRST_REVIEW:
            path_time = autocorrelation_time(recent.watched.reshape(len(flat), -1)).max()
            self._share_effort(times, path_time * self.moves_path, table[:, MU])

    def _share_effort(self, times: Array, path_time: float, means: Array) -> None:
        """Try each move as often as the parameters it leads need it.

        `times` (R * D,) and `path_time` are autocorrelation times in draws; `means` (N, D) are
        recent draws.
        """
        ridges = self.ridge_moves
        rates = self.tuning.rates
        # The leap is counted as the shifts that it covers, and may then take their place again.
        covered = self._covered_shifts()
        rates[covered] = rates[covered].clip(rates[LEAP])
        need = np.array([0, *(times[group].max() for group in self.groups)])
        if len(self.tuning.ridges):
            # A ridge move is worth as much as its step covers of its weight's range.
            spread = np.log(softmax_weights(np.ascontiguousarray(means))).std(axis=0)
            worth = np.exp(self.tuning.log_steps[ridges]) / (spread + 1e-8)
            ridge_rate = rates[ridges].max()
            rates[ridges] = ridge_rate * worth / worth.max()
            need = np.append(need, np.full(len(worth), times.reshape(self.free.shape)[MU].max()))
        tries = self.sweeps * rates * np.append(path_time, need) / TARGET_AUTOCORRELATION_TIME
        self.sweeps = int(np.clip(np.ceil(tries.max()), *self.sweep_range))
        rates[1:] = np.maximum(tries[1:] / tries[1:].max(initial=1e-9), RAREST_MOVE)
        if not covered.size:
            rates[LEAP] = 0
        elif self.tuning.log_steps[LEAP] > math.log(GOOD_LEAP):
            rates[LEAP] = rates[covered].max()
            rates[covered] = RAREST_MOVE

    def freeze(self) -> None:
        """End the adaptation for good."""
        self.adapting = False
        self.history = []

"""Which periods get moves of their own under a user's terms, and how long those moves are.

A move of all periods at once is accepted only if every period's terms agree. So it cannot carry one
period into a heavy tail, or across to another mode, while sharp terms hold the others.
"""

import numpy as np

from pymc_fssm.kernels.hamiltonian import QUARTER_TURN

# All are assumed. They trade time for mixing, and the chain is exact whatever they are.
MOST_VISITS = 32  # in one draw
_MOST_VISITS_TO_ONE = 12  # for a period that surprises every time
_SURPRISE = 1.0  # in the log density; a smaller error of the approximation costs little
_FIRST_SUSPICION = 0.25  # the rate of surprises that is supposed of a period not yet visited
_SUSPICION_KEPT = 0.7  # by each visit
_SHORTEST_ANGLE = 0.01


class Visits:
    """Learns in warm-up where the terms surprise a proposal, and sends more moves there.

    Parameters
    ----------
    periods : int
    least : int
        So many visits a draw go to any periods, in case warm-up missed something.
    rng : Generator
    """

    LEARNT = ("tries", "surprises")

    def __init__(self, periods: int, least: int, rng: np.random.Generator) -> None:
        self.least = least
        self.rng = rng
        self.tries = np.zeros(periods)
        self.surprises = np.zeros(periods)

    def plan(self) -> list[tuple[int, float]]:
        """Return one draw's visits, each a period and an angle; none depends on the chain's state.

        A quarter turn proposes an independent value. Half of the angles are shorter, on all
        scales, since a heavy tail has no single width.
        """
        suspicion = _FIRST_SUSPICION * _SUSPICION_KEPT**self.tries
        surprise_rates = self.surprises / np.maximum(self.tries, 1) + suspicion
        wanted = _MOST_VISITS_TO_ONE * surprise_rates + (self.least + 1e-9) / len(self.tries)
        cumulative = wanted.cumsum()
        count = min(round(cumulative[-1]), MOST_VISITS)
        if not count:
            return []
        periods = np.searchsorted(cumulative, cumulative[-1] * self.rng.random(count))
        return [(period, self._angle()) for period in periods.tolist()]

    def _angle(self) -> float:
        if self.rng.random() < 0.5:
            return QUARTER_TURN
        return QUARTER_TURN * (_SHORTEST_ANGLE / QUARTER_TURN) ** self.rng.random()

    def learn(self, period: int, angle: float, error: float) -> None:
        """Count a visit that found the terms' log density to be `error` from what was expected."""
        if angle == QUARTER_TURN:
            self.tries[period] += 1
            self.surprises[period] += not abs(error) < _SURPRISE

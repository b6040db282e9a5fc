"""The integral p(y) of p(y | u) p(u) over a state, by importance sampling.

The proposal q is a Laplace approximation, and a state's weight is p(y | u) p(u) / q(u). The mean of
the weights of fresh draws is unbiased for p(y). Leaving a period out needs 1 / p(y) instead. For
that the posterior's own state stands among the draws, which makes the mean's reciprocal unbiased
(Andrieu, Doucet and Holenstein 2010, on conditional importance sampling). So few draws will do.
That holds only if q does not depend on the posterior's state, so the search starts elsewhere.
"""

import math
from typing import NamedTuple

import numpy as np

from pymc_fssm.arrays import Array
from pymc_fssm.results.integration import matrices, standard
from pymc_fssm.results.integration.evidence import Evidence
from pymc_fssm.results.integration.matrices import squared_length
from pymc_fssm.results.integration.neighbours import Prior

# All are assumed. They trade time for noise, which stays far below that of leaving a period out.
_MOST_NEWTON_STEPS = 8
_SETTLED = 0.5  # the mean squared length of a last step, in standard deviations
_LONGEST_STEP = 1.0  # of a state, beyond which a softmax is far from linear
_EVEN_WEIGHTS = 0.1  # the rms difference of two log weights, below which they are enough
_ROBUST_DRAWS = 6
_ROBUST_DF = 6.0


class Draws(NamedTuple):
    """Standard vectors (N, d, S) with `df`. All periods share them."""

    vectors: Array
    df: float
    log_density: Array  # (N, S)

    @classmethod
    def of(cls, shape: tuple[int, int, int], df: float, rng: np.random.Generator) -> "Draws":
        """Draw so many."""
        vectors = standard.draw(shape, df, rng)
        return cls(vectors, df, standard.log_density(squared_length(vectors), shape[1], df))

    def first(self, count: int) -> "Draws":
        """Keep so many."""
        return Draws(self.vectors[:count], self.df, self.log_density[:count])


class Integrator:
    """Integrates states of this `size` out of so many `draws` of the posterior."""

    def __init__(self, size: int, draws: int, rng: np.random.Generator) -> None:
        self.normal = Draws.of((2, size, draws), math.inf, rng)
        self.robust = Draws.of((_ROBUST_DRAWS, size, draws), _ROBUST_DF, rng)

    def log_marginal(
        self, prior: Prior, evidence: Evidence, guess: Array, state: Array, has_seen: bool
    ) -> Array:
        """Return log p(y) (S,), searching from a `guess` (d, S) at the posterior's `state` (d, S).

        `has_seen` says whether that posterior was given this y.
        """
        with np.errstate(all="ignore"):
            centre, root = _laplace(prior, evidence, guess, state)

            def log_joint(states: Array) -> Array:
                found = evidence.log_density(states) + prior.log_density(states)
                return np.where(np.isnan(found), -np.inf, found)

            def fresh_weights(draws: Draws) -> Array:
                states = centre + matrices.solve_upper(root, draws.vectors)
                return log_joint(states) - draws.log_density

            def own_weight(df: float) -> Array:
                squares = squared_length(matrices.times_upper(root, state - centre))
                return at_state - standard.log_density(squares, len(state), df)

            at_state = log_joint(state[None]) if has_seen else np.empty((0, state.shape[1]))
            # A normal proposal is exact for a linear model with a normal path.
            is_even = False
            if prior.is_normal:
                fresh = self.normal.first(2 - len(at_state))  # two weights show if they are even
                weights = np.vstack([own_weight(math.inf), fresh_weights(fresh)])
                is_even = np.mean((weights[0] - weights[1]) ** 2) < _EVEN_WEIGHTS**2
            if not is_even:
                weights = np.vstack([own_weight(_ROBUST_DF), fresh_weights(self.robust)])
            log_mean = matrices.log_sum(weights) - math.log(len(weights))
            return log_mean - matrices.log_determinant(root)


def _laplace(prior: Prior, evidence: Evidence, guess: Array, valid: Array) -> tuple[Array, Array]:
    """Return the mode (d, S) by Gauss-Newton, and a root (d, d, S) of the precision there.

    A `guess` outside the curves' range is replaced by the `valid` state.
    """
    centre = guess
    previous = valid
    for _ in range(_MOST_NEWTON_STEPS):
        gradient, precision = evidence.expand(centre)
        if (invalid := np.isnan(gradient).any(axis=0)).any():  # a step left the curves' range
            centre = np.where(invalid, previous, centre)
            gradient, precision = evidence.expand(centre)
        gradient += prior.expand(centre, precision)
        root = matrices.cholesky(precision)
        white = matrices.solve_lower(root, gradient)
        step = matrices.solve_upper(root, white)
        previous = centre
        centre = centre + step / np.maximum(np.abs(step).max(axis=0) / _LONGEST_STEP, 1)
        if squared_length(white).mean() < _SETTLED:
            break
    return centre, root

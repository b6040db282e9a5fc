"""Every model's draws in one form: a Gaussian Markov path, and how it is observed.

    u_t - m_t = transition (u_{t-1} - m_{t-1}) + root_t e_t,    e_t ~ N(0, I),
    y_t ~ p(y | u_t).

Forecasts, scores and predictions know a model only in this form.
"""

from dataclasses import dataclass
from typing import NamedTuple, Protocol

import numpy as np
from numpy.typing import ArrayLike

from pymc_fssm.arrays import Array


def diagonal(values: Array) -> Array:
    """Turn (..., d) into diagonal matrices (..., d, d)."""
    size = values.shape[-1]
    matrices = np.zeros((*values.shape, size))
    for j in range(size):  # NumPy is slow along a short last axis
        matrices[..., j, j] = values[..., j]
    return matrices


@dataclass(frozen=True)
class Path:
    """S draws of a path over T periods with d components, and its distribution `ahead` of them.

    With deviations from `mean`, period t is ``transition @`` period t - 1 plus an innovation of
    covariance ``root(t) @ root(t)'``.
    """

    state: Array  # (S, T, d)
    mean: Array  # (S, T + ahead, d)
    transition: Array  # (S, d, d)
    base_root: Array  # (S, d, d), or (S, T + ahead, d, d)
    scale: Array  # (S, T + ahead, d), multiplies the root's rows
    start: Array  # (S, d, d), the first period's covariance
    is_independent: bool = False  # whether all its matrices are diagonal, and `base_root` is I
    # Under heavy tails: their degrees of freedom, and the factors (S, T + ahead) that the
    # innovations' variances hold already.
    tail_df: float = 0.0
    variance_scales: Array | None = None

    @classmethod
    def independent(
        cls, state: Array, ahead: int, mean: ArrayLike, persistence: ArrayLike, scale: ArrayLike
    ) -> "Path":
        """Describe an AR(1) a component; a random walk starts one innovation from its mean."""
        draws, periods, size = state.shape
        shape = (draws, periods + ahead, size)
        phi = np.broadcast_to(persistence, (draws, size))
        sd = np.broadcast_to(scale, shape)
        start = diagonal(sd[:, 0] ** 2 / np.where(np.abs(phi) < 1, 1 - phi**2, 1))
        identity = np.broadcast_to(np.eye(size), (draws, size, size))
        return cls(state, np.broadcast_to(mean, shape), diagonal(phi), identity, sd, start, True)

    @classmethod
    def coupled(
        cls, state: Array, ahead: int, mean: ArrayLike, transition: Array, covariance: Array,
        start: Array,
    ) -> "Path":  # fmt: skip
        """Describe a vector autoregression whose innovations have this `covariance`."""
        draws, periods, size = state.shape
        shape = (draws, periods + ahead, size)
        root = np.linalg.cholesky(covariance)
        ones = np.broadcast_to(1.0, shape)
        return cls(state, np.broadcast_to(mean, shape), transition, root, ones, start)

    def root(self, t: int) -> Array:
        """Return a root (S, d, d) of the covariance of period t's innovation."""
        base = self.base_root if self.base_root.ndim == 3 else self.base_root[:, t]
        return self.scale[:, t, :, None] * base

    def innovation(self, t: int) -> Array:
        """Return the covariance (S, d, d) of period t, given the period before it."""
        if t == 0:
            return self.start
        root = self.root(t)
        return root @ root.mT

    def predict(self, previous: Array, t: int) -> Array:
        """Return the mean (S, d) of period t, given the `previous` state (S, d)."""
        deviation = previous - self.mean[:, t - 1]
        return self.mean[:, t] + (self.transition @ deviation[..., None])[..., 0]

    def carry(
        self, start: int | None, end: int, state: Array | None = None
    ) -> tuple[Array, Array, Array]:
        """Return the mean (S, d) of period `end`, given period `start` if there is one.

        Also returns the mean's slopes in that period's `state` (S, d), which by default is the
        drawn one, and the covariance; both are (S, d, d).
        """
        if start is None:
            first = 0
            mean = self.mean[:, 0]
            slopes = np.zeros_like(self.transition)
        else:
            first = start + 1
            mean = self.predict(self.state[:, start] if state is None else state, first)
            slopes = self.transition
        covariance = self.innovation(first)
        for t in range(first + 1, end + 1):
            mean = self.predict(mean, t)
            slopes = self.transition @ slopes
            covariance = self.transition @ covariance @ self.transition.mT + self.innovation(t)
        return mean, slopes, covariance


class Observer(Protocol):
    """The distribution of one period's cumulative shares, given its state.

    States have shape (..., S, d), with any leading axes before the S posterior draws.
    """

    def mean(self, state: Array) -> Array:
        """Return the mean, (..., S, K)."""

    def covariance(self, state: Array, t: int) -> Array:
        """Return the covariance, (S, K, K), for a state (S, d) or one for all (1, d)."""

    def log_density(self, state: Array, t: int, y: Array) -> Array:
        """Return the log density (..., S) of the observed cells of `y` (K,)."""

    def draw(self, state: Array, t: int, rng: np.random.Generator) -> Array:
        """Draw new data (S, K) for a state (S, d)."""


class StateSpace(NamedTuple):
    """All that forecasts and scores need to know of a model."""

    path: Path
    observer: Observer

    def expected(self) -> Array:
        """Return the means (S, ahead, d) of the states after the data."""
        states = [self.path.state[:, -1]]
        for t in range(self.path.state.shape[1], self.path.mean.shape[1]):
            states.append(self.path.predict(states[-1], t))
        return np.stack(states[1:], axis=1)

    def simulate(self, rng: np.random.Generator) -> Array:
        """Return the states (S, ahead, d) of the periods after the data."""
        path = self.path
        states = [path.state[:, -1]]
        for t in range(path.state.shape[1], path.mean.shape[1]):
            state = np.empty_like(states[0])
            redo = np.ones(len(states[0]), dtype=bool)
            # A state can step to where its curve does not exist; the model excludes that.
            for _ in range(1000):
                noise = path.root(t) @ rng.standard_normal((*state.shape, 1))
                state[redo] = (path.predict(states[-1], t) + noise[..., 0])[redo]
                redo = ~np.isfinite(self.observer.mean(state)).all(axis=1)
                if not redo.any():
                    break
            else:
                raise ValueError(
                    "The dynamics leave the family's valid range; forecast fewer periods."
                )
            states.append(state)
        return np.stack(states[1:], axis=1)

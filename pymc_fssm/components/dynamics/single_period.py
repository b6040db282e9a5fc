"""The posterior of the state and its parameters in a table of one period, which has no path.

With `mu` and `nu2` summed out, and the weights w = softmax(0, u) of the state u,

    u_j ~ N(m_j, s_j^2 + sigma_j^2 v / (1 - phi_j^2)),
    p(y | u) is proportional to (b + w' G w / 2)^-(a + n / 2).

Here N(m, s^2) is the prior of `mu`, InverseGamma(a, b) is that of `nu2`, v is the variance scale,
and G is the Gram matrix of the n cells. In the weights that likelihood is Student's t, and a pilot
sample from it gives the state's moments. Proposals are then made all at once: the parameters from
their prior, and the state from a t with those moments, or now and then from its prior too.

Rejection sampling thins them under a ceiling on their importance weights. A few weights exceed it,
and Metropolis's rule makes up for that by holding those proposals longer (Tierney 1994, on
rejection sampling chains). Last, `mu` and `nu2` are drawn given the rest.
"""

import math
from contextlib import suppress
from typing import NamedTuple

import numpy as np
from scipy import special

from pymc_fssm.arrays import Array, Draws, Integers
from pymc_fssm.kernels.autoregression import MU, NU, PHI, SIGMA
from pymc_fssm.kernels.independence import independence_chain
from pymc_fssm.kernels.normals import standard_normals
from pymc_fssm.steps.laplace import RATES

# All are assumed, and the draws are exact whatever they are.
_ALL_FROM_PRIOR = 0.05  # of the proposals; they keep the importance weights bounded
# Of the proposals too. Only the first component is well known, and the others' weights may vanish.
_REST_FROM_PRIOR = 0.2
_PROPOSAL_DF = 4.0
_LARGEST_CHANCE = 0.3  # of one of the pilot's draws
_SIMPLEX_SD = 0.4  # keeps the t near the simplex where the data say little
_AUTOCORRELATION_TIME = 1.1  # in draws
_PILOT = 1000  # proposals, from which the rate of acceptance is judged
_MOST_PILOTS = 4  # one may fail by chance
_WARM_UP = 30
_SPARE = 1.05  # times the proposals that seem needed, so that one round is mostly enough
_MOST_TRIES = 50  # for one draw


class NoGoodProposal(Exception):
    """The proposals miss the posterior so often that Markov chains are the better way."""


class Likelihood(NamedTuple):
    """The log-likelihood of weights w is -w' gram w / (2 nu^2), from so many `cells`."""

    gram: Array  # (L, L)
    cells: int

    @classmethod
    def of(cls, values: Array, basis: Array, covariance: Array) -> "Likelihood":
        """Describe `values` (K,) around `basis` (K, L), with this `covariance` at nu = 1."""
        seen = np.isfinite(values)
        gaps = values[seen, None] - basis[seen]
        return cls(gaps.T @ np.linalg.solve(covariance[np.ix_(seen, seen)], gaps), len(gaps))


class _Proposals(NamedTuple):
    """N proposals, on the last axis."""

    phi: Array  # (D, N)
    sigma2: Array  # (D, N)
    variance_scales: Array  # (N,)
    variances: Array  # (D, N), of the state around `mu`
    state: Array  # (D, N)
    squares: Array  # (N,), w' G w
    log_weights: Array  # (N,), the posterior's density over the proposal's, up to a constant

    def selected(self, numbers: Integers) -> "_Proposals":
        return _Proposals(*(field.take(numbers, axis=-1) for field in self))


class _Ceiling(NamedTuple):
    """A proposal passes with the chance of its weight over this one, and at this `rate` in all."""

    log_weight: float
    rate: float


class _StudentT(NamedTuple):
    """A multivariate t distribution of states, or of all weights but the first."""

    centre: Array  # (D,)
    root: Array  # (D, D), lower triangular, of its scale
    df: float

    def draw(self, count: int, rng: np.random.Generator) -> Array:
        standard = standard_normals((len(self.centre), count), rng)
        standard *= np.sqrt(self.df / rng.chisquare(self.df, count))
        return self.centre[:, None] + self.root.dot(standard)

    def log_density(self, values: Array) -> Array:
        standard = np.linalg.inv(self.root).dot(values - self.centre[:, None])
        power = (self.df + len(self.centre)) / 2
        constant = math.lgamma(power) - math.lgamma(self.df / 2)
        constant -= np.log(np.diag(self.root) * math.sqrt(self.df * math.pi)).sum()
        return constant - power * np.log(1 + (standard**2).sum(axis=0) / self.df)


def _like_the_likelihood(likelihood: Likelihood, shape: float, scale: float) -> _StudentT:
    """Return the likelihood as a distribution of weights, given the prior on `nu2`."""
    gram = likelihood.gram
    size = len(gram) - 1
    df = max(2 * shape + likelihood.cells - size, 1)
    slope = gram[1:, 0] - gram[0, 0]
    curvature = gram[1:, 1:] - slope - slope[:, None] - gram[0, 0]
    least = gram[0, 0] - slope @ np.linalg.lstsq(curvature, slope)[0]
    variance = (2 * scale + max(least, 0)) / df
    covariance = np.linalg.inv(curvature / variance + np.eye(size) / _SIMPLEX_SD**2)
    centre = covariance @ (1 / (len(gram) * _SIMPLEX_SD**2) - slope / variance)
    return _StudentT(centre, np.linalg.cholesky(covariance), df)


def _draw_persistence(hyper: Array, count: int, rng: np.random.Generator) -> Array:
    """Draw `phi` (D, N) from its truncated normal prior."""
    mean, sd = hyper[PHI, :, :, None]
    low = special.ndtr((-1 - mean) / sd)
    high = special.ndtr((1 - mean) / sd)
    return mean + sd * special.ndtri(low + (high - low) * rng.random((len(mean), count)))


class SinglePeriod:
    """The posterior under the priors `hyper` (R, 2, D), for a state that `walks` or does not."""

    def __init__(self, likelihood: Likelihood, hyper: Array, walks: bool, tail_df: float) -> None:
        self.likelihood = likelihood
        self.hyper = hyper
        self.walks = walks
        self.tail_df = tail_df
        self.noise_shape = hyper[NU, 0, 0] + likelihood.cells / 2
        self.noise_scale = hyper[NU, 1, 0]

    def _squares(self, weights: Array) -> Array:
        return (weights * (self.likelihood.gram @ weights)).sum(axis=0).clip(0)

    def _log_likelihood(self, squares: Array) -> Array:
        return -self.noise_shape * np.log(self.noise_scale + squares / 2)

    def _near_the_posterior(self, rng: np.random.Generator) -> _StudentT:
        """Find a distribution of states with about the posterior's moments."""
        rough = _like_the_likelihood(self.likelihood, *self.hyper[NU, :, 0])
        later = rough.draw(_PILOT, rng)
        weights = np.vstack([1 - later.sum(axis=0), later])
        weights = weights[:, weights.min(axis=0) > 0]
        logs = np.log(weights)
        state = logs[1:] - logs[0]
        mean, sd = self.hyper[MU, :, :, None]
        log_weights = self._log_likelihood(self._squares(weights))
        log_weights -= 0.5 * (((state - mean) / sd) ** 2).sum(axis=0) + logs.sum(axis=0)
        log_weights -= rough.log_density(weights[1:])
        chances = special.softmax(log_weights) if log_weights.size else np.ones(1)
        if not chances.max() < _LARGEST_CHANCE:
            raise NoGoodProposal
        covariance = np.atleast_2d(np.cov(state, aweights=chances))
        return _StudentT(state @ chances, np.linalg.cholesky(covariance), _PROPOSAL_DF)

    def _propose(self, near: _StudentT, count: int, rng: np.random.Generator) -> _Proposals:
        shape, scale = self.hyper[SIGMA, :, :, None]
        sigma2 = scale / np.array([rng.standard_gamma(own, count) for own in shape[:, 0]])
        phi = np.ones_like(sigma2) if self.walks else _draw_persistence(self.hyper, count, rng)
        df = self.tail_df
        variance_scales = df / rng.chisquare(df, count) if df else np.ones(count)
        variances = sigma2 * variance_scales / (1 if self.walks else 1 - phi**2)
        mean, sd = self.hyper[MU, :, :, None]
        spread = sd**2 + variances

        state = near.draw(count, rng)
        coins = rng.random(count)
        is_from_prior = np.tile(coins < _ALL_FROM_PRIOR + _REST_FROM_PRIOR, (len(mean), 1))
        is_from_prior[0] = coins < _ALL_FROM_PRIOR
        from_prior = mean + np.sqrt(spread) * standard_normals(state.shape, rng)
        state = np.where(is_from_prior, from_prior, state)

        log_priors = -0.5 * ((state - mean) ** 2 / spread + np.log(2 * np.pi * spread))
        of_first = _StudentT(near.centre[:1], near.root[:1, :1], near.df).log_density(state[:1])
        of_all = near.log_density(state) - log_priors.sum(axis=0)
        over_prior = _ALL_FROM_PRIOR + _REST_FROM_PRIOR * np.exp(of_first - log_priors[0])
        over_prior += (1 - _ALL_FROM_PRIOR - _REST_FROM_PRIOR) * np.exp(of_all)
        squares = self._squares(special.softmax(np.vstack([np.zeros(count), state]), axis=0))
        log_weights = self._log_likelihood(squares) - np.log(over_prior)
        log_weights[np.isnan(log_weights)] = -np.inf  # a vague prior's variance may overflow
        return _Proposals(phi, sigma2, variance_scales, variances, state, squares, log_weights)

    def _pilot(self, rng: np.random.Generator) -> tuple[_StudentT, _Ceiling]:
        """Return the states' proposal, and the ceiling on its weights."""
        for _ in range(_MOST_PILOTS):
            with suppress(NoGoodProposal):
                near = self._near_the_posterior(rng)
                return near, _lowest_ceiling(self._propose(near, _PILOT, rng).log_weights)
        raise NoGoodProposal

    def _chosen(self, draws: int, rng: np.random.Generator) -> tuple[_Proposals, dict[str, float]]:
        """Return so many of the proposals, and the statistics that the joint step would give."""
        near, ceiling = self._pilot(rng)
        rounds = []
        missing = _WARM_UP + draws
        while missing > 0:
            proposals = self._propose(near, math.ceil(_SPARE * missing / ceiling.rate), rng)
            margins = rng.standard_exponential(len(proposals.log_weights))
            passed = np.flatnonzero(proposals.log_weights + margins > ceiling.log_weight)
            rounds.append(proposals.selected(passed))
            missing -= len(passed)
        candidates = _Proposals(*(np.concatenate(own, -1) for own in zip(*rounds, strict=True)))
        excess = candidates.log_weights.clip(ceiling.log_weight)
        held = independence_chain(excess, rng.standard_exponential(_WARM_UP + draws))
        # Each proposal makes all of that step's kinds of move at once.
        statistics = dict.fromkeys(RATES, ceiling.rate)
        statistics |= {"accept_terms": 1.0, "sweeps": math.ceil(1 / ceiling.rate)}
        return candidates.selected(held[_WARM_UP:]), statistics

    def draw(self, count: int, rng: np.random.Generator) -> tuple[Draws, dict[str, float]]:
        """Return so many draws of the state, its parameters and `nu2`, with their statistics."""
        with np.errstate(all="ignore"):
            drawn, statistics = self._chosen(count, rng)
        mean, sd = self.hyper[MU, :, :, None]
        gain = sd**2 / (sd**2 + drawn.variances)
        scatter = np.sqrt(gain * drawn.variances) * rng.standard_normal(gain.shape)
        gammas = rng.standard_gamma(self.noise_shape, count)
        draws = {
            "mu": (mean + gain * (drawn.state - mean) + scatter).T,
            "phi": drawn.phi.T,
            "sigma2": drawn.sigma2.T,
            "shocks": drawn.variance_scales[:, None],
            "state": drawn.state.T[:, None],
            "nu2": (self.noise_scale + drawn.squares / 2) / gammas,
        }
        return draws, statistics


def _lowest_ceiling(log_weights: Array) -> _Ceiling:
    """Find the lowest ceiling under which proposals like these give all but independent draws.

    A point whose weight is r > 1 times the ceiling is held for at most 2 r - 1 draws, as the
    variance of a mean counts them.
    """
    largest = log_weights.max()
    weights = np.sort(np.exp(log_weights - largest))[::-1]
    chances = weights / weights.sum()
    # Each weight is tried as the ceiling, from the largest down.
    times = 1 + 2 * ((chances * weights).cumsum() / weights - chances.cumsum())
    ceiling = weights[times < _AUTOCORRELATION_TIME].min(initial=1)
    rate = weights.clip(max=ceiling).mean() / ceiling
    if not rate * _MOST_TRIES > 1:
        raise NoGoodProposal
    return _Ceiling(largest + math.log(ceiling), rate)

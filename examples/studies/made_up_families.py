"""Families that are simulated, for tables unlike any that the prior has seen."""

import numpy as np
from scipy import special, stats

from pymc_fssm.curves.prior.reference import RANKS, REFERENCE, SPLINE_KNOTS, SPLINES

_COUNT = 6000
# Above this rank, the simulated tails fan out by only this part of what they would.
_FAR_TOP = 0.995
_FAR_SPREAD = 0.25
# The splines' coefficients have no common level, since every table has its own scale.
_CENTRAL = np.append(0, (SPLINE_KNOTS > 0) & (SPLINE_KNOTS < 2))
WITHOUT_SCALE = np.eye(len(_CENTRAL)) - _CENTRAL / _CENTRAL.sum()


def smooth_covariance(broad, narrow, single, first=0.0):
    """Departures over the whole curve, a part of it, one knot, and the first increment."""
    gaps = (SPLINE_KNOTS - SPLINE_KNOTS[:, None]) ** 2
    covariance = broad**2 * np.exp(-gaps / 32) + narrow**2 * np.exp(-gaps / 2)
    covariance = np.pad(covariance + single**2 * (gaps == 0), (1, 0))
    covariance[0, 0] = first**2
    return covariance


def at_the_bottom(sd, rank):
    """Departures below about this rank, as when more or fewer people have next to nothing."""
    places = np.append(SPLINE_KNOTS[0], SPLINE_KNOTS)  # the lowest income goes with its neighbours
    fading = special.expit(3 * (special.logit(rank) - places))
    return sd**2 * np.outer(fading, fading) * np.exp(-((places - places[:, None]) ** 2) / 4)


def at_the_top(sd):
    """Departures among the richest few percent, which have nothing to do with the others."""
    fading = np.append(0, special.expit(2 * (SPLINE_KNOTS - 4)))
    return sd**2 * np.outer(fading, fading) * smooth_covariance(0.7, 0.7, 0.3)


def _moments(incomes, has_debts=False, flattest=0.003):
    """Fit a family to incomes (M, N) at the nodes. No slope is below `flattest` means."""
    increments = np.diff(incomes, prepend=0)
    increments /= (increments @ REFERENCE.mean_weights)[:, None]
    increments[:, 0] = 1 if has_debts else np.maximum(increments[:, 0], flattest)
    increments[:, 1:] += flattest * REFERENCE.widths * np.minimum(1, 100 * RANKS[1:]) ** 0.5
    logs = np.log(increments)
    gaps = logs - logs.mean(axis=0)
    # Real tails are bounded above, by an infinite mean, and a normal distribution is not.
    far = np.searchsorted(RANKS, _FAR_TOP)
    gaps[:, far:] = _FAR_SPREAD * gaps[:, far:] + (1 - _FAR_SPREAD) * gaps[:, [far]]
    coefficients = np.linalg.lstsq(SPLINES, gaps.T)[0]
    return logs.mean(axis=0), np.cov(WITHOUT_SCALE @ coefficients)


def _generalised_betas(rng, ranks):
    """Draw incomes (M, N) at `ranks`, relative to the mean, from all but the wildest shapes."""
    limits = np.log([0.7, 0.25, 1.15]), np.log([14, 12, 25])
    power, bottom, top = np.exp(rng.uniform(*limits, (_COUNT, 3))).T[..., None]
    below = stats.beta.ppf(ranks, bottom / power, top / power)
    above = stats.beta.isf(ranks, top / power, bottom / power)
    incomes = (below / np.maximum(above, 1e-200)) ** (1 / power)
    return incomes / (np.diff(incomes, prepend=0) @ REFERENCE.mean_weights)[:, None]


def parametric(rng):
    """Yield the name and moments of generalised beta distributions, by their inequality."""
    incomes = _generalised_betas(rng, RANKS)
    ginis = REFERENCE.gini(incomes)
    for name, (low, high) in {
        "even": (0, 0.25), "ordinary": (0.25, 0.6), "concentrated": (0.6, 0.97)
    }.items():  # fmt: skip
        mean, covariance = _moments(incomes[(low < ginis) & (ginis <= high)])
        yield name, mean, covariance + smooth_covariance(0.2, 0.15, 0.1, 0.5)


def with_zeros(rng):
    """Up to half of the people have nothing."""
    zeros = rng.uniform(0, 0.5, (_COUNT, 1)) ** 1.5
    incomes = _generalised_betas(rng, ((RANKS - zeros) / (1 - zeros)).clip(0))
    ginis = REFERENCE.gini(incomes)
    mean, covariance = _moments(incomes[(ginis > 0.35) & (ginis < 0.95)], flattest=0.01)
    return mean, covariance + smooth_covariance(0.2, 0.15, 0.1, 0.5)


def with_losses(rng, most_people):
    """Up to so many of the people have losses, which have a long tail."""
    losers = most_people * rng.uniform(0.02, 1, (_COUNT, 1))
    incomes = _generalised_betas(rng, ((RANKS - losers) / (1 - losers)).clip(0))
    size = np.exp(rng.uniform(np.log(0.02), np.log(0.6), (_COUNT, 1)))
    index = rng.uniform(0.05, 0.6, (_COUNT, 1))
    incomes -= size * (np.minimum(RANKS / losers, 1) ** -index - 1) / index
    is_kept = (REFERENCE.gini(incomes) > 0.3) & (
        np.diff(incomes, prepend=0) @ REFERENCE.mean_weights > 0.5
    )
    mean, covariance = _moments(incomes[is_kept], True, 0.01)
    return mean, covariance + smooth_covariance(0.3, 0.3, 0.15, 0.05)


def few_units(rng):
    """A few dozen similar incomes, as when each region counts once. Their tails are cut off."""
    incomes = []
    for units, spread in np.exp(rng.uniform(np.log([12, 0.08]), np.log([80, 0.5]), (3000, 2))):
        logs = np.sort(rng.normal(0, spread, int(units)))
        logs = np.interp(RANKS, (np.arange(len(logs)) + 0.5) / len(logs), logs)
        incomes.append(np.exp(logs + 0.02 * spread * special.logit(RANKS)))
    mean, covariance = _moments(np.array(incomes))
    return mean, covariance + smooth_covariance(0.2, 0.5, 0.3)

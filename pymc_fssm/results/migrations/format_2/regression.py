"""Learn what a table leaves open from the reference curves that agree with it.

In each family the F features f, which a table shows, and the targets g, which it does not, are
jointly Student's t with v degrees of freedom. So

    E[g | f] = m_g + S_gf S_ff^-1 (f - m_f),
    Var[g | f] ~ (S_gg - S_gf S_ff^-1 S_fg) (v + q) / (v + F),

where q is the squared Mahalanobis distance of f. The moments m and S are those of a sample of the
family's curves. The families are then blended by how probable each makes f.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from scipy import special

from pymc_fssm.arrays import Array

# Both are assumed. Each family is taken as a Student's t with so many degrees of freedom, so that a
# table unlike all of them gets wide intervals.
FAMILY_DF = 8.0
# Some tables are rougher than any smooth curve, as when many incomes are equal. So every family
# is tried with each of these sds of error on the features, at these prior odds.
ROUGH_TABLES = ((0.003, 1.0), (0.1, 0.02), (0.5, 0.002))


class Regression(NamedTuple):
    """What one family says of M targets, in each of T periods."""

    means: Array  # (T, M)
    slopes: Array  # (F, M), on the features
    covariance: Array  # (M, M), for a typical member of the family
    scales: Array  # (T,), by which each period's distance from the family multiplies it
    log_odds: Array  # (T,), the family's prior weight times the period's density


def regress(
    weight: float, features: Array, targets: Array, observed: Array, noise: Array | float = 0.0
) -> list[Regression]:
    """Regress a family's `targets` (N, M) on its `features` (N, F), for each kind of roughness.

    The `observed` features (T, F) have errors of covariance `noise` (F, F).
    """
    centre = features.mean(axis=0)
    level = targets.mean(axis=0)
    count = features.shape[1]
    both = np.hstack([features - centre, targets - level])
    moments = both.T @ both / len(both)
    gaps = observed - centre
    found = []
    cross = moments[:count, count:]
    for sd, odds in ROUGH_TABLES:
        spread = moments[:count, :count] + noise + sd**2 * np.eye(count)
        slopes = np.linalg.solve(spread, cross)
        distances = (gaps * np.linalg.solve(spread, gaps.T).T).sum(axis=1)
        deviance = np.linalg.slogdet(spread)[1] + (FAMILY_DF + count) * np.log1p(
            distances / FAMILY_DF
        )
        regression = Regression(
            means=level + gaps @ slopes,
            slopes=slopes,
            covariance=moments[count:, count:] - cross.T @ slopes,
            scales=(FAMILY_DF + distances) / (FAMILY_DF + count),
            log_odds=np.log(weight * odds) - deviance / 2,
        )
        found.append(regression)
    return found


def probabilities(log_odds: Array) -> Array:
    """Return each of C regressions' probability (C, T) in each period, from their `log_odds`.

    A table's periods are alike, so each hears its evidence and the average period's equally.
    """
    rough = len(ROUGH_TABLES)
    by_family = log_odds.reshape(-1, rough, log_odds.shape[1])
    by_period = special.logsumexp(by_family, axis=1, keepdims=True)
    family = special.softmax((by_period + by_period.mean(axis=2, keepdims=True)) / 2, axis=0)
    return (family * np.exp(by_family - by_period)).reshape(log_odds.shape)


def blend(regressions: Sequence[Regression], probabilities: Array) -> tuple[Array, Array]:
    """Return the targets' means (T, M) and covariances (T, M, M) over all the regressions."""
    separate = np.array([regression.means for regression in regressions])
    means = np.einsum("ct,ctm->tm", probabilities, separate)
    scales = probabilities * np.array([regression.scales for regression in regressions])
    within = np.tensordot(scales.T, [regression.covariance for regression in regressions], 1)
    gaps = (np.sqrt(probabilities)[..., None] * (separate - means)).transpose(1, 0, 2)
    return means, within + gaps.mT @ gaps

"""Divide a table's movement into random walks along some directions, and noise."""

from typing import NamedTuple

import numpy as np
from scipy import optimize

from pymc_fssm.arrays import Array, Flags
from pymc_fssm.curves.sampling_error import ordinate_covariance, rounding_pattern
from pymc_fssm.data.lorenz_data import LorenzData

_MOST_PERIODS = 200  # the latest; more add time and no accuracy
# The noise has four patterns. These are their usual sizes, at which the prior centres: the scatter
# of a sample of so many households, with and without its richest; a roughness like that of rounding
# to this unit; and independent errors of this sd.
_HOUSEHOLDS, _ROUGHNESS, _ERROR = 1e4, 3e-4, 1e-4
_FEW = 5  # a sample this small is taken to reach no further than the top 2%, like a top-coded one
_LOG_SD = 1.0  # the prior's, of each log sd
_LINK_SD = 0.7  # the prior's, of one walk's standardised loading on another


class Scatter(NamedTuple):
    """The likeliest covariances."""

    smooth: Array  # (K, K), of the noise that any set of incomes could have
    independent: Array  # (K, K), of errors at single points
    steps: Array  # (D, D), of the walks' innovations, in units of the directions


def _independent_rows(values: Array) -> tuple[Flags, Array, Array]:
    """Turn the commonest kind of row into independent ones, by the modes of a random walk.

    Returns which columns they hold, the rows, and the walk's variance in each.
    """
    seen = np.isfinite(values)
    if not seen.any():
        return np.ones(values.shape[1], bool), values[:0], np.zeros(0)
    kinds, counts = np.unique(seen[seen.any(axis=1)], axis=0, return_counts=True)
    columns = kinds[(counts * kinds.sum(axis=1)).argmax()]
    times = np.flatnonzero(seen[:, columns].all(axis=1))[-_MOST_PERIODS:]
    centring = np.eye(len(times)) - 1 / len(times)
    spans, modes = np.linalg.eigh(centring @ np.minimum.outer(times, times) @ centring)
    return columns, modes[:, 1:].T @ values[np.ix_(times, columns)], spans[1:]


def fit_scatter(
    data: LorenzData, average: Array, directions: Array, known: Array | float = 0.0,
    noisy: bool = True, linked: bool = False,
) -> Scatter:  # fmt: skip
    """Fit a table, whose `average` is (K,), by the mode of a normal likelihood.

    `directions` (D, K) are the walks' usual steps; if `linked`, they may be correlated. The noise
    has a `known` part (K, K), and if `noisy` also independent errors.
    """
    values, x = data.cumulative, data.x
    sampling = ordinate_covariance(average[None], x, np.array([_HOUSEHOLDS]), data.debt)[0]
    rough, independent = _ROUGHNESS**2 * rounding_pattern(average), _ERROR**2 * np.eye(len(x))
    body = (
        ordinate_covariance(average[None], x, np.array([_FEW]), data.debt)[0] * _FEW / _HOUSEHOLDS
    )
    patterns, count = np.array([sampling, body, rough, noisy * independent]), len(directions)
    columns, rows, spans = _independent_rows(values)
    among = np.ix_(columns, columns)
    parts, steps = patterns[:, among[0], among[1]], directions[:, columns]
    known = (known + 0 * sampling)[among]
    links = np.nonzero(np.tri(count, k=-1) * linked)
    spread = np.repeat([_LOG_SD, _LINK_SD], [4 + count, len(links[0])])

    def unpack(free: Array) -> tuple[Array, Array, Array]:
        scales, unit = np.exp(free[4 : 4 + count, None]), np.eye(count)
        unit[links] = free[4 + count :]
        return np.exp(2 * free[:4]), scales, scales * unit

    def loss(free: Array) -> tuple[float, Array]:
        sizes, scales, root = unpack(free)
        walks = steps.T @ root @ root.T @ steps
        covariance = known + np.tensordot(sizes, parts, 1) + spans[:, None, None] * walks
        # The search may try walks so large that the noise is lost in rounding.
        covariance += 1e-13 * covariance * np.eye(len(known))
        precision = np.linalg.inv(covariance)
        pulls = (precision @ rows[..., None])[..., 0]
        slopes = precision - pulls[..., None] * pulls[:, None]
        on_root = 2 * steps @ np.tensordot(spans, slopes, 1) @ steps.T @ root
        on_sizes = 2 * sizes * np.tensordot(parts, slopes.sum(axis=0))
        gradient = np.concatenate(
            [on_sizes, (on_root * root).sum(axis=1), (on_root * scales)[links]]
        )
        deviance = np.linalg.slogdet(covariance)[1].sum() + (pulls * rows).sum()
        return deviance + ((free / spread) ** 2).sum(), gradient + 2 * free / spread**2

    limits = [(-6, 8)] * len(spread)
    best = optimize.minimize(loss, 0 * spread, jac=True, bounds=limits, tol=1e-6)
    sizes, _, root = unpack(best.x)
    return Scatter(np.tensordot(sizes[:3], patterns[:3], 1), sizes[3] * patterns[3], root @ root.T)

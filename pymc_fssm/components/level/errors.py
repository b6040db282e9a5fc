"""The sampling errors of a table's levels, and how they go with those of its points.

Let e = y - c be the error of a period's points, which is known for each draw of c. Then

    the log level's error = a' e + v,    the error of m = w' e,

by regression, where m is the relative mean of the middle group and v is independent of e. The mean
income is the level over m, so its error follows from the two.
"""

from typing import NamedTuple

import numpy as np

from pymc_fssm.arrays import Array, Integers, Tensor
from pymc_fssm.curves.noise.samples import Samples

# Assumed, as a part of the points' average variance. Beside a mass at zero a point's variance is
# nearly 0 and badly known, and the regression must not lean on it.
_RIDGE = 0.003


class LevelErrors(NamedTuple):
    """Of the J periods whose level is known."""

    known: Integers  # (J,), their positions
    points: Array  # (J, K), y; 0 where a period has no shares, and then so are a and w
    variances: Array  # (J,), of the log level
    left: Array  # (J,), the variances of v
    of_level: Array  # (J, K), a
    of_middle: Array  # (J, K), w, relative to the group's mean

    def pull(self, steps: Array, seasons: int) -> Array:
        """Return how (J, J) the true log levels follow what is surprising in those that were seen.

        The walk's steps have the typical variances `steps` (J - 1,). The offsets of so many
        `seasons` were estimated from the same table, so they are left free.
        """
        identity = np.eye(len(self.known))
        differences = np.diff(identity, axis=0)
        roughness = differences.T / steps @ differences
        dummies = np.eye(seasons)[self.known % seasons, 1:]
        seasonal = roughness @ dummies
        roughness -= seasonal @ np.linalg.pinv(dummies.T @ seasonal, 1e-9) @ seasonal.T
        return np.linalg.inv(identity + self.left[:, None] * roughness)

    def of_levels(self, points: Tensor, normals: Tensor) -> Tensor:
        """Draw a' e + v (..., J), from the true `points` (..., T, K) and `normals` (..., J)."""
        explained = (self.of_level * (self.points - points[..., self.known, :])).sum(axis=-1)
        return explained + np.sqrt(self.left) * normals

    def change_of_middle(self, points: Tensor) -> Tensor:
        """Return m (..., J) at the true `points` (..., T, K), over the sample's own."""
        return 1 + (self.of_middle * (points[..., self.known, :] - self.points)).sum(axis=-1)


def level_errors(samples: Samples, known: Integers, middle: Array, least: float) -> LevelErrors:
    """Find the errors of the level: the mean between the `middle` ranks, plus `least` means."""
    data = samples.data
    width = middle[1] - middle[0]
    found = []
    for t in known.tolist():
        influences = samples.influences(t, middle)
        relative = max(np.ptp(samples.curves[t].value(middle)) / width, 0) + least
        on_middle = np.diff(influences.on_lorenz(middle))[:, 0] / (width * relative)
        on_level = on_middle + influences.on_mean()
        both = np.column_stack([on_level, on_middle, influences.on_lorenz(data.x)])
        covariance = influences.covariance(both)
        with_points = covariance[2:, :2] * (t in data.observed_periods)
        of_points = covariance[2:, 2:] + samples.rounding[t]
        of_points += _RIDGE * np.diag(covariance)[2:].mean() * np.eye(len(data.x))
        of_level, of_middle = np.linalg.solve(of_points, with_points).T
        variance = covariance[0, 0]
        found.append((variance, variance - of_level @ with_points[:, 0], of_level, of_middle))
    points = np.nan_to_num(samples.points[known])
    return LevelErrors(known, points, *map(np.array, zip(*found, strict=True)))

"""The sampling errors of a table's levels, and how they go with those of its points.

Let e = y - c be the error of a period's points, which is known for each draw of c. Then

    the log level's error = a' e + v,    the error of m = w' e,

by regression, where m is the relative mean of the middle group and v is independent of e. The mean
income is the level over m, so its error follows from the two.
"""

from typing import NamedTuple

import numpy as np
import pytensor.tensor as pt

from pymc_fssm.arrays import Array, Integers, Tensor
from pymc_fssm.curves.noise.samples import Samples

# Assumed, as a part of the points' average variance. Beside a mass at zero a point's variance is
# nearly 0 and badly known, and the regression must not lean on it.
_RIDGE = 0.003
_LEAST_CHANGE = 0.05  # assumed; it keeps a mean positive in the wildest draws of a tiny sample


class LevelErrors(NamedTuple):
    """Of the J periods whose level is known."""

    known: Integers  # (J,), their positions
    points: Array  # (J, K), y; 0 where a period has no shares, and then so are a and w
    variances: Array  # (J,), of the log level
    left: Array  # (J,), the variances of v
    of_level: Array  # (J, K), a
    of_middle: Array  # (J, K), w, relative to the group's mean

    def smoothed(
        self, seen: Array, points: Tensor, walk: Tensor, steps: Array, normals: Tensor, seasons: int
    ) -> Tensor:
        """Draw the true log levels (J,), given those that were `seen` and the true `points` (T, K).

        `walk` (J,) is a draw from their prior, whose steps have the typical variances `steps`
        (J - 1,), and the standard `normals` (J,) make a draw of v. The walk is pulled by how far
        the table lies from what those two would have shown (Matheron's rule). The offsets of so
        many `seasons` were estimated from the same table, so they are left free.
        """
        explained = (self.of_level * (self.points - points[self.known])).sum(axis=1)
        surprises = seen - explained - walk - np.sqrt(self.left) * normals
        differences = np.diff(np.eye(len(seen)), axis=0)
        roughness = differences.T / steps @ differences
        dummies = np.eye(seasons)[self.known % seasons, 1:]
        seasonal = roughness @ dummies
        roughness -= seasonal @ np.linalg.pinv(dummies.T @ seasonal, 1e-9) @ seasonal.T
        weights = np.linalg.inv(np.eye(len(seen)) + self.left[:, None] * roughness)
        return walk + (weights * surprises).sum(axis=1)

    def change_of_middle(self, points: Tensor) -> Tensor:
        """Return m (J,) at the true `points` (T, K), over the sample's own."""
        change = 1 + (self.of_middle * (points[self.known] - self.points)).sum(axis=1)
        return pt.maximum(change, _LEAST_CHANGE)

    def correction_alone(self, points: Array, normals: Array) -> Array:
        """Return the true mean (S, 1) over the sample's, in a table of one period.

        It is what the two methods above give there, for draws of the `points` (S, 1, K).
        """
        moves = points - self.points
        level = (self.of_level * moves).sum(axis=2) - np.sqrt(self.left) * normals
        return np.exp(level) / np.maximum(1 + (self.of_middle * moves).sum(axis=2), _LEAST_CHANGE)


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

"""Changes of variables that take a path's posterior, given its parameters, to a standard normal.

NUTS then meets the parameters' marginal posterior times independent normals, as if the states
were summed out and drawn afterwards, while the model keeps its true prior and likelihood. The
maps are exact for complete data in the DLM and close otherwise; an inexact map costs speed only.
"""

from typing import Any

import numpy as np
import pandas as pd
import pytensor.tensor as pt
from scipy import linalg

from pymc_fssm.arrays import Array
from pymc_fssm.data.errors import DataError
from pymc_fssm.data.lorenz_data import LorenzData
from pymc_fssm.models.paths import PathTransform

MOST_PERIODS = 2_500  # the modes are a dense (T, T) matrix


def interpolated(data: LorenzData) -> Array:
    """Fill the missing cells (T, K) along time; a point never seen gets its x."""
    frame = pd.DataFrame(data.cumulative).interpolate(limit_direction="both")
    return np.where(frame.isna(), data.x, frame)


class Modes:
    """Patterns over time that decouple an AR(1) prior and data of varying `weights` (T,).

    They do so exactly at the given `persistence`, and nearly around it.
    """

    def __init__(self, weights: Array, persistence: float) -> None:
        periods = len(weights)
        if periods > MOST_PERIODS:
            raise DataError(f"The baselines take up to {MOST_PERIODS:,} periods, not {periods:,}.")
        self.vectors = np.eye(periods)  # (T, modes)
        if persistence:
            difference = np.eye(periods) - persistence * np.eye(periods, k=-1)
            difference[0, 0] = np.sqrt(1 - persistence**2 + 1e-6)  # a walk starts diffusely
            self.vectors = linalg.eigh(
                np.diag(weights), difference.T @ difference + np.diag(weights)
            )[1]
        self.inverse = np.linalg.inv(self.vectors)
        self.log_determinant = np.linalg.slogdet(self.vectors)[1]
        self.data_precision = weights @ self.vectors**2

    def prior_precision(self, persistence: Any, start: Any) -> Any:
        """Return each mode's prior precision (modes, ...) for unit innovations.

        `start` is the precision of the first period.
        """
        first, step, level = self.vectors[0] ** 2, np.diff(self.vectors, axis=0), self.vectors[:-1]
        # Written around persistence = 1, where the terms would otherwise cancel.
        decay = 1 - persistence
        terms = [first, (step**2).sum(axis=0), (step * level).sum(axis=0), (level**2).sum(axis=0)]
        first, steps, products, levels = (term[:, None] for term in terms)
        return start * first + steps + 2 * decay * products + decay**2 * levels


class LinearWhitening(PathTransform):
    """For a `vector_autoregression` with scalar persistence, observed with normal noise.

    The path's extra inputs are the persistence, the first period's relative precision and the
    Cholesky factor of the noise covariance. Rotating by the eigenvectors of the innovations'
    covariance, relative to the noise's, leaves independent scalar series.
    """

    def __init__(self, data: LorenzData) -> None:
        self.weights = np.isfinite(data.cumulative).mean(axis=1)
        self.modes = Modes(self.weights, 1.0)
        self.filled = interpolated(data)

    def _parts(self, inputs: tuple[Any, ...]) -> tuple[Any, ...]:
        mean, _, root, _, persistence, start, noise_root = self.parameters(inputs)
        inverse = pt.linalg.solve_triangular(noise_root, np.eye(self.filled.shape[1]), lower=True)
        relative = inverse @ root
        ratios, rotation = pt.linalg.eigh(relative @ relative.T)
        precision = self.modes.prior_precision(persistence, start) / ratios
        precision += self.modes.data_precision[:, None]
        projection = self.modes.vectors.T * self.weights
        gaps = projection @ self.filled - projection.sum(axis=1)[:, None] * mean[0]
        return (
            mean,
            noise_root,
            inverse,
            rotation,
            precision,
            gaps @ inverse.T @ rotation / precision,
        )

    def forward(self, value: Any, *inputs: Any) -> Any:
        """Return the standard normals behind a path."""
        mean, _, inverse, rotation, precision, centre = self._parts(inputs)
        rotated = self.modes.inverse @ (value - mean) @ inverse.T @ rotation
        return ((rotated - centre) * pt.sqrt(precision)) @ rotation.T

    def backward(self, value: Any, *inputs: Any) -> Any:
        """Return the path; rotating there and back cancels the eigenvectors' signs and order."""
        mean, noise_root, _, rotation, precision, centre = self._parts(inputs)
        rotated = centre + value @ rotation / pt.sqrt(precision)
        return mean + pt.dot(self.modes.vectors, rotated @ (noise_root @ rotation).T)

    def log_jac_det(self, value: Any, *inputs: Any) -> Any:
        """Return the log Jacobian of `backward`."""
        _, noise_root, _, _, precision, _ = self._parts(inputs)
        periods, points = self.filled.shape
        total = periods * pt.log(pt.diag(noise_root)).sum() - 0.5 * pt.log(precision).sum()
        return total + points * self.modes.log_determinant


class LinearisedWhitening(PathTransform):
    """For an `autoregression` of up to three components under a linearised likelihood.

    At unit precision the likelihood has `information` (T, d, d) about the states and
    `gradient` (T, d) at the path `around` (T, d). The extra inputs are the likelihood's
    precision, a scalar or (T,), and the first period's relative prior precision (d,).
    """

    def __init__(self, modes: Modes, around: Array, information: Array, gradient: Array) -> None:
        self.modes, self.around = modes, around
        self.information = np.einsum("tm,tij->mij", modes.vectors**2, information)
        self.gradient = modes.vectors.T @ gradient

    def _parts(self, inputs: tuple[Any, ...]) -> tuple[dict[tuple[int, int], Any], list[Any]]:
        """Return each mode's Cholesky factor C, entry by entry, and C^-1 times the gradient."""
        mean, persistence, scale, precision, start = self.parameters(inputs)
        variance = scale[-1] ** 2
        prior = self.modes.prior_precision(persistence, start) / variance
        deviation = self.around - mean
        innovations = deviation[1:] - persistence * deviation[:-1]
        pull = pt.concatenate([start * deviation[:1], innovations])
        pull = pt.inc_subtensor(pull[:-1], -persistence * innovations)
        pull = pt.dot(self.modes.vectors.T, pull / variance)
        root: dict[tuple[int, int], Any] = {}
        solved: list[Any] = []
        for i in range(self.around.shape[1]):
            for j in range(i + 1):
                entry = precision * self.information[:, i, j]
                entry -= sum(root[i, k] * root[j, k] for k in range(j))
                root[i, j] = pt.sqrt(entry + prior[:, i]) if i == j else entry / root[j, j]
            entry = precision * self.gradient[:, i] - pull[:, i]
            solved.append((entry - sum(root[i, k] * solved[k] for k in range(i))) / root[i, i])
        return root, solved

    def forward(self, value: Any, *inputs: Any) -> Any:
        """Return the standard normals behind a path."""
        root, solved = self._parts(inputs)
        change, size = pt.dot(self.modes.inverse, value - self.around), len(solved)
        columns = [sum(root[k, i] * change[:, k] for k in range(i, size)) for i in range(size)]
        return pt.stack(columns, axis=1) - pt.stack(solved, axis=1)

    def backward(self, value: Any, *inputs: Any) -> Any:
        """Return the path."""
        root, solved = self._parts(inputs)
        change: dict[int, Any] = {}
        for i in reversed(range(len(solved))):
            known = sum(root[k, i] * change[k] for k in change)
            change[i] = (solved[i] + value[:, i] - known) / root[i, i]
        stacked = pt.stack([change[i] for i in range(len(solved))], axis=1)
        return self.around + pt.dot(self.modes.vectors, stacked)

    def log_jac_det(self, value: Any, *inputs: Any) -> Any:
        """Return the log Jacobian of `backward`."""
        root, solved = self._parts(inputs)
        return sum(
            self.modes.log_determinant - pt.log(root[i, i]).sum() for i in range(len(solved))
        )

"""Whitening for the ARGP's and the DLM's paths, whose posteriors are normal.

The path is a `vector_autoregression` with scalar persistence. Its extra inputs are that
persistence, the first period's relative precision, and the Cholesky factor of the noise covariance.
"""

import numpy as np
import pandas as pd
import pytensor.tensor as pt
from scipy import linalg

from pymc_fssm.arrays import Array, Tensor
from pymc_fssm.components.dynamics.distributions import PathTransform
from pymc_fssm.components.ops import Factorise, SolveLower
from pymc_fssm.components.whitening.linearised import BlockWhitening, prior_times
from pymc_fssm.data.lorenz_data import LorenzData

_MOST_MODES = 1_000  # assumed: they are a dense (T, T) matrix


def interpolated(data: LorenzData) -> Array:
    """Fill the missing cells (T, K) along time; a point never seen gets its x."""
    frame = pd.DataFrame(data.cumulative).interpolate(limit_direction="both")
    return np.where(frame.isna(), data.x, frame)


class Modes:
    """Patterns over time that decouple an AR(1) prior and data of varying `weights` (T,).

    They do so exactly for a random walk, and nearly for a persistence close to 1.
    """

    def __init__(self, weights: Array) -> None:
        periods = len(weights)
        difference = np.eye(periods) - np.eye(periods, k=-1)
        difference[0, 0] = 1e-3  # a walk starts diffusely
        data = np.diag(weights)
        self.vectors = linalg.eigh(data, difference.T @ difference + data)[1]  # (T, modes)
        self.inverse = np.linalg.inv(self.vectors)
        self.log_determinant = np.linalg.slogdet(self.vectors)[1]
        self.data_precision = weights @ self.vectors**2

    def prior_precision(self, persistence: Tensor, start: Tensor) -> Tensor:
        """Return each mode's prior precision (modes, 1) for unit innovations.

        `start` is the precision of the first period.
        """
        first = self.vectors[0] ** 2
        step = np.diff(self.vectors, axis=0)
        level = self.vectors[:-1]
        # Written around persistence = 1, where the terms would otherwise cancel.
        decay = 1 - persistence
        terms = [first, (step**2).sum(axis=0), (step * level).sum(axis=0), (level**2).sum(axis=0)]
        first, steps, products, levels = (term[:, None] for term in terms)
        return start * first + steps + 2 * decay * products + decay**2 * levels


class ModeWhitening(PathTransform):
    """For periods that are whole or empty.

    Rotating by the eigenvectors of the innovations' covariance, relative to the noise's, leaves
    independent scalar series.
    """

    def __init__(self, data: LorenzData) -> None:
        self.weights = np.isfinite(data.cumulative).mean(axis=1)
        self.modes = Modes(self.weights)
        self.filled = interpolated(data)

    def _parts(self, inputs: tuple[Tensor, ...]) -> tuple[Tensor, ...]:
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

    def forward(self, value: Tensor, *inputs: Tensor) -> Tensor:
        """Return the standard normals behind a path."""
        mean, _, inverse, rotation, precision, centre = self._parts(inputs)
        rotated = self.modes.inverse @ (value - mean) @ inverse.T @ rotation
        return ((rotated - centre) * pt.sqrt(precision)) @ rotation.T

    def backward(self, value: Tensor, *inputs: Tensor) -> Tensor:
        """Return the path; rotating there and back cancels the eigenvectors' signs and order."""
        mean, noise_root, _, rotation, precision, centre = self._parts(inputs)
        rotated = centre + value @ rotation / pt.sqrt(precision)
        return mean + pt.dot(self.modes.vectors, rotated @ (noise_root @ rotation).T)

    def log_jac_det(self, value: Tensor, *inputs: Tensor) -> Tensor:
        """Return the log Jacobian of `backward`."""
        _, noise_root, _, _, precision, _ = self._parts(inputs)
        periods, points = self.filled.shape
        total = periods * pt.log(pt.diag(noise_root)).sum() - 0.5 * pt.log(precision).sum()
        return total + points * self.modes.log_determinant


class CellWhitening(BlockWhitening):
    """For any missing cells and any length, at a cost that grows as the cube of the points."""

    def __init__(self, data: LorenzData) -> None:
        self.filled = interpolated(data)
        self.size = len(data.x)
        patterns, self.rows = np.unique(np.isfinite(data.cumulative), return_inverse=True, axis=0)
        self.both = patterns[:, None] & patterns[..., None]

    def _normal(self, inputs: tuple[Tensor, ...]) -> tuple[Tensor, Tensor, Tensor]:
        mean, _, root, _, persistence, start, noise_root = self.parameters(inputs)
        times = np.arange(len(self.filled))[:, None]
        identity = np.eye(self.size)
        noise = pt.where(self.both, noise_root @ noise_root.T, identity)
        information = (self.both * pt.linalg.inv(noise))[self.rows.ravel()]
        inverse = pt.linalg.solve_triangular(root, identity, lower=True)
        precision = inverse.T @ inverse
        weights = pt.where(times == 0, start, 1)
        diagonal = weights + persistence**2 * (times < len(times) - 1)
        left = -(persistence * weights)[..., None] * precision
        middle = diagonal[..., None] * precision + information
        factor = Factorise()(pt.concatenate([left, middle], axis=2))
        pull = prior_times(self.filled - mean, persistence, weights) @ precision
        return self.filled, factor, SolveLower()(-pull[None], factor)


def linear_whitening(data: LorenzData) -> PathTransform:
    """Return the cheaper of the maps that suit the data."""
    seen = np.isfinite(data.cumulative)
    whole = (seen == seen[:, :1]).all() and len(seen) <= _MOST_MODES
    return ModeWhitening(data) if whole else CellWhitening(data)

"""Changes of variables that take a path's posterior, given its parameters, to a standard normal.

NUTS then meets the parameters' marginal posterior times independent normals, as if the states
were summed out and drawn afterwards, while the model keeps its true prior and likelihood. These
maps rest on a linearised likelihood; an inexact map costs speed only.
"""

import numpy as np
import pytensor.tensor as pt

from pymc_fssm.arrays import Tensor
from pymc_fssm.components.dynamics.distributions import PathTransform, innovations, stationary_scale
from pymc_fssm.components.ops import (
    Factorise,
    SolveLower,
    SolveUpper,
    factorise_blocks,
    log_diagonal,
)
from pymc_fssm.components.whitening.expansion import Linearisation

# Assumed; NUTS is exact whatever it is.
# Labels bound a path on one side only, so the curvature at the mode overstates their hold on it.
_ONE_SIDED = 0.4


def prior_times(deviation: Tensor, persistence: Tensor, weights: Tensor) -> Tensor:
    """Multiply a path (T, d) by the prior's precision matrix."""
    pull = weights * innovations(deviation, persistence)
    return pt.inc_subtensor(pull[:-1], -persistence * pull[1:])


class BlockWhitening(PathTransform):
    """Whitens a normal whose precision is L L' and whose mode is `around` + L'^-1 `solved`."""

    size: int  # d

    def _normal(self, inputs: tuple[Tensor, ...]) -> tuple[Tensor, Tensor, Tensor]:
        """Return `around` (T, d), L (T, d, 2 d) and `solved` (1, T, d); for a vector, T is 1."""
        raise NotImplementedError

    def forward(self, value: Tensor, *inputs: Tensor) -> Tensor:
        """Return the standard normals behind a value."""
        around, root, solved = self._normal(inputs)
        products = (root * (value - around)[..., None]).sum(axis=1)
        size = self.size
        white = pt.inc_subtensor(products[:, size:][:-1], products[1:, :size]) - solved[0]
        return white if value.ndim == 2 else white[0]

    def backward(self, value: Tensor, *inputs: Tensor) -> Tensor:
        """Return the value."""
        around, root, solved = self._normal(inputs)
        found = around + SolveUpper()(value + solved, root)[0]
        return found if value.ndim == 2 else found[0]

    def log_jac_det(self, value: Tensor, *inputs: Tensor) -> Tensor:
        """Return the log Jacobian of `backward`."""
        return -log_diagonal(self._normal(inputs)[1], self.size).sum()


class _Linearised(BlockWhitening):
    """For an `autoregression` (T, d) whose likelihood is linearised `near` a path."""

    def __init__(self, near: Linearisation) -> None:
        self.near = near
        self.size = near.around.shape[1]

    def _factor(
        self, persistence: Tensor, scale: Tensor, precision: Tensor
    ) -> tuple[Tensor, Tensor]:
        """Return the innovations' precisions (T, d), and the factor of the path's precision."""
        weights = stationary_scale(persistence, scale) ** -2
        diagonal = pt.inc_subtensor(weights[:-1], persistence**2 * weights[1:])
        identity = np.eye(self.size)
        left = -(persistence * weights)[..., None] * identity
        middle = diagonal[..., None] * identity + precision[..., None, None] * self.near.information
        return weights, Factorise()(pt.concatenate([left, middle], axis=2))


class PathWhitening(_Linearised):
    """For the path. Its extra input is the likelihood's precision, a scalar or (T,)."""

    def _likelihood(self, scale: Tensor, *extra: Tensor) -> tuple[Tensor, Tensor, Tensor]:
        """Return where the likelihood is linearised, its precision, and its gradient there."""
        return self.near.around, extra[0], extra[0][..., None] * self.near.gradient

    def _normal(self, inputs: tuple[Tensor, ...]) -> tuple[Tensor, Tensor, Tensor]:
        mean, persistence, scale, *extra = self.parameters(inputs)
        around, precision, gradient = self._likelihood(scale, *extra)
        weights, root = self._factor(persistence, scale, precision)
        gradient -= prior_times(around - mean, persistence, weights)
        return around, root, SolveLower()(gradient[None], root)


class StretchedWhitening(PathWhitening):
    """For labels, which tell when the path crosses over but not how far it swings.

    The linearisation, found at innovations of sd `scale`, therefore stretches with that sd.
    """

    def __init__(self, near: Linearisation, scale: float) -> None:
        super().__init__(near)
        self.scale = scale

    def _likelihood(self, scale: Tensor, *extra: Tensor) -> tuple[Tensor, Tensor, Tensor]:
        stretch = scale[-1].mean() / self.scale
        level = self.near.around.mean(axis=0)
        around = level + stretch * (self.near.around - level)
        return around, _ONE_SIDED / stretch**2, _ONE_SIDED * self.near.gradient / stretch


class MeanWhitening(_Linearised):
    """For the normal mean (d,), with the path summed out; its sd soars as persistence nears 1.

    Its extra inputs are the path's persistence and scale, and the likelihood's precision.
    """

    ndim_supp = 1

    def _normal(self, inputs: tuple[Tensor, ...]) -> tuple[Tensor, Tensor, Tensor]:
        centre, sd, persistence, scale, precision = self.parameters(inputs)
        path = self.near.around
        identity = np.eye(self.size)
        weights, root = self._factor(persistence, scale + np.zeros(path.shape), precision)
        around = path.mean(axis=0)
        size = self.size
        level = prior_times(pt.ones(path.shape), persistence, weights)
        pull = prior_times(pt.as_tensor(path - around), persistence, weights)
        columns = [level * identity[:, None], (precision * self.near.gradient - pull)[None]]
        solved = SolveLower()(pt.concatenate(columns), root).reshape((size + 1, path.size))
        gram = solved[:size] @ solved.T
        matrix = identity * (level.sum(axis=0) + sd**-2) - gram[:, :size]
        gradient = gram[:, size] + pull.sum(axis=0) + (centre - around) / sd**2
        root = factorise_blocks(matrix[None])
        return around[None], root, SolveLower()(gradient[None, None], root)

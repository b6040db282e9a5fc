"""States that follow a stationary vector autoregression."""

from dataclasses import dataclass

import numpy as np
import pymc as pm
import pytensor.tensor as pt
from pytensor.tensor import TensorVariable

from pymc_fssm.arrays import Array, Tensor
from pymc_fssm.components.dynamics.distributions import vector_autoregression
from pymc_fssm.components.fitted import Fitted, Horizon
from pymc_fssm.components.recorder import Recorder
from pymc_fssm.components.state_space import Path
from pymc_fssm.kernels.autoregression import SCALE


def _lift_prior(components: int) -> tuple[Array, Array]:
    """Centre on a persistence of 0.9 with little spill-over, like the paper's AR(1)."""
    identity = np.eye(components)
    return 2 * identity, 0.5 + 1.5 * identity


def stationary_covariance(transition: Array, covariance: Array) -> Array:
    """Solve S = transition S transition' + covariance, for matrices (..., D, D)."""
    batch, cells = transition.shape[:-2], transition.shape[-1] ** 2
    pairs = np.einsum("...ij,...kl->...ikjl", transition, transition).reshape(*batch, cells, cells)
    flat = np.linalg.solve(np.eye(cells) - pairs, covariance.reshape(*batch, cells, 1))
    return flat.reshape(covariance.shape)


@dataclass(frozen=True)
class VectorAutoregression:
    """`state` (T, D), with a full `transition` and `innovation_covariance` (D, D).

    With innovation covariance C C' and B B' = I + A A', the transition C A B^-1 C^-1 is
    stationary for every `lift` A, and C B is the root of the stationary covariance.
    """

    def add(self, recorder: Recorder, hyper: Array, mean: Tensor) -> TensorVariable:
        """Add the path around `mean`, with the prior on `sigma2` from `hyper`."""
        shape = (len(recorder.data.time), hyper.shape[2])
        components, identity = shape[1], np.eye(shape[1])
        recorder.add_dim("source", recorder.model.coords[recorder.dims("component")[0]])
        square = ("component", "source")
        lift = pm.Normal(recorder("lift"), *_lift_prior(components), dims=recorder.dims(*square))
        variance = pm.InverseGamma(
            recorder("sigma2"), *hyper[SCALE], dims=recorder.dims("component")
        )
        root = pt.as_tensor(identity)
        if components > 1:
            below = np.tril_indices(components, -1)
            root = pt.set_subtensor(
                root[below], pm.Normal(recorder("loading"), 0, 1, shape=len(below[0]))
            )
        root = pt.sqrt(variance)[:, None] * root
        start_root = root @ pt.linalg.cholesky(identity + lift @ lift.T)
        start_inverse = pt.linalg.solve_triangular(start_root, identity, lower=True)
        transition = recorder.derived("transition", root @ lift @ start_inverse, *square)
        covariance = recorder.derived("innovation_covariance", root @ root.T, *square)
        recorder.derived("phi", pt.diag(transition), "component")
        recorder.derived("sigma", pt.sqrt(pt.diag(covariance)), "component")
        dims = recorder.dims("time", "component")
        return vector_autoregression(
            recorder("state"), shape, mean, transition, root, start_root, dims=dims
        )

    def step_priors(self, hyper: Array) -> Array:
        """Append D rows for `lift` and D for `loading` to the kernels' table of priors."""
        lift = np.stack(_lift_prior(hyper.shape[2]), axis=1)
        return np.vstack([hyper, lift, np.zeros_like(lift) + np.array([[0], [1]])])

    def read(self, fitted: Fitted, horizon: Horizon, mean: Array) -> Path:
        """Return the drawn paths and their law, around `mean` (S, 1 or T + ahead, D)."""
        transition, covariance = fitted.draws("transition"), fitted.draws("innovation_covariance")
        start = stationary_covariance(transition, covariance)
        state = fitted.draws("state")
        return Path.coupled(state, horizon.periods, mean, transition, covariance, start)

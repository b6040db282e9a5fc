"""States that follow a stationary vector autoregression.

    u_t - m_t = Phi (u_{t-1} - m_{t-1}) + C e_t,    e_t ~ N(0, I).

C is the scales times a unit triangle of loadings. With B B' = I + A A', the transition

    Phi = C A B^-1 C^-1

is stationary for every matrix A, and C B is the root of the stationary covariance (Ansley and Kohn
1986). A is the unconstrained transition, which in a result is called `lift`.
"""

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
from pymc_fssm.kernels.autoregression import SIGMA


def _transition_prior(components: int) -> tuple[Array, Array]:
    """Centre on a persistence of 0.9 with little spill-over, like the paper's AR(1)."""
    identity = np.eye(components)
    return 2 * identity, 0.5 + 1.5 * identity


def stationary_covariance(transition: Array, covariance: Array) -> Array:
    """Solve S = transition S transition' + covariance, for matrices (..., D, D)."""
    batch = transition.shape[:-2]
    cells = transition.shape[-1] ** 2
    pairs = np.einsum("...ij,...kl->...ikjl", transition, transition).reshape(*batch, cells, cells)
    flat = np.linalg.solve(np.eye(cells) - pairs, covariance.reshape(*batch, cells, 1))
    return flat.reshape(covariance.shape)


@dataclass(frozen=True)
class VectorAutoregression:
    """`state` (T, D), with a full `transition` and `innovation_covariance` (D, D)."""

    def add(self, recorder: Recorder, hyper: Array, mean: Tensor) -> TensorVariable:
        """Add the path around `mean`, with the prior on `sigma2` from `hyper`."""
        shape = (len(recorder.data.time), hyper.shape[2])
        components = shape[1]
        identity = np.eye(shape[1])
        recorder.add_dim("source", recorder.model.coords[recorder.dims("component")[0]])
        square = ("component", "source")
        unconstrained = pm.Normal(
            recorder("lift"), *_transition_prior(components), dims=recorder.dims(*square)
        )
        variance = pm.InverseGamma(
            recorder("sigma2"), *hyper[SIGMA], dims=recorder.dims("component")
        )
        root = pt.as_tensor(identity)
        if components > 1:
            below = np.tril_indices(components, -1)
            root = pt.set_subtensor(
                root[below], pm.Normal(recorder("loading"), 0, 1, shape=len(below[0]))
            )
        root = pt.sqrt(variance)[:, None] * root
        start_root = root @ pt.linalg.cholesky(identity + unconstrained @ unconstrained.T)
        start_inverse = pt.linalg.solve_triangular(start_root, identity, lower=True)
        transition = recorder.derived("transition", root @ unconstrained @ start_inverse, *square)
        covariance = recorder.derived("innovation_covariance", root @ root.T, *square)
        recorder.derived("phi", pt.diag(transition), "component")
        recorder.derived("sigma", pt.sqrt(pt.diag(covariance)), "component")
        dims = recorder.dims("time", "component")
        return vector_autoregression(
            recorder("state"), shape, mean, transition, root, start_root, dims=dims
        )

    def step_priors(self, hyper: Array) -> Array:
        """Append D rows for A and D for the loadings to the kernels' table of priors."""
        unconstrained = np.stack(_transition_prior(hyper.shape[2]), axis=1)
        return np.vstack(
            [hyper, unconstrained, np.zeros_like(unconstrained) + np.array([[0], [1]])]
        )

    def read(self, fitted: Fitted, horizon: Horizon, mean: Array) -> Path:
        """Return the drawn paths and their distribution, around `mean` (S, 1 or T + ahead, D)."""
        transition = fitted.draws("transition")
        covariance = fitted.draws("innovation_covariance")
        start = stationary_covariance(transition, covariance)
        state = fitted.draws("state")
        return Path.coupled(state, horizon.periods, mean, transition, covariance, start)

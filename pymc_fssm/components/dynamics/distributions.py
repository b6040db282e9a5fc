"""Latent paths as PyMC distributions, shared by all the models."""

import numpy as np
import pymc as pm
import pytensor.tensor as pt
from pymc.distributions.dist_math import check_parameters
from pymc.logprob.transforms import Transform
from pytensor.tensor import TensorVariable

from pymc_fssm.arrays import Tensor
from pymc_fssm.components.ops import Recursion
from pymc_fssm.steps.block import placeholder_path

LOG_ROOT_TWO_PI = 0.5 * np.log(2 * np.pi)


def accumulate(noise: Tensor, persistence: Tensor) -> Tensor:
    """Run x[t] = persistence * x[t - 1] + noise[t] down axis 0 of (T,) or (T, N)."""
    if noise.ndim == 1:
        return accumulate(noise[:, None], persistence)[:, 0]
    return Recursion()(noise, persistence + pt.zeros_like(noise[0]))


def stationary_scale(persistence: Tensor, scale: Tensor) -> Tensor:
    """Widen the first row of `scale` (T, D) to the stationary sd, where there is one."""
    factor = pt.switch(pt.abs(persistence) < 1, 1 - persistence**2, 1)
    return pt.set_subtensor(scale[0], scale[0] / pt.sqrt(factor))


def innovations(deviation: Tensor, persistence: Tensor) -> Tensor:
    """Undo `accumulate`."""
    return pt.inc_subtensor(deviation[1:], -persistence * deviation[:-1])


def starting_at(
    start: Tensor, family: Tensor, name: str, *parameters: Tensor, **kwargs: Tensor
) -> Tensor:
    """Add a variable whose chains start near `start`; `initval` would bar the log-likelihood."""
    return pm.CustomDist(
        name,
        *parameters,
        dist=lambda *inputs: family.dist(*inputs[:-1], size=inputs[-1]),
        support_point=lambda rv, *_: start + pt.zeros(rv.shape),
        class_name=family.__name__,
        **kwargs,
    )


def _whole(parameter: Tensor, shape: tuple[int, ...]) -> Tensor:
    """Broadcast a parameter to a path's `shape`, and state it.

    An axis of length 1 would stay unknown, and a log density would draw a path to find it.
    """
    return pt.specify_shape(parameter + np.zeros(shape), shape)


def _path(name: str, parameters: list[Tensor], shape: tuple[int, ...], **kwargs: Tensor) -> Tensor:
    """Add a path whose whole array is one draw; every parameter belongs to that draw."""
    tensors = [pt.as_tensor(parameter, dtype="floatX") for parameter in parameters]
    cores = [",".join(f"n{i}_{axis}" for axis in range(t.ndim)) for i, t in enumerate(tensors)]
    whitening = kwargs.get("default_transform")

    def start(rv: Tensor, size: Tensor, *inputs: Tensor) -> Tensor:
        if whitening is not None:  # the centre, wherever the jitter has put the parameters
            return whitening.backward(pt.zeros(shape), size, *inputs, None)
        path = placeholder_path(shape[0], int(np.prod(shape[1:])))
        return pt.as_tensor(path.reshape(shape), dtype=rv.dtype)

    signature = ",".join(f"({core})" for core in cores) + f"->({cores[0]})"
    return pm.CustomDist(name, *tensors, signature=signature, support_point=start, **kwargs)


def autoregression(
    name: str, shape: tuple[int, ...], mean: Tensor, persistence: Tensor, scale: Tensor,
    *extra: Tensor, **kwargs: Tensor,
) -> TensorVariable:  # fmt: skip
    """Add independent AR(1) paths (T, D) or one path (T,).

    `mean` and `scale` broadcast to `shape`. `extra` are inputs for a transform to read.
    """

    def draw(mean: Tensor, persistence: Tensor, scale: Tensor, *_: Tensor) -> Tensor:
        noise = pm.Normal.dist(0, 1, shape=shape) * stationary_scale(persistence, scale)
        return mean + accumulate(noise, persistence)

    def log_density(
        value: Tensor, mean: Tensor, persistence: Tensor, scale: Tensor, *_: Tensor
    ) -> Tensor:
        scale = stationary_scale(persistence, scale)
        standard = innovations(value - mean, persistence) / scale
        total = -pt.sum(0.5 * standard**2 + pt.log(scale) + LOG_ROOT_TWO_PI)
        return check_parameters(total, pt.all(scale > 0), msg="innovation scale > 0")

    parameters = [_whole(mean, shape), persistence, _whole(scale, shape), *extra]
    return _path(name, parameters, shape, dist=draw, logp=log_density, class_name="AR1", **kwargs)


def vector_autoregression(
    name: str, shape: tuple[int, int], mean: Tensor, transition: Tensor, root: Tensor,
    start_root: Tensor, *extra: Tensor, **kwargs: Tensor,
) -> TensorVariable:  # fmt: skip
    """Add a path (T, D) with full `transition` (D, D).

    `root` and `start_root` are Cholesky factors of the covariance of the innovations and of
    the first period. `extra` are inputs for a transform to read.
    """

    def draw(
        mean: Tensor, transition: Tensor, root: Tensor, start_root: Tensor, *_: Tensor
    ) -> Tensor:
        noise = pm.Normal.dist(0, 1, shape=shape)
        noise = pt.concatenate([noise[:1] @ start_root.T, noise[1:] @ root.T])
        # Doubling the reach each time takes log2(T) array operations, and no scan.
        for reach in (2**k for k in range((shape[0] - 1).bit_length())):
            noise = pt.inc_subtensor(noise[reach:], noise[:-reach] @ transition.T)
            transition = transition @ transition
        return mean + noise

    def log_density(
        value: Tensor, mean: Tensor, transition: Tensor, root: Tensor, start: Tensor, *_: Tensor
    ) -> Tensor:
        deviation = value - mean
        noise = deviation[1:] - deviation[:-1] @ transition.T
        return _normal_rows(deviation[:1], start) + _normal_rows(noise, root)

    parameters = [_whole(mean, shape), transition, root, start_root, *extra]
    return _path(name, parameters, shape, dist=draw, logp=log_density, class_name="VAR1", **kwargs)


def _normal_rows(rows: Tensor, root: Tensor) -> Tensor:
    standard = pt.linalg.solve_triangular(root, rows.T, lower=True)
    return -0.5 * pt.sum(standard**2) - rows.shape[0] * pt.sum(
        pt.log(pt.diag(root)) + LOG_ROOT_TWO_PI
    )


class PathTransform(Transform):
    """A linear change of variables for NUTS, which may depend on the path's parameters."""

    name = "white"
    ndim_supp = 2

    @staticmethod
    def parameters(inputs: tuple[Tensor, ...]) -> tuple[Tensor, ...]:
        """Drop the size and the generator from the inputs of a path's node."""
        return inputs[1:-1]

"""The departure of a period's curve from its basis, given the table, in NumPy and in a graph.

`kernels.departure` has the equations. Periods with the same cells and errors share their matrices,
so a long table of many points needs only a few.
"""

import numpy as np
import pymc as pm
import pytensor.tensor as pt
from pytensor.gradient import DisconnectedType
from pytensor.graph.basic import Apply
from pytensor.graph.replace import _vectorize_node
from pytensor.tensor import TensorVariable
from scipy import linalg

from pymc_fssm._compat import Differentiable
from pymc_fssm.arrays import Array, Integers, Tensor
from pymc_fssm.components.dynamics.distributions import LOG_ROOT_TWO_PI, PathTransform
from pymc_fssm.components.observations.missing import split_missing
from pymc_fssm.components.ops import KernelOp
from pymc_fssm.components.recorder import Recorder
from pymc_fssm.kernels import departure as kernels
from pymc_fssm.kernels.departure import FACTOR, GAIN, ROOT


def find_patterns(values: Array, errors: Array) -> Integers:
    """Number the periods (T,) by their pattern, as the kernel does but without compiling it."""
    if len(errors) > 1:
        return np.arange(len(values))
    numbers: dict[bytes, int] = {}
    return np.array([numbers.setdefault(row.tobytes(), len(numbers)) for row in np.isnan(values)])


def conditional_departure(values: Array, errors: Array, prior_precision: Array) -> Array:
    """Return the kernel's matrices (P, 3, K, K) by LAPACK, which is far quicker for many points."""
    firsts = np.unique(find_patterns(values, errors), return_index=True)[1]
    seen = np.isfinite(values[firsts])
    both = seen[:, :, None] & seen[:, None]
    identity = np.eye(values.shape[1])
    information = both * np.linalg.inv(np.where(both, errors, identity))
    factor = np.linalg.cholesky(prior_precision + information)
    root = np.array([linalg.solve_triangular(own, identity, lower=True) for own in factor])
    return np.stack([root.mT @ (root @ information), factor, root], axis=1)


def by_pattern(vectors: Array, matrices: Array, patterns: Integers) -> Array:
    """Multiply `vectors` (S, T, K) by their periods' `matrices` (P, K, K), from the left."""
    products = np.empty(vectors.shape)
    for t, pattern in enumerate(patterns):
        products[:, t] = vectors[:, t] @ matrices[pattern].T
    return products


class _Patterns(KernelOp):
    kernel = kernels.find_patterns

    def result(self, first: Tensor) -> Tensor:
        return pt.lvector()

    def perform(self, node: Apply, inputs: list[Array], outputs: list[list[Tensor]]) -> None:
        outputs[0][0] = find_patterns(*inputs)


class _ConditionalDeparture(KernelOp):
    kernel = kernels.conditional_departure

    def result(self, first: Tensor) -> Tensor:
        return pt.tensor(dtype="float64", shape=(None, 3, None, None))

    def perform(self, node: Apply, inputs: list[Array], outputs: list[list[Array]]) -> None:
        # Every batch of draws asks again, for the same table.
        asked, answer = getattr(node.tag, "fssm_latest", ([np.zeros(0)] * len(inputs), inputs[0]))
        pairs = zip(asked, inputs, strict=True)
        if not all(np.array_equal(old, new, equal_nan=True) for old, new in pairs):
            answer = conditional_departure(*inputs)
            node.tag.fssm_latest = [inputs[0].copy(), *inputs[1:]], answer
        outputs[0][0] = answer.copy()


class _ByPattern(Differentiable, KernelOp):
    """`by_pattern`, for matrices that depend on nothing that varies."""

    kernel = kernels.by_pattern

    def make_node(self, vectors: Tensor, matrices: Tensor, patterns: Tensor) -> Apply:
        vectors = pt.as_tensor(vectors).astype("float64")
        return Apply(self, [vectors, matrices, patterns], [vectors.type()])

    def perform(self, node: Apply, inputs: list[Tensor], outputs: list[list[Array]]) -> None:
        outputs[0][0] = by_pattern(*inputs)

    def connection_pattern(self, node: Apply) -> list[list[bool]]:
        return [[True], [False], [False]]

    def pullback(
        self, inputs: list[Tensor], outputs: list[Tensor], cotangents: list[Tensor]
    ) -> list[Tensor]:
        _, matrices, patterns = inputs
        back = self(cotangents[0], matrices.mT, patterns)
        return [back, DisconnectedType()(), DisconnectedType()()]


@_vectorize_node.register(_ByPattern)
def _vectorised(op: _ByPattern, node: Apply, vectors: Tensor, *constants: Tensor) -> Apply:
    shape = tuple(vectors.shape)
    return op(vectors.reshape((-1, *shape[-2:])), *constants).reshape(shape).owner


class _GivenData:
    """The departures' distribution in a graph, given the `values` (T, K) around `expected`."""

    def __init__(self, expected: Tensor, values: Tensor, errors: Tensor, precision: Tensor) -> None:
        self.matrices = _ConditionalDeparture()(values, errors, precision)
        self.patterns = _Patterns()(values, errors)
        _, filled_values = split_missing(values)
        self.mean = self.times(self.matrices[:, GAIN], filled_values - expected)

    def times(self, matrices: Tensor, vectors: Tensor) -> Tensor:
        return _ByPattern()(vectors[None], matrices, self.patterns)[0]


class DepartureWhitening(PathTransform):
    """Takes departures to the standard normals that they are, given all else and the data."""

    def forward(self, value: Tensor, *inputs: Tensor) -> Tensor:
        size, *rest = self.parameters(inputs)
        given = _GivenData(*rest)
        return given.times(given.matrices[:, FACTOR].mT, value - given.mean) / size

    def backward(self, value: Tensor, *inputs: Tensor) -> Tensor:
        size, *rest = self.parameters(inputs)
        given = _GivenData(*rest)
        return given.mean + size * given.times(given.matrices[:, ROOT].mT, value)

    def log_jac_det(self, value: Tensor, *inputs: Tensor) -> Tensor:
        size, *rest = self.parameters(inputs)
        given = _GivenData(*rest)
        return pt.log(size * pt.diagonal(given.matrices[:, ROOT], 0, 1, 2)[given.patterns]).sum()


def add_departure(
    recorder: Recorder, observed: Tensor, expected: Tensor, size: Tensor, covariance: Array,
    errors: Array,
) -> TensorVariable:  # fmt: skip
    """Add `basis_departure` (T, K), with its distribution given the `observed` variable.

    At a `size` of 1 it has this prior `covariance` (K, K), and the data these `errors`.
    """
    shape = recorder.data.cumulative.shape
    whitening = DepartureWhitening()

    def draw(*parameters: Tensor) -> Tensor:
        return whitening.backward(pm.Normal.dist(0, 1, shape=shape), None, *parameters)

    def log_density(value: Tensor, *parameters: Tensor) -> Tensor:
        inputs = None, *parameters, None
        white = whitening.forward(value, *inputs)
        return -pt.sum(0.5 * white**2 + LOG_ROOT_TWO_PI) - whitening.log_jac_det(white, *inputs)

    return pm.CustomDist(
        recorder("basis_departure"),
        size,
        expected,
        observed,
        errors,
        np.linalg.inv(covariance),
        dist=draw,
        logp=log_density,
        support_point=lambda rv, _, size, *rest: _GivenData(*rest).mean,
        signature="(),(t,k),(t,k),(p,k,k),(k,k)->(t,k)",
        class_name="MvNormal",
        default_transform=whitening,
        dims=recorder.dims("time", "point"),
    )

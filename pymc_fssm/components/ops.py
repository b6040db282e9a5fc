"""Kernels as PyTensor operations. Built from PyTensor's own, they take minutes to compile."""

from collections.abc import Callable

import numpy as np
import pytensor.tensor as pt
from pytensor.graph.basic import Apply
from pytensor.graph.op import Op
from pytensor.link.numba.dispatch.basic import register_funcify_and_cache_key

from pymc_fssm._compat import Differentiable
from pymc_fssm.arrays import Array, Tensor
from pymc_fssm.kernels import tridiagonal
from pymc_fssm.kernels.incomplete_beta import incomplete_beta
from pymc_fssm.kernels.monotone import isotonic_rows
from pymc_fssm.kernels.scalar_path import recurse


class KernelOp(Op):
    """A kernel with one result, by default of the shape of its first input."""

    __props__ = ()
    kernel: Callable[..., np.ndarray]

    def result(self, first: Tensor) -> Tensor:
        return first.type()

    def make_node(self, *inputs: Tensor) -> Apply:
        tensors = [pt.as_tensor(value).astype("float64") for value in inputs]
        return Apply(self, tensors, [self.result(tensors[0])])

    def perform(self, node: Apply, inputs: list[Array], outputs: list[list[Tensor]]) -> None:
        outputs[0][0] = type(self).kernel(*inputs)


class IsotonicRows(KernelOp):
    """Project each row of (T, n) on the non-decreasing sequences, with weights (n,)."""

    kernel = isotonic_rows


class Recursion(Differentiable, KernelOp):
    """Run x[t] = persistence * x[t - 1] + innovations[t], for (T, N) and (N,)."""

    kernel = recurse

    def pullback(
        self, inputs: list[Tensor], outputs: list[Tensor], cotangents: list[Tensor]
    ) -> list[Tensor]:
        """Run the same recursion backwards in time."""
        backward = self(cotangents[0][::-1], inputs[1])[::-1]
        return [backward, (backward[1:] * outputs[0][:-1]).sum(axis=0)]


class _FactorisePullback(KernelOp):
    kernel = tridiagonal.factorise_pullback


class _OuterRows(KernelOp):
    kernel = tridiagonal.outer_rows


class Factorise(Differentiable, KernelOp):
    """The Cholesky factor L of a block tridiagonal matrix, both as rows (T, d, 2 d)."""

    kernel = tridiagonal.factorise

    def pullback(
        self, inputs: list[Tensor], outputs: list[Tensor], cotangents: list[Tensor]
    ) -> list[Tensor]:
        """Undo the factorisation's steps in reverse."""
        return [_FactorisePullback()(cotangents[0], outputs[0])]


def factorise_blocks(blocks: Tensor) -> Tensor:
    """Return the factor (T, d, 2 d) of the matrix with only `blocks` (T, d, d) on its diagonal."""
    return Factorise()(pt.concatenate([0 * blocks, blocks], axis=2))


def log_diagonal(root: Tensor, size: Tensor) -> Tensor:
    """Return the logarithms (T, d) of the diagonal of a factor (T, d, 2 d), for d = `size`."""
    return pt.log((root * pt.eye(size, 2 * size, size)).sum(axis=2))


class SolveLower(Differentiable, KernelOp):
    """Divide paths (n, T, d) by the factor L."""

    kernel = tridiagonal.solve_lower

    def pullback(
        self, inputs: list[Tensor], outputs: list[Tensor], cotangents: list[Tensor]
    ) -> list[Tensor]:
        """Solve the transposed system."""
        back = SolveUpper()(cotangents[0], inputs[1])
        return [back, _OuterRows()(inputs[1], -back, outputs[0])]


class SolveUpper(Differentiable, KernelOp):
    """Divide paths (n, T, d) by the transpose of the factor L."""

    kernel = tridiagonal.solve_upper

    def pullback(
        self, inputs: list[Tensor], outputs: list[Tensor], cotangents: list[Tensor]
    ) -> list[Tensor]:
        """Solve the transposed system."""
        back = SolveLower()(cotangents[0], inputs[1])
        return [back, _OuterRows()(inputs[1], outputs[0], -back)]


class _IncompleteBeta(Differentiable, KernelOp):
    """The value and its derivatives; only the value may be differentiated."""

    kernel = incomplete_beta

    def result(self, first: Tensor) -> Tensor:
        return pt.tensor(dtype="float64", shape=(5, *first.type.shape))

    def pullback(
        self, inputs: list[Tensor], outputs: list[Tensor], cotangents: list[Tensor]
    ) -> list[Tensor]:
        parts = cotangents[0][0] * outputs[0]
        by_period = parts.sum(axis=2)
        return [parts[1], by_period[2], by_period[3], by_period[4]]


def betainc(a: Tensor, b: Tensor, z: Tensor) -> Tensor:
    """Return `pt.betainc` for shapes (T, 1) and `z` (T, K), with a much quicker gradient."""
    a = a[:, 0]
    b = b[:, 0]
    return _IncompleteBeta()(z, a, b, pt.gammaln(a) + pt.gammaln(b) - pt.gammaln(a + b))[0]


@register_funcify_and_cache_key(KernelOp)
def _compiled(op: KernelOp, **kwargs: object) -> tuple[Callable[..., Array], str]:
    """Give PyTensor the kernel and a key for its cache; a kernel's name holds its source's hash."""
    return type(op).kernel, type(op).kernel.__qualname__

"""Kernels as PyTensor operations. Built from PyTensor's own, they take minutes to compile."""

from collections.abc import Callable
from typing import Any

import pytensor.tensor as pt
from pytensor.graph.basic import Apply
from pytensor.graph.op import Op
from pytensor.link.numba.dispatch import numba_funcify

from pymc_fssm._compat import Differentiable
from pymc_fssm.arrays import Array
from pymc_fssm.kernels.monotone import isotonic_rows
from pymc_fssm.kernels.path import recurse


class _KernelOp(Op):
    """A kernel whose result has the shape of its first input, a matrix."""

    __props__ = ()
    kernel: Callable[..., Array]

    def make_node(self, *inputs: Any) -> Apply:
        tensors = [pt.as_tensor(value).astype("float64") for value in inputs]
        return Apply(self, tensors, [tensors[0].type()])

    def perform(self, node: Apply, inputs: list[Array], outputs: list[list[Any]]) -> None:
        outputs[0][0] = type(self).kernel(*inputs)


class IsotonicRows(_KernelOp):
    """Project each row of (T, n) on the non-decreasing sequences, with weights (n,)."""

    kernel = isotonic_rows


class Recursion(Differentiable, _KernelOp):
    """Run x[t] = persistence * x[t - 1] + innovations[t], for (T, N) and (N,)."""

    kernel = recurse

    def pullback(self, inputs: list[Any], outputs: list[Any], cotangents: list[Any]) -> list[Any]:
        """Run the same recursion backwards in time."""
        backward = self(cotangents[0][::-1], inputs[1])[::-1]
        return [backward, (backward[1:] * outputs[0][:-1]).sum(axis=0)]


@numba_funcify.register(_KernelOp)
def _compiled(op: _KernelOp, **kwargs: Any) -> Any:
    return type(op).kernel

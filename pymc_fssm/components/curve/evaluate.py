"""The completed curves' kernel as a PyTensor operation, with a gradient by differences."""

import numpy as np
import pytensor.tensor as pt
from pytensor.gradient import DisconnectedType
from pytensor.graph.basic import Apply
from pytensor.graph.replace import _vectorize_node
from pytensor.tensor import TensorVariable

from pymc_fssm._compat import Differentiable
from pymc_fssm.arrays import Array, Tensor
from pymc_fssm.components.ops import KernelOp
from pymc_fssm.kernels.pieces import evaluate

# Assumed: near the root of the machine's precision. NUTS is exact whatever the gradient's error.
_DIFFERENCE = 1e-7


class Evaluate(Differentiable, KernelOp):
    """`kernels.pieces.evaluate`, for points (M, K) and offsets (M, N) and then constants."""

    kernel = evaluate

    def make_node(self, points: Tensor, offsets: Tensor, *constants: Tensor) -> Apply:
        varying = [pt.as_tensor(value).astype("float64") for value in (points, offsets)]
        return Apply(self, [*varying, *map(pt.as_tensor, constants)], [pt.dmatrix()])

    def perform(self, node: Apply, inputs: list[Array], outputs: list[list[Array]]) -> None:
        outputs[0][0] = evaluate(*(np.array(value, order="C") for value in inputs))  # type: ignore[arg-type]

    def rows(self, points: Tensor, offsets: Tensor, *constants: Tensor) -> TensorVariable:
        """Apply the operation to points and offsets with any leading axes that broadcast."""
        leading = tuple((points[..., 0] + offsets[..., 0]).shape)
        flat = [
            pt.broadcast_to(part, (*leading, part.shape[-1])).reshape((-1, part.shape[-1]))
            for part in (points, offsets)
        ]
        return self(*flat, *constants).reshape((*leading, -1))

    def connection_pattern(self, node: Apply) -> list[list[bool]]:
        return [[number < 2] for number in range(len(node.inputs))]

    def pullback(
        self, inputs: list[Tensor], outputs: list[Tensor], cotangents: list[Tensor]
    ) -> list[Tensor]:
        """Move one column at a time; the rows do not depend on one another."""
        points, offsets, *constants = inputs
        moved = (
            self.rows(points + _DIFFERENCE * pt.eye(points.shape[1])[:, None], offsets, *constants),
            self.rows(
                points, offsets + _DIFFERENCE * pt.eye(offsets.shape[1])[:, None], *constants
            ),
        )
        gradients = [
            ((part - outputs[0]) * cotangents[0]).sum(axis=2).T / _DIFFERENCE for part in moved
        ]
        return [*gradients, *(DisconnectedType()() for _ in constants)]


@_vectorize_node.register(Evaluate)
def _vectorised(op: Evaluate, node: Apply, *inputs: Tensor) -> Apply:
    return op.rows(*inputs).owner

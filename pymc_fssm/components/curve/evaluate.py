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
from pymc_fssm.kernels.increments import evaluate

# Assumed: near the root of the machine's precision. NUTS is exact whatever the gradient's error.
_DIFFERENCE = 1e-7
_VARYING = 3  # the inputs before the constants
_CORE_AXES = (2, 1, 2)  # of those, in one draw


class Evaluate(Differentiable, KernelOp):
    """`kernels.increments.evaluate`: the points, both kinds of normals, and then constants."""

    kernel = evaluate

    def make_node(self, *inputs: Tensor) -> Apply:
        varying = [pt.as_tensor(value).astype("float64") for value in inputs[:_VARYING]]
        return Apply(self, [*varying, *map(pt.as_tensor, inputs[_VARYING:])], [pt.dtensor3()])

    def perform(self, node: Apply, inputs: list[Array], outputs: list[list[Array]]) -> None:
        # numba compiles again for each layout in memory, and for arrays that are read-only.
        arrays: list[Tensor] = [np.require(value, requirements=("C", "W")) for value in inputs]
        outputs[0][0] = evaluate(*arrays)

    def draws(self, *inputs: Tensor) -> TensorVariable:
        """Apply the operation to points and normals with any leading axes that broadcast."""
        varying = list(zip(inputs[:_VARYING], _CORE_AXES, strict=True))
        leading = tuple(pt.add(*(part[(..., *[0] * core)] for part, core in varying)).shape)
        flat = []
        for part, core in varying:
            shape = tuple(part.shape)[-core:]
            flat.append(pt.broadcast_to(part, (*leading, *shape)).reshape((-1, *shape)))
        found = self(*flat, *inputs[_VARYING:])
        return found.reshape((*leading, found.shape[1], found.shape[2]))

    def connection_pattern(self, node: Apply) -> list[list[bool]]:
        return [[number < _VARYING] for number in range(len(node.inputs))]

    def pullback(
        self, inputs: list[Tensor], outputs: list[Tensor], cotangents: list[Tensor]
    ) -> list[Tensor]:
        """Move one column at a time; neither the draws nor the periods depend on one another."""
        gradients = []
        for number, core in enumerate(_CORE_AXES):
            part = inputs[number]
            nudges = _DIFFERENCE * pt.eye(part.shape[-1], dtype="float64")
            moved = part + pt.expand_dims(nudges, tuple(range(1, core + 1)))
            found = self.draws(*inputs[:number], moved, *inputs[number + 1 :])
            slopes = ((found - outputs[0]) * cotangents[0]).sum(axis=tuple(range(core + 1, 4)))
            gradients.append(pt.moveaxis(slopes, 0, -1) / _DIFFERENCE)
        return [*gradients, *(DisconnectedType()() for _ in inputs[_VARYING:])]


@_vectorize_node.register(Evaluate)
def _vectorised(op: Evaluate, node: Apply, *inputs: Tensor) -> Apply:
    """Apply the operation to many draws, each of which it was given with a leading axis of 1."""
    varying = inputs[:_VARYING]
    is_plain = all(
        part.ndim == core + 2 and part.type.shape[0] != 1 and old.type.shape[0] == 1
        for part, old, core in zip(varying, node.inputs, _CORE_AXES, strict=False)
    )
    if is_plain:  # the usual case, whose graph is far quicker to build
        return op(*(part[:, 0] for part in varying), *inputs[_VARYING:])[:, None].owner
    return op.draws(*inputs).owner

"""The curve between a table's points, drawn with the rest of the posterior."""

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np
import pymc as pm
import pytensor.tensor as pt
from pytensor.gradient import DisconnectedType
from pytensor.graph.basic import Apply
from pytensor.graph.replace import _vectorize_node
from pytensor.tensor import TensorVariable

from pymc_fssm._compat import Differentiable
from pymc_fssm.arrays import Array, Integers, Json, Tensor
from pymc_fssm.components.fitted import Fitted, Variables
from pymc_fssm.components.ops import KernelOp
from pymc_fssm.components.recorder import Recorder
from pymc_fssm.curves.completion import CHANGING, Completion
from pymc_fssm.curves.drawn import DrawnCurves
from pymc_fssm.curves.pieces import piece_of
from pymc_fssm.kernels.pieces import evaluate

_STEP = 1e-7  # of the differences that stand for derivatives; NUTS is exact whatever their error
# The fields of a `Completion` that a result stores, with their dimensions.
_STORED = {
    "x": ("shape_point",),
    "slopes": ("shape_point", "shape_latent"),
    "intercept": ("time", "shape_error"),
    "scale": ("time",),
    "root": ("shape_pattern", "shape_error", "shape_normal"),
    "changing": ("shape_normal", "shape_change"),
    "mean": ("time",),
    "debt": (),
    "lasting": (),
}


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
            self.rows(points + _STEP * pt.eye(points.shape[1])[:, None], offsets, *constants),
            self.rows(points, offsets + _STEP * pt.eye(offsets.shape[1])[:, None], *constants),
        )
        gradients = [((part - outputs[0]) * cotangents[0]).sum(axis=2).T / _STEP for part in moved]
        return [*gradients, *(DisconnectedType()() for _ in constants)]


@_vectorize_node.register(Evaluate)
def _vectorised(op: Evaluate, node: Apply, *inputs: Tensor) -> Apply:
    return op.rows(*inputs).owner


@dataclass(frozen=True)
class SymbolicCurves:
    """Each period's completed curve in a model's graph."""

    completion: Completion
    columns: Integers  # which of the table's points the curves pass through
    offsets: Tensor  # (T, N)

    @classmethod
    def add(cls, recorder: Recorder, completion: Completion) -> "SymbolicCurves":
        """Store `completion`, and add `lasting_shape` (N,) and `changing_shape` (T, CHANGING)."""
        for name, dims in _STORED.items():
            values = np.asarray(getattr(completion, name))
            for dim, size in zip(dims, values.shape, strict=True):
                if dim != "time":
                    recorder.add_dim(dim, range(size))
            recorder.constant(f"shape_{name}", values, *dims)
        lasting = pm.Normal(recorder("lasting_shape"), dims=recorder.dims("shape_normal"))
        own = pm.Normal(recorder("changing_shape"), dims=recorder.dims("time", "shape_change"))
        return cls.of(completion, recorder.data.x, lasting, own)

    @classmethod
    def of(cls, completion: Completion, x: Array, lasting: Tensor, own: Tensor) -> "SymbolicCurves":
        """Build the curves of a table with points `x` from their standard normals."""
        normals = completion.normals(lasting, own)
        if len(completion.root) == 1:
            errors = normals @ completion.root[0].T
        else:
            errors = (completion.root * normals[:, None]).sum(axis=2)
        offsets = completion.intercept + completion.scale[:, None] * errors
        return cls(completion, np.searchsorted(x, completion.x), offsets)

    def during(self, periods: list[int]) -> "SymbolicCurves":
        """Keep the curves of some periods."""
        return replace(self, offsets=self.offsets[periods])

    def evaluate(self, points: Tensor, p: Array) -> tuple[TensorVariable, TensorVariable]:
        """Return the values (T, P) at `p` and the Ginis (T,) of curves through `points` (T, K)."""
        edges, given, splits, slopes, debt = self.completion.pieces.plan
        constants = edges, given, splits, slopes, np.array([debt]), piece_of(edges, p), p
        found = Evaluate()(points[:, self.columns], self.offsets, *constants)
        return found[:, :-1], found[:, -1]


def read_completion(constant: Callable[[str], Array]) -> Completion:
    """Rebuild the completion that `SymbolicCurves.add` stored, given a way to get its arrays."""
    arrays: Json = {name: constant(f"shape_{name}") for name in _STORED}
    return Completion(**arrays | {name: arrays[name].item() for name in ("debt", "lasting")})


def stored_completion(fitted: Fitted) -> Completion:
    """Return the completion of a result's periods."""
    completion = read_completion(fitted.constant)
    if len(completion.root) == 1:
        return completion
    # There is a root for each period, and selecting some of a result's periods does not cut them.
    return replace(completion, root=completion.root[fitted.rows])


def completed_curves(fitted: Fitted, points: Array, own: Array, ahead: bool) -> DrawnCurves:
    """Return the curves through `points` (S, T, K), whose own normals are `own` (S, T, CHANGING).

    Periods `ahead` of the data have the last period's law.
    """
    completion, lasting = stored_completion(fitted), fitted.draws("lasting_shape")
    columns = np.searchsorted(fitted.data.x, completion.x)

    def at(t: int) -> Array:
        offsets = completion.offsets(-1 if ahead else t, lasting, own[:, t])
        return completion.pieces.complete(points[:, t, columns], offsets)

    def mean_income(t: int) -> Array:
        return (completion.mean[t] or np.nan) * np.exp(
            completion.offsets(t, lasting, own[:, t])[:, -1]
        )

    return DrawnCurves(
        completion.pieces,
        at,
        completion.pieces.plan.edges[1:-1],
        "drawn",
        mean_income if completion.mean.any() and not ahead else None,
        lasting @ completion.changing[:, 0],
    )


def future_shapes(fitted: Fitted, periods: int, rng: np.random.Generator) -> Variables:
    """Draw the shapes of the periods after the data."""
    lasting = fitted.draws("lasting_shape")
    own = rng.standard_normal((len(lasting), periods, CHANGING))
    return {
        "lasting_shape": (("shape_normal",), lasting),
        "changing_shape": (("time", "shape_change"), own),
    }

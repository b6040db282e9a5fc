"""A model's density in a form that NUTS compiles once for all tables of a shape.

PyTensor keeps compiled graphs on disk, under a key that includes their constants, and a model's
constants come from its table. Here they become data. The derived variables are left out, since
computing them afterwards is quicker than compiling them.
"""

import ctypes
import threading
from collections import deque
from collections.abc import Callable, Sequence
from itertools import pairwise
from typing import TYPE_CHECKING

import numpy as np
import pymc as pm
import pytensor
import xarray as xr
from pytensor.compile import SharedVariable
from pytensor.graph import graph_replace, rewrite_graph
from pytensor.graph.basic import equal_computations
from pytensor.graph.traversal import graph_inputs
from pytensor.tensor import TensorConstant, TensorVariable, constant

from pymc_fssm.arrays import Tensor
from pymc_fssm.workflow.derivation import GraphDerivation, joined

if TYPE_CHECKING:
    from nutpie.compiled_pyfunc import PyFuncModel

# From the distance and the table's numbers to the log density and its gradient.
Gradient = Callable[[np.ndarray, np.ndarray], tuple[np.ndarray, np.ndarray]]
_COMPILED: "deque[tuple[FlatModel, Gradient]]" = deque(maxlen=6)
_THREAD = threading.local()


def keep_thread_state() -> None:
    """Let a thread of a compiled library keep Python's state from one call into Python to the next.

    Python would otherwise map memory for each call and unmap it, which stalls every other core.
    """
    if not hasattr(_THREAD, "is_kept"):
        ctypes.pythonapi.PyGILState_Ensure()  # never released, at some kilobytes a thread
        _THREAD.is_kept = True


def _comes_from_table(value: np.ndarray) -> bool:
    """Say whether a constant should become data: whether it is no multiple of a quarter.

    PyTensor's rewrites look for numbers like 0, 2 and 1/2, so those must stay. A wrong answer costs
    only time.
    """
    if value.dtype.kind != "f":
        return False
    finite = value[np.isfinite(value)]
    return bool((4 * finite % 1).any())


def _split(vector: Tensor, likes: Sequence[np.ndarray]) -> list[Tensor]:
    """Cut the last axis of `vector` into arrays with the shapes of `likes`."""
    ends = np.cumsum([0, *(like.size for like in likes)]).tolist()
    leading = vector.shape[:-1] if vector.ndim > 1 else ()
    return [
        vector[..., first:last].reshape((*leading, *like.shape))
        for like, (first, last) in zip(likes, pairwise(ends), strict=True)
    ]


def _worked_out(density: TensorVariable) -> TensorVariable:
    """Replace all that depends on the table alone by constants."""
    shared = [v for v in graph_inputs([density]) if isinstance(v, SharedVariable)]
    density = graph_replace(density, {v: constant(v.get_value()) for v in shared})
    return rewrite_graph(density, include=("canonicalize", "stabilize"))


class FlatModel:
    """`model` has one vector, the distance of the `original`'s values from their initial point."""

    def __init__(self, original: pm.Model, chains: int) -> None:
        point = original.initial_point(random_seed=0)
        density = _worked_out(original.logp())
        self.starts = {value.name: point[value.name] for value in original.value_vars}
        self.derivation = GraphDerivation(original, chains)
        starts = list(self.starts.values())
        constants = [
            v
            for v in graph_inputs([density])
            if isinstance(v, TensorConstant) and _comes_from_table(np.asarray(v.data))
        ]
        arrays = [*starts, *(np.asarray(v.data) for v in constants)]
        self.numbers = pytensor.shared(np.concatenate([a.ravel() for a in arrays]), "numbers")
        parts = _split(self.numbers, arrays)
        with pm.Model(model=None) as self.model:
            self.distance = pm.Flat("distance", shape=sum(start.size for start in starts))
            for i, distance in enumerate(_split(self.distance, starts)):
                parts[i] = parts[i] + distance
            replacements = {
                old: new.astype(old.dtype)
                for old, new in zip([*original.value_vars, *constants], parts, strict=True)
            }
            density = graph_replace(density, replacements, strict=False)
            self.density = pm.Potential("density", density)

    def differs_only_in_numbers(self, other: "FlatModel") -> bool:
        """Say whether the `other`'s graph, given this one's `numbers`, is this density."""
        inputs = ([flat.numbers, flat.distance] for flat in (self, other))
        return equal_computations([self.density], [other.density], *inputs)

    def _gradient(self) -> Gradient:
        """Compile the density, unless its like was compiled lately."""
        for other, compiled in list(_COMPILED):
            if self.differs_only_in_numbers(other):
                return compiled
        inputs = {self.distance: self.distance.type(), self.numbers: self.numbers.type()}
        density = graph_replace(self.density, inputs, strict=False)
        outputs = [density, pytensor.grad(density, inputs[self.distance])]
        function = pm.compile(
            list(inputs.values()), outputs, mode="NUMBA", on_unused_input="ignore"
        )
        compiled = function.vm.jit_fn
        # Without this the chains still run, but one at a time.
        getattr(compiled, "targetoptions", {})["nogil"] = True
        _COMPILED.append((self, compiled))
        return compiled

    def for_nutpie(self) -> "PyFuncModel":
        """Hand nutpie the density as a function. It would take ten seconds to link a model."""
        from nutpie.compiled_pyfunc import from_pyfunc

        gradient = self._gradient()
        numbers = self.numbers.get_value()
        size = sum(start.size for start in self.starts.values())
        gradient(np.zeros(size), numbers)  # compiles here, where an interrupt is heard

        def log_density(distance: np.ndarray) -> tuple[float, np.ndarray]:
            keep_thread_state()
            value, slopes = gradient(distance, numbers)
            return float(value), np.ascontiguousarray(slopes)

        return from_pyfunc(
            ndim=size,
            make_logp_fn=lambda: log_density,
            make_expand_fn=lambda *_: lambda distance: {"distance": distance.copy()},
            expanded_dtypes=[np.dtype(float)],
            expanded_shapes=[(size,)],
            expanded_names=["distance"],
            make_initial_point_fn=lambda seed: np.random.default_rng(seed).uniform(-1, 1, size),
        )

    def groups(self, sampled: dict[str, xr.Dataset]) -> dict[str, xr.Dataset]:
        """Turn the groups that were sampled from `model` into the original's."""
        distance = sampled["posterior"]["distance"].to_numpy()
        parts = []
        starts = list(self.starts.values())
        for first in range(0, distance.shape[1], self.derivation.chunk):
            distances = _split(distance[:, first : first + self.derivation.chunk], starts)
            values = dict(zip(self.starts, map(np.add, starts, distances), strict=True))
            parts.append(self.derivation.variables(values))
        found = self.derivation.groups(joined(parts, axis=1), {}, sampled["posterior"].attrs)
        return found | {"sample_stats": sampled["sample_stats"]}

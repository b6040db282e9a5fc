"""From draws of a model's value variables to the groups that `pm.sample` would return."""

from collections.abc import Sequence
from typing import Protocol

import numpy as np
import pymc as pm
import pytensor
import pytensor.tensor as pt
import xarray as xr
from pymc.backends.arviz import find_constants, find_observations
from pytensor.compile.ops import ViewOp
from pytensor.graph import Apply, FunctionGraph, node_rewriter, vectorize_graph
from pytensor.graph.rewriting.basic import in2out

from pymc_fssm.arrays import Draws, Json, Tensor
from pymc_fssm.workflow.datasets import Groups, labelled

# NumPy does the work on whole arrays, and compiling the graph would take longer than the fit.
UNCOMPILED = pytensor.compile.Mode("py", "merge")
_CHUNK_CELLS = 12_000  # draws times periods in one evaluation; assumed to stay in the cache


class Derivation(Protocol):
    """Completes the draws of a sampler. All of them are (chain, draw, ...)."""

    inputs: list[str]  # the names under which the sampler hands over the free variables
    chunk: int  # how many draws a chain are best derived at once

    def variables(self, values: Draws) -> Draws:
        """Return every variable, given the values of the `inputs`."""

    def groups(self, posterior: Draws, statistics: Draws, timing: Json) -> Groups:
        """Label the variables and the sampler's statistics, and add the model's data."""


def chunk_length(chains: int, periods: int) -> int:
    """Return a `Derivation.chunk` for so many chains and periods."""
    return max(_CHUNK_CELLS // (chains * periods), 1)


def joined(parts: Sequence[Draws], axis: int) -> Draws:
    """Put draws together along the chains (axis 0) or the draws (axis 1).

    The `parts` are emptied on the way, so that only one variable is ever held twice.
    """
    names = list(parts[0])
    return {name: np.concatenate([part.pop(name) for part in parts], axis) for name in names}


@node_rewriter([ViewOp])
def _skip_view(graph: FunctionGraph, node: Apply) -> list[Tensor]:
    return node.inputs


def _without_views(outputs: list[Tensor]) -> list[Tensor]:
    """Drop the views that only give a variable its name, which would be taken draw by draw."""
    graph = FunctionGraph(outputs=outputs, clone=True, copy_inputs=False, copy_orphans=False)
    in2out(_skip_view).rewrite(graph)
    return graph.outputs


class GraphDerivation:
    """Evaluates the model's graph at values as PyMC samples them, for so many chains at once."""

    def __init__(self, model: pm.Model, chains: int) -> None:
        self.model = model
        self.stored = [*model.free_RVs, *model.deterministics]
        self.inputs = [value.name for value in model.value_vars]
        batches = {
            value: pt.tensor(dtype=value.dtype, shape=(None, *value.type.shape))
            for value in model.value_vars
        }
        outputs = vectorize_graph(_without_views(model.replace_rvs_by_values(self.stored)), batches)
        self._function = pytensor.function(
            list(batches.values()), outputs, mode=UNCOMPILED, on_unused_input="ignore"
        )
        periods = max(len(labels) for dim, labels in model.coords.items() if dim.endswith("time"))
        self.chunk = chunk_length(chains, periods)

    def variables(self, values: Draws) -> Draws:
        inputs = [values[name] for name in self.inputs]
        derived = self._function(*(draws.reshape(-1, *draws.shape[2:]) for draws in inputs))
        return {
            variable.name: _by_chain(draws, variable.ndim, inputs[0].shape[:2])
            for variable, draws in zip(self.stored, derived, strict=True)
        }

    def groups(self, posterior: Draws, statistics: Draws, timing: Json) -> Groups:
        return {
            "posterior": self._dataset(posterior, ("chain", "draw")).assign_attrs(timing),
            "sample_stats": self._dataset(statistics, ("chain", "draw")).assign_attrs(timing),
            "observed_data": self._dataset(find_observations(self.model)),
            "constant_data": self._dataset(find_constants(self.model)),
        }

    def _dataset(self, arrays: dict[str, np.ndarray], leading: Sequence[str] = ()) -> xr.Dataset:
        variables = {}
        for name, values in arrays.items():
            unnamed = [f"{name}_dim_{axis}" for axis in range(np.ndim(values) - len(leading))]
            dims = self.model.named_vars_to_dims.get(name) or unnamed
            variables[name] = (*leading, *dims), values
        return labelled(variables, self.model.coords)


def _by_chain(values: np.ndarray, core_axes: int, shape: tuple[int, ...]) -> np.ndarray:
    """Split the draws' axis by chain; a constant, which has none, is repeated."""
    core = values.shape[values.ndim - core_axes :]
    return np.broadcast_to(values, (shape[0] * shape[1], *core)).reshape(*shape, *core)

"""Run chains without `pm.sample`, for a model whose every variable has a step of this package.

`pm.sample` records each draw by itself, which takes longer than drawing it. Here the steps run in
threads, and the derived variables are computed for all draws at once from the model's own graph.
"""

import threading
import time
from collections.abc import Callable, Sequence
from concurrent.futures import ThreadPoolExecutor, wait
from datetime import UTC, datetime

import numpy as np
import pymc as pm
import pytensor
import pytensor.tensor as pt
import xarray as xr
from pymc.backends.arviz import find_constants, find_observations
from pymc.step_methods import STEP_METHODS
from pytensor.graph.replace import vectorize_graph

from pymc_fssm.arrays import Json
from pymc_fssm.steps.base import OwnVariablesStep
from pymc_fssm.steps.block import find
from pymc_fssm.steps.workspace import Point

# NumPy does the work on whole arrays, and compiling the graph would take longer than the fit.
UNCOMPILED = pytensor.compile.Mode("py", None)
_CHUNK_CELLS = 30_000  # draws times periods in one evaluation, which bounds its memory


def own_steps(model: pm.Model) -> dict[type[OwnVariablesStep], list] | None:
    """Return the variables of each of the package's steps; None if NUTS must take any."""
    kinds = {kind.name: kind for kind in STEP_METHODS if issubclass(kind, OwnVariablesStep)}
    assigned: dict[type[OwnVariablesStep], list] = {}
    for rv in model.free_RVs:
        if (mark := find(rv)) is None or mark.step not in kinds:
            return None
        assigned.setdefault(kinds[mark.step], []).append(rv)
    return assigned


class Chain:
    """One chain's steps, its point, and its draws so far."""

    def __init__(self, model: pm.Model, start: Point, rng: np.random.Generator) -> None:
        assigned = own_steps(model) or {}
        self.steps = [
            kind(variables, model=model, initial_point=start, rng=own)
            for (kind, variables), own in zip(
                assigned.items(), rng.spawn(len(assigned)), strict=True
            )
        ]
        self.point, self.done = start, 0
        self.draws: list[Json] = []  # the values and the steps' statistics

    def run(self, tune: int, draws: int, thin: int, stop: threading.Event) -> None:
        """Go on until there are so many draws, each of `thin` steps, or until told to stop."""
        while len(self.draws) < draws and not stop.is_set():
            statistics: Json = {}
            for step in self.steps:
                step.tune = self.done < tune
                self.point, (own,) = step.step(self.point)
                statistics |= own
            self.done += 1
            if self.done > tune and (self.done - tune) % thin == 0:
                self.draws.append(self.point | statistics)


class Chains:
    """Several chains of one model. A seed gives the same draws whatever `cores` is."""

    def __init__(
        self, model: pm.Model, count: int, tune: int, cores: int, rng: np.random.Generator
    ) -> None:
        start = model.initial_point(random_seed=0)
        self.model, self.tune, self.cores = model, tune, cores
        self.chains = [Chain(model, start, own) for own in rng.spawn(count)]
        self.seconds, self.interrupted = 0.0, False
        self.stored = [*model.free_RVs, *model.deterministics]
        batches = {
            value: pt.tensor(dtype=value.dtype, shape=(None, *value.type.shape))
            for value in model.value_vars
        }
        outputs = vectorize_graph(model.replace_rvs_by_values(self.stored), batches)
        self._derive = pytensor.function(
            list(batches.values()), outputs, mode=UNCOMPILED, on_unused_input="ignore"
        )
        self._derived: list[dict[str, np.ndarray]] = []  # by name, a stretch of every chain

    def run(self, draws: int, thin: int, show: Callable[[int, int], None]) -> None:
        """Run every chain to so many draws, telling `show` the steps done and wanted.

        An interrupt ends the run and sets `interrupted`, if there are draws to keep.
        """
        stop, started, wanted = threading.Event(), time.perf_counter(), self.tune + thin * draws
        with ThreadPoolExecutor(self.cores) as pool:
            try:
                futures = [
                    pool.submit(chain.run, self.tune, draws, thin, stop) for chain in self.chains
                ]
                for future in futures:
                    while not wait([future], timeout=0.1).done:
                        show(sum(chain.done for chain in self.chains), wanted * len(self.chains))
                    future.result()
            except KeyboardInterrupt:
                self.interrupted = True
            finally:
                stop.set()
        self.seconds += time.perf_counter() - started
        self.chains = [chain for chain in self.chains if chain.draws]
        if not self.chains:
            raise KeyboardInterrupt
        show(wanted * len(self.chains), wanted * len(self.chains))

    def _stacked(self, name: str, draws: slice) -> np.ndarray:
        return np.array([[draw[name] for draw in chain.draws[draws]] for chain in self.chains])

    def posterior(self) -> xr.Dataset:
        """Return every variable's draws so far; chains that were cut short set the length."""
        length = min(len(chain.draws) for chain in self.chains)
        done = sum(len(part[self.stored[0].name][0]) for part in self._derived)
        size = max(_CHUNK_CELLS // (len(self.chains) * self._periods()), 1)
        for first in range(done, length, size):
            draws = slice(first, min(first + size, length))
            values = [self._stacked(value.name, draws) for value in self.model.value_vars]
            shape = values[0].shape[:2]
            found = self._derive(*(value.reshape(-1, *value.shape[2:]) for value in values))
            self._derived.append({
                variable.name: _by_chain(value, variable.ndim, shape)
                for variable, value in zip(self.stored, found, strict=True)
            })  # fmt: skip
        names = self._derived[0]
        whole = {name: np.concatenate([p[name] for p in self._derived], axis=1) for name in names}
        self._derived = [whole]
        return self._dataset(whole, ("chain", "draw"))

    def _periods(self) -> int:
        return max(len(np.atleast_1d(value)) for value in self.chains[0].point.values())

    def groups(self) -> dict[str, xr.Dataset]:
        """Return the groups that `pm.sample` would."""
        posterior, last = self.posterior(), self.chains[0]
        length, timing = posterior.sizes["draw"], {"sampling_time": self.seconds}
        names = [name for name in last.draws[0] if name not in last.point]
        statistics = {name: self._stacked(name, slice(length)) for name in names}
        timing["tuning_steps"] = self.tune
        return {
            "posterior": posterior.assign_attrs(timing),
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
        dataset, labels = xr.Dataset(variables), self.model.coords
        coords = {
            dim: np.array(labels.get(dim, range(size))) for dim, size in dataset.sizes.items()
        }
        return dataset.assign_coords(coords).assign_attrs(
            created_at=datetime.now(UTC).isoformat(),
            inference_library="pymc",
            inference_library_version=pm.__version__,
        )


def _by_chain(values: np.ndarray, core_axes: int, shape: tuple[int, ...]) -> np.ndarray:
    """Split the draws' axis by chain; a constant, which has none, is repeated."""
    core = values.shape[values.ndim - core_axes :]
    return np.broadcast_to(values, (shape[0] * shape[1], *core)).reshape(*shape, *core)

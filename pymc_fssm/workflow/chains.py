"""Run chains without `pm.sample`, for a model whose every variable has a step of this package.

`pm.sample` records each draw by itself, which takes longer than drawing it. Here the steps run in
threads, and a free core computes the derived variables, many draws at once, from the model's graph.
"""

import threading
import time
from collections.abc import Callable, Sequence
from concurrent.futures import Future, ThreadPoolExecutor, wait
from datetime import UTC, datetime

import numpy as np
import pymc as pm
import pytensor
import pytensor.tensor as pt
import xarray as xr
from pymc.backends.arviz import find_constants, find_observations
from pytensor.graph.replace import vectorize_graph

from pymc_fssm.workflow.runners import Draws, Runner, make_runners

# NumPy does the work on whole arrays, and compiling the graph would take longer than the fit.
UNCOMPILED = pytensor.compile.Mode("py", None)
_CHUNK_CELLS = 30_000  # draws times periods in one evaluation, which bounds its memory


class Chains:
    """Several chains of one model. A seed gives the same draws whatever `cores` is."""

    def __init__(
        self, model: pm.Model, count: int, tune: int, cores: int, rng: np.random.Generator
    ) -> None:
        self.model, self.tune, self.cores, self.count = model, tune, cores, count
        self.runners, self.seconds = make_runners(model, count, rng), 0.0
        self.stored = [*model.free_RVs, *model.deterministics]
        batches = {
            value: pt.tensor(dtype=value.dtype, shape=(None, *value.type.shape))
            for value in model.value_vars
        }
        outputs = vectorize_graph(model.replace_rvs_by_values(self.stored), batches)
        self._derive = pytensor.function(
            list(batches.values()), outputs, mode=UNCOMPILED, on_unused_input="ignore"
        )
        periods = max(map(len, filter(None, model.coords.values())))
        self._chunk, self._recorded = max(_CHUNK_CELLS // (count * periods), 1), 0
        self._stretches: dict[str, list[Draws]] = {"posterior": [], "sample_stats": []}

    def _advance(self, runner: Runner, draws: int, thin: int, stop: threading.Event) -> None:
        """Go on until there are so many draws, each of `thin` steps, or until told to stop."""
        while runner.kept < draws and not stop.is_set():
            runner.step(runner.steps_done < self.tune)
            runner.steps_done += 1
            if runner.steps_done > self.tune and (runner.steps_done - self.tune) % thin == 0:
                runner.keep()
                runner.kept += 1

    @property
    def _waiting(self) -> int:
        """How many draws every chain has made that are not yet recorded."""
        return min(runner.kept for runner in self.runners) - self._recorded

    def _record(self) -> None:
        """Derive every variable for the next chunk of draws."""
        draws = min(self._waiting, self._chunk)
        found = _joined([runner.hand_over(draws) for runner in self.runners], axis=0)
        values = [found.pop(value.name) for value in self.model.value_vars]
        derived = self._derive(*(value.reshape(-1, *value.shape[2:]) for value in values))
        self._stretches["sample_stats"].append(found)
        self._stretches["posterior"].append({
            variable.name: _by_chain(value, variable.ndim, values[0].shape[:2])
            for variable, value in zip(self.stored, derived, strict=True)
        })  # fmt: skip
        self._recorded += draws

    def _record_during(self, sampling: list[Future]) -> None:
        while wait(sampling, timeout=0.02).not_done:
            if self._waiting >= self._chunk:
                self._record()

    def run(self, draws: int, thin: int, show: Callable[[int, int], None]) -> None:
        """Run every chain to so many draws, telling `show` the steps done and wanted.

        An interrupt ends the run early, and is raised only if there are no draws to keep.
        """
        stop, started = threading.Event(), time.perf_counter()
        wanted = (self.tune + thin * draws) * self.count
        with ThreadPoolExecutor(self.cores) as pool:
            try:
                jobs = [pool.submit(self._advance, own, draws, thin, stop) for own in self.runners]
                for job in [*jobs, pool.submit(self._record_during, jobs)]:
                    while not wait([job], timeout=0.1).done:
                        show(sum(own.count * own.steps_done for own in self.runners), wanted)
                    job.result()
            except KeyboardInterrupt:
                pass
            finally:
                stop.set()
        self.seconds += time.perf_counter() - started
        self.runners = [runner for runner in self.runners if runner.kept]
        if not self.runners:
            raise KeyboardInterrupt
        show(wanted, wanted)

    def groups(self) -> dict[str, xr.Dataset]:
        """Return the groups that `pm.sample` would; chains that were cut short set the length."""
        while self._waiting:
            self._record()
        timing, datasets = {"sampling_time": self.seconds, "tuning_steps": self.tune}, {}
        for group, stretches in self._stretches.items():
            stretches[:] = [_joined(stretches, axis=1)]
            datasets[group] = self._dataset(stretches[0], ("chain", "draw")).assign_attrs(timing)
        return datasets | {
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


def _joined(parts: list[Draws], axis: int) -> Draws:
    return {name: np.concatenate([part[name] for part in parts], axis) for name in parts[0]}

"""Run chains without `pm.sample`, for a model whose every variable has a step of this package.

`pm.sample` records each draw by itself, which takes longer than drawing it. Here the steps run in
threads, and a free core computes the derived variables, many draws at once.
"""

import threading
import time
from collections.abc import Callable
from concurrent.futures import Future, ThreadPoolExecutor, wait
from typing import Self

import numpy as np
import pymc as pm
import xarray as xr

from pymc_fssm.arrays import Draws
from pymc_fssm.workflow.derivation import Derivation, GraphDerivation, joined
from pymc_fssm.workflow.route import Route
from pymc_fssm.workflow.runners import Runner, make_runners


class Chains:
    """Several chains of one model. A seed gives the same draws whatever `cores` is."""

    def __init__(self, runners: list[Runner], derivation: Derivation, tune: int) -> None:
        self.runners = runners
        self.tune = tune
        self.count = sum(runner.count for runner in runners)
        self.seconds = 0.0
        self._derivation = derivation
        self._recorded = 0
        self._wanted = 0  # draws a chain
        self._variables: Draws = {}
        self._statistics: Draws = {}

    @classmethod
    def of_graph(
        cls, model: pm.Model, route: Route, count: int, tune: int, rng: np.random.Generator
    ) -> Self:
        """Start so many chains of a PyMC model."""
        return cls(make_runners(model, route, count, rng), GraphDerivation(model, count), tune)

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
        draws = min(self._waiting, self._derivation.chunk)
        found = joined([runner.hand_over(draws) for runner in self.runners], axis=0)
        values = {name: found.pop(name) for name in self._derivation.inputs}
        self._append(self._variables, self._derivation.variables(values))
        self._append(self._statistics, found)
        self._recorded += draws

    def _append(self, recorded: Draws, new: Draws) -> None:
        """Write `new` draws after the `recorded` ones, in arrays with room for all to come."""
        done = self._recorded
        for name, draws in new.items():
            chains, count, *shape = draws.shape
            earlier = recorded.get(name, draws[:, :0])
            if earlier.shape[1] < self._wanted:
                recorded[name] = np.empty((chains, self._wanted, *shape), draws.dtype)
                recorded[name][:, :done] = earlier[:, :done]
            recorded[name][:, done : done + count] = draws

    def _record_during(self, sampling: list[Future]) -> None:
        while wait(sampling, timeout=0.02).not_done:
            if self._waiting >= self._derivation.chunk:
                self._record()

    def run(self, draws: int, thin: int, cores: int, show: Callable[[int, int], None]) -> None:
        """Run every chain to so many draws, telling `show` the steps done and wanted.

        An interrupt ends the run early, and is raised only if there are no draws to keep.
        """
        self._wanted = draws
        stop = threading.Event()
        started = time.perf_counter()
        wanted = (self.tune + thin * draws) * self.count
        with ThreadPoolExecutor(cores) as pool:
            try:
                jobs = [
                    pool.submit(self._advance, runner, draws, thin, stop) for runner in self.runners
                ]
                for job in [*jobs, pool.submit(self._record_during, jobs)]:
                    while not wait([job], timeout=0.1).done:
                        show(
                            sum(runner.count * runner.steps_done for runner in self.runners), wanted
                        )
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
        variables, statistics = (
            {name: np.ascontiguousarray(draws[:, : self._recorded]) for name, draws in own.items()}
            for own in (self._variables, self._statistics)
        )
        timing = {"sampling_time": self.seconds, "tuning_steps": self.tune}
        return self._derivation.groups(variables, statistics, timing)

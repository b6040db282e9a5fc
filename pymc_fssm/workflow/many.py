"""Fit many series, in parallel, and pick up where an earlier run stopped."""

import json
import os
import warnings
from collections.abc import Callable, Hashable, Iterator, Mapping
from concurrent.futures import Executor
from concurrent.futures.process import BrokenProcessPool
from contextlib import closing
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any

import numpy as np

from pymc_fssm import __version__
from pymc_fssm._compat import Result
from pymc_fssm.arrays import Json
from pymc_fssm.components.recorder import FORMAT_VERSION
from pymc_fssm.data.errors import ConvergenceWarning, listed, series_label
from pymc_fssm.data.lorenz_data import LorenzData
from pymc_fssm.results.fit_warnings import WARNINGS, stored_warnings
from pymc_fssm.results.storage import load
from pymc_fssm.warning_filters import (
    collected_warnings,
    is_from_package,
    mending_filters,
    warn_again,
)
from pymc_fssm.workflow.folders import (
    digest,
    folder_name,
    key_digest,
    replace_fit,
    saved_attributes,
)
from pymc_fssm.workflow.progress import progress_bar
from pymc_fssm.workflow.single import fit
from pymc_fssm.workflow.workers import Finished, on_executor, on_processes
from pymc_fssm.writing import writable_folder

Summariser = Callable[[Result], object]


class Fits(Mapping[Hashable, Result]):
    """Results by series. Those on disk are loaded anew each time, without any edits of yours.

    Attributes
    ----------
    errors : dict
        For each series that failed, the message.
    problems : dict
        For each series that did not converge, what `fit` said.
    warnings : dict
        For each series whose fit gave other warnings, the list of their texts.
    skipped : list
        The series that an earlier run had finished.
    """

    def __init__(self) -> None:
        self.stored: dict[Hashable, Any] = {}  # a result, its path, or its summary
        self.errors: dict[Hashable, str] = {}
        self.problems: dict[Hashable, str] = {}
        self.warnings: dict[Hashable, list[str]] = {}
        self.skipped: list[Hashable] = []

    def __getitem__(self, key: Hashable) -> Result:
        stored = self.stored[key]
        return load(stored) if isinstance(stored, Path) else stored

    def __iter__(self) -> Iterator[Hashable]:
        return iter(self.stored)

    def __len__(self) -> int:
        return len(self.stored)


def warning_texts(caught: list[warnings.WarningMessage]) -> list[str]:
    """Return, once each, this package's warnings on anything but convergence."""
    texts = [
        str(warning.message)
        for warning in caught
        if is_from_package(warning.filename) and warning.category is not ConvergenceWarning
    ]
    return list(dict.fromkeys(texts))


def _message(error: Exception) -> str:
    return str(error) or type(error).__name__


@dataclass(frozen=True)
class _Outcome:
    """What became of one series."""

    attributes: Mapping = field(default_factory=dict)  # the posterior's
    result: Result | None = None  # unless it was saved
    summary: object = None  # in its place, if the job makes one
    error: str = ""


@dataclass(frozen=True, repr=False)
class _Job:
    """The fit of one series. It is saved at `path`, or reduced by `summarise`, or else returned."""

    data: LorenzData
    options: Json
    fingerprint: str
    path: Path | None
    summarise: Summariser | None

    def __call__(self) -> _Outcome:
        try:
            with collected_warnings() as caught:
                result = fit(self.data, **self.options, cores=1, progressbar=False)
            for warning in caught:
                if not is_from_package(warning.filename):
                    warn_again(warning)
        except Exception as error:  # whatever stops one series must not stop the others
            return _Outcome({WARNINGS: json.dumps(warning_texts(caught))}, error=_message(error))
        attributes = result.posterior.attrs
        if attributes["cut_short"]:
            raise KeyboardInterrupt
        attributes["fingerprint"] = self.fingerprint
        attributes[WARNINGS] = json.dumps(warning_texts(caught))
        if self.summarise is None:
            return _saved(_Outcome(attributes, result), self.path)
        try:
            return _Outcome(attributes, summary=self.summarise(result))
        except Exception as error:
            return _Outcome(attributes, error=_message(error))


def _saved(outcome: _Outcome, path: Path | None) -> _Outcome:
    """Move an outcome's draws to `path`, if it holds any and there is a path."""
    if path is None or outcome.result is None:
        return outcome
    try:
        replace_fit(outcome.result, path)
    except Exception as error:
        return _Outcome(outcome.attributes, error=_message(error))
    return _Outcome(outcome.attributes)


def _run(jobs: dict[Hashable, _Job], executor: Executor | None, workers: int | None) -> Finished:
    """Run the jobs on the executor, or on local processes if there is none or its pool breaks."""
    if executor is None:
        yield from on_processes(jobs, workers)
        return
    pool = executor.get_executor() if hasattr(executor, "get_executor") else executor
    # An executor's workers may not see this disk.
    remote = {key: replace(job, path=None) for key, job in jobs.items()}
    lost = {}
    with closing(on_executor(remote, pool)) as finished:
        for key, answer in finished:
            if isinstance(answer, BrokenProcessPool):
                lost[key] = jobs[key]
            else:
                yield key, answer
    if lost:
        warnings.warn(
            "A worker of the executor died, which breaks its pool. The "
            f"{len(lost)} unfinished series are fitted on new local processes.",
            stacklevel=3,
        )
        yield from on_processes(lost, workers or getattr(pool, "_max_workers", None))


def _record(fits: Fits, key: Hashable, outcome: _Outcome, path: Path | None) -> None:
    if texts := stored_warnings(outcome.attributes):
        fits.warnings[key] = texts
    if outcome.error:
        fits.errors[key] = outcome.error
        return
    fits.stored[key] = path or outcome.summary or outcome.result
    if problem := outcome.attributes.get("convergence_problem"):
        fits.problems[key] = problem


def warn_of(fits: Fits) -> None:
    """Tell the caller of `fit_many` what its series had to say."""
    for key, texts in fits.warnings.items():
        for text in texts:
            warnings.warn(f"{series_label(key)}: {text}", stacklevel=3)
    for key, message in fits.errors.items():
        warnings.warn(f"{series_label(key)} was not fitted: {message}", stacklevel=3)
    if fits.problems:
        names = listed((series_label(key) for key in fits.problems), 10)
        warnings.warn(f"Not converged: {names}. Try more draws.", ConvergenceWarning, stacklevel=3)


def fit_many(
    datasets: Mapping[Hashable, LorenzData],
    *,
    out: str | os.PathLike[str] | None = None,
    executor: Executor | None = None,
    workers: int | None = None,
    random_seed: int | None = None,
    progressbar: bool = True,
    series_options: Mapping[Hashable, Json] | None = None,
    **options: object,
) -> Fits:
    """Fit each series by itself. One that fails is reported, and the rest go on.

    Parameters
    ----------
    datasets : dict of LorenzData
        As `read_shares` returns with `by`.
    out : path, optional
        Save each result there when it is done, as ``<series>-<digest>/fit.nc``. A rerun skips
        those whose data, options and seed are unchanged, and whose file is whole.
    executor : concurrent.futures.Executor, optional
        Or a Dask client. By default, `workers` local processes.
    workers : int, optional
        By default one for each core that this process may use; at most 61 on Windows. If one is
        killed, its series is reported in `errors`.
    random_seed : int, optional
        Each series derives its seed from this and its key, whatever the workers.
    progressbar : bool
    series_options : dict of dicts, optional
        Options for single series, such as their sample sizes.
    **options
        Passed to `fit`.

    Returns
    -------
    Fits
        A mapping from series to result, with `errors`, `problems`, `warnings` and `skipped`.
    """
    fits = fit_each(
        datasets, options, series_options, random_seed, progressbar, out, executor, workers
    )
    warn_of(fits)
    return fits


def fit_each(
    datasets: Mapping[Hashable, LorenzData], options: Json,
    series_options: Mapping[Hashable, Json] | None, random_seed: int | None, progressbar: bool,
    out: str | os.PathLike[str] | None = None, executor: Executor | None = None,
    workers: int | None = None, summarisers: Mapping[Hashable, Summariser] | None = None,
) -> Fits:  # fmt: skip
    """Do as `fit_many` does, without its warnings.

    A series that has one of the `summarisers` is reduced by it in its worker, and only that is
    kept.
    """
    cores = options.pop("cores", None)
    workers = workers or (cores if isinstance(cores, int) else None)
    if workers is not None and workers < 0:
        raise ValueError(f"workers must be at least 1, not {workers}.")
    folder = None if out is None else writable_folder(out)
    fits = Fits()
    jobs: dict[Hashable, _Job] = {}

    entropy = np.random.SeedSequence(random_seed).entropy
    for key, data in datasets.items():
        chosen = options | (series_options or {}).get(key, {})
        described = [__version__, FORMAT_VERSION, data, sorted(chosen.items()), random_seed]
        fingerprint = digest(described)
        # Even without a seed each series gets its own, or Dask would run equal ones only once.
        chosen.setdefault("random_seed", [entropy, int(key_digest(key), 16)])
        path = folder / folder_name(key) / "fit.nc" if folder else None
        earlier = saved_attributes(path) if path else {}
        if earlier is None:
            warnings.warn(f"{path} is damaged, so its series is fitted again.", stacklevel=2)
        if earlier and earlier.get("fingerprint") == fingerprint:
            _record(fits, key, _Outcome(earlier), path)
            fits.skipped.append(key)
        else:
            jobs[key] = _Job(data, chosen, fingerprint, path, (summarisers or {}).get(key))

    with (
        mending_filters(),
        progress_bar("Fitting", progressbar) as show,
        closing(_run(jobs, executor, workers)) as finished,
    ):
        for done, (key, answer) in enumerate(finished, 1):
            outcome = _Outcome(error=_message(answer)) if isinstance(answer, Exception) else answer
            _record(fits, key, _saved(outcome, jobs[key].path), jobs[key].path)
            show(done, len(jobs))

    fits.stored = {key: fits.stored[key] for key in datasets if key in fits.stored}
    fits.warnings = {key: fits.warnings[key] for key in datasets if key in fits.warnings}
    return fits

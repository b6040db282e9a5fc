"""Fit many series, in parallel, and pick up where an earlier run stopped."""

import hashlib
import json
import multiprocessing
import os
import re
import threading
import time
import warnings
from collections.abc import Generator, Hashable, Iterator, Mapping
from concurrent.futures import FIRST_COMPLETED, Executor, Future, ProcessPoolExecutor, wait
from contextlib import closing
from dataclasses import is_dataclass
from itertools import islice
from pathlib import Path

import numpy as np
import xarray as xr

from pymc_fssm import __version__
from pymc_fssm._compat import Result, from_groups, groups
from pymc_fssm.arrays import Json
from pymc_fssm.components.recorder import FORMAT_VERSION
from pymc_fssm.data.alignment import as_pandas
from pymc_fssm.data.errors import listed, series_label
from pymc_fssm.data.lorenz_data import LorenzData
from pymc_fssm.results.storage import load, save
from pymc_fssm.workflow.progress import progress_bar
from pymc_fssm.workflow.single import ConvergenceWarning, fit
from pymc_fssm.writing import writable_folder

# What the command writes beside a fit. They go when the fit is replaced, since they describe it.
DESCRIBING_FILES = ("report.html", "measures.csv")
_REMOTE_JOBS = 64  # under way on another executor; this bounds the results that wait in memory


class Fits(Mapping[Hashable, Result]):
    """Results by series. Those on disk are loaded each time they are asked for.

    Attributes
    ----------
    errors : dict
        For each series that failed, the message.
    problems : dict
        For each series that did not converge, what `fit` said.
    skipped : list
        The series that an earlier run had finished.
    """

    def __init__(self) -> None:
        self.stored: dict[Hashable, Result | Path] = {}
        self.errors: dict[Hashable, str] = {}
        self.problems: dict[Hashable, str] = {}
        self.skipped: list[Hashable] = []

    def __getitem__(self, key: Hashable) -> Result:
        stored = self.stored[key]
        return load(stored) if isinstance(stored, Path) else stored

    def __iter__(self) -> Iterator[Hashable]:
        return iter(self.stored)

    def __len__(self) -> int:
        return len(self.stored)


def _plain(item: object) -> object:
    """Write out in full whatever may stand in a table or an option; `repr` would abridge it."""
    if is_dataclass(item) and not isinstance(item, type):
        return vars(item)
    if (labelled := as_pandas(item)) is not None:
        return labelled.to_csv(float_format="%.17g")
    return np.asarray(item).tolist() if hasattr(item, "__array__") and np.ndim(item) else repr(item)


def _digest(value: object) -> str:
    return hashlib.sha256(json.dumps(value, default=_plain).encode()).hexdigest()


def folder_name(key: Hashable) -> str:
    """Name a series' folder: safe on any system, and distinct even where case is ignored."""
    readable = re.sub(r"\W+", "_", series_label(key)).strip("_")[:40]
    return f"{readable or 'series'}-{_digest(repr(key))[:8]}"


def _attributes(path: Path) -> dict:
    """Read a saved posterior's attributes; none if the file is absent or damaged."""
    try:
        with xr.open_dataset(path, group="posterior", engine="h5netcdf") as posterior:
            return posterior.attrs
    except (OSError, ValueError, KeyError):
        return {}


def _fit_one(
    data: LorenzData, options: Json, fingerprint: str, path: Path | None
) -> "dict[str, xr.Dataset] | dict[Hashable, object]":
    """Return a result's groups; or save it at `path`, and return its attributes."""
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", ConvergenceWarning)  # it travels in the result
        parts = groups(fit(data, **options, cores=1, progressbar=False))
    parts["posterior"].attrs["fingerprint"] = fingerprint
    if parts["posterior"].attrs["cut_short"]:
        raise KeyboardInterrupt
    if path is None:
        return parts
    replace_fit(from_groups(parts), path)
    return parts["posterior"].attrs


def replace_fit(result: Result, path: Path) -> None:
    """Save a fit, and remove the files that described the one before it."""
    save(result, path)
    for name in DESCRIBING_FILES:
        path.with_name(name).unlink(missing_ok=True)


def _follow_parent() -> None:
    """Make a worker end when the process that started it does, however that ends."""

    def watch() -> None:
        parent = multiprocessing.parent_process()
        # A forked sibling may hold the pipe that `join` waits on, so the parent's id is watched.
        while parent and parent.is_alive() and os.getppid() == first:
            time.sleep(0.3)
        os._exit(1)

    first = os.getppid()
    threading.Thread(target=watch, daemon=True).start()


def _finished(
    pool: Executor, jobs: dict[Hashable, tuple], room: int
) -> Generator[tuple[Hashable, Future], None, None]:
    """Yield each job's future when it is done, with at most `room` of them under way or unread."""
    waiting, running = iter(jobs.items()), dict[Future, Hashable]()
    try:
        while True:
            for key, job in islice(waiting, room - len(running)):
                running[pool.submit(_fit_one, *job)] = key
            if not running:
                return
            for future in wait(running, return_when=FIRST_COMPLETED).done:
                yield running.pop(future), future
    finally:
        for future in running:
            future.cancel()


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
        Save each result there when it is done, as ``<series>/fit.nc``. A rerun skips those
        whose data, options and seed are unchanged.
    executor : concurrent.futures.Executor, optional
        Or a Dask client. By default, `workers` local processes: one for each core.
    workers : int, optional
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
        A mapping from series to result, with `errors`, `problems` and `skipped`.
    """
    folder = None if out is None else writable_folder(out)
    cores = options.pop("cores", None)
    workers = workers or (cores if isinstance(cores, int) else None)
    fits, jobs, paths = Fits(), {}, {}

    def record(key: Hashable, stored: Result | Path, attributes: Mapping) -> None:
        fits.stored[key] = stored
        if attributes.get("convergence_problem"):
            fits.problems[key] = attributes["convergence_problem"]

    entropy = np.random.SeedSequence(random_seed).entropy
    for key, data in datasets.items():
        own = options | (series_options or {}).get(key, {})
        path = paths[key] = folder / folder_name(key) / "fit.nc" if folder else None
        fingerprint = _digest([__version__, FORMAT_VERSION, data, sorted(own.items()), random_seed])
        # Even without a seed each series gets its own, or Dask would run equal ones only once.
        own.setdefault("random_seed", [entropy, int(_digest(repr(key))[:8], 16)])
        if path and (earlier := _attributes(path)).get("fingerprint") == fingerprint:
            record(key, path, earlier)
            fits.skipped.append(key)
        else:
            # Another executor's workers may not see this disk.
            jobs[key] = data, own, fingerprint, None if executor else path

    count = min(workers or os.cpu_count() or 1, len(jobs) or 1)
    pool = executor or ProcessPoolExecutor(count, initializer=_follow_parent)
    pool = pool.get_executor() if hasattr(pool, "get_executor") else pool
    room, done = _REMOTE_JOBS if executor else 2 * count, 0
    try:
        with (
            progress_bar("Fitting", progressbar) as show,
            closing(_finished(pool, jobs, room)) as finished,
        ):
            for done, (key, future) in enumerate(finished, 1):
                try:
                    found, path = future.result(), paths[key]
                    if path and executor:
                        replace_fit(from_groups(found), path)
                    attributes = found if path and not executor else found["posterior"].attrs
                    record(key, path or from_groups(found), attributes)
                except Exception as error:  # whatever stops one series must not stop the others
                    fits.errors[key] = str(error) or type(error).__name__
                show(done, len(jobs))
    finally:
        if executor is None:
            pool.shutdown(wait=done == len(jobs), cancel_futures=True)

    fits.stored = {key: fits.stored[key] for key in datasets if key in fits.stored}
    for key, message in fits.errors.items():
        warnings.warn(f"{series_label(key)} was not fitted: {message}", stacklevel=2)
    if fits.problems:
        names = listed((series_label(key) for key in fits.problems), 10)
        warnings.warn(f"Not converged: {names}. Try more draws.", ConvergenceWarning, stacklevel=2)
    return fits

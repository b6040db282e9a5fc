"""Fit many series, in parallel, and pick up where an earlier run stopped."""

import hashlib
import json
import os
import re
import warnings
from collections.abc import Hashable, Iterator, Mapping
from concurrent.futures import Executor, ProcessPoolExecutor, as_completed
from dataclasses import asdict, is_dataclass
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr
from rich.console import Console
from rich.progress import track

from pymc_fssm._compat import Result, from_groups, groups
from pymc_fssm.data.errors import listed, series_label
from pymc_fssm.data.lorenz_data import LorenzData
from pymc_fssm.results.storage import load, save
from pymc_fssm.workflow.single import ConvergenceWarning, fit
from pymc_fssm.writing import writable_folder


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


def _digest(value: Any) -> str:
    def plain(item: Any) -> Any:
        if is_dataclass(item) and not isinstance(item, type):
            return asdict(item)
        if isinstance(item, pd.DataFrame | pd.Series):
            return item.to_csv()
        return item.tolist() if isinstance(item, np.ndarray) else repr(item)

    return hashlib.sha256(json.dumps(value, default=plain, sort_keys=True).encode()).hexdigest()


def folder_name(key: Hashable) -> str:
    """Name a series' folder: safe on any system, and distinct even where case is ignored."""
    readable = re.sub(r"\W+", "_", series_label(key)).strip("_")[:40]
    return f"{readable or 'series'}-{_digest(repr(key))[:8]}"


def _attributes(path: Path) -> dict[Hashable, Any]:
    """Read a saved posterior's attributes; none if the file is absent or damaged."""
    try:
        with xr.open_dataset(path, group="posterior", engine="h5netcdf") as posterior:
            return posterior.attrs
    except (OSError, ValueError, KeyError):
        return {}


def _fit_one(data: LorenzData, options: dict[str, Any]) -> dict[str, xr.Dataset]:
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", ConvergenceWarning)  # it travels in the result
        return groups(fit(data, **options, cores=1, progressbar=False))


def fit_many(
    datasets: Mapping[Hashable, LorenzData],
    *,
    out: str | os.PathLike[str] | None = None,
    executor: Executor | None = None,
    workers: int | None = None,
    random_seed: int | None = None,
    progressbar: bool = True,
    series_options: Mapping[Hashable, dict[str, Any]] | None = None,
    **options: Any,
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
    workers = workers or options.get("cores")
    options.pop("cores", None)
    fits, jobs = Fits(), {}

    def record(key: Hashable, stored: Result | Path, attributes: Mapping[Hashable, Any]) -> None:
        fits.stored[key] = stored
        if attributes.get("convergence_problem"):
            fits.problems[key] = attributes["convergence_problem"]

    for key, data in datasets.items():
        own = options | (series_options or {}).get(key, {})
        if random_seed is not None:
            own["random_seed"] = [random_seed, int(_digest(repr(key))[:8], 16)]
        path = folder / folder_name(key) / "fit.nc" if folder else None
        fingerprint, earlier = _digest([data, own]), _attributes(path) if path else {}
        if path and earlier.get("fingerprint") == fingerprint:
            record(key, path, earlier)
            fits.skipped.append(key)
        else:
            jobs[key] = own, path, fingerprint

    pool = executor or ProcessPoolExecutor(min(workers or os.cpu_count() or 1, len(jobs) or 1))
    pool = pool.get_executor() if hasattr(pool, "get_executor") else pool
    futures = {pool.submit(_fit_one, datasets[key], job[0]): key for key, job in jobs.items()}
    try:
        finished = as_completed(futures)
        for future in track(
            finished, "Fitting", len(jobs), console=Console(stderr=True), disable=not progressbar
        ):
            key = futures.pop(future)
            try:
                parts, (_, path, fingerprint) = future.result(), jobs[key]
                parts["posterior"].attrs["fingerprint"] = fingerprint
                result = from_groups(parts)
                record(key, save(result, path) if path else result, parts["posterior"].attrs)
            except Exception as error:  # whatever stops one series must not stop the others
                fits.errors[key] = str(error) or type(error).__name__
    finally:
        for future in futures:
            future.cancel()
        if executor is None:
            pool.shutdown(wait=not futures)

    fits.stored = {key: fits.stored[key] for key in datasets if key in fits.stored}
    for key, message in fits.errors.items():
        warnings.warn(f"{series_label(key)} was not fitted: {message}", stacklevel=2)
    if fits.problems:
        names = listed((series_label(key) for key in fits.problems), 10)
        warnings.warn(f"Not converged: {names}. Try more draws.", ConvergenceWarning, stacklevel=2)
    return fits

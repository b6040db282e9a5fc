"""Results on disk: plain netCDF, one group for each of ArviZ's."""

import json
import os
from pathlib import Path

import numpy as np
import xarray as xr

from pymc_fssm._compat import Result, from_groups, groups
from pymc_fssm.data.errors import DataError
from pymc_fssm.results.view import prefixes
from pymc_fssm.writing import atomic, writable_folder


def _storable(dataset: xr.Dataset) -> xr.Dataset:
    """Turn what netCDF cannot hold, such as a sampler's settings and messages, into text."""
    plain = (str, int, float, np.number, np.ndarray)
    stored = dataset.copy()
    stored.attrs = {
        key: value
        if isinstance(value, plain) and not isinstance(value, bool)
        else json.dumps(value, default=str)
        for key, value in dataset.attrs.items()
    }
    for name, variable in dataset.data_vars.items():
        if variable.dtype == object:
            stored[name] = variable.astype(str)
    return stored.drop_encoding()


def save(result: Result, path: str | os.PathLike[str]) -> Path:
    """Write a result as netCDF. An existing file is replaced only by a complete one.

    Parameters
    ----------
    result : DataTree or InferenceData
        From `pm.sample`, `fit`, `load` or `forecast`.
    path : path
        Usually ending in ".nc".

    Returns
    -------
    Path
    """
    datasets = groups(result)
    prefixes(datasets)
    writable_folder(Path(path).parent)
    tree = xr.DataTree.from_dict({name: _storable(group) for name, group in datasets.items()})
    with atomic(path) as temporary:
        tree.to_netcdf(temporary, engine="h5netcdf")
    return Path(path)


def load(path: str | os.PathLike[str]) -> Result:
    """Read a result that `save` wrote, under either PyMC, wholly into memory.

    Parameters
    ----------
    path : path

    Returns
    -------
    DataTree on PyMC 6, InferenceData on PyMC 5
    """
    if not Path(path).is_file():
        raise FileNotFoundError(f"There is no file {path}.")
    try:
        with xr.open_datatree(Path(path), engine="h5netcdf") as tree:
            datasets = groups(tree.load())
    except (OSError, ValueError) as error:
        raise DataError(f"{path} is not a saved result, or is damaged: {error}") from None
    prefixes(datasets)
    return from_groups(datasets)

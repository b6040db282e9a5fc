"""Results on disk: plain netCDF, one group for each of ArviZ's, and then a checksum."""

import io
import json
import os
from pathlib import Path

import h5netcdf
import numpy as np
import xarray as xr

from pymc_fssm._compat import Result, from_groups, groups
from pymc_fssm.data.calendar import label_array
from pymc_fssm.data.errors import DataError
from pymc_fssm.results import checksum
from pymc_fssm.results.rounding import compact_encoding
from pymc_fssm.results.view import prefixes
from pymc_fssm.writing import writable_folder, write_bytes

# The attribute that marks dates stored as ISO text. Unless cftime is installed, xarray and ArviZ
# refuse a whole file for one date outside the years 1677 to 2262.
_DATES_AS_TEXT = "iso_dates"


def _has_far_dates(variable: xr.Variable) -> bool:
    if not isinstance(variable.dtype, np.dtype) or variable.dtype.kind != "M":
        return False
    dates = variable.to_numpy().ravel()
    return label_array(list(dates[~np.isnat(dates)])).dtype == "datetime64[us]"


def _with_dates(dataset: xr.Dataset) -> xr.Dataset:
    """Read the dates that were stored as text."""
    restored = dataset.copy()
    for name, variable in dataset.variables.items():
        if _DATES_AS_TEXT in variable.attrs:
            attributes = dict(variable.attrs)
            del attributes[_DATES_AS_TEXT]
            dates = variable.to_numpy().astype(str).astype("datetime64[us]")
            restored[name] = variable.dims, dates, attributes
    return restored


def _is_foreign(variable: xr.Variable) -> bool:
    """Say whether netCDF cannot hold these values, such as pandas's periods or Python's objects."""
    return not isinstance(variable.dtype, np.dtype) or variable.dtype.kind in "O"


def _storable(dataset: xr.Dataset) -> xr.Dataset:
    """Turn what netCDF cannot hold, such as a sampler's settings and messages, into text."""
    plain = (str, int, float, np.number, np.ndarray)
    stacked = [
        dim for dim, index in dataset.indexes.items() if dim in dataset.dims and index.nlevels > 1
    ]
    stored = dataset.reset_index(stacked).drop_encoding()
    stored.attrs = {
        key: value
        if isinstance(value, plain) and not isinstance(value, bool)
        else json.dumps(value, default=str)
        for key, value in dataset.attrs.items()
    }
    for name, variable in list(stored.variables.items()):
        if _has_far_dates(variable):
            texts = np.datetime_as_string(variable.to_numpy(), unit="auto")
            stored[name] = variable.dims, texts, variable.attrs | {_DATES_AS_TEXT: 1}
        elif _is_foreign(variable):
            texts = np.array(
                [str(value) for value in np.asarray(variable.to_numpy(), object).flat], str
            )
            stored[name] = variable.dims, texts.reshape(variable.shape)
        else:
            variable.encoding = compact_encoding(variable)
    return stored


def save(result: Result, path: str | os.PathLike[str]) -> Path:
    """Write a result as netCDF, with a checksum. Only a complete file replaces an existing one.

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
    # HDF5 crashes the process if a write fails, so it writes to memory and Python to the disk.
    image = io.BytesIO()
    with h5netcdf.File(image, "w") as file:
        for name, group in datasets.items():
            # Not `to_netcdf`, which beside a Dask client asks the cluster for a lock, and fails.
            _storable(group).dump_to_store(xr.backends.H5NetCDFStore(file.create_group(name)))
    image.seek(0, io.SEEK_END)
    image.write(checksum.trailer(image.getvalue()))
    write_bytes(Path(path), image.getvalue())
    return Path(path)


def load(path: str | os.PathLike[str]) -> Result:
    """Read a result that `save` wrote, under either PyMC, wholly into memory.

    Parameters
    ----------
    path : path

    Returns
    -------
    DataTree on PyMC 6, InferenceData on PyMC 5

    Raises
    ------
    DataError
        If the file is damaged, or is no result. A file without a checksum, as one that xarray or
        ArviZ has written to, is refused only where it cannot be read.
    """
    if not Path(path).is_file():
        raise FileNotFoundError(f"There is no file {path}.")
    try:
        if checksum.is_damaged(Path(path)):
            raise ValueError("it does not agree with its checksum")
        with xr.open_datatree(Path(path), engine="h5netcdf") as tree:
            datasets = {name: _with_dates(group) for name, group in groups(tree.load()).items()}
    except MemoryError:
        raise
    except Exception as error:  # h5py has an exception of nearly every class for damage
        raise DataError(
            f"{path} is not a saved result, or is damaged: {error}. Restore it from a copy, or "
            "fit again."
        ) from None
    try:
        prefixes(datasets)
    except ValueError as error:
        raise DataError(f"{path}: {error}") from None
    return from_groups(datasets)

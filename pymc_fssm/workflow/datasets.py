"""Arrays of draws as the labelled groups that `pm.sample` would return."""

from collections.abc import Mapping, Sequence
from datetime import UTC, datetime
from functools import lru_cache

import numpy as np
import pymc as pm
import xarray as xr

from pymc_fssm.components.fitted import Variables

Groups = dict[str, xr.Dataset]


@lru_cache(64)  # groups share their dimensions, and so do tables of one shape
def _index_from_bytes(dim: str, dtype: np.dtype, contents: bytes) -> xr.Coordinates:
    return xr.Coordinates({dim: np.frombuffer(contents, dtype)})  # read-only, as it is shared


def _index(dim: str, labels: Sequence) -> xr.Coordinates:
    is_numbered = isinstance(labels, range) and labels == range(len(labels))
    values = np.arange(len(labels)) if is_numbered else np.array(labels)
    if values.dtype.hasobject or values.ndim != 1:
        return xr.Coordinates({dim: values})
    return _index_from_bytes(dim, values.dtype, values.tobytes())


def labelled(variables: Variables, labels: Mapping[str, Sequence]) -> xr.Dataset:
    """Make a group of `variables`. Dimensions without `labels` are numbered."""
    sizes: dict[str, int] = {}
    for dims, values in variables.values():
        sizes.update(zip(dims, np.shape(values), strict=True))
    coordinates: dict = {}
    indexes: dict = {}
    for dim, size in sizes.items():
        index = _index(dim, labels.get(dim, range(size)))
        coordinates |= index.variables
        indexes |= index.xindexes
    attributes = {
        "created_at": datetime.now(UTC).isoformat(),
        "inference_library": "pymc",
        "inference_library_version": pm.__version__,
    }
    return xr.Dataset(variables, xr.Coordinates(coordinates, indexes), attributes)

"""Arrays of draws as the labelled groups that `pm.sample` would return."""

from collections.abc import Mapping, Sequence
from datetime import UTC, datetime
from functools import lru_cache

import numpy as np
import pymc as pm
import xarray as xr

from pymc_fssm.components.fitted import Variables

Groups = dict[str, xr.Dataset]


@lru_cache(64)
def _numbered(dim: str, size: int) -> xr.Coordinates:
    return xr.Coordinates({dim: np.arange(size)})


def labelled(variables: Variables, labels: Mapping[str, Sequence]) -> xr.Dataset:
    """Make a group of `variables`. Dimensions without `labels` are numbered."""
    sizes: dict[str, int] = {}
    for dims, values in variables.values():
        sizes.update(zip(dims, np.shape(values), strict=True))
    coordinates: dict = {}
    indexes: dict = {}
    for dim, size in sizes.items():
        own = labels.get(dim, range(size))
        is_numbered = isinstance(own, range) and own == range(size)
        index = _numbered(dim, size) if is_numbered else xr.Coordinates({dim: np.array(own)})
        coordinates |= index.variables
        indexes |= index.xindexes
    attributes = {
        "created_at": datetime.now(UTC).isoformat(),
        "inference_library": "pymc",
        "inference_library_version": pm.__version__,
    }
    return xr.Dataset(variables, xr.Coordinates(coordinates, indexes), attributes)

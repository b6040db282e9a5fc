"""Draws with fewer digits, whose files are a third of the size.

The last digits of a draw are noise, far below its Monte Carlo error, and they do not compress.
"""

import numpy as np
import xarray as xr

from pymc_fssm.arrays import Json
from pymc_fssm.steps.block import NORMALS

SINGLE_BITS = 24  # of a single-precision number: seven digits
# The departures and shapes move a curve by so little that five of their digits give seven of its.
NORMAL_BITS = 16
_SMALL_BYTES = 40_000
_CHUNK_BYTES = 500_000


def rounded(dataset: xr.Dataset) -> xr.Dataset:
    """Round a group's arrays of draws. They stay double-precision numbers."""
    changed = {}
    for name, variable in dataset.data_vars.items():
        if "draw" in variable.dims and variable.dtype == float and variable.ndim > 2:
            bits = NORMAL_BITS if str(name).endswith(NORMALS) else SINGLE_BITS
            fraction, exponent = np.frexp(variable.to_numpy())
            values = np.ldexp(np.rint(fraction * 2**bits), exponent - bits)
            changed[name] = variable.copy(data=values)
    return dataset.assign(changed)


def compact_encoding(variable: xr.Variable) -> Json:
    """Say how netCDF should store a variable, without loss: compressed, if it was rounded."""
    if variable.nbytes < _SMALL_BYTES or variable.ndim < 3 or variable.dtype != float:
        return {}
    if (np.frexp(variable.to_numpy()[0, 0])[0] * 2**SINGLE_BITS % 1 > 0).any():
        return {}
    chains, draws, *rest = variable.shape
    length = min(max(_CHUNK_BYTES * chains * draws // variable.nbytes, 1), draws)
    return {"zlib": True, "complevel": 1, "shuffle": True, "chunksizes": (1, length, *rest)}

"""Draws with fewer digits, whose files are a third of the size.

The last digits of a draw are noise, far below its Monte Carlo error, and they do not compress.
"""

from collections.abc import Iterable

import numpy as np
import xarray as xr

from pymc_fssm.arrays import Array, Json
from pymc_fssm.steps.block import NORMALS

_DOUBLE_BITS = 53
SINGLE_BITS = 24  # of a single-precision number: seven digits
# The departures and shapes move a curve by so little that five of their digits give seven of its.
NORMAL_BITS = 16
_SMALL_BYTES = 40_000
_CHUNK_BYTES = 500_000


def round_draws(datasets: Iterable[xr.Dataset]) -> None:
    """Round the groups' arrays of draws, in place. They stay double-precision numbers."""
    for dataset in datasets:
        for name, variable in dataset.variables.items():
            if "draw" in variable.dims and variable.dtype == float and variable.ndim > 2:
                bits = NORMAL_BITS if str(name).endswith(NORMALS) else SINGLE_BITS
                variable.data = _keep_bits(variable.to_numpy(), bits)


def _keep_bits(values: Array, bits: int) -> Array:
    """Round the significand to so many `bits`. A carry goes on into the exponent, as it should."""
    unit = 1 << (_DOUBLE_BITS - bits)
    whole = values.view(np.int64) + unit // 2
    whole &= -unit
    return whole.view(float)


def compact_encoding(variable: xr.Variable) -> Json:
    """Say how netCDF should store a variable, without loss: compressed, if it was rounded."""
    if variable.nbytes < _SMALL_BYTES or variable.ndim < 3 or variable.dtype != float:
        return {}
    if (np.frexp(variable.to_numpy()[0, 0])[0] * 2**SINGLE_BITS % 1 > 0).any():
        return {}
    chains, draws, *rest = variable.shape
    length = min(max(_CHUNK_BYTES * chains * draws // variable.nbytes, 1), draws)
    return {"zlib": True, "complevel": 1, "shuffle": True, "chunksizes": (1, length, *rest)}

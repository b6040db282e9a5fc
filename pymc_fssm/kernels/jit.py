"""How the kernels are compiled. All use of numba's private interface is in this file."""

import hashlib
import re
import warnings
from collections.abc import Callable
from functools import cache
from pathlib import Path
from typing import Any, TypeVar, cast

import numba
import numpy as np
from numba.core import cgutils, types
from numba.extending import lower_builtin, overload, type_callable

from pymc_fssm.arrays import Array

# A length carried as a tuple of that many zeros. The length is then part of the type, so
# loops over it unroll; each length is compiled once and cached.
Size = tuple[int, ...]

Function = TypeVar("Function", bound=Callable[..., Any])

# No fastmath: proposals that overflow must compare false, and freshly compiled code must round
# exactly as the cached copy does, or a seed would give other draws on its first run.
_OPTIONS = {"error_model": "numpy"}


@cache
def source_digest(path: Path) -> str:
    """Hash a file of kernels, with every file beside it that it imports, however indirectly."""
    source = path.read_bytes()
    imported = re.findall(rb"^from pymc_fssm\.kernels\.(\w+) import", source, re.MULTILINE)
    others = [source_digest(path.with_name(f"{name.decode()}.py")) for name in imported]
    return hashlib.sha256(source + "".join(others).encode()).hexdigest()[:12]


def kernel(function: Function) -> Function:
    """Compile an entry point and cache it on disk."""
    # numba watches only the entry point's own file, but names the cache after the function.
    function.__qualname__ += "_" + source_digest(Path(function.__code__.co_filename))
    try:
        compiled = numba.njit(cache=True, nogil=True, **_OPTIONS)(function)
    except RuntimeError:
        warnings.warn(
            "No folder can keep the compiled sampler, so every run compiles it again. Set "
            "NUMBA_CACHE_DIR to a folder that can be written.",
            stacklevel=1,
        )
        compiled = numba.njit(nogil=True, **_OPTIONS)(function)
    return cast(Function, compiled)


def routine(function: Function, inline: bool = False) -> Function:
    """Let kernels call a function that allocates nothing; Python still runs it as written.

    Leaving out the Python wrapper and the reference counting halves the time to compile.
    """
    options = {**_OPTIONS, "_nrt": False, "no_cfunc_wrapper": True, "forceinline": inline}
    overload(function, jit_options=options, strict=False)(lambda *args: function)
    return function


def inlined(function: Function) -> Function:
    """Make a routine that is always merged into its caller."""
    return routine(function, inline=True)


def scratch(size: Size) -> Array:
    """Return an uninitialised (D + 1, D + 1) work array.

    Compiled, it is on the caller's stack, where the optimiser can keep it in registers.
    """
    return np.empty((len(size) + 1, len(size) + 1))


@type_callable(scratch)
def _type_scratch(context: Any) -> Any:
    return lambda size: types.Array(types.float64, 2, "C")


@lower_builtin(scratch, types.BaseTuple)
def _lower_scratch(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
    side = len(signature.args[0]) + 1
    data = cgutils.alloca_once(builder, context.get_value_type(types.float64), side * side)
    array = context.make_array(signature.return_type)(context, builder)
    width, row, item = (context.get_constant(types.intp, n) for n in (side, 8 * side, 8))
    layout = {"shape": (width, width), "strides": (row, item), "itemsize": item}
    context.populate_array(array, data=data, meminfo=None, **layout)
    return array._getvalue()

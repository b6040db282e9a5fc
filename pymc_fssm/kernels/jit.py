"""How the kernels are compiled."""

from collections.abc import Callable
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


def kernel(function: Function) -> Function:
    """Compile an entry point and cache it on disk."""
    return cast(Function, numba.njit(cache=True, **_OPTIONS)(function))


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

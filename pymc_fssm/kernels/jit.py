"""How the kernels are compiled.

A *kernel* is called from Python and cached on disk. A *routine* is called from kernels, and Python
runs it as it is written, so tests can hold it to dense algebra.
"""

import hashlib
import re
import warnings
from collections.abc import Callable
from functools import cache
from pathlib import Path
from typing import Any, TypeVar, cast

import numba
import numpy as np
from numba import types
from numba.extending import intrinsic, overload, register_jitable

from pymc_fssm.arrays import Array
from pymc_fssm.kernels.cache import protect_cache

# A length carried as a tuple of that many zeros. The length is then part of the type, so
# loops over it unroll; each length is compiled once and cached.
Size = tuple[int, ...]

Function = TypeVar("Function", bound=Callable[..., Any])

# Every call is merged into its caller. A function that stayed apart would have two copies, rounded
# differently, and a seed's draws would depend on whether the kernel came from the cache.
_OPTIONS = {"error_model": "numpy", "forceinline": True, "no_cfunc_wrapper": True}
_KERNEL_OPTIONS = _OPTIONS | {"nogil": True}
# No fast math, but for fusing a product with a sum: proposals that overflow must compare false.
_ROUTINE_OPTIONS = _OPTIONS | {"fastmath": {"contract"}}


@cache
def source_digest(path: Path) -> str:
    """Hash a file of kernels, with every file beside it that it imports, however indirectly."""
    source = path.read_bytes()
    imported = re.findall(rb"^from pymc_fssm\.kernels\.(\w+) import", source, re.MULTILINE)
    others = [source_digest(path.with_name(f"{name.decode()}.py")) for name in imported]
    return hashlib.sha256(source + "".join(others).encode()).hexdigest()[:12]


def kernel(function: Function) -> Function:
    """Compile an entry point and cache it on disk."""
    # numba watches only the entry point's file, but names the cache after the function.
    function.__qualname__ += "_" + source_digest(Path(function.__code__.co_filename))
    try:
        compiled = numba.njit(cache=True, **_KERNEL_OPTIONS)(function)
    except RuntimeError:
        warnings.warn(
            "No folder can keep the compiled sampler, so every run compiles it again. Set "
            "NUMBA_CACHE_DIR to a folder that can be written.",
            stacklevel=1,
        )
        compiled = numba.njit(**_KERNEL_OPTIONS)(function)
    else:
        protect_cache(compiled)
    return cast(Function, compiled)


def routine(function: Function) -> Function:
    """Let kernels call a function that allocates nothing, and so need count no references."""
    return register_jitable(_nrt=False, **_ROUTINE_OPTIONS)(function)


def allocating(function: Function) -> Function:
    """Let kernels call a function that returns new arrays."""
    return register_jitable(_nrt=True, **_ROUTINE_OPTIONS)(function)


def scratch(size: Size, like: Array) -> Array:
    """Return an uninitialised (D + 1, D + 1) work array, with the dtype of `like`.

    Compiled, it is on the caller's stack, where the optimiser can keep it in registers.
    """
    return np.empty((len(size) + 1, len(size) + 1))


@intrinsic
def _on_stack(typing: Any, size: Any, like: Any) -> Any:
    """Return a pointer to room for `scratch`."""

    def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        with builder.goto_entry_block():
            return builder.alloca(context.get_data_type(like.dtype), (len(size) + 1) ** 2)

    return types.CPointer(like.dtype)(size, like), emit


@allocating
def _as_matrix(pointer: Any, side: int) -> Array:
    """Do as `carray` does, which a routine may not call itself."""
    return numba.carray(pointer, (side, side))


# It must be inlined, or the room would be given back before the caller used it.
@overload(scratch, inline="always", jit_options={"_nrt": True})
def _compiled_scratch(size: Size, like: Array) -> Callable[[Size, Array], Array]:
    side = len(size) + 1

    def implementation(size: Size, like: Array) -> Array:
        return _as_matrix(_on_stack(size, like), side)

    return implementation

"""How the kernels are compiled. All use of numba's private interface is in this file."""

import hashlib
import inspect
import re
import warnings
from collections.abc import Callable
from functools import cache, partial
from pathlib import Path
from typing import Any, TypeVar, cast

import numba
import numpy as np
from llvmlite import ir
from numba.core import cgutils, compiler, registry, typeconv, types
from numba.extending import lower_builtin, type_callable

from pymc_fssm.arrays import Array
from pymc_fssm.kernels.cache import protect_cache

# A length carried as a tuple of that many zeros. The length is then part of the type, so
# loops over it unroll; each length is compiled once and cached.
Size = tuple[int, ...]

Function = TypeVar("Function", bound=Callable[..., Any])

# No fastmath, but for fusing a product with a sum: proposals that overflow must compare false.
_OPTIONS = {"error_model": "numpy"}
SAFE_CONVERSION = typeconv.Conversion.safe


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
    else:
        protect_cache(compiled)
    return cast(Function, compiled)


def _translate(function: Callable[..., Any], inline: bool, arguments: tuple) -> Any:
    """Translate a routine to LLVM's language, and stop there.

    numba would optimise it and make machine code, and do both again in each of its callers. Here
    only the kernel at the top is optimised, which takes a third off the time to compile.
    """
    target = registry.cpu_target
    library = target.target_context.codegen().create_library(function.__name__)
    library._optimize_final_module = lambda: None
    library._finalize_final_module = lambda: setattr(library, "_finalized", True)
    flags = compiler.Flags()
    flags.no_compile = flags.no_cpython_wrapper = flags.no_cfunc_wrapper = True
    flags.nrt, flags.forceinline, flags.error_model = False, inline, _OPTIONS["error_model"]
    flags.fastmath = {"contract"}
    contexts = target.typing_context, target.target_context
    return compiler.compile_extra(*contexts, function, arguments, None, flags, {}, library)


def routine(function: Function, inline: bool = False) -> Function:
    """Let kernels call a function that allocates nothing; Python still runs it as written."""
    translated = cache(partial(_translate, function, inline))

    def typer(*arguments: Any) -> Any:
        return translated(tuple(map(types.unliteral, arguments))).signature

    def lower(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        found = translated(signature.args)
        context.add_linking_libs([found.library])
        return context.call_internal(builder, found.fndesc, signature, arguments)

    typer.pysig = inspect.signature(function)  # type: ignore[attr-defined]
    type_callable(function)(lambda context: typer)
    lower_builtin(function, types.VarArg(types.Any))(lower)
    return function


def inlined(function: Function) -> Function:
    """Make a routine that is always merged into its caller."""
    return routine(function, inline=True)


def scratch(size: Size, like: Array) -> Array:
    """Return an uninitialised (D + 1, D + 1) work array, with the dtype of `like`.

    Compiled, it is on the caller's stack, where the optimiser can keep it in registers.
    """
    return np.empty((len(size) + 1, len(size) + 1))


@type_callable(scratch)
def _type_scratch(context: Any) -> Any:
    return lambda size, like: types.Array(like.dtype, 2, "C")


@lower_builtin(scratch, types.BaseTuple, types.Array)
def _lower_scratch(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
    side, element = len(signature.args[0]) + 1, context.get_data_type(signature.return_type.dtype)
    data, step = cgutils.alloca_once(builder, element, side * side), context.get_abi_sizeof(element)
    array = context.make_array(signature.return_type)(context, builder)
    width, row, item = (context.get_constant(types.intp, n) for n in (side, step * side, step))
    layout = {"shape": (width, width), "strides": (row, item), "itemsize": item}
    context.populate_array(array, data=data, meminfo=None, **layout)
    return array._getvalue()


def element_pointer(context: Any, builder: Any, kind: Any, vector: Any, index: int) -> Any:
    """Emit the address of an element of a one-dimensional array of this `kind`."""
    array = context.make_array(kind)(context, builder, vector)
    place = [context.get_constant(types.intp, index)]
    return cgutils.get_item_pointer(context, builder, kind, array, place)


def call_llvm(builder: Any, name: str, value: Any) -> Any:
    """Emit a call to one of LLVM's own functions of one number."""
    signature = ir.FunctionType(value.type, [value.type])
    function = cgutils.get_or_insert_function(builder.module, signature, f"llvm.{name}")
    return builder.call(function, [value])

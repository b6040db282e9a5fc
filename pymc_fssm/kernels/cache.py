"""A cache of compiled kernels that costs only time when it is full or damaged.

numba lets any error of its cache stop the call, and runs damaged machine code unchecked. It has no
documented hook for either, so its cache is wrapped. A numba that keeps its cache in another way is
left as it is.
"""

import logging
import warnings
import zlib
from contextlib import suppress
from functools import cache
from pathlib import Path
from typing import Any

COMPILING = "Compiling the sampler. This takes up to a minute, and is done only once."
_NEEDED = ("load_overload", "save_overload", "flush", "cache_path")


class _ProtectedCache:
    """Stands before numba's `cache` of the function called `name`."""

    def __init__(self, cache: Any, name: str) -> None:
        self._cache = cache
        self._pattern = f"*.{name}-*.nbc"

    def __getattr__(self, attribute: str) -> Any:
        return getattr(self._cache, attribute)

    def _code_files(self) -> list[Path]:
        return list(Path(self._cache.cache_path).glob(self._pattern))

    def load_overload(self, *arguments: Any, **keywords: Any) -> Any:
        """Return the compiled code, or None so that numba compiles it again."""
        try:
            for path in self._code_files():
                if not _is_whole(path):
                    path.unlink(missing_ok=True)
            compiled = self._cache.load_overload(*arguments, **keywords)
        except Exception:  # a damaged pickle can raise anything
            with suppress(OSError):
                self._cache.flush()
            compiled = None
        if compiled is None:
            _announce()
        return compiled

    def save_overload(self, *arguments: Any, **keywords: Any) -> None:
        """Store the compiled code with its checksum, or say why that failed."""
        try:
            self._cache.save_overload(*arguments, **keywords)
            for path in self._code_files():
                path.with_suffix(".crc").write_bytes(_checksum(path))
        except Exception as error:  # it reads the index first, which may be damaged
            warnings.warn(
                f"Compiled code could not be kept in {self._cache.cache_path} ({error}), so the "
                "next run compiles it again. Free some space, or set NUMBA_CACHE_DIR.",
                stacklevel=1,
            )


@cache  # once in a process
def _announce() -> None:
    """Tell the user why nothing seems to happen, among PyMC's own messages."""
    logging.getLogger("pymc.fssm").info(COMPILING)


def _checksum(path: Path) -> bytes:
    return b"%08x" % zlib.crc32(path.read_bytes())


def _is_whole(path: Path) -> bool:
    try:
        return path.with_suffix(".crc").read_bytes() == _checksum(path)
    except OSError:
        return False


def protect_cache(dispatcher: Any) -> None:
    """Wrap the cache of a function that was compiled with ``cache=True``."""
    cache = getattr(dispatcher, "_cache", None)
    if all(hasattr(cache, attribute) for attribute in _NEEDED):
        dispatcher._cache = _ProtectedCache(cache, dispatcher.py_func.__qualname__)

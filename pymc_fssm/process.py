"""What the threads of a process share: its cores, BLAS's threads and the collector.

`threadpool_limits` and `warnings.catch_warnings` put back what they found. Where two threads
overlap, the later one finds the earlier one's setting, and leaves it in place for good. Here the
last thread to leave undoes what all of them did.
"""

import ctypes
import gc
import os
import sys
import threading
from collections.abc import Callable, Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import AbstractContextManager, ExitStack, contextmanager
from functools import lru_cache

from threadpoolctl import ThreadpoolController

# If this variable names a file, progress goes there as JSON, in place of the bar.
PROGRESS_FILE = "PYMC_FSSM_PROGRESS_FILE"
# Held by whoever reads or changes PyTensor's configuration, as every compilation does.
CONFIGURING = threading.RLock()
_MOST_PYMC_CORES = 4  # that `pm.sample` takes unasked
_OBJECTS_BETWEEN_COLLECTIONS = 300_000  # assumed
_M_TRIM_THRESHOLD, _M_MMAP_THRESHOLD = -1, -3  # as in <malloc.h>
_LARGEST_KEPT_BLOCK = 2**25  # bytes, the most that glibc takes
_MOST_KEPT_BYTES = 2**28  # assumed: enough for a long series


def usable_cores() -> int:
    """Count the cores that this process may run on, which a scheduler may have restricted."""
    if hasattr(os, "sched_getaffinity"):
        return len(os.sched_getaffinity(0))
    return getattr(os, "process_cpu_count", os.cpu_count)() or 1


def collect_garbage_rarely() -> None:
    """Spare a process of our own from searching the millions of objects that live until its end."""
    gc.set_threshold(_OBJECTS_BETWEEN_COLLECTIONS)


def keep_freed_memory() -> None:
    """Let a process of our own reuse the memory that it frees, where the C library allows.

    Otherwise it goes back to the system, and every page of it must be faulted in again.
    """
    if sys.platform == "linux" and (mallopt := getattr(ctypes.CDLL(None), "mallopt", None)):
        mallopt(_M_MMAP_THRESHOLD, _LARGEST_KEPT_BLOCK)
        mallopt(_M_TRIM_THRESHOLD, _MOST_KEPT_BYTES)


def cores_for_nuts() -> int | None:
    """Return `cores` for PyMC and nutpie: None, unless their own count would be too high."""
    usable = usable_cores()
    return min(usable, _MOST_PYMC_CORES) if usable < (os.cpu_count() or 1) else None


class SharedSetting:
    """A setting of the whole process, which lasts while any thread needs it."""

    def __init__(self, apply: Callable[[ExitStack, bool], None]) -> None:
        # Each holder calls it, saying if it is the first. It pushes on the stack what undoes it.
        self._apply = apply
        self._undo = ExitStack()
        self._lock = threading.Lock()
        self._holders = 0

    @contextmanager
    def held(self) -> Iterator[None]:
        with self._lock:
            self._apply(self._undo, not self._holders)
            self._holders += 1
        try:
            yield
        finally:
            with self._lock:
                self._holders -= 1
                if not self._holders:
                    self._undo.close()


@lru_cache(1)
def _libraries(modules: int) -> ThreadpoolController:
    """Search for BLAS again only if more `modules` were imported, since that takes milliseconds."""
    return ThreadpoolController()


def _blas_limit() -> AbstractContextManager:
    return _libraries(len(sys.modules)).limit(limits=1, user_api="blas")


def _limit_blas(undo: ExitStack, is_first: bool) -> None:
    """Limit BLAS from a thread of its own: threadpoolctl lets only the same thread undo that."""
    pools = _libraries(len(sys.modules)).lib_controllers
    if is_first and any(pool.num_threads != 1 for pool in pools):
        keeper = undo.enter_context(ThreadPoolExecutor(1))
        limit = ExitStack()
        undo.callback(lambda: keeper.submit(limit.close).result())
        keeper.submit(lambda: limit.enter_context(_blas_limit())).result()


_LIMITED_BLAS = SharedSetting(_limit_blas)


@contextmanager
def one_blas_thread() -> Iterator[None]:
    """Keep BLAS on one thread meanwhile."""
    # The second limit is for libraries such as MKL, in which each thread has its own.
    with _LIMITED_BLAS.held(), _blas_limit():
        yield

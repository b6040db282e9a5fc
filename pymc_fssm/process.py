"""What the threads of a process share: its cores, BLAS's threads, the warning filters and more.

`threadpool_limits` and `warnings.catch_warnings` put back what they found. Where two threads
overlap, the later one finds the earlier one's setting, and leaves it in place for good. Here the
last thread to leave undoes what all of them did.
"""

import gc
import os
import sys
import threading
import warnings
from collections.abc import Callable, Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import AbstractContextManager, ExitStack, contextmanager, suppress
from contextvars import ContextVar
from functools import lru_cache
from typing import NamedTuple

from threadpoolctl import ThreadpoolController

# If this variable names a file, progress goes there as JSON, in place of the bar.
PROGRESS_FILE = "PYMC_FSSM_PROGRESS_FILE"
_MOST_PYMC_CORES = 4  # that `pm.sample` takes unasked
_OBJECTS_BETWEEN_COLLECTIONS = 300_000  # assumed


def usable_cores() -> int:
    """Count the cores that this process may run on, which a scheduler may have restricted."""
    if hasattr(os, "sched_getaffinity"):
        return len(os.sched_getaffinity(0))
    return getattr(os, "process_cpu_count", os.cpu_count)() or 1


def collect_garbage_rarely() -> None:
    """Spare a process of our own from searching the millions of objects that live until its end."""
    gc.set_threshold(_OBJECTS_BETWEEN_COLLECTIONS)


def cores_for_nuts() -> int | None:
    """Return `cores` for PyMC and nutpie: None, unless their own count would be too high."""
    usable = usable_cores()
    return min(usable, _MOST_PYMC_CORES) if usable < (os.cpu_count() or 1) else None


class _SharedSetting:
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


_LIMITED_BLAS = _SharedSetting(_limit_blas)


@contextmanager
def one_blas_thread() -> Iterator[None]:
    """Keep BLAS on one thread meanwhile."""
    # The second limit is for libraries such as MKL, in which each thread has its own.
    with _LIMITED_BLAS.held(), _blas_limit():
        yield


class _Listener(NamedTuple):
    category: type[Warning]
    caught: list[warnings.WarningMessage]


_LISTENER: ContextVar[_Listener | None] = ContextVar("listener", default=None)


class _ByThread(type):
    def __subclasscheck__(cls, category: type) -> bool:
        listener = _LISTENER.get()
        return listener is not None and issubclass(category, listener.category)


class _Collected(Warning, metaclass=_ByThread):
    """In a filter, this matches what the present thread collects, and nothing on other threads."""


_FILTER = ("always", None, _Collected, None, 0)


class _Diverter:
    """Stands in for `warnings.showwarning`, and passes on what is not being collected."""

    def __init__(self) -> None:
        self.show = warnings.showwarning

    def __call__(self, message: Warning, category: type[Warning], *place: object) -> None:
        listener = _LISTENER.get()
        if listener and issubclass(category, listener.category):
            listener.caught.append(warnings.WarningMessage(message, category, *place))  # type: ignore[arg-type]
        else:
            self.show(message, category, *place)  # type: ignore[arg-type]


def _divert_warnings(undo: ExitStack, _is_first: bool) -> None:
    """Put the filter first and divert what it lets through; others may have displaced either."""
    if not warnings.filters or warnings.filters[0] != _FILTER:
        warnings.simplefilter("always", _Collected)
        undo.callback(_stop_diverting)
    if not isinstance(warnings.showwarning, _Diverter):
        warnings.showwarning = _Diverter()  # type: ignore[assignment]
        undo.callback(_stop_diverting)


def _stop_diverting() -> None:
    with suppress(ValueError):
        warnings.filters.remove(_FILTER)  # type: ignore[attr-defined]
    if isinstance(warnings.showwarning, _Diverter):
        warnings.showwarning = warnings.showwarning.show


_DIVERTED_WARNINGS = _SharedSetting(_divert_warnings)


def ready_to_collect() -> AbstractContextManager[None]:
    """Keep the filter in place while threads start and stop collecting.

    A library's `catch_warnings` on this thread could otherwise put back a list without it.
    """
    return _DIVERTED_WARNINGS.held()


@contextmanager
def collected_warnings(
    category: type[Warning] = UserWarning,
) -> Iterator[list[warnings.WarningMessage]]:
    """Yield a list that takes this thread's warnings of a category, whatever the filters say.

    They are not shown. Other categories and other threads are left alone.
    """
    listener = _Listener(category, [])
    with _DIVERTED_WARNINGS.held():
        token = _LISTENER.set(listener)
        try:
            yield listener.caught
        finally:
            _LISTENER.reset(token)


def warn_again(warning: warnings.WarningMessage) -> None:
    """Give a collected warning to the user's filters, as from the place where it arose."""
    warnings.warn_explicit(warning.message, warning.category, warning.filename, warning.lineno)


@contextmanager
def overheard_warnings() -> Iterator[list[warnings.WarningMessage]]:
    """Do as `collected_warnings` does, and give the warnings to the user at the end as well."""
    caught: list[warnings.WarningMessage] = []
    try:
        with collected_warnings() as caught:
            yield caught
    finally:
        for warning in caught:
            warn_again(warning)


def is_from_package(filename: str) -> bool:
    """Say whether a warning's file is one of this package's."""
    return filename.startswith(os.path.dirname(__file__) + os.sep)

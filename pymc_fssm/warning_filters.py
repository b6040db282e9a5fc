"""Collect one thread's warnings, and leave the filters, which all threads share, as they were."""

import os
import sys
import warnings
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager, suppress
from contextvars import ContextVar
from typing import NamedTuple

from pymc_fssm.process import SharedSetting


class _Mark(Warning):
    """Never given. Its filter marks a list of filters, and so the copies that are made of it."""


_MARK = ("default", None, _Mark, None, 0)


def _watch_filters(undo: ExitStack, is_first: bool) -> None:
    """Note how warnings are handled, and restore that if a copy of the filters stays behind."""
    if not is_first or getattr(sys.flags, "context_aware_warnings", False):  # each has its own
        return
    found = warnings.filters
    warnings.simplefilter("default", _Mark, append=True)
    noted = ExitStack()
    noted.enter_context(warnings.catch_warnings())
    warnings.filters = found  # not the copy, so that filters added meanwhile last

    def restore() -> None:
        # A list without the mark is an older one, which the user's own block has put back.
        if warnings.filters is not found and _MARK in warnings.filters:
            noted.close()
        with suppress(ValueError):
            found.remove(_MARK)  # type: ignore[attr-defined]

    undo.callback(restore)


_WATCHED_FILTERS = SharedSetting(_watch_filters)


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


_DIVERTED_WARNINGS = SharedSetting(_divert_warnings)


@contextmanager
def mending_filters() -> Iterator[None]:
    """Undo at the end what libraries' `catch_warnings` leave behind when threads overlap.

    ArviZ, pandas and numba each silence all warnings for a moment, which could so last for good.
    The filter that collects is in place throughout, so every list that they put back has it.
    """
    with _DIVERTED_WARNINGS.held(), _WATCHED_FILTERS.held():
        yield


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

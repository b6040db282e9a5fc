"""nutpie's threads call into Python cheaply."""

import ctypes
import sys
import threading

import numba
import pytest

from pymc_fssm.workflow.flat import keep_thread_state


@pytest.mark.skipif(sys.platform == "win32", reason="It starts a POSIX thread.")
@pytest.mark.parametrize("is_kept", [False, True])
def test_a_librarys_thread_keeps_its_state_between_calls(is_kept):
    state, counts = threading.local(), []

    @ctypes.CFUNCTYPE(None)
    def count():
        if is_kept:
            keep_thread_state()
        state.calls = getattr(state, "calls", 0) + 1
        counts.append(state.calls)

    @numba.cfunc("voidptr(voidptr)")
    def call_twice(argument):
        count()
        count()
        return argument

    libc, thread = ctypes.CDLL(None), ctypes.c_void_p()
    assert libc.pthread_create(ctypes.byref(thread), None, call_twice.ctypes, None) == 0
    assert libc.pthread_join(thread, None) == 0
    assert counts == ([1, 2] if is_kept else [1, 1])

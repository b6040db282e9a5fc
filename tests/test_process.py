"""Threads that overlap leave the process as they found it."""

import os
import platform
import subprocess
import sys
import threading
import warnings
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager

import numpy as np
import pymc as pm
import pytest
from threadpoolctl import threadpool_info, threadpool_limits

import pymc_fssm as fs
from pymc_fssm import process, warning_filters
from pymc_fssm.workflow import single
from pymc_fssm.workflow.workers import worker_count
from tests.helpers import X, small


def blas_threads():
    return {pool["num_threads"] for pool in threadpool_info() if pool["user_api"] == "blas"}


@pytest.fixture
def two_blas_threads():
    """Set the limit from threads that end; a living one would keep others from changing it."""
    with ThreadPoolExecutor(1) as pool:
        limit = pool.submit(threadpool_limits, 2, "blas").result()
    yield
    with ThreadPoolExecutor(1) as pool:
        pool.submit(limit.restore_original_limits).result()


def overlap(block, late_action):
    """Open `block` on two threads; the first leaves first, and then the second acts."""
    first_in, second_in, first_out = (threading.Event() for _ in range(3))

    def first():
        with block() as value:
            first_in.set()
            second_in.wait()
        first_out.set()
        return value

    def second():
        first_in.wait()
        with block() as value:
            second_in.set()
            first_out.wait()
            return value, late_action()

    with ThreadPoolExecutor(2) as pool:
        return [future.result() for future in (pool.submit(first), pool.submit(second))]


def test_blas_is_restored_by_the_last_thread(two_blas_threads):
    before = blas_threads()
    if before != {2}:
        pytest.skip("this BLAS has no pool of threads for the whole process")
    _, (_, meanwhile) = overlap(process.one_blas_thread, blas_threads)
    assert meanwhile == {1}
    assert blas_threads() == before


def test_each_thread_collects_its_own_warnings():
    warnings.simplefilter("error")
    before = list(warnings.filters), warnings.showwarning
    first, (second, _) = overlap(
        warning_filters.collected_warnings, lambda: warnings.warn("late", stacklevel=1)
    )
    assert first == []
    assert [str(warning.message) for warning in second] == ["late"]
    assert (warnings.filters, warnings.showwarning) == before


def test_other_threads_keep_their_filters():
    warnings.simplefilter("error")
    with warning_filters.collected_warnings() as caught, ThreadPoolExecutor(1) as pool:
        assert isinstance(pool.submit(warnings.warn, "theirs").exception(), UserWarning)
    assert caught == []


@contextmanager
def silenced(record=False):
    """As ArviZ and pandas do for a moment, or with `record` as numba does."""
    with warnings.catch_warnings(record=record):
        warnings.simplefilter("ignore")
        yield


def cross_two_silences(record=False):
    overlap(lambda: silenced(record), lambda: None)


@pytest.mark.parametrize("record", [False, True])
def test_silences_that_cross_during_a_fit_end_with_it(record, monkeypatch):
    monkeypatch.setattr(single, "find_misfit", lambda _: cross_two_silences(record))
    with pytest.warns(fs.ConvergenceWarning) as seen:
        before = list(warnings.filters)
        fs.fit(small(6), x=X, basis="oracle", draws=20, tune=20, random_seed=1, progressbar=False)
        assert set(before) <= set(warnings.filters)
        assert ("ignore", None, Warning, None, 0) not in warnings.filters
    assert seen[-1].filename == __file__


def test_silences_that_cross_during_a_comparison_end_with_it(monkeypatch):
    with silenced():
        result = fs.fit(small(6), x=X, basis="oracle", draws=60, random_seed=1, progressbar=False)
    monkeypatch.setattr(
        "pymc_fssm.workflow.compare.for_plot_compare", lambda _: cross_two_silences()
    )
    with pytest.warns(UserWarning) as seen:
        before = list(warnings.filters)
        fs.compare({"fssm": result})
        assert warnings.filters == before
    assert {warning.filename for warning in seen} == {__file__}


def test_collecting_across_a_librarys_block_leaves_no_filter():
    before = list(warnings.filters), warnings.showwarning
    library = warnings.catch_warnings()
    with warning_filters.mending_filters():
        with warning_filters.collected_warnings():
            library.__enter__()  # on another thread, which outlasts this one's collecting
        library.__exit__(None, None, None)
    assert (warnings.filters, warnings.showwarning) == before


def is_configuring():
    """Say whether another thread would have to wait before it changed PyTensor's configuration."""

    def must_wait():
        if not process.CONFIGURING.acquire(blocking=False):
            return True
        process.CONFIGURING.release()
        return False

    with ThreadPoolExecutor(1) as pool:
        return pool.submit(must_wait).result()


@pytest.mark.parametrize(
    "work",
    [
        lambda: fs.lags.sample(*np.random.default_rng(0).normal(size=(2, 40)), 3, 2),
        lambda: fs.fit(small(6), x=X, basis="oracle", sampler="nuts"),
        lambda: fs.fit(small(6), "dlm", x=X, tune=0),
    ],
    ids=["lags", "fssm", "baseline"],
)
def test_no_other_thread_changes_the_configuration_while_pymc_compiles(work, monkeypatch):
    def sample(**_):
        raise InterruptedError(f"configuring: {is_configuring()}")

    monkeypatch.setattr(pm, "sample", sample)
    with pytest.raises(InterruptedError, match="configuring: True"):
        work()
    assert not is_configuring()


def test_filters_added_during_a_fit_last():
    with warning_filters.mending_filters():
        warnings.filterwarnings("error", "as an import may add")
        cross_two_silences()
    with pytest.raises(UserWarning):
        warnings.warn("as an import may add", stacklevel=1)


def test_a_users_own_silence_is_not_brought_back():
    """It ends while another thread's fit, which began within it, goes on."""
    before = list(warnings.filters)
    other_fit = warning_filters.mending_filters()
    with silenced():
        other_fit.__enter__()
    other_fit.__exit__(None, None, None)
    assert warnings.filters == before


def test_fits_and_comparisons_on_a_users_threads(two_blas_threads):
    def work(seed):
        options = {"draws": 60, "tune": 30 * seed, "chains": 2, "progressbar": False}
        result = fs.fit(small(6), x=X, basis="oracle", random_seed=seed, **options)
        fs.compare({"fssm": result})

    before = blas_threads()
    with warnings.catch_warnings(record=True) as seen:
        warnings.simplefilter("always")
        with ThreadPoolExecutor(3) as pool:
            list(pool.map(work, [1, 2, 3]))
        seen.clear()
        warnings.warn("Not converged", fs.ConvergenceWarning, stacklevel=1)
        warnings.warn("Estimated shape parameter", stacklevel=1)
    assert len(seen) == 2
    assert blas_threads() == before


@pytest.mark.parametrize(
    ("platform", "allowed", "wanted", "workers", "nuts"),
    [
        ("linux", 3, None, 3, 3),
        ("linux", 128, None, 128, None),
        ("win32", 128, None, 61, None),
        ("win32", 100, 100, 61, 4),
    ],
)
def test_counts_heed_affinity_and_windows(platform, allowed, wanted, workers, nuts, monkeypatch):
    with monkeypatch.context() as patch:
        patch.setattr(os, "cpu_count", lambda: 128)
        patch.setattr(os, "sched_getaffinity", lambda _: set(range(allowed)), raising=False)
        patch.setattr(sys, "platform", platform)
        found = worker_count(wanted), process.cores_for_nuts()
    assert found == (workers, nuts)


_FAULTS = """
import resource, sys
from pymc_fssm.process import keep_freed_memory

if sys.argv[1] == "kept":
    keep_freed_memory()
for _ in range(3):
    before = resource.getrusage(resource.RUSAGE_SELF).ru_minflt
    blocks = [b"x" * 2**20 for _ in range(64)]
    del blocks
print(resource.getrusage(resource.RUSAGE_SELF).ru_minflt - before)
"""


@pytest.mark.skipif(platform.libc_ver()[0] != "glibc", reason="it sets that library's allocator")
def test_kept_memory_is_not_faulted_in_again():
    def faults(mode):
        return int(subprocess.check_output([sys.executable, "-c", _FAULTS, mode]))

    assert faults("kept") < faults("returned") / 4

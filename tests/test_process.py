"""Threads that overlap leave the process as they found it."""

import os
import sys
import threading
import warnings
from concurrent.futures import ThreadPoolExecutor

import pytest
from threadpoolctl import threadpool_info, threadpool_limits

import pymc_fssm as fs
from pymc_fssm import process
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
        process.collected_warnings, lambda: warnings.warn("late", stacklevel=1)
    )
    assert first == []
    assert [str(warning.message) for warning in second] == ["late"]
    assert (warnings.filters, warnings.showwarning) == before


def test_other_threads_keep_their_filters():
    warnings.simplefilter("error")
    with process.collected_warnings() as caught, ThreadPoolExecutor(1) as pool:
        assert isinstance(pool.submit(warnings.warn, "theirs").exception(), UserWarning)
    assert caught == []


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

"""`fit_many` keeps each series' warnings, and outlives its workers."""

import multiprocessing
import os
import signal
from concurrent.futures import ProcessPoolExecutor, ThreadPoolExecutor
from contextlib import nullcontext

import numpy as np
import pytest

import pymc_fssm as fs
from pymc_fssm.results.fit_warnings import stored_warnings

pytestmark = pytest.mark.filterwarnings("ignore::pymc_fssm.ConvergenceWarning")

SHORT = {"basis": "oracle", "draws": 10, "tune": 10, "chains": 1, "progressbar": False}
USUAL = fs.LorenzData.from_shares([[9, 11, 15, 22, 43]] * 3)
UNREACHABLE = fs.LorenzData.from_shares([[0.5, 1.5, 4, 9, 85]] * 3)


@pytest.fixture(autouse=True)
def _compiled_before_forking(fitted):
    """Otherwise every new worker would load the sampler for itself."""


def dask_client():
    distributed = pytest.importorskip("distributed")
    local = {"processes": False, "host": "127.0.0.1", "protocol": "tcp", "dashboard_address": None}
    return distributed.Client(n_workers=1, threads_per_worker=2, **local)


@pytest.mark.parametrize("executor", [nullcontext, ThreadPoolExecutor, dask_client])
def test_warnings_stay_with_their_series(executor, tmp_path):
    tables = {"north": UNREACHABLE, "south": USUAL, "west": UNREACHABLE}
    for skipped in ([], list(tables)):
        with executor() as pool, pytest.warns(UserWarning) as caught:
            fits = fs.fit_many(tables, executor=pool, workers=1, out=tmp_path, **SHORT)
        assert fits.skipped == skipped
        assert list(fits.warnings) == ["north", "west"]
        (text,) = fits.warnings["north"]
        assert "cannot reach" in text
        said = [str(warning.message) for warning in caught]
        assert [line for line in said if text in line] == [f"north: {text}", f"west: {text}"]
        assert stored_warnings(fits["north"].posterior.attrs) == [text]
        assert stored_warnings(fits["south"].posterior.attrs) == []


def test_a_failed_series_keeps_its_warnings():
    with pytest.warns(UserWarning, match="north"):
        fits = fs.fit_many({"north": UNREACHABLE}, **SHORT | {"draws": 10**9})
    assert "GiB" in fits.errors["north"]
    assert "cannot reach" in fits.warnings["north"][0]


def end_this_process():
    os.kill(os.getpid(), getattr(signal, "SIGKILL", signal.SIGTERM))


class Fatal:
    """A table that kills the worker which receives it, as a lack of memory would."""

    def __reduce__(self):
        return end_this_process, ()


@pytest.mark.parametrize("executor", [nullcontext, lambda: ProcessPoolExecutor(2)])
def test_a_killed_worker_costs_only_its_series(executor):
    tables = {"a": USUAL, "b": Fatal(), "c": USUAL, "d": Fatal(), "e": USUAL}
    earlier = set(multiprocessing.active_children())
    with executor() as pool, pytest.warns(UserWarning) as caught:
        fits = fs.fit_many(tables, executor=pool, workers=2, random_seed=1, **SHORT)
    assert list(fits) == ["a", "c", "e"]
    assert set(fits.errors) == {"b", "d"}
    assert any("b was not fitted: Its worker process" in str(each.message) for each in caught)
    assert set(multiprocessing.active_children()) <= earlier
    calm = fs.fit_many({"c": USUAL}, random_seed=1, **SHORT)
    np.testing.assert_array_equal(fits["c"].posterior["gini"], calm["c"].posterior["gini"])


def test_a_series_that_cannot_be_sent_is_reported():
    with pytest.warns(UserWarning, match="a was not fitted"):
        fits = fs.fit_many({"a": (row for row in ()), "b": USUAL}, workers=1, **SHORT)
    assert list(fits) == ["b"]


def test_a_rerun_replaces_a_damaged_fit(tmp_path):
    first = fs.fit_many({"a": USUAL}, out=tmp_path, random_seed=1, **SHORT)["a"]
    (path,) = tmp_path.glob("*/fit.nc")
    draws = first.posterior["gini"].to_numpy().tobytes()
    path.write_bytes(path.read_bytes().replace(draws, bytes(len(draws))))
    with pytest.warns(UserWarning, match="is damaged, so its series is fitted again"):
        again = fs.fit_many({"a": USUAL}, out=tmp_path, random_seed=1, **SHORT)
    np.testing.assert_array_equal(again["a"].posterior["gini"], first.posterior["gini"])


def test_numpys_numbers_are_the_same_options_as_pythons(tmp_path):
    fs.fit_many({"north": USUAL}, out=tmp_path, random_seed=1, sample_size=900, **SHORT)
    options = {"random_seed": np.int64(1), "sample_size": np.int32(900)}
    assert fs.fit_many({"north": USUAL}, out=tmp_path, **options, **SHORT).skipped == ["north"]


def test_numpys_keys_are_the_same_series_as_pythons(tmp_path):
    settings = {"out": tmp_path, "random_seed": 1, **SHORT}
    keys = [7, "north", ("south", 2.5)]
    fs.fit_many(dict.fromkeys(keys, USUAL), **settings)
    of_numpy = [np.int64(7), np.str_("north"), (np.str_("south"), np.float64(2.5))]
    assert fs.fit_many(dict.fromkeys(of_numpy, USUAL), **settings).skipped == keys

from concurrent.futures import Executor
from contextlib import suppress
from dataclasses import replace

import numpy as np
import pytest
from distributed import Client

import pymc_fssm as fs
from tests.helpers import X, small

SHORT = {"draws": 20, "tune": 20, "chains": 2, "random_seed": 1, "progressbar": False}


def test_an_unconverged_fit_says_where_and_what_to_try(states):
    with pytest.warns(
        fs.ConvergenceWarning, match=r"the worst is \w+.*curves are affected.*sampler='auto'"
    ):
        fs.fit(states, sampler="gibbs", cores=1, **SHORT)


def test_a_result_too_large_is_refused_before_sampling():
    with pytest.raises(fs.DataError, match="GiB"):
        fs.fit(small(), x=X, draws=10**8)


class Unusable(Executor):
    def submit(self, *_):
        raise AssertionError("a finished series was fitted again")


@pytest.mark.filterwarnings("ignore::pymc_fssm.ConvergenceWarning")
def test_many_series_agree_across_executors_survive_failures_and_resume(states, tmp_path):
    good = {"../a": states, ("A", "b"): replace(states, cumulative=states.cumulative - 0.01)}
    bad = {"empty": replace(states, cumulative=np.nan * states.cumulative)}
    with pytest.warns(UserWarning, match="empty was not fitted: No share is observed"):
        first = fs.fit_many(bad | good, workers=2, out=tmp_path / "out", **SHORT)
    assert (list(first), list(first.errors), list(first.problems.keys() - good.keys())) == (
        list(good),
        ["empty"],
        [],
    )
    assert [path.name for path in tmp_path.iterdir()] == ["out"]
    with Client(
        n_workers=1, threads_per_worker=2, dashboard_address=None, host="127.0.0.1"
    ) as client:
        on_dask = fs.fit_many(good, executor=client.get_executor(), **SHORT)
        saved_from_dask = fs.fit_many(good, executor=client, out=tmp_path / "dask", **SHORT)
    resumed = fs.fit_many(good, executor=Unusable(), out=tmp_path / "out", **SHORT)
    assert resumed.skipped == list(good)
    for other in (on_dask, saved_from_dask, resumed, fs.fit_many(good, workers=1, **SHORT)):
        for key in good:
            np.testing.assert_array_equal(
                other[key].posterior["gini"], first[key].posterior["gini"]
            )
    assert not fs.fit_many(good, out=tmp_path / "out", **SHORT | {"draws": 21}).skipped


@pytest.mark.filterwarnings("ignore::pymc_fssm.ConvergenceWarning")
@pytest.mark.parametrize("periods", [1, 3])
def test_a_short_fits_draws_can_be_edited_and_its_labels_are_its_own(periods):
    data = fs.LorenzData.from_shares([[9, 11, 15, 22, 43]] * periods)
    edited = fs.fit(data, draws=5, tune=5, progressbar=False).posterior
    assert all(variable.to_numpy().flags.writeable for variable in edited.data_vars.values())
    with suppress(ValueError):  # which says that they are read-only
        edited["point"].to_numpy()[0] = 0.5
    later = fs.fit(data, draws=5, tune=5, progressbar=False).posterior
    assert later["point"][0] == 0.2

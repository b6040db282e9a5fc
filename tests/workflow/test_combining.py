"""What `combine` costs; its numbers are checked against closed forms in test_amounts.py."""

import tracemalloc
from collections import Counter
from collections.abc import Mapping

import numpy as np
import pytest
import xarray as xr

import pymc_fssm as fs
from pymc_fssm._compat import from_groups, groups
from pymc_fssm.workflow import combining
from tests.helpers import quick_fit


@pytest.fixture(scope="module")
def area():
    changes = np.outer(np.sin(np.arange(10)), [-0.5, -0.3, 0, 0.2, 0.6])
    shares = np.array([7, 12, 17, 23, 41]) + changes
    return quick_fit(fs.LorenzData.from_shares(shares.round(2), mean=30_000), draws=500, tune=30)


class OnDisk(Mapping):
    """Hands out a fresh copy of a result each time, as loading would."""

    def __init__(self, result, count):
        self.result = result
        self.loads = Counter(dict.fromkeys(range(count), 0))

    def __getitem__(self, key):
        self.loads[key] += 1
        return from_groups({name: g.copy(deep=True) for name, g in groups(self.result).items()})

    def __iter__(self):
        return iter(self.loads)

    def __len__(self):
        return len(self.loads)


def combined_with_peak(results):
    tracemalloc.start()
    try:
        union = fs.combine(results, dict.fromkeys(results, 1))
        return union, tracemalloc.get_traced_memory()[1]
    finally:
        tracemalloc.stop()


def test_memory_is_a_few_times_the_result_whatever_the_areas(area):
    union, peak = combined_with_peak(OnDisk(area, 2))
    assert peak < 3 * union.posterior.nbytes
    many = OnDisk(area, 5)
    assert combined_with_peak(many)[1] < peak + area.posterior.nbytes
    assert set(many.loads.values()) == {2}


def test_the_numbers_do_not_depend_on_the_draws_taken_at_once(area, monkeypatch):
    arguments = {"a": area, "b": area}, {"a": 1, "b": 3}
    usual = fs.combine(*arguments)
    monkeypatch.setattr(combining, "_DRAWS_AT_ONCE", 333)
    xr.testing.assert_allclose(
        groups(fs.combine(*arguments))["posterior"], groups(usual)["posterior"], rtol=1e-10
    )


def test_a_union_too_large_is_never_started(area, monkeypatch):
    monkeypatch.setattr(combining, "MOST_RESULT_BYTES", 10**7)
    monkeypatch.setattr(combining, "temporary_spool", None)
    with pytest.raises(fs.DataError, match=r"10 periods.*allows 7"):
        fs.combine({"a": area}, {"a": 1})

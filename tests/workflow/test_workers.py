"""Workers hand back their arrays whole, and keep nothing of a finished job."""

import gc
import weakref

import numpy as np

from pymc_fssm.workflow.workers import on_processes

LEFT_BEHIND = []


def arrays():
    large = np.random.default_rng(0).standard_normal((3, 20_001))  # of several pieces
    return {
        "large": large,
        "by columns": large.T,
        "strided": large[:, ::2],
        "repeated": np.broadcast_to(large[0, :5], (4, 5)),
        "empty": np.zeros((0, 3)),
        "dates": np.array(["2001-02-03"], "datetime64[D]"),
        "text": np.array(["a", "bc"]),
    }


class Cycle:
    def __init__(self):
        self.itself = self


def count_and_leave_a_cycle():
    gc.disable()
    alive = sum(reference() is not None for reference in LEFT_BEHIND)
    LEFT_BEHIND.append(weakref.ref(Cycle()))
    return len(LEFT_BEHIND), alive


def test_arrays_come_back_equal_and_writable():
    for _, received in on_processes(dict.fromkeys("ab", arrays), 1):
        for name, expected in arrays().items():
            np.testing.assert_array_equal(received[name], expected, strict=True)
        assert received["large"].flags.writeable and received["large"].flags.aligned


def test_a_worker_frees_each_jobs_cycles():
    answers = dict(on_processes(dict.fromkeys("abc", count_and_leave_a_cycle), 1))
    assert answers == {"a": (1, 0), "b": (2, 0), "c": (3, 0)}

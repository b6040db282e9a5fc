"""`fit_many` at scale: its cost for ten times the series, and a cluster that loses a worker."""

import os
import resource
import signal
import tempfile
import threading
import time
from pathlib import Path

import numpy as np

import pymc_fssm as fs
from examples.benchmarks.timed_jobs import timed
from examples.common import show
from pymc_fssm.data.simulate import hiraki

SERIES, PERIODS, POINTS = 1000, 10, np.arange(1, 5) / 5
# Short fits, since the bookkeeping is what is on trial.
OPTIONS = {"basis": "oracle", "draws": 100, "tune": 100, "random_seed": 1}


def simulated(count):
    return {
        f"area {i}": fs.LorenzData(hiraki(PERIODS, random_seed=i).values, POINTS, range(PERIODS))
        for i in range(count)
    }


def scaling():
    fs.fit(simulated(1)["area 0"], progressbar=False, **OPTIONS)  # compiles the kernels
    rows = []
    for count in (20, 200):
        with tempfile.TemporaryDirectory() as folder:
            seconds = timed(
                fs.fit_many, simulated(count), out=folder, progressbar=False, **OPTIONS
            )[1]
        own, worker = (
            resource.getrusage(kind).ru_maxrss / 1024
            for kind in (resource.RUSAGE_SELF, resource.RUSAGE_CHILDREN)
        )
        rows.append({"series": count, "CPU s": seconds, "peak MiB": own, "a worker's": worker})
    show("fit_many with out=", [*rows, {key: rows[1][key] / rows[0][key] for key in rows[0]}])


def _kill_midway(folder, victim, saved_then):
    while (saved := len(list(Path(folder).glob("*/fit.nc")))) < SERIES // 2:
        time.sleep(1)
    os.kill(victim, signal.SIGKILL)
    saved_then.append(saved)


def on_dask():
    from distributed import Client

    tables, saved_then, started = simulated(SERIES), [], time.perf_counter()
    cluster = {"n_workers": 2, "threads_per_worker": 1, "dashboard_address": None}
    with tempfile.TemporaryDirectory() as folder, Client(host="127.0.0.1", **cluster) as client:
        victim = min(client.run(os.getpid).values())
        killer = threading.Thread(target=_kill_midway, args=(folder, victim, saved_then))
        killer.daemon = True
        killer.start()
        fits = fs.fit_many(tables, executor=client, out=folder, progressbar=False, **OPTIONS)
        seconds = time.perf_counter() - started
        # The series that were under way at the kill must be as an undisturbed run gives them.
        near = list(tables)[saved_then[0] - 5 : saved_then[0] + 70]
        calm = fs.fit_many({key: tables[key] for key in near}, progressbar=False, **OPTIONS)
        same = sum(fits[key].posterior["gini"].equals(calm[key].posterior["gini"]) for key in near)
        row = {
            "saved at the kill": saved_then[0],
            "worker is gone": victim not in client.run(os.getpid).values(),
            "saved": len(list(Path(folder).glob("*/fit.nc"))),
            "failed": len(fits.errors),
            "as in a calm run": f"{same} of {len(near)}",
            "seconds": seconds,
        }
    show(f"{SERIES} series on a local Dask cluster", [row])

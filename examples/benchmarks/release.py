"""This version beside version 0.2, which is unpacked from the repository's history."""

import compileall
import io
import json
import os
import subprocess
import sys
import tarfile
import tempfile
import time
from contextlib import contextmanager
from pathlib import Path
from typing import NamedTuple

import pandas as pd

from examples.common import HERE, data_file, show
from examples.studies import sources

RELEASE = "d0196e1"
CENSUS = ["--columns", "H:M", "--duplicates", "first", "--seed", 1, "--quiet"]
SOME_COUNTIES = 30


class Cost(NamedTuple):
    cpu: float
    wall: float
    megabytes: float  # the largest process's peak


def run_python(words, **environment):
    """Run Python with these arguments; return what it printed, and what it cost."""
    variables = os.environ | {"OMP_NUM_THREADS": "1"} | environment
    started = time.perf_counter()
    with subprocess.Popen(
        [sys.executable, "-P", *map(str, words)], env=variables, text=True, stdout=subprocess.PIPE,
        stderr=subprocess.DEVNULL,
    ) as process:  # fmt: skip
        printed = process.stdout.read()
        _, status, usage = os.wait4(process.pid, 0)
    assert status == 0, words
    cpu = usage.ru_utime + usage.ru_stime
    return printed, Cost(cpu, time.perf_counter() - started, usage.ru_maxrss / 1e3)


@contextmanager
def both_versions():
    """Yield a scratch folder, and the environment that runs each version."""
    with tempfile.TemporaryDirectory() as scratch:
        # It stays, and so do its compiled kernels.
        unpacked = HERE.parent / "build" / RELEASE
        if not unpacked.exists():
            words = ["git", "-C", HERE.parent, "archive", RELEASE, "pymc_fssm"]
            packed = subprocess.run(words, check=True, capture_output=True).stdout
            with tarfile.open(fileobj=io.BytesIO(packed)) as archive:
                archive.extractall(unpacked, filter="data")
        paths = {"0.2": unpacked, "now": HERE.parent}
        for path in paths.values():  # as pip does when it installs a package
            compileall.compile_dir(path / "pymc_fssm", quiet=1)
        yield Path(scratch), {name: {"PYTHONPATH": str(path)} for name, path in paths.items()}


def _with_gain(by_version):
    table = pd.DataFrame(by_version)
    return table.assign(gain=table["0.2"] / table["now"])


def _race(title, job, tables):
    """Run a job of `timed_jobs.py` on some tables, under each version."""
    with both_versions() as (scratch, versions):
        task = scratch / "tables.json"
        task.write_text(json.dumps({key: t.to_json(orient="split") for key, t in tables.items()}))
        words = [HERE / "benchmarks" / "timed_jobs.py", job, task]
        found = {name: json.loads(run_python(words, **own)[0]) for name, own in versions.items()}
    show(title, _with_gain(found), 3)


def single_periods():
    table = pd.read_csv(data_file("us_acs_counties.csv"), index_col="fips")
    some = table.iloc[:: len(table) // SOME_COUNTIES]
    _race(f"fit_many on {len(some)} counties, with their Ginis", "counties", {"counties": some})


def long_series():
    series = sources.by_series(sources.world_bank(), 10)
    tables = {key: sources.shares(rows, 10).to_frame() for key, rows in series.items()}
    _race(f"fit_many on {len(tables)} series of deciles", "series", tables)


def _command(*words):
    return ["-m", "pymc_fssm", *words]


def counties():
    """Fit all the counties now. Version 0.2's cost is linear, and is taken from some of them."""
    source = data_file("us_acs_counties.csv")
    header, *rows = source.read_text().splitlines()
    with both_versions() as (scratch, versions):

        def first(count, version, *flags):
            path = scratch / f"{version} {count}.csv"
            path.write_text("\n".join([header, *rows[:count]]))
            words = _command("fit", path, "--by", "fips", "--columns", "E:T", *flags)
            words += ["--out", path.with_suffix("")]
            return run_python(words, **versions[version])[1]

        first(2, "0.2")  # compiles
        few, more = first(2, "0.2"), first(2 + SOME_COUNTIES, "0.2")
        old = few.cpu + (more.cpu - few.cpu) * (len(rows) - 2) / SOME_COUNTIES
        first(2, "now", "--overview-only")
        found = {}
        for count in (len(rows) // 10, len(rows)):
            cost = first(count, "now", "--overview-only")
            disk = sum(path.stat().st_size for path in (scratch / f"now {count}").iterdir())
            found[count] = cost._asdict() | {"MB on disk": disk / 1e6}
    show(f"The counties; 0.2 would take {old:.0f} CPU s", pd.DataFrame(found).T, 4)


def census_report():
    """Take the Census workbook to its report, with empty caches and then twice more."""
    imports = min(run_python(["-c", "import pymc, arviz, matplotlib.pyplot"])[1] for _ in range(3))
    found = {}
    with both_versions() as (scratch, versions):
        for number, (name, own) in enumerate(versions.items()):
            own["NUMBA_CACHE_DIR"] = f"{scratch}/kernels{number}"
            own["PYTENSOR_FLAGS"] = f"base_compiledir={scratch}/graphs{number}"
            table = data_file("us_census_a4b.xlsx")
            words = _command("fit", table, *CENSUS, "--forecast", 5, "--out", scratch / "out")
            cold, *warm = (run_python(words, **own)[1] for _ in range(3))
            found[name] = {"empty caches, by the clock": cold.wall, "warm, CPU": min(warm).cpu}
    show(
        f"The Census workbook to a report; importing takes {imports.cpu:.1f} s",
        _with_gain(found),
        3,
    )


def census_comparison():
    found = {}
    with both_versions() as (scratch, versions):
        words = _command("compare", data_file("us_census_a4b.xlsx"), *CENSUS, "--out", scratch)
        for name, own in versions.items():
            run_python([*words, "--draws", 10, "--tune", 10], **own)  # compiles
            printed, cost = run_python(words, **own)
            found[name] = {"CPU s": cost.cpu, "by the clock": cost.wall}
    converged = pd.read_csv(io.StringIO(printed))["converged"]
    show(f"compare on the Census table; {converged.sum()} models converge", _with_gain(found), 3)

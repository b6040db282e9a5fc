"""This version beside version 0.1, which is unpacked from the repository's history."""

import io
import json
import os
import subprocess
import sys
import tarfile
import tempfile
from contextlib import contextmanager

import pandas as pd

from examples.common import HERE, census, reference, show
from examples.studies import sources

RELEASE = "8b3fb9a"


@contextmanager
def both_versions():
    """Yield a function that runs a job of `timed_jobs.py` on tables, under each version."""
    with tempfile.TemporaryDirectory() as folder:
        words = ["git", "-C", HERE.parent, "archive", RELEASE, "pymc_fssm"]
        packed = subprocess.run(words, check=True, capture_output=True).stdout
        with tarfile.open(fileobj=io.BytesIO(packed)) as archive:
            archive.extractall(folder, filter="data")

        def run(job, tables, **options):
            task = {key: table.to_json(orient="split") for key, table in tables.items()}
            found = {}
            for version, path in (("0.1", folder), ("now", HERE.parent)):
                printed = subprocess.run(
                    [sys.executable, "-P", HERE / "benchmarks" / "timed_jobs.py", job],
                    input=json.dumps([task, options]), check=True, stdout=subprocess.PIPE,
                    text=True, env=os.environ | {"PYTHONPATH": str(path), "OMP_NUM_THREADS": "1"},
                ).stdout  # fmt: skip
                found[version] = json.loads(printed.splitlines()[-1])
            table = pd.DataFrame(found)
            return table.assign(ratio=table["now"] / table["0.1"])

        yield run


def single_fits():
    with both_versions() as run:
        for name, basis in (("sim_k4", "oracle"), ("survey_like", "set1")):
            found = run("single", {name: reference(name)[0]}, basis=basis, priors="paper")
            show(f"fit on {name}, averaged over three seeds", found)


def long_series():
    series = sources.by_series(sources.world_bank(), 10)
    tables = {key: sources.shares(rows, 10).to_frame() for key, rows in series.items()}
    with both_versions() as run:
        show(f"fit_many on {len(tables)} series of deciles", run("many", tables))


def second_tables():
    first = census()[0].to_frame()
    with both_versions() as run:
        for model in ("mixture", "argp", "dlm", "dirichlet"):
            found = run("second", {"first": first, "second": first**1.05}, model=model)
            show(f"Two tables of one shape, by the {model} model", found)

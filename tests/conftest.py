import os

os.environ.setdefault("MPLBACKEND", "Agg")
os.environ.setdefault("OMP_NUM_THREADS", "1")

import warnings

import pytensor
import pytest
from hypothesis import settings

import pymc_fssm as fs

settings.register_profile("seeded", derandomize=True, deadline=None, max_examples=60, database=None)
settings.load_profile("seeded")


@pytest.fixture(autouse=True)
def graphs_run_in_python(request):
    """Compiling PyTensor graphs would take most of the time; some tests ask for it."""
    if request.node.get_closest_marker("compiled"):
        yield
    else:
        with pytensor.config.change_flags(mode="FAST_COMPILE"):
            yield


@pytest.fixture(scope="session")
def states():
    """The demo's first thirty years."""
    data, _ = fs.example_data()
    return fs.LorenzData.from_cumulative(data.to_frame()[:30])


@pytest.fixture(scope="session")
def fitted(states):
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", fs.ConvergenceWarning)
        return fs.fit(
            states, draws=400, tune=300, chains=2, cores=1, random_seed=0, progressbar=False
        )

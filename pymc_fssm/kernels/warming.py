"""Compile kernels before they are needed, on arrays of the types that a fit will pass.

``python -m pymc_fssm.kernels.warming 2`` compiles the sampler for two components. It imports
little, so a command can run it on another core while it gets ready itself.
"""

import gc
import os
import sys
from pathlib import Path

import numpy as np

from pymc_fssm.kernels.autoregression import MU, Dynamics
from pymc_fssm.kernels.joint import sweep
from pymc_fssm.kernels.state import LANES, States, SufficientStatistics, Tuning


def mark(components: int) -> Path | None:
    """Name the file that shows the sampler to be compiled; None if nothing can be kept on disk."""
    folder = getattr(sweep, "stats", None) and sweep.stats.cache_path  # type: ignore[attr-defined]
    name = f"{sweep.__qualname__}-{components}.{sys.implementation.cache_tag}.ready"
    return Path(folder, name) if folder else None


def compile_sampler(components: int) -> None:
    """Compile the joint sampler in lanes, by asking it for no sweeps."""
    path = np.zeros((LANES, 1, components))
    rows = MU + 1
    states = States(np.ones((LANES, rows, components)), path, np.ones((LANES, 1)))
    gram = np.ones((1, components + 1, components + 1))
    hyper = np.ones((rows, 2, components))
    dynamics = Dynamics(
        np.ones((1, 1)), path[0], path[0], np.ones(1), hyper, np.ones(rows, bool), 0.0
    )
    tuning = Tuning(
        reference=path,
        pull=np.zeros((LANES, components)),
        leap_cells=np.zeros((LANES, 1), int),
        leap_centre=np.zeros((LANES, 1)),
        leap_root=np.ones((LANES, 1, 1)),
        shifts=np.zeros((LANES, 1, 2, rows, components)),
        ridges=np.zeros((LANES, 1, 1, components + 1)),
        log_steps=np.zeros((LANES, 4)),
        rates=np.ones((LANES, 4)),
    )
    sweep(
        0, 0.0, False, (0, 1), states, SufficientStatistics(gram, 1.0, gram), dynamics, tuning,
        (0,) * components, (), (0,) * LANES, np.random.default_rng(0),
    )  # fmt: skip
    if ready := mark(components):
        ready.touch()


if __name__ == "__main__":
    gc.disable()  # numba makes millions of objects, and this process ends with them
    compile_sampler(int(sys.argv[1]))
    os._exit(0)  # the command is waiting, and there is nothing to tidy

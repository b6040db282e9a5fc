"""What the vector lanes gain, and the instructions that the compiler chose for them."""

import os
import re
import subprocess
import sys
import tempfile
import time
from functools import partial

import numpy as np
import pymc as pm

import pymc_fssm as fs
from examples.common import HERE, reference, show
from pymc_fssm.kernels.joint import sweep
from pymc_fssm.kernels.state import LANES, States
from pymc_fssm.steps.abreast import ChainsAbreast
from pymc_fssm.workflow.runners import JointChains

STEPS, WARM_UP, SWEEPS = 1000, 300, 12
PROCESSORS = {
    "this one": {},
    "the architecture's baseline": {"NUMBA_CPU_NAME": "generic", "NUMBA_CPU_FEATURES": ""},
}


def _seconds(step, tuning):
    """Time a step whose sweeps try every move, since warm-up's rates differ from run to run."""
    for _ in range(WARM_UP):
        step(True)
    tuning().rates[:] = 1
    started = time.process_time()
    for _ in range(STEPS):
        step(False)
    return (time.process_time() - started) / STEPS


def _in_lanes(model, width):
    """Return the microseconds that a chain's sweep takes as one of so many."""
    rng = np.random.default_rng(0)
    started = JointChains.of_graph(model, LANES, rng)
    arrays = started.arrays
    states = States(
        *(np.concatenate([field] * (width // LANES)) for field in started.chains.states)
    )
    chains = ChainsAbreast(states, arrays.dynamics, coupled=False)
    for sampler in chains.samplers:
        sampler.sweeps, sampler.sweep_range = SWEEPS, (SWEEPS, SWEEPS)
    step = partial(chains.step, statistics=arrays.statistics, dynamics=arrays.dynamics, rng=rng)
    seconds = _seconds(step, lambda: chains.tuning)
    return 1e6 * seconds / SWEEPS / width


def measure():
    """Print the microseconds a chain's sweep takes alone and in lanes, and the registers used."""
    y, x, _ = reference("survey_like")
    with pm.Model() as model:
        fs.fssm_lorenz(y, x, basis="set1")
        alone, point = fs.JointLaplaceStep(sweeps=SWEEPS, rng=0), model.initial_point()

    def step_alone(tuning):
        alone.tune = tuning
        point.update(alone.step(point)[0])

    times = [_in_lanes(model, LANES), _in_lanes(model, 2 * LANES)]
    times.append(1e6 * _seconds(step_alone, lambda: alone.movers[0].sampler.tuning) / SWEEPS)
    code = sweep.inspect_asm(sweep.signatures[0])
    packed = re.findall(
        r"^\s+v?f?(?:mul|add|sub|div|n?m\w+)pd\s.*%([xyz]mm)\d+$", code, re.MULTILINE
    )
    print(*times, len(packed), max(set(packed), key=packed.count, default="unknown"))


def widths():
    rows = []
    for processor, settings in PROCESSORS.items():
        with tempfile.TemporaryDirectory() as folder:  # a cached kernel cannot be inspected
            printed = subprocess.run(
                [sys.executable, "-c", "from examples.benchmarks.lanes import measure; measure()"],
                cwd=HERE.parent, check=True, stdout=subprocess.PIPE, text=True,
                env=os.environ | settings | {"NUMBA_CACHE_DIR": folder},
            ).stdout  # fmt: skip
        together, of_eight, alone, count, registers = printed.split()
        rows.append({
            "compiled for": processor, "µs alone": float(alone), "µs in lanes": float(together),
            "gain": float(alone) / float(together), "µs in eight lanes": float(of_eight),
            "packed x86 instructions": count, "usual registers": registers,
        })  # fmt: skip
    show("A sweep of one chain on survey_like", rows, 3)

"""What the vector lanes gain, and the instructions that the compiler chose for them."""

import os
import re
import subprocess
import sys
import tempfile
import time

import numpy as np
import pymc as pm

import pymc_fssm as fs
from examples.common import HERE, reference, show
from pymc_fssm.kernels.joint import sweep
from pymc_fssm.workflow.runners import LANES, JointChains

STEPS, WARM_UP = 1000, 300
PROCESSORS = {
    "this one": {},
    "the architecture's baseline": {"NUMBA_CPU_NAME": "generic", "NUMBA_CPU_FEATURES": ""},
}


def _seconds(step):
    for _ in range(WARM_UP):
        step(True)
    started = time.process_time()
    for _ in range(STEPS):
        step(False)
    return (time.process_time() - started) / STEPS


def measure():
    """Print the microseconds a chain's sweep takes alone and in lanes, and the registers used."""
    y, x, _ = reference("survey_like")
    with pm.Model() as model:
        fs.fssm_lorenz(y, x, basis="set1")
        alone, point = fs.JointLaplaceStep(sweeps=12, rng=0), model.initial_point()
    together = JointChains.of_graph(model, LANES, np.random.default_rng(0))
    for sampler in together.chains.samplers:
        sampler.sweeps, sampler.sweep_range = 12, (12, 12)

    def step_alone(tuning):
        alone.tune = tuning
        point.update(alone.step(point)[0])

    times = [1e6 * _seconds(together.step) / 12 / LANES, 1e6 * _seconds(step_alone) / 12]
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
        together, alone, count, registers = printed.split()
        rows.append({
            "compiled for": processor, "µs alone": float(alone), "µs in lanes": float(together),
            "gain": float(alone) / float(together), "packed x86 instructions": count,
            "usual registers": registers,
        })  # fmt: skip
    show("A sweep of one chain on survey_like", rows, 3)

"""Run the benchmarks: python -m examples.benchmarks [part ...]"""

from examples.benchmarks import baselines, command, monotone, real_data, samplers
from examples.common import start

PARTS = {
    "easy": lambda: samplers.race(samplers.EASY),
    "hard": lambda: samplers.race(samplers.HARD),
    "regression": samplers.regression,
    "command": command.against_import,
    "reader": command.reader,
    "scaling": samplers.scaling,
    "cold": samplers.cold_start,
    "real": real_data.convergence_at_defaults,
    "mixture": baselines.mixture,
    "gaussian": baselines.gaussian,
    "dirichlet": baselines.dirichlet,
    "comparison": real_data.comparison,
    "monotone": monotone.race,
}

if __name__ == "__main__":
    for part in start(__doc__, PARTS):
        PARTS[part]()

"""Run the benchmarks: python -m examples.benchmarks [part ...]"""

from examples.benchmarks import (
    baselines,
    command,
    lanes,
    many_series,
    monotone,
    named_steps,
    real_data,
    release,
    samplers,
)
from examples.common import start

PARTS = {
    "easy": lambda: samplers.race(samplers.EASY),
    "hard": lambda: samplers.race(samplers.HARD),
    "regression": samplers.regression,
    "steps": named_steps.against_default,
    "command": command.against_import,
    "fit": release.single_fits,
    "many": release.long_series,
    "second": release.second_tables,
    "lanes": lanes.widths,
    "series": many_series.scaling,
    "dask": many_series.on_dask,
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

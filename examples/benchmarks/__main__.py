"""Run the benchmarks: python -m examples.benchmarks [part ...]"""

from examples.benchmarks import (
    additions,
    baselines,
    lanes,
    many_groups,
    many_series,
    monotone,
    named_steps,
    reader,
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
    "floor": samplers.floor,
    "single": release.single_periods,
    "counties": release.counties,
    "many": release.long_series,
    "command": release.census_report,
    "compare": release.census_comparison,
    "additions": additions.times,
    "combine": additions.combining,
    "groups": many_groups.scaling,
    "lanes": lanes.widths,
    "series": many_series.scaling,
    "dask": many_series.on_dask,
    "reader": reader.long_files,
    "scaling": samplers.scaling,
    "cold": samplers.cold_start,
    "real": real_data.convergence_at_defaults,
    "baselines": baselines.on_census,
    "comparison": real_data.comparison,
    "monotone": monotone.race,
}

if __name__ == "__main__":
    for part in start(__doc__, PARTS):
        PARTS[part]()

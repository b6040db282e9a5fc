"""What a sample size does for a small survey: python -m examples.small_surveys [part ...]"""

import time
from functools import partial

import numpy as np
import pandas as pd

import pymc_fssm as fs
from examples.common import convergence, data_file, fit, rmse, show, start
from examples.studies import populations, sources
from examples.studies.held_out import SHORT, over_series
from examples.studies.samples import real_populations, study, summary
from pymc_fssm.results.measure_draws import MeasureDraws
from pymc_fssm.results.view import View

SIZES = [300, 2000]
MARGIN_IN_SDS = 1.645
SMALL_STATES = 10


def _show_study(found):
    gini = found.query("measure == 'gini'")
    for title, part in (("all", gini), ("under a quarter at zero", gini.query("zeros < 0.25"))):
        show(f"The Gini; populations: {title}", summary(part, ["form", "size"]), 3)
        show("By path", summary(part, ["form", "path"]), 3)
    others = summary(found.query("measure != 'gini'"), ["measure", "form", "size"])
    show("Amounts, beside each sample's own", others.drop(columns="peer's coverage"), 3)


def main_forms():
    _show_study(study(["deciles", "brackets"], SIZES, 2))


def other_forms():
    _show_study(study(["thresholds", "brackets alone"], SIZES, 1))


def million():
    gini = study(["deciles"], [10**6], 1, (True, False)).query("measure == 'gini'")
    scores = gini.groupby("has size").agg({"error": rmse, "coverage": "mean"})
    show("The Gini from the deciles of a million households", scores, 3)


def _changes(result, name, published, sds):
    """Set the 90% intervals of yearly changes beside those of independent `published` figures."""
    draws = MeasureDraws(View(result), [name], "total")
    ours = np.array([draws.at(t)[1][0] for t in range(len(published))])
    widths = np.ptp(np.quantile(np.diff(ours, axis=0), [0.05, 0.95], axis=1), axis=0)
    ratios = widths / (2 * MARGIN_IN_SDS * np.sqrt(sds[1:] ** 2 + sds[:-1] ** 2))
    z = (published - ours.mean(axis=1)) / np.sqrt(sds**2 + ours.var(axis=1))
    return {"measure": name, "width": ratios.mean(), "widest": ratios.max(), "rms z": rmse(z)}


def _state(rows):
    counts, limits = sources.brackets(rows)
    margins = rows[[f"{name}_moe" for name in counts]].to_numpy()
    data = fs.LorenzData.from_brackets(counts, limits, mean=rows["mean"], margins=margins)
    result = fs.fit(data, **SHORT)
    for name in ("gini", "median"):
        sds = rows[f"{name}_moe"].to_numpy() / MARGIN_IN_SDS
        yield _changes(result, name, rows[name].to_numpy(float), sds)


def published_errors():
    states = sources.by_series(sources.states())
    smallest = sorted(states, key=lambda name: states[name]["households"].mean())[:SMALL_STATES]
    found = over_series(_state, {name: states[name] for name in smallest})
    columns = {"width": "mean", "widest": "max", "rms z": rmse}
    show(f"Yearly changes in {', '.join(smallest)}", found.groupby("measure").agg(columns), 3)

    path = data_file("us_census_a2_standard_errors.xls")
    rows = {"columns": "33:38", "standard_errors": "76:81", "keep": ["41", "84"]}
    data = fs.read_shares(path, duplicates="first", **rows)
    show("The same in the Census table", [_changes(fit(data), "gini", *data.columns.T.values)], 3)


def _timed(make, **options):
    started = time.process_time()
    result = fit(make(), **options)
    return result, time.process_time() - started


def cost():
    """Fit at the default length, with the sample size and without it."""
    rng, rows = np.random.default_rng(0), []
    for i, row in real_populations().iterrows():
        path, size = list(populations.PATHS)[i % 4], SIZES[i // 4 % 2]
        years = populations.through_time(populations.from_percentiles(row), path, False, rng)
        samples = [year.sample(size, rng) for year in years]
        for form in ("deciles", "brackets"):
            make = partial(populations.table, samples, form)
            result, seconds = _timed(make, sample_size=size)
            rows.append({"form": form, "cost": seconds / _timed(make)[1]} | convergence(result))
    worst = {"cost": "median", "R-hat": "max", "ESS": "min"}
    show("CPU time over the plain fit's", pd.DataFrame(rows).groupby("form").agg(worst), 4)


if __name__ == "__main__":
    parts = ["main_forms", "other_forms", "million", "published_errors", "cost"]
    for part in start(__doc__, parts):
        globals()[part]()

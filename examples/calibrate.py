"""Refit the fitted constants of the default priors: python -m examples.calibrate [part ...]

Each part rewrites its own entries of pymc_fssm/curves/prior/reference.json. `families` fits the
prior on fine shape, to all countries and once without each fold. The others choose their constants
by the errors on the countries that were left out. Together they take about ten minutes.
"""

import json
import re
from concurrent.futures import ProcessPoolExecutor
from functools import partial

import numpy as np
import pandas as pd

from examples.common import show, start
from examples.studies import held_out, sources
from pymc_fssm.curves.prior.reference import REFERENCE_FILE

DETAIL_SDS = (0.15, 0.25, 0.35)
HEAPING_SDS = (0.003, 0.005, 0.007, 0.01)
# A step is a state's usual yearly move, relative to the curve's distance from the diagonal.
DYNAMICS = {
    "curves": 3,
    "steps": [0.015, 0.002, 0.0007, 0.0003],
    "phi": [1, 0.004],
    "sigma2_shape": 1.5,
    "tail_df": 3,
}
ALTERNATIVES = (
    {"curves": 4},
    {"steps": [0.01, 0.002, 0.0007, 0.0003]},
    {"steps": [0.015, 0.004, 0.001, 0.0005]},
    {"phi": [0.99, 0.03]},
    {"sigma2_shape": 3},
    {"tail_df": 8},
)


# What each part fits, and to which files. It is written beside the numbers.
PROVENANCE = {
    "families": (
        "families",
        "world_bank_percentiles.csv, world_bank_2026.csv, us_acs_states.csv, ecb_hfcs_wealth.csv",
    ),
    "widths": ("spread, persistent_share, detail_sd", "world_bank_2026.csv, us_acs_states.csv"),
    "amounts": ("amounts_spread, heaping_sd", "world_bank_percentiles.csv, us_acs_states.csv"),
    "dynamics": ("curves, steps, phi, sigma2_shape, tail_df", "world_bank_2026.csv"),
}


def as_text(stored):
    """Write indented JSON with a list of numbers on one line, so that a diff shows what changed."""
    provenance = [
        {"entries": entries, "command": f"python -m examples.calibrate {part}", "data": data}
        for part, (entries, data) in PROVENANCE.items()
    ]
    ordered = {"provenance": provenance} | {key: stored[key] for key in ("constants", "families")}
    text = json.dumps(ordered, indent=2)
    return re.sub(r"\[[-\d.e,\s]+\]", lambda found: json.dumps(json.loads(found[0])), text) + "\n"


def store(families=None, **constants):
    stored = json.loads(REFERENCE_FILE.read_text())
    stored["families"] = families or stored["families"]
    stored["constants"] |= constants
    REFERENCE_FILE.write_text(as_text(stored))
    held_out.CONSTANTS.update(constants)


def families():
    with ProcessPoolExecutor(2) as pool:
        store(next(pool.map(held_out.fit_without, [None, *range(sources.FOLDS)])))


def _completed(table, make, **changes):
    function = partial(held_out.completions, make=make)
    return held_out.over_series(function, sources.by_series(table), changes)


def _widening(errors):
    """Return the factor on the sds under which 95% of these Ginis lie within 1.96 of them."""
    standardised = errors.loc[errors["quantity"] == "gini", "z"].abs()
    return round(float(standardised.quantile(0.95) / 1.96), 2)


def widths():
    deciles, quintiles = partial(sources.shares, groups=10), partial(sources.shares, groups=5)
    tables = [(sources.world_bank(), deciles), (sources.world_bank(), quintiles)]
    tables.append((sources.states(), quintiles))
    errors = [_completed(*table, spread=1, detail_sd=DETAIL_SDS[1]) for table in tables]
    # Shapes that last cancel from a change, so its variance tells how much does not last.
    ginis = [table[table["quantity"] == "gini"] for table in errors]
    fading = [(table.groupby("series")["z"].diff() ** 2).mean() / 2 for table in ginis]
    store(spread=max(map(_widening, errors)), persistent_share=round(float(1 - np.mean(fading)), 2))

    scored = {sd: held_out.summary(_completed(*tables[0], detail_sd=sd)) for sd in DETAIL_SDS}
    coverage = pd.DataFrame({sd: table["coverage"] for sd, table in scored.items()})
    show("Coverage from deciles, by detail_sd", coverage, 3)
    store(detail_sd=float((coverage - 0.94).abs().max().idxmin()))


def amounts():
    errors = _completed(sources.percentiles(), sources.threshold_table, amounts_spread=1)
    store(amounts_spread=_widening(errors))
    brackets = sources.states(), sources.bracket_table
    needed = pd.Series({sd: _widening(_completed(*brackets, heaping_sd=sd)) for sd in HEAPING_SDS})
    show("The widening that brackets still need, by heaping_sd", needed.rename("widening"))
    store(heaping_sd=float((needed - 1).abs().idxmin()))


def dynamics():
    series = sources.by_series(sources.world_bank(), 10)
    candidates = [DYNAMICS | change for change in ({}, *ALTERNATIVES)]
    rows = []
    for change, candidate in zip(({}, *ALTERNATIVES), candidates, strict=True):
        found = held_out.over_series(held_out.predictions, series, candidate)
        means = found.groupby("quantity")[["score", "log score"]].mean().unstack()
        rows.append({"change": str(change)} | {" ".join(key): means[key] for key in means.index})
    table = pd.DataFrame(rows)
    show("Surveys held out: the Gini's interval score, and the shares' log score", table)
    store(**candidates[(table["score gap"] + table["score forecast"]).idxmin()])


if __name__ == "__main__":
    for part in start(__doc__, ["families", "widths", "amounts", "dynamics"]):
        globals()[part]()
    print(held_out.CONSTANTS)

"""Refit the fitted constants of the default priors: python -m examples.calibrate [part ...]

Each part rewrites its own entries of pymc_fssm/curves/prior/reference.json. `families` fits the
prior on fine shape, to all countries and once without each fold. The others choose their constants
by the errors on the countries that were left out. Together they take about twenty minutes.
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

SMALL = (0, 0.05, 0.1, 0.2, 0.3, 0.45)
LARGE = (0, 0.3, 0.6, 0.9, 1.2, 1.6)
FACTORS = (1, 1.2, 1.4, 1.7, 2, 2.5, 3)
FRACTIONS = (0.002, 0.004, 0.007, 0.012)
SURVEYS = ("surveys 1", "surveys 2", "surveys 3")
SCARCE = (
    *("tax incomes", "tax incomes that hide losses", "tax incomes with losses", "capital incomes"),
    *("wealth", "net wealth", "other quantities"),
)
# A step is a state's usual yearly move, relative to the curve's distance from the diagonal.
DYNAMICS = {
    "curves": 3,
    "steps": [0.01, 0.002, 0.0007, 0.0003],
    "phi": [1, 0.004],
    "sigma2_shape": 1.5,
    "tail_df": 3,
}
# The scores are noisy, and opposite changes can both gain a twentieth. So a change must gain more.
CLEAR_GAIN = 0.1
ALTERNATIVES = (
    {"curves": 2},
    {"curves": 4},
    {"steps": [0.005, 0.002, 0.0007, 0.0003]},
    {"steps": [0.02, 0.002, 0.0007, 0.0003]},
    {"steps": [0.01, 0.004, 0.0014, 0.0006]},
    {"steps": [0.01, 0.001, 0.00035, 0.00015]},
    {"phi": [0.99, 0.03]},
    {"phi": [1, 0.001]},
    {"sigma2_shape": 0.75},
    {"sigma2_shape": 3},
    {"tail_df": 2},
    {"tail_df": 8},
)


# What each part fits, and to which files. It is written beside the numbers.
PROVENANCE = {
    "families": (
        "families",
        "world_bank_percentiles.csv, world_bank_2026.csv, us_acs_states.csv, "
        "us_acs_counties.csv, ecb_hfcs_wealth.csv, wid_tax_percentiles.csv, "
        "microdata_percentiles.csv",
    ),
    "level": ("level", "world_bank_2026.csv, world_bank_2026_more.csv"),
    "widths": ("spread, persistent_share", "world_bank_2026.csv, us_acs_states.csv"),
    "poorest": ("poorest", "world_bank_2026.csv"),
    "widening": ("widening", "wid_tax_percentiles.csv"),
    "heaping": ("heaping", "us_acs_states.csv, us_acs_counties.csv"),
    "hidden_losses": ("hidden_losses", "wid_tax_percentiles.csv"),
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


def _ginis(table, make, **changes):
    errors = _completed(table, make, **changes)
    return errors[errors["quantity"] == "gini"]


def widths():
    deciles, quintiles = partial(sources.shares, groups=10), partial(sources.shares, groups=5)
    tables = [(sources.world_bank(), deciles), (sources.world_bank(), quintiles)]
    tables.append((sources.states(), quintiles))
    errors = [_ginis(*table, spread=1) for table in tables]
    # Shapes that last cancel from a change, so its variance tells how much does not last.
    fading = [table.groupby("series")["z"].diff().pow(2).mean() / 2 for table in errors]
    fading = np.array(fading) / [table["z"].pow(2).mean() for table in errors]
    store(spread=max(map(_widening, errors)), persistent_share=round(float(1 - fading.mean()), 2))


def _best(title, candidates, score):
    """Return the candidate with the least score, which may not be at an end of those tried."""
    scores = pd.Series({value: score(value) for value in candidates}, name="score")
    show(title, scores)
    best = scores.idxmin()
    if best in (candidates[0], candidates[-1]):
        raise SystemExit(f"{title}: the best is at an end, {best}. Try a wider range.")
    return float(best)


def _changed(constant, families, value):
    return {constant: held_out.CONSTANTS[constant] | dict.fromkeys(families, value)}


def widening():
    """Widen the families that were fitted to few series, until tax tables are covered 95%."""

    def shortfall(factor):
        changes = _changed("widening", SCARCE, factor)
        errors = _ginis(sources.tax(), sources.quintile_table, **changes)
        return abs(errors["covered"].mean() - 0.95)

    store(**_changed("widening", SCARCE, _best("widening", FACTORS, shortfall)))


def poorest():
    """Choose how many people a survey may find with next to nothing, by headcounts' coverage.

    The interval score prefers fewer, so the aim is only 93%.
    """
    deciles = sources.world_bank(), partial(sources.shares, groups=10)

    def score(fraction):
        errors = _completed(*deciles, **_changed("poorest", SURVEYS, fraction))
        return abs(errors.loc[errors["quantity"].isin(sources.LINES), "covered"].mean() - 0.93)

    store(**_changed("poorest", SURVEYS, _best("poorest", FRACTIONS, score)))


def _fit_sag(constant, family, candidates, table, make):
    """Choose a sag's mean and then its sd, by the Gini's interval score in the family's tables."""

    def changed(part, value):
        return _changed(constant, [family], held_out.CONSTANTS[constant][family] | {part: value})

    def score(part, value):
        return _ginis(table, make, **changed(part, value))["score"].mean()

    for part in ("mean", "sd"):
        best = _best(f"{constant} for {family}: {part}", candidates, partial(score, part))
        store(**changed(part, best))


def heaping():
    _fit_sag("heaping", "households", SMALL, sources.states()[::4], sources.bracket_table)
    _fit_sag("heaping", "small areas", SMALL, sources.counties()[::4], sources.bracket_table)


def hidden_losses():
    tax = sources.tax().query("income != 'capital'"), sources.decile_threshold_table
    _fit_sag("hidden_losses", "tax incomes that hide losses", LARGE, *tax)
    _fit_sag("hidden_losses", "tax incomes", SMALL, *tax)


def level():
    for path in held_out.FOLDER.glob("level_*.json"):
        path.unlink()
    with ProcessPoolExecutor(2) as pool:
        store(level=next(pool.map(held_out.level_without, [None, *range(sources.FOLDS)])))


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
    scores = table["score gap"] + table["score forecast"]
    store(**candidates[scores.idxmin() if scores.min() < (1 - CLEAR_GAIN) * scores[0] else 0])


if __name__ == "__main__":
    for part in start(__doc__, PROVENANCE):
        globals()[part]()
    print(held_out.CONSTANTS)

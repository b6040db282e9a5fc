"""The jobs that `release.py` times. They use only names that every version has."""

import io
import json
import logging
import resource
import sys
import warnings
from pathlib import Path

import pandas as pd

import pymc_fssm as fs


def timed(function, *arguments, **options):
    """Return a call's result and its CPU time, with that of the processes that it started."""

    def clock():
        kinds = resource.RUSAGE_SELF, resource.RUSAGE_CHILDREN
        return sum(sum(resource.getrusage(kind)[:2]) for kind in kinds)

    started = clock()
    return function(*arguments, **options), clock() - started


def _race(tables, compiling):
    """Time `fit_many` and the Ginis, at the default length and with draws="auto"."""

    def ginis(draws):
        fits = fs.fit_many(tables, draws=draws, random_seed=1, progressbar=False)
        for result in fits.values():
            fs.measures(result, "gini")
        return len(fits) - len(fits.problems)

    for data in compiling:
        fs.measures(fs.fit(data, draws=2, tune=2, progressbar=False), "gini")
    found = {}
    for name, draws in (("default", None), ("auto", "auto")):
        converged, seconds = timed(ginis, draws)
        found |= {f"CPU s a table, {name}": seconds / len(tables), f"converged, {name}": converged}
    return found


def counties(frames):
    counts = frames["counties"].filter(like="n_")
    limits = [float(name.split("_")[1]) for name in counts.columns[1:]]
    tables = {
        key: fs.LorenzData.from_brackets([counts.loc[key].to_numpy()], limits, mean=mean)
        for key, mean in frames["counties"]["mean"].items()
    }
    return _race(tables, list(tables.values())[:1])


def series(frames):
    tables = {k: fs.LorenzData.from_cumulative(t.rename(columns=float)) for k, t in frames.items()}
    by_length = sorted(tables.values(), key=lambda data: len(data.observed_periods))
    return _race(tables, [by_length[0], by_length[-1]])


def main():
    logging.disable(logging.WARNING)
    warnings.simplefilter("ignore")
    job, path = sys.argv[1:]
    frames = {
        key: pd.read_json(io.StringIO(text), orient="split", convert_axes=False)
        for key, text in json.loads(Path(path).read_text()).items()
    }
    print(json.dumps({"counties": counties, "series": series}[job](frames)))


if __name__ == "__main__":
    main()

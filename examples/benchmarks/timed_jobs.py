"""The jobs that `release.py` times. They use only names that every version has."""

import io
import json
import logging
import resource
import sys
import warnings

import arviz as az
import pandas as pd

import pymc_fssm as fs

WATCHED = ["mu", "phi", "sigma", "nu", "gini"]


def timed(function, *arguments, **options):
    """Return a call's result and its CPU time, with that of the processes that it started."""

    def clock():
        kinds = resource.RUSAGE_SELF, resource.RUSAGE_CHILDREN
        return sum(sum(resource.getrusage(kind)[:2]) for kind in kinds)

    started = clock()
    return function(*arguments, progressbar=False, **options), clock() - started


def compile_kernels(tables, options):
    for data in tables.values():
        fs.fit(data, draws=2, tune=2, chains=1, progressbar=False, **options)


def single(tables, options):
    compile_kernels(tables, options)
    (data,), rows = tables.values(), []
    for seed in range(3):
        result, seconds = timed(fs.fit, data, random_seed=seed, **options)
        ess, r_hat = (check(result, var_names=WATCHED) for check in (az.ess, az.rhat))
        least = min(float(ess[name].min()) for name in WATCHED)
        worst = max(float(r_hat[name].max()) for name in WATCHED)
        rows.append({"CPU s": seconds, "ESS": least, "ESS/s": least / seconds, "R-hat": worst})
    return pd.DataFrame(rows).mean().to_dict()


def many(tables, options):
    by_length = sorted(tables, key=lambda key: len(tables[key].time))
    compile_kernels({key: tables[key] for key in [*by_length[::5], by_length[-1]]}, options)
    fits, seconds = timed(fs.fit_many, tables, random_seed=1, **options)
    return {"CPU s": seconds, "converged": len(fits) - len(fits.problems)}


def second(tables, options):
    return {
        f"CPU s, {key}": timed(fs.fit, data, random_seed=1, **options)[1]
        for key, data in tables.items()
    }


def main():
    logging.disable(logging.WARNING)
    warnings.simplefilter("ignore")
    texts, options = json.load(sys.stdin)
    tables = {}
    for key, text in texts.items():
        table = pd.read_json(io.StringIO(text), orient="split", convert_axes=False)
        tables[key] = fs.LorenzData.from_cumulative(table.rename(columns=float))
    job = {"single": single, "many": many, "second": second}[sys.argv[1]]
    print(json.dumps(job(tables, options)))


if __name__ == "__main__":
    main()

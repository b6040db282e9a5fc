"""Small yearly samples of real populations: our estimates of those, beside a plain smoother's."""

import itertools
from functools import partial

import numpy as np
import pandas as pd
from scipy import special

import pymc_fssm as fs
from examples.common import rmse
from examples.studies import populations, sources
from examples.studies.held_out import SHORT, over_series

_STEPS = np.geomspace(3e-4, 0.05, 30)  # the smoother's sds of a yearly step, all equally likely


def smoother(ginis, variance):
    """Return the mean and the sd of a random walk that is seen as `ginis` with this `variance`."""
    differences = np.diff(np.eye(len(ginis)), axis=0)
    changes = differences @ ginis
    log_odds, means, squares = [], [], []
    for step in _STEPS:
        spread = variance * differences @ differences.T + step**2 * np.eye(len(changes))
        pull = np.linalg.solve(spread, changes)
        log_odds.append(-(np.linalg.slogdet(spread)[1] + pull @ changes) / 2)
        means.append(ginis - variance * differences.T @ pull)
        explained = np.diag(differences.T @ np.linalg.solve(spread, differences))
        squares.append(variance - variance**2 * explained + means[-1] ** 2)
    weights = special.softmax(log_odds)
    return weights @ means, np.sqrt(weights @ squares - (weights @ means) ** 2)


def real_populations():
    """Return a row for each population: the microdata, and the latest tax table of each kind."""
    tax = sources.tax().sort_values("year").groupby("series").tail(1)
    return pd.concat([sources.microdata(), tax], ignore_index=True)


def trial(row, form, size, path, repeat, has_size=True):
    """Sample a population for twenty years, fit the table, and score each year's estimates."""
    rng = np.random.default_rng([*row["series"].encode(), *path.encode(), size, repeat])
    population = populations.from_percentiles(row)
    years = populations.through_time(population, path, repeat % 2, rng)
    samples = [year.sample(size, rng) for year in years]
    data = populations.table(samples, form)
    result = fs.fit(data, sample_size=size if has_size else None, **SHORT)

    line = 0.5 * np.mean([year.mean for year in years])
    truths = {name: [getattr(y, name) for y in years] for name in ("gini", "mean", "median")}
    truths["headcount"] = [year.below(line) for year in years]
    own = {name: [getattr(s, name) for s in samples] for name in ("gini", "mean", "median")}
    own["headcount"] = [sample.below(line) for sample in samples]
    variance = np.mean([sample.gini_variance() for sample in samples]) / size
    peer, peer_sd = smoother(np.array(own["gini"]), variance)
    found = fs.measures(result, list(truths), poverty_line=line).groupby("measure")
    for name, truth in truths.items():
        ours = found.get_group(name)
        unit = np.array(truth) if name in ("mean", "median") else 1
        plain = peer if name == "gini" else np.array(own[name])
        yield {
            "form": form, "size": size, "path": path, "repeat": repeat, "measure": name,
            "has size": has_size, "zeros": population.below(1e-9),
            "error": rmse((ours["mean"] - truth) / unit),
            "bias": np.mean((ours["mean"] - truth) / unit),
            "sd": rmse(ours["sd"] / unit),
            "peer": rmse((plain - truth) / unit),
            "coverage": np.mean((ours["lower"] <= truth) & (truth <= ours["upper"])),
            "peer's coverage": np.mean(np.abs(peer - truths["gini"]) < 1.96 * peer_sd),
        }  # fmt: skip


def _trials(rows, cases):
    return [found for case in cases for found in trial(rows.iloc[0], *case)]


def study(forms, sizes, repeats, has_size=(True,)):
    """Run every case on each population, with the prior on shape that has not seen it."""
    cases = list(itertools.product(forms, sizes, populations.PATHS, range(repeats), has_size))
    series = sources.by_series(real_populations())
    return over_series(partial(_trials, cases=cases), series)


def summary(found, by):
    """Average over the series. The ratio is of their RMSEs, and has a standard error."""

    def row(part):
        ratio = part["error"].mean() / part["peer"].mean()
        spread = (part["error"] - ratio * part["peer"]).sem() / part["peer"].mean()
        means = part[["error", "bias", "sd", "coverage", "peer's coverage"]].mean()
        return pd.Series({"series": len(part), "over the peer's": ratio, "se": spread, **means})

    return found.groupby(by).apply(row)

"""Real populations that change through time, samples of them, and the tables of those."""

from typing import NamedTuple

import numpy as np
import pandas as pd
from scipy import optimize, special

import pymc_fssm as fs

YEARS = np.arange(2000, 2020)
_PROGRESS = np.linspace(0, 1, len(YEARS))
# How far the Gini lies below the real population's in each year.
PATHS = {
    "flat": 0 * _PROGRESS,
    "trend": 0.05 * (1 - _PROGRESS),
    "cycle": 0.015 * (1 + np.cos(2 * np.pi * np.arange(len(YEARS)) / 8)),
    "jump": 0.05 * (_PROGRESS < 0.5),
}
_EDGES = np.unique([0, *special.expit(np.arange(-8, 14, 0.004)), 1])
# Brackets have fixed limits, at about these ranks on average.
_RANKS = np.array([0.06, 0.12, 0.2, 0.3, 0.4, 0.5, 0.6, 0.7, 0.8, 0.88, 0.94, 0.97])


class Incomes(NamedTuple):
    """Incomes in order, and the fraction of people who have each: a population or a sample."""

    values: np.ndarray
    people: np.ndarray

    @property
    def mean(self):
        return self.values @ self.people

    @property
    def gini(self):
        middles = self.people.cumsum() - self.people / 2
        return 2 * (self.values * self.people) @ middles / self.mean - 1

    @property
    def median(self):
        return self.quantile(0.5)

    def quantile(self, p):
        return self.values[np.searchsorted(self.people.cumsum(), p)]

    def below(self, line):
        return np.append(0, self.people.cumsum())[np.searchsorted(self.values, line)]

    def lorenz(self, p):
        held = np.append(0, (self.values * self.people).cumsum()) / self.mean
        return np.interp(p, np.append(0, self.people.cumsum()), held)

    def gini_variance(self):
        """Return the variance of one household's influence on the Gini."""
        ranks = self.people.cumsum()
        held = (self.values * self.people).cumsum()
        distances = self.values * (2 * ranks - 1) + self.mean - 2 * held
        influence = (distances - self.gini * (self.values + self.mean)) / self.mean
        return influence**2 @ self.people

    def sample(self, size, rng):
        counts = rng.multinomial(size, self.people)
        return Incomes(self.values[counts > 0], counts[counts > 0] / size)


def from_percentiles(row):
    """Fill in a table of percentiles, with a Pareto tail that holds the top group's share."""
    ranks = row["thresholds"].index.to_numpy()
    thresholds = row["thresholds"].to_numpy()
    middles = (_EDGES[1:] + _EDGES[:-1]) / 2
    values = np.interp(special.logit(middles), special.logit(ranks), thresholds)
    top_mean = (1 - row["cumulative"].iloc[-1]) * row["mean"] / (1 - ranks[-1])
    exponent = max(1 - thresholds[-1] / top_mean, 0)
    values *= np.maximum((1 - ranks[-1]) / (1 - middles), 1) ** exponent
    return Incomes(values, np.diff(_EDGES))


def compressed(population, fall, is_taxed):
    """Lower the Gini by `fall`: by a flat tax that is paid out equally, or else by a power."""

    def changed(by):
        values = population.values
        if is_taxed or values[0] < 0:  # a power would move the losses too
            values = (1 - by) * values + by * population.mean
        else:
            values = values ** (1 - by)
        return population._replace(values=values * population.mean / (values @ population.people))

    if fall < 1e-9:
        return population
    return changed(optimize.brentq(lambda by: population.gini - changed(by).gini - fall, 0, 0.5))


def through_time(population, path, is_taxed, rng):
    """Return each year's population. Its mean grows by 2% a year, give or take as much."""
    growth = np.exp(rng.normal(0.02, 0.02, len(YEARS)).cumsum())
    years = [compressed(population, fall, is_taxed) for fall in PATHS[path]]
    return [year._replace(values=year.values * by) for year, by in zip(years, growth, strict=True)]


def table(samples, form):
    """Publish a sample a year, as "deciles", "thresholds", "brackets" or "brackets alone"."""
    index = YEARS[: len(samples)]
    means = pd.Series([sample.mean for sample in samples], index)
    tenths = np.arange(11) / 10
    if form == "deciles":
        shares = pd.DataFrame([np.diff(sample.lorenz(tenths)) for sample in samples], index)
        return fs.LorenzData.from_shares(shares.round(6), mean=means)
    if form == "thresholds":
        incomes = pd.DataFrame([sample.quantile(tenths[1:-1]) for sample in samples], index)
        return fs.LorenzData.from_quantiles(incomes, tenths[1:-1], mean=means)
    limits = np.mean([sample.quantile(_RANKS) for sample in samples], axis=0)
    limits = np.unique(limits.clip(0.02 * means.mean()))
    below = np.array([[0, *sample.below(limits), 1] for sample in samples]).round(12)
    counts = pd.DataFrame(np.diff(below), index)
    return fs.LorenzData.from_brackets(counts, limits, mean=means if form == "brackets" else None)

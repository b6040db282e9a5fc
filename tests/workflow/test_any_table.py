"""A population of any shape, published in any form, is given back by its fit."""

import warnings

import numpy as np
import pandas as pd
import pytest
from scipy import special

import pymc_fssm as fs

SHORT = {"draws": 60, "tune": 40, "chains": 1, "cores": 1, "random_seed": 1, "progressbar": False}
PLACES = np.array([1, 5, 10, 20, 25, 30, 40, 50, 60, 70, 75, 80, 90, 95, 99, 99.9, 99.99]) / 100


def population(rng):
    """Draw sorted incomes: any spread, perhaps with a long top, two modes, ties, zeros or debts."""
    size = int(rng.choice([300, 3000, 100_000]))
    ranks = (np.arange(size) + rng.uniform(size=size)) / size
    incomes = np.exp(rng.uniform(0.1, 1.5) * special.ndtri(ranks))
    if rng.random() < 0.5:
        incomes *= np.maximum((1 - ranks) / rng.choice([0.2, 0.01]), 0).clip(max=1) ** -rng.uniform(
            0, 0.6
        )
    if rng.random() < 0.2:
        incomes[rng.random(size) < 0.3] *= rng.uniform(3, 10)
    if rng.random() < 0.2:
        floor, cap = np.quantile(incomes, [rng.uniform(0, 0.3), rng.uniform(0.9, 1)])
        incomes = incomes.clip(floor, cap)
    if rng.random() < 0.25:
        incomes[rng.random(size) < rng.uniform(0.02, 0.5)] = 0
    if rng.random() < 0.25:
        losers = rng.random(size) < rng.uniform(0.01, 0.25)
        incomes[losers] = -rng.uniform(0.02, 0.4) * rng.exponential(size=losers.sum())
    return np.sort(incomes) * 10 ** rng.uniform(3, 6)


def group_totals(incomes, places):
    cumulative = np.append(0, incomes.cumsum())
    return np.diff(
        np.interp(np.r_[0, places, 1] * len(incomes), range(len(cumulative)), cumulative)
    )


def publish(incomes, rng):
    """Return the incomes as a table of a random form, with random rounding."""
    unit = rng.choice([1e-9, 1, 10])

    def money(values):
        return np.atleast_2d(np.round(np.asarray(values) / unit) * unit)

    mean = money(incomes.mean())[0] if rng.random() < 0.7 else None
    usable = PLACES[(1 - PLACES) * len(incomes) > 2.9]
    places = np.union1d(rng.choice(usable, rng.integers(2, 12)), [0.9])

    def shares():
        cuts = np.union1d(rng.choice(usable[1:-1], rng.integers(2, 9)), [0.5])
        percent = 100 * group_totals(incomes, cuts) / incomes.sum()
        sizes = np.diff(np.r_[0, cuts, 1])
        return fs.LorenzData.from_shares([percent.round(rng.choice([2, 4]))], sizes, mean=mean)

    def thresholds():
        values = np.quantile(incomes, places, method="hazen")
        return fs.LorenzData.from_quantiles(money(values), places, mean=mean)

    def brackets():
        highest = np.quantile(incomes, rng.choice([0.9, 0.99, 1])) * rng.uniform(1, 1.5)
        limits = np.geomspace(highest / rng.choice([5, 30, 300]), highest, rng.integers(4, 25))
        limits = np.unique([float(f"{limit:.2g}") for limit in limits])
        if incomes[0] < 0:
            limits = np.append(0, limits)
        which = np.searchsorted(limits, incomes, "right")
        counts = np.bincount(which, minlength=len(limits) + 1)
        totals = np.bincount(which, incomes, len(limits) + 1)
        sides = {}
        if rng.random() < 0.4:
            sides["bracket_means"] = money(totals / np.where(counts, counts, np.nan))
        if rng.random() < 0.3:
            sides["median"] = money(np.median(incomes))[0]
        if rng.random() < 0.3 and not sides:
            counts = (100 * counts / len(incomes)).round(rng.choice([1, 2]))
        return fs.LorenzData.from_brackets(pd.DataFrame([counts]), limits, mean=mean, **sides)

    forms = {
        "shares": shares,
        "thresholds": thresholds,
        "brackets": brackets,
        "shares and thresholds": lambda: shares().join(thresholds()),
        "shares and brackets": lambda: shares().join(brackets()),
    }
    form = rng.choice(list(forms), p=[0.15, 0.2, 0.35, 0.2, 0.1])
    return forms[form]()


def fitted(seed):
    rng = np.random.default_rng(seed)
    incomes = population(rng)
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        return incomes, fs.fit(publish(incomes, rng), **SHORT)


@pytest.mark.parametrize("seed", range(16))
def test_a_fit_gives_its_table_back(seed):
    _, result = fitted(seed)
    table = fs.check_fit(result)
    assert table["ok"].all(), table[~table["ok"]]
    values = fs.curve(result, np.linspace(0, 1, 201)).to_numpy()
    assert np.diff(values, 2).min() > -1e-9
    np.testing.assert_allclose(values[..., -1], 1)

"""Fit the reference families: the prior on a distribution's fine shape.

No source shows a whole curve, so each survey's log slopes are drawn given what it does show, and
the families are refitted to those draws. That is stochastic EM.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from scipy import special, stats

from examples.studies import sources
from pymc_fssm.curves.prior.reference import BREAKS, FineCurves

SURVEY_FAMILIES = 3
ROUNDS = 6
SHRINKAGE = 60  # each family's covariance is shrunk to the pooled one, as if by so many surveys
DEBT = 1.0
_EDGES = special.logit([0.001, *BREAKS, 0.999])
_MIDDLES = (_EDGES[1:] + _EDGES[:-1]) / 2
_TENTHS = np.arange(11) / 10


class SufficientStatistics(NamedTuple):
    """What N surveys show (N, F), how exactly, and the same figures of any N curves."""

    values: np.ndarray
    sd: np.ndarray
    of: Callable


def _joined(*parts):
    """Join parts, each (values, sd, function of curves); NaN values are not known."""
    values = np.column_stack([part[0] for part in parts])
    sd = np.column_stack([np.broadcast_to(part[1], np.shape(part[0])) for part in parts])
    known = np.isfinite(values)
    return SufficientStatistics(
        np.where(known, values, 0),
        np.where(known, sd, 1e9),
        lambda curves: np.column_stack([part[2](curves) for part in parts]),
    )


def _thresholds(p, incomes, sd):
    """Incomes relative to the mean at `p`; towards the ends a sample places them less well."""
    inside = (p > 0.001) & (p < 0.999)
    p = np.where(inside, p, 0.5)
    values = np.where(inside, np.log(incomes), np.nan)
    return values, sd / (4 * p * (1 - p)), lambda curves: np.log(curves.income(p))


def _survey_parts(table):
    deciles = np.log(table[sources.DECILES].to_numpy())
    return (
        (deciles, 2e-4, lambda curves: np.log(np.diff(curves.lorenz(_TENTHS)))),
        (table["gini"].to_numpy(), 2e-5, FineCurves.gini),
        (table["mld"].to_numpy(), 3e-4, FineCurves.mean_log_deviation),
    )


def percentile_evidence(table):
    incomes = table[[f"p{i}" for i in range(1, 100)]].to_numpy() / table[["mean"]].to_numpy()
    return _joined(*_survey_parts(table), _thresholds(np.arange(1, 100) / 100, incomes, 0.0015))


def world_bank_evidence(table):
    p = table[list(sources.LINES)].assign(half=0.5).to_numpy()
    amounts = np.column_stack([np.tile([*sources.LINES.values()], (len(p), 1)), table["median"]])
    return _joined(
        *_survey_parts(table), _thresholds(p, amounts / table[["mean"]].to_numpy(), 0.001)
    )


def state_evidence(table):
    shares, mean = table[sources.QUINTILES].to_numpy(), table[["mean"]].to_numpy()
    coarse = np.isclose(10 * shares, np.round(10 * shares)).all(axis=1)
    rounding = np.where(coarse, 1e-3, 1e-4) / np.sqrt(12)
    counts, limits = sources.brackets(table)
    below = counts.to_numpy().cumsum(axis=1)
    amounts = table[["p20", "p40", "median", "p60", "p80"]].to_numpy()
    return _joined(
        (shares / 100, rounding[:, None], lambda curves: np.diff(curves.lorenz(_TENTHS[::2]))),
        (table["share_top5"] / 100, rounding, lambda curves: 1 - curves.lorenz(np.array([0.95]))),
        (table["gini"].to_numpy(), rounding, FineCurves.gini),
        _thresholds(np.array([0.2, 0.4, 0.5, 0.6, 0.8]), amounts / mean, 0.003),
        _thresholds(below[:, :-1] / below[:, -1:], limits / mean, 0.004),
    )


def wealth_evidence(table, debt):
    """Net wealth plus `debt` means; with no debt, only the figures that are positive."""
    means = table[sources.WEALTH_GROUPS].to_numpy()
    mean = (means @ sources.WEALTH_SIZES)[:, None]
    edges = np.append(0, sources.WEALTH_SIZES.cumsum())
    amounts = table[[f"p{i}" for i in range(10, 100, 10)]].to_numpy() / mean
    error = 1e-3 + 0.005 * np.abs(amounts)

    def net(relative):
        return (1 + debt) * relative - debt

    def group_means(curves):
        return net(np.diff(curves.lorenz(edges)) / sources.WEALTH_SIZES)

    return _joined(
        (means / mean, 1e-3 if debt else np.maximum(1e-3, -means / mean), group_means),
        (amounts, error, lambda curves: net(curves.income(_TENTHS[1:-1]))),
        (table["share_top5"] / 0.05, 0.02, lambda c: net((1 - c.lorenz(np.array([0.95]))) / 0.05)),
        (table["gini"].to_numpy(), 4e-4 if debt else 2e-3, lambda c: (1 + debt) * c.gini()),
    )


def draw_slopes(evidence, mean, covariance, start, rng, passes):
    """Draw log slopes (N, P) given the evidence: the mode, with prior and data both perturbed.

    `mean` (N, P) and `covariance` (N, P, P) are each survey's prior.
    """
    size = start.shape[1]
    centre = mean + (np.linalg.cholesky(covariance) @ rng.normal(size=(*start.shape, 1)))[..., 0]
    target = evidence.values / evidence.sd + rng.normal(size=evidence.values.shape)
    precision, slopes = np.linalg.inv(covariance), start.copy()

    def standardised(slopes):
        return evidence.of(FineCurves.from_slopes(slopes)) / evidence.sd

    for done in range(passes):
        fitted = standardised(slopes)
        jacobian = np.stack([standardised(slopes + 1e-6 * e) - fitted for e in np.eye(size)], 1)
        # Tightening the fit by degrees keeps Gauss-Newton from leaping.
        trust = min(1.0, 4.0 ** (done - passes + 4))
        jacobian *= 1e6 * trust
        pull = jacobian @ (trust * (target - fitted))[..., None]
        pull += precision @ (centre - slopes)[..., None]
        step = np.linalg.solve(precision + jacobian @ jacobian.mT, pull)[..., 0]
        slopes += step / np.maximum(1, np.abs(step).max(axis=1, keepdims=True))
    return slopes


def smooth_covariance(broad, narrow, single):
    """Departures that reach over the whole curve, over a part of it, and over one segment."""
    gaps = (_MIDDLES - _MIDDLES[:, None]) ** 2
    return broad**2 * np.exp(-gaps / 18) + narrow**2 * np.exp(-gaps) + single**2 * (gaps == 0)


def moments(slopes, weights, fallback, strength):
    mean = weights @ slopes / weights.sum()
    scatter = (weights * (slopes - mean).T) @ (slopes - mean)
    return mean, (scatter + strength * fallback) / (weights.sum() + strength)


def parametric_families(rng):
    """Generalised beta distributions of every inequality, for tables unlike any survey."""
    power, bottom, top = np.exp(
        rng.uniform(np.log([0.7, 0.25, 1.15]), np.log([14, 12, 25]), (6000, 3))
    ).T
    odds = special.logit(
        stats.beta.ppf(special.expit(_EDGES)[:, None], bottom / power, top / power).clip(
            1e-300, 1 - 1e-15
        )
    )
    slopes = np.diff(odds.T, axis=1) / np.diff(_EDGES) / power[:, None]
    slopes = np.log(slopes[(slopes > 0.01).all(axis=1)])
    gini = FineCurves.from_slopes(slopes).gini()
    ranges = {"even": (0, 0.25), "ordinary": (0.25, 0.6), "concentrated": (0.6, 1)}
    for name, (low, high) in ranges.items():
        own = slopes[(low < gini) & (gini <= high)]
        yield name, own.mean(axis=0), np.cov(own.T) + smooth_covariance(0.2, 0.2, 0.15)


def few_units_family(rng):
    """A few dozen similar incomes, as when each region counts once. Their tails are cut off."""
    slopes = []
    for units, spread in np.exp(rng.uniform(np.log([12, 0.08]), np.log([80, 0.5]), (3000, 2))):
        logs = np.sort(rng.normal(0, spread, int(units)))
        logs = np.interp(special.expit(_EDGES), (np.arange(len(logs)) + 0.5) / len(logs), logs)
        slopes.append(np.log(np.diff(logs) / np.diff(_EDGES) + 0.02 * spread))
    return np.mean(slopes, axis=0), np.cov(np.transpose(slopes)) + smooth_covariance(0.2, 0.5, 0.3)


def roughness(table):
    """Return the sd of single percentiles' log slopes about their neighbours'."""
    logs = np.log(table[[f"p{i}" for i in range(10, 91)]].to_numpy())
    slopes = np.log(np.diff(logs) / np.diff(special.logit(np.arange(10, 91) / 100)))
    return float(np.sqrt(slopes.reshape(-1, 5).var(axis=1, ddof=1).mean()))


def _weights(*tables):
    """Count a long series for less than its surveys, which are much alike."""
    weights = np.concatenate(
        [t.groupby("series")["year"].transform("size") ** -0.5 for t in tables]
    )
    return weights / weights.mean()


def _one_family(evidence, weights, mean, covariance, fallback, strength, rng):
    count = len(weights)
    slopes = np.tile(mean, (count, 1))
    for done in range(ROUNDS):
        prior = np.tile(mean, (count, 1)), np.tile(covariance, (count, 1, 1))
        slopes = draw_slopes(evidence, *prior, slopes, rng, 6 if done else 14)
        mean, covariance = moments(slopes, weights, fallback, strength)
    return mean, covariance


def survey_families(fine, coarse, rng):
    """Return the pooled covariance, and each family's weight, mean and covariance."""
    evidence, weights = (
        (percentile_evidence(fine), world_bank_evidence(coarse)),
        _weights(fine, coarse),
    )
    vague, start = smooth_covariance(0.5, 0.3, 0.2), np.full(len(_MIDDLES), np.log(0.4))
    level, pooled = _one_family(evidence[0], _weights(fine), start, vague, vague / 4, 5, rng)
    slopes, families = np.tile(level, (len(weights), 1)), [(1.0, level, pooled)]
    labels = np.zeros(len(weights), int)
    for done in range(ROUNDS):
        means, covariances = (np.array([f[i] for f in families])[labels] for i in (1, 2))
        for own, rows in zip(evidence, (slice(len(fine)), slice(len(fine), None)), strict=True):
            prior = means[rows], covariances[rows]
            slopes[rows] = draw_slopes(own, *prior, slopes[rows], rng, 6 if done else 12)
        if done == 0:  # start from classes of inequality
            ranks = stats.rankdata(FineCurves.from_slopes(slopes).gini(), "ordinal").astype(int) - 1
            probabilities = np.eye(SURVEY_FAMILIES)[ranks * SURVEY_FAMILIES // len(ranks)]
        for _ in range(10):
            families = [
                (own.sum() / weights.sum(), *moments(slopes, own, 0.6 * pooled, SHRINKAGE))
                for own in weights * probabilities.T
            ]
            logs = [
                np.log(w) + stats.multivariate_normal(m, c).logpdf(slopes) for w, m, c in families
            ]
            probabilities = special.softmax(np.transpose(logs), axis=1)
        labels = probabilities.argmax(axis=1)
    return level, pooled, families


def fit_families(fine, coarse, states, wealth):
    """Fit every family to these rows of the four sources, in the form of `reference.json`."""
    rng, rough, found = np.random.default_rng(0), roughness(fine), []

    def keep(name, weight, mean, covariance, debt=0.0):
        root = np.linalg.cholesky(covariance).round(5)
        rows = [row[: i + 1].tolist() for i, row in enumerate(root)]  # the lower triangle
        arrays = {"mean": mean.round(4).tolist(), "root": rows}
        found.append(
            {"name": name, "weight": round(weight, 3), "roughness": round(rough, 3), "debt": debt}
            | arrays
        )

    level, pooled, surveys = survey_families(fine, coarse, rng)
    for number, (weight, mean, covariance) in enumerate(surveys, 1):
        keep(f"surveys {number}", 0.7 * weight, mean, covariance)
    evidence = state_evidence(states)
    keep(
        "households",
        0.15,
        *_one_family(evidence, _weights(states), level, 2 * pooled, pooled / 4, 15, rng),
    )
    general = {name: moments for name, *moments in parametric_families(rng)}
    for name, moments in general.items():
        keep(name, 0.03, *moments)
    # There are few tables of wealth, so each is drawn several times, and shrunk further.
    repeated, smooth = wealth.loc[wealth.index.repeat(6)], smooth_covariance(0.25, 0.2, 0.15)
    for name, debt, start in (("wealth", 0.0, "concentrated"), ("net wealth", DEBT, "ordinary")):
        evidence, weights = wealth_evidence(repeated, debt), np.full(len(repeated), 1 / 6)
        mean, covariance = general[start]
        covariance = covariance + smooth_covariance(1.0, 0.5, 0.1)
        moments = _one_family(evidence, weights, mean, covariance, smooth, 4, rng)
        keep(name, 0.06, *moments, debt)
    keep("any net wealth", 0.01, moments[0], moments[1] + smooth_covariance(0.6, 0.3, 0.15), DEBT)
    keep("few units", 0.1, *few_units_family(rng))
    return found

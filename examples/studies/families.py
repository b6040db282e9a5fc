"""Fit the reference families: the prior on a distribution's fine shape.

No source shows a whole curve, so the families are fitted by EM. Each round makes the figures linear
in the log increments, around each table's latest estimate, and the E step is then exact.
"""

from typing import NamedTuple

import numpy as np
import pandas as pd
from scipy import special

from examples.studies import made_up_families as made_up
from examples.studies import training_figures as figures_of
from examples.studies.made_up_families import WITHOUT_SCALE, smooth_covariance
from pymc_fssm.curves.prior.reference import RANKS, REFERENCE, ROUGH_VARIANCES, SPLINES

SURVEY_FAMILIES = 3  # they start as incomes below and above this Gini, and consumption
UNEQUAL = 0.4
ROUNDS = 14
SHRINKAGE = 30  # each survey family's covariance is shrunk to the pooled one, as by so many surveys
_ANNEALING = 10  # steps over which the figures are tightened, which keeps Gauss-Newton from leaping
_DF = 30.0  # of a Student's t, under which a table that cannot be fitted counts for little
_MLD_SD = 5e-4
_SCALE_VARIANCE = 4.0
# Incomes of zero would drive a log increment down without end, and its variance up.
_WIDEST_SD = 2.0
_LOWEST_MEAN = np.append(
    -6, np.log(0.005 * REFERENCE.widths * np.minimum(1, 100 * RANKS[1:]) ** 0.5)
)
_MIDDLE = np.append(False, np.abs(REFERENCE.nodes[1:]) < 2.2)  # cells that show the roughness


class Family(NamedTuple):
    mean: np.ndarray
    covariance: np.ndarray
    roughness: float = 3e-4
    weight: float = 1.0


class Posterior(NamedTuple):
    """Of S tables under one family."""

    logs: np.ndarray  # (S, N), the log increments
    coefficients: np.ndarray  # (S, M), of the splines
    covariances: np.ndarray  # (S, M, M), theirs
    roughness: np.ndarray  # (S,)
    log_density: np.ndarray  # (S,)
    usualness: np.ndarray  # (S,), the weight that Student's t gives each table


def _mean_log_deviation(increments):
    """Return its values (S,) and slopes (S, N), by Simpson's rule in each cell."""
    ramps = np.tri(increments.shape[1])
    ramps = np.vstack([ramps, (ramps[1:] + ramps[:-1]) / 2])
    people = REFERENCE.people
    weights = np.r_[np.append(people, 0) + np.append(0, people), 4 * people] / 6
    incomes = increments @ ramps.T
    return -np.log(incomes) @ weights, -(weights / incomes) @ ramps


def _linearised(figures, logs, trust):
    """Return the slopes (S, F, N) and the targets (S, F) of figures with unit errors."""
    increments = np.exp(logs)
    slopes = figures.weights * increments[:, None]
    fitted = slopes.sum(axis=2)
    sd = figures.sd / np.hypot(figures.values, figures.least)
    slopes /= np.hypot(fitted, figures.least)[..., None]
    misses = np.arcsinh(figures.values / figures.least) - np.arcsinh(fitted / figures.least)
    if figures.mld is not None:
        fitted, by_increment = _mean_log_deviation(increments)
        slopes = np.concatenate([slopes, (by_increment * increments)[:, None]], axis=1)
        misses = np.column_stack([misses, np.nan_to_num(figures.mld - fitted)])
        sd = np.column_stack([sd, np.where(np.isfinite(figures.mld), _MLD_SD, 1e4)])
    sd = np.hypot(sd, trust)
    return slopes / sd[..., None], (misses + (slopes @ logs[..., None])[..., 0]) / sd


def _posterior(family, slopes, targets):
    prior = family.covariance + _SCALE_VARIANCE
    rough = family.roughness * ROUGH_VARIANCES
    on_splines = slopes @ SPLINES
    cross = on_splines @ prior
    spread = cross @ on_splines.mT + (slopes * rough) @ slopes.mT + np.eye(targets.shape[1])
    factor = np.linalg.cholesky(spread)
    whitening = np.linalg.inv(factor)
    gaps = whitening @ (targets - slopes @ family.mean)[..., None]
    cross = whitening @ cross
    slopes = whitening @ slopes
    coefficients = (cross.mT @ gaps)[..., 0]
    errors = rough * (slopes.mT @ gaps)[..., 0]
    explained = rough * (slopes**2).sum(axis=1)
    squares = errors[:, _MIDDLE] ** 2 / ROUGH_VARIANCES[_MIDDLE]
    distances = (gaps**2).sum(axis=(1, 2))
    log_determinant = np.log(np.diagonal(factor, 0, 1, 2)).sum(axis=1)
    freedom = _DF + targets.shape[1]
    return Posterior(
        logs=family.mean + coefficients @ SPLINES.T + errors,
        coefficients=coefficients @ WITHOUT_SCALE.T,
        covariances=WITHOUT_SCALE @ (prior - cross.mT @ cross) @ WITHOUT_SCALE.T,
        roughness=squares.sum(axis=1) / explained[:, _MIDDLE].sum(axis=1),
        log_density=-log_determinant - freedom * np.log1p(distances / _DF) / 2,
        usualness=freedom / (_DF + distances),
    )


def _towards(logs, goal):
    step = goal - logs
    return logs + step / np.maximum(1, np.abs(step).max(axis=1, keepdims=True))


def _first_estimates(figures, family):
    logs = np.tile(family.mean, (len(figures.values), 1))
    for done in range(_ANNEALING):
        trust = 0.3 * 2.5**-done
        logs = _towards(logs, _posterior(family, *_linearised(figures, logs, trust)).logs)
    return logs


def _refitted(family, posterior, weights, fallback, strength):
    """Make the M step, shrinking the covariance to `fallback` as if by `strength` tables."""
    total = weights.sum()
    robust = weights * posterior.usualness
    centre = robust @ posterior.coefficients / robust.sum()
    gaps = posterior.coefficients - centre
    scatter = (robust * gaps.T) @ gaps + np.tensordot(weights, posterior.covariances, 1)
    covariance = (scatter + strength * fallback) / (total + strength)
    narrowing = np.minimum(1, _WIDEST_SD / np.sqrt(np.diag(covariance)))
    roughness = robust @ posterior.roughness / total
    return Family(
        mean=np.maximum(family.mean + SPLINES @ centre, _LOWEST_MEAN),
        covariance=covariance * np.outer(narrowing, narrowing),
        roughness=float(np.clip(roughness, 2e-5, 3e-3)),
        weight=float(total),
    )


def fit_mixture(sources, weights, families, fallback, strength, start=None):
    """Fit `families` to the figures of several `sources`, whose S tables have these `weights`.

    `start` (S, families) is the first round's membership.
    """
    logs = [_first_estimates(figures, families[0]) for figures in sources]
    splits = np.cumsum([len(part) for part in logs])[:-1]
    for done in range(ROUNDS):
        linear = [_linearised(figures, at, 0.0) for figures, at in zip(sources, logs, strict=True)]
        posteriors = []
        for family in families:
            parts = [_posterior(family, *part) for part in linear]
            posteriors.append(Posterior(*map(np.concatenate, zip(*parts, strict=True))))
        odds = [np.log(f.weight) + p.log_density for f, p in zip(families, posteriors, strict=True)]
        members = start.T if start is not None and not done else special.softmax(odds, axis=0)
        goal = np.einsum("cs,csn->sn", members, [posterior.logs for posterior in posteriors])
        logs = np.split(_towards(np.concatenate(logs), goal), splits)
        families = [
            _refitted(family, posterior, weights * share, fallback, strength)
            for family, posterior, share in zip(families, posteriors, members, strict=True)
        ]
    return families


def _weights(*tables):
    """Count a long series for less than its surveys, which are much alike."""
    sizes = np.concatenate([table.groupby("series")["year"].transform("size") for table in tables])
    return sizes**-0.5


def _one_family(figures, table, start, fallback, strength):
    return fit_mixture([figures], _weights(table), [start], fallback, strength)[0]


def _survey_families(fine, coarse, start):
    """Return the pooled family, and the mixture, which starts from classes of survey."""
    sources = [figures_of.of_percentiles(fine), figures_of.of_world_bank(coarse)]
    poorest = made_up.at_the_bottom(1.5, 0.005)
    first = start._replace(covariance=start.covariance + poorest)
    weights = _weights(fine, coarse)
    (pooled,) = fit_mixture(sources, weights, [first], start.covariance / 4 + poorest, 10)
    both = pd.concat([fine[["welfare_type", "gini"]], coarse[["welfare_type", "gini"]]])
    classes = np.where(both["welfare_type"] == "income", both["gini"] > UNEQUAL, 2)
    fallback = 0.6 * pooled.covariance + 0.3 * first.covariance
    mixture = fit_mixture(
        sources, weights, [pooled] * SURVEY_FAMILIES, fallback,
        SHRINKAGE, np.eye(SURVEY_FAMILIES)[classes],
    )  # fmt: skip
    return pooled, mixture


def any_top(family):
    return family._replace(covariance=family.covariance + made_up.at_the_top(1.3))


def _stored(name, weight, family, has_debts=False):
    jitter = 1e-6 * np.eye(len(family.covariance))
    root = np.linalg.cholesky(family.covariance + jitter).round(5)
    return {
        "name": name,
        "weight": round(weight, 3),
        "has_debts": has_debts,
        "roughness": float(f"{family.roughness:.3g}"),
        "mean": family.mean.round(4).tolist(),
        "root": [row[: i + 1].tolist() for i, row in enumerate(root)],  # the lower triangle
    }


def fit_families(tables):
    """Fit every family to the `tables` of the sources, by name, in the form of `reference.json`."""
    rng = np.random.default_rng(0)
    general = {name: Family(*moments) for name, *moments in made_up.parametric(rng)}
    losses = Family(*made_up.with_losses(rng, 0.1))
    debts = Family(*made_up.with_losses(rng, 0.5))
    pooled, surveys = _survey_families(
        tables["percentiles"], tables["world_bank"], general["ordinary"]
    )
    total = sum(family.weight for family in surveys)
    found = [
        _stored(f"surveys {number}", 0.6 * family.weight / total, family)
        for number, family in enumerate(surveys, 1)
    ]

    def add(name, weight, figures, table, start, fallback, strength, has_debts=False):
        family = _one_family(figures, table, start, fallback, strength)
        found.append(_stored(name, weight, family, has_debts))

    usual = pooled.covariance
    states = tables["states"]
    add("households", 0.1, figures_of.of_states(states), states, pooled, usual / 4, 5)
    counties = tables["counties"]
    add("small areas", 0.05, figures_of.of_counties(counties), counties, pooled, usual, 30)

    # There are few series of the other kinds, so their covariances are shrunk further.
    smooth = smooth_covariance(0.25, 0.15, 0.08, 0.5) + made_up.at_the_bottom(0.8, 0.15)
    tax = tables["tax"]
    incomes = tax[tax["income"] != "capital"]
    capital = tax[tax["income"] == "capital"]
    american = incomes[incomes["country"] == "US"]
    has_losses = np.array([cumulative[0.01] < -0.001 for cumulative in incomes["cumulative"]])
    for name, rows in (("tax incomes", ~has_losses), ("tax incomes that hide losses", has_losses)):
        figures = figures_of.of_fine_table(incomes[rows], False, 0.005)
        add(name, 0.04, figures, incomes[rows], general["ordinary"], smooth, 8)
    others = tables["microdata"]
    others = others[[thresholds[0.1] > 0 for thresholds in others["thresholds"]]]
    figures = figures_of.of_fine_table(others, False, 0.01)
    add("other quantities", 0.04, figures, others, general["concentrated"], 2 * smooth, 4)
    wealth = tables["wealth"]
    figures = figures_of.of_wealth(wealth, False)
    add("wealth", 0.05, figures, wealth, general["concentrated"], smooth, 4)

    smooth = smooth_covariance(0.25, 0.2, 0.1, 0.03)
    figures = figures_of.of_wealth(wealth, True)
    add("net wealth", 0.3, figures, wealth, debts, smooth, 4, True)
    figures = figures_of.of_fine_table(american, True, 0.005)
    add("tax incomes with losses", 0.3, figures, american, losses, smooth, 4, True)
    figures = figures_of.of_fine_table(capital, True, 0.005)
    add("capital incomes", 0.15, figures, capital, debts, smooth, 4, True)

    found += [_stored(name, 0.03, family) for name, family in general.items()]
    found.append(_stored("any top", 0.02, any_top(general["ordinary"])))
    found.append(_stored("many zeros", 0.02, Family(*made_up.with_zeros(rng))))
    found.append(_stored("few units", 0.1, Family(*made_up.few_units(rng), 3e-3)))
    found.append(_stored("any losses", 0.15, losses, True))
    found.append(_stored("any debts", 0.1, debts, True))
    return found

"""The prior on shape, given a period's figures.

In each family the log increments e are jointly Student's t with v degrees of freedom, with centre m
and scale C. The F contrasts y, in logs, are nearly linear in them: y = J e + noise of covariance N.
With K = J C J' + N and q = (y - J m)' K^-1 (y - J m),

    E[e | y] = m + C J' K^-1 (y - J m),
    Var[e | y] = (C - C J' K^-1 J C) (v + q) / (v + F).

Gauss-Newton finds where each family is made linear. The families are then blended by how probable
each makes y. Periods with the same layout share one J, at their average.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from scipy import special

from pymc_fssm.arrays import Array, Flags
from pymc_fssm.curves.interpolation.figures import Figures
from pymc_fssm.curves.interpolation.layout import (
    BOTTOM_TILT,
    LATENT_COUNT,
    SAG,
    TOP_TILT,
    Layout,
)
from pymc_fssm.curves.prior.reference import REFERENCE, ROUGH_VARIANCES, ShapeFamily, reference

# All are assumed. With so few degrees of freedom, a table unlike every family gets wide intervals.
FAMILY_DF = 8.0
_WIDEST_SCALE = 9.0  # of a variance; beyond it the drawn curves would be absurd, and not just wide
# Some tables are far rougher than their family, as a small sample is. So every family is tried with
# each of these roughnesses added, at these prior odds.
_ADDED_ROUGHNESS = np.array([0.0, 0.003, 0.03])
_ROUGH_ODDS = np.array([1.0, 0.03, 0.003])
_SCALE_VARIANCE = 9.0  # of the log of the unit of money, around the figures' typical size
_TILT_VARIANCE = 3.0  # within a bracket next to an empty end
# A contrast is taken as linear, and not in logs, below so many sds of its error and below this part
# of the figure that it rises to.
_LINEAR_SDS = 3.0
_FLATTEST = 1e-3
_NONLINEARITY = 3e-4  # the error of a linear log contrast; it matters if figures repeat one another
_DAMPING = 0.2
_ITERATIONS = 20
_WHOLE_STEPS = 6  # after so many, steps are halved, since they may be going to and fro
_FIRST_STEPS = 2  # which every family takes
_LEAST_PROBABILITY = 1e-4
_CLOSE_ENOUGH = 0.05  # a step in the logs; the exact tilt makes up what is left
_LONGEST_STEP = 2.5
_MOST_CONTRASTS = 200
_ROUGH_LATENTS = np.pad(ROUGH_VARIANCES, (0, LATENT_COUNT - len(ROUGH_VARIANCES)))


class Priors(NamedTuple):
    """The C families that suit a layout, on its L latent values."""

    log_weights: Array  # (C, R), for R kinds of roughness
    means: Array  # (C, L)
    covariances: Array  # (C, L, L), without roughness
    roughness: Array  # (C, R)
    widening: Array  # (C,), of the errors' sds, for a family that was fitted to few series
    poorest: Array  # (C,), the usual fraction of people who have next to nothing

    def selected(self, kept: Flags) -> "Priors":
        """Return the families that are `kept` (C,)."""
        return self if kept.all() else Priors(*(field[kept] for field in self))


def _sag(family: ShapeFamily, has_limits: bool) -> tuple[float, float]:
    """Return the mean and the variance of how far incomes sag between thresholds, all together.

    Reported incomes heap on round numbers, which are where brackets start. And losses that a table
    does not show lower its mean, as a sag does.
    """
    constants = reference().constants
    sag = constants["hidden_losses"].get(family.name, {"mean": 0, "sd": 0})
    heaping = constants["heaping"]
    if not has_limits:
        return sag["mean"], sag["sd"] ** 2
    if family.name in heaping:
        heap = heaping[family.name]
        return sag["mean"] + heap["mean"], sag["sd"] ** 2 + heap["sd"] ** 2
    # The other families were not fitted to brackets, so it is unknown whether they heap.
    least = min(heap["mean"] for heap in heaping.values())
    return sag["mean"], sag["sd"] ** 2 + least**2


def _sags(families: Sequence[ShapeFamily], figures: Figures) -> Array:
    """Return those (2, C) of each family. Brackets' own means leave no sag in doubt."""
    is_band = (figures.high > figures.low) & (figures.high - figures.low < 1)
    if is_band.sum() > 1:
        return np.zeros((2, len(families)))
    has_limits = bool(figures.is_limit.any())
    return np.transpose([_sag(family, has_limits) for family in families])


def priors_for(layout: Layout) -> Priors:
    """Return the families with debts or those without, in the unit of the figures."""
    figures = layout.figures
    has_debts = figures.has_debts
    families = [family for family in reference().families if family.has_debts == has_debts]
    count = len(ROUGH_VARIANCES)
    means = np.zeros((len(families), LATENT_COUNT))
    means[:, :count] = [family.mean for family in families] + np.log(figures.typical)
    covariances = np.zeros((len(families), LATENT_COUNT, LATENT_COUNT))
    covariances[:, :count, :count] = [family.smooth_covariance for family in families]
    covariances[:, :count, :count] += _SCALE_VARIANCE
    means[:, SAG], covariances[:, SAG, SAG] = _sags(families, figures)
    covariances[:, BOTTOM_TILT, BOTTOM_TILT] = _TILT_VARIANCE
    covariances[:, TOP_TILT, TOP_TILT] = _TILT_VARIANCE
    return Priors(
        log_weights=np.log(np.outer([family.weight for family in families], _ROUGH_ODDS)),
        means=means,
        covariances=covariances,
        roughness=np.add.outer([family.roughness for family in families], _ADDED_ROUGHNESS),
        widening=np.array([reference().constants["widening"].get(f.name, 1) for f in families]),
        poorest=np.array([reference().constants["poorest"].get(f.name, 0) for f in families]),
    )


class Evidence(NamedTuple):
    """The F contrasts of T periods that share a layout. They are compared as log(y + offset)."""

    contrasts: Array  # (T, F)
    offsets: Array  # (F,)
    noise: Array  # (F, F), of those logs
    rows: Array  # (F, n), their weights on the increments

    @classmethod
    def of(cls, layout: Layout, values: Array) -> "Evidence":
        """Describe the periods whose figures have these `values` (T, J)."""
        figures = layout.figures
        contrasts = layout.contrasts
        observed = contrasts.of(values.T).T
        # Rounding or interpolation may put two figures out of order. Either may be that far off.
        overlap = np.sqrt((observed.clip(max=0) ** 2).mean(axis=0))
        doubts = np.zeros(len(figures.values) + 1)
        np.maximum.at(doubts, contrasts.upper, overlap)
        np.maximum.at(doubts, contrasts.lower, overlap)
        noise = contrasts.covariance(figures.errors + np.diag(doubts[:-1] ** 2))
        sizes = np.maximum(np.abs(figures.values[contrasts.upper]), 0.01 * figures.typical)
        offsets = np.maximum(_LINEAR_SDS * np.sqrt(np.diag(noise)), _FLATTEST * sizes)
        offsets = np.maximum(offsets, -2 * observed.min(axis=0))
        average = observed.mean(axis=0) + offsets
        return cls(observed, offsets, noise / np.outer(average, average), layout.rows)

    def pooled(self, layout: Layout) -> "Evidence":
        """Add up the contrasts that end in one reference cell, if there are very many.

        The families know no finer detail, and each of their regressions is cubic in F.
        """
        if len(self.offsets) <= _MOST_CONTRASTS:
            return self
        upper, lower = layout.contrasts
        cells = np.searchsorted(REFERENCE.nodes, layout.high[upper])
        # A figure that stands alone is far larger than any rise, and stays by itself.
        pools = np.unique(np.where(lower < 0, -1 - upper, cells), return_inverse=True)[1]
        sums = np.eye(pools.max() + 1)[pools]
        average = self.contrasts.mean(axis=0) + self.offsets
        weights = sums * average[:, None] / (average @ sums)
        noise = weights.T @ self.noise @ weights
        errors = np.sqrt(np.diag(noise)) * (average @ sums)
        offsets = np.maximum(_LINEAR_SDS * errors, _FLATTEST * (average @ sums))
        offsets = np.maximum(offsets, -2 * (self.contrasts @ sums).min(axis=0))
        units = (average @ sums) / (self.contrasts.mean(axis=0) @ sums + offsets)
        noise *= np.outer(units, units)
        return Evidence(self.contrasts @ sums, offsets, noise, sums.T @ self.rows)

    @property
    def logs(self) -> Array:
        """What is compared, (T, F)."""
        return np.log(self.contrasts + self.offsets)


class Regressions(NamedTuple):
    """What C families at R roughnesses say in each of T periods."""

    logs: Array  # (C, R, T, n), the expected log increments, over the layout's base
    latents: Array  # (C, R, T, L)
    # (C, F, L). The contrasts' covariances with the latent values are the first plus the roughness
    # times the second.
    smooth_cross: Array
    rough_cross: Array
    spread: Array  # (C, R, F, F), K
    pulls: Array  # (C, R, T, F), K^-1 (y - J m)
    scales: Array  # (C, R, T), by which a period's distance from the family widens its errors
    log_odds: Array  # (C, R, T)


def _regress(
    layout: Layout, priors: Priors, evidence: Evidence, at: Array, observed: Array
) -> Regressions:
    """Condition on the `observed` logs (T, F), with each family made linear `at` (C, n)."""
    slopes = evidence.rows * (layout.base * np.exp(at))[:, None]
    fitted = slopes.sum(axis=2) + evidence.offsets
    # Only with debts, and far from the answer, can a figure that should be positive fall below 0.
    positive = np.where(fitted > 0, fitted, np.exp(observed.mean(axis=0)))
    slopes /= positive[..., None]
    on_latents = slopes @ layout.loadings
    centres = priors.means @ layout.loadings.T
    expected = (
        np.log(positive) + fitted / positive - 1 + (slopes * (centres - at)[:, None]).sum(axis=2)
    )
    gaps = (observed - expected[:, None])[:, None]

    roughness = priors.roughness[..., None, None]
    # Each covariance is a smooth part plus the roughness times a rough one.
    smooth_cross = on_latents @ priors.covariances
    rough_cross = on_latents * _ROUGH_LATENTS
    smooth = smooth_cross @ on_latents.mT + (slopes * layout.untied_variances) @ slopes.mT
    rough = rough_cross @ on_latents.mT + (slopes * layout.split_variances) @ slopes.mT
    spread = (smooth + evidence.noise)[:, None] + roughness * rough[:, None]
    # The farther a family is from the figures, the less its linear form is trusted.
    misses = np.sqrt(((observed.mean(axis=0) - np.log(positive)) ** 2).mean(axis=1))
    distrust = _NONLINEARITY + _DAMPING * misses
    spread += distrust[:, None, None, None] ** 2 * np.eye(len(evidence.offsets))
    pulls = np.linalg.solve(spread, gaps.mT).mT
    distances = (gaps * pulls).sum(axis=3).clip(0)
    latents = priors.means[:, None, None] + pulls @ smooth_cross[:, None]
    latents += roughness * (pulls @ rough_cross[:, None])
    cell_variances = roughness * layout.split_variances + layout.untied_variances
    of_cells = (pulls @ slopes[:, None]) * cell_variances

    freedom = FAMILY_DF + len(evidence.offsets)
    deviance = np.linalg.slogdet(spread)[1][..., None] + freedom * np.log1p(distances / FAMILY_DF)
    steps = latents @ layout.loadings.T + of_cells - at[:, None, None]
    scales = np.minimum((FAMILY_DF + distances) / freedom, _WIDEST_SCALE)
    return Regressions(
        logs=at[:, None, None] + steps.clip(-_LONGEST_STEP, _LONGEST_STEP),
        latents=latents,
        smooth_cross=smooth_cross,
        rough_cross=rough_cross,
        spread=spread,
        pulls=pulls,
        scales=scales * priors.widening[:, None, None] ** 2,
        log_odds=priors.log_weights[..., None] - deviance / 2,
    )


class Linearised(NamedTuple):
    """Each of C families, made linear near its answer for the periods of one layout."""

    layout: Layout
    evidence: Evidence
    pooled: Evidence  # what the families were conditioned on
    at: Array  # (C, n)
    log_odds: Array  # (C, R, T)


def linearise(layout: Layout, values: Array) -> Linearised:
    """Run Gauss-Newton on the average of the periods whose figures have `values` (T, J)."""
    priors = priors_for(layout)
    whole = Evidence.of(layout, values)
    evidence = whole.pooled(layout)
    average = evidence.logs.mean(axis=0, keepdims=True)
    at = priors.means @ layout.loadings.T
    moving = np.ones(len(at), bool)
    log_odds = np.empty((*priors.log_weights.shape, 1))
    for done in range(_ITERATIONS):
        found = _regress(layout, priors.selected(moving), evidence, at[moving], average)
        log_odds[moving] = found.log_odds
        goals = (special.softmax(found.log_odds, axis=1) * found.logs[:, :, 0]).sum(axis=1)
        steps = goals - at[moving]
        at[moving] += steps if done < _WHOLE_STEPS else steps / 2
        # A family is left where it is once it has arrived, or is out of the running.
        chances = special.softmax(log_odds).sum(axis=(1, 2))[moving]
        has_chance = (chances > _LEAST_PROBABILITY) | (done < _FIRST_STEPS)
        moving[moving] = has_chance & (np.abs(steps).max(axis=1) > _CLOSE_ENOUGH)
        if not moving.any():
            break
    found = _regress(layout, priors, evidence, at, evidence.logs)
    return Linearised(layout, whole, evidence, at, found.log_odds)


def probabilities(fits: Sequence[Linearised]) -> list[Array]:
    """Return the probabilities (C, R, T) of the regressions, for each layout of one table.

    A table's periods are alike, so each hears its own evidence and the average period's equally.
    """
    by_family = [special.logsumexp(fit.log_odds, axis=1) for fit in fits]
    signs = [fit.layout.figures.has_debts for fit in fits]
    averages = {
        sign: np.hstack([odds for odds, s in zip(by_family, signs, strict=True) if s == sign])
        for sign in set(signs)
    }
    found = []
    for fit, odds, sign in zip(fits, by_family, signs, strict=True):
        family = special.softmax((odds + averages[sign].mean(axis=1, keepdims=True)) / 2, axis=0)
        found.append(family[:, None] * special.softmax(fit.log_odds, axis=1))
    return found


class Blend:
    """The families' answers for the T periods of a layout, weighed by `probabilities` (C, R, T)."""

    def __init__(self, fit: Linearised, probabilities: Array) -> None:
        self.layout = fit.layout
        self.evidence = fit.evidence
        kept = probabilities.max(axis=(1, 2)) > _LEAST_PROBABILITY
        self._probabilities = probabilities[kept] / probabilities[kept].sum(axis=(0, 1))
        self._priors = priors_for(fit.layout).selected(kept)
        self._found = _regress(fit.layout, self._priors, fit.pooled, fit.at[kept], fit.pooled.logs)
        rough_cross = self._priors.roughness[..., None, None] * self._found.rough_cross[:, None]
        self._cross = self._found.smooth_cross[:, None] + rough_cross
        self._precision = np.linalg.inv(self._found.spread)

    def _average(self, values: Array) -> Array:
        return np.einsum("crt,crt...->t...", self._probabilities, values)

    def increments(self) -> Array:
        """Return the typical increments (T, n). They meet the figures only to first order."""
        return self.layout.base * np.exp(self._average(self._found.logs))

    def contrasts(self) -> Array:
        """Return the contrasts (T, F) as they probably were before rounding."""
        pulls = self._average(self._found.pulls)
        if pulls.shape != self.evidence.contrasts.shape:
            pulls = self._pulls_of_all()
        return self.evidence.contrasts - pulls @ self.evidence.noise * np.exp(self.evidence.logs)

    def _pulls_of_all(self) -> Array:
        """Regress once on all the contrasts, around the curves that the pooled ones gave."""
        evidence = self.evidence
        increments = self.increments()
        fitted = increments @ evidence.rows.T + evidence.offsets
        slopes = evidence.rows * increments.mean(axis=0) / fitted.mean(axis=0)[:, None]
        spread = self.layout.covariance(slopes, *self.prior_covariance()) + evidence.noise
        spread += _NONLINEARITY**2 * np.eye(len(spread))
        return np.linalg.solve(spread, (1 - fitted / np.exp(evidence.logs)).T).T

    def poorest(self) -> float:
        """Return the usual fraction of people who have next to nothing."""
        return float(self._probabilities.mean(axis=2).sum(axis=1) @ self._priors.poorest)

    def _mixed_prior(self, weights: Array) -> Array:
        roughness = (weights * self._priors.roughness).sum()
        smooth = np.tensordot(weights.sum(axis=1), self._priors.covariances, 1)
        return smooth + np.diag(roughness * _ROUGH_LATENTS)

    def prior_covariance(self) -> tuple[Array, Array]:
        """Return the covariance (L, L) of the latent values and the cells' own variances (n,)."""
        weights = self._probabilities.mean(axis=2)
        roughness = (weights * self._priors.roughness).sum()
        cells = roughness * self.layout.split_variances + self.layout.untied_variances
        return self._mixed_prior(weights), cells

    def covariance(self) -> Array:
        """Return the average period's covariance (L, L) of the latent values, given the figures."""
        found = self._found
        weights = (self._probabilities * found.scales).mean(axis=2)
        gains = weights[..., None, None] * (self._precision @ self._cross)
        explained = self._cross.reshape(-1, LATENT_COUNT).T @ gains.reshape(-1, LATENT_COUNT)
        gaps = np.sqrt(self._probabilities)[..., None] * (
            found.latents - self._average(found.latents)
        )
        gaps = gaps.reshape(-1, LATENT_COUNT)
        return self._mixed_prior(weights) - explained + gaps.T @ gaps / found.scales.shape[2]

    def variances(self, direction: Array) -> Array:
        """Return each period's variance (T,) of the latent values along `direction` (L,)."""
        found = self._found
        before = (self._priors.covariances @ direction @ direction)[:, None]
        before = before + self._priors.roughness * (_ROUGH_LATENTS @ direction**2)
        cross = self._cross @ direction
        within = before - np.einsum("crf,crfg,crg->cr", cross, self._precision, cross)
        means = found.latents @ direction
        return self._average(within[..., None] * found.scales + (means - self._average(means)) ** 2)

"""How the level of income moves, given the periods in which it is known.

Over the span j from one such period to the next, of d_j years, the log level changes by

    change_j = pass_through growth_j + drift d_j + sqrt(lambda_j sigma^2 d_j) e_j,

where e_j is standard normal, and lambda_j is inverse gamma, which makes the tails heavy. A span
with a break has a large variance in place of sigma^2 d_j. The drift's prior has heavy tails too, so
that a series in current prices can have its inflation.

Where the levels come from samples, the changes are seen through their errors.

Gibbs sampling finds the posterior, which is then summarised by normal distributions: of the two
coefficients, and of the logs of the variances.
"""

import json
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from pymc_fssm.arrays import Array, Flags, Json

# All are assumed. The chains are independent and mix in a few sweeps.
_CHAINS = 400
_SWEEPS = 25
_KEPT = 10
_SWEEPS_IN_NOISE = 60  # the true changes and their variances move each other only slowly
DRIFT_DF = 3.0


class Spans(NamedTuple):
    """The J spans between the periods whose level is known."""

    changes: Array
    growth: Array
    years: Array
    has_break: Flags
    errors: Array | None = None  # (J + 1,), the sampling variances of the log levels


class Summary(NamedTuple):
    """Normal distributions that stand for the posterior."""

    coefficients: Array  # (2,), the mean of the pass-through and of the drift
    root: Array  # (2, 2), of their covariance
    log_variance: tuple[float, float]  # the mean and the sd of log sigma^2
    # (3, J + 1). Of the log of each span's variance a year: the mean, the slope on the standardised
    # log sigma^2, and the sd of the rest. The last column is for periods outside every span.
    spans: Array


def _inverse_gamma(shape: float, scale: Array, rng: np.random.Generator) -> Array:
    return scale / rng.gamma(shape, size=scale.shape)


def _draw_coefficients(
    spans: Spans, changes: Array, variances: Array, centre: Array, prior_variances: Array,
    rng: np.random.Generator,
) -> Array:  # fmt: skip
    """Draw each chain's pass-through and drift, (chains, 2)."""
    design = np.column_stack([spans.growth, spans.years])
    weighted = design.T / variances[:, None]
    precision = weighted @ design + np.eye(2) / prior_variances[:, None]
    pull = (weighted * changes[..., None, :]).sum(axis=2) + centre / prior_variances
    noise = np.linalg.cholesky(precision) @ rng.standard_normal((_CHAINS, 2, 1))
    return np.linalg.solve(precision, pull[..., None] + noise)[..., 0]


def _draw_changes(spans: Spans, means: Array, variances: Array, rng: np.random.Generator) -> Array:
    """Draw each chain's true changes (chains, J), whose prior has these means and variances.

    The levels are filtered forwards and drawn backwards.
    """
    assert spans.errors is not None
    seen = np.append(0, spans.changes.cumsum())
    levels = np.zeros((len(seen), _CHAINS))
    doubts = np.full(levels.shape, spans.errors[0])
    for j in range(1, len(seen)):
        expected = levels[j - 1] + means[:, j - 1]
        ahead = doubts[j - 1] + variances[:, j - 1]
        gain = ahead / (ahead + spans.errors[j])
        levels[j] = expected + gain * (seen[j] - expected)
        doubts[j] = gain * spans.errors[j]
    normals = rng.standard_normal(levels.shape)
    levels[-1] += np.sqrt(doubts[-1]) * normals[-1]
    for j in reversed(range(len(seen) - 1)):
        gain = doubts[j] / (doubts[j] + variances[:, j])
        levels[j] += gain * (levels[j + 1] - means[:, j] - levels[j])
        levels[j] += np.sqrt(gain * variances[:, j]) * normals[j]
    return np.diff(levels, axis=0).T


def _sample(spans: Spans, prior: Json, drift: Json) -> tuple[Array, Array, Array]:
    """Return draws of the coefficients (S, 2), sigma^2 (S,) and the spans' variances (S, J)."""
    rng = np.random.default_rng(0)  # a table always gives the same model
    df = prior["tail_df"]
    shape = prior["step_shape"]
    centre = np.array([prior["pass_through"]["mean"], drift["mean"]])
    at_breaks = prior["break_sd"] ** 2 + prior["step"] ** 2 * spans.years
    is_usual = ~spans.has_break

    # A start at the typical change lets a series in hyperinflation find its drift.
    typical = (
        np.median((spans.changes / spans.years)[is_usual]) if is_usual.any() else drift["mean"]
    )
    coefficients = np.tile([0.0, typical], (_CHAINS, 1))
    sigma2 = np.full((_CHAINS, 1), prior["step"] ** 2)
    prior_variances = np.full((_CHAINS, 2), prior["pass_through"]["sd"] ** 2)
    kept = []
    changes = spans.changes
    for _ in range(_SWEEPS if spans.errors is None else _SWEEPS_IN_NOISE):
        squares = (changes - coefficients @ [spans.growth, spans.years]) ** 2
        usual = np.where(is_usual, sigma2 * spans.years, at_breaks)
        scales = _inverse_gamma((df + 1) / 2, (df + squares / usual) / 2, rng)
        total = (squares / (scales * spans.years))[:, is_usual].sum(axis=1, keepdims=True)
        sigma2 = _inverse_gamma(
            shape + is_usual.sum() / 2, shape * prior["step"] ** 2 + total / 2, rng
        )
        variances = scales * np.where(is_usual, sigma2 * spans.years, at_breaks)
        spread = DRIFT_DF * drift["sd"] ** 2 + (coefficients[:, 1] - drift["mean"]) ** 2
        prior_variances[:, 1] = _inverse_gamma((DRIFT_DF + 1) / 2, spread / 2, rng)
        coefficients = _draw_coefficients(spans, changes, variances, centre, prior_variances, rng)
        if spans.errors is not None:
            means = coefficients @ [spans.growth, spans.years]
            changes = _draw_changes(spans, means, variances, rng)
        kept.append((coefficients, sigma2[:, 0], variances))
    coefficients, sigma2, variances = map(np.concatenate, zip(*kept[-_KEPT:], strict=True))
    return coefficients, sigma2, variances


def summarise(spans: Spans, prior: Json, has_index: bool) -> Summary:
    """Find the posterior under the constants in `prior`."""
    if spans.years.size:
        return _summarised(spans, prior, has_index)
    return _prior_summary(json.dumps(prior), has_index)


@lru_cache(2)
def _prior_summary(prior: str, has_index: bool) -> Summary:
    """Summarise the `prior` itself, which is the posterior of every table with one known level."""
    nothing = np.zeros(0)
    return _summarised(Spans(nothing, nothing, nothing, nothing > 0), json.loads(prior), has_index)


def _summarised(spans: Spans, prior: Json, has_index: bool) -> Summary:
    drift = prior["drift_beside_index" if has_index else "drift"]
    coefficients, sigma2, variances = _sample(spans, prior, drift)
    half = prior["tail_df"] / 2
    outside = _inverse_gamma(half, half * sigma2, np.random.default_rng(1))
    logs = np.log(np.column_stack([variances / spans.years, outside]))
    common = np.log(sigma2)
    slopes = (common - common.mean()) @ logs / (len(common) * common.std())
    return Summary(
        coefficients=coefficients.mean(axis=0),
        root=np.linalg.cholesky(np.cov(coefficients.T)),
        log_variance=(common.mean(), common.std()),
        spans=np.array(
            [logs.mean(axis=0), slopes, np.sqrt((logs.var(axis=0) - slopes**2).clip(0))]
        ),
    )

"""Fit the prior of the level of income, by its marginal likelihood over many economies."""

import numpy as np
from scipy import optimize, special, stats

from examples.studies import sources
from pymc_fssm.components.level.posterior import DRIFT_DF
from pymc_fssm.components.level.walk import relative_level

# Each series' pass-through, drift and step are integrated out at these quantiles of their priors.
_POINTS = stats.qmc.Sobol(3, seed=0).random(256)
_NORMALS = special.ndtri(_POINTS[:, 0])
_DRIFTS = stats.t.ppf(_POINTS[:, 1], DRIFT_DF)


def _spans(table):
    """Return every span's change, growth, years and break, and the number of its series."""
    found = []
    for number, rows in enumerate(sources.by_series(table.dropna(subset="gdp"), 3).values()):
        curve = rows[sources.DECILES].cumsum(axis=1).to_numpy()[:, [1, 7]]
        levels = np.log(rows["mean"] * relative_level(curve))
        columns = levels, np.log(rows["gdp"]), rows.index, rows["survey_comparability"]
        found.append(np.vstack([np.diff(columns), np.full(len(rows) - 1, number)]))
    return np.hstack(found)


def _log_likelihood(spans, prior, drift, growth_counts):
    changes, growth, years, _, series = spans
    shape = prior["step_shape"]
    variances = shape * prior["step"] ** 2 / special.gammaincinv(shape, _POINTS[:, [2]])
    pass_through = prior["pass_through"]["mean"] + prior["pass_through"]["sd"] * _NORMALS
    drifts = drift["mean"] + drift["sd"] * _DRIFTS
    misses = changes - growth_counts * np.outer(pass_through, growth) - np.outer(drifts, years)
    variances = variances * years
    df = prior["tail_df"]
    logs = -(np.log(variances) + (df + 1) * np.log1p(misses**2 / (df * variances))) / 2
    logs += stats.t.logpdf(0, df)
    by_series = np.add.reduceat(logs, np.flatnonzero(np.diff(series, prepend=-1)), axis=1)
    return special.logsumexp(by_series, axis=0).sum()


def _normal(mean, log_sd):
    return {"mean": float(mean), "sd": float(np.exp(log_sd))}


def _prior(vector):
    step, shape, df = np.exp(vector[:3]).tolist()
    return {
        "step": step,
        "step_shape": shape,
        "tail_df": df,
        "pass_through": _normal(*vector[3:5]),
        # A drift that is common to all would carry on when growth stops.
        "drift_beside_index": _normal(0, vector[5]),
        "drift": _normal(vector[6] / 100, vector[7]),
    }


def _rounded(value):
    if isinstance(value, dict):
        return {key: _rounded(part) for key, part in value.items()}
    return float(f"{value:.2g}")


def fit(table):
    """Return the constants. Changes of method are not named, since users seldom know them."""
    spans = _spans(table)

    def loss(vector):
        prior = _prior(vector)
        with_index = _log_likelihood(spans, prior, prior["drift_beside_index"], 1)
        return -with_index - _log_likelihood(spans, prior, prior["drift"], 0)

    start = [np.log(0.03), 0.5, 1.2, 0.7, -1.3, -5, 2, -4.3]
    prior = _prior(optimize.minimize(loss, start, method="L-BFGS-B", tol=1e-6).x)
    changes, growth, _, breaks, _ = spans
    jumps = (changes - prior["pass_through"]["mean"] * growth)[breaks != 0]
    prior["break_sd"] = np.median(np.abs(jumps)) / stats.t.ppf(0.75, prior["tail_df"])
    return _rounded(prior)

"""Do two sets of draws agree within Monte Carlo error? The tests use these too."""

import arviz as az
import numpy as np
import xarray as xr

from pymc_fssm._compat import groups


def ess(draws):
    """Return the effective sample size of each column's mean, for draws (chain, draw, P)."""
    dataset = xr.Dataset({"v": (("chain", "draw", "column"), np.asarray(draws, float))})
    return az.ess(dataset, method="mean")["v"].to_numpy()


def quantile_scores(draws, quantiles, probabilities, reference_ess=np.inf):
    """Return z-scores of the fractions of `draws` (chain, draw, P) below `quantiles` (Q, P)."""
    scores = []
    for quantile, p in zip(quantiles, probabilities, strict=True):
        below = draws < quantile
        variance = p * (1 - p) * (1 / ess(below) + 1 / reference_ess)
        scores.append((below.mean(axis=(0, 1)) - p) / np.sqrt(variance))
    return np.array(scores)


def stacked(result, names):
    posterior = groups(result)["posterior"]
    return np.concatenate(
        [posterior[n].to_numpy().reshape(*posterior[n].shape[:2], -1) for n in names], axis=2
    )


def disagreement(one, other, names):
    """Return the largest z-score between two results' quartiles."""
    first, second = stacked(one, names), stacked(other, names)
    probabilities = [0.25, 0.5, 0.75]
    quantiles = np.quantile(second, probabilities, axis=(0, 1))
    least = np.min([ess(second < quantile) for quantile in quantiles], axis=0)
    return np.abs(quantile_scores(first, quantiles, probabilities, least)).max()

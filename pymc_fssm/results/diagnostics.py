"""Rank-normalised R-hat and bulk ESS (Vehtari et al., 2021), for many quantities at once.

ArviZ gives the same figures one quantity at a time, which takes longer than the sampling.
"""

import numpy as np
from scipy import fft, special

from pymc_fssm.arrays import Array


def _normal_scores(draws: Array) -> Array:
    """Replace draws (P, chain, draw) by the normal quantiles of their ranks within each of P."""
    flat = draws.reshape(len(draws), -1)
    count, order = flat.shape[1], flat.argsort(axis=1)
    # A chain that stays put repeats its values. Ties share their middle place.
    begins = np.ones(flat.shape, bool)
    begins[:, 1:] = np.diff(np.take_along_axis(flat, order, 1)) != 0
    firsts = np.flatnonzero(begins)
    lengths = np.diff(firsts, append=flat.size)
    half_places = np.repeat(2 * (firsts % count) + lengths - 1, lengths).reshape(flat.shape)
    quantiles = special.ndtri((np.arange(2 * count - 1) / 2 + 0.625) / (count + 0.25))
    scores = np.empty_like(flat)
    np.put_along_axis(scores, order, quantiles[half_places], 1)
    return scores.reshape(draws.shape)


def _variances(draws: Array) -> tuple[Array, Array]:
    """Return the variance (P,) within chains, and the estimate that allows for their spread."""
    within, length = draws.var(axis=2, ddof=1).mean(axis=1), draws.shape[2]
    return within, within * (length - 1) / length + draws.mean(axis=2).var(axis=1, ddof=1)


def _effective_size(draws: Array) -> Array:
    """Sum the autocorrelations by Geyer's initial monotone sequence."""
    (_, chains, length), (within, total) = draws.shape, _variances(draws)
    size = fft.next_fast_len(2 * length, real=True)
    spectrum = fft.rfft((draws - draws.mean(axis=2, keepdims=True)).astype(np.float32), size)
    power = (spectrum.real**2 + spectrum.imag**2).mean(axis=1)
    correlation = (
        1 - (within[:, None] - fft.irfft(power, size)[:, :length] / length) / total[:, None]
    )
    correlation[:, 0] = 1
    even = correlation[:, : length - 1 : 2]
    pairs = np.minimum.accumulate(np.maximum(even + correlation[:, 1::2], 0), axis=1)
    last = np.minimum((pairs > 0).sum(axis=1), pairs.shape[1] - 1)
    time = 2 * pairs.sum(axis=1) - 1 + np.maximum(even[np.arange(len(even)), last], 0)
    return chains * length / np.maximum(time, 1 / np.log10(chains * length))


def r_hat_and_ess(draws: Array) -> tuple[Array, Array]:
    """Return R-hat and the bulk effective sample size, each (P,), of draws (chain, draw, P)."""
    half = draws.shape[1] // 2
    split = np.concatenate([draws[:, :half], draws[:, -half:]]).transpose(2, 0, 1).copy()
    bulk = _normal_scores(split)
    tails = _normal_scores(np.abs(split - np.median(split, axis=(1, 2), keepdims=True)))
    with np.errstate(divide="ignore", invalid="ignore"):
        ratios = [total / within for within, total in map(_variances, (bulk, tails))]
        return np.sqrt(np.fmax(*ratios)), _effective_size(bulk)

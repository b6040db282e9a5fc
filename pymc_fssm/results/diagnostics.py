"""Rank-normalised R-hat and bulk ESS (Vehtari et al., 2021), for many quantities at once.

ArviZ gives the same figures one quantity at a time, which takes longer than the sampling.
"""

from functools import lru_cache

import numpy as np
from scipy import fft, special

from pymc_fssm.arrays import Array

_BLOCK_CELLS = 64_000  # draws times quantities, which then stay in the processor's cache


@lru_cache(4)
def _quantiles(count: int) -> Array:
    """Return the normal scores of the places 0, 1/2, 1, ... among so many draws."""
    return special.ndtri((np.arange(2 * count - 1) / 2 + 0.625) / (count + 0.25))


def _normal_scores(draws: Array) -> tuple[Array, Array]:
    """Return the normal quantiles of the ranks of draws (P, chain, draw), and the medians (P,)."""
    flat = draws.ravel()
    count = draws[0].size
    order = flat.reshape(-1, count).argsort(axis=1) + np.arange(0, flat.size, count)[:, None]
    ordered = flat.take(order)
    scores = np.empty_like(flat)
    begins = np.ones(order.shape, bool)
    begins[:, 1:] = ordered[:, 1:] != ordered[:, :-1]
    scores[order] = _quantiles(count)[::2]
    # A chain that stays put repeats its values. Ties share their middle place.
    tied = np.flatnonzero(~(begins.ravel() & np.append(begins.ravel()[1:], True)))
    firsts = np.flatnonzero(begins.ravel()[tied])
    lengths = np.diff(firsts, append=len(tied))
    half_places = np.repeat(2 * (tied[firsts] % count) + lengths - 1, lengths)
    scores[order.ravel()[tied]] = _quantiles(count)[half_places]
    return scores.reshape(draws.shape), (ordered[:, count // 2 - 1] + ordered[:, count // 2]) / 2


def _variances(draws: Array) -> tuple[Array, Array]:
    """Return the variance (P,) within chains, and the estimate that allows for their spread."""
    within = draws.var(axis=2, ddof=1).mean(axis=1)
    length = draws.shape[2]
    return within, within * (length - 1) / length + draws.mean(axis=2).var(axis=1, ddof=1)


def _effective_size(draws: Array) -> Array:
    """Sum the autocorrelations by Geyer's initial monotone sequence."""
    _, chains, length = draws.shape
    within, total = _variances(draws)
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


def _of_block(draws: Array) -> tuple[Array, Array]:
    half = draws.shape[1] // 2
    split = np.concatenate([draws[:, :half], draws[:, -half:]]).transpose(2, 0, 1).copy()
    bulk, median = _normal_scores(split)
    tails, _ = _normal_scores(np.abs(split - median[:, None, None]))
    with np.errstate(divide="ignore", invalid="ignore"):
        ratios = [total / within for within, total in map(_variances, (bulk, tails))]
        return np.sqrt(np.fmax(*ratios)), _effective_size(bulk)


def r_hat_and_ess(draws: Array) -> tuple[Array, Array]:
    """Return R-hat and the bulk effective sample size, each (P,), of draws (chain, draw, P)."""
    size = max(_BLOCK_CELLS // (draws.shape[0] * draws.shape[1]), 1)
    firsts = range(0, draws.shape[2], size)
    r_hat, ess = np.hstack([_of_block(draws[..., first : first + size]) for first in firsts])
    return r_hat, ess

"""Pólya-gamma draws over the whole range of counts that the augmentation meets.

PG(b, z) is the sum over k of g_k / (2 pi^2 ((k - 1/2)^2 + z^2 / (4 pi^2))), for independent
g_k ~ Gamma(b, 1) (Polson, Scott and Windle 2013). Here b is called the count, and z the tilt.
"""

import math

import numpy as np
from polyagamma import random_polyagamma

from pymc_fssm.arrays import Array
from pymc_fssm.kernels.jit import kernel, routine

# Both are assumed.
# Devroye's exact method costs time in proportion to the count. Above this count a shifted
# gamma with the same first three cumulants stands in; docs/method.md gives its error.
LARGEST_EXACT_COUNT = 16
# Beyond this tilt PG(b, z) is an inverse Gaussian, to a relative error near b exp(-z). The
# library's Devroye method is wrong from 178 on.
LARGEST_TILT = 60.0


@routine
def unit_cumulants(tilt: float) -> tuple[float, float, float]:
    """Return the first three cumulants of PG(1, tilt)."""
    z = abs(tilt)
    if z < 0.1:  # the closed forms cancel here, and the series is good to 1e-8
        s = 0.5 * z * z
        return (
            1 / 4 - s * (1 / 24 - s * (1 / 120 - s * 17 / 10080)),
            1 / 24 - s * (1 / 60 - s * (17 / 3360 - s * 31 / 22680)),
            1 / 60 - s * (17 / 1680 - s * 31 / 7560),
        )
    decay = math.exp(-z)
    tanh = (1.0 - decay) / (1.0 + decay)
    sech2 = 4.0 * decay / ((1.0 + decay) * (1.0 + decay))
    first = tanh / (2.0 * z)
    second = (first - 0.25 * sech2) / (z * z)
    return first, second, (3.0 * second - 0.5 * sech2 * first) / (z * z)


@routine
def _inverse_gaussian(mean: float, shape: float, rng: np.random.Generator) -> float:
    """Draw by Michael, Schucany and Haas's method, written so that nothing cancels."""
    half = 0.5 * mean * rng.standard_normal() ** 2 / shape
    ratio = 1.0 + half + math.sqrt(half * (2.0 + half))
    return mean / ratio if rng.random() * (1.0 + ratio) < ratio else mean * ratio


@kernel
def draw_large(count: Array, tilt: Array, draws: Array, rng: np.random.Generator) -> int:
    """Fill `draws` where the count or tilt is large; return how many positive counts are left."""
    left = 0
    for t in range(count.size):
        if count[t] > 0 and abs(tilt[t]) > LARGEST_TILT:
            draws[t] = _inverse_gaussian(0.5 * count[t] / abs(tilt[t]), 0.25 * count[t] ** 2, rng)
        elif count[t] > LARGEST_EXACT_COUNT:
            first, second, third = unit_cumulants(tilt[t])
            scale = 0.5 * third / second
            shape = count[t] * second / (scale * scale)
            draws[t] = count[t] * first + scale * (rng.standard_gamma(shape) - shape)
        elif count[t] > 0:
            left += 1
    return left


def draw_small(count: Array, tilt: Array, draws: Array, rng: np.random.Generator) -> None:
    """Fill `draws` where the count is small and positive, and the tilt small too, exactly."""
    small = (count > 0) & (count <= LARGEST_EXACT_COUNT) & (np.abs(tilt) <= LARGEST_TILT)
    if small.any():  # the library's default method is biased at these counts
        draws[small] = random_polyagamma(
            count[small], tilt[small], method="devroye", random_state=rng
        )


def draw_polya_gamma(count: Array, tilt: Array, rng: np.random.Generator) -> Array:
    """Draw PG(count, tilt) for whole counts (T,) and tilts (T,); a count of 0 gives 0."""
    draws = np.zeros(count.size)
    draw_large(count, tilt, draws, rng)
    draw_small(count, tilt, draws, rng)
    return draws

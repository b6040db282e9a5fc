"""The standard multivariate normal and Student's t, which is normal at infinite `df`."""

import math

import numpy as np

from pymc_fssm.arrays import Array
from pymc_fssm.kernels.normals import standard_normals


def log_density(squares: Array, size: int, df: float) -> Array:
    """Return the log density at vectors of this `size`, whose squared lengths are `squares`."""
    if df == math.inf:
        return -0.5 * (squares + size * math.log(2 * math.pi))
    power = (df + size) / 2
    constant = math.lgamma(power) - math.lgamma(df / 2) - size / 2 * math.log(df * math.pi)
    return constant - power * np.log(1 + squares / df)


def draw(shape: tuple[int, int, int], df: float, rng: np.random.Generator) -> Array:
    """Draw vectors (N, d, S)."""
    normals = standard_normals(shape, rng)
    if df == math.inf:
        return normals
    return normals * np.sqrt(df / rng.chisquare(df, (shape[0], 1, shape[2])))

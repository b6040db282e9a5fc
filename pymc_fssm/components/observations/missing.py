"""NaN marks a missing cell; a density is that of one period's other cells."""

import pytensor.tensor as pt

from pymc_fssm.arrays import Tensor


def split_missing(value: Tensor) -> tuple[Tensor, Tensor]:
    """Return which cells are observed, and values that are safe to differentiate through."""
    seen = ~pt.isnan(value)
    return seen, pt.switch(seen, value, 0)

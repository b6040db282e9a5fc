"""One mark for a missing number, NaN, whichever the user's library has."""

import numpy as np
import pandas as pd

from pymc_fssm.arrays import Array


def as_numbers(values: object) -> Array:
    """Copy values as floats, with NaN for those that are masked or missing."""
    if isinstance(values, pd.Series | pd.DataFrame):
        return values.to_numpy(float, na_value=np.nan, copy=True)
    return np.array(np.ma.asarray(values, dtype=float).filled(np.nan))

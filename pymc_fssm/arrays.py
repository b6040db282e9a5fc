"""Type names, kept apart so that reading a table needs no compiler."""

from collections.abc import Hashable, Mapping, Sequence
from typing import TYPE_CHECKING, Any, TypeAlias

import numpy as np
from numpy.typing import ArrayLike, NDArray

if TYPE_CHECKING:
    import pandas as pd

Array = NDArray[np.float64]
Flags = NDArray[np.bool_]
Integers = NDArray[np.int64]
Draws = dict[str, np.ndarray]  # by the name of their variable

# A PyTensor expression, or an array in its place. PyTensor's operators carry no types.
Tensor: TypeAlias = Any
# What `json.loads` returns for an object.
Json: TypeAlias = dict[str, Any]

Label: TypeAlias = Hashable  # of a period: a year, a date, or text such as "2024Q1"
Seed: TypeAlias = int | Sequence[int] | np.random.Generator | None
TableLike: TypeAlias = "pd.DataFrame | ArrayLike"  # a row a period
ByPeriod: TypeAlias = "pd.Series | ArrayLike"  # one number, or one for each period
Covariates: TypeAlias = "TableLike | Mapping[str, ArrayLike] | None"

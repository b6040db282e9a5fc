"""Line y up with the current and past values of x."""

from dataclasses import dataclass

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from pymc_fssm.arrays import Array, Covariates, Flags
from pymc_fssm.data.calendar import show
from pymc_fssm.data.errors import DataError, listed
from pymc_fssm.data.missing import as_numbers
from pymc_fssm.lags.limits import check_size
from pymc_fssm.lags.periods import note_on_order, on_calendar


@dataclass(frozen=True)
class Regressors:
    """A row for each period of the calendar, gaps included."""

    index: pd.Index
    y: Array  # (T,)
    lagged: Array  # (T, q + 1)
    fixed: Array  # (T, C): the intercept and the controls
    fixed_names: list[str]

    @property
    def complete(self) -> Flags:
        """The periods that have y, every lag and every control."""
        return np.isfinite(self.y + self.lagged.sum(axis=1) + self.fixed.sum(axis=1))


def _shared_index(parts: list) -> pd.Index | None:
    """Return the periods of y, x and the controls; None if none of them is labelled."""
    indexes = [part.index for part in parts if isinstance(part, pd.Series | pd.DataFrame)]
    coordinates = [
        part.indexes[part.dims[0]]
        for part in parts
        if hasattr(part, "dims") and part.dims[0] in part.indexes  # a DataArray
    ]
    if coordinates:
        rows = pd.RangeIndex(len(parts[0]))  # pandas's default index names no periods
        indexes = coordinates + [index for index in indexes if not index.equals(rows)]
    if len({len(part) for part in parts}) > 1 or not all(i.equals(indexes[0]) for i in indexes):
        raise DataError(
            "y, x and the controls must cover the same periods, in the same order; use NaN for "
            "gaps. pd.concat([y, x], axis=1).sort_index() lines them up."
        )
    return indexes[0] if indexes else None


def _table(y: pd.Series, x: pd.Series, controls: pd.DataFrame) -> pd.DataFrame:
    """Join y, x and the controls, which must describe the same periods."""
    if np.ndim(y) != 1 or np.ndim(x) != 1:
        raise DataError("y and x must each be one series.")
    parts = [y, x] if controls is None else [y, x, controls]
    index = _shared_index(parts)
    if not len(x):
        raise DataError("y and x are empty.")
    try:
        values = np.column_stack([as_numbers(part) for part in parts])
    except (TypeError, ValueError) as error:
        raise DataError(f"y, x and the controls must be numbers, or NaN: {error}.") from None
    names = ["y", "x"]
    if controls is not None:
        names += [c if isinstance(c, str) else f"control {c + 1}" for c in pd.DataFrame(controls)]
    table = pd.DataFrame(values, index, names)
    for row, column in np.argwhere(np.isinf(values))[:1]:
        raise DataError(
            f"{show(table.index[row])}: {names[column]} is infinite. Use NaN if it is unknown."
        )
    return table


def regressors(
    y: "pd.Series | ArrayLike",
    x: "pd.Series | ArrayLike",
    max_lag: int,
    intercept: bool,
    controls: Covariates,
) -> Regressors:
    """Build the lags of x, from 0 to `max_lag`, with NaN wherever a value is unknown."""
    table = on_calendar(_table(y, x, controls))
    if not isinstance(max_lag, int | np.integer) or not 0 <= max_lag < len(table):
        raise DataError(
            f"max_lag must be a whole number below the {len(table)} periods, not {max_lag!r}."
        )
    check_size(len(table), int(max_lag))
    values = table.to_numpy()
    padded = np.concatenate([np.full(max_lag, np.nan), values[:, 1]])
    lagged = np.lib.stride_tricks.sliding_window_view(padded, max_lag + 1)[:, ::-1]
    fixed = np.hstack([np.ones((len(table), int(intercept))), values[:, 2:]])
    return Regressors(
        table.index,
        values[:, 0],
        lagged,
        fixed,
        ["intercept"] * intercept + list(table.columns[2:]),
    )


def check_identified(data: Regressors) -> list[str]:
    """Raise unless the regression has one solution; return notes on how its rows were taken."""
    rows = data.complete
    lags = data.lagged.shape[1]
    matrix = np.hstack([data.lagged, data.fixed])[rows]
    if len(matrix) <= matrix.shape[1]:
        raise DataError(
            f"Only {len(matrix)} rows have y and all {lags} lags, too few for {matrix.shape[1]} "
            "coefficients. Lower max_lag, or fill the missing values."
        )
    if np.ptp(matrix[:, :lags]) == 0:
        raise DataError("x is constant, so its lags cannot be told apart. Use an x that varies.")
    if (
        np.linalg.matrix_rank(matrix / np.maximum(np.abs(matrix).max(axis=0), 1e-300))
        < matrix.shape[1]
    ):
        raise DataError(
            "The lags of x, the intercept and the controls are collinear, as with an x that is a "
            "straight line or a constant control. Lower max_lag, or drop the redundant term."
        )
    lost = [show(label) for label in data.index[lags - 1 :][~rows[lags - 1 :]]]
    notes = note_on_order(data.index)
    if lost:
        notes.append(
            f"{len(lost)} periods lack y, a lag or a control, and were left out: {listed(lost)}."
        )
    return notes

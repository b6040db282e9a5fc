"""The nearest sequence with a limited number of monotone sections."""

from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from pymc_fssm.arrays import Array, Integers
from pymc_fssm.data.errors import MOST_RESULT_BYTES, DataError
from pymc_fssm.data.missing import as_numbers
from pymc_fssm.kernels.monotone import fit_sections

_MOST_CELLS = MOST_RESULT_BYTES // 16  # each holds a cost and an index


class MonotoneFit(NamedTuple):
    """A fit (n,), the indices where it changes direction, and its weighted sum of squares."""

    values: Array
    turning_points: Integers
    rss: float


def first_sign(first: str, sections: int) -> float:
    """Check a shape's description; return 1 if it rises first and -1 if it falls."""
    if first not in ("increasing", "decreasing"):
        raise ValueError(f"first must be 'increasing' or 'decreasing', not {first!r}.")
    if not isinstance(sections, int | np.integer) or sections < 1:
        raise ValueError(f"sections must be a whole number from 1, not {sections!r}.")
    return 1.0 if first == "increasing" else -1.0


def turning_points(values: Array, sign: float) -> Integers:
    """Return where `values` (n,) reverse: on a flat turn, its first index.

    Index 0 is one if the first section, in the direction `sign`, is empty.
    """
    moves = np.flatnonzero(np.diff(values))
    directions = np.sign(np.diff(values)[moves])
    return np.append(0, moves + 1)[np.flatnonzero(np.diff(directions, prepend=sign))]


def piecewise_monotone(
    values: ArrayLike, sections: int, first: str = "increasing", weights: ArrayLike | None = None
) -> MonotoneFit:
    """Find the exact least-squares fit with at most `sections` monotone sections.

    Parameters
    ----------
    values : array (n,)
    sections : int
        The sections alternate in direction, and any may be empty.
    first : {"increasing", "decreasing"}
    weights : array (n,), optional
        Positive.

    Returns
    -------
    MonotoneFit
        With `values` (n,), `turning_points` and `rss`.
    """
    sign = first_sign(first, sections)
    data = as_numbers(values)
    masses = np.ones(data.shape) if weights is None else as_numbers(weights)
    if data.ndim != 1 or not data.size or masses.shape != data.shape:
        raise ValueError("values must be a non-empty 1-D sequence, and weights of the same length.")
    for index in np.flatnonzero(~np.isfinite(data))[:1]:
        raise ValueError(f"values[{index}] is {data[index]}; drop or fill it.")
    for index in np.flatnonzero(~((masses > 0) & (masses < np.inf)))[:1]:
        raise ValueError(
            f"weights[{index}] is {masses[index]}; weights must be positive and finite."
        )
    fit = data
    if len(turning_points(data, sign)) >= sections:
        if int(sections) * data.size > _MOST_CELLS:
            raise DataError(
                f"{sections:,} sections times {data.size:,} values is past the limit of "
                f"{_MOST_CELLS:,}. Use fewer sections, or fit a part of the values."
            )
        # Scaling by a power of two is exact, and keeps the squares in range.
        scale = sign * 2.0 ** np.frexp(np.abs(data).max())[1]
        fit = scale * fit_sections(data / scale, masses, int(sections))
    return MonotoneFit(fit, turning_points(fit, sign), float(masses @ (fit - data) ** 2))

"""How large a lag regression may be. Every check comes before the first fit."""

import math
from collections.abc import Sequence

import numpy as np

from pymc_fssm.data.errors import DataError
from pymc_fssm.lags.solvers import MOST_ENUMERATED

MOST_ROWS = 10**6  # of a calendar
MOST_LAG = 5_000
MOST_CELLS = 200_000_000  # rows times lags: 1.5 GiB, of which a fit makes a few copies
MOST_PAIRS = 10_000  # of max_lag and sections
MOST_WORK = 10**11  # in the unit of `_programme_work`: about half an hour on one core
_LOCAL_PROGRAMMES = 8  # that the local search solves for each lag and section, as measured
_PROJECTION_PROGRAMMES = 4  # that projecting a draw solves for each section


def grid(max_lag: int | Sequence[int], sections: int | Sequence[int]) -> list[tuple[int, int]]:
    """List every (max_lag, sections), the simplest first."""
    lags = _distinct(max_lag)
    counts = _distinct(sections)
    if len(lags) * len(counts) > MOST_PAIRS:
        raise DataError(
            f"{len(lags):,} values of max_lag and {len(counts):,} of sections make "
            f"{len(lags) * len(counts):,} pairs, and the limit is {MOST_PAIRS:,}. Try fewer."
        )
    return [(lag, count) for lag in lags for count in counts]


def _distinct(values: int | Sequence[int]) -> Sequence[int]:
    if isinstance(values, range) and len(values) > MOST_PAIRS:
        return values  # too long to be allowed, and perhaps to be listed
    return np.unique(values).tolist()


def check_size(rows: int, max_lag: int) -> None:
    """Refuse a matrix of lags that is too large."""
    if max_lag > MOST_LAG:
        raise DataError(f"max_lag is {max_lag:,}, and the limit is {MOST_LAG:,}. Lower it.")
    if rows * (max_lag + 1) > MOST_CELLS:
        raise DataError(
            f"{rows:,} periods with {max_lag + 1:,} lags are {rows * (max_lag + 1):,} values, and "
            f"the limit is {MOST_CELLS:,}. Lower max_lag, or use fewer periods."
        )


def _programme_work(max_lag: int) -> float:
    """Estimate the cost of one quadratic programme; the form follows timings up to 3,000 lags."""
    return (max_lag + 30) ** 2 * (1 + max_lag / 300)


def _programmes(max_lag: int, sections: int, method: str) -> int:
    """Count the quadratic programmes of one fit, unless least squares meets the constraint."""
    if method == "paper" or sections > max_lag:
        return 1
    patterns = 0
    for turns in range(sections):
        patterns += math.comb(max_lag, turns)
        if patterns > MOST_ENUMERATED:
            return _LOCAL_PROGRAMMES * sections * max_lag
    return patterns


def check_search(pairs: Sequence[tuple[int, int]], rows: int, folds: int, method: str) -> None:
    """Refuse a fit, or a cross-validation of several `pairs`, that would take hours."""
    work = 0.0
    for max_lag, sections in pairs:
        decomposition = rows * (max_lag + 10) ** 2 / 100
        work += decomposition + _programmes(max_lag, sections, method) * _programme_work(max_lag)
    cure = "Lower max_lag or sections"
    if len(pairs) > 1:
        work *= folds
        cure = "Try fewer or lower values of max_lag and sections"
    if method != "paper":
        cure += ", or use method='paper'"
    _check_work(work, "The search for turning points", cure)


def check_projection(max_lag: int, sections: int, draws: int) -> None:
    """Refuse to sample so many `draws` that projecting them would take hours."""
    programmes = 1 + _PROJECTION_PROGRAMMES * (min(sections, max_lag + 1) - 1)
    work = draws * programmes * _programme_work(max_lag)
    _check_work(work, f"Projecting {draws:,} draws", "Lower max_lag, sections or draws")


def _check_work(work: float, job: str, cure: str) -> None:
    if work > MOST_WORK:
        raise DataError(
            f"{job} would take {work / MOST_WORK:,.1f} times the limit on work, which is about "
            f"half an hour. {cure}."
        )

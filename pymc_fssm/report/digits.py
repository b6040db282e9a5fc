"""Estimates as text, to the digits that matter."""

import numpy as np

from pymc_fssm.arrays import Array

_NARROW = 0.004  # assumed: an interval that three decimals would hardly show


def _decimals(size: float, width: float = np.inf) -> int:
    if size >= 1000:
        return 0
    if size >= 2:
        return 2
    return 4 if 0 < width < _NARROW else 3


def number(value: float, decimals: int | None = None) -> str:
    """Write a measure, by default to as many decimals as suit its size."""
    if not np.isfinite(value):
        return "undefined" if np.isnan(value) else "infinite"
    return f"{value:,.{_decimals(abs(value)) if decimals is None else decimals}f}"


def intervals(estimates: Array) -> list[str]:
    """Write `estimates` (T, 3) as means with their intervals, all to one number of decimals."""
    finite = estimates[np.isfinite(estimates).all(axis=1)]
    decimals = None
    if len(finite):
        decimals = _decimals(np.abs(finite[:, 0]).min(), np.median(finite[:, 2] - finite[:, 1]))
    texts = []
    for row in estimates:
        mean, lower, upper = (number(value, decimals) for value in row)
        is_a_point = not np.isfinite(row[0]) or row[1] == row[2]
        texts.append(mean if is_a_point else f"{mean} ({lower} to {upper})")
    return texts

"""Hold the order of a frame's brackets to its labels, where those name the limits."""

import re

import numpy as np

from pymc_fssm.arrays import Array
from pymc_fssm.data.errors import DataError

_AMOUNT = re.compile(r"(\d{1,3}(?:[ ,.']\d{3})+(?!\d)|\d+(?:\.\d+)?(?:e\+?\d+)?) ?(k\b)?")
_NEAR = 0.005  # assumed: "to 24,999" and "to 24,900" name the limit 25,000


def _amounts(label: str) -> list[float]:
    found = _AMOUNT.findall(label.lower().replace("_", " _ "))
    amounts = [float(re.sub(r"[ ,.'](?=\d{3}(?!\d))", "", digits)) for digits, _ in found]
    in_thousands = any(unit for _, unit in found)
    return [1000 * amount if in_thousands and amount < 1000 else amount for amount in amounts]


def _position(label: str, limits: Array) -> int | None:
    """Return which bracket a label names; None if it names none of these limits."""
    named = set()
    for amount in _amounts(label):
        distances = np.abs(limits - amount)
        if distances.min() <= max(1, _NEAR * amount):
            named.add(int(distances.argmin()))
    if len(named) == 2:
        return max(named)
    if named == {0}:
        return 0
    return len(limits) if named == {len(limits) - 1} else None


def check_bracket_order(labels: list[str], limits: Array) -> None:
    """Refuse brackets (B,) whose labels name the `limits` (B - 1,) in another order."""
    if len(limits) < 2 or not np.isfinite(limits).all():
        return
    positions = [_position(label, limits) for label in labels]
    in_order = list(range(len(labels)))
    if set(positions) == set(in_order) and positions != in_order:
        ordered = [labels[positions.index(position)] for position in in_order]
        raise DataError(
            "The brackets' labels are not in the order of the limits, as happens when they are "
            f"sorted as text. Put them poorest first: table[{ordered}]."
        )

"""What a line of numbers that is no group holds, and the record of what was read."""

from collections.abc import Sequence
from dataclasses import dataclass, field

import numpy as np

from pymc_fssm.arrays import Array
from pymc_fssm.data.shares import middle
from pymc_fssm.reading import words
from pymc_fssm.reading.group_sets import GroupSet, Line

# Begins the note on a reading that rests on a weak guess. `read_shares` also warns of such a note.
WARNING = "Warning: "
REASONS = {
    "error": "errors",
    "gini": "a Gini",
    "statistic": "another statistic",
    "limit": "limits",
    "share": "shares",
    "median": "a median",
    "mean": "a mean",
    "count": "a count",
    "total": "a total",
}


def role(line: Line) -> str:
    """Say what a line that is no group holds, as far as its words do; empty if they do not."""
    own = words.measures_in(line.name)
    if words.TOTAL.match(line.name) and not set(own) & {
        "error",
        "gini",
        "statistic",
        "count",
        "median",
    }:
        return "total" if line.measure != "error" else "error"
    if own:
        return own[0]
    above = next(iter(words.measures_in(line.title)), "")
    return (
        above
        if above not in ("share", "limit", "mean") or line.name.casefold() in ("estimate", "value")
        else ""
    )


@dataclass
class Choice:
    """The groups of a series, and what became of the other lines."""

    groups: GroupSet
    aside: dict[int, str] = field(default_factory=dict)  # line: why it is not read
    notes: list[str] = field(default_factory=list)

    def keep(self, positions: Sequence[int], reason: str) -> None:
        """Keep the groups at these positions, and set the others aside."""
        kept = self.groups.only(positions)
        self.aside |= {line: reason for line in self.groups.members if line not in kept.members}
        self.groups = kept

    def lines_with(self, reason: str) -> list[int]:
        """List the lines that were set aside for a reason in `REASONS`."""
        return [line for line, own in self.aside.items() if own == REASONS[reason]]


def are_shares(groups: Array) -> bool:
    """Say whether groups (T, G) add up to 1 or to 100, in a typical period."""
    total = middle(groups.sum(axis=1))
    return min(abs(total - 1), abs(total / 100 - 1)) < 0.02


def sums_up(groups: Array, other: Array) -> bool:
    """Say whether a line (T,) is the sum or the mean of equal `groups` (T, G) in every period."""
    with np.errstate(all="ignore"):
        ratios = other / groups.sum(axis=1)
    ratios = ratios[np.isfinite(ratios)]
    return bool(ratios.size) and any(
        (np.abs(ratios * n - 1) < 0.01).all() for n in (1, groups.shape[1])
    )

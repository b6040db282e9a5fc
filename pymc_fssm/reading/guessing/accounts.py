"""The choice of a series' groups, and what each line that is no group holds."""

from collections.abc import Sequence
from dataclasses import dataclass, field

import numpy as np

from pymc_fssm.arrays import Array
from pymc_fssm.data.shares import middle
from pymc_fssm.reading.guessing import words
from pymc_fssm.reading.guessing.group_sets import GroupSet, Line
from pymc_fssm.reading.guessing.labels import read_label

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
NOT_ASKED = "not asked for"
SUBTOTAL = "a subtotal"
OTHER_SET = "another set of groups"
# Assumed: how far rounding takes shares from their total, and a total from its parts.
_SHARES_SLACK = 0.02
_SUM_SLACK = 0.01


def _said_of(text: str) -> str:
    said = next(iter(words.measures_in(text)), "")
    is_other_mean = said in ("mean", "median") and words.NOT_MONEY.search(text)
    return "statistic" if is_other_mean and not words.MONEY.search(text) else said


def role(line: Line) -> str:
    """Say what a line that is no group holds, as a key of `REASONS`; empty if its words do not."""
    if line.holds_errors:
        return "error"
    said = _said_of(line.name)
    if words.TOTAL.match(line.name) and said in ("", "limit", "share", "mean"):
        return "error" if line.measure == "error" else "total"
    if said:
        return said
    label = read_label(line.name)
    above = _said_of(line.title)
    if label and label.kind == "percentile" and above in ("", "limit"):
        return "limit"
    # A header of shares or means stands over the groups too, so it tells nothing of this line.
    is_bare = line.name.casefold() in ("estimate", "value")
    return above if is_bare or above not in ("share", "limit", "mean") else ""


@dataclass
class Choice:
    """The groups of a series, and what became of the other lines."""

    groups: GroupSet
    aside: dict[int, str] = field(default_factory=dict)  # line: why it is not read
    notes: list[str] = field(default_factory=list)
    thresholds: GroupSet | None = None  # that the user asked for beside the groups

    def keep(self, positions: Sequence[int], reason: str) -> None:
        """Keep the groups at these positions, and set the others aside."""
        kept = self.groups.only(positions)
        self.aside |= {line: reason for line in self.groups.members if line not in kept.members}
        self.groups = kept

    def lines_with(self, reason: str) -> list[int]:
        """List the lines that were set aside for a reason in `REASONS`."""
        return [line for line, why in self.aside.items() if why == REASONS[reason]]


def are_shares(groups: Array) -> bool:
    """Say whether groups (T, G) add up to 1 or to 100, in a typical period."""
    total = middle(groups.sum(axis=1))
    return min(abs(total - 1), abs(total / 100 - 1)) < _SHARES_SLACK


def sums_up(groups: Array, other: Array) -> bool:
    """Say whether a line (T,) is the sum or the mean of equal `groups` (T, G) in every period."""
    with np.errstate(all="ignore"):
        ratios = other / groups.sum(axis=1)
    ratios = ratios[np.isfinite(ratios)]
    is_sum = (np.abs(ratios - 1) < _SUM_SLACK).all()
    is_mean = (np.abs(ratios * groups.shape[1] - 1) < _SUM_SLACK).all()
    return bool(ratios.size and (is_sum or is_mean))

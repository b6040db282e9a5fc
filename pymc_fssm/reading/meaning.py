"""Decide what a series' numbers are."""

from dataclasses import dataclass, replace

import numpy as np

from pymc_fssm.arrays import Array
from pymc_fssm.data.calendar import show
from pymc_fssm.data.errors import DataError, listed
from pymc_fssm.data.shares import Table, middle
from pymc_fssm.reading import words
from pymc_fssm.reading.group_sets import GroupSet, tiling
from pymc_fssm.reading.labels import read_label

PHRASES = {
    "shares": "shares",
    "cumulative": "cumulative shares",
    "means": "group means",
    "totals": "group totals",
    "amounts": "group means or totals",
    "quantiles": "incomes at percentile thresholds",
    "brackets": "people in the income brackets",
}
TOTAL_SLACK = 0.03  # by which a published total or mean may differ from the groups'


@dataclass
class Series:
    """One series' numbers, and all that the file says of them."""

    table: Table
    groups: GroupSet
    hints: list[str]  # texts that may say what the numbers are, the most telling first
    notes: list[str]
    total: Array | None = None  # (T,), of a line that is called a total or a mean

    @property
    def said(self) -> str:
        """What the most telling text that is of one mind calls the numbers."""
        for text in self.hints:
            kinds = {"limit", "share", "mean"} & set(words.measures_in(text))
            if kinds:
                return kinds.pop() if len(kinds) == 1 else ""
        return ""

    @property
    def widths(self) -> Array:
        """The groups' sizes (G,)."""
        return np.array([high - low for low, high in self.groups.placed])


def near(value: float, *targets: float, slack: float = 0.1) -> bool:
    """Say whether a value is within a fraction of any of the targets."""
    return any(abs(value / target - 1) < slack for target in targets)


def _kind_of_money(series: Series, tiles: list[int]) -> str | None:
    """Tell means from totals, by a published total, the words, or which gives a Lorenz curve."""
    values, widths = series.table.values[:, tiles], series.widths[tiles]
    if series.total is not None:
        for kind, implied in (("means", values @ widths), ("totals", values.sum(axis=1))):
            if near(middle(series.total / implied), 1, slack=TOTAL_SLACK):
                return kind
    if series.said == "mean":
        return "means"
    if np.nanmax(values) <= 100 or not any(map(read_label, series.table.groups)):
        return None
    if np.ptp(series.widths) < 1e-8:
        return "amounts"  # for equal groups, means and totals give the same shares
    order = sorted(range(len(series.widths)), key=lambda g: sum(series.groups.placed[g]))
    means = {"means": series.table.values, "totals": series.table.values / series.widths}
    rising = [
        kind for kind, own in means.items() if middle(np.diff(own[:, order]).min(axis=1)) >= 0
    ]
    return rising[0] if len(rising) == 1 else None


def find_kind(series: Series) -> str:
    """Say what the numbers are, as a key of `PHRASES`; refuse if that is in doubt."""
    table, groups = series.table, series.groups
    if groups.kind == "brackets":
        return "brackets"
    tiles, highest = tiling(groups.placed), np.nanmax(table.values)
    names, last = (
        listed(table.groups, 12),
        middle(table.values[:, np.argmax(groups.placed, axis=0)[1]]),
    )
    total = middle(table.values[:, tiles].sum(axis=1)) if tiles else np.nan
    if tiles and (
        last in (1, 100) or (groups.kind == "limits" and near(last, 1, 100, slack=0.012))
    ):
        return "cumulative"
    # Totals that are somewhat off are shares with a fault, which gets its own message.
    if near(total, 1, 100) and (series.said != "mean" or near(total, 1, 100, slack=0.016)):
        return "shares"
    if series.said == "limit" or (
        groups.kind == "percentiles" and series.said != "share" and highest > 100
    ):
        return "quantiles"
    if groups.kind == "limits" and not tiles and highest <= 100:
        return "cumulative"
    if groups.kind in ("limits", "percentiles") and not tiles:
        raise DataError(
            f"The values of {names} may be incomes at those percentiles, or shares below them. Say "
            "which with --kind quantiles or --kind cumulative."
        )
    has_top = any(high == 1 for _, high in groups.placed)
    partial = np.isnan(total) and highest <= 100 and series.said != "mean"
    if partial and (series.said == "share" or has_top):
        return "shares"
    if not tiles:
        raise DataError(
            f"The groups {names} do not cover the whole population. Add the missing group, or say "
            "what they are: --kind shares, or --kind quantiles for their upper limits."
        )
    if kind := _kind_of_money(series, tiles):
        return kind
    raise DataError(
        f"{show(table.periods[0])} and others: the values of {names} sum to about {total:.6g}, not "
        "100 or 1. If they are shares, a group is missing or too many were read (--columns picks "
        "them); if not, say what they are with --kind means, totals, cumulative or quantiles."
    )


def poorest_first(series: Series) -> Series:
    """Turn numbered groups round, if their values fall from the first to the last."""
    groups, order = (
        series.groups,
        sorted(range(len(series.widths)), key=series.groups.placed.__getitem__),
    )
    if (
        not groups.numbered
        or not middle(np.diff(series.table.values[:, order]).max(axis=1, initial=-np.inf)) <= 0
    ):
        return series
    if not middle(series.table.values[:, order[0]] - series.table.values[:, order[-1]]) > 0:
        return series
    series.notes.append("The values fall from the first group on, so it is taken as the richest.")
    turned = [(round(1 - high, 9), round(1 - low, 9)) for low, high in groups.placed]
    return replace(series, groups=replace(groups, placed=turned))

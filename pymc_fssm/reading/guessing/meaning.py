"""Decide what a series' numbers are: shares, means, totals, thresholds or counts."""

from dataclasses import dataclass, replace

import numpy as np

from pymc_fssm.arrays import Array
from pymc_fssm.data.calendar import show
from pymc_fssm.data.errors import DataError, listed
from pymc_fssm.data.shares import Table, middle
from pymc_fssm.reading.doubts import WARNING, Doubt, Offer
from pymc_fssm.reading.guessing import words
from pymc_fssm.reading.guessing.accounts import are_shares
from pymc_fssm.reading.guessing.group_sets import GroupSet
from pymc_fssm.reading.guessing.labels import read_label
from pymc_fssm.reading.recipes.groups import DIGITS

TOTAL_SLACK = 0.03  # assumed: by which a published total or mean may differ from the groups'
_LEAST_LAST_STEP = 0.2  # assumed: of the step between the means before it
_READINGS = {
    "shares": "shares of income",
    "cumulative": "cumulative shares",
    "means": "the groups' mean incomes",
    "totals": "the groups' total incomes",
    "quantiles": "incomes at percentiles",
}


@dataclass
class Series:
    """One series' numbers, and all that the file says of them."""

    table: Table
    groups: GroupSet
    hints: list[str]  # texts that may say what the numbers are, the most telling first
    notes: list[str]
    total: Array | None = None  # (T,), of a line that is called a total or a mean
    has_median_beside: bool = False  # of which a title that speaks of medians may speak

    @property
    def said(self) -> str:
        """What the most telling text calls the numbers, if it is of one mind."""
        for text in self.hints:
            kinds = {"limit", "share", "mean"} & set(words.measures_in(text))
            if kinds:
                return kinds.pop() if len(kinds) == 1 else ""
        return ""

    @property
    def may_be_medians(self) -> bool:
        """Whether the most telling text speaks of medians alone, and the top group has one."""
        telling = {"limit", "share", "mean", "median"}
        said = (telling.intersection(words.measures_in(text)) for text in self.hints)
        if next(filter(None, said), None) != {"median"} or not self.groups.tiles:
            return False
        return bool(np.isfinite(self.table.values[:, self.groups.tiles[-1]]).any())

    @property
    def are_medians(self) -> bool:
        """Whether each value is its group's median, and so the income at the group's middle."""
        # Three quartiles are often listed as "quartiles and median".
        return self.may_be_medians and not self.groups.may_lack_a_group

    @property
    def widths(self) -> Array:
        """The groups' sizes (G,)."""
        return np.array([high - low for low, high in self.groups.placed])

    @property
    def rising_order(self) -> list[int]:
        """The groups' positions, poorest first."""
        return sorted(range(len(self.groups.placed)), key=self.groups.placed.__getitem__)

    @property
    def names(self) -> str:
        """The groups, for a message."""
        return listed(self.table.groups, 12)


def near(value: float, *targets: float, slack: float = 0.1) -> bool:
    """Say whether a value is within a fraction of any of the targets."""
    return any(abs(value / target - 1) < slack for target in targets)


def _doubt_of_kind(problem: str, *kinds: str) -> Doubt:
    offers = [Offer(_READINGS[kind], {"kind": kind}) for kind in kinds]
    return Doubt(f"{problem} --kind says what they are.", offers)


def _kind_of_money(series: Series) -> str | None:
    """Tell means, medians and totals apart, by the words, a total, or which gives a curve."""
    if series.are_medians and not series.has_median_beside:
        return "quantiles"
    tiles = series.groups.tiles
    values = series.table.values
    if series.total is not None:
        implied = {
            "means": values[:, tiles] @ series.widths[tiles],
            "totals": values[:, tiles].sum(axis=1),
        }
        for kind, total in implied.items():
            if near(middle(series.total / total), 1, slack=TOTAL_SLACK):
                return kind
    if series.said == "mean":
        return "means"
    if series.groups.counted and series.groups.numbered and len(tiles) < 3:
        return None  # two numbered columns may be anything
    if np.nanmax(values) <= 100 or not any(map(read_label, series.table.groups)):
        return None
    if np.ptp(series.widths) < 1e-8:
        # The top group's mean lies far above the next, and a last threshold need not.
        steps = np.diff(values[:, tiles])
        if len(tiles) > 3 and middle(steps[:, -1] / steps[:, -2]) < _LEAST_LAST_STEP:
            return None
        series.notes.append(
            "The values may be means or totals, which give the same shares. With --kind means "
            "they also give the mean income."
        )
        return "totals"
    order = sorted(range(len(series.widths)), key=lambda g: sum(series.groups.placed[g]))
    means = {"means": values, "totals": values / series.widths}
    rising = [kind for kind in means if middle(np.diff(means[kind][:, order]).min(axis=1)) >= 0]
    return rising[0] if len(rising) == 1 else None


def _could_be_curve(series: Series) -> bool:
    """Say whether values at population fractions lie below the line of equality."""
    values = series.table.values
    ends = np.array([high for _, high in series.groups.placed])
    whole = 100 if np.nanmax(values) > 1 else 1
    return not (values / whole > ends + TOTAL_SLACK).any()


def _kind_at_points(series: Series) -> str:
    """Tell thresholds from cumulative shares, under labels such as P20 or 0.2."""
    groups = series.groups
    is_curve = _could_be_curve(series)
    name_money = all(map(words.MONEY.search, series.table.groups))
    if groups.kind == "percentiles" and series.said != "share" and (name_money or not is_curve):
        return "quantiles"
    if is_curve and (groups.kind == "limits" or words.CUMULATIVE.search(" ".join(series.hints))):
        return "cumulative"
    problem = f"The values of {series.names} may be incomes at those percentiles, or shares below."
    raise _doubt_of_kind(problem, "quantiles", "cumulative")


def find_kind(series: Series) -> str:
    """Say what the numbers are, as a kind of a recipe; refuse if that is in doubt."""
    table = series.table
    groups = series.groups
    if groups.kind == "brackets":
        return "brackets"
    last = middle(table.values[:, np.argmax(groups.placed, axis=0)[1]])
    total = middle(table.values[:, groups.tiles].sum(axis=1)) if groups.tiles else np.nan
    nearly_reaches = groups.kind == "limits" and near(last, 1, 100, slack=0.012)
    if groups.tiles and (last in (1, 100) or nearly_reaches):
        return "cumulative"
    # Totals that are somewhat off are shares with a fault, which gets its own message.
    if near(total, 1, 100, slack=0.016 if series.said == "mean" else 0.1):
        return "shares"
    if series.said == "limit":
        return "quantiles"
    if groups.kind in ("limits", "percentiles") and not groups.tiles:
        return _kind_at_points(series)
    has_top = any(high == 1 for _, high in groups.placed)
    may_be_shares = np.isnan(total) and np.nanmax(table.values) <= 100 and series.said != "mean"
    if may_be_shares and (series.said == "share" or has_top):
        return "shares"
    if not groups.tiles and series.said == "mean" and series.total is not None and has_top:
        return "means"
    if not groups.tiles:
        problem = f"The groups {series.names} do not cover the whole population."
        raise _doubt_of_kind(problem, "quantiles", "shares", "cumulative")
    if kind := _kind_of_money(series):
        return kind
    others = " and others" if len(table.periods) > 1 else ""
    raise _doubt_of_kind(
        f"{show(table.periods[0])}{others}: the values of {series.names} sum to about "
        f"{total:.6g}, not 100 or 1. If they are shares, a group is missing or too many were read.",
        *("means", "totals", "cumulative", "quantiles"),
    )


def _hold_income(series: Series) -> bool:
    """Say whether the words about brackets speak of their income before they speak of people."""
    if any(map(words.INCOME_HELD.search, series.hints[:2])):
        return True
    for text in series.hints:
        said = words.measures_in(text)
        if "mean" in said or "count" in said:
            return "count" not in said and not are_shares(series.table.values)
    return False


def check_kind(series: Series, kind: str) -> None:
    """Object to a kind that the labels contradict."""
    groups = series.groups
    if groups.kind == "brackets" and kind != "brackets":
        raise Doubt(
            f"The labels {series.names} are income brackets. Give their sizes with --population.",
            [Offer("people in those brackets", {"kind": "brackets"})],
        )
    if kind == "brackets" and groups.kind != "brackets":
        raise DataError(f"The labels {series.names} are no brackets. Give --limits.")
    if kind == "brackets" and _hold_income(series):
        raise Doubt("These brackets hold income, and not numbers of people.")
    if kind in ("means", "totals") and series.may_be_medians:
        series.notes.append(
            f"{WARNING}The table speaks of medians, and {series.names} are read as {kind}. A "
            "group's median is the income at its middle percentile, which --percentiles gives."
        )
    has_no_sizes = groups.counted or (groups.kind == "limits" and not groups.tiles)
    are_limits = groups.kind == "percentiles" or (series.said == "limit" and has_no_sizes)
    if kind not in ("means", "totals") or not are_limits:
        return
    doubt = f"The table calls {series.names} limits or percentiles."
    names = series.table.groups
    are_plain = all(read_label(name) and "limit" not in words.measures_in(name) for name in names)
    # Five groups have four limits between them, so five values may well be means.
    if groups.kind != "groups" or groups.may_lack_a_group or not are_plain:
        raise Doubt(
            f"{doubt} Read them with --kind quantiles, or give their --percentiles or, if they "
            "are groups, their --population."
        )
    series.notes.append(f"{WARNING}{doubt} They are read as {kind}, as --kind asks.")


def warn_of_odd_count(series: Series) -> None:
    """Warn of amounts of equal groups that are sized by a count which no agency uses."""
    groups = series.groups
    is_labelled = all(map(read_label, series.table.groups))
    sizes = {round(groups.placed[tile][1] - groups.placed[tile][0], 6) for tile in groups.tiles}
    if groups.may_lack_a_group and groups.fineness > 4 and is_labelled and len(sizes) == 1:
        series.notes.append(
            f"{WARNING}The {groups.fineness} groups are taken as equal, and as everybody. If they "
            "are not, give their sizes with --population."
        )


def poorest_first(series: Series) -> Series:
    """Turn numbered groups round, if their values fall from the first to the last."""
    values = series.table.values[:, series.rising_order]
    never_rise = middle(np.diff(values).max(axis=1, initial=-np.inf)) <= 0
    if not (series.groups.numbered and never_rise and middle(values[:, 0] - values[:, -1]) > 0):
        return series
    series.notes.append("The values fall from the first group on, so it is taken as the richest.")
    turned = [
        (round(1 - high, DIGITS), round(1 - low, DIGITS)) for low, high in series.groups.placed
    ]
    return replace(series, groups=replace(series.groups, placed=turned))

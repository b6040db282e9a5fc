"""Hold the groups to a total, a mean or a Gini that the table also gives."""

import numpy as np

from pymc_fssm.arrays import Array
from pymc_fssm.data.calendar import show
from pymc_fssm.data.lorenz_data import LorenzData
from pymc_fssm.data.shares import middle
from pymc_fssm.data.side_figures import on_calendar
from pymc_fssm.reading.doubts import WARNING, Doubt, Offer
from pymc_fssm.reading.guessing.labels import read_label
from pymc_fssm.reading.guessing.meaning import TOTAL_SLACK, Series

# Assumed.
_RELATED = (0.55, 1.9)  # a total outside this multiple of the groups' is of something else
_GINI_SLACK = 0.015  # for its digits, and those of the shares


def _object(series: Series, problem: str, offer: Offer, is_whole: bool = False) -> None:
    """Refuse groups that a published figure contradicts, or warn if their labels vouch for them.

    The figure may be of another income. `is_whole` says that no group can be missing.
    """
    groups = series.groups
    is_labelled = any(map(read_label, series.table.groups))
    is_sure = not groups.counted or (is_labelled and (is_whole or not groups.may_lack_a_group))
    if groups.kind == "brackets" or not is_sure:
        raise Doubt(problem, [offer._replace(reading="these groups all the same")])
    series.notes.append(WARNING + problem)


def _total_ratio(series: Series, kind: str) -> float:
    """Return the table's own total or mean over that of the groups; NaN if there is none."""
    values = series.table.values
    tiles = series.groups.tiles
    if series.total is None or not (tiles or kind == "brackets"):
        return np.nan
    if kind == "brackets":
        return middle(series.total / np.nansum(values, axis=1))
    weights = series.widths[tiles] if kind == "means" else np.ones(len(tiles))
    return middle(series.total / (values[:, tiles] @ weights))


def is_checked_by_total(series: Series, kind: str) -> bool:
    """Say whether the table has a total or a mean that is near enough to be the groups' own."""
    return _RELATED[0] < _total_ratio(series, kind) < _RELATED[1]


def check_total(series: Series, kind: str, offer: Offer) -> None:
    """Object to a published total or mean that is near the groups' own, and yet not it.

    `offer` names the groups, which does without this check.
    """
    ratio = _total_ratio(series, kind)
    if is_checked_by_total(series, kind) and abs(ratio - 1) > TOTAL_SLACK:
        cure = "--limits" if kind == "brackets" else "--population"
        what = "mean" if kind == "means" else "sum"
        _object(
            series,
            f"The table's own total is {ratio:.3g} times the {what} of {series.names}, so it is of "
            "another income, or a group is missing or their sizes differ. If so, name all the "
            f"groups with --columns, and give their {cure}.",
            offer,
        )


def _gini_range(data: LorenzData) -> tuple[Array, Array]:
    """Return the least and the most Gini (T,) that the shares allow."""
    widths = np.diff(data.x, prepend=0, append=1)
    means = np.diff(data.cumulative, prepend=0, append=1) / widths
    least = (means * widths) @ (2 * np.append(data.x, 1) - widths) - 1
    lowest = np.minimum(0, 10 * means[:, :1])  # debts may lie far below their group's mean
    return least, least + np.diff(means, prepend=lowest) @ widths**2


def check_gini(
    data: LorenzData, gini: Array, series: Series, name: str, offer: Offer, is_whole: bool
) -> None:
    """Hold a published Gini (T,), which stands in the line `name`, to what the shares allow."""
    gini = on_calendar(gini / (100 if middle(gini) > 1.5 else 1), series.table.periods)
    if len(gini) != len(data.time):
        return
    least, most = _gini_range(data)
    outside = (gini < least - _GINI_SLACK) | (gini > most + _GINI_SLACK)
    if not outside.any():
        return
    t = int(outside.argmax())
    message = (
        f"{show(data.time[t])}: the Gini in {name} is {gini[t]:.3f}, but the groups as read "
        f"allow only {least[t]:.3f} to {most[t]:.3f}."
    )
    if 2 * outside.sum() > np.isfinite(gini + least).sum():
        _object(series, f"{message} It may be of another income.", offer, is_whole)
    else:
        series.notes.append(message)

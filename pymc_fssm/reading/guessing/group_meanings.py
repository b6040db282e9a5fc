"""Decide where a series' thresholds lie, and whether its brackets are cumulative."""

import math
from itertools import pairwise

import numpy as np

from pymc_fssm.data.shares import middle
from pymc_fssm.reading.doubts import WARNING, Doubt, Offer
from pymc_fssm.reading.guessing import words
from pymc_fssm.reading.guessing.accounts import are_shares
from pymc_fssm.reading.guessing.labels import read_label
from pymc_fssm.reading.guessing.meaning import Series
from pymc_fssm.reading.recipes.groups import DIGITS, EVERYBODY, Interval


def _are_lower_limits(series: Series) -> bool:
    texts = series.hints[:3]
    if any(map(words.LOWER_LIMIT.search, texts)):
        return not any("upper" in text.casefold() for text in texts)
    # The poorest group has no lower limit, and the richest has no upper one.
    tiles = series.groups.tiles
    values = series.table.values
    if len(tiles) < 3:
        return False
    has_top = bool(np.isfinite(values[:, tiles[-1]]).any())
    return has_top and not np.nan_to_num(values[:, tiles[0]]).any()


def _between_one_more_group(series: Series, top: int, is_asked: bool) -> list[Interval]:
    """Take four counted limits, of which the last is no top group's, as those of five groups."""
    groups = series.groups
    name = series.table.groups[top]
    label = read_label(name)
    count = groups.fineness
    is_rank = label is not None and label.kind != "top"
    if not (groups.counted and is_rank and count + 1 in (4, 5, 10, 20, 100)):
        raise Doubt(
            f"{name!r} has no upper limit, and yet has values. If these are thresholds, give their "
            "places with --percentiles.",
            [Offer("the groups' mean incomes", {"kind": "means"})],
        )
    placed = list(groups.placed)
    for rank, g in enumerate(groups.tiles):
        placed[g] = (round(rank / (count + 1), DIGITS), round((rank + 1) / (count + 1), DIGITS))
    guess = f"The {count} values may be the limits between {count + 1} equal groups"
    if not is_asked:
        offer = Offer("them so", {"kind": "quantiles"})
        raise Doubt(f"{guess}. If they lie elsewhere, give their --percentiles.", [offer])
    series.notes.append(
        f"{WARNING}{guess}, and are read so. If they lie elsewhere, give their --percentiles."
    )
    return placed


def _top_without_limit(series: Series, is_lower: list[bool]) -> int | None:
    """Return the top group of a run, if it has values and they are not called its floor."""
    placed = series.groups.placed
    ends = {high for _, high in placed}
    for g, (low, high) in enumerate(placed):
        name = series.table.groups[g]
        is_floor = name.casefold().startswith("top") and "limit" in words.measures_in(name)
        has_values = np.isfinite(series.table.values[:, g]).any()
        if high == 1 and low in ends and has_values and not (is_lower[g] or is_floor):
            return g
    return None


def threshold_places(
    series: Series, are_lower: bool = False, is_asked: bool = False
) -> list[Interval]:
    """Take each group's value for its upper limit, or for its lower one where that is meant.

    `is_asked` says that the user has called the values thresholds.
    """
    placed = series.groups.placed
    if series.are_medians:
        series.notes.append("Each group's median is read as the income at its middle percentile.")
        middles = [round((low + high) / 2, DIGITS) for low, high in placed]
        return [(place, place) for place in middles]
    are_lower = are_lower or _are_lower_limits(series)
    is_lower = [are_lower or bool(words.LOWER_LIMIT.search(name)) for name in series.table.groups]
    if (top := _top_without_limit(series, is_lower)) is not None:
        placed = _between_one_more_group(series, top, is_asked)
    places = []
    for (low, high), lower, values in zip(placed, is_lower, series.table.values.T, strict=True):
        is_floor_of_top = high == 1 and np.isfinite(values).any()
        place = low if lower or is_floor_of_top else high
        places.append((place, place))
    return places


def bracket_meanings(series: Series) -> list[Interval]:
    """Return the brackets as they are labelled, or as nested ones if the counts are cumulative."""
    placed = series.groups.placed
    values = series.table.values[:, series.rising_order]
    values = values[np.isfinite(values).all(axis=1)]
    if not series.groups.is_chain or len(placed) < 3 or not len(values):
        return placed
    steps = np.diff(values)
    is_said = any(map(words.CUMULATIVE.search, series.hints[:3]))
    for is_monotone, end in (((steps >= 0).all(), -1), ((steps <= 0).all(), 0)):
        is_whole = np.allclose(values[:, end], 100, atol=0.11) or (values[:, end] == 1).all()
        total = np.nan if series.total is None else middle(series.total)
        is_total = np.isclose(total, middle(values[:, end]), rtol=0.002)
        if is_monotone and (is_said or is_whole or is_total):
            note = "The counts run up to everybody, so they are read as cumulative."
            series.notes.append(note if is_said else WARNING + note)
            return _nested(placed, series.rising_order, from_below=end == -1)
    if (steps > 0).all() and len(placed) > 4 and not are_shares(values):
        series.notes.append(
            f"{WARNING}The counts rise all the way to the top bracket. They are not read as "
            "cumulative; if they are, say so in their header."
        )
    return placed


def _nested(placed: list[Interval], order: list[int], from_below: bool) -> list[Interval]:
    nested = list(placed)
    for below, above in pairwise(order):
        low = placed[above][0]
        limit = placed[below][1] if low - placed[below][1] == 1 and low % 10 == 1 else low
        if from_below:
            nested[below] = (-math.inf, limit)
        else:
            nested[above] = (limit, math.inf)
    nested[order[-1] if from_below else order[0]] = EVERYBODY
    return nested

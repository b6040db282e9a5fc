"""Read a series as its recipe says, and say what was read."""

from collections.abc import Hashable, Sequence
from dataclasses import replace
from functools import reduce

import numpy as np
import pandas as pd

from pymc_fssm.arrays import Array
from pymc_fssm.data.calendar import show
from pymc_fssm.data.errors import DataError, listed, series_label
from pymc_fssm.data.lorenz_data import LorenzData
from pymc_fssm.data.shares import Table
from pymc_fssm.reading.doubts import WARNING
from pymc_fssm.reading.recipes import conversion
from pymc_fssm.reading.recipes.brackets import from_brackets
from pymc_fssm.reading.recipes.figures import Figures, Gatherer, Source
from pymc_fssm.reading.recipes.groups import OF_BRACKETS, write_group
from pymc_fssm.reading.recipes.recipe import MAIN_KINDS
from pymc_fssm.reading.recipes.selection import check_expected
from pymc_fssm.reading.recipes.surroundings import notes_on_surroundings
from pymc_fssm.warning_filters import collected_warnings

_PHRASES = {
    "shares": "shares",
    "cumulative": "cumulative shares",
    "means": "group means",
    "totals": "group totals",
    "quantiles": "incomes at percentile thresholds",
    "brackets": "people in the income brackets",
}


def series_keys(source: Source) -> list[Hashable]:
    """List a sheet's series in the file's order. Without `by` the one key is None."""
    selector, recipe = source
    blocks = [block for block in recipe.figures if block.kind in MAIN_KINDS]
    areas = [selector.area(replace(block, series=()), recipe.by) for block in blocks]
    keys = dict.fromkeys(key for area in areas for key in area.series)
    return [key for key in keys if series_label(key) not in recipe.leave_out]


def check_fit_to_sheet(source: Source) -> list[str]:
    """Refuse a sheet that is not the one that a recipe describes; note what the recipe misses."""
    selector, recipe = source
    check_expected(selector.grid, recipe)
    selector.check_labels(recipe)
    main = [block for block in recipe.figures if block.kind in MAIN_KINDS]
    for block in main:
        selector.area(block, recipe.by).check_widths()
    notes = notes_on_surroundings(source)
    if recipe.leave_out:
        notes.append(f"The recipe leaves out the series {listed(recipe.leave_out, 12)}.")
    for period in {block.period for block in main} - {""}:
        notes.append(f"The period is given as {period}, and not read from the file.")
    return notes


def _overall(figures: Figures | None, beside: Figures) -> Array | None:
    """Return a figure of the whole population (T,) in the periods of other figures."""
    return None if figures is None else figures.at(beside.table.periods)[:, 0]


def _mean_of(data: LorenzData) -> Figures | None:
    if data.mean_income is None:
        return None
    return Figures(Table(data.mean_income[:, None], list(data.time), ["mean"]), [(0, 1)])


def _median_as_threshold(median: Figures, mean: Figures | None) -> Figures:
    """Make a threshold of the median, where the mean ties it to the shares."""
    if mean is None:
        raise DataError("A median says nothing of shares without the mean. Add --mean.")
    table = median.table
    values = np.where(np.isnan(mean.at(table.periods)), np.nan, table.values)
    return Figures(table._replace(values=values), [(0.5, 0.5)])


def _without_groups(kind: str, overall: Figures | None, main: dict[str, Figures]) -> list[str]:
    """Warn of a mean or a median in periods that lie outside those of the groups."""
    if overall is None:
        return []
    read = {show(period) for figures in main.values() for period in figures.table.periods}
    pairs = zip(overall.table.periods, overall.table.values[:, 0], strict=True)
    alone = [show(period) for period, value in pairs if np.isfinite(value)]
    alone = [period for period in alone if period not in read]
    if not alone:
        return []
    return [f"{WARNING}The {kind} of {listed(alone)} is left out, as no group has a value there."]


def _convert(gatherer: Gatherer, main: dict[str, Figures]) -> LorenzData:
    """Make `LorenzData` of each kind of main figures, and join them."""
    notes = gatherer.notes
    merge_bottom = gatherer.recipe.merge_bottom
    mean = gatherer.side("mean")
    median = gatherer.side("median")
    notes += _without_groups("mean", mean, main)
    notes += _without_groups("median", median, main)
    by_bracket = {kind: figures for kind in OF_BRACKETS[1:] if (figures := gatherer.side(kind))}
    if by_bracket and "brackets" not in main:
        raise DataError(f"The {listed(by_bracket).replace('_', ' ')} need counts in brackets.")
    parts = []
    for kind, figures in main.items():
        overall = _overall(mean, figures)
        if kind == "brackets":
            given = {"mean": overall, "median": _overall(median, figures)}
            known = {name: values for name, values in given.items() if values is not None}
            unit = gatherer.blocks[kind, ""][0].money_unit
            parts.append(from_brackets(figures, by_bracket, known, unit, notes))
            median = None
        elif kind == "quantiles":
            parts.append(conversion.from_thresholds(figures, overall, _overall(median, figures)))
            median = None
        elif kind == "cumulative":
            parts.append(conversion.from_cumulative(figures, overall, merge_bottom))
        else:
            parts.append(conversion.from_groups(figures, kind, overall, merge_bottom, notes))
        mean = mean or _mean_of(parts[-1])
    if median is not None:
        threshold = _median_as_threshold(median, mean)
        parts.append(conversion.from_thresholds(threshold, _overall(mean, threshold), None))
    return reduce(LorenzData.join, parts)


def _account(main: dict[str, Figures], data: LorenzData) -> list[str]:
    """Say which periods were read, and what each group was taken for."""
    count = max(len(figures.table.periods) for figures in main.values())
    kinds = []
    groups = []
    for kind, (table, placed) in main.items():
        order = sorted(range(len(placed)), key=placed.__getitem__)
        kinds.append(f"{_PHRASES[kind]} of {listed((table.groups[g] for g in order), 12)}")
        for g in order:
            meaning = write_group(placed[g], kind)
            if meaning != table.groups[g]:
                groups.append(f"{table.groups[g]!r} is {meaning}")
    if not set(main) <= {"brackets", "quantiles"}:
        kinds.append(f"population cut at {listed((f'{100 * p:.4g}%' for p in data.x), 12)}")
    span = f"{count} periods, {show(data.time[0])} to {show(data.time[-1])}"
    if len(data.time) == 1:
        span = f"1 period, {show(data.time[0])}"
    notes = [f"Read {span}: {'; '.join(kinds)}."]
    if groups:
        notes.append(f"Groups: {listed(groups, 25)}.")
    return notes


def _further_columns(gatherer: Gatherer) -> pd.DataFrame:
    columns = {}
    for kind, name in gatherer.blocks:
        if kind == "column" and (figures := gatherer.side(kind, name)):
            columns[name] = pd.Series(figures.table.values[:, 0], figures.table.periods)
    return pd.DataFrame(columns)


def interpret(sources: Sequence[Source], key: Hashable) -> LorenzData:
    """Read the series `key` from one sheet or several."""
    notes: list[str] = []
    gatherer = Gatherer(sources, key, notes)
    main = gatherer.main()
    with collected_warnings() as caught:
        data = _convert(gatherer, main)
    doubts = {str(warning.message) for warning in caught}
    if errors := gatherer.side("standard_errors"):
        groups = next(iter(main.values()))
        if len(main) > 1 or data.amounts:
            raise DataError("Standard errors go with shares alone. Give a sample size instead.")
        data = replace(data, standard_errors=conversion.share_errors(errors, groups, data))
    if any(kind == "column" for kind, _ in gatherer.blocks):
        data = replace(data, columns=_further_columns(gatherer))
    of_files = [note for source in sources for note in source.selector.grid.notes]
    notes = [*_account(main, data), *of_files, *notes, *data.notes]
    notes = [WARNING + note if note in doubts else note for note in notes]
    return replace(data, notes=tuple(dict.fromkeys(notes)))


def with_remarks(data: LorenzData, remarks: Sequence[str]) -> LorenzData:
    """Add notes on how a series' recipe was come by, or on how it fits the sheet."""
    return replace(data, notes=tuple(dict.fromkeys([*data.notes, *remarks])))

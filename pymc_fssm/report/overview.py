"""The page that sums up many series: their spread, a table, and small charts on one scale."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import NamedTuple

import numpy as np
import pandas as pd

from pymc_fssm.arrays import Array
from pymc_fssm.data.calendar import show
from pymc_fssm.data.errors import listed
from pymc_fssm.reading.doubts import warnings_among
from pymc_fssm.report.charts import COLOURS, Chart, round_ticks
from pymc_fssm.report.digits import number
from pymc_fssm.report.findings import Findings
from pymc_fssm.report.pages import estimates_chart, write_page
from pymc_fssm.results.measure_draws import MeasureDraws
from pymc_fssm.results.view import View

# All are assumed.
_MOST_CHARTS = 120  # beyond which nobody looks through them, and the page grows slow
_LEAST_FOR_SPREAD = 12  # series
_BARS = 40
_LEAST_HEIGHT = 5  # of their axis, so that its ticks are whole numbers
_MOST_NAMED = 20  # in a warning


class Estimate(NamedTuple):
    """A mean with its 95% interval."""

    mean: float
    lower: float
    upper: float


def _change(view: View) -> Estimate | None:
    """Return the Gini's change from the first period to the last, if there are two."""
    if len(view.time) < 2:
        return None
    draws = MeasureDraws(view, ["gini"], "total")
    first_plain, first = draws.at(0)
    last_plain, last = draws.at(len(view.time) - 1)
    return Estimate((last_plain - first_plain).mean(), *np.quantile(last - first, [0.025, 0.975]))


@dataclass(frozen=True)
class Entry:
    """What the overview shows of one series; it holds no draws. `folder` may be empty."""

    label: str
    folder: str
    periods: list[str]  # with those of a forecast
    kinds: list[str]  # see `Findings.kinds`
    ginis: Array  # (periods, 3), as `Estimate` has them
    change: Estimate | None
    problem: str
    misfit: str
    warnings: tuple[str, ...]
    has_sampling_error: bool
    between: float | None  # of a union, the share of its last Theil index that lies between areas

    @classmethod
    def of(cls, label: str, folder: str, found: Findings) -> "Entry":
        """Reduce a series' findings."""
        gini = found.rows("gini")
        doubts = [*warnings_among(found.view.data.notes), *found.warnings, found.misfit]
        between = None
        if "theil_between" in found.view.posterior:
            parts = found.rows("theil_between"), found.rows("theil")
            between = float(np.divide(*(rows["mean"].iloc[-1] for rows in parts)))
        return cls(
            label,
            folder,
            periods=list(map(show, gini["time"].to_numpy())),
            kinds=found.kinds(len(gini)),
            ginis=np.column_stack([gini[name] for name in Estimate._fields]),
            change=_change(found.view),
            problem=found.problem,
            misfit=found.misfit,
            warnings=tuple(filter(None, doubts)),
            has_sampling_error=found.view.has_sampling_error,
            between=between,
        )

    @property
    def end(self) -> int:
        """The position of the last period before any forecast."""
        return len(self.kinds) - self.kinds.count("forecast") - 1

    @property
    def first(self) -> Estimate:
        """The first period's Gini."""
        return Estimate(*self.ginis[0])

    @property
    def last(self) -> Estimate:
        """The last period's Gini, before any forecast."""
        return Estimate(*self.ginis[self.end])


def _small_charts(entries: Sequence[Entry]) -> list[Chart]:
    """Draw every series on one scale, unless they are too many or have nothing to draw."""
    if len(entries) > _MOST_CHARTS or all(len(entry.periods) == 1 for entry in entries):
        return []
    ticks = Chart.around("", [], *(entry.ginis for entry in entries)).ticks
    charts = []
    for entry in entries:
        chart = estimates_chart("Gini coefficient", entry.periods, entry.kinds, entry.ginis, ticks)
        if entry.end:
            chart.shapes = [shape for shape in chart.shapes if shape["kind"] != "dot"]
        charts.append(chart)
    return charts


def _histogram(ginis: Array) -> Chart:
    span = round_ticks(ginis.min(), ginis.max(), _BARS)
    counts, edges = np.histogram(ginis, span)
    heights = counts.astype(float)
    decimals = max(2, -int(np.floor(np.log10(edges[1] - edges[0]) + 1e-9)))
    labels = [f"{edge:.{decimals}f}" for edge in edges]
    title = "How many series have each Gini, in their last period"
    chart = Chart.around(title, labels, heights, 0, _LEAST_HEIGHT)
    chart.bars(heights, COLOURS[0])
    chart.readings = [
        f"{low} to {high}: {count:,} series"
        for low, high, count in zip(labels, labels[1:], counts, strict=False)
    ] + [f"{labels[-1]} or more: none"]
    return chart


def _spread(areas: Sequence[Entry]) -> str:
    ginis = pd.Series([entry.last.mean for entry in areas])
    low, middle, high = map(number, ginis.quantile([0.1, 0.5, 0.9]))
    lowest = areas[ginis.idxmin()]
    highest = areas[ginis.idxmax()]
    return (
        f"In their last periods the median Gini is {middle}, and four in five lie between {low} "
        f"and {high}. The lowest is that of {lowest.label}, at {number(lowest.last.mean)}, and the "
        f"highest that of {highest.label}, at {number(highest.last.mean)}."
    )


def write_overview(
    path: Path, title: str, command: str, entries: Sequence[Entry], failures: Mapping[str, str]
) -> None:
    """Write the page of many series, which leads to the report of each that has one."""
    areas = [entry for entry in entries if entry.between is None]
    has_spread = len(areas) >= _LEAST_FOR_SPREAD
    last_ginis = np.array([entry.last.mean for entry in areas])
    write_page(
        "overview.html", path, title, command,
        entries=entries,
        areas=len(areas),
        failures=failures,
        has_changes=any(entry.change for entry in entries),
        spread=_spread(areas) if has_spread else "",
        histogram=_histogram(last_ginis) if has_spread else None,
        charts=list(zip(entries, _small_charts(entries), strict=False)),
        named=lambda chosen: listed((entry.label for entry in chosen), _MOST_NAMED),
    )  # fmt: skip

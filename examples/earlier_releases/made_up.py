"""A made-up table of a lognormal population, which knows whether it was read rightly."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, fields
from itertools import pairwise
from statistics import NormalDist
from typing import Any, Literal

import numpy as np

YEARS = tuple(str(year) for year in range(2001, 2007))
NORMAL = NormalDist()
TOLERANCE = 0.002  # of a cumulative share, for the rounding of the cells
Band = tuple[float, float]


def bands(*cuts: float) -> tuple[Band, ...]:
    """Return the groups between these percentiles."""
    return tuple(pairwise((0, *cuts, 100)))


QUINTILES = bands(20, 40, 60, 80)


def spread(period: int) -> float:
    """Return the standard deviation of log income."""
    return 0.62 + 0.01 * period


def lorenz(fraction: float, period: int) -> float:
    """Return the share of income below a fraction of the population."""
    if fraction in (0, 1):
        return fraction
    return NORMAL.cdf(NORMAL.inv_cdf(fraction) - spread(period))


def figure(kind: str, band: Band, period: int) -> str:
    """Write what a table of this kind says of a group."""
    low, high = (edge / 100 for edge in band)
    share = lorenz(high, period) - lorenz(low, period)
    if kind == "thresholds":
        return f"{25_000 * np.exp(spread(period) * NORMAL.inv_cdf(high)):.0f}"
    return {
        "percent": f"{100 * share:.2f}",
        "fractions": f"{share:.4f}",
        "cumulative": f"{100 * lorenz(high, period):.2f}",
        "means": f"{30_000 * share / (high - low):.0f}",
        "small means": f"{30 * share / (high - low):.2f}",
        "totals": f"{900_000 * share:.0f}",
    }[kind]


@dataclass(frozen=True)
class Table:
    """How a table is written, and the options with which it is read."""

    labels: Sequence[str] = ("Q1", "Q2", "Q3", "Q4", "Q5")
    groups: Sequence[Band] = QUINTILES
    values: str = "percent"  # a kind of `figure`
    layout: Literal["wide", "long", "across"] = "wide"
    headers: tuple[str, str, str] = ("year", "group", "value")
    periods: Sequence[str] = YEARS
    title: str = ""
    before: Mapping[str, Sequence[str]] = field(default_factory=dict)  # other figures, by period
    after: Mapping[str, Sequence[str]] = field(default_factory=dict)
    series: Mapping[str, Sequence[str]] = field(default_factory=dict)  # one column, and its keys
    given: Sequence[str] = ()  # the options that are worked out from the table
    options: Mapping[str, Any] = field(default_factory=dict)

    def describe(self) -> str:
        """Name the table by what sets it apart from the plainest."""
        plain = Table()
        parts = []
        for name in (entry.name for entry in fields(self) if entry.name != "groups"):
            value = getattr(self, name)
            if value != getattr(plain, name):
                text = value if isinstance(value, str) else "|".join(value)
                parts.append(f"{name}={value if name == 'options' else text}")
        return f"made up: {', '.join(parts)}"

    def all_options(self) -> dict[str, Any]:
        """Return the keywords for `read_shares`."""
        kinds = {"percent": "shares", "fractions": "shares", "small means": "means"}
        known = {
            "columns": list(self.labels),
            "population": [high - low for low, high in sorted(self.groups)],
            "kind": kinds.get(self.values, self.values),
            **dict(zip(("time", "group", "value"), self.headers, strict=True)),
        }
        return {name: known[name] for name in self.given} | dict(self.options)

    def rows(self) -> list[list[str]]:
        """Return the file's cells."""
        header, *body = self._one_series()
        for column, keys in self.series.items():
            header = [column, *header]
            body = [[key, *row] for key in keys for row in body]
        return [[self.title], [], header, *body] if self.title else [header, *body]

    def _one_series(self) -> list[list[str]]:
        count = len(self.periods)
        groups = {
            label: [figure(self.values, band, t) for t in range(count)]
            for label, band in zip(self.labels, self.groups, strict=True)
        }
        lines = {**self.before, **groups, **self.after}
        time, group, value = self.headers
        if self.layout == "across":
            return [[group, *self.periods], *([name, *cells] for name, cells in lines.items())]
        if self.layout == "wide":
            return [[time, *lines], *map(list, zip(self.periods, *lines.values(), strict=True))]
        rows = [[time, *self.before, group, value, *self.after]]
        for t, period in enumerate(self.periods):
            before = [cells[t] for cells in self.before.values()]
            after = [cells[t] for cells in self.after.values()]
            rows += [[period, *before, name, cells[t], *after] for name, cells in groups.items()]
        return rows

    def is_right(self, series: Mapping[str, Mapping[str, Any]]) -> bool:
        """Say whether every series that was read lies on the population's Lorenz curves."""
        return all(map(self._is_right, series.values()))

    def _is_right(self, reading: Mapping[str, Any]) -> bool:
        if "incomes" in reading:
            return self.values == "thresholds" or "P50" in {*self.before, *self.after}
        if self.periods == YEARS and tuple(reading["time"]) != YEARS:
            return False
        found = np.array(reading["cumulative"])
        found = found[np.isfinite(found).any(axis=1)]
        truth = np.array([[lorenz(x, t) for x in reading["x"]] for t in range(len(self.periods))])
        return found.shape == truth.shape and np.allclose(found, truth, rtol=0, atol=TOLERANCE)

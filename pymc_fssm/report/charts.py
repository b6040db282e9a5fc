"""The geometry of the pages' charts. Templates turn it into SVG, and escape its labels.

Places are percentages of the plot's area, so that a chart stretches to any width while its text
keeps its size.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass, field

import numpy as np

from pymc_fssm.arrays import Array

# Okabe and Ito's palette, which people with any common colour blindness can tell apart.
COLOURS = ("#0072B2", "#D55E00", "#009E73", "#CC79A7", "#E69F00", "#56B4E9", "#000000")
_MARGIN = 2.0  # at either side, so that the first and the last mark are whole
_GAP = 0.1  # at either side of a bar


def round_ticks(low: float, high: float, most: int = 5) -> Array:
    """Return round numbers that reach from below `low` to above `high`."""
    if not high - low > 1e-9 * abs(high):
        low = low - (0.05 * abs(low) or 1)
        high = high + (0.05 * abs(high) or 1)
    unit = 10.0 ** math.floor(math.log10((high - low) / most))
    step = next(unit * m for m in (1, 2, 5, 10) if unit * m * most >= high - low)
    return np.arange(math.floor(low / step), math.ceil(high / step) + 1, dtype=float) * step


@dataclass
class Chart:
    """Shapes over `labels` on the horizontal axis, for values that `ticks` span."""

    title: str
    labels: Sequence[str]
    ticks: Array
    shapes: list[dict[str, str]] = field(default_factory=list)
    legend: dict[str, tuple[str, str]] = field(default_factory=dict)  # text: kind and colour
    readings: list[str] = field(default_factory=list)  # what hovering shows, by label

    @classmethod
    def around(cls, title: str, labels: Sequence[str], *values: Array | float) -> "Chart":
        """Make an empty chart with room for these values."""
        every = np.concatenate([np.ravel(series) for series in values])
        finite = every[np.isfinite(every)] if np.isfinite(every).any() else np.zeros(1)
        return cls(title, labels, round_ticks(finite.min(), finite.max()))

    def _x(self, positions: Array) -> Array:
        count = len(self.labels)
        return _MARGIN + (100 - 2 * _MARGIN) * (
            positions / (count - 1) if count > 1 else 0.5 + 0 * positions
        )

    def _y(self, values: Array) -> Array:
        return 100 * (self.ticks[-1] - values) / (self.ticks[-1] - self.ticks[0])

    def _points(self, positions: Array, values: Array) -> list[str]:
        return [
            f"{x:.2f},{y:.2f}" for x, y in zip(self._x(positions), self._y(values), strict=True)
        ]

    def _add(self, kind: str, path: str, colour: str, label: str) -> None:
        """Add a shape; the legend lists only what is really drawn."""
        if path:
            self.shapes.append({"kind": kind, "path": path, "colour": colour})
            if label:
                self.legend[label] = kind, colour

    def line(self, values: Array, colour: str, label: str = "", dashed: bool = False) -> None:
        """Join the values (T,) that are finite and neighbours."""
        path = "".join(
            "M" + "L".join(self._points(run, values[run])) for run in _runs(values) if len(run) > 1
        )
        self._add("dashed" if dashed else "line", path, colour, label)

    def band(self, lower: Array, upper: Array, colour: str, label: str = "") -> None:
        """Shade between two sets of values (T,); a lone period gets a narrow bar."""
        path = ""
        for run in _runs(lower + upper):
            if len(run) == 1:
                middle = self._x(run)[0]
                top = self._y(upper[run])[0]
                bottom = self._y(lower[run])[0]
                path += f"M{middle - 0.7:.2f},{top:.2f}h1.4V{bottom:.2f}h-1.4Z"
            else:
                outline = self._points(run, upper[run]) + self._points(run, lower[run])[::-1]
                path += "M" + "L".join(outline) + "Z"
        self._add("band", path, colour, label)

    def bars(self, values: Array, colour: str) -> None:
        """Raise a bar from zero between each label and the next, for `values` (T - 1,)."""
        edges = self._x(np.arange(len(values) + 1.0))
        floor = self._y(np.zeros(1))[0]
        path = "".join(
            f"M{left + _GAP:.2f},{floor:.2f}V{top:.2f}H{right - _GAP:.2f}V{floor:.2f}Z"
            for left, right, top in zip(edges, edges[1:], self._y(values), strict=False)
        )
        self._add("bar", path, colour, "")

    def dots(self, values: Array, colour: str, label: str = "", hollow: bool = False) -> None:
        """Mark each finite value (T,)."""
        known = np.flatnonzero(np.isfinite(values))
        path = "".join(f"M{point}h0" for point in self._points(known.astype(float), values[known]))
        self._add("ring" if hollow else "dot", path, colour, label)

    @property
    def y_axis(self) -> list[tuple[float, str]]:
        """Each tick's place from the top, and its text."""
        digits = max(0, -math.floor(math.log10(self.ticks[1] - self.ticks[0]) + 1e-9))
        return [
            (round(y, 2), f"{tick + 0.0:,.{digits}f}")
            for y, tick in zip(self._y(self.ticks), self.ticks, strict=True)
        ]

    @property
    def x_axis(self) -> list[tuple[float, str]]:
        """The place from the left, and the text, of as many labels as fit on a phone."""
        count = len(self.labels)
        longest = max(map(len, self.labels))
        most = 6 if longest <= 4 else 4 if longest <= 7 else 3
        step = next(
            m * 10**power
            for power in range(6)
            for m in (1, 2, 4, 5)
            if m * 10**power * most >= count and (m != 4 or longest > 4)
        )
        first = next(
            (
                i
                for i, text in enumerate(self.labels[:step])
                if text.isdecimal() and int(text) % step == 0
            ),
            0,
        )
        places = np.arange(first, count, step)
        return [(round(x, 2), self.labels[i]) for x, i in zip(self._x(places), places, strict=True)]


def _runs(values: Array) -> list[np.ndarray]:
    """Return the positions of each run of finite values."""
    finite = np.flatnonzero(np.isfinite(values))
    return [run for run in np.split(finite, np.flatnonzero(np.diff(finite) > 1) + 1) if run.size]

"""Colours, axes and labels shared by the plots."""

import re
from collections.abc import Sequence
from typing import Any

import matplotlib.pyplot as plt
import numpy as np
from matplotlib import dates, ticker
from matplotlib.axes import Axes

from pymc_fssm.data.calendar import read_spelling, show

# Okabe and Ito's palette, which people with any common colour blindness can tell apart.
COLOURS = ("#0072B2", "#D55E00", "#009E73", "#CC79A7", "#E69F00", "#56B4E9", "#000000")
DASHES = ("-", "--", "-.", ":")
GREY = "#777777"

_TITLES = {
    "gini": "Gini coefficient",
    "adjusted_gini": "Gini, seasonally adjusted",
    "palma": "Palma ratio",
    "s80_s20": "S80/S20 share ratio",
    "theil": "Theil index",
    "mld": "Mean log deviation",
    "hoover": "Hoover index",
    "wolfson": "Wolfson polarisation",
    "relative_poverty": "Relative poverty rate",
    r"(top|bottom)_(.+)": r"Share of the \1 \2%",
    r"share_(.+)_(.+)": r"Share of percentiles \1 to \2",
    r"p([\d.]+)_p(.+)": r"P\1/P\2 quantile ratio",
    r"atkinson_(.+)": r"Atkinson index (\1)",
}


def measure_title(name: str) -> str:
    """Spell out a measure's name."""
    for pattern, title in _TITLES.items():
        if match := re.fullmatch(pattern, name):
            return match.expand(title)
    return name.replace("_", " ").capitalize()


def plain(label: Any) -> str:
    """Keep a user's label from being read as mathematics, or hidden from the legend."""
    return re.sub(r"^_", " _", show(label).replace("$", r"\$"))


def line_style(index: int) -> dict[str, Any]:
    """Return the colour and dashes of the index-th line."""
    return {"color": COLOURS[index % len(COLOURS)], "linestyle": DASHES[index // len(COLOURS) % 4]}


def prepare(ax: Axes | None, square: bool = False) -> Axes:
    """Return `ax`, or new axes, with a quiet frame."""
    if ax is None:
        _, ax = plt.subplots(figsize=(5.5, 5) if square else (8, 4.2), layout="constrained")
    ax.spines[["top", "right"]].set_visible(False)
    ax.grid(color="#e6e6e6", linewidth=0.7)
    ax.set_axisbelow(True)
    return ax


def legend_below(ax: Axes, columns: int = 4) -> None:
    """Put the legend where it can hide no data."""
    offset = -0.16 if ax.get_xlabel() else -0.08
    ax.legend(loc="upper center", bbox_to_anchor=(0.5, offset), ncols=columns, frameon=False)


def time_axis(ax: Axes, labels: Sequence[Any]) -> np.ndarray:
    """Set up the x axis for period `labels`, and return their positions on it."""
    values = np.array(labels)
    readings = [read_spelling(str(label)) for label in labels]
    if all(readings) and (count := max(reading[0][0] for reading in readings)) > 1:
        numbers = [
            next(n for per_year, n, _ in reading if per_year == count) for reading in readings
        ]
        values = (np.array(numbers) * (12 // count) - 12 * 1970).astype("datetime64[M]")
    if values.dtype.kind == "M":
        locator = dates.AutoDateLocator()
        ax.xaxis.set_major_locator(locator)
        ax.xaxis.set_major_formatter(dates.ConciseDateFormatter(locator))
        return values
    ax.xaxis.set_major_locator(
        ticker.MaxNLocator(8, integer=True, steps=[1, 2, 5, 10], min_n_ticks=1)
    )
    if values.dtype.kind in "if":
        ax.ticklabel_format(axis="x", useOffset=False)
        return values
    ax.xaxis.set_major_formatter(lambda i, _: plain(labels[int(i)]) if 0 <= i < len(labels) else "")
    return np.arange(len(labels))

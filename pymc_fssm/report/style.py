"""Colours, axes and labels shared by the plots."""

import re
from collections.abc import Iterable, Sequence
from typing import Any

import matplotlib.pyplot as plt
import numpy as np
from matplotlib import dates, ticker
from matplotlib.axes import Axes

from pymc_fssm.arrays import Array, Json, Label
from pymc_fssm.data.calendar import label_array, read_spelling, show
from pymc_fssm.report.charts import COLOURS as COLOURS

DASHES = ("-", "--", "-.", ":")
GREY = "#777777"
# Matplotlib's dates end in 9999, margins and ticks included. Later ones are drawn as years.
_LAST_DRAWN_YEAR = np.datetime64("8000")
_DAYS_A_YEAR = 365.2425


def plain(label: Label) -> str:
    """Keep a user's label from being read as mathematics, or hidden from the legend."""
    return re.sub(r"^_", " _", show(label).replace("$", r"\$"))


def line_style(index: int) -> Json:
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


def time_axis(ax: Axes, labels: Sequence[Label]) -> np.ndarray:
    """Set up the x axis for period `labels`, and return their positions on it."""
    values = label_array(labels)
    readings = [read_spelling(str(label)) for label in labels]
    if all(readings) and (count := max(reading[0][0] for reading in readings)) > 1:
        numbers = [
            next(n for per_year, n, _ in reading if per_year == count) for reading in readings
        ]
        values = (np.array(numbers) * (12 // count) - 12 * 1970).astype("datetime64[M]")
    if values.dtype.kind == "M" and values.max().astype("datetime64[Y]") > _LAST_DRAWN_YEAR:
        values = 1970 + values.astype("datetime64[D]").astype(float) / _DAYS_A_YEAR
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


def band(
    ax: Axes, x: np.ndarray, rows: Iterable[Array], label: str, band_label: str = "", **line: Any
) -> None:
    """Draw `rows`, a mean with its lower and upper limits."""
    mean, lower, upper = rows
    if len(x) == 1:
        ax.vlines(x, lower, upper, color=line["color"], label=band_label)
    else:
        ax.fill_between(
            x, lower, upper, color=line["color"], alpha=0.22, linewidth=0, label=band_label
        )
    ax.plot(x, mean, label=label, marker="o" if len(x) == 1 else None, **line)


def of_draws(draws: Array, prob: float = 0.95) -> list[Array]:
    """Return the mean of `draws` (S, ...), with its lower and upper limits."""
    return [draws.mean(axis=0), *np.quantile(draws, [(1 - prob) / 2, (1 + prob) / 2], axis=0)]

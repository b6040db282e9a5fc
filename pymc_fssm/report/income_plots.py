"""Plots of incomes themselves: their density, and their growth by percentile."""

from collections.abc import Sequence

import numpy as np
from matplotlib import ticker
from matplotlib.axes import Axes

from pymc_fssm._compat import Result
from pymc_fssm.arrays import Array, Label
from pymc_fssm.data.alignment import position
from pymc_fssm.report import densities, style
from pymc_fssm.results.view import View


def _incomes(view: View, labels: Sequence[Label], p: Array) -> tuple[list[Array], bool]:
    periods = [position(label, list(view.time.to_numpy())) for label in labels]
    return densities.drawn_incomes(view, periods, p)


def plot_density(
    result: Result,
    periods: Sequence[Label] | None = None,
    *,
    ax: Axes | None = None,
    name: str | None = None,
) -> Axes:
    """Plot the density of income from its 1st to its 97th percentile, with 95% posterior bands.

    Parameters
    ----------
    result : DataTree or InferenceData
        Where a period has no scale, incomes are relative to the mean.
    periods : list of period labels, optional
        By default the first and the last.
    ax : matplotlib.axes.Axes, optional
    name : str, optional
        Which model, if the result holds several.

    Returns
    -------
    matplotlib.axes.Axes
    """
    view = View(result, name)
    ax = style.prepare(ax)
    times = view.time.to_numpy()
    labels = list(
        times[sorted({0, len(times) - 1})] if periods is None else np.atleast_1d(np.array(periods))
    )
    incomes, in_money = _incomes(view, labels, densities.RANKS)
    edges = np.linspace(*densities.usual_range(incomes), densities.BARS + 1)
    for i, (label, draws) in enumerate(zip(labels, incomes, strict=True)):
        rows = style.of_draws(densities.people_between(draws, edges) / np.diff(edges))
        style.band(
            ax, (edges[1:] + edges[:-1]) / 2, rows, style.plain(label), **style.line_style(i)
        )
    ax.set(
        xlabel="Income" if in_money else "Income, relative to the mean",
        ylabel="Density",
        ylim=(0, None),
    )
    ax.xaxis.set_major_formatter("{x:,g}")
    ax.legend(frameon=False)
    return ax


def plot_growth(
    result: Result, start: Label, end: Label, *, ax: Axes | None = None, name: str | None = None
) -> Axes:
    """Plot how much the income at each percentile grew between two periods, with a 95% band.

    Parameters
    ----------
    result : DataTree or InferenceData
        Where a period has no scale, growth is relative to the mean's. A percentile whose income
        may not be positive has no growth rate, and is left out.
    start, end : period labels
    ax : matplotlib.axes.Axes, optional
    name : str, optional
        Which model, if the result holds several.

    Returns
    -------
    matplotlib.axes.Axes
    """
    ax = style.prepare(ax)
    p = np.arange(2, 100) / 100
    (before, after), in_money = _incomes(View(result, name), [start, end], p)
    growth = after / np.where((before > 0) & (after > 0), before, np.nan) - 1
    label = f"{style.plain(start)} to {style.plain(end)}"
    style.band(ax, 100 * p, style.of_draws(growth), label, "95% interval", **style.line_style(0))
    ax.axhline(0, color=style.GREY, linewidth=0.8)
    ax.set(
        xlabel="Percentile",
        ylabel="Growth of income" + ("" if in_money else ", relative to the mean"),
    )
    ax.yaxis.set_major_formatter(ticker.PercentFormatter(1))
    style.legend_below(ax)
    return ax

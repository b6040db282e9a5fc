"""Plots of incomes themselves: their density, and their growth by percentile."""

from collections.abc import Sequence

import numpy as np
from matplotlib import ticker
from matplotlib.axes import Axes

from pymc_fssm._compat import Result
from pymc_fssm.arrays import Array, Label
from pymc_fssm.data.alignment import position
from pymc_fssm.report import style
from pymc_fssm.results.money import Money
from pymc_fssm.results.view import View

# Assumed: as many as the eye can tell apart.
_DRAWS = 400
_BARS = 45


def _incomes(view: View, labels: Sequence[Label], p: Array) -> tuple[list[Array], bool]:
    """Return each period's incomes (S, P) at `p`, and whether they are in money."""
    view.require_lorenz()
    curves = view.curves()
    periods = [position(label, list(view.time.to_numpy())) for label in labels]
    means = [Money(view, curves).mean(t)[:, None] for t in periods]
    in_money = all(np.isfinite(mean).all() for mean in means)
    every = slice(None, None, max(int(np.prod(view.fitted.sample_shape)) // _DRAWS, 1))
    return [
        (mean[every] if in_money else 1) * curves.at(t).of_draws(every).incomes(p)
        for t, mean in zip(periods, means, strict=True)
    ], in_money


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
    p = np.linspace(0.001, 0.999, 500)
    times = view.time.to_numpy()
    labels = list(
        times[sorted({0, len(times) - 1})] if periods is None else np.atleast_1d(np.array(periods))
    )
    incomes, in_money = _incomes(view, labels, p)
    low, high = np.mean([draws[:, np.searchsorted(p, [0.01, 0.97])] for draws in incomes], axis=1).T
    edges = np.linspace(min(low.min(), 0), high.max(), _BARS + 1)
    for i, (label, draws) in enumerate(zip(labels, incomes, strict=True)):
        below = np.array([np.interp(edges, np.sort(draw), p) for draw in draws])
        rows = style.of_draws(np.diff(below) / np.diff(edges))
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

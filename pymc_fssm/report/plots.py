"""Plots of results. Each takes `ax` to draw on and `name` to pick a model, and returns the axes."""

from collections.abc import Mapping, Sequence
from functools import partial
from itertools import pairwise
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.axes import Axes

from pymc_fssm._compat import Result
from pymc_fssm.arrays import Array, ByPeriod, Label
from pymc_fssm.curves.bounds import with_ends
from pymc_fssm.data.alignment import position
from pymc_fssm.report import style
from pymc_fssm.report.names import measure_title
from pymc_fssm.results.gather import by_label
from pymc_fssm.results.queries import gini_bounds
from pymc_fssm.results.table import measures
from pymc_fssm.results.view import View


def _of_table(table: pd.DataFrame) -> Array:
    return table[["mean", "lower", "upper"]].to_numpy().T


def _grid(view: View) -> Array:
    low, high = (0, 1) if view.specification.is_lorenz else view.basis.interval
    return np.linspace(low, high, 201)


def _label_curve_axes(ax: Axes, view: View) -> None:
    if view.specification.is_lorenz:
        ax.plot([0, 1], [0, 1], color=style.GREY, linewidth=0.8)
        ax.set(xlabel="Share of the population, poorest first", ylabel="Share of the total")


def plot_measure(
    result: Result,
    measure: str = "gini",
    *,
    forecast: Result | None = None,
    bounds: bool = True,
    prob: float = 0.95,
    ax: Axes | None = None,
    name: str | None = None,
    uncertainty: str = "total",
    mean_income: "ByPeriod | None" = None,
    poverty_line: "ByPeriod | None" = None,
    population: "ByPeriod | None" = None,
) -> Axes:
    """Plot a measure over time, with its interval.

    Parameters
    ----------
    result : DataTree or InferenceData
    measure : str
        Any that `measures` knows; `prob`, `uncertainty`, `mean_income`, `poverty_line` and
        `population` go to it.
    forecast : result of `forecast`, optional
    bounds : bool
        With the Gini, mark Mehran's bounds.

    Returns
    -------
    matplotlib.axes.Axes
    """
    summarise = partial(
        measures,
        prob=prob,
        uncertainty=uncertainty,
        mean_income=mean_income,
        poverty_line=poverty_line,
        population=population,
    )
    ax = style.prepare(ax)
    past = summarise(result, measure, name=name)
    future = past[:0] if forecast is None else summarise(forecast, measure)
    times = style.time_axis(ax, [*past["time"].to_numpy(), *future["time"].to_numpy()])
    style.band(
        ax,
        times[: len(past)],
        _of_table(past),
        "Estimate",
        f"{prob:.0%} interval",
        **style.line_style(0),
    )
    view = View(result, name)
    if not view.fitted.is_forecast and view.data.observed_periods:
        gaps = np.setdiff1d(range(len(past)), view.data.observed_periods)
        if gaps.size:
            estimates = past["mean"].to_numpy()[gaps]
            ax.plot(
                times[gaps], estimates, "o", ms=4, mfc="white", c=style.COLOURS[0], label="No data"
            )
    if len(future):
        joined = np.hstack([_of_table(past)[:, -1:], _of_table(future)])
        style.band(
            ax, times[len(past) - 1 :], joined, "Forecast", color=style.COLOURS[1], linestyle="--"
        )
    has_shares = np.isfinite(view.data.published).any() and not view.fitted.is_forecast
    if bounds and measure == "gini" and has_shares:
        limits = gini_bounds(result, name=name).to_numpy()
        marks: dict[str, Any] = {
            "color": style.GREY,
            "marker": "_",
            "markersize": 4,
            "linestyle": "none",
        }
        ax.plot(
            np.repeat(times[: len(past)], 2),
            limits.ravel(),
            label="Bounds from the shares",
            **marks,
        )
    ax.set_ylabel(measure_title(measure))
    style.legend_below(ax)
    return ax


def plot_lorenz(
    result: Result,
    periods: Sequence[Label] | None = None,
    *,
    ax: Axes | None = None,
    name: str | None = None,
) -> Axes:
    """Plot some periods' curves, with 95% posterior bands and the observed points.

    Parameters
    ----------
    result : DataTree or InferenceData
    periods : list of period labels, optional
        By default the first and the last.

    Returns
    -------
    matplotlib.axes.Axes
    """
    view = View(result, name)
    ax = style.prepare(ax, square=True)
    labels = list(view.time.to_numpy())
    grid = _grid(view)
    chosen = (
        sorted({0, len(view.time) - 1})
        if periods is None
        else [position(label, labels) for label in np.atleast_1d(np.array(periods))]
    )
    curves = view.curves()
    for i, t in enumerate(chosen):
        rows = style.of_draws(curves.at(t).value(grid))
        style.band(ax, grid, rows, style.plain(labels[t]), **style.line_style(i))
        if "forecast" not in view.posterior.attrs:
            ax.plot(
                view.data.x,
                view.data.published[t],
                "o",
                markersize=4,
                color=style.line_style(i)["color"],
            )
    _label_curve_axes(ax, view)
    ax.legend(frameon=False)
    return ax


def plot_fit(result: Result, *, ax: Axes | None = None, name: str | None = None) -> Axes:
    """Plot each group's fitted share over time, as a line, against the observed ones, as dots.

    Parameters
    ----------
    result : DataTree or InferenceData
        For curves of another shape, the values at each point are shown.

    Returns
    -------
    matplotlib.axes.Axes
    """
    view = View(result, name)
    ax = style.prepare(ax)
    times = style.time_axis(ax, view.data.time)
    fitted = view.draws("curve")
    observed = view.data.published
    labels = [f"x = {point:g}" for point in view.data.x]
    if view.specification.is_lorenz:
        fitted = np.diff(with_ends(fitted))
        observed = np.diff(with_ends(observed))
        edges = with_ends(view.data.x)
        labels = [f"{100 * low:.4g} to {100 * high:.4g}%" for low, high in pairwise(edges)]
        ax.set_ylabel("Share of the total")
    for i, label in enumerate(labels):
        style.band(
            ax, times, style.of_draws(fitted[..., i]), label, linewidth=1, **style.line_style(i)
        )
        ax.plot(times, observed[:, i], ".", markersize=3.5, color=style.line_style(i)["color"])
    if len(labels) <= 21:
        style.legend_below(ax, 5)
    return ax


def plot_weights(result: Result, *, ax: Axes | None = None, name: str | None = None) -> Axes:
    """Plot the weight of each basis curve over time, with 95% posterior bands.

    Parameters
    ----------
    result : DataTree or InferenceData
        Of the FSSM or the mixture.

    Returns
    -------
    matplotlib.axes.Axes
    """
    view = View(result, name)
    names = view.basis.names
    weights = view.draws("weights")
    ax = style.prepare(ax)
    times = style.time_axis(ax, list(view.time.to_numpy()))
    for i, label in enumerate(names):
        style.band(
            ax, times, style.of_draws(weights[..., i]), style.plain(label), **style.line_style(i)
        )
    ax.set(ylabel="Weight", ylim=(0, None))
    style.legend_below(ax)
    return ax


def plot_basis(result: Result, *, ax: Axes | None = None, name: str | None = None) -> Axes:
    """Plot the basis curves over every period's observed points, which should lie among them.

    Parameters
    ----------
    result : DataTree or InferenceData
        Of the FSSM or the mixture.

    Returns
    -------
    matplotlib.axes.Axes
    """
    view = View(result, name)
    basis = view.basis
    grid = _grid(view)
    data = view.data
    ax = style.prepare(ax, square=True)
    for i, (label, values) in enumerate(zip(basis.names, basis(grid).T, strict=True)):
        ax.plot(grid, values, label=style.plain(label), **style.line_style(i))
    points = np.tile(data.x, len(data.time)), data.cumulative.ravel()
    ax.plot(*points, ".", color="black", markersize=3, alpha=0.5, label="Data")
    _label_curve_axes(ax, view)
    ax.legend(frameon=False)
    return ax


def plot_compare(
    results: Mapping[str, Result],
    measure: str = "gini",
    *,
    ax: Axes | None = None,
    prob: float = 0.95,
    uncertainty: str = "total",
    mean_income: "ByPeriod | None" = None,
    poverty_line: "ByPeriod | None" = None,
    name: str | None = None,
) -> Axes:
    """Plot one measure from several models of the same periods.

    Parameters
    ----------
    results : dict of results
        By label, or as `gather` returns them.
    measure : str
        Any that `measures` knows; the keywords after `ax` go to it.

    Returns
    -------
    matplotlib.axes.Axes
    """
    ax = style.prepare(ax)
    for i, (label, result) in enumerate(by_label(results).items()):
        table = measures(
            result,
            measure,
            prob=prob,
            uncertainty=uncertainty,
            mean_income=mean_income,
            poverty_line=poverty_line,
            name=name,
        )
        times = style.time_axis(ax, list(table["time"].to_numpy()))
        style.band(
            ax,
            times,
            _of_table(table),
            style.plain(label),
            color=style.line_style(i)["color"],
            linestyle=style.DASHES[i % 4],
        )
    ax.set_ylabel(measure_title(measure))
    style.legend_below(ax, 5)
    return ax
